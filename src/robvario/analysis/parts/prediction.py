"""From the kriged log-ratios to maps that add up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from robvario._runtime.arguments import number
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import counted
from robvario._runtime.results import format_number, table
from robvario.analysis.parts.shares import LogRatio
from robvario.data.columns import find_column
from robvario.data.grids import Grid
from robvario.data.samples import coordinate_columns, origin_of
from robvario.io.cf import Quantity
from robvario.io.located import Located, placement_of_rows
from robvario.io.placement import Placement
from robvario.kriging.prediction import Prediction, sources_of

_LEAST_FRACTION = 1e-9
"""No laboratory measures less of a whole. It keeps a part positive, and its logit finite."""

_MOST_STEPS = 30
_SETTLED_GAP = 1e-12
"""Of Newton's method, which takes four or five steps as a rule."""


def closed(means: Floats, variances: Floats) -> Floats:
    """Fractions of shape (n, k), moved so that each row adds up to 1.

    Each part takes a share of the gap in proportion to its variance, as in a least-squares
    adjustment, so a part that is well known stays where it is. The move is made on the logit scale,
    which keeps every part positive.

    >>> closed(np.array([[0.2, 0.3, 0.48]]), np.array([[0, 0.01, 0.01]])).round(3)
    array([[0.2 , 0.31, 0.49]])
    """
    fractions = np.clip(means, _LEAST_FRACTION, 1 - _LEAST_FRACTION)
    rates = variances / (fractions * (1 - fractions)) + _LEAST_FRACTION
    rates /= rates.max(axis=1, keepdims=True)
    logits = logit(fractions)
    for _ in range(_MOST_STEPS):
        gap = 1 - fractions.sum(axis=1, keepdims=True)
        if not (np.abs(gap) > _SETTLED_GAP).any():
            break
        slope = (rates * fractions * (1 - fractions)).sum(axis=1, keepdims=True)
        # A step of over one logit could overshoot.
        logits += rates * gap / np.maximum(slope, np.abs(gap) + _SETTLED_GAP)
        fractions = expit(logits)
    return np.asarray(fractions / fractions.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PartsPrediction(Located):
    """Each part at each target, as `PartsAnalysis.predict` returns them.

    The arrays have a row for each target and a column for each of `names`, in the input's units.
    A target outside a mask has NaN. The intervals and the probabilities are each part's own, and do
    not add up.

    Attributes
    ----------
    prediction : array of shape (n_targets, k)
        The means. They are positive, and each row adds up to `total`.
    std : array of shape (n_targets, k)
        The standard deviations of the predictive distributions.
    total : float
        The whole, such as 100.
    warnings : tuple of str
        The warnings that were given.
    """

    prediction: Floats
    std: Floats
    total: float
    warnings: tuple[str, ...]
    _kriged: Mapping[str, Prediction]
    _scales: Mapping[str, LogRatio]

    @property
    def names(self) -> tuple[str, ...]:
        """The parts, in the order of the arrays' columns."""
        return tuple(self._kriged)

    @property
    def targets(self) -> Floats:
        """The coordinates of the targets, of shape (n_targets, d), in the CRS of the data."""
        return first_log_ratio(self).targets

    @property
    def grid(self) -> Grid | None:
        """The targets, if they were given as a `Grid`. Otherwise None."""
        return first_log_ratio(self).grid

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Give each part's prediction interval, with equal probability in the two tails.

        Parameters
        ----------
        level : float, default 0.95
            The probability inside the interval, strictly between 0 and 1.

        Returns
        -------
        lower, upper : array of shape (n_targets, k)
            The ends of the intervals, from 0 to `total`.
        """
        ends = [
            self._scales[name].inverse(np.array(kriged.interval(level)))
            for name, kriged in self._kriged.items()
        ]
        lower, upper = self.total * np.stack(ends, axis=-1)
        return lower, upper

    def exceedance(self, name: str, limit: float) -> Floats:
        """Give the probability that one part is above a limit.

        Parameters
        ----------
        name : str
            The part.
        limit : float
            From 0 to `total`.

        Returns
        -------
        array of shape (n_targets,)
            The probabilities.
        """
        name = find_column(name, self.names)
        fraction = number("limit", limit, at_least=0, at_most=self.total) / self.total
        return self._kriged[name].exceedance(self._scales[name].forward(np.array([fraction]))[0])

    def _title(self) -> str:
        return (
            f"{', '.join(self.names)} as parts of {format_number(self.total)}, at "
            f"{counted(len(self.prediction), 'target')}"
        )

    def _columns(self) -> dict[str, Any]:
        kriged = first_log_ratio(self)
        lower, upper = self.interval(0.95)
        arrays = {"": self.prediction, "_std": self.std, "_lower_95": lower, "_upper_95": upper}
        return table(
            *sources_of(kriged)[1].targets.origin.ids.items(),
            *coordinate_columns(kriged.samples, self.targets.T),
            *(
                (f"{name}{ending}", column)
                for ending, array in arrays.items()
                for name, column in zip(self.names, array.T, strict=True)
            ),
        )

    def _placement(self) -> Placement:
        return placement_of_rows(first_log_ratio(self))

    def _meanings(self) -> dict[str, Quantity]:
        meanings = {}
        for name, kriged in self._kriged.items():
            unit = origin_of(kriged.samples).units.get(name)
            meanings[name] = Quantity(f"predicted {name}", unit)
            meanings[f"{name}_std"] = Quantity(f"standard deviation of the predicted {name}", unit)
            for end in ("lower", "upper"):
                meaning = f"{end} end of the 95% interval for {name}"
                meanings[f"{name}_{end}_95"] = Quantity(meaning, unit)
        return meanings

    def _notes(self) -> tuple[str, ...]:
        return self.warnings


def first_log_ratio(parts: PartsPrediction) -> Prediction:
    """The first part's kriged log-ratio, which has the targets of them all."""
    return parts._kriged[parts.names[0]]


def from_log_ratios(
    kriged: Mapping[str, Prediction],
    scales: Mapping[str, LogRatio],
    total: float,
    warnings: tuple[str, ...],
) -> PartsPrediction:
    """The parts at the targets where every log-ratio could be kriged, and NaN at the others."""
    means, variances = np.stack([scales[name].moments(kriged[name]) for name in kriged], axis=-1)
    return PartsPrediction(
        prediction=total * closed(means, variances),
        std=total * np.sqrt(variances),
        total=total,
        warnings=warnings,
        _kriged=dict(kriged),
        _scales=dict(scales),
    )

"""One variable of a sheet: its scale, its ties, and what its neighbours expect of it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.detector.censoring import Censoring, find_ties
from robvario.detector.iteration import fit_working_model, krige_from_neighbours
from robvario.detector.mixture import SLIP_FACTORS, student_density
from robvario.detector.neighbours import Neighbours
from robvario.detector.skew import ShiftedLog
from robvario.detector.spread import TINY, robust_sd
from robvario.gp.observations import PseudoValues


@dataclass(frozen=True)
class VariableSettings:
    """The choice of a variable's scale, and what is derived from it."""

    shifts: tuple[float, ...] = (0.0, 0.25, 1.0)
    """In medians. Added before the logarithm, they give scales from it to about a square root."""
    freedom: int = 5
    """Of Student's t for the residuals that the scales are compared by, as in the detector."""
    lead_for_own_scale: float = 2.0
    """In log-likelihood. Ratios between variables are steadier than differences, so a logarithm
    is preferred where it fits as well."""
    largest_value: float = 1e9
    """In standard deviations. Values are clipped here, far short of overflow."""
    rounding_window: int = 7
    """A value's rounding is the least gap among so many distinct values around it."""


VARIABLES = VariableSettings()


@dataclass(frozen=True)
class ColumnScale:
    """A shifted logarithm or none, and then a centre and a unit."""

    log: ShiftedLog | None
    centre: float = 0.0
    unit: float = 1.0

    def forward(self, values: Floats) -> Floats:
        """The values on this scale, which keeps their order."""
        curved = np.sign(self.log.unit) * self.log.forward(values) if self.log else values
        scores = (curved - self.centre) / self.unit
        return np.asarray(np.clip(scores, -VARIABLES.largest_value, VARIABLES.largest_value))

    def inverse(self, scores: Floats) -> Floats:
        """From this scale to the input's."""
        curved = self.centre + self.unit * scores
        return self.log.inverse(np.sign(self.log.unit) * curved) if self.log else curved

    def slope(self, values: Floats) -> Floats:
        """The derivative of `forward`."""
        stretch = self.log.inverse_slope(values) if self.log else np.ones(len(values))
        return 1 / (self.unit * stretch)


@dataclass(frozen=True, eq=False)
class ScoredColumn:
    """The measured cells of one column. Scores have a median of 0 and a robust sd of 1."""

    rows: Ints
    """Of the sheet, in rising order."""
    neighbours: Neighbours
    scale: ColumnScale
    scores: Floats
    """With its threshold in place of each censored value."""
    side: Ints
    """As in `Censoring`."""
    may_be_code: Bools
    """Whether it is one of the ties at a bound, some of which look like a code for "missing"."""
    rounding: Floats
    """The variance that rounding adds to each score."""
    mended: Floats
    """The scores with each decimal slip undone, of shape (n_slips, n)."""
    mended_slope: Floats
    """Their derivatives in the scores. They are 0 where the values have no true zero."""

    @classmethod
    def of(
        cls, rows: Ints, values: Floats, is_good: Bools, neighbours: Neighbours
    ) -> "ScoredColumn":
        """From the values in these rows, and a first guess at which of them are good."""
        censoring = Censoring.at(values, *find_ties(values))
        is_typical = is_good & (censoring.side == 0)
        if not is_typical.any() or not np.ptp(values[is_typical]):
            is_typical = np.ones(len(values), dtype=bool)
        scale = _best_scale(censoring.values, is_typical, neighbours)
        slope = scale.slope(censoring.values)
        may_slip = (censoring.side == 0) & (values[is_typical].min() >= 0)
        return cls(
            rows=rows,
            neighbours=neighbours,
            scale=scale,
            scores=scale.forward(censoring.values),
            side=censoring.side,
            may_be_code=(censoring.side != 0) & (~is_good & (censoring.side != 0)).any(),
            rounding=(_rounding_steps(values) * slope) ** 2 / 12,
            mended=np.array([scale.forward(values * factor) for factor in SLIP_FACTORS]),
            mended_slope=np.array(
                [
                    may_slip * factor * scale.slope(values * factor) / slope
                    for factor in SLIP_FACTORS
                ]
            ),
        )

    def kriged(self, scores: Floats, noise: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each cell from the `scores` nearby, and the variance. `weights` are for the model."""
        model = fit_working_model(
            self.neighbours, PseudoValues(scores, np.zeros(len(scores))), weights
        )
        expected, variance, _ = krige_from_neighbours(
            self.neighbours, model, PseudoValues(scores, noise)
        )
        return expected, variance


def _best_scale(values: Floats, is_typical: Bools, neighbours: Neighbours) -> ColumnScale:
    """The scale on which the medians of their neighbours predict the typical values best."""
    typical = values[is_typical]
    logs: list[ShiftedLog | None] = [None]
    if typical.min() >= 0:
        positive = typical[typical > 0]
        median = float(np.median(positive))
        # Under half the least value, the logarithm goes on as a line, so that a zero has a place.
        straight_above = float(positive.min()) / (2 * median)
        logs += [
            ShiftedLog(-shift * median, median, shift + straight_above)
            for shift in VARIABLES.shifts
        ]
    if fitted := ShiftedLog.of(typical):
        logs.append(fitted)

    def standardized(log: ShiftedLog | None) -> ColumnScale:
        curved = np.sign(log.unit) * log.forward(typical) if log else typical
        return ColumnScale(log, float(np.median(curved)), robust_sd(curved) or float(curved.std()))

    def log_likelihood(scale: ColumnScale) -> float:
        scores = scale.forward(values)
        residuals = (scores - neighbours.medians(scores))[is_typical]
        squared_scale = float(np.abs(residuals).mean()) ** 2 or 1.0
        density = student_density(residuals, squared_scale, VARIABLES.freedom)
        total = float(np.log(density + TINY).sum() + np.log(scale.slope(typical)).sum())
        return total - (0.0 if scale.log else VARIABLES.lead_for_own_scale)

    return max(map(standardized, logs), key=log_likelihood)


def _rounding_steps(values: Floats) -> Floats:
    """The step to which each value seems to be rounded. It may grow with the value."""
    distinct, index = np.unique(values, return_inverse=True)
    gaps = np.append(np.diff(distinct), np.inf)
    return np.asarray(minimum_filter1d(gaps, VARIABLES.rounding_window)[index])

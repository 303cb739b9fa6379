"""Kriged values, and their uncertainty."""

import functools
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from robvario.arguments import number
from robvario.arrays import Floats, read_only
from robvario.boxcox import BoxCox
from robvario.errors import counted
from robvario.grids import Grid
from robvario.io.located import Located, Placement
from robvario.models.base import Model
from robvario.origin import UNKNOWN, Origin, Raster
from robvario.results import Result, table
from robvario.samples import Samples


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates(Result):
    """Normal distributions on the model's scale, seen on the scale of the input.

    With no transform, `prediction`, `median` and `mean` are all the kriged value. After one,
    `prediction` is the mean, unless a negative power leaves only the median. What was kriged is
    then in `transformed_prediction` and `transformed_variance`.

    `neighbors` and `radius` are None for global kriging.
    """

    transformed_prediction: Floats
    transformed_variance: Floats
    samples: Samples
    model: Model
    kind: str
    robust: str | None
    neighbors: int | None
    radius: float | None
    jitter: float
    """The most that was added to the data's variance to mend an ill-conditioned system."""
    warnings: tuple[str, ...]
    _how: str
    _remarks: tuple[str, ...]

    @property
    def is_global(self) -> bool:
        return self.neighbors is None and self.radius is None

    @property
    def transform(self) -> BoxCox | None:
        """The transform that was undone. That of residuals cannot be."""
        return None if self.samples.trend else self.samples.transform

    @functools.cached_property
    def median(self) -> Floats:
        return read_only(self._undo(self.transformed_prediction))

    @property
    def prediction(self) -> Floats:
        return self.median if self.transform and self.transform.power < 0 else self.mean

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def variance(self) -> Floats:
        return self._moments[1]

    @property
    def std(self) -> Floats:
        return np.sqrt(self.variance)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper ends of the central interval that holds this share of chance."""
        z = NormalDist().inv_cdf((1 + number("level", level, above=0, below=1)) / 2)
        reach, centre = z * np.sqrt(self.transformed_variance), self.transformed_prediction
        return self._undo(centre - reach), self._undo(centre + reach)

    def _undo(self, values: Floats) -> Floats:
        return self.transform.inverse(values) if self.transform else values

    @functools.cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        centre, spread = self.transformed_prediction, self.transformed_variance
        if self.transform is None:
            return centre, spread
        with np.errstate(over="ignore", invalid="ignore"):
            if not self.transform.power:
                mean = np.exp(centre + spread / 2)
                return read_only(mean - self.transform.shift), read_only(mean**2 * np.expm1(spread))
            nodes, weights = np.polynomial.hermite_e.hermegauss(16)
            first, second, deviation = np.zeros_like(centre), np.zeros_like(centre), np.sqrt(spread)
            for node, weight in zip(nodes, weights / weights.sum(), strict=True):
                step = self._undo(centre + node * deviation) - self.median
                first, second = first + weight * step, second + weight * step**2
            variance = np.where(np.isinf(first), np.inf, np.maximum(second - first**2, 0))
        return read_only(self.median + first), read_only(variance)

    @property
    def _name(self) -> str:
        return self.samples.value_name if self.transform else self.samples.label

    def _notes(self) -> tuple[str, ...]:
        back = f"Kriged as {self.samples.label}, and brought back to the original scale."
        return (*[back] * bool(self.transform), *self._remarks, *self.warnings)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction(Estimates, Located):
    """A `prediction` and its `variance` for each target, in the targets' order.

    `median`, `mean`, `std` and `interval()` are on the scale of the input too. For a `grid`,
    `prediction.reshape(grid.shape)` is the map.
    """

    _where: Grid | Floats
    _origin: Origin = UNKNOWN  # That of the targets.

    @property
    def grid(self) -> Grid | None:
        return self._where if isinstance(self._where, Grid) else None

    @property
    def targets(self) -> Floats:
        return self._where.points() if isinstance(self._where, Grid) else self._where

    def _title(self) -> str:
        return (
            f"{self.kind.capitalize()} kriging of {self._name} at "
            f"{counted(len(self._where), 'target')}: {self._how}"
        )

    def _columns(self) -> dict[str, Any]:
        columns = [("prediction", self.prediction), ("variance", self.variance)]
        if self.transform:
            ends = zip(("lower_95", "upper_95"), self.interval(), strict=True)
            columns += [("median", self.median), ("mean", self.mean), *ends]
        coords = zip(self.samples.coord_names, self.targets.T, strict=True)
        return table(*self._origin.ids.items(), *coords, *columns)

    def _placement(self) -> Placement:
        names, origin = self.samples.coord_names, self._origin
        raster = Raster.of_image(names, self.grid.axes) if self.grid else origin.raster
        crs = origin.crs if origin.raster and origin.crs else self.samples.crs or origin.crs
        return Placement(raster, crs, self.samples.geographic, len(origin.ids), len(names))

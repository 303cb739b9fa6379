"""Predicted means and totals over polygons and blocks."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.errors import counted
from robvario._runtime.results import table
from robvario.data.polygons import Polygons
from robvario.io.placement import Placement
from robvario.kriging.areas.above import AreaAbove, above_in_areas, size_unit
from robvario.kriging.areas.averaging import (
    AreaDistributions,
    Averaging,
    chances_above,
    quantiles_at,
)
from robvario.kriging.areas.supports import BlockSupports, Supports
from robvario.kriging.bodies import Reached
from robvario.kriging.prediction import Prediction, method_name, quantity_name


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AreaPrediction(Prediction):
    """A `Prediction` of the mean over each of some polygons or blocks, with their totals.

    `prediction`, `variance`, `interval`, `quantile` and `exceedance` are those of each area's mean,
    on the scale of the input. The nugget averages out. After a transform, and from an analysis, the
    mean is exact and its spread comes from simulated fields.

    For polygons, `targets` holds a point inside each. `to_frame` has their own columns first, and
    `to_geopandas` and a GeoPackage from `save` have the polygons themselves, in their own CRS.

    Attributes
    ----------
    area : array of shape (n_areas,)
        In squared units of the coordinates, or in square km for longitude and latitude. A block in
        three dimensions has its volume. A part that could not be predicted is not counted.
    transformed_prediction, transformed_variance : array of shape (n_areas,)
        Of each area's mean on the scale of the model.
    samples, model, kind, secondary, robust, neighbors, radius, jitter, warnings
        As for `Prediction`.

    Examples
    --------
    >>> import robvario as rv
    >>> import shapely
    >>> model = rv.Exponential(partial_sill=0.1, scale=8, nugget=0.1)
    >>> halves = [shapely.box(0, 0, 30, 60), shapely.box(30, 0, 60, 60)]
    >>> kriged = rv.krige(rv.example("wheat"), model=model, targets=halves)
    >>> kriged.area, kriged.prediction.round(1)
    (array([1800., 1800.]), array([4.1, 3.8]))
    """

    area: Floats
    _supports: Supports
    _distributions: AreaDistributions | None  # None if the kriged distribution is the answer.
    _polygons: Polygons | None = None

    @property
    def total(self) -> Floats:
        """The predicted mean times the `area`: the integral of the values over each area."""
        return np.asarray(self.prediction * self.area)

    @functools.cached_property
    def if_real(self) -> Floats:
        """Each area's mean if the flagged values are all real, each as a body of a typical size."""
        means = self.prediction.copy()
        if self._distributions is not None and self._distributions.both_ways is not None:
            means = self._distributions.both_ways.if_real
        elif mixture := self._mixture:
            assert self._predictive.bodies is not None
            reached = mixture.reached
            is_flagged = self._predictive.bodies.is_flagged[reached.body]
            means[reached.points] += is_flagged * reached.shifts(mixture.centre).mean(axis=0)
        return read_only(means)

    def total_interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Give an interval for each area's total, with equal probability in the two tails.

        The ends of several areas do not add up to an interval for their sum. For that, predict
        the union of the polygons.

        Parameters
        ----------
        level : float, default 0.95
            The probability inside the interval, strictly between 0 and 1.

        Returns
        -------
        lower, upper : array of shape (n_areas,)
            The ends of the intervals, in the units of the input times those of the `area`.
        """
        lower, upper = self.interval(level)
        return lower * self.area, upper * self.area

    @functools.cached_property
    def median(self) -> Floats:
        """The median of the distribution of each area's mean, on the scale of the input."""
        if self._distributions is None:
            return super().median
        return read_only(self.quantile(0.5))

    @functools.cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        if self._distributions is None:
            return super()._moments
        return read_only(self._distributions.mean), read_only(self._distributions.variance)

    def _quantile(self, chance: float) -> Floats:
        if self._distributions is None:
            return super()._quantile(chance)
        least = -self.transform.shift if self.transform else -np.inf
        limits = self._law.limits
        quantiles = quantiles_at(self._distributions.quantiles, chance)
        return np.asarray(np.clip(quantiles, max(least, limits.lower), limits.upper))

    def _exceedance(self, limit: float) -> Floats:
        if self._distributions is None:
            return super()._exceedance(limit)
        return chances_above(self._distributions.quantiles, limit)

    def _reached(self) -> Reached | None:
        bodies = self._predictive.bodies
        if bodies is None or self._distributions is not None:  # Those hold the bodies already.
            return None
        assert isinstance(self._supports, BlockSupports)
        return bodies.over_blocks(self._supports.centres, self._supports.offsets)

    def _area_above(self, how: Averaging) -> AreaAbove:
        return above_in_areas(self._supports, replace(how, nugget="averaged"), quantity_name(self))

    def _title(self) -> str:
        if self._polygons is None:
            return super()._title()
        return (
            f"Means of {quantity_name(self)} over {counted(len(self._polygons), 'polygon')}, "
            f"by {method_name(self)}: {self._how}"
        )

    def _notes(self) -> tuple[str, ...]:
        unit = size_unit(self.samples)
        is_listed = unit and self._distributions is not None
        return (*super()._notes(), *([f"Areas are in {unit}."] if is_listed else []))

    def _quantities(self) -> dict[str, Any]:
        if self._distributions is None:
            return super()._quantities()
        lower, upper = self.interval(0.95)
        return {
            "prediction": self.prediction,
            "variance": self.variance,
            "lower_95": lower,
            "upper_95": upper,
            "area": self.area,
            "total": self.total,
            "total_lower_95": lower * self.area,
            "total_upper_95": upper * self.area,
            **self._added,
        }

    def _labels(self) -> list[tuple[str, Any]]:
        if self._polygons is None:
            return super()._labels()
        frame = self._polygons.frame
        own = frame.drop(columns=frame.geometry.name)
        return [(str(name), column.to_numpy()) for name, column in own.items()]

    def _placement(self) -> Placement:
        return replace(super()._placement(), n_labels=len(self._labels()))

    def to_geopandas(self) -> Any:
        """Return the result as a GeoDataFrame.

        Returns
        -------
        geopandas.GeoDataFrame
            The polygons as they were given, with their index, columns and CRS, and the results as
            further columns. A column of theirs that has a result's name gets an underscore. Blocks
            are points at their centres.
        """
        if self._polygons is None:
            return super().to_geopandas()
        import geopandas

        given = self._polygons.frame
        own = [(str(name), given[name]) for name in given if name != given.geometry.name]
        columns = table(*own, *self._quantities().items(), ("geometry", given.geometry.array))
        crs = given.crs or self._placement().output_crs
        return geopandas.GeoDataFrame(columns, index=given.index, crs=crs)


def polygons_of(kriged: Prediction) -> Polygons | None:
    """The targets, if they are polygons."""
    return kriged._polygons if isinstance(kriged, AreaPrediction) else None

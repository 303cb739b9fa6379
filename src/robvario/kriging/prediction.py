"""Kriged values, and their uncertainty."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from robvario._runtime.arguments import Seed, number, whole
from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.errors import counted, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.results import Result, table
from robvario.data.boxcox import BoxCox
from robvario.data.grids import Grid
from robvario.data.origin import Origin, Raster
from robvario.data.samples import Samples, coordinate_columns, origin_of
from robvario.data.units import squared
from robvario.gp.errors import seed_entropy
from robvario.gp.predictive_law import NORMAL, PredictiveLaw
from robvario.io.cf import Quantity
from robvario.io.located import Located
from robvario.io.placement import Placement, coordinate_units
from robvario.kriging.areas.above import AreaAbove, above_on_map
from robvario.kriging.areas.averaging import FEWEST_FIELDS, Averaging
from robvario.kriging.bodies import Mixture, Reached
from robvario.kriging.predictive import Predictive
from robvario.kriging.targets import Targets, WantedTargets
from robvario.models.base import Model

# --------------------------------------------------------------------------------------------------
# Where the results at some targets lie, and what they mean, for the files of a GIS.
# --------------------------------------------------------------------------------------------------


def placement_of(targets: Targets, samples: Samples) -> Placement:
    """For a table of the targets' IDs, their coordinates, and then some results."""
    names = samples.coord_names
    origin = targets.origin
    grid = targets.locations
    raster = Raster.of_image(names, grid.axes) if isinstance(grid, Grid) else origin.raster
    # A raster of targets is written on its own cells. Points are in the CRS of the data.
    has_own_cells = origin.raster is not None and bool(origin.crs)
    units = coordinate_units(origin_of(samples), names)
    if origin.raster is not None and has_own_cells:
        units = coordinate_units(origin, origin.raster.coord_names)
    return Placement(
        raster=raster,
        crs=origin.crs if has_own_cells else samples.crs or origin.crs,
        geographic=samples.geographic,
        n_labels=len(origin.ids),
        dimension=len(names),
        units=units,
    )


def point_placement(samples: Samples, n_labels: int) -> Placement:
    """For a table of places in the samples' coordinates, after so many columns of labels."""
    units = coordinate_units(origin_of(samples), samples.coord_names)
    return Placement(None, samples.crs, samples.geographic, n_labels, samples.dimension, units)


def value_quantity(samples: Samples) -> Quantity:
    """What is predicted. A transform is undone, unless the values are residuals from a trend."""
    unit = origin_of(samples).units.get(samples.value_name)
    if samples.trend:
        return Quantity(samples.label, None if samples.transform else unit)
    return Quantity(samples.value_name, unit)


# --------------------------------------------------------------------------------------------------
# Kriged values, and their uncertainty.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates(Result):
    """What `Prediction` and `Validation` share: a predictive distribution for each row.

    The fields hold what was kriged, on the scale of the model, and those two classes describe them.
    The properties and methods give the distribution on the scale of the input.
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
    warnings: tuple[str, ...]
    secondary: tuple[str, ...] = ()
    _how: str  # The neighbourhood and any robust method, for the end of the title.
    _remarks: tuple[str, ...]  # Sentences for under the table.
    _law: PredictiveLaw = field(default_factory=PredictiveLaw)

    @property
    def is_global(self) -> bool:
        """Whether every prediction used all the data, and not a neighbourhood."""
        return self.neighbors is None and self.radius is None

    @property
    def transform(self) -> BoxCox | None:
        """The transform that was undone. None if there was none, or if residuals were kriged."""
        return None if self.samples.trend else self.samples.transform

    @property
    def prediction(self) -> Floats:
        """The predicted values, on the scale of the input.

        This is the `mean`. After a Box-Cox transform with a negative power the mean can be
        infinite, so then it is the `median`.
        """
        return self.median if self.transform and self.transform.power < 0 else self.mean

    @functools.cached_property
    def median(self) -> Floats:
        """The median of each predictive distribution, on the scale of the input."""
        return read_only(self._law.back_transform(self.transformed_prediction, self.transform))

    @property
    def mean(self) -> Floats:
        """The mean of each predictive distribution, on the scale of the input."""
        return self._moments[0]

    @property
    def variance(self) -> Floats:
        """The expected squared error of each `mean`, in squared units of the input."""
        return self._mean_square_error

    @functools.cached_property
    def _mean_square_error(self) -> Floats:
        mean, variance = self._moments
        if mixture := self._mixture:
            variance = variance.copy()
            points = mixture.reached.points
            with np.errstate(over="ignore", invalid="ignore"):
                variance[points] = mixture.mean_square_about(mean[points])
        return read_only(variance)

    @property
    def std(self) -> Floats:
        """The standard deviation of each predictive distribution, in the units of the input."""
        return np.sqrt(self.variance)

    def quantile(self, chance: float) -> Floats:
        """Give the value that each target stays at or under with this probability.

        Parameters
        ----------
        chance : float
            The probability, strictly between 0 and 1.

        Returns
        -------
        array of shape (n_targets,)
            The quantiles, on the scale of the input.

        Examples
        --------
        >>> import robvario as rv
        >>> kriged = rv.krige([0, 2], [1, 3], model=rv.Linear(slope=1), targets=[1])
        >>> kriged.quantile(0.9).round(2)
        array([3.28])
        """
        return self._quantile(number("chance", chance, above=0, below=1))

    def _quantile(self, chance: float) -> Floats:
        score = self._law.standard_quantiles(chance)
        on_model_scale = self.transformed_prediction + score * np.sqrt(self.transformed_variance)
        quantiles = self._law.back_transform(on_model_scale, self.transform)
        if mixture := self._mixture:
            quantiles[mixture.reached.points] = mixture.quantile(chance)
        return quantiles

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Give each target's prediction interval, with equal probability in the two tails.

        Parameters
        ----------
        level : float, default 0.95
            The probability inside the interval, strictly between 0 and 1.

        Returns
        -------
        lower, upper : array of shape (n_targets,)
            The ends of the intervals, on the scale of the input.

        Examples
        --------
        >>> import robvario as rv
        >>> kriged = rv.krige([0, 2], [1, 3], model=rv.Linear(slope=1), targets=[1])
        >>> lower, upper = kriged.interval()
        >>> lower.round(2), upper.round(2)
        (array([0.04]), array([3.96]))
        """
        tail = (1 - number("level", level, above=0, below=1)) / 2
        return self.quantile(tail), self.quantile(1 - tail)

    def exceedance(self, limit: float) -> Floats:
        """Give the probability that each target's value is above a limit.

        Parameters
        ----------
        limit : float
            The limit, on the scale of the input.

        Returns
        -------
        array of shape (n_targets,)
            The probabilities.

        Examples
        --------
        >>> import robvario as rv
        >>> kriged = rv.krige([0, 2], [1, 3], model=rv.Linear(slope=1), targets=[1])
        >>> kriged.exceedance(3).round(3)
        array([0.159])
        """
        return self._exceedance(number("limit", limit))

    def _exceedance(self, limit: float) -> Floats:
        chances = self._law.exceedance(
            limit, self.transformed_prediction, self.transformed_variance, self.transform
        )
        if mixture := self._mixture:
            chances[mixture.reached.points] = mixture.exceedance(limit)
        return chances

    @functools.cached_property
    def _mixture(self) -> Mixture | None:
        """The distributions of the rows near flagged values that may be real, if there are any."""
        reached = self._reached()
        if reached is None:
            return None
        centre = self.transformed_prediction[reached.points]
        variance = self.transformed_variance[reached.points]
        return Mixture(reached, centre, variance, self._law, self.transform)

    def _reached(self) -> Reached | None:
        return None

    def _undo(self, values: Floats) -> Floats:
        """Data from the scale of the model to that of the input."""
        return self.transform.inverse(values) if self.transform else values

    @functools.cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore", invalid="ignore"):
            mean, variance = self._law.moments(
                self.transformed_prediction, self.transformed_variance, self.transform
            )
        return read_only(mean), read_only(variance)

    def _notes(self) -> tuple[str, ...]:
        notes = []
        if self.transform:
            notes.append(f"Kriged as {self.samples.label}, and brought back to the original scale.")
        return (*notes, *self._remarks, *self.warnings)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction(Estimates, Located):
    """A `prediction` and its `variance` for each target, in the targets' order.

    Each target has a predictive distribution. From `krige`, it is normal on the scale of the model.
    From an analysis, it can have heavier tails, and it keeps to the bounds of the data. The
    properties and methods describe it on the scale of the input. With no transform or bound,
    `prediction`, `median` and `mean` are all the kriged value, and `variance` is its variance.

    Near a value that an analysis has flagged, `prediction`, `median` and `mean` take it for an
    error. The `variance`, the quantiles and the chances of exceeding allow that it may be real.

    For a `grid`, `prediction.reshape(grid.shape)` is the map. Targets outside a mask have NaN.

    Attributes
    ----------
    transformed_prediction : array of shape (n_targets,)
        The kriged values, on the scale of the model. NaN where a target could not be kriged.
    transformed_variance : array of shape (n_targets,)
        Their variances, on that scale.
    samples : Samples
        The data, on the scale of the model.
    model : Model
        The variogram model.
    kind : str
        "ordinary", "simple", "universal" or "external-drift", followed by "block" for blocks.
    secondary : tuple of str
        The other variables that were used, in cokriging.
    robust : str or None
        How outliers were treated: "reweighted", "winsorized", or None for not at all.
    neighbors : int or None
        The most neighbours of any prediction. None if there was no such limit.
    radius : float or None
        The search radius. None if there was no such limit.
    jitter : float
        The most that was added to the data's variance to solve an ill-conditioned system, in the
        units of `transformed_variance`. It is usually 0.
    warnings : tuple of str
        The warnings that were given.

    Examples
    --------
    >>> import robvario as rv
    >>> kriged = rv.krige([0, 2], [1, 3], model=rv.Linear(slope=1), targets=[0.5, 1])
    >>> kriged.kind, kriged.is_global
    ('ordinary', True)
    >>> kriged.to_frame().round(2)
         x  prediction  variance
    0  0.5         1.5      0.75
    1  1.0         2.0      1.00
    """

    _targets: WantedTargets
    _predictive: Predictive  # What it came from, for the questions that need whole fields.
    _has_nugget: bool = True
    _added: Mapping[str, Floats] = field(default_factory=dict)  # Further columns of the table.

    @property
    def _locations(self) -> Grid | Floats:
        return self._targets.targets.locations

    @property
    def _origin(self) -> Origin:
        """That of the targets."""
        return self._targets.targets.origin

    @property
    def grid(self) -> Grid | None:
        """The targets, if they were given as a `Grid`. Otherwise None."""
        return self._locations if isinstance(self._locations, Grid) else None

    @property
    def targets(self) -> Floats:
        """The coordinates of the targets, of shape (n_targets, d), in the CRS of the data."""
        return self._locations.points() if isinstance(self._locations, Grid) else self._locations

    def area_above(
        self,
        limit: float,
        *,
        n_fields: int = 400,
        seed: Seed = 0,
        threads: int | None = None,
        memory: float | str = DEFAULT_MEMORY,
        client: Any = None,
        progress: bool = False,
    ) -> AreaAbove:
        """Find the area in which the values are above a limit, with its uncertainty.

        That is not the area in which the map is above it, since a map is smoother than the field.
        The expected area is the sum of each cell's area times its `exceedance`. Its interval comes
        from conditional fields.

        Parameters
        ----------
        limit : float
            On the scale of the input.
        n_fields : int, default 400
            How many fields the interval rests on, at least 40.
        seed : int or numpy.random.Generator, default 0
            Of the fields.
        threads : int, optional
            By default, one for each core.
        memory : float or str, default "1 GiB"
            The working memory, in bytes or with a unit.
        client : distributed.Client, optional
            A Dask cluster to run on.
        progress : bool, default False
            Show a progress bar.

        Returns
        -------
        AreaAbove
            For the whole of a grid or a raster, within its mask. For polygons or blocks, it is for
            each of them.

        Raises
        ------
        InputError
            If the targets are scattered points, which have no area.

        Examples
        --------
        >>> import robvario as rv
        >>> model = rv.Exponential(partial_sill=1, scale=3)
        >>> kriged = rv.krige([0, 10], [-1, 1], model=model, targets=rv.Grid(counts=[11]))
        >>> float(kriged.area_above(0).area.round(6))
        5.5
        """
        how = Averaging(
            self._predictive.on(Resources.of(threads, memory, client, progress)),
            n_fields=whole("n_fields", n_fields, at_least=FEWEST_FIELDS),
            entropy=seed_entropy(seed),
            limit=number("limit", limit),
            nugget="drawn" if self._has_nugget else "filtered",
        )
        above = self._area_above(how)
        for message in above.warnings:
            warn(message)
        return above

    def _reached(self) -> Reached | None:
        bodies = self._predictive.bodies
        return bodies.at(self.targets) if bodies else None

    def _area_above(self, how: Averaging) -> AreaAbove:
        return above_on_map(self._targets, how, quantity_name(self))

    def _title(self) -> str:
        return (
            f"{method_name(self).capitalize()} of {quantity_name(self)} at "
            f"{counted(len(self._locations), 'target')}: {self._how}"
        )

    def _columns(self) -> dict[str, Any]:
        coords = coordinate_columns(self.samples, self.targets.T)
        return table(*self._labels(), *coords, *self._quantities().items())

    def _labels(self) -> list[tuple[str, Any]]:
        """The columns that come before the coordinates."""
        return list(self._origin.ids.items())

    def _quantities(self) -> dict[str, Any]:
        """The columns that come after them."""
        columns = {"prediction": self.prediction, "variance": self.variance}
        is_normal = not self.transform and self._law == NORMAL and not self._predictive.bodies
        if not is_normal:  # Then the prediction and the variance do not describe it.
            lower, upper = self.interval(0.95)
            columns.update(median=self.median, mean=self.mean, lower_95=lower, upper_95=upper)
        return columns | dict(self._added)

    def _placement(self) -> Placement:
        return placement_of(self._targets.targets, self.samples)

    def _meanings(self) -> dict[str, Quantity]:
        name, unit = value_quantity(self.samples)
        return {
            "prediction": Quantity(f"predicted {name}", unit),
            "variance": Quantity(f"variance of the predicted {name}", squared(unit)),
            "median": Quantity(f"median of the predicted {name}", unit),
            "mean": Quantity(f"mean of the predicted {name}", unit),
            "lower_95": Quantity(f"lower end of the 95% interval for {name}", unit),
            "upper_95": Quantity(f"upper end of the 95% interval for {name}", unit),
            "exceedance": Quantity(f"probability that {name} is above the limit", "1"),
        }


def with_columns(kriged: Prediction, **columns: Floats) -> Prediction:
    """The prediction with further columns in its table, and so in its files."""
    return replace(kriged, _added={**kriged._added, **columns})


def sources_of(kriged: Prediction) -> tuple[Predictive, WantedTargets]:
    """What a prediction was made from, and for."""
    return kriged._predictive, kriged._targets


def method_name(estimates: Estimates) -> str:
    """Which kriging it was, as in "ordinary kriging" or "simple block cokriging"."""
    return f"{estimates.kind} {'cokriging' if estimates.secondary else 'kriging'}"


def quantity_name(estimates: Estimates) -> str:
    """The name of what was predicted, for a title or an axis."""
    samples = estimates.samples
    return samples.value_name if estimates.transform else samples.label


def described_as(kriged: Prediction, words: str) -> Prediction:
    """With some more words at the end of its title."""
    return replace(kriged, _how=f"{kriged._how}, {words}")


def largest_ordinary_std(kriged: Prediction) -> float:
    """That of the targets which no extreme value's body reaches. Infinite if none reaches any."""
    if kriged._mixture is None or not len(kriged._mixture.reached.points):
        return np.inf
    others = np.delete(kriged.std, kriged._mixture.reached.points)
    return float(others[~np.isnan(others)].max(initial=0)) or np.inf

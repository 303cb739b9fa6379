"""The public functions that simulate fields."""

from typing import Any

from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.data.masks import MaskLike
from robvario.data.samples import Covariates, Data, Samples, Values, as_samples, with_changes
from robvario.data.transforming import TransformLike, transformed
from robvario.kriging.predictive import Predictive
from robvario.kriging.problem import kriging_problem
from robvario.kriging.targets import TargetsLike
from robvario.models.base import HasModel, Model, as_model
from robvario.simulation.conditional import conditional_fields
from robvario.simulation.stream import FieldStream
from robvario.simulation.unconditional import unconditional_fields


def simulate(
    model: Model | HasModel,
    coords: "TargetsLike | None" = None,
    *,
    data: "Data | None" = None,
    values: Values = None,
    seed: Seed = None,
    mean: float | None = None,
    n_fields: int | None = None,
    method: str | None = None,
    geographic: bool = False,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> Floats:
    """Draw Gaussian random fields with a variogram model, through any data that are given.

    Conditional fields pass through the data. Their mean is the prediction of `krige`, and their
    variance is its variance. For more fields than fit in memory, use `stream_fields`.

    The same seed gives each place the same value, whatever the order of the rows. Points at one
    place differ by the nugget alone.

    Parameters
    ----------
    model : Model or Fit
        The variogram model, or a result that has one.
    coords : Grid, Samples or array of shape (n, d) or (n,)
        Where to simulate, in the distance units of the model. Of `Samples`, only the places are
        used. With `data`, it may be any of the `targets` of `stream_fields`, and go by that name.
    data : Samples, DataFrame, GeoDataFrame, DataArray or array of shape (m, d), optional
        The samples to condition on, or their coordinates. By default the fields are unconditional.
    values : str or array of shape (m,), optional
        The values that go with `data`, or the name of their column.
    seed : int or numpy.random.Generator, optional
        By default, each call gives other fields.
    mean : float, optional
        The mean, in the units of the values. For conditional fields it is by default unknown, as in
        ordinary kriging. For others it is by default 0, and a model with no sill has each of its
        fields centred on it before the nugget is added.
    n_fields : int, optional
        The number of independent fields. By default there is one, and the result is flat.
    method : {"circulant", "cholesky", "sequential"}, optional
        "circulant" is exact. It needs a model with a sill, and planar points on a regular grid,
        which may have holes. "cholesky" is exact for any points whose covariance matrix fits in
        memory. "sequential" is for any number of points, and is approximate: after the first 2,000
        on a random path, each is drawn given its 64 nearest predecessors. The default is the first
        of these that suits, with "cholesky" for up to 10,000 points. With `data`, see
        `stream_fields`.
    geographic : bool, default False
        Whether the coordinates are longitude and latitude in degrees. Distances are then chords,
        in km. `Samples` and tables say so themselves.
    threads : int, optional
        The number of threads. By default, one for each usable core.
    memory : float or str, default "1 GiB"
        The working memory beside the result, in bytes or as a size with its unit.
    client : distributed.Client, optional
        A Dask client, whose workers then share the conditional fields.
    progress : bool, default False
        Whether to show a progress bar during a long simulation.
    **options : dict
        With `data`, any other argument of `stream_fields`, such as `trend` or `transform`.

    Returns
    -------
    array of shape (n,), or (n_fields, n) if `n_fields` is given
        The values, in the order of the points. On a `Grid`, x runs fastest, and the cells outside
        its mask have NaN.

    Raises
    ------
    InputError
        If the method that was asked for does not suit the points or the model, or needs more than
        `memory`. Also if the result would be over 8 GiB.

    Warns
    -----
    DataWarning
        If no method was asked for, and only the approximate one suits.

    See Also
    --------
    stream_fields : Conditional fields one at a time, or to a file.
    Analysis.simulate : Conditional fields in which outliers count for nothing.
    contaminate : Put outliers in a field.

    References
    ----------
    Wood and Chan (1994), and Dietrich and Newsam (1997), for circulant embedding. Journel and
    Huijbregts (1978), for conditioning by kriging.

    Examples
    --------
    >>> import robvario as rv
    >>> model = rv.Exponential(partial_sill=1, scale=5)
    >>> grid = rv.Grid(counts=(30, 20))
    >>> rv.simulate(model, grid, seed=1).reshape(grid.shape).shape
    (20, 30)
    >>> fields = rv.simulate(model, grid, data=[[0, 0], [9, 4]], values=[2, 7], n_fields=3, seed=1)
    >>> fields.shape, fields[:, 0]
    ((3, 600), array([2., 2., 2.]))
    """
    targets: Any = options.pop("targets", None)
    if (coords is None) == (targets is None):
        raise InputError("Say where to simulate, as the second argument.")
    targets = coords if targets is None else targets
    count = 1 if n_fields is None else n_fields
    if unknown := [name for name in options if name not in (stream_fields.__kwdefaults__ or {})]:
        raise InputError(f"simulate has no argument {', '.join(unknown)}.")
    if data is None:
        if given := [*options, *(["values"] if values is not None else [])]:
            raise InputError(f"Unconditional fields take no {', '.join(given)}. Give data= too.")
        fields = unconditional_fields(
            as_model(model),
            targets,
            n_fields=count,
            seed=seed,
            mean=0.0 if mean is None else mean,
            method=method,
            geographic=geographic,
            resources=Resources.of(threads, memory, client, progress),
        )
    else:
        fields = stream_fields(
            model,
            targets,
            data=data,
            values=values,
            n_fields=count,
            seed=seed,
            mean=mean,
            method=method,
            geographic=geographic,
            threads=threads,
            memory=memory,
            client=client,
            progress=progress,
            **options,
        ).to_numpy()
    return fields[0] if n_fields is None else fields


def stream_fields(
    model: Model | HasModel,
    targets: TargetsLike,
    *,
    data: Data,
    values: Values = None,
    n_fields: int = 100,
    seed: Seed = None,
    mean: float | None = None,
    trend: str | None = None,
    covariates: Covariates = None,
    target_covariates: Covariates = None,
    neighbors: int | str | None = None,
    radius: float | None = None,
    mask: MaskLike = None,
    measurement_variance: ArrayLike | None = None,
    filter_nugget: bool = False,
    robust: str | None = None,
    transform: TransformLike = None,
    method: str | None = None,
    geographic: bool = False,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> FieldStream:
    """Set up conditional fields, to be drawn one at a time or written to a file.

    Each is an unconditional field, plus the kriged difference between the data and that field. So
    their mean and variance are those that `krige` gives with the same arguments. However many there
    are, they stay within `memory`.

    Parameters
    ----------
    model : Model or Fit
        The variogram model, or a result that has one.
    targets : Grid, Samples, DataFrame, GeoDataFrame, DataArray or array of shape (n_targets, d)
        The points at which to simulate.
    data : Samples, DataFrame, GeoDataFrame, DataArray or array of shape (n, d) or (n,)
        The samples to condition on, or their coordinates.
    values : str or array of shape (n,), optional
        The values that go with an array of coordinates, or the name of their column or variable.
    n_fields : int, default 100
        The number of independent fields.
    seed : int or numpy.random.Generator, optional
        By default, each call gives other fields. The first fields do not depend on `n_fields`.
    mean : float, optional
        A known mean. By default it is unknown, as in ordinary kriging.
    trend : {"constant", "linear", "quadratic"}, optional
        The form of the unknown mean. By default it is a constant.
    covariates : str, array, raster, polygons, Classes, or a list or mapping of them, optional
        Variables for an external drift, as for `krige`.
    target_covariates : array of shape (n_targets, k), or mapping to arrays or maps, optional
        The covariates at the targets. By default each comes from its map, or else from the
        targets' column of the same name.
    neighbors : int or "all", optional
        How many samples condition each target. By default all of up to 1,000 do, and otherwise 32.
    radius : float, optional
        Condition each target on only the samples within this distance.
    mask : polygons, DataArray, path, "hull", array of bool or False, optional
        Simulate only the targets inside it, as for `krige`.
    measurement_variance : float or array of shape (n,), optional
        The variance of the measurement error, on the model's scale. The fields then pass near the
        data, and not through them.
    filter_nugget : bool, default False
        Whether to simulate the field less its nugget.
    robust : {"reweighted", "winsorized"}, optional
        How to treat outliers, as for `krige`. By default, all values are taken as they are.
    transform : "log" or BoxCox, optional
        Simulate the transformed values, and bring the fields back to the original scale.
    method : {"cholesky", "circulant", "sequential"}, optional
        How the unconditional fields are drawn. "cholesky" is exact, and is the default for up to
        6,000 targets and samples together. "circulant" is next, for targets on a planar grid and a
        model with a sill. It is exact on the grid, and draws each sample's place given the 48
        nearest nodes and places. "sequential" draws each target given its 40 to 80 nearest samples
        and predecessors. The fields' mean is exact with all three.
    geographic : bool, default False
        Whether an array of coordinates holds longitude and latitude in degrees.
    threads : int, optional
        The number of threads. By default, one for each usable core.
    memory : float or str, default "1 GiB"
        The working memory, in bytes or as a size with its unit.
    client : distributed.Client, optional
        A Dask client, whose workers then share the fields.
    progress : bool, default False
        Whether to show a progress bar if the work takes a while.

    Returns
    -------
    FieldStream
        The fields, of which none has been drawn yet.

    Raises
    ------
    InputError
        As `krige` does, or if the method does not suit the targets, the model or the `memory`.

    Warns
    -----
    DataWarning
        As `krige` does, or if no method was asked for and only "sequential" suits.

    Examples
    --------
    >>> import robvario as rv
    >>> wheat = rv.example("wheat")
    >>> model = rv.Exponential(partial_sill=0.1, scale=8, nugget=0.1)
    >>> grid = rv.Grid.covering(wheat, cell_size=2)
    >>> fields = rv.stream_fields(model, grid, data=wheat, n_fields=50, seed=1)
    >>> highest = [field.max() for field in fields]
    >>> len(highest)
    50
    """
    samples = as_samples(data, values, covariates)
    if geographic and not samples.geographic:
        samples = _as_geographic(samples)
    problem = kriging_problem(
        transformed(samples, transform),
        model,
        mean=mean,
        trend=trend,
        neighbors=neighbors,
        radius=radius,
        measurement_variance=measurement_variance,
        robust=robust,
        resources=Resources.of(threads, memory, client, progress),
    )
    fields = conditional_fields(
        Predictive(problem),
        targets,
        n_fields=n_fields,
        seed=seed,
        method=method,
        mask=mask,
        target_covariates=target_covariates,
        filter_nugget=filter_nugget,
    )
    if method is None and fields.method == "sequential":
        warn(
            "No exact method suits these targets, so each was drawn given only its nearest samples "
            "and predecessors. Ask for the method 'sequential' to accept that approximation."
        )
    return fields


def _as_geographic(samples: Samples) -> Samples:
    """The samples, with their coordinates checked and taken as degrees."""
    if samples.crs:
        raise InputError("The data have a projected CRS, so they are not geographic.")
    checked = Samples(samples.coords, samples.values, geographic=True)
    return with_changes(samples, geographic=True, coord_names=checked.coord_names)

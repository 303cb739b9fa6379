"""The public functions that make an `Analysis`, or open a saved one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.analysis.bounds import BoundsLike
from robvario.analysis.chain import analyze_samples
from robvario.analysis.known_errors import variance_by_row
from robvario.analysis.options import ModelLike, Options, as_typed
from robvario.analysis.result import Analysis
from robvario.analysis.saving import load_fields
from robvario.analysis.sources import with_sources
from robvario.analysis.verdicts import Chosen, Verdicts, with_arguments
from robvario.data.boxcox import BoxCox
from robvario.data.samples import Covariates, Data, Values, as_samples
from robvario.data.sheets import Sheet, refuse_several

if TYPE_CHECKING:
    from robvario.analysis.secondary.inputs import Secondary, SecondaryLike


def analyze(
    data: Data,
    values: Values = None,
    *,
    transform: str | BoxCox | None = "auto",
    trend: str | None = "auto",
    anisotropy: bool | None = None,
    family: str | Sequence[str] | None = None,
    estimator: str | None = None,
    bounds: BoundsLike = "auto",
    replicates: int | None = None,
    covariates: Covariates = None,
    secondary: "SecondaryLike" = None,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
    measurement_variance: ArrayLike | str | None = None,
    model: ModelLike | None = None,
    fixed: Mapping[str, float] | None = None,
    keep: Chosen = None,
    drop: Chosen = None,
    verdicts: str | os.PathLike[str] | None = None,
    source: ArrayLike | str | None = None,
    reference: str | int | None = None,
) -> Analysis:
    """Find the outliers, the spatial structure and its uncertainty, ready to predict.

    Each decision is made from the data unless an argument makes it. The result's `choices` give
    the reasons.

    Parameters
    ----------
    data : Samples, array of shape (n, d), DataFrame, Sheet or DataArray
        The samples, or their coordinates.
    values : array of shape (n,) or str, optional
        The values, or the name of their column.
    transform : {"auto", "log", "box_cox"}, BoxCox or None, default "auto"
        The scale on which to model the values.
    trend : {"auto", "constant", "linear", "quadratic", "median_polish"} or None, default "auto"
        The trend in the coordinates.
    anisotropy : bool, optional
        Whether the range depends on the direction. By default the data decide.
    family : str or list of str, optional
        One family, such as "spherical" or "spherical+gaussian", or several to choose from. The
        default is an exponential structure, a Matern one, or a sum of them.
    estimator : str, optional
        If given, the model is fitted to this estimator's variogram, and not by likelihood.
    bounds : "auto", (low, high) or None, default "auto"
        What the values can be, in their own units. Either end may be None. "auto" censors values
        tied at an end, and takes 0 and 100 where the values suggest them. None sets no bounds.
    replicates : int, optional
        Of the bootstrap for the parameters' intervals: 0 for none, or at least 39. The default is
        79 for up to 2,000 points, 39 for up to 10,000, and then 0.
    covariates : str, array, raster, polygons, Classes, or a list or mapping of them, optional
        They enter the trend: columns by name, arrays of shape (n, k) or (n,), or maps and their
        files. Text and `Classes` get a mean for each class. The report has a map if all are maps.
    secondary : str, Samples, raster, or a list or mapping of them, optional
        Other variables to cokrige with: columns by name, with NaN where one was not measured;
        samples at any places; or rasters and their files. Unlike covariates, they need not be known
        at the samples or the targets, and may have errors. They are used as far as they help.
    cutoff : float, optional
        The longest lag of the variograms, in the units of the coordinates, or in km for longitude
        and latitude. By default it suits the survey's size and spacing.
    n_lags : int, optional
        The number of lags of equal width, by default 15.
    edges : array of shape (n_lags + 1,), optional
        The lags' edges, in place of `cutoff` and `n_lags`.
    seed : int or numpy.random.Generator, default 0
        Of the bootstrap.
    threads : int, optional
        By default, one for each core.
    memory : float or str, default "1 GiB"
        The working memory, in bytes or with a unit.
    client : distributed.Client, optional
        A Dask cluster to run on.
    progress : bool, default False
        Show progress bars.
    measurement_variance : float, array of shape (n,) or str, optional
        The known variance of each value's error, or the name of its column, in the units of the
        input squared. The fit, the flags and the map all allow for it. The model's nugget and the
        predictions are then of the values without that error.
    model : Model, Fit, ModelFile or path, optional
        It is used as it is given, and its kriging variances are not rescaled. The transform and the
        trend are those that you give, or else those that it was fitted with, or none.
    fixed : mapping of str to float, optional
        Parameters to hold, on the model's scale, such as {"nugget": 0}. Those of a structure need a
        `family`. With a variance other than 0, there is no transform unless you give one. With a
        `model`, they replace its own.
    keep, drop : array of bool, positions, IDs or mapping, optional
        Samples that you know to be good, and to be wrong. A kept value is never flagged, and a
        dropped one has no part in anything. Text is an ID, or a name such as "line 12". A mapping
        gives each its reason. `keep="all"` keeps all that are not dropped.
    verdicts : str or path, optional
        A file of such verdicts, as the report writes it.
    source : str or array of shape (n,), optional
        The lab, instrument or campaign of each row, or the name of that column. Each gets a bias
        and a noise of its own, which the result's `sources` give.
    reference : str or int, optional
        The source on whose scale the map is. By default it is the one with the most samples.

    Returns
    -------
    Analysis
        The outliers, the model, its validation and the reasons. Its `predict` draws the map.

    Raises
    ------
    InputError
        If there are under four points, the values are all equal, an argument is not valid, two
        cannot go together, or a verdict names no sample or both keeps and drops one.

    Warns
    -----
    DataWarning
        If rows are left out, the points are few, a group may be either errors or a hot spot, or
        the map is no better than plain kriging or the mean.

    References
    ----------
    Vecchia (1988), for the likelihood of many points. Minka (2001), for censored values.

    Examples
    --------
    >>> import robvario as rv
    >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
    >>> analysis.rmse.analysis < analysis.rmse.mean
    True
    """
    arguments = dict(locals())
    resources = Resources.of(threads, memory, client, progress)
    options = Options.of(arguments, call="")
    refuse_several(data, values)
    first_words = ["samples"]
    secondaries: Sequence[Secondary] = ()
    if secondary is None and not isinstance(data, Sheet):
        samples = as_samples(data, values, covariates)
    else:
        from robvario.analysis.secondary.inputs import gather

        samples, secondaries = gather(data, values, covariates, secondary)
    if names := [entry.samples.value_name for entry in secondaries]:
        first_words = ["table", repr(samples.value_name), f"secondary={names}"]
    samples = with_sources(samples, source, reference, data)
    options = replace(
        options,
        verdicts=with_arguments(Verdicts(samples=samples), keep, drop, verdicts, data),
        measurement_variance=variance_by_row(measurement_variance, data),
        call=as_typed(analyze, first_words, arguments),
    )
    return analyze_samples(options, resources, secondaries)


def load_analysis(path: str | os.PathLike[str]) -> Analysis:
    """Open an analysis that this release or an earlier one saved.

    Parameters
    ----------
    path : str or path
        The folder that `Analysis.save` wrote, or the analysis.json in it.

    Returns
    -------
    Analysis
        Every result as it was saved. It predicts what it did then.

    Raises
    ------
    InputError
        If the file is missing, damaged, or of a later format.

    Examples
    --------
    >>> import tempfile
    >>> import robvario as rv
    >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     analysis.save(folder, report=False)
    ...     rv.load_analysis(folder).model == analysis.model
    True
    """
    return Analysis(**load_fields(path))

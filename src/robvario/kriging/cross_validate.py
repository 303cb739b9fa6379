"""The public function that cross-validates."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, generator, number, whole
from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError, counted, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.data.classes import quoted
from robvario.data.points import compact_blocks
from robvario.data.samples import Covariates, Data, Values, as_samples, by_input_row
from robvario.data.transforming import TransformLike, transformed
from robvario.kriging.problem import KrigingProblem, kriging_problem
from robvario.kriging.validation import NO_FOLD, Validation
from robvario.models.base import HasModel, Model

_BLOCKS_PER_FOLD = 4
"""More blocks spread each fold over the survey, and fewer leave wider gaps to predict across."""

_RANDOM_STREAM = 3
"""Keeps these draws apart from those that other functions make with the same seed."""


def cross_validate(
    data: Data,
    values: Values = None,
    *,
    model: Model | HasModel,
    folds: int | None = None,
    blocks: int | None = None,
    seed: Seed = 0,
    level: float = 0.95,
    mean: float | None = None,
    trend: str | None = None,
    covariates: Covariates = None,
    neighbors: int | str | None = None,
    radius: float | None = None,
    measurement_variance: ArrayLike | None = None,
    robust: str | None = None,
    transform: TransformLike = None,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Validation:
    """Predict each sample from the others by kriging, with the model held fixed.

    By default one location is left out at a time, with all its repeats. With `folds`, whole blocks
    of locations are left out, which tests prediction far from the data.

    Parameters
    ----------
    data : Samples, DataFrame, GeoDataFrame, DataArray or array of shape (n, d) or (n,)
        The samples, or their coordinates.
    values : str or array of shape (n,), optional
        The values that go with an array of coordinates, or the name of their column or variable.
        `Samples` hold their own.
    model : Model or Fit
        The variogram model, or a result that has one.
    folds : int, optional
        The number of folds, at least 2. The locations are split into compact blocks, the blocks are
        dealt to the folds at random, and each fold is left out in turn.
    blocks : int, optional
        The number of blocks, at least `folds`. By default there are 4 for each fold.
    seed : int, numpy.random.Generator or None, default 0
        For dealing the blocks to the folds.
    level : float, default 0.95
        The probability of the prediction intervals whose coverage is reported.
    mean : float, optional
        The known mean, which asks for simple kriging. It needs a model with a sill, and excludes a
        `trend` and `covariates`.
    trend : {"constant", "linear", "quadratic"}, optional
        The form of the unknown mean, as a polynomial in the coordinates. By default it is a
        constant, which is ordinary kriging. The others ask for universal kriging.
    covariates : str, array, raster, polygons, Classes, or a list or mapping of them, optional
        Variables for an external drift: columns by name, arrays of shape (n, k) or (n,), or maps
        and their files. Text and `Classes` get a mean for each class. `Samples` hold their own.
    neighbors : int or "all", optional
        How many of the nearest locations each prediction uses, at most 1,000 unless that is all of
        them. With neither this nor `radius`, up to 1,000 locations are kriged globally, and more
        from the nearest 32.
    radius : float, optional
        Use only the locations within this distance, in the units of the coordinates, or in km for
        geographic ones. With anisotropy, it is measured along the major axis.
    measurement_variance : float or array of shape (n,), optional
        The variance of the measurement error, in squared units of the values: one for all, or one
        for each row of the input. It comes on top of the model's nugget. By default it is 0.
    robust : {"reweighted", "winsorized"}, optional
        How to treat outliers. "reweighted" gives each likely outlier extra noise variance, so that
        it gets little weight. "winsorized" clips each value to within 2 kriging standard deviations
        of its neighbours' weighted median. By default, all values are taken as they are.
    transform : "log" or BoxCox, optional
        Krige the transformed values, and bring the results back to the original scale. The `model`,
        `mean` and `measurement_variance` are then those of the transformed values.
    threads : int, optional
        The number of threads. By default, one for each usable core.
    memory : float or str, default "1 GiB"
        The limit on the matrices of global kriging, in bytes or as a size with its unit.
    client : distributed.Client, optional
        A Dask client, whose workers then share the work.
    progress : bool, default False
        Whether to show a progress bar if the work takes a while.

    Returns
    -------
    Validation
        The held-out prediction and its variance for each row of the input, and their summaries.

    Raises
    ------
    InputError
        If there are fewer than two locations, if none can be predicted from the others, or if
        global kriging needs more than `memory`.

    Warns
    -----
    DataWarning
        If a system was ill-conditioned, and so was given jitter. Also if some locations get NaN:
        for no neighbour within the `radius`, or for neighbours that do not determine the trend.

    See Also
    --------
    krige : Predict at other places.

    References
    ----------
    Dubrule (1983), for leaving out every location with one factorisation. Lark (2000), for the
    median squared standardised error.

    Examples
    --------
    >>> import robvario as rv
    >>> wheat = rv.example("wheat")
    >>> model = rv.Exponential(partial_sill=0.1, scale=8, nugget=0.1)
    >>> round(rv.cross_validate(wheat, model=model).rmse, 1)
    0.4
    >>> sorted(set(rv.cross_validate(wheat, model=model, folds=3).fold.tolist()))
    [0, 1, 2]
    """
    samples = transformed(as_samples(data, values, covariates), transform)
    level = number("level", level, above=0, below=1)
    problem = kriging_problem(
        samples,
        model,
        mean=mean,
        trend=trend,
        neighbors=neighbors,
        radius=radius,
        measurement_variance=measurement_variance,
        robust=robust,
        resources=Resources.of(threads, memory, client, progress),
    )
    field = problem.field
    n_sites = len(field.sites)
    if n_sites < 2:
        raise InputError("Cross-validation needs points at two or more places.")
    if folds is None:
        if blocks is not None:
            raise InputError("Blocks are dealt to folds: give the number of folds too.")
        scheme = "Leave-one-out"
        fold_of_site = np.arange(n_sites)
        kriged = field.leave_out()
    else:
        scheme = f"Blocked {folds}-fold"
        points = field.covariance.cartesian(field.sites.coords)
        fold_of_site = assign_folds(points, folds, blocks, seed)
        kriged = field.leave_folds_out(fold_of_site)
    is_alone, about_classes = _alone_in_class(problem, fold_of_site)
    n_undetermined = np.isnan(kriged.prediction[~is_alone]).sum() - kriged.diagnostics.n_isolated
    diagnostics = replace(kriged.diagnostics, n_undetermined=max(int(n_undetermined), 0))
    kriged.prediction[is_alone] = kriged.variance[is_alone] = np.nan
    warnings = problem.warnings(diagnostics, "location") + about_classes
    if np.isnan(kriged.prediction).all():
        raise InputError(f"No point could be predicted from the others. {' '.join(warnings)}")
    for message in warnings:
        warn(message)

    # A sample differs from the field at its site by its own nugget and measurement error.
    noise = field.model.nugget + problem.errors
    fold_of_row = np.full(samples.n_rows, NO_FOLD)
    fold_of_row[samples.rows] = fold_of_site[field.site_of]
    return Validation(
        transformed_prediction=by_input_row(samples, kriged.prediction[field.site_of]),
        transformed_variance=by_input_row(samples, kriged.variance[field.site_of] + noise),
        samples=problem.samples,
        model=field.model,
        kind=field.kind,
        neighbors=field.neighbourhood.count,
        radius=field.neighbourhood.radius,
        jitter=kriged.diagnostics.max_jitter,
        warnings=tuple(warnings),
        fold=fold_of_row,
        level=level,
        robust=problem.robust,
        _how=problem.description,
        _remarks=problem.notes,
        _scheme=scheme,
    )


def assign_folds(points: Floats, folds: int, blocks: int | None, seed: Seed) -> Ints:
    """The fold of each site: compact blocks of sites, dealt to the folds in a random order."""
    n_sites = len(points)
    n_folds = whole("folds", folds, at_least=2, at_most=n_sites)
    if blocks is None:
        blocks = min(_BLOCKS_PER_FOLD * n_folds, n_sites)
    n_blocks = whole("blocks", blocks, at_least=n_folds, at_most=n_sites)
    block_of_site = compact_blocks(points, n_blocks)
    fold_of_block = generator(seed, _RANDOM_STREAM).permutation(n_blocks) % n_folds
    return np.asarray(fold_of_block[block_of_site])


def _alone_in_class(problem: KrigingProblem, fold_of_site: Ints) -> tuple[Bools, list[str]]:
    """The sites whose whole class is left out with them, and warnings that name those classes."""
    samples = problem.samples
    is_alone = np.zeros(len(fold_of_site), dtype=bool)
    warnings = []
    for name, classes in samples.classes.items():
        class_of = problem.field.sites.covariates[:, samples.covariate_names.index(name)].astype(
            np.int64
        )
        class_of_pair, _ = np.unique([class_of, fold_of_site], axis=1)
        in_one_fold = np.flatnonzero(np.bincount(class_of_pair) == 1)
        if len(in_one_fold):
            is_member = np.isin(class_of, in_one_fold)
            is_alone |= is_member
            warnings.append(
                f"Nothing else tells the mean of these classes of {name!r}, whose samples are left "
                f"out all at once: {quoted([classes[k] for k in in_one_fold])}. So the prediction "
                f"and variance are NaN at {counted(int(is_member.sum()), 'location')}."
            )
    return is_alone, warnings

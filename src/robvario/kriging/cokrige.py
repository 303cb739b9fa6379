"""The public functions that cokrige, and that cross-validate cokriging."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, choice, number
from robvario._runtime.errors import InputError, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.data.masks import MaskLike
from robvario.data.samples import by_input_row
from robvario.data.sheets import SheetData
from robvario.kriging.cokriging_problem import Rasters, Transforms, problem_from_table
from robvario.kriging.cross_validate import assign_folds
from robvario.kriging.krige import TargetOptions, predict
from robvario.kriging.prediction import Prediction
from robvario.kriging.predictive import Predictive
from robvario.kriging.targets import TargetsLike
from robvario.kriging.validation import NO_FOLD, Validation
from robvario.models.coregionalization import Coregionalization

# --------------------------------------------------------------------------------------------------
# The public function that cokriges.
# --------------------------------------------------------------------------------------------------


def cokrige(
    data: SheetData,
    primary: str,
    *,
    model: Coregionalization,
    targets: TargetsLike,
    rasters: Rasters = None,
    mean: Mapping[str, float] | Sequence[float] | None = None,
    neighbors: int | str | None = None,
    radius: float | None = None,
    measurement_variance: Mapping[str, ArrayLike] | None = None,
    robust: str | None = None,
    transform: Transforms = None,
    block: ArrayLike | None = None,
    block_points: int = 4,
    mask: MaskLike = None,
    filter_nugget: bool = False,
    n_fields: int = 1000,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Prediction:
    """Predict one variable from its own values and from those of related variables.

    This is ordinary cokriging by default: the weights of the primary variable sum to 1, and those
    of each other variable to 0. It gains most over `krige` where the others were measured at more
    places. Several values of a variable at one place are taken as noisy repeats.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame, xarray Dataset or Sheet
        A column for each variable of the model, with NaN where it was not measured. The variables
        need not share any places.
    primary : str
        The variable to predict. The model's others are the secondary ones.
    model : Coregionalization
        The variograms and cross-variograms, as `fit_coregionalization` gives them.
    targets : Grid, Samples, DataFrame, GeoDataFrame, DataArray, polygons or array of shape (m, d)
        Where to predict, as in `krige`. A secondary value at a target belongs in `data`.
    rasters : mapping of str to DataArray or path, optional
        The secondary variables that are known everywhere. Each is read at the primary samples and
        at the target, which is multi-collocated cokriging.
    mean : mapping of str to float, or sequence of k floats, optional
        The known mean of every variable, on the scale of the model. It asks for simple cokriging.
    neighbors : int or "all", optional
        How many of the nearest locations of each variable a prediction uses, at most 1,000 in all.
        With neither this nor `radius`, up to 3,000 values are cokriged globally. More are cokriged
        from the nearest 32 primary values, or fewer if there are over five variables, with the
        secondary values beside those and around the target.
    radius : float, optional
        Use only the locations within this distance, in the units of the coordinates, or in km for
        geographic ones. With anisotropy, it is measured along the major axis.
    measurement_variance : mapping of str to float or array of shape (n_rows,), optional
        For some variables, the variance of the measurement error, on top of the model's nugget.
    robust : {"reweighted", "winsorized"}, optional
        How to treat the outliers of every variable, as in `krige`. By default, all values are taken
        as they are.
    transform : "log", BoxCox, or mapping of str to either, optional
        The scale on which the model describes all the variables, or some. The results are brought
        back to the original scale. By default it is as the model records.
    block : float or sequence of d floats, optional
        Predict the mean over a block with these sides, centred on each target.
    block_points : int, default 4
        The number of points along each side that stand for a block.
    mask : polygons, DataArray, path, "hull", array of bool or False, optional
        Predict only some of the targets, as in `krige`. "hull" is that of the primary samples.
    filter_nugget : bool, default False
        Whether to predict the primary variable less its nugget, for a map with no jumps.
    n_fields : int, default 1000
        How many simulated fields give the spread of a polygon's or block's mean after a transform.
    seed : int or numpy.random.Generator, default 0
        Of those fields.
    threads : int, optional
        The number of threads. By default, one for each usable core.
    memory : float or str, default "1 GiB"
        The limit on the matrices of global cokriging, in bytes or as a size with its unit.
    client : distributed.Client, optional
        A Dask client, whose workers then share the work.
    progress : bool, default False
        Whether to show a progress bar if the work takes a while.

    Returns
    -------
    Prediction
        A prediction and its variance for each target, in the targets' order. For polygons or
        blocks it is an `AreaPrediction`. Its `model` and `samples` are the primary variable's.

    Raises
    ------
    InputError
        If the data lack a variable of the model, if the model is for another transform or kind of
        coordinates, or if global cokriging needs more than `memory`.

    Warns
    -----
    DataWarning
        If a variable seems to be in other units than the model's, or a system was ill-conditioned.
        Also if some targets get NaN: for a missing coordinate, for lying off a raster, or for no
        primary neighbour within the `radius`.

    See Also
    --------
    cross_validate_cokriging : Predict each primary sample from the rest.

    References
    ----------
    Wackernagel (2003), chapters 24 and 25.

    Examples
    --------
    Cadmium was not measured at x = 5, where zinc is high.

    >>> import pandas as pd
    >>> import robvario as rv
    >>> table = pd.DataFrame({"x": [0, 5, 10, 15], "y": 0, "Zn": [2, 8, 2, 3]})
    >>> table["Cd"] = [1, None, 1, 2]
    >>> term = (rv.Exponential(partial_sill=1, scale=5), [[1, 1.8], [1.8, 4]])
    >>> model = rv.Coregionalization(["Cd", "Zn"], [term])
    >>> rv.cokrige(table, "Cd", model=model, targets=[[5, 0]]).prediction.round(1)
    array([3.8])
    """
    problem = problem_from_table(
        data,
        primary,
        model,
        rasters=rasters,
        transform=transform,
        mean=mean,
        measurement_variance=measurement_variance,
        neighbors=neighbors,
        radius=radius,
        robust=robust,
        resources=Resources.of(threads, memory, client, progress),
    )
    options = TargetOptions(
        block=block,
        block_points=block_points,
        filter_nugget=filter_nugget,
        mask=mask,
        n_fields=n_fields,
        seed=seed,
    )
    return predict(Predictive(problem), targets, options)


# --------------------------------------------------------------------------------------------------
# The public function that cross-validates cokriging.
# --------------------------------------------------------------------------------------------------

_WHAT_WAS_LEFT_OUT = {
    "row": "Whole rows were left out, as at a place with no sample.",
    "cell": "Only the primary value was left out, as at a place where the others were measured.",
}


def cross_validate_cokriging(
    data: SheetData,
    primary: str,
    *,
    model: Coregionalization,
    leave_out: str = "row",
    folds: int | None = None,
    blocks: int | None = None,
    seed: Seed = 0,
    level: float = 0.95,
    rasters: Rasters = None,
    mean: Mapping[str, float] | Sequence[float] | None = None,
    neighbors: int | str | None = None,
    radius: float | None = None,
    measurement_variance: Mapping[str, ArrayLike] | None = None,
    robust: str | None = None,
    transform: Transforms = None,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Validation:
    """Predict each primary sample from the rest by cokriging, with the model held fixed.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame, xarray Dataset or Sheet
        A column for each variable of the model, with NaN where it was not measured. The variables
        need not share any places.
    primary : str
        The variable to predict. The model's others are the secondary ones.
    model : Coregionalization
        The variograms and cross-variograms, as `fit_coregionalization` gives them.
    leave_out : {"row", "cell"}, default "row"
        "row" leaves out every variable at the place, and so tests a map. "cell" leaves out the
        primary variable alone, and tests filling its gaps in the table. Rasters stay in both.
    folds : int, optional
        The number of folds, made of compact blocks of the primary variable's places. By default
        one place is left out at a time, with all its repeats.
    blocks : int, optional
        The number of blocks, at least `folds`. By default there are 4 for each fold.
    seed : int, numpy.random.Generator or None, default 0
        For dealing the blocks to the folds.
    level : float, default 0.95
        The probability of the prediction intervals whose coverage is reported.
    rasters : mapping of str to DataArray or path, optional
        The secondary variables that are known everywhere. Each is read at the primary samples and
        at the target, which is multi-collocated cokriging.
    mean : mapping of str to float, or sequence of k floats, optional
        The known mean of every variable, on the scale of the model. It asks for simple cokriging.
    neighbors : int or "all", optional
        How many of the nearest locations of each variable a prediction uses, at most 1,000 in all.
        With neither this nor `radius`, up to 3,000 values are cokriged globally. More are cokriged
        from the nearest 32 primary values, or fewer if there are over five variables, with the
        secondary values beside those and around the target.
    radius : float, optional
        Use only the locations within this distance, in the units of the coordinates, or in km for
        geographic ones. With anisotropy, it is measured along the major axis.
    measurement_variance : mapping of str to float or array of shape (n_rows,), optional
        For some variables, the variance of the measurement error, on top of the model's nugget.
    robust : {"reweighted", "winsorized"}, optional
        How to treat the outliers of every variable, as in `krige`. By default, all values are taken
        as they are.
    transform : "log", BoxCox, or mapping of str to either, optional
        The scale on which the model describes all the variables, or some. The results are brought
        back to the original scale. By default it is as the model records.
    threads : int, optional
        The number of threads. By default, one for each usable core.
    memory : float or str, default "1 GiB"
        The limit on the matrices of global cokriging, in bytes or as a size with its unit.
    client : distributed.Client, optional
        A Dask client, whose workers then share the work.
    progress : bool, default False
        Whether to show a progress bar if the work takes a while.

    Returns
    -------
    Validation
        The held-out prediction and its variance for each row of the input, and their summaries.
        Rows with no primary value have NaN.

    Raises
    ------
    InputError
        As for `cokrige`, and if no primary sample can be predicted from the rest.

    Warns
    -----
    DataWarning
        As for `cokrige`.

    See Also
    --------
    cross_validate : The same for kriging, to tell what the secondary variables add.

    Examples
    --------
    >>> import pandas as pd
    >>> import robvario as rv
    >>> table = pd.DataFrame({"x": [0, 5, 10, 15], "y": 0, "Zn": [2, 8, 2, 3]})
    >>> table["Cd"] = [1, None, 1, 2]
    >>> term = (rv.Exponential(partial_sill=1, scale=5), [[1, 1.8], [1.8, 4]])
    >>> model = rv.Coregionalization(["Cd", "Zn"], [term])
    >>> rv.cross_validate_cokriging(table, "Cd", model=model, leave_out="cell").prediction.round(2)
    array([1.24,  nan, 1.34, 1.45])
    """
    leave_out = choice("thing to leave out", leave_out, _WHAT_WAS_LEFT_OUT)
    level = number("level", level, above=0, below=1)
    problem = problem_from_table(
        data,
        primary,
        model,
        rasters=rasters,
        transform=transform,
        mean=mean,
        measurement_variance=measurement_variance,
        neighbors=neighbors,
        radius=radius,
        robust=robust,
        leaves_rows_out=leave_out == "row",
        resources=Resources.of(threads, memory, client, progress),
    )
    field = problem.field
    coords = field.sites.coords[: field.site_of.max() + 1]  # The primary sites come first.
    if len(coords) < 2:
        raise InputError(f"Cross-validation needs values of {primary!r} at two or more places.")
    if folds is None:
        if blocks is not None:
            raise InputError("Blocks are dealt to folds: give the number of folds too.")
        fold_of_site = np.arange(len(coords))
        kriged = field.leave_out()
    else:
        fold_of_site = assign_folds(field.covariance.cartesian(coords), folds, blocks, seed)
        kriged = field.leave_folds_out(fold_of_site)
    warnings = problem.warnings(kriged.diagnostics, "location")
    if np.isnan(kriged.prediction).all():
        raise InputError(f"No point could be predicted from the others. {' '.join(warnings)}")
    for message in warnings:
        warn(message)

    samples = problem.samples
    variance = kriged.variance[field.site_of] + problem.errors
    fold_of_row = np.full(samples.n_rows, NO_FOLD)
    fold_of_row[samples.rows] = fold_of_site[field.site_of]
    return Validation(
        transformed_prediction=by_input_row(samples, kriged.prediction[field.site_of]),
        transformed_variance=by_input_row(samples, variance),
        samples=samples,
        model=field.model,
        kind=field.kind,
        secondary=problem.secondary,
        neighbors=field.neighbourhood.count,
        radius=field.neighbourhood.radius,
        jitter=kriged.diagnostics.max_jitter,
        warnings=tuple(warnings),
        fold=fold_of_row,
        level=level,
        robust=problem.robust,
        _how=problem.description,
        _remarks=(*problem.notes, _WHAT_WAS_LEFT_OUT[leave_out]),
        _scheme="Leave-one-out" if folds is None else f"Blocked {folds}-fold",
    )

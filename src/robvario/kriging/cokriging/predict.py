"""The public function that cokriges."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from robvario.core.arguments import Seed
from robvario.core.execution import DEFAULT_MEMORY, Resources
from robvario.data.masks import MaskLike
from robvario.data.sheets import SheetData
from robvario.kriging.cokriging.problem import problem_from_table
from robvario.kriging.cokriging.variables import Rasters, Transforms
from robvario.kriging.predicting import TargetOptions, predict
from robvario.kriging.prediction import Prediction
from robvario.kriging.predictive import Predictive
from robvario.kriging.targets import TargetsLike
from robvario.models.coregionalization import Coregionalization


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

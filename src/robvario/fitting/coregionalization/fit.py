"""The public function that fits a coregionalization."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario.core.arguments import choice
from robvario.core.errors import InputError, counted, warn
from robvario.core.execution import DEFAULT_MEMORY, Resources
from robvario.core.lapack_threads import one_lapack_thread
from robvario.data.samples import Samples
from robvario.data.sheets import SheetData, as_sheet
from robvario.fitting.coregionalization.blocks import blocks_of
from robvario.fitting.coregionalization.likelihood import JointLikelihood
from robvario.fitting.coregionalization.parameters import Parameters
from robvario.fitting.coregionalization.search import Optimum, best_fit, with_anisotropy
from robvario.fitting.coregionalization.standardised import Standardised, standardise
from robvario.fitting.specification import parse_family
from robvario.kriging.cokriging.discounting import discount_outliers
from robvario.kriging.cokriging.variables import (
    Rasters,
    Transforms,
    checked_rasters,
    gather_variables,
    measurement_variances,
)
from robvario.models.base import Structure
from robvario.models.coregionalization import Coregionalization, listed
from robvario.models.traits import check_family_dimension, traits

MOST_VARIABLES = 12
"""The parameters grow as the square of the variables, and a step of the search as their cube."""


def fit_coregionalization(
    data: SheetData,
    names: str | Sequence[str] = "all",
    *,
    family: str = "exponential",
    anisotropy: bool = False,
    transform: Transforms = None,
    rasters: Rasters = None,
    measurement_variance: Mapping[str, ArrayLike] | None = None,
    robust: str | None = "reweighted",
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Coregionalization:
    """Fit a linear model of coregionalization to several variables, by default robustly.

    It needs no start values, and the model is always valid. The fit is by restricted likelihood,
    with a constant mean for each variable. The variables need not share any places.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame, xarray Dataset or Sheet
        A column for each variable, with NaN where it was not measured.
    names : sequence of str or "all", default "all"
        The columns to fit. With any `rasters`, 2 to 12 variables, each at 10 places or more.
    family : str, default "exponential"
        The structures beside the nugget, such as "spherical+exponential". Each needs a sill.
    anisotropy : bool, default False
        Whether to fit one geometric anisotropy for all the structures, in 2 or 3 dimensions.
    transform : "log", "box_cox", BoxCox, or mapping of str to those, optional
        The scale on which to model all the variables, or some. The model records it for `cokrige`.
    rasters : mapping of str to DataArray or path, optional
        More variables, which are known everywhere. Each is read at the first column's samples.
    measurement_variance : mapping of str to float or array of shape (n_rows,), optional
        For some variables, the variance of the measurement error, which the nugget then leaves out.
    robust : "reweighted" or None, default "reweighted"
        By default each value counts by its chance of being good, as in robust `cokrige`. With None,
        all values are taken as they are.
    threads : int, optional
        The number of threads. By default, one for each usable core.
    memory : float or str, default "1 GiB"
        The limit on working memory, in bytes or as a size with its unit.
    client : distributed.Client, optional
        A Dask client, whose workers then share the work.
    progress : bool, default False
        Whether to show a progress bar while outliers are sought.

    Returns
    -------
    Coregionalization
        Of the columns and then the rasters. Its `notes` say how it was fitted, and what the data
        could not tell.

    Raises
    ------
    InputError
        If a variable is missing, constant or at too few places, or if a family has no sill.

    Warns
    -----
    DataWarning
        If the search did not settle, or a variable's outliers could not be sought.

    See Also
    --------
    cokrige : Predict with the model.
    analyze : With `secondary`, it also chooses each variable's scale, and checks the gain.

    References
    ----------
    Wackernagel (2003), chapter 26; Stein, Chi and Welty (2004).

    Examples
    --------
    >>> import numpy as np
    >>> import robvario as rv
    >>> table = rv.example("wheat").to_frame()[:150]
    >>> table["straw"] = 2 * table["yield"] + np.random.default_rng(1).normal(0, 0.4, 150)
    >>> table.loc[7, "straw"] *= 10  # A slip of the decimal point.
    >>> model = rv.fit_coregionalization(table, ["yield", "straw"])
    >>> round(float(model.correlation[0, 1]), 1)
    0.9
    """
    resources = Resources.of(threads, memory, client, progress)
    families = _checked_families(family)
    if robust is not None:
        choice("robust method for a fit", robust, ["reweighted"])
    sheet = as_sheet(data, names)
    in_order = _checked_names(sheet.names, list(checked_rasters(rasters)))
    variables = gather_variables(sheet, in_order, rasters, transform)
    errors = measurement_variances(variables, in_order, measurement_variance)
    dimension = variables[0].dimension
    for structure in families:
        check_family_dimension(structure, dimension)
    if anisotropy and dimension not in (2, 3):
        raise InputError(f"Anisotropy needs 2 or 3 coordinates, not {dimension}.")
    if robust:
        variables, noise, warnings = discount_outliers(variables, resources)
        errors = [given + extra for given, extra in zip(errors, noise, strict=True)]
        for message in warnings:
            warn(message)

    # In the order of their names, so that the order of the columns changes no digit.
    order = np.argsort(in_order)
    variables = [variables[k] for k in order]
    standardised = standardise(variables, [errors[k] for k in order])
    blocks = blocks_of(standardised.sites, standardised.points, len(variables))
    likelihood = JointLikelihood.of(standardised, blocks, replace(resources, progress=False))
    parameters = Parameters(families, len(variables), 0, standardised.spacing, standardised.extent)
    with one_lapack_thread():
        best = best_fit(likelihood, parameters)
        if anisotropy:
            best = with_anisotropy(likelihood, best, dimension)
    if not best.has_settled:
        warn("The fit did not settle. Try fewer structures, or leave out a variable.")
    notes = [_method_note(robust, likelihood, standardised)]
    return _as_model(best, variables, standardised, notes).select(in_order)


def _checked_families(family: str) -> tuple[type[Structure], ...]:
    families = parse_family(family)
    if not families or not all(traits(structure).has_scale for structure in families):
        raise InputError(
            f"A coregionalization needs structures with a sill, such as 'exponential', "
            f"not {family!r}."
        )
    return families


def _checked_names(columns: Sequence[str], rasters: Sequence[str]) -> list[str]:
    names = [*columns, *rasters]
    if twice := set(columns) & set(rasters):
        raise InputError(f"{min(twice)!r} is both a column to fit and a raster. Rename the raster.")
    if len(names) < 2 or not columns:
        raise InputError(
            "A coregionalization needs two variables or more, of which one is a column. For one "
            "alone, use robvario.fit_likelihood."
        )
    if len(names) > MOST_VARIABLES:
        raise InputError(
            f"A fit takes at most {MOST_VARIABLES} variables, not {len(names)}. Name fewer, or use "
            "robvario.analyze with secondary=, which takes more."
        )
    return names


def _method_note(robust: str | None, likelihood: JointLikelihood, data: Standardised) -> str:
    used = counted(len(data.sites), "value")
    if likelihood.n_values < len(data.sites):
        used = f"blocks that hold {likelihood.n_values:,} of the {used}"
    outliers = ", with likely outliers discounted" if robust else ""
    return f"Fitted by restricted likelihood to {used}{outliers}."


def _as_model(
    best: Optimum, variables: Sequence[Samples], data: Standardised, notes: Sequence[str]
) -> Coregionalization:
    names = [samples.value_name for samples in variables]
    terms = best.parameters.terms(best.x, data.deviations)
    notes = list(notes)
    if any(term.structures and term.effective_range > data.extent for term, _ in terms):
        notes.append("A range is longer than the survey, so it and its sills cannot be told well.")
    is_measured = data.sites.by_place(len(names)) < len(data.sites)
    apart = [
        f"{names[a]} with {names[b]}"
        for a, b in combinations(range(len(names)), 2)
        if not (is_measured[:, a] & is_measured[:, b]).any()
    ]
    if apart:
        notes.append(f"No place has {listed(apart)}, so the data do not tell that cross-nugget.")
    return Coregionalization(
        names,
        terms,
        transforms={each.value_name: each.transform for each in variables if each.transform},
        geographic=variables[0].geographic,
        notes=notes,
    )

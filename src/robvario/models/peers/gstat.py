"""A model as R code for gstat."""

import json
from itertools import combinations

from robvario.core.errors import InputError
from robvario.data.boxcox import BoxCox
from robvario.models.anisotropy import Anisotropy
from robvario.models.base import Nugget, Structure
from robvario.models.coregionalization import Coregionalization, structures_of
from robvario.models.peers.common import cannot_express, checked_dimension, planar_model
from robvario.models.traits import scale_of, shape_of, traits, weight_of

_GSTAT_NAMES = {
    "exponential": "Exp",
    "spherical": "Sph",
    "gaussian": "Gau",
    "matern": "Mat",
    "power_exponential": "Exc",
    "hole_effect": "Hol",
    "power": "Pow",
    "linear": "Pow",
}

_MEASURED_ROWS = (
    "measured <- function(name) {",
    "  data$value <- data[[name]]",
    "  data[!is.na(data$value), ]",
    "}",
)
"""The rows that have a variable. Its column is copied, as gstat's formulas need plain names."""


def to_gstat(model: object, *, dimension: int | None = None) -> str:
    """Write a model as R code for gstat.

    Parameters
    ----------
    model : Model, Fit, LikelihoodFit, Analysis, ModelFile or Coregionalization
        The model, or what holds it.
    dimension : int, optional
        The number of coordinates. By default it is that of the fit's data, or else 2, or 3 if the
        anisotropy needs it.

    Returns
    -------
    str
        A call to `vgm` that gives the same curve. For a `Coregionalization` it is some lines that
        build the gstat object `g` from the points `data`, ready for `predict(g, targets)`.

    Raises
    ------
    InputError
        For a family that gstat lacks, such as the cubic, or a fit to longitude and latitude.

    Examples
    --------
    >>> import robvario as rv
    >>> print(rv.to_gstat(rv.Spherical(partial_sill=0.59, scale=900, nugget=0.05)))
    vgm(0.59, "Sph", 900, nugget = 0.05)
    """
    if isinstance(model, Coregionalization):
        return _gstat_object(model, dimension)
    planar = planar_model(model, "gstat")
    dimension = checked_dimension(model, dimension)
    if not planar.structures:
        return f'vgm({_r_number(planar.nugget)}, "Nug", 0)'
    first, *others = planar.structures
    call = f"vgm({_vgm_arguments(first, dimension, nugget=planar.nugget)})"
    for structure in others:
        call = f"vgm({_vgm_arguments(structure, dimension, nugget=0)}, add.to = {call})"
    return call


def _gstat_object(model: Coregionalization, dimension: int | None) -> str:
    """Each variable with the rows that have it, and then each pair."""
    if model.geographic:
        raise InputError(
            "This model is in km along chords of the sphere, which gstat does not use. Project "
            "the data and fit again."
        )
    terms = structures_of(model)
    all_structures = sum((structure for structure, _ in terms), start=Nugget(0))
    dimension = checked_dimension(all_structures, dimension)

    def vgm(a: int, b: int) -> str:
        call = f'vgm({_r_number(model.nugget[a, b])}, "Nug", 0)'
        for structure, matrix in terms:
            arguments = _vgm_arguments(structure, dimension, nugget=0, weight=matrix[a, b])
            call = f"vgm({arguments}, add.to = {call})"
        return call

    ids = [json.dumps(name, ensure_ascii=False) for name in model.names]
    lines = [*_MEASURED_ROWS, "g <- NULL"]
    for k, name in enumerate(model.names):
        formula = f"{_r_expression(model.transforms.get(name))} ~ 1"
        rows = f"measured({ids[k]})"
        # The model is valid, but gstat's own check refuses a matrix that is only semi-definite.
        options = ", set = list(nocheck = 1)" if k == 0 else ""
        lines.append(f"g <- gstat(g, {ids[k]}, {formula}, {rows}, model = {vgm(k, k)}{options})")
    for a, b in combinations(range(len(ids)), 2):
        lines.append(f"g <- gstat(g, c({ids[a]}, {ids[b]}), model = {vgm(a, b)})")
    return "\n".join(lines)


def _r_expression(transform: BoxCox | None) -> str:
    """The values on the scale of the model."""
    column = "value"
    if transform is None:
        return column
    if transform.shift:
        column = f"{column} + {_r_number(transform.shift)}"
    if transform.power == 0:
        return f"log({column})"
    power = _r_number(transform.power)
    return f"I((({column})^{power} - 1) / {power})"


def _vgm_arguments(
    structure: Structure, dimension: int, *, nugget: float, weight: float | None = None
) -> str:
    if structure.name not in _GSTAT_NAMES:
        raise cannot_express("gstat", f"the {structure.name} model")
    family = traits(structure)
    # gstat's power model takes its exponent in the place of the range.
    gstat_range = scale_of(structure) if family.has_scale else shape_of(structure)
    arguments = [
        _r_number(weight_of(structure) if weight is None else weight),
        f'"{_GSTAT_NAMES[structure.name]}"',
        _r_number(gstat_range),
    ]
    if nugget:
        arguments.append(f"nugget = {_r_number(nugget)}")
    if family.has_scale and family.shape:
        arguments.append(f"kappa = {_r_number(shape_of(structure))}")
    if structure.anisotropy:
        anis = ", ".join(map(_r_number, _anis(structure.anisotropy, dimension)))
        arguments.append(f"anis = c({anis})")
    return ", ".join(arguments)


def _anis(anisotropy: Anisotropy, dimension: int) -> list[float]:
    """gstat's `anis`: the angles in degrees, then the ratios."""
    angles = [anisotropy.azimuth, anisotropy.dip, -anisotropy.rotation]
    # Twice, since a tiny negative angle comes to 360, which gstat refuses.
    angles = [angle % 360 % 360 for angle in angles]
    if dimension == 2:
        return [angles[0], anisotropy.ratio]
    return [*angles, anisotropy.ratio, anisotropy.vertical_ratio]


def _r_number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")

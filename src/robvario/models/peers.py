"""Models to and from other tools. What a tool cannot express exactly is refused."""

import functools
import json
import math
import operator
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial, update_wrapper
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from robvario._runtime.arguments import whole
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, needing
from robvario.data import sphere
from robvario.data.boxcox import BoxCox
from robvario.models.anisotropy import Anisotropy, anisotropy_from_matrix, fewest_dimensions
from robvario.models.base import Model, Nugget, Structure, combine
from robvario.models.coregionalization import Coregionalization, structures_of
from robvario.models.families import FAMILIES
from robvario.models.modelfile import ModelFile
from robvario.models.traits import (
    check_family_dimension,
    scale_of,
    shape_of,
    stretch_matrix,
    traits,
    weight_of,
)

# --------------------------------------------------------------------------------------------------
# What the conversions share.
# --------------------------------------------------------------------------------------------------


def cannot_express(tool: str, what: str) -> InputError:
    """The error for a model that the other tool lacks."""
    return InputError(f"{tool} cannot express {what}. Fit a model that it has.")


def planar_model(source: object, tool: str) -> Model:
    """The model of a fit or a model file, unless that is known to be on the sphere."""
    saved = ModelFile.of(source)
    if saved.geographic:
        raise InputError(
            f"This model is in km along chords of the sphere, which {tool} does not use. Project "
            "the data and fit again or, for the bare curve, convert the fit's .model."
        )
    return saved.model


def checked_dimension(source: object, dimension: int | None) -> int:
    """The dimension given, or that of the fit's data, or the least of 2 and 3 that will serve."""
    structures = ModelFile.of(source).model.structures
    if dimension is None:
        anisotropies = [structure.anisotropy for structure in structures if structure.anisotropy]
        needed = max(map(fewest_dimensions, anisotropies), default=2)
        dimension = getattr(getattr(source, "samples", None), "dimension", needed)
    dimension = whole("dimension", dimension)
    for structure in structures:
        check_family_dimension(structure, dimension)
        stretch_matrix(structure, dimension)  # It refuses an anisotropy of another dimension.
    return dimension


def single_anisotropy(model: Model, tool: str) -> Anisotropy | None:
    """The anisotropy of all the structures, for a tool that allows only one."""
    distinct = {structure.anisotropy for structure in model.structures}
    if len(distinct) > 1:
        raise cannot_express(tool, "structures with different anisotropies")
    return next(iter(distinct), None)


def axis_ratios(anisotropy: Anisotropy, dimension: int) -> list[float]:
    """The range along each of the other axes over that along the major one."""
    return [anisotropy.ratio, anisotropy.vertical_ratio][: dimension - 1]


def euler_angles(anisotropy: Anisotropy, dimension: int) -> list[float]:
    """The rotations, in radians, that turn the coordinate axes on to the model's.

    They are about z, y and x in that order or, in 2-D, about z alone.
    """
    if dimension == 2:
        return [float(np.radians(90 - anisotropy.azimuth))]
    # The rows become unit vectors. Reversing the minor axis makes them right-handed.
    row_factors = np.array([1, -anisotropy.ratio, anisotropy.vertical_ratio])
    axes = anisotropy.matrix(3) * row_factors[:, None]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # Any of the equal answers will do.
        return [float(angle) for angle in Rotation.from_matrix(axes.T).as_euler("zyx")]


# --------------------------------------------------------------------------------------------------
# A model as R code for gstat.
# --------------------------------------------------------------------------------------------------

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


# --------------------------------------------------------------------------------------------------
# Models to and from GSTools' covariance models.
# --------------------------------------------------------------------------------------------------

_GSTOOLS_CLASSES = {
    "exponential": "Exponential",
    "spherical": "Spherical",
    "gaussian": "Gaussian",
    "cubic": "Cubic",
    "power_exponential": "Stable",
    "matern": "Matern",
    "hole_effect": "JBessel",
}
_FAMILY_OF_CLASS = {class_name: family for family, class_name in _GSTOOLS_CLASSES.items()}

_LEAST_NU = 0.2
_GREATEST_NU = 20
"""GSTools' Matern model refuses a lower nu, and beyond this one it switches to a Gaussian curve."""

_HOLE_EFFECT_NU = 0.5
"""The order at which GSTools' JBessel model is sin(t) / t."""


def to_gstools(model: object, *, dimension: int | None = None) -> Any:
    """Convert a model to a GSTools covariance model.

    Parameters
    ----------
    model : Model, Fit, LikelihoodFit, Analysis or ModelFile
        The model, or what holds it.
    dimension : int, optional
        The number of coordinates. By default it is that of the fit's data, or else 2, or 3 if the
        anisotropy needs it.

    Returns
    -------
    gstools.CovModel
        A model with the same curve. A fit to longitude and latitude gives one with `latlon=True`,
        in km.

    Raises
    ------
    InputError
        If GSTools is not installed, or cannot express the model: one with no sill, a Matern model
        with nu outside 0.2 to 20, structures with different anisotropies, or anisotropy on the
        sphere.

    Examples
    --------
    >>> import robvario as rv
    >>> converted = rv.to_gstools(rv.Exponential(partial_sill=0.6, scale=300, nugget=0.05))
    >>> converted.name, float(converted.var), float(converted.len_scale)
    ('Exponential', 0.6, 300.0)
    """
    with needing("gstools", "A GSTools model"):
        import gstools
    saved = ModelFile.of(model)
    geometry = _geometry_arguments(saved, checked_dimension(model, dimension))
    terms = []
    for structure in saved.model.structures:
        arguments = _structure_arguments(structure)
        terms.append(getattr(gstools, _GSTOOLS_CLASSES[structure.name])(**arguments, **geometry))
    converted = functools.reduce(operator.add, terms) if terms else gstools.Nugget(**geometry)
    converted.nugget = saved.model.nugget
    return converted


def _geometry_arguments(saved: ModelFile, dimension: int) -> dict[str, Any]:
    """GSTools' arguments for the space and the anisotropy, which all the structures share."""
    anisotropy = single_anisotropy(saved.model, "GSTools")
    if saved.geographic:
        if anisotropy:
            raise cannot_express("GSTools", "anisotropy on the sphere")
        return {"latlon": True, "geo_scale": sphere.EARTH_RADIUS}
    if not anisotropy:
        return {"dim": dimension}
    return {
        "dim": dimension,
        "anis": axis_ratios(anisotropy, dimension),
        "angles": euler_angles(anisotropy, dimension),
    }


def _structure_arguments(structure: Structure) -> dict[str, float]:
    """GSTools' arguments for one structure's variance, length scale and shape."""
    if not traits(structure).has_scale:
        raise cannot_express("GSTools", f"the {structure.name} model, which has no sill")
    if structure.name not in _GSTOOLS_CLASSES:
        raise cannot_express("GSTools", f"the {structure.name} model")
    arguments = {"var": weight_of(structure), "len_scale": scale_of(structure)}
    shape = shape_of(structure)
    match structure.name:
        case "gaussian":
            arguments["len_scale"] *= math.sqrt(math.pi) / 2
        case "power_exponential":
            arguments["alpha"] = shape
        case "hole_effect":
            arguments["nu"] = _HOLE_EFFECT_NU
        case "matern":
            if not _LEAST_NU <= shape <= _GREATEST_NU:
                raise cannot_express("GSTools", f"nu outside {_LEAST_NU} to {_GREATEST_NU}")
            arguments["nu"] = shape
            arguments["len_scale"] *= math.sqrt(shape)
    return arguments


def from_gstools(model: Any) -> Model:
    """Convert a GSTools covariance model to a model of this package.

    Parameters
    ----------
    model : gstools.CovModel
        An `Exponential`, `Spherical`, `Gaussian`, `Cubic`, `Stable` or `Matern` model, a `JBessel`
        model with nu = 0.5, or a sum of these.

    Returns
    -------
    Model
        A model with the same curve. One with `latlon=True` comes back in km.

    Raises
    ------
    InputError
        For any other curve, a model of space and time, or anisotropy in over three dimensions.

    Examples
    --------
    >>> import robvario as rv
    >>> import gstools
    >>> rv.from_gstools(gstools.Spherical(dim=2, var=0.6, len_scale=900, nugget=0.05))
    Spherical(partial_sill=0.6, scale=900, nugget=0.05)
    """
    # By name, so that a wrong argument gets this message even where GSTools is not installed.
    if not any(base.__name__ == "CovModel" for base in type(model).__mro__):
        raise InputError(f"This is not a GSTools model, but {type(model).__name__}.")
    if model.temporal:
        raise InputError("robvario has no models of space and time.")
    anisotropy, length_factor = _read_geometry(model)
    terms = getattr(model, "models", [model])
    structures = tuple(_read_structure(term, anisotropy, length_factor) for term in terms)
    return combine(model.nugget, structures)


def _read_geometry(model: Any) -> tuple[Anisotropy | None, float]:
    """The anisotropy, and the factor from GSTools' lengths to those along the major axis."""
    if model.latlon:
        return None, sphere.EARTH_RADIUS / model.geo_scale
    if np.array_equal(model.anis, np.ones(model.dim - 1)):
        return None, 1.0
    if model.dim > 3:
        raise InputError("robvario's anisotropy is for 2 or 3 dimensions.")
    anisotropy, stretch = anisotropy_from_matrix(model.isometrize(np.eye(model.dim)))
    return anisotropy, 1 / stretch


def _read_structure(term: Any, anisotropy: Anisotropy | None, length_factor: float) -> Structure:
    class_name = type(term).__name__
    if class_name not in _FAMILY_OF_CLASS or not type(term).__module__.startswith("gstools."):
        raise InputError(f"robvario has no family with the curve of {class_name}.")
    family = _FAMILY_OF_CLASS[class_name]
    fields = {
        "partial_sill": term.var,
        "scale": length_factor * term.len_scale / term.rescale,
        "anisotropy": anisotropy,
    }
    match family:
        case "power_exponential":
            fields["power"] = term.alpha
        case "hole_effect" if term.nu != _HOLE_EFFECT_NU:
            raise InputError("robvario has JBessel's curve only for nu = 0.5.")
        case "matern" if term.nu > _GREATEST_NU:
            family = "gaussian"
            fields["scale"] *= 2
        case "matern":
            fields["nu"] = term.nu
            fields["scale"] /= math.sqrt(term.nu)
    return FAMILIES[family](**fields)


# --------------------------------------------------------------------------------------------------
# PyKrige and scikit-gstat take a model as keyword arguments. Neither need be installed.
# --------------------------------------------------------------------------------------------------

_PYKRIGE_RANGES = {"exponential": 3, "spherical": 1, "gaussian": 1.75}
_SKGSTAT_RANGES = {"exponential": 3, "spherical": 1, "cubic": 1, "gaussian": 2}
"""What each tool calls the range, as a multiple of the scale."""

_GREATEST_EXPONENT = 600
"""3^600 is 2e286, which a double can still hold."""


def to_pykrige(model: object, *, dimension: int | None = None) -> dict[str, Any]:
    """Convert a model to keyword arguments for PyKrige's kriging classes.

    A curve that PyKrige lacks goes in as its "custom" model.

    Parameters
    ----------
    model : Model, Fit, LikelihoodFit, Analysis or ModelFile
        The model, or what holds it.
    dimension : int, optional
        The number of coordinates. With 3, the arguments are for PyKrige's 3-D classes. By default
        it is that of the fit's data, or else 2, or 3 if the anisotropy needs it.

    Returns
    -------
    dict
        For `OrdinaryKriging(x, y, values, **arguments)` and the like.

    Raises
    ------
    InputError
        For structures with different anisotropies, over three dimensions, or a fit to longitude
        and latitude.

    Examples
    --------
    >>> import robvario as rv
    >>> arguments = rv.to_pykrige(rv.Exponential(partial_sill=0.6, scale=300))
    >>> arguments["variogram_model"], arguments["variogram_parameters"]
    ('exponential', {'psill': 0.6, 'range': 900.0, 'nugget': 0.0})
    """
    planar = planar_model(model, "PyKrige")
    dimension = checked_dimension(model, dimension)
    if dimension > 3:
        raise cannot_express("PyKrige", "more than three dimensions")
    anisotropy = single_anisotropy(planar, "PyKrige")
    arguments = _pykrige_anisotropy(anisotropy, dimension) if anisotropy else {}
    return arguments | _pykrige_variogram(planar)


def _pykrige_anisotropy(anisotropy: Anisotropy, dimension: int) -> dict[str, Any]:
    if dimension == 3:
        scaling_names = ["anisotropy_scaling_y", "anisotropy_scaling_z"]
        angle_names = ["anisotropy_angle_z", "anisotropy_angle_y", "anisotropy_angle_x"]
    else:
        scaling_names = ["anisotropy_scaling"]
        angle_names = ["anisotropy_angle"]
    scalings = [1 / ratio for ratio in axis_ratios(anisotropy, dimension)]
    angles = [math.degrees(angle) for angle in euler_angles(anisotropy, dimension)]
    return dict(zip(scaling_names + angle_names, scalings + angles, strict=True))


def _pykrige_variogram(model: Model) -> dict[str, Any]:
    family = model.family
    if family not in (*_PYKRIGE_RANGES, "linear", "power"):
        # PyKrige applies the anisotropy itself, before it calls the function.
        isotropic = tuple(replace(structure, anisotropy=None) for structure in model.structures)
        return {
            "variogram_model": "custom",
            "variogram_function": partial(_pykrige_custom_curve, combine(0, isotropic)),
            "variogram_parameters": [model.nugget],
        }
    (structure,) = model.structures
    if family == "linear":
        parameters = {"slope": weight_of(structure)}
    elif family == "power":
        parameters = {"scale": weight_of(structure), "exponent": shape_of(structure)}
    else:
        pykrige_range = scale_of(structure) * _PYKRIGE_RANGES[family]
        parameters = {"psill": weight_of(structure), "range": pykrige_range}
    parameters["nugget"] = model.nugget
    return {"variogram_model": family, "variogram_parameters": parameters}


def _pykrige_custom_curve(
    without_nugget: Model, parameters: list[float], distances: Floats
) -> Floats:
    nugget = parameters[0]
    return nugget + without_nugget(distances)


def to_skgstat(model: object) -> dict[str, Any]:
    """Convert a model to keyword arguments for scikit-gstat, as a manual fit.

    A nested model goes in as a function, with its effective range and its whole partial sill.

    Parameters
    ----------
    model : Model, Fit, LikelihoodFit, Analysis or ModelFile
        The model, or what holds it.

    Returns
    -------
    dict
        For `skgstat.Variogram(coordinates, values, **arguments)`.

    Raises
    ------
    InputError
        For anisotropy, a pure nugget, a model with no sill, a single structure of a family that
        scikit-gstat lacks, such as the hole effect, or a fit to longitude and latitude.

    Examples
    --------
    >>> import robvario as rv
    >>> arguments = rv.to_skgstat(rv.Exponential(partial_sill=1, scale=10))
    >>> arguments["model"], arguments["fit_sill"], arguments["fit_range"]
    ('exponential', 1.0, 30.0)
    """
    planar = planar_model(model, "scikit-gstat")
    if not planar.structures:
        raise cannot_express("scikit-gstat", "a pure nugget as a manual fit")
    if any(structure.anisotropy for structure in planar.structures):
        raise cannot_express("scikit-gstat", "anisotropy")
    manual_fit = {"fit_method": "manual", "use_nugget": True, "fit_nugget": planar.nugget}

    if len(planar.structures) > 1:
        if math.isinf(planar.sill):
            raise cannot_express("scikit-gstat", "a nested model with no sill")
        return {
            "model": _skgstat_nested_curve(planar),
            # scikit-gstat asks for bounds even where nothing is fitted.
            "fit_bounds": ([0, 0, 0], [math.inf, math.inf, math.inf]),
            **manual_fit,
            "fit_sill": planar.sill - planar.nugget,
            "fit_range": planar.effective_range,
        }

    (structure,) = planar.structures
    arguments = {
        "model": "stable" if structure.name == "power_exponential" else structure.name,
        **manual_fit,
        "fit_sill": weight_of(structure),
        "fit_range": scale_of(structure) * _skgstat_range_in_scales(structure),
    }
    if traits(structure).shape:
        arguments["fit_shape"] = shape_of(structure)
    return arguments


def _skgstat_range_in_scales(structure: Structure) -> float:
    if structure.name == "power_exponential":
        return float(3 ** min(1 / shape_of(structure), _GREATEST_EXPONENT))
    if structure.name == "matern":
        return float(4 * shape_of(structure) ** 0.5)
    if structure.name not in _SKGSTAT_RANGES:
        raise cannot_express("scikit-gstat", f"the {structure.name} model")
    return _SKGSTAT_RANGES[structure.name]


def _skgstat_nested_curve(model: Model) -> Callable[[Floats, float, float, float], Floats]:
    """The model's curve, as a function of scikit-gstat's range, partial sill and nugget."""
    without_nugget = combine(0, model.structures)

    def nested(h: Floats, effective_range: float, partial_sill: float, nugget: float) -> Floats:
        rescaled = h * model.effective_range / effective_range
        share_of_sill = without_nugget(rescaled) / without_nugget.sill
        return nugget + partial_sill * share_of_sill

    # scikit-gstat reads the arguments' names from the function that its own decorator would wrap.
    return update_wrapper(partial(nested), nested)

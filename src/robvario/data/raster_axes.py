"""The axes of a DataArray: which of them place its cells, and one step along each other."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robvario._runtime.errors import InputError, counted, needing
from robvario.data.columns import find_column, has_column
from robvario.data.names import axis_of
from robvario.data.other_axes import how_to_pool
from robvario.data.units import UNKNOWN_UNIT, cf_unit, in_metres

# --------------------------------------------------------------------------------------------------
# Which coordinates of a DataArray place its cells, by the CF conventions and then by name.
# --------------------------------------------------------------------------------------------------

_ROLE_OF_CF_KEY = {
    "longitude": "lon",
    "latitude": "lat",
    "X": "x",
    "Y": "y",
    "T": "time",
    "Z": "z",
    "vertical": "z",
}
"""From cf-xarray's keys, in order of precedence: a longitude has `axis = "X"` too."""

_IN_DEGREES = {"x": "lon", "y": "lat"}
_IN_LENGTHS = {"lon": "x", "lat": "y"}
_ROTATED_POLE_ROLES = {"grid_longitude": "x", "grid_latitude": "y"}

_TIME_NAME = re.compile(
    r"(.*[_ ])?(times?|dates?|datetime)([_ ].*|\d*)|years?|months?|days?|hours?"
)
_HEIGHT_NAME = re.compile(r"depth|height|elev(ation)?|alt(itude)?")
_LEVEL_NAME = re.compile(r"lev(el)?s?")
_STACK_NAME = re.compile(
    r"bands?|channel|wavelength|variable|p?lev(el)?s?|pressure|step|season|quantile|scenario|"
    r"reali[sz]ation|ens(emble)?|(ensemble_)?member|number"
)


@dataclass(frozen=True)
class SpatialAxes:
    """What places the cells of an array.

    Attributes
    ----------
    names : tuple
        The coordinates, x or longitude first. For a raster, they are dimensions.
    dims : tuple
        The dimensions that they span. Along any other, one step must be chosen.
    geographic : bool
        Whether the coordinates say that they are longitude and latitude.
    is_raster : bool
        False for stations or a curvilinear grid, whose coordinates are not dimensions.
    """

    names: tuple[Any, ...]
    dims: tuple[Any, ...]
    geographic: bool
    is_raster: bool


def role_of(array: Any, name: Any) -> str | None:
    """What a coordinate or dimension is: "lon", "lat", "x", "y", "z", "time", "stack" or None.

    A "stack" is any other axis along which there is no distance, such as bands or pressure levels.
    """
    if name not in array.coords:
        role = _role_by_name(str(name))
        return _IN_LENGTHS.get(role or "", role)  # The numbers of cells are not degrees.
    return role_of_variable(name, array.coords[name])


def role_of_variable(name: Any, variable: Any) -> str | None:
    """As `role_of`, for a variable that need not be a coordinate yet."""
    unit = unit_of_variable(variable)
    if variable.dtype.kind in "Mm" or holds_calendar_dates(variable) or " since " in unit.lower():
        return "time"
    by_name = _role_by_name(str(name))
    if variable.dtype.kind not in "iuf":
        return "time" if by_name == "time" else "stack"
    if rotated := _ROTATED_POLE_ROLES.get(str(variable.attrs.get("standard_name"))):
        return rotated
    role = _role_by_attributes(variable.attrs) or by_name
    if in_metres(unit):
        return _IN_LENGTHS.get(role or "", role)
    if role in _IN_DEGREES:
        is_degrees = cf_unit(unit) == "degree" or by_name in _IN_LENGTHS
        is_rotated = str(name).lower() in ("rlon", "rlat")
        return _IN_DEGREES[role] if is_degrees and not is_rotated else role
    if role == "z" and (unit or by_name == "stack"):  # Such as a pressure.
        return "stack"
    is_sigma_level = role == "z" and by_name != "z"  # Or any other that may not be a length.
    return None if is_sigma_level else role


def holds_calendar_dates(variable: Any) -> bool:
    """Whether xarray decoded it to cftime's dates, as it does for a climate model's calendar."""
    is_list_of_objects = variable.dtype.kind == "O" and variable.ndim == 1 and variable.size
    return bool(is_list_of_objects) and hasattr(variable[0].item(), "calendar")


def unit_of_variable(variable: Any) -> str:
    """Its `units`, or "" if it has none."""
    if str(variable.attrs.get("comment")) == UNKNOWN_UNIT:
        return ""
    return str(variable.attrs.get("units", "")).strip()


def _role_by_attributes(attributes: Mapping[str, Any]) -> str | None:
    if not attributes:
        return None
    with needing("geo", "An array with CF attributes"):
        from cf_xarray.criteria import coordinate_criteria

    for key, role in _ROLE_OF_CF_KEY.items():
        for attribute, accepted in coordinate_criteria[key].items():
            text = str(attributes.get(attribute, "")).strip().lower().replace(" ", "_")
            if text in [str(entry).lower() for entry in accepted]:
                return role
    return None


def _role_by_name(name: str) -> str | None:
    lower = name.lower()
    if _TIME_NAME.fullmatch(lower):
        return "time"
    if _STACK_NAME.fullmatch(lower):
        return "stack"
    if _HEIGHT_NAME.fullmatch(lower):
        return "z"
    return {"rlon": "x", "rlat": "y"}.get(lower) or axis_of(name)


def spatial_axes(array: Any, geographic: bool | None, is_projected: bool) -> SpatialAxes:
    """Find the axes. `geographic` is what the user or the CRS says, and None if neither does.

    x and y come before longitude and latitude only if they are known to be lengths. Otherwise they
    may be cell numbers, or angles about a rotated pole.
    """
    degrees = _pair(array, "lon", "lat")
    planar = _pair(array, "x", "y")
    if degrees and planar:
        are_lengths = all(in_metres(unit_of_variable(array[name])) for name in planar)
        have_no_unit = not any(unit_of_variable(array[name]) for name in planar)
        are_stations = planar[0] not in array.dims
        is_planar = are_lengths or (have_no_unit and (is_projected or are_stations))
        if geographic is not None and not is_projected:
            is_planar = is_planar and not geographic
        degrees = None if is_planar else degrees
    pair = degrees or planar
    if pair is None or all(name in array.dims for name in pair):
        return _raster_axes(array, pair, geographic)
    spanned = {dim for name in pair for dim in array[name].dims}
    if len(spanned) > 1:  # Some models repeat their longitudes and latitudes at each time.
        spanned = {dim for dim in spanned if role_of(array, dim) != "time"}
    dims = tuple(dim for dim in array.dims if dim in spanned)
    return SpatialAxes(pair, dims, geographic=degrees is not None, is_raster=False)


def _pair(array: Any, first: str, second: str) -> tuple[Any, Any] | None:
    """The coordinates with these roles. Dimensions come first, then those that the array lists."""
    listed = str(array.encoding.get("coordinates") or array.attrs.get("coordinates")).split()
    names = sorted(array.coords, key=lambda name: (name not in array.dims, name not in listed))
    roles = [role_of(array, name) for name in names]
    if first not in roles or second not in roles:
        return None
    pair = names[roles.index(first)], names[roles.index(second)]
    n_scalars = sum(array[name].ndim == 0 for name in pair)
    # A row of a planar raster is a transect. One along a parallel still needs its latitude.
    return pair if n_scalars < (2 if first == "lon" else 1) else None


def _raster_axes(array: Any, pair: tuple[Any, Any] | None, geographic: bool | None) -> SpatialAxes:
    roles = {dim: role_of(array, dim) for dim in array.dims}
    has_degrees = any(roles[dim] in _IN_LENGTHS for dim in pair or array.dims)
    is_on_sphere = pair is not None and (has_degrees if geographic is None else geographic)
    is_map = len({"x", "y", "lon", "lat"} & set(roles.values())) > 1
    has_times = any(roles[dim] == "time" and array.sizes[dim] > 1 for dim in array.dims)

    def is_spatial(dim: Any) -> bool:
        if is_on_sphere:
            return dim in (pair or ()) or (roles[dim] == "z" and array.sizes[dim] > 1)
        if array.sizes[dim] == 1:
            return roles[dim] in (*_IN_DEGREES, *_IN_LENGTHS) or str(dim).lower() == "z"
        if _LEVEL_NAME.fullmatch(str(dim).lower()) and not has_times:  # As in a block model.
            unit = unit_of_variable(array[dim])
            return not unit or in_metres(unit) is not None
        if roles[dim] is None and is_map and dim in array.coords:
            unit = unit_of_variable(array[dim])
            return not unit or in_metres(unit) is not None
        return roles[dim] not in ("time", "stack")

    dims = [dim for dim in array.dims if is_spatial(dim)]
    long_dims = [dim for dim in array.dims if array.sizes[dim] > 1]
    if not dims and len(long_dims) == 1:  # A series in time, or a profile.
        dims = long_dims
    rank = {"x": 0, "lon": 0, "y": 1, "lat": 1, "z": 2}
    unclaimed = iter(sorted({0, 1} - {rank.get(roles[dim] or "") for dim in dims}))
    # Dimensions whose names tell nothing are read as an image's are: the last is x.
    ranks = {
        dim: rank[str(roles[dim])] if roles[dim] in rank else next(unclaimed, 3)
        for dim in reversed(dims)
    }
    names = tuple(sorted(ranks, key=ranks.__getitem__))
    return SpatialAxes(names, tuple(dims), geographic=has_degrees, is_raster=True)


# --------------------------------------------------------------------------------------------------
# Choosing one step along each axis of a DataArray that is not a direction, such as time.
# --------------------------------------------------------------------------------------------------

_MAX_STEPS_LISTED = 8
"""Of a longer axis, an error gives only the first and the last step."""

_VALUE_TOLERANCE = 1e-6
"""The relative difference up to which a number names a step: that of single precision."""


class StationSeriesError(InputError):
    """Stations were measured along this `axis` of time, and no step was chosen.

    A map needs one step. A variogram does not, and answers this by pooling over them all.
    """

    def __init__(self, message: str, axis: str = "time") -> None:
        super().__init__(message)
        self.axis = axis


def refuse_station_series(array: Any, extra_dims: Sequence[Any]) -> None:
    """For values at stations: raise `StationSeriesError` if time is their only other axis."""
    open_dims = [dim for dim in extra_dims if array.sizes[dim] > 1]
    if len(open_dims) == 1 and _is_time(array, open_dims[0]):
        raise StationSeriesError(_ask_for_steps(array, open_dims), str(open_dims[0]))


def choose_steps(
    array: Any, extra_dims: Sequence[Any], optional_dims: Sequence[Any], layer: str | int | None
) -> dict[Any, int]:
    """The index that `layer` picks along each of the `extra_dims`, and any `optional_dims`.

    `layer` is a step of the first such axis, or names the axes, as in "time=3,level=850".
    """
    steps = {dim: 0 for dim in extra_dims if array.sizes[dim] == 1}
    open_dims = [dim for dim in extra_dims if dim not in steps]
    text = "" if layer is None else str(layer).strip()
    if "=" in text:
        steps |= _named_steps(array, [*extra_dims, *optional_dims], text)
    elif text:
        stacks = open_dims or [dim for dim in optional_dims if array.sizes[dim] > 1] or [*steps]
        if stacks:
            steps[stacks[0]] = _find_step(
                array, stacks[0], f"#{text}" if text.isdecimal() else text
            )
        elif text != "1":
            raise InputError(f"The raster has only one layer, so there is no layer {layer!r}.")
    if any(dim not in steps for dim in open_dims):
        raise InputError(_ask_for_steps(array, open_dims))
    return steps


def describe_steps(array: Any, steps: dict[Any, int]) -> tuple[str, ...]:
    """A sentence for each step that was chosen among several."""
    sentences = []
    for dim, index in steps.items():
        if array.sizes[dim] > 1:
            label = f", at {step_labels(array, dim, [index])[0]}" if dim in array.coords else ""
            sentences.append(f"Took step {index + 1} of {array.sizes[dim]} along {dim!r}{label}.")
    return tuple(sentences)


def _named_steps(array: Any, dims: Sequence[Any], text: str) -> dict[Any, int]:
    by_name = {str(dim): dim for dim in dims}
    steps = {}
    for part in text.split(","):
        name, _, step = (word.strip() for word in part.partition("="))
        if not has_column(name, list(by_name)):
            listed = "; ".join(_describe_axis(array, dim) for dim in dims) or "none"
            raise InputError(f"There is no axis {name!r} to choose along. The raster has {listed}.")
        dim = by_name[find_column(name, list(by_name))]
        if dim in steps:
            raise InputError(f"Choose only one step along {dim!r}, not {text!r}.")
        steps[dim] = _find_step(array, dim, step)
    return steps


def _find_step(array: Any, dim: Any, text: str) -> int:
    """The index that a step's number, value, date or name stands for.

    "#3" is always the third step. A plain 3 is that too on an axis of time, and on any other is
    the value 3. The other reading is allowed only where the axis cannot confuse the two.
    """
    count = array.sizes[dim]
    digits = text.removeprefix("#")
    number = int(digits) if digits.isdecimal() and len(digits) < len(str(count)) + 2 else 0
    is_step_number = 1 <= number <= count
    if is_step_number and (text != digits or role_of(array, dim) == "time"):
        return number - 1
    matches = _matching_steps(array, dim, text)
    is_ambiguous = _holds_step_numbers(array, dim)
    if len(matches) == 1 and not (is_ambiguous and text.isdecimal() and _is_time(array, dim)):
        return matches[0]
    if len(matches) > 1:
        first = step_labels(array, dim, matches[:1])[0]
        raise InputError(
            f"{text!r} fits {len(matches)} steps along {dim!r}. Give one in full, such as {first}, "
            f"or by its number, such as '{dim}=#{matches[0] + 1}'."
        )
    if is_step_number and not is_ambiguous:
        return number - 1
    raise InputError(
        f"There is no layer {digits!r} among the {_describe_axis(array, dim)}. "
        f"To choose by number, counted from 1, write '{dim}=#1'."
    )


def _is_time(array: Any, dim: Any) -> bool:
    return role_of(array, dim) == "time"


def _holds_numbers(array: Any, dim: Any) -> bool:
    """Whether the steps are labelled by plain numbers, and not by dates or names."""
    if dim not in array.coords or array[dim].dtype.kind not in "iuf":
        return False
    return _dates(array[dim][:1]) is None


def _holds_step_numbers(array: Any, dim: Any) -> bool:
    """Whether some value along the axis could be taken for the number of a step."""
    if not _holds_numbers(array, dim):
        return False
    values = array[dim].to_numpy()
    return bool(((values >= 1) & (values <= len(values)) & (values == values.round())).any())


def _matching_steps(array: Any, dim: Any, text: str) -> list[int]:
    """The steps with this value or name, or on this date, which may leave out the time of day."""
    if dim not in array.coords:
        return []
    if _holds_numbers(array, dim):
        try:
            value = float(text)
        except ValueError:
            return []
        values = array[dim].to_numpy()
        is_match = values == value
        if not is_match.any() and values.dtype.kind == "f":
            is_match = np.isclose(values, value, rtol=_VALUE_TOLERANCE, atol=0)
        return [int(index) for index in np.flatnonzero(is_match)]
    if dates := _dates(array[dim]):
        start = re.compile(re.escape(text.replace(" ", "T")) + r"($|[-T:])")
        return [index for index, date in enumerate(dates) if start.match(date)]
    names = step_labels(array, dim, range(array.sizes[dim]))
    return [index for index, name in enumerate(names) if name == text]


def _dates(axis: Any) -> list[str] | None:
    """As in 2020-01-31T06:00:00. None if the axis has no dates, or none that can be worked out."""
    if axis.dtype.kind == "M":
        return [str(date) for date in axis.to_numpy().astype("datetime64[s]")]
    if holds_calendar_dates(axis):
        return [date.isoformat(timespec="seconds") for date in axis.to_numpy()]
    if " since " not in unit_of_variable(axis).lower():
        return None
    try:
        import cftime

        calendar = str(axis.attrs.get("calendar", "standard"))
        dates = cftime.num2date(axis.to_numpy(), unit_of_variable(axis), calendar)
        return [date.isoformat(timespec="seconds") for date in dates]
    except (ImportError, ValueError, OverflowError, AttributeError, TypeError):
        return None


def step_labels(array: Any, dim: Any, indices: Sequence[int]) -> list[str]:
    """The dates, values or names of these steps along an axis."""
    axis = array[dim][list(indices)]
    if dates := _dates(axis):
        return [date.removesuffix("T00:00:00") for date in dates]
    if axis.dtype.kind == "f":
        return [np.format_float_positional(value, trim="-") for value in axis.to_numpy()]
    return [_as_text(value) for value in axis.to_numpy()]


def _as_text(value: object) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _describe_axis(array: Any, dim: Any) -> str:
    count = array.sizes[dim]
    text = f"{counted(count, 'layer')} along {dim!r}"
    if dim not in array.coords:
        return text
    if count <= _MAX_STEPS_LISTED:
        steps = ", ".join(step_labels(array, dim, range(count)))
    else:
        steps = " to ".join(step_labels(array, dim, [0, count - 1]))
    unit = unit_of_variable(array[dim]) if _holds_numbers(array, dim) else ""
    return f"{text} ({steps} {unit}".rstrip() + ")"


def _ask_for_steps(array: Any, dims: Sequence[Any]) -> str:
    axes = " and ".join(_describe_axis(array, dim) for dim in dims)
    examples = [
        step_labels(array, dim, [0])[0] if dim in array.coords and not _is_time(array, dim) else "1"
        for dim in dims
    ]
    layer = ",".join(f"{dim}={step}" for dim, step in zip(dims, examples, strict=True))
    indexers = ", ".join(f"{dim}=0" for dim in dims)
    return (
        f"The raster has {axes}. Choose one{' along each' if len(dims) > 1 else ''} "
        f"(layer='{layer}', --layer {layer}, or .isel({indexers})). Give a time by its date or by "
        "its number from 1, and any other step by its value. A variogram can also be pooled over "
        f"all the steps {how_to_pool(str(dims[0]))}."
    )

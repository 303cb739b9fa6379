"""Choosing one step along each axis of a DataArray that is not a direction, such as time."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from robvario.core.errors import InputError, counted
from robvario.data.cf_axes import holds_calendar_dates, role_of, unit_of_variable
from robvario.data.columns import find_column, has_column
from robvario.data.other_axes import how_to_pool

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

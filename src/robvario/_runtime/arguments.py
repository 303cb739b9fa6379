"""Checks on arguments, with messages that name the argument."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError

Seed: TypeAlias = "int | np.random.Generator | None"

_NUMERIC_DTYPE_KINDS = "biufO"
"""Booleans, integers, floats, and Python objects, which may be numbers."""


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """`value` as a finite float within the given bounds."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    if (
        (above is not None and result <= above)
        or (at_least is not None and result < at_least)
        or (below is not None and result >= below)
        or (at_most is not None and result > at_most)
    ):
        bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
        rules = [f"{relation} {bound:g}" for relation, bound in bounds.items() if bound is not None]
        raise InputError(f"{name} must be {' and '.join(rules)}, not {result:g}.")
    return result


def whole(name: str, value: object, *, at_least: int = 1, at_most: int | None = None) -> int:
    """`value` as an int within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    result = int(value)
    if result < at_least:
        raise InputError(f"{name} must be at least {at_least:,}, not {result:,}.")
    if at_most is not None and result > at_most:
        raise InputError(f"{name} must be at most {at_most:,}, not {result:,}.")
    return result


def choice(kind: str, value: object, options: Iterable[str]) -> str:
    """The option that `value` names, in any letter case and with either - or _.

    `kind` says in the error what is being chosen, such as "estimator".
    """
    options = list(options)
    by_key = {option.replace("-", "_"): option for option in options}
    key = value.strip().lower().replace("-", "_") if isinstance(value, str) else None
    if key is None or key not in by_key:
        raise InputError(
            f"Unknown {kind} {value!r}.{suggestion(str(value), options)} "
            f"Choose from: {', '.join(options)}."
        )
    return by_key[key]


def suggestion(word: str, options: Iterable[str]) -> str:
    """A sentence that offers the nearest option, or nothing if none is near."""
    by_lower_case = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def floats(name: str, data: object, copy: bool = True) -> Floats:
    """`data` as a C-ordered float64 array, with NaN where it is masked or missing.

    With `copy=False`, an array that already has this form is returned as it is.
    """
    try:
        if isinstance(data, np.ma.MaskedArray):
            data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
        array = np.asarray(data)
        if array.dtype.kind == "O" and hasattr(data, "to_numpy"):
            array = data.to_numpy(na_value=np.nan)  # pandas' NA does not convert to a float.
        if array.dtype.kind not in _NUMERIC_DTYPE_KINDS:
            raise TypeError(f"their type is {array.dtype}")
        if copy:
            return np.array(array, dtype=np.float64, order="C")
        return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be real numbers in a regular array: {error}.") from None


def finite(name: str, data: object) -> Floats:
    """A float64 copy of `data`, which may hold no NaN or infinity."""
    array = floats(name, data)
    if not np.isfinite(array).all():
        position = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
        raise InputError(f"{name} must be finite, but position {position} holds NaN or infinity.")
    return array


def generator(seed: Seed, purpose: int) -> "np.random.Generator":
    """The random generator for a `seed=` argument.

    Each `purpose` gets an independent stream, so that a user may give the same seed to several
    functions. The numbers in use are: 1 simulated fields, 2 contamination, 3 validation folds,
    4 intervals, 5 random locations, 6 comparisons of estimators, 7 sampled pairs, and 8 conditional
    fields.
    """
    if isinstance(seed, np.random.Generator):
        return seed
    entropy = None if seed is None else whole("seed", seed, at_least=0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=[purpose]))

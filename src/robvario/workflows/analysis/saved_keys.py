"""The keys of analysis.json, and the attributes that they hold.

The keys are a released format, so they never change. To rename an attribute, give its key's entry
the new name. The tests open a file of each format version.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np


def _unchanged(value: Any) -> Any:
    return value


def _floats(values: Any) -> Any:
    """JSON's null is NaN in an array. An absent array stays None."""
    return None if values is None else np.array(values, np.float64)


def _ints(values: Any) -> Any:
    return np.array(values, np.int64)


def _texts(values: Any) -> tuple[str, ...]:
    return tuple(map(str, values))


def _number(value: float | None) -> float:
    return np.nan if value is None else value


def _numbers_by_name(values: Mapping[str, float | None]) -> dict[str, float]:
    return {name: _number(value) for name, value in values.items()}


class Entry(NamedTuple):
    """How a saved value is read back, and its attribute, where that is not named as its key."""

    read: Callable[[Any], Any] = _unchanged
    attribute: str | None = None


Keys = Mapping[str, Entry]

_PLAIN = Entry()
_FLOATS = Entry(_floats)
_INTS = Entry(_ints)
_TEXTS = Entry(_texts)

ANALYSIS: Keys = {
    "trend": _PLAIN,
    "warnings": _TEXTS,
    "cleaned": Entry(_floats, "_cleaned"),
    "noise": Entry(_floats, "_noise"),
    "call": Entry(attribute="_call"),
}
SAMPLE_ARGUMENTS: Keys = {
    "coords": _FLOATS,
    "values": _FLOATS,
    "geographic": _PLAIN,
    "value_name": _PLAIN,
    "coord_names": _TEXTS,
}
SAMPLE_FIELDS: Keys = {
    "covariates": _FLOATS,
    "covariate_names": _TEXTS,
    "rows": _INTS,
    "n_rows": _PLAIN,
}
ORIGIN: Keys = {
    "file": _PLAIN,
    "line_word": _PLAIN,
    "units": _PLAIN,
    "crs": _PLAIN,
    "guesses": _TEXTS,
    "doubts": Entry(_texts, "warnings"),
}
VARIOGRAM: Keys = {
    "edges": _FLOATS,
    "lag": _FLOATS,
    "gamma": _FLOATS,
    "n_pairs": _INTS,
    "n_coincident": _PLAIN,
    "gamma_coincident": Entry(_number),
    "share_set_aside": _PLAIN,
    "warnings": _TEXTS,
    "method": _PLAIN,
    "stderr": _FLOATS,
}
FIT: Keys = {
    "parameters": _PLAIN,
    "objective": _PLAIN,
    "method": _PLAIN,
    "weights": _PLAIN,
    "warnings": _TEXTS,
}
PENALIZED_FIT: Keys = {
    "x": Entry(_floats, "_x"),
    "trend": Entry(attribute="_trend"),
    "stderr": Entry(_numbers_by_name, "_stderr"),
}
MODEL_SPACE: Keys = {"frame": _FLOATS, "axes": _PLAIN, "has_odd_axis": _PLAIN, "is_layered": _PLAIN}
INTERVALS: Keys = {"method": _PLAIN, "level": _PLAIN, "warnings": _TEXTS}
OUTLIERS: Keys = {
    "probability": _FLOATS,
    "expected": _FLOATS,
    "standardized_residual": _FLOATS,
    "skewed": _PLAIN,
    "warnings": _TEXTS,
}
DOUBTFUL_GROUP: Keys = {"rows": _INTS, "chance": _PLAIN}
VALIDATION: Keys = {
    "transformed_prediction": _FLOATS,
    "transformed_variance": _FLOATS,
    "fold": _INTS,
    "level": _PLAIN,
    "kind": _PLAIN,
    "robust": _PLAIN,
    "neighbors": _PLAIN,
    "radius": _PLAIN,
    "jitter": _PLAIN,
    "warnings": _TEXTS,
    "how": Entry(attribute="_how"),
    "remarks": Entry(_texts, "_remarks"),
    "scheme": Entry(attribute="_scheme"),
}
RMSE: Keys = {"analysis": Entry(_number), "plain_kriging": Entry(_number), "mean": Entry(_number)}
COVARIATE_GAIN: Keys = dict.fromkeys(
    ("gain", "stderr", "rmse_with", "rmse_without"), Entry(_number)
)
SECONDARY_GAIN: Keys = {**COVARIATE_GAIN, "rmse_elsewhere": Entry(_number), "is_used": _PLAIN}
SECONDARY_VARIABLE: Keys = {
    "n_samples": _PLAIN,
    "n_shared": _PLAIN,
    "suspect_rows": _INTS,
    "weight": _PLAIN,
}
INDEX: Keys = {
    "names": _TEXTS,
    "places": _FLOATS,
    "values": _FLOATS,
    "doubt": _FLOATS,
    "absorbed": Entry(float),
    "trend": _PLAIN,
}
PREDICTOR: Keys = {"coefficients": _FLOATS, "order": _INTS}
LOCAL_VARIANCE: Keys = {
    "levels": _FLOATS,
    "level_slope": _PLAIN,
    "squares": _FLOATS,
    "weights": _FLOATS,
    "overall": _PLAIN,
    "tested": _PLAIN,
}


def to_saved(source: object, keys: Keys) -> dict[str, Any]:
    """The attributes of `source`, by their keys in the file."""
    return {key: getattr(source, entry.attribute or key) for key, entry in keys.items()}


def from_saved(saved: Mapping[str, Any], keys: Keys) -> dict[str, Any]:
    """The saved values, by the names of their attributes."""
    return {entry.attribute or key: entry.read(saved[key]) for key, entry in keys.items()}

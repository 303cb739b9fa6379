"""The part of analysis.json that holds the secondary variables: what they gave, and their indices.

The variables' own values are not saved, since predictions need only the indices.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from robvario.data.boxcox import BoxCox
from robvario.data.samples import Samples
from robvario.models.modelfile import decode_model, encode_model
from robvario.workflows.analysis import saved_keys as keys
from robvario.workflows.analysis.result import AnalysisResults, guidance_of
from robvario.workflows.analysis.saved_keys import from_saved, to_saved
from robvario.workflows.analysis.saved_model import decode_predictor, encode_predictor
from robvario.workflows.analysis.secondary.findings import SecondaryGain, SecondaryVariable
from robvario.workflows.analysis.secondary.indices import Index
from robvario.workflows.analysis.storage import numbers


def encode_secondary(analysis: AnalysisResults) -> dict[str, Any] | None:
    """None for an analysis of one variable."""
    if analysis.secondary_gain is None:
        return None
    indices, offset = guidance_of(analysis)
    return {
        "variables": [_encode_variable(*entry) for entry in analysis.secondary.items()],
        "gain": to_saved(analysis.secondary_gain, keys.SECONDARY_GAIN),
        "indices": [_encode_index(index) for index in indices],
        "offset": offset,
    }


def decode_secondary(saved: Mapping[str, Any] | None, samples: Samples) -> dict[str, Any]:
    """The reverse of `encode_secondary`, as fields of the analysis of these samples."""
    if saved is None:
        return {}
    if len(saved["offset"]) != len(samples):
        raise ValueError("its arrays differ in length")
    return {
        "secondary": {str(part["name"]): _decode_variable(part) for part in saved["variables"]},
        "secondary_gain": SecondaryGain(**from_saved(saved["gain"], keys.SECONDARY_GAIN)),
        "_indices": tuple(_decode_index(part, samples.dimension) for part in saved["indices"]),
        "_offset": numbers(saved["offset"]),
    }


def _encode_variable(name: str, variable: SecondaryVariable) -> dict[str, Any]:
    transform = variable.transform and asdict(variable.transform)
    return {"name": name, "transform": transform, **to_saved(variable, keys.SECONDARY_VARIABLE)}


def _decode_variable(saved: Mapping[str, Any]) -> SecondaryVariable:
    transform = saved["transform"] and BoxCox(**saved["transform"])
    return SecondaryVariable(transform=transform, **from_saved(saved, keys.SECONDARY_VARIABLE))


def _encode_index(index: Index) -> dict[str, Any]:
    return to_saved(index, keys.INDEX) | {
        "model": encode_model(index.model),
        "predictor": encode_predictor(index.predictor),
    }


def _decode_index(saved: Mapping[str, Any], dimension: int) -> Index:
    fields = from_saved(saved, keys.INDEX)
    n_places = len(fields["values"])
    if fields["places"].shape != (n_places, dimension) or len(fields["doubt"]) != n_places:
        raise ValueError("its arrays differ in length")
    predictor = decode_predictor(saved["predictor"], n_places)
    return Index(model=decode_model(saved["model"]), predictor=predictor, **fields)

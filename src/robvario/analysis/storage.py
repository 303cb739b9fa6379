"""JSON with arrays in it. Long ones go in a NumPy archive, tied to it by a digest."""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.errors import InputError
from robvario.io.writing import json_text

ARCHIVE = "analysis.npz"
_LONGEST_LIST = 50_000
"""A longer array goes in the archive, which is smaller and far quicker to read."""


def numbers(values: list[float]) -> Floats:
    """A saved list as an array that cannot be changed."""
    return read_only(np.array(values, np.float64))


def dump(content: dict[str, Any]) -> tuple[str, bytes | None]:
    """The JSON text, and the archive if any array is long. Bytes go there too, as an array."""
    long_arrays: dict[str, Any] = {}

    def as_json(part: object) -> object:
        if isinstance(part, Mapping):
            return {key: as_json(value) for key, value in part.items()}
        if isinstance(part, list | tuple):
            return [as_json(value) for value in part]
        if isinstance(part, bytes):
            part = np.frombuffer(part, np.uint8)
        elif not isinstance(part, np.ndarray):
            return part
        elif max(part.size, len(part)) <= _LONGEST_LIST or part.dtype == object:
            return part.tolist()
        key = f"array_{len(long_arrays)}"
        long_arrays[key] = part
        return {"$array": key}

    document = {key: as_json(value) for key, value in content.items()}
    if not long_arrays:
        return json_text(document, indent=None), None
    buffer = io.BytesIO()
    np.savez(buffer, **long_arrays)
    document["arrays_sha256"] = hashlib.sha256(buffer.getbuffer()).hexdigest()
    return json_text(document, indent=None), buffer.getvalue()


def load(file: Path) -> Any:
    """The content, with the archive's arrays in their places. None if the file is not JSON."""
    try:
        text = file.read_bytes()
        content = json.loads(text)
        if not isinstance(content, dict) or "arrays_sha256" not in content:
            return content
        with file.with_name(ARCHIVE).open("rb") as source:
            if hashlib.file_digest(source, "sha256").hexdigest() != content["arrays_sha256"]:
                raise InputError(f"{file.with_name(ARCHIVE)} is damaged, or of another analysis.")
            source.seek(0)
            with np.load(source, allow_pickle=False) as arrays:
                return json.loads(
                    text, object_hook=lambda d: arrays[d["$array"]] if "$array" in d else d
                )
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None
    except InputError:
        raise
    except (ValueError, RecursionError, KeyError, zipfile.BadZipFile):
        return None

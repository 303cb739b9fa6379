"""The one way in which models and analyses are saved, and opened again in any later release.

A file is a JSON object that names its format and version. Long arrays go in a NumPy archive beside
it, tied to it by a digest. Opening a file runs no code from it.
"""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.errors import InputError
from robvario.io.writing import json_text

ARCHIVE = "analysis.npz"
_LONGEST_LIST = 50_000
"""A longer array goes in the archive, which is smaller and far quicker to read."""

_DAMAGE = (KeyError, TypeError, ValueError, AttributeError, IndexError)
"""What a decoder raises on a file whose parts are missing, or of the wrong kind."""

_Decoded = TypeVar("_Decoded")
Content = dict[str, Any]


@dataclass(frozen=True)
class SavedFormat:
    """A kind of file, in all its versions.

    Attributes
    ----------
    name : str
        What the file says under "format".
    noun : str
        What a message calls it.
    file : str
        Its name within a saved folder.
    migrations : tuple of callable
        The first takes the content of version 1 to that of version 2, and so on.
    most_bytes : int, optional
        A larger file, named by mistake, is not read whole.
    """

    name: str
    noun: str
    file: str
    migrations: tuple[Callable[[Content], Content], ...] = ()
    most_bytes: int = -1

    @property
    def version(self) -> int:
        """The one that is written."""
        return len(self.migrations) + 1

    def headed(self, content: Content) -> Content:
        """The content under its format and version."""
        return {"format": self.name, "version": self.version, **content}

    def files(self, content: Content) -> dict[str, str | bytes]:
        """The file, and any archive, by their names."""
        text, archive = _dump(self.headed(content))
        return {self.file: text, ARCHIVE: archive} if archive else {self.file: text}


def open_saved(
    path: str | os.PathLike[str],
    decoders: Mapping[SavedFormat, Callable[[Content, Path], _Decoded]],
) -> _Decoded:
    """Open a file of any of these formats, or the folder that holds one of the first.

    A decoder gets the content, brought up to today's version, and the file's folder.
    """
    usual = next(iter(decoders))
    file = Path(path) / usual.file if Path(path).is_dir() else Path(path)
    content = _read(file, usual)
    name = content.get("format") if isinstance(content, dict) else None
    kind = next((kind for kind in decoders if kind.name == name), None)
    if kind is None:
        raise InputError(f'{file} is not a {usual.noun}: it lacks "format": "{usual.name}".')
    version = content.get("version")
    if version not in range(1, kind.version + 1):
        raise InputError(
            f"{file} has format version {version!r}, and this robvario reads those up to "
            f"{kind.version}. Upgrade robvario."
        )
    try:
        for migrate in kind.migrations[int(version) - 1 :]:
            content = migrate(content)
        return decoders[kind](content, file.parent)
    except _DAMAGE as error:
        cause = f"it lacks {error}." if isinstance(error, KeyError) else error
        raise InputError(f"{file} is damaged: {cause}") from None


def _read(file: Path, kind: SavedFormat) -> Any:
    """The content, with the archive's arrays in their places."""
    try:
        with file.open("rb") as source:
            text = source.read(kind.most_bytes)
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
    except (ValueError, RecursionError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} is not a {kind.noun}: it is not JSON ({error}).") from None


def numbers(values: list[float]) -> Floats:
    """A saved list as an array that cannot be changed."""
    return read_only(np.array(values, np.float64))


def _dump(content: dict[str, Any]) -> tuple[str, bytes | None]:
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

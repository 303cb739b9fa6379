"""Files that are written whole or not at all, and never over an input."""

import datetime
import json
import math
import os
import secrets
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from robvario._runtime.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet may run text that starts with one of these as a formula."""


def write_files(contents: Mapping[Path, str | bytes], inputs: Iterable[Path] = ()) -> None:
    """Write all of the files or none, and none over one of the `inputs`.

    Each is written under a temporary name in its own folder. Only then are they all renamed.
    """
    check_outputs(contents, inputs)
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f".{secrets.token_hex(6)}.part")
            with draft.open("xb") as file:
                drafts[path] = draft
                file.write(as_unicode(content).encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            for path, draft in drafts.items():
                draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def as_unicode(text: str) -> str:
    r"""Text that UTF-8 can hold, which a file name in another encoding is not.

    Python keeps each stray byte of such a name as a lone surrogate. It becomes an escape here.

    >>> print(as_unicode("caf\udce9.csv"))
    caf\udce9.csv
    """
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Defer Ctrl-C and SIGTERM, so that they cannot leave some files new and others old."""
    if threading.current_thread() is not threading.main_thread():  # Only it handles signals.
        yield
        return
    deferred: list[int] = []

    def defer(signal_number: int, _frame: object) -> None:
        deferred.append(signal_number)

    previous_handlers = {}
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        # A handler that was set outside Python shows as None, and could not be put back.
        if signal.getsignal(signal_number) is not None:
            previous_handlers[signal_number] = signal.signal(signal_number, defer)
    try:
        yield
    finally:
        for signal_number, handler in previous_handlers.items():
            signal.signal(signal_number, handler)
    for deferred_signal in deferred:
        signal.raise_signal(deferred_signal)


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse an output that is a folder or a device, or is an input under any name."""
    existing_inputs = [path for path in inputs if path.exists()]
    for path in outputs:
        if not path.exists():
            continue
        if not path.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")
        if any(path.samefile(input_path) for input_path in existing_inputs):
            raise InputError(f"{path} is an input, and will not be overwritten. Write elsewhere.")


def csv_text(frame: pd.DataFrame, digits: int | None = None) -> str:
    """CSV in which a spreadsheet finds no formula. Numbers keep `digits`, or else every digit."""
    escaped = frame.rename(columns=_escape_formula)
    for name in escaped.select_dtypes(exclude=["number", "bool"]):
        escaped[name] = escaped[name].map(_escape_formula)
    float_format = f"%.{digits}g" if digits else None
    return escaped.to_csv(index=False, lineterminator="\n", float_format=float_format)


def _escape_formula(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def unescape_formula(cell: str) -> str:
    """The text of a cell that `csv_text` wrote."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def json_text(content: object, indent: int | None = 2) -> str:
    """Strict JSON, with null for NaN and infinity, and with no lone surrogate."""
    return json.dumps(_strict(content), indent=indent, allow_nan=False) + "\n"


def _strict(content: object) -> object:
    if isinstance(content, str):
        return as_unicode(content)
    if isinstance(content, Mapping):
        return {_strict(key): _strict(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_strict(value) for value in content]
    if isinstance(content, datetime.date):
        return None if pd.isna(content) else content.isoformat()
    if isinstance(content, float) and not math.isfinite(content):
        return None
    return content


# --------------------------------------------------------------------------------------------------
# A file that is too large to build in memory, and is still written whole or not at all.
# --------------------------------------------------------------------------------------------------


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Give a temporary file beside `path`, which takes its place if the block ends well."""
    check_outputs([path], inputs=())
    draft = path.absolute().with_name(f".{secrets.token_hex(6)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None

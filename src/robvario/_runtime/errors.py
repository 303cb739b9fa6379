"""The error and the warning that bad input gives, and optional packages that are missing."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# --------------------------------------------------------------------------------------------------
# The one error and the one warning that bad or doubtful input gives.
# --------------------------------------------------------------------------------------------------


class InputError(ValueError):
    """The input cannot be used.

    The message says what is wrong, where, and what to do. It is a `ValueError`. The command line
    prints the message and exits with status 2.

    Examples
    --------
    >>> import robvario as rv
    >>> try:
    ...     rv.Direction(dip=120)
    ... except rv.InputError as error:
    ...     print(error)
    dip must be at least -90 and at most 90, not 120.
    """


class DataWarning(UserWarning):
    """The input is usable but doubtful.

    It is a `UserWarning`, so the standard `warnings` module can silence it or make it an error.

    Examples
    --------
    >>> import robvario as rv
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", rv.DataWarning)
    ...     samples = rv.Samples([0, 1, 2], [3.1, float("nan"), 3.4])
    >>> print(caught[0].message)
    Left out 1 row of 3 with a missing value or coordinate (the first is at index 1).
    """


def warn(message: str) -> None:
    """Give a `DataWarning` that points at the user's own line, outside this package."""
    stack_level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("robvario."):
        stack_level += 1
        frame = frame.f_back
    warnings.warn(message, DataWarning, stacklevel=stack_level)


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the singular or plural.

    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


# --------------------------------------------------------------------------------------------------
# Optional dependencies. A missing one names the command that installs it.
# --------------------------------------------------------------------------------------------------


class MissingExtra(InputError, ImportError):
    """An optional dependency is not installed. A handler for either base class catches it."""


@contextmanager
def needing(extra: str, purpose: str) -> Iterator[None]:
    """Turn a failed import in this block into advice to install `extra`.

    `purpose` begins the message, as in "Reading GeoTIFF".
    """
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtra(
            f'{purpose} needs {error.name}. In robvario\'s folder, run: pip install ".[{extra}]"'
        ) from None

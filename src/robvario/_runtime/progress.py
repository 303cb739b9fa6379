"""A progress bar on standard error, for those who ask for one."""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_SECONDS_BEFORE_SHOWING = 0.5
"""Quicker work shows no bar, which would only flicker."""

_SECONDS_TO_AVERAGE_SPEED = 600
"""The time left is estimated from this much of the past. Longer is steadier, but adapts slower."""

_MIN_STEPS_LEFT = 3
"""A search that outlasts its usual length is taken to have this many left, so its bar moves on."""

_inside_a_bar = ContextVar("inside_a_bar", default=False)


@contextmanager
def progress_bar(shown: bool, label: str, total: float) -> Iterator[Callable[[float], None]]:
    """A bar for a known amount of work. Gives a function to call with each amount that is done.

    The bar appears only once the work has taken a while, and never inside another bar.
    """
    if not shown or _inside_a_bar.get():
        yield lambda amount: None
        return
    start = time.monotonic()
    completed = 0.0
    bar = None

    def advance(amount: float) -> None:
        nonlocal completed, bar
        completed += amount
        if bar is not None:
            bar.advance(bar.task_ids[0], amount)
        elif time.monotonic() - start >= _SECONDS_BEFORE_SHOWING and completed < total:
            bar = cleanup.enter_context(_new_bar())
            bar.add_task(label, total=total, completed=completed)

    with ExitStack() as cleanup:
        token = _inside_a_bar.set(True)
        cleanup.callback(_inside_a_bar.reset, token)
        yield advance


@contextmanager
def open_ended_bar(shown: bool, label: str) -> Iterator[Callable[[float], None]]:
    """A bar for a search. Gives a function to call after each step, with a guess at the steps left.

    What remains of the bar is shared equally between that step and those left, so the bar never
    moves backwards.
    """
    share_left = 1.0

    def finish_step(steps_left: float) -> None:
        nonlocal share_left
        share = share_left / (1 + steps_left)
        advance(share)
        share_left -= share

    with progress_bar(shown, label, total=1) as advance:
        yield finish_step


@contextmanager
def usual_length_bar(shown: bool, label: str, usual: int) -> Iterator[Callable[[], None]]:
    """A bar for a search of about `usual` steps. Gives a function to call after each."""
    with open_ended_bar(shown, label) as finish_step:
        steps_done = itertools.count(1)
        yield lambda: finish_step(max(usual - next(steps_done), _MIN_STEPS_LEFT))


def _new_bar() -> Any:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    is_interactive = console.is_terminal or console.is_jupyter
    return Progress(
        *Progress.get_default_columns(),
        "left",
        console=console,
        transient=True,
        disable=not is_interactive,
        redirect_stdout=False,
        speed_estimate_period=_SECONDS_TO_AVERAGE_SPEED,
    )

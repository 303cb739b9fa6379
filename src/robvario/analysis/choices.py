"""How an analysis records its decisions."""

from typing import NamedTuple

ASKED = "you asked for it."


class Choice(NamedTuple):
    """A decision on some `topic`, and its `reason`, which reads on from "because"."""

    topic: str
    choice: str
    reason: str

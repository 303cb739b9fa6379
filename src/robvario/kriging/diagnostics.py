"""Counts of the targets that could not be kriged, or only with jitter, and the warnings on them."""

from dataclasses import dataclass

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import counted


@dataclass(frozen=True)
class Diagnostics:
    """What went wrong for some targets. Those of several chunks add up.

    Attributes
    ----------
    n_isolated : int
        Targets with no neighbour within the radius.
    n_undetermined : int
        Targets whose neighbours do not determine the trend.
    n_jittered : int
        Targets whose system was ill-conditioned, and was solved with jitter on its diagonal.
    max_jitter : float
        The most jitter that any of those needed.
    """

    n_isolated: int = 0
    n_undetermined: int = 0
    n_jittered: int = 0
    max_jitter: float = 0.0

    @classmethod
    def of(cls, prediction: Floats, jitter: Floats, n_isolated: int) -> "Diagnostics":
        """From a solver's output, in which isolated and undetermined targets both have NaN."""
        has_failed = np.isnan(prediction)
        jitter = jitter[~has_failed]
        return cls(
            n_isolated=n_isolated,
            n_undetermined=int(has_failed.sum()) - n_isolated,
            n_jittered=int((jitter > 0).sum()),
            max_jitter=float(jitter.max(initial=0)),
        )

    def __add__(self, other: "Diagnostics") -> "Diagnostics":
        return Diagnostics(
            n_isolated=self.n_isolated + other.n_isolated,
            n_undetermined=self.n_undetermined + other.n_undetermined,
            n_jittered=self.n_jittered + other.n_jittered,
            max_jitter=max(self.max_jitter, other.max_jitter),
        )

    def warnings(self, noun: str) -> list[str]:
        """A message for each count above 0. `noun` is the word for a target."""
        messages = []
        if self.n_isolated:
            messages.append(
                f"No neighbours lie within the radius of {counted(self.n_isolated, noun)}. "
                "The prediction and variance there are NaN."
            )
        if self.n_undetermined:
            messages.append(
                f"The neighbours of {counted(self.n_undetermined, noun)} are too few, or too "
                "nearly in line, to settle the trend. The prediction and variance there are NaN."
            )
        if self.n_jittered:
            messages.append(
                f"The kriging system was ill-conditioned for {counted(self.n_jittered, noun)}, so "
                f"a jitter of up to {self.max_jitter:.3g} was added to the data's variance. "
                "A small nugget or a rougher model would avoid that."
            )
        return messages

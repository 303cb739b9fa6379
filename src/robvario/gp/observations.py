"""What was measured, and the noisy values of a Gaussian field that stand for it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import floats
from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError
from robvario.data.points import as_column
from robvario.data.samples import Samples, row_name_in, subset, with_changes


@dataclass(frozen=True, eq=False)
class Observations:
    """The measurements of one variable, and all that is known of how far to trust each.

    Attributes
    ----------
    samples : Samples
        The places, the values and the covariates. A censored sample has its threshold for a value.
    noise : array of shape (n,)
        The known variance of each value's measurement error, which adds to the nugget.
    side : array of shape (n,)
        -1 for a value known only to be below its threshold, 1 for above, and otherwise 0.
    weights : array of shape (n,)
        The probability that each value is good. A verdict is a weight of 1 or 0.
    """

    samples: Samples
    noise: Floats
    side: Ints
    weights: Floats

    @classmethod
    def of(cls, samples: Samples, noise: Floats | None = None) -> "Observations":
        """Values that are all measured and all good."""
        n = len(samples)
        noise = np.zeros(n) if noise is None else noise
        return cls(samples, noise, side=np.zeros(n, dtype=np.int64), weights=np.ones(n))

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def values(self) -> Floats:
        return self.samples.values

    @property
    def is_censored(self) -> Bools:
        return np.asarray(self.side != 0)

    @property
    def is_good(self) -> Bools:
        """Whether each value is more likely good than an outlier."""
        return self.weights >= 0.5

    def subset(self, rows: Ints | Bools) -> "Observations":
        """These of the observations, in this order."""
        samples = subset(self.samples, rows)
        return Observations(samples, self.noise[rows], self.side[rows], self.weights[rows])

    def with_samples(self, **changes: Any) -> "Observations":
        """With other values, say, or other covariates, for the same samples."""
        return replace(self, samples=with_changes(self.samples, **changes))

    def at_face_value(self) -> "PseudoValues":
        """The values as they are, each with its known noise."""
        return PseudoValues(self.values, self.noise)


class PseudoValues(NamedTuple):
    """What a Gaussian field is conditioned on: a value and a noise for each observation."""

    values: Floats
    """Of shape (n,)."""
    noise: Floats
    """Of shape (n,): the variance of each value's own error, which adds to the nugget."""

    def at(self, rows: Ints | Bools) -> "PseudoValues":
        """For these observations, in this order."""
        return PseudoValues(self.values[rows], self.noise[rows])


class LeftOut(NamedTuple):
    """Each value as the others predict it. The variance has the nugget, and no other noise."""

    expected: Floats
    variance: Floats

    def at(self, rows: Ints) -> "LeftOut":
        """For these observations, in this order."""
        return LeftOut(self.expected[rows], self.variance[rows])


def measurement_errors(samples: Samples, variance: ArrayLike | None) -> Floats:
    """A variance for each sample, from one for all or one for each input row."""
    by_row = floats("measurement_variance", 0.0 if variance is None else variance)
    if by_row.ndim == 0:
        by_row = np.full(samples.n_rows, by_row)
    errors = as_column("measurement variances", by_row, samples.n_rows)[samples.rows]
    is_valid = errors >= 0
    if not is_valid.all():
        row = int(samples.rows[is_valid.argmin()])
        raise InputError(
            f"The measurement variance at {row_name_in(samples, row)} is negative or missing."
        )
    return errors

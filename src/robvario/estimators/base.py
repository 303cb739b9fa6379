"""The base classes of the estimators, and the functions through which variography uses them.

An estimator that derives from `Estimator` alone needs all the pairs of a lag in memory. The three
subclasses of `SummaryEstimator` also work on lags of any size.
"""

import bisect
import inspect
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import Enum, auto
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import finite
from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.errors import InputError

# --------------------------------------------------------------------------------------------------
# What an estimator is given of one lag: its pairs, or a summary of them.
# --------------------------------------------------------------------------------------------------

_ROUND_UP = 1 + 1e-15
"""Lifts a product over its rounding error before it is floored: 0.29 * 100 is just under 29."""


class LagPairs:
    """The pairs of one lag: the values at their tails and heads, and their differences.

    The arrays are read-only, and their order means nothing. In a variogram, the head of a pair is
    the point that is later in coordinate order (by x, then y, and so on) or, with a direction,
    further along it.

    Parameters
    ----------
    tails : array_like of shape (n_pairs,)
        The value at the first point of each pair, in the units of the data.
    heads : array_like of shape (n_pairs,)
        The value at the second point of each pair.

    Attributes
    ----------
    differences : ndarray of shape (n_pairs,)
        Head minus tail. `tails` and `heads` are attributes too.

    Raises
    ------
    InputError
        If the arrays are empty, differ in length, or hold NaN or infinity.

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2], heads=[2, 3, 2])
    >>> len(pairs), pairs.differences
    (3, array([ 1., -2.,  0.]))
    """

    tails: Floats
    heads: Floats
    differences: Floats

    def __init__(self, tails: ArrayLike, heads: ArrayLike) -> None:
        tails = finite("tails", tails)
        heads = finite("heads", heads)
        if tails.ndim != 1 or tails.shape != heads.shape or not len(tails):
            raise InputError("tails and heads must be flat arrays of one length, and not empty.")
        self.tails = read_only(tails)
        self.heads = read_only(heads)
        self.differences = read_only(heads - tails)

    def __len__(self) -> int:
        return len(self.differences)


class CollectedPairs(LagPairs):
    """Pairs that variography collected itself, and so neither checks nor copies.

    Tails and heads are left out unless an estimator needs them.
    """

    def __init__(self, differences: Floats) -> None:
        self.differences = read_only(differences)
        self.shared_magnitudes: OrderStatistics | None = None

    @classmethod
    def from_values(cls, tails: Floats, heads: Floats) -> "CollectedPairs":
        """Pairs that keep their tails and heads."""
        pairs = cls(heads - tails)
        pairs.tails = read_only(tails)
        pairs.heads = read_only(heads)
        return pairs


def magnitudes_of(pairs: LagPairs) -> "OrderStatistics":
    """The order statistics of |d|. All the estimators of a variogram's lag share them."""
    if not isinstance(pairs, CollectedPairs):
        return OrderStatistics(np.abs(pairs.differences))
    if pairs.shared_magnitudes is None:
        pairs.shared_magnitudes = OrderStatistics(np.abs(pairs.differences))
    return pairs.shared_magnitudes


class OrderStatistics:
    """Selects values by rank from an array, which it rearranges.

    Each selection partitions only the stretch between the nearest ranks selected before.
    """

    def __init__(self, values: Floats) -> None:
        self.values = values
        self._ranks_in_place = [-1, len(values)]

    def at(self, rank: int) -> float:
        """The value of this rank, where the smallest has rank 0."""
        slot = bisect.bisect_left(self._ranks_in_place, rank)
        if self._ranks_in_place[slot] != rank:
            start = self._ranks_in_place[slot - 1] + 1
            stop = self._ranks_in_place[slot]
            stretch = self.values[start:stop]
            if rank == stop - 1:
                largest = stretch.argmax()
                stretch[largest], stretch[-1] = stretch[-1], stretch[largest]
            else:
                stretch.partition(rank - start)  # NumPy vectorises this only for a single rank.
            self._ranks_in_place.insert(slot, rank)
        return float(self.values[rank])

    def middle(self) -> tuple[float, float]:
        """The two values whose mean is the median."""
        upper = self.at(len(self.values) // 2)
        lower = self.at((len(self.values) - 1) // 2)
        return lower, upper

    def median(self) -> float:
        return sum(self.middle()) / 2

    def trimmed(self, trim: float) -> Floats:
        """All but the floor(trim N) values at each end, in no order."""
        n = len(self.values)
        n_cut = _count_trimmed(trim, n)
        if n_cut:
            self.at(n_cut)
            self.at(n - 1 - n_cut)
        return self.values[n_cut : n - n_cut]


def _count_trimmed(trim: float, n: int) -> int:
    """floor(trim n), but never so many that cutting them from each end leaves nothing."""
    return min(int(trim * n * _ROUND_UP), (n - 1) // 2)


class LagSums(NamedTuple):
    """Sums over the differences d of one lag. Adding them up needs no pair to be stored."""

    n_pairs: int
    squares: float  # The sum of d^2.
    roots: float  # The sum of sqrt|d|.


class MiddleValues(NamedTuple):
    """The two values of |d| whose mean is the median. They are equal if `n_pairs` is odd."""

    lower: float
    upper: float
    n_pairs: int


class Histogram(NamedTuple):
    """Ascending values, each standing for a count of pairs."""

    values: Floats
    counts: Floats

    @property
    def n_pairs(self) -> int:
        return int(self.counts.sum())

    def median(self) -> float:
        middle_ranks = (self.n_pairs - 1) // 2, self.n_pairs // 2
        return float(self.values[self.counts.cumsum().searchsorted(middle_ranks, "right")].mean())

    def trimmed_mean(self, trim: float, power: float) -> float:
        """The mean of value^power, less the floor(trim N) pairs at each end."""
        n_cut = _count_trimmed(trim, self.n_pairs)
        cumulative = np.clip(self.counts.cumsum(), n_cut, self.n_pairs - n_cut)
        kept_counts = np.diff(cumulative, prepend=n_cut)
        return float(np.average(self.values**power, weights=kept_counts))


# --------------------------------------------------------------------------------------------------
# The base classes of the estimators, and the functions through which variography uses them.
# --------------------------------------------------------------------------------------------------

_Summary = TypeVar("_Summary")


class Needs(Enum):
    """What an estimator must be given of a lag."""

    SQUARES = auto()
    """The sum of d^2."""
    ROOTS = auto()
    """The sum of sqrt|d|."""
    DIFFERENCES = auto()
    """Every difference."""
    TAILS_AND_HEADS = auto()
    """The two values of every pair."""
    WEIGHTS = auto()
    """The sums of w_i w_j d^2 and of w_i w_j, for the outlier weights w of the points."""


@dataclass(frozen=True)
class Requirements:
    """The input and the memory that an estimator takes."""

    needs: Needs = Needs.DIFFERENCES
    workspace: int = 8
    """Peak bytes for each pair, beyond the `LagPairs` and `magnitudes_of`. 8 is one more array."""
    may_sample: bool = False
    """Whether a random sample of pairs stands in for a lag that does not fit in memory."""


@dataclass(frozen=True)
class Estimator(ABC):
    """A rule that turns the pairs of one lag into a semivariance.

    This is the base class of the estimators. For a rule of your own, pass a function of a
    `LagPairs` to `robvario.variogram`.

    Attributes
    ----------
    name : str
        The name under which `robvario.variogram` knows the estimator.

    Examples
    --------
    >>> import robvario as rv
    >>> estimator = rv.estimators.Huber(c=1.5)
    >>> isinstance(estimator, rv.estimators.Estimator), estimator.name, estimator.label
    (True, 'huber', 'huber(c=1.5)')
    """

    name: ClassVar[str]
    _requirements: ClassVar[Requirements] = Requirements(Needs.TAILS_AND_HEADS)

    def __init_subclass__(cls, **options: Any) -> None:
        """Give an undocumented `__call__` the docstring below, which holds for all estimators."""
        super().__init_subclass__(**options)
        call = vars(cls).get("__call__")
        if inspect.isfunction(call) and call.__doc__ is None:
            call.__doc__ = Estimator.__call__.__doc__

    @abstractmethod
    def __call__(self, pairs: LagPairs) -> float:
        """Estimate the semivariance of one lag.

        Parameters
        ----------
        pairs : LagPairs
            The values at the two ends of each pair in the lag.

        Returns
        -------
        float
            The semivariance, in squared units of the data. It is NaN if there are too few pairs
            to define it.
        """

    @property
    def label(self) -> str:
        """The name, with any option that is not at its default."""
        options = [
            f"{field.name}={getattr(self, field.name)}"
            for field in fields(self)
            if getattr(self, field.name) != field.default
        ]
        return f"{self.name}({', '.join(options)})" if options else self.name


@dataclass(frozen=True)
class SummaryEstimator(Estimator, Generic[_Summary]):
    """An estimator that can work from a small summary of a lag, in place of its pairs."""

    _requirements = Requirements()

    @abstractmethod
    def _from_summary(self, summary: _Summary, /) -> float:
        """The semivariance of the lag that has this summary."""


@dataclass(frozen=True)
class SumEstimator(SummaryEstimator[LagSums]):
    """An estimator that needs only sums. It says which: `Needs.SQUARES` or `Needs.ROOTS`."""

    def __call__(self, pairs: LagPairs) -> float:
        d = pairs.differences
        sums = LagSums(n_pairs=len(d), squares=float(np.sum(d * d)), roots=np.sqrt(np.abs(d)).sum())
        return self._from_summary(sums)


@dataclass(frozen=True)
class MedianEstimator(SummaryEstimator[MiddleValues]):
    """An estimator that needs only the two middle values of ``|d|``."""

    _requirements = Requirements(workspace=0)

    def __call__(self, pairs: LagPairs) -> float:
        lower, upper = magnitudes_of(pairs).middle()
        return self._from_summary(MiddleValues(lower, upper, n_pairs=len(pairs)))


@dataclass(frozen=True)
class HistogramEstimator(SummaryEstimator[Histogram]):
    """An estimator that a fine histogram of ``|d|`` serves nearly as well as the pairs.

    It defines `__call__` too, for the exact estimate when the pairs fit in memory.
    """


@dataclass(frozen=True)
class UserFunction(Estimator):
    """A user's function of a `LagPairs`, as an estimator."""

    function: Callable[[LagPairs], float]

    name = "function"
    _requirements = Requirements(Needs.TAILS_AND_HEADS)

    def __call__(self, pairs: LagPairs) -> float:
        gamma = self.function(pairs)
        if not isinstance(gamma, numbers.Real):
            raise InputError(
                f"The estimator {self.label} must return one number, not {type(gamma).__name__}."
            )
        return float(gamma)

    @property
    def label(self) -> str:
        """The function's own name."""
        return str(getattr(self.function, "__name__", self.name))


def requirements_of(estimator: Estimator) -> Requirements:
    """The input and the memory that an estimator takes."""
    return estimator._requirements


def needs_of(estimator: Estimator) -> Needs:
    """What an estimator must be given of a lag."""
    return requirements_of(estimator).needs


def estimate_from_summary(estimator: SummaryEstimator[_Summary], summary: _Summary) -> float:
    """A lag's semivariance from its sums, middle values or histogram, as the estimator takes."""
    return estimator._from_summary(summary)

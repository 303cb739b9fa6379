"""What the user asked of an analysis."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed
from robvario.analysis.bounds import BoundsLike
from robvario.data.boxcox import BoxCox


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The arguments of `robvario.analyze` that bear on its result. Each step checks its own."""

    transform: str | BoxCox | None
    trend: str | None
    anisotropy: bool | None
    family: str | Sequence[str] | None
    estimator: str | None
    bounds: BoundsLike
    replicates: int | None
    cutoff: float | None
    n_lags: int | None
    edges: ArrayLike | None
    seed: Seed
    measurement_variance: ArrayLike | None = None
    """One for all, or one for each row of the input."""
    call: str
    """What to type to repeat the analysis."""


AUTOMATIC = Options(
    transform="auto",
    trend="auto",
    anisotropy=None,
    family=None,
    estimator=None,
    bounds="auto",
    replicates=0,
    cutoff=None,
    n_lags=None,
    edges=None,
    seed=0,
    call="",
)
"""Those for a secondary variable, for which the data make every choice."""

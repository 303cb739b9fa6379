"""Outliers, put in on purpose."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, choice, finite, generator, number
from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError
from robvario._runtime.results import Result

METHODS = ("replace", "add", "nugget")

_MAX_FACTOR = 1e100
"""Keeps the factor's square from overflowing."""

_RANDOM_STREAM = 2
"""Keeps these draws apart from those that other functions make with the same seed."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Contamination(Result):
    """Values with outliers put in them, as `contaminate` gives.

    Attributes
    ----------
    values : array of shape (n,) or (n_fields, n)
        The values with their outliers.
    hit : array of bool, of the same shape
        Which values were contaminated.
    clean : array of the same shape
        The values as they were given.

    Examples
    --------
    >>> import robvario as rv
    >>> contaminated = rv.contaminate([1.0, 2.0, 3.0, 4.0], 0.25, mean=99, sd=0, seed=0)
    >>> contaminated.values[contaminated.hit]
    array([99.])
    >>> list(contaminated.to_frame())
    ['value', 'hit', 'clean']
    """

    values: Floats
    hit: Bools
    clean: Floats

    def _title(self) -> str:
        return f"{int(self.hit.sum()):,} of {self.hit.size:,} values contaminated"

    def _columns(self) -> dict[str, Any]:
        return {"value": self.values.ravel(), "hit": self.hit.ravel(), "clean": self.clean.ravel()}


def contaminate(
    values: ArrayLike,
    share: float,
    *,
    method: str = "replace",
    sd: float | None = None,
    mean: float = 0.0,
    nugget: float | None = None,
    factor: float | None = None,
    seed: Seed = None,
) -> Contamination:
    """Turn a share of the values, picked at random, into outliers.

    Parameters
    ----------
    values : array of shape (n,) or (n_fields, n)
        The clean values. Each field gets its own outliers.
    share : float
        From 0 to 1. In each field, `share * n` values are contaminated, to the nearest whole
        number. A half rounds up.
    method : {"replace", "add", "nugget"}, default "replace"
        "replace" puts a normal draw with this `mean` and `sd` in the value's place, and "add" adds
        such a draw to it. "nugget" is for a field that has this `nugget`: it adds enough noise to
        multiply the standard deviation of the nugget by `factor`.
    sd : float, optional
        The standard deviation of the draws, in the units of the values. "replace" and "add"
        need it.
    mean : float, default 0.0
        The mean of the draws for "replace" and "add", in the units of the values.
    nugget : float, optional
        The nugget variance of the clean field, in squared units of the values. "nugget" needs it.
    factor : float, optional
        At least 1. "nugget" needs it.
    seed : int or numpy.random.Generator, optional
        By default, each call gives other outliers. The seed that simulated the field may be used
        again here: the draws are independent.

    Returns
    -------
    Contamination
        The contaminated `values`, which of them were `hit`, and the `clean` ones.

    Raises
    ------
    InputError
        If a value is not finite, or the method lacks its own options or is given another's.

    See Also
    --------
    simulate : Draw a clean field.

    Examples
    --------
    >>> import robvario as rv
    >>> field = rv.simulate(rv.Exponential(partial_sill=1, scale=5), range(50), seed=0)
    >>> rv.contaminate(field, 0.1, sd=5, seed=0).hit.sum().item()
    5
    """
    clean = finite("values", values)
    if clean.ndim not in (1, 2):
        raise InputError(f"values must have shape (n,) or (n_fields, n), not {clean.shape}.")
    method = choice("contamination", method, METHODS)
    if method == "nugget":
        if sd is not None or mean or nugget is None or factor is None:
            raise InputError("An inflated nugget takes a nugget and a factor, and no sd or mean.")
        sd = _sd_to_inflate(nugget, factor)
    elif sd is None or nugget is not None or factor is not None:
        raise InputError(f"The contamination {method!r} takes an sd, and no nugget or factor.")
    n = clean.shape[-1]
    n_hit = math.floor(number("share", share, at_least=0, at_most=1) * n + 0.5)
    rng = generator(seed, _RANDOM_STREAM)
    hit = rng.permuted(np.broadcast_to(np.arange(n) < n_hit, clean.shape), axis=-1)
    draws = rng.normal(number("mean", mean), number("sd", sd, at_least=0), int(hit.sum()))
    contaminated = clean.copy()
    contaminated[hit] = draws if method == "replace" else clean[hit] + draws
    return Contamination(values=contaminated, hit=hit, clean=clean)


def _sd_to_inflate(nugget: float, factor: float) -> float:
    """The sd of the noise that raises a variance from `nugget` to `factor**2 * nugget`."""
    factor = number("factor", factor, at_least=1, at_most=_MAX_FACTOR)
    return math.sqrt(number("nugget", nugget, above=0) * (factor**2 - 1))

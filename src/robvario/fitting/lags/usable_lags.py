"""The lags that a fit uses, from one variogram or from several directions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError, counted
from robvario._runtime.parallel import Resources
from robvario.data import sphere
from robvario.data.directions import Direction
from robvario.variography.pair_directions import typical_directions
from robvario.variography.variogram import Variogram

MAX_FIT_LAGS = 2_000
"""The standard errors of a rank fit compare every pair of lags, so their cost grows as n^2."""


@dataclass(frozen=True)
class UsableLags:
    """The usable lags of some variograms, end to end."""

    variograms: tuple[Variogram, ...]
    used: Bools
    """Over all the variograms' lags. The arrays below hold only the n that are used."""
    lag: Floats
    """The distance. On the sphere, it is the chord."""
    gamma: Floats
    n_pairs: Floats
    offsets: Floats
    """Of shape (d, n_nodes * n), with d = 0 for an isotropic fit.

    The pairs in a lag point in a cone of directions, for which a few offsets stand: its nodes. An
    anisotropic model is averaged over them. The first node of every lag comes first, and so on.
    """
    notes: tuple[str, ...]
    """For the fit's warnings."""


def as_variograms(variogram: object) -> tuple[Variogram, ...]:
    """A user's variogram, or their directional ones, as a checked tuple."""
    if isinstance(variogram, Variogram):
        return (variogram,)
    variograms = tuple(variogram) if isinstance(variogram, Iterable) else ()
    if not variograms or not all(isinstance(item, Variogram) for item in variograms):
        hint = "Pick one by name." if isinstance(variogram, Mapping) else "See robvario.variogram."
        raise InputError(
            "A fit takes a variogram, or a list of directional ones, "
            f"not {type(variogram).__name__}. {hint}"
        )
    spaces = {(vg.samples.dimension, vg.samples.geographic) for vg in variograms if vg.samples}
    if len(spaces) > 1:
        raise InputError("These variograms come from different kinds of coordinates.")
    return variograms


def dimension_of(variograms: Sequence[Variogram]) -> int:
    """The number of coordinates or, with no samples to tell, the least that the directions need."""
    for vg in variograms:
        if vg.samples is not None:
            return vg.samples.dimension
    return max((_dimension_needed(vg.direction) for vg in variograms if vg.direction), default=1)


def _dimension_needed(direction: Direction) -> int:
    if direction.vector:
        return len(direction.vector)
    return 3 if direction.dip else 2


def usable_lags(
    variograms: tuple[Variogram, ...],
    positive: bool,
    anisotropy: int,
    resources: Resources | None = None,
) -> UsableLags:
    """Gather the lags that have an estimate.

    With `positive`, as Cressie's weights need, only those where gamma is above 0 are used.
    `anisotropy` is the dimension of the anisotropy to be fitted, or 0 for none. It takes more walks
    over the pairs, on the `resources` or else on every core.
    """
    lag = np.concatenate([_model_distances(vg) for vg in variograms])
    gamma = np.concatenate([vg.gamma for vg in variograms])
    n_pairs = np.concatenate([vg.n_pairs for vg in variograms]).astype(np.float64)
    used = (n_pairs > 0) & np.isfinite(gamma)
    _check_variation(gamma[used], variograms[0])

    notes = []
    n_left_out = int((gamma[used] <= 0).sum()) if positive else 0
    if n_left_out:
        used &= gamma > 0
        left_out = counted(n_left_out, "lag")
        notes.append(f"Left out {left_out}: Cressie's weights need gamma above 0.")
    n_used = int(used.sum())
    if n_used > MAX_FIT_LAGS:
        raise InputError(f"A fit takes at most {MAX_FIT_LAGS:,} lags, not {n_used:,}.")

    offsets = np.empty((0, n_used))
    if anisotropy:
        resources = resources or Resources.of(threads=None)
        directions, direction_notes = typical_directions(variograms, anisotropy, resources)
        notes += direction_notes
        unit_vectors = np.concatenate(directions)[used]  # (lag, node, d)
        offsets = np.ascontiguousarray(unit_vectors.T * lag[used]).reshape(anisotropy, -1)
    return UsableLags(
        variograms=variograms,
        used=used,
        lag=lag[used],
        gamma=gamma[used],
        n_pairs=n_pairs[used],
        offsets=offsets,
        notes=tuple(notes),
    )


def _model_distances(variogram: Variogram) -> Floats:
    """On the sphere, lags are arcs and models are functions of the chord."""
    if variogram.samples and variogram.samples.geographic:
        return sphere.chord(variogram.lag)
    return variogram.lag


def _check_variation(gamma: Floats, variogram: Variogram) -> None:
    if len(gamma) == 0:
        raise InputError("No lag has an estimate, so there is nothing to fit.")
    if (gamma > 0).any():
        return
    message = (
        "The variogram shows no variation: it is above 0 in no lag, so no model can be fitted."
    )
    if variogram.samples is not None and np.ptp(variogram.samples.values) > 0:
        message += " If most values are tied, try matheron or cressie_hawkins."
    raise InputError(message)

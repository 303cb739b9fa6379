"""What flagged values would do to the figures of areas, if they were real."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import counted
from robvario.data.samples import Samples, origin_of
from robvario.kriging.bodies import Bodies, draw_sizes

MOST_NAMED = 4
"""So many samples keep a warning to a few lines."""

_LEAST_NAMED = 0.1
"""A sample is named if it does this share of what the first one does."""

_LEAST_SHARE = 0.001
"""A smaller change in the share above a limit is under the resolution of a map."""


class BothWays(NamedTuple):
    """A mean, or a share above a limit, for each of some areas."""

    if_errors: Floats
    if_real: Floats
    """With the body of every flagged value there, averaged over its sizes."""
    expected: Floats
    """With every body counted by its chance."""
    hangs_on: Floats
    """In shape (n_areas, MOST_NAMED + 1): the rows of the samples that matter the most, and then
    NaN. An area has none unless `if_real` lies outside its 95% interval `if_errors`."""

    @classmethod
    def without_doubt(cls, figures: Floats) -> "BothWays":
        no_rows = np.full((len(figures), MOST_NAMED + 1), np.nan)
        return cls(figures.copy(), figures.copy(), figures.copy(), no_rows)

    def warnings(self, samples: Samples, what: str, text: Callable[[float], str]) -> list[str]:
        """On the area that changes the most. `what` names the figure, and `text` writes it."""
        hanging = np.flatnonzero(~np.isnan(self.hangs_on[:, 0]))
        if not len(hanging):
            return []
        worst = hanging[np.abs(self.if_real - self.if_errors)[hanging].argmax()]
        rows = self.hangs_on[worst][~np.isnan(self.hangs_on[worst])].astype(np.int64)
        if len(self.if_real) > 1:
            what += f" in the area at index {worst}"
        figures = (text(self.if_errors[worst]), text(self.if_real[worst]))
        message = both_ways_text(what, samples, rows, *figures)
        if len(hanging) > 1:
            message += f" So it is for {counted(len(hanging) - 1, 'other area')}."
        return [message]


def both_ways_text(what: str, samples: Samples, rows: Ints, if_errors: str, if_real: str) -> str:
    """A figure both ways, and the rows of the input that it hangs on, the foremost first."""
    origin = origin_of(samples)
    names = [origin.sample_name(int(row)) for row in rows[:MOST_NAMED]]
    if len(rows) > MOST_NAMED:
        names.append("others")
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    if len(rows) == 1:
        return (
            f"{what} hangs on the flagged value at {listed}: it is {if_errors} if that is an "
            f"error, and about {if_real} if it is real."
        )
    return (
        f"{what} hangs on the flagged values at {listed}: it is {if_errors} if they are errors, "
        f"and about {if_real} if they are real."
    )


def leading(changes: Floats, most: int) -> Ints:
    """Which of these changes do the most for their sum, the largest first."""
    along = changes * np.sign(changes.sum())
    order = np.argsort(-along, kind="stable")[:most]
    return np.asarray(order[along[order] >= _LEAST_NAMED * along[order[0]]])


def with_bodies(
    draws: Floats,
    figures: Floats,
    bodies: Bodies,
    body_of_node: Ints,
    node_shares: csr_array,
    node_changes: Floats,
    rng: np.random.Generator,
    *,
    is_share: bool,
) -> tuple[Floats, BothWays]:
    """The draws of some areas' figures with the real bodies added, and the figures both ways.

    Parameters
    ----------
    draws : array of shape (n_areas, n_draws)
    figures : array of shape (n_areas,)
        Both are with every flagged value taken for an error.
    bodies : Bodies
    body_of_node : array of shape (m,)
        For each node that a body reaches.
    node_shares : sparse array of shape (n_areas, m)
    node_changes : array of shape (len(SIZES), m)
        What a body of each size adds to what is averaged at each of those nodes.
    rng : numpy.random.Generator
    is_share : bool
        Whether the figures are shares above a limit.
    """
    present, column = np.unique(body_of_node, return_inverse=True)
    nodes = np.arange(len(column))
    by_size = [node_shares @ csr_array((changes, (nodes, column))) for changes in node_changes]
    n_draws = draws.shape[1]
    # Evenly spaced fates give the tails their due share of the draws.
    common = (rng.permutation(n_draws) + 0.5) / n_draws
    sizes = draw_sizes(bodies.chance[present], common, rng).T
    added = sum(changes @ (sizes == size) for size, changes in enumerate(by_size))

    if_real = csr_array(node_shares @ csr_array((node_changes.mean(axis=0), (nodes, column))))
    ways = BothWays.without_doubt(figures)
    ways.expected[:] += if_real @ bodies.chance[present]
    if_real = csr_array(if_real * bodies.is_flagged[present])
    ways.if_real[:] += if_real.sum(axis=1)
    low, high = np.quantile(draws, [0.025, 0.975], axis=1)
    is_material = (ways.if_real < np.minimum(low, figures)) | (
        ways.if_real > np.maximum(high, figures)
    )
    if is_share:
        is_material &= np.abs(ways.if_real - figures) > _LEAST_SHARE
    for area in np.flatnonzero(is_material):
        named = present[leading(if_real[[area]].toarray()[0], MOST_NAMED + 1)]
        ways.hangs_on[area, : len(named)] = bodies.rows[named]
    return draws + added, ways

"""The input and the output of a kriging solver. They are named tuples, which kernels can take."""

from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints

NO_SITE = -1
"""In `Batch.on_site`, for a target that is on no site."""


class TargetBatch(NamedTuple):
    """Some targets. A block is discretised into nodes, and a point has one node.

    Attributes
    ----------
    nodes : array of shape (n_structures * d, n_nodes, n_targets)
        The warped coordinates of the nodes.
    within_block : array of shape (n_targets,)
        The mean semivariance between a target's nodes. It is 0 for a point.
    trend_columns : array of shape (n_targets, n_terms)
        The trend's terms at each target, averaged over its nodes.
    on_site : array of shape (n_targets,)
        The site that the target is on, and whose nugget it shares; or `NO_SITE`.
    """

    nodes: Floats
    within_block: Floats
    trend_columns: Floats
    on_site: Ints

    @classmethod
    def of_points(cls, warped: Floats, columns: Floats) -> "TargetBatch":
        """Targets that are points, and share no site's nugget."""
        n_targets = len(columns)
        return cls(
            nodes=warped[:, None].copy(),
            within_block=np.zeros(n_targets),
            trend_columns=columns,
            on_site=np.full(n_targets, NO_SITE),
        )


class KrigingSolution(NamedTuple):
    """The solution for each target. One that cannot be kriged has NaN.

    Attributes
    ----------
    prediction : array of shape (n_targets,)
    variance : array of shape (n_targets,)
        The kriging variance, less the target's own nugget.
    jitter : array of shape (n_targets,)
        What was added to the diagonal of the covariance matrix so that it could be factored.
    """

    prediction: Floats
    variance: Floats
    jitter: Floats


class JointBatch(NamedTuple):
    """Some targets, at each of which the same few variables are wanted: the outputs.

    Attributes
    ----------
    nodes : array of shape (n_structures * d, n_nodes, n_targets)
        The warped coordinates of each target's nodes. A point has one.
    outputs : array of shape (n_outputs,)
        The variables.
    place : array of shape (n_targets,)
        The place of the data that each target is at, or `NO_PLACE`.
    share : array of shape (n_targets, n_outputs)
        The share of the nugget that each output holds, as in `JointSites`. It is 0 if filtered.
    """

    nodes: Floats
    outputs: Ints
    place: Ints
    share: Floats


class JointSolution(NamedTuple):
    """The cokriging of a batch.

    Attributes
    ----------
    prediction : array of shape (n_targets, n_outputs)
    explained : array of shape (n_targets, n_outputs, n_outputs)
        The covariance of the outputs, less that of their prediction errors.
    jitter : array of shape (n_targets,)
        What was added to the diagonal of the covariance matrix so that it could be factored.
    """

    prediction: Floats
    explained: Floats
    jitter: Floats

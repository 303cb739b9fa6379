"""Simulated kriging errors, from which conditional fields are made.

An unconditional field is drawn at the points and the sites, and kriged from the sites. What that
misses has the joint distribution of the real kriging errors. Added to the real prediction, it makes
a field that has the model's variogram and passes through the data (Journel and Huijbregts 1978).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from robvario._runtime.arguments import Seed, generator
from robvario._runtime.arrays import Floats
from robvario._runtime.lapack_threads import one_lapack_thread
from robvario._runtime.parallel import Resources
from robvario.gp.fields.joint import MOST_FOR_CHOLESKY, Streams, joint_fields
from robvario.kriging.weights import KrigingWeights

_RANDOM_STREAM = 8
"""Keeps these draws apart from those that other functions make with the same seed."""

_MOST_FIELDS_PER_BATCH = 256
"""More would save little: what a batch shares, the weights, is by then a small part of its cost."""

_USABLE_SHARE = 0.8
"""Of `memory=`. The allocator does not hand back at once all that the set-up has freed."""

_COPIES_OF_A_BATCH = 3
"""The one being made, the work on it, and the one before it, which a caller may still hold."""

_BYTES_PER_POINT = 96
"""Its coordinates, its place in several orders, and its predictive distribution."""


def seed_entropy(seed: Seed) -> int:
    """One number from a `seed=` argument, from which each field's own stream is derived."""
    return int(generator(seed, _RANDOM_STREAM).integers(2**63))


def field_streams(entropy: int, numbers: range) -> Streams:
    """A random stream for each field. So a field depends on its number, and not on its batch."""
    return [np.random.default_rng([entropy, number]) for number in numbers]


def fields_per_batch(weights: KrigingWeights, n_values: int, n_bytes: int) -> int:
    """How many fields of so many values fit in the memory, beside `n_bytes` for their set-up."""
    held = n_bytes + weights.n_bytes + _BYTES_PER_POINT * n_values
    per_field = _COPIES_OF_A_BATCH * np.dtype(float).itemsize * n_values
    fitting = int(_USABLE_SHARE * weights.problem.resources.memory - held) // per_field
    return min(max(fitting, 1), _MOST_FIELDS_PER_BATCH)


class ErrorFields:
    """Draws the kriging errors at the points of some `weights`.

    Parameters
    ----------
    weights : KrigingWeights
    entropy : int
        From `seed_entropy`.
    has_nugget : bool
        As it was given to the `weights`.
    method : str or None
        For the unconditional fields.
    most_for_cholesky : int

    Attributes
    ----------
    method : str
        The one that is used.
    batch_size : int
        How many fields can be drawn at once within the memory limit.
    """

    def __init__(
        self,
        weights: KrigingWeights,
        entropy: int,
        *,
        has_nugget: bool,
        method: str | None = None,
        most_for_cholesky: int = MOST_FOR_CHOLESKY,
    ) -> None:
        problem = weights.problem
        self.weights = weights
        self._entropy = entropy
        self._sites = problem.sites.subset(weights.used)
        self._nugget = problem.model.nugget if has_nugget else 0.0
        self._joint = joint_fields(
            problem.evaluator,
            weights.points,
            self._sites.coords,
            method,
            problem.resources,
            most_for_cholesky,
        )
        self.method = self._joint.method
        n_values = len(weights.points) + 2 * len(weights.used)
        self.batch_size = fields_per_batch(weights, n_values, self._joint.n_bytes)

    def draw(self, numbers: range, resources: Resources, data: Floats | None = None) -> Floats:
        """The errors of the fields with these numbers, in shape (n_fields, n_points).

        With `data`, a value for each of the weights' used sites, their prediction is added.
        """
        streams = field_streams(self._entropy, numbers)
        sites = self._sites
        with one_lapack_thread():
            errors, at_sites = self._joint.draw(streams, resources)
            nuggets = np.sqrt(sites.nugget) * _white_noise(streams, len(sites))
            measured = at_sites + nuggets + np.sqrt(sites.error) * _white_noise(streams, len(sites))
            if data is not None:
                measured -= data
            if self._nugget:
                self._add_nuggets(errors, nuggets, streams, resources)

            def subtract(chunk: slice, kriged: Floats) -> None:
                errors[:, chunk] -= kriged

            self.weights.apply(measured, subtract, resources)
        self._settle_known_points(errors, data)
        errors[:, self.weights.has_failed] = np.nan
        return errors

    def _add_nuggets(
        self, fields: Floats, of_sites: Floats, streams: Streams, resources: Resources
    ) -> None:
        """A point on a site shares what the site's mean holds of the nugget, and draws the rest."""
        points = np.flatnonzero(self.weights.on_site >= 0)
        sites = self.weights.on_site[points]
        deviation = np.full(fields.shape[1], math.sqrt(self._nugget))
        deviation[points] = np.sqrt(np.maximum(self._nugget - self._sites.nugget[sites], 0))

        def add(number: int) -> None:
            noise = streams[number].standard_normal(len(deviation))
            noise *= deviation
            noise[points] += of_sites[number, sites]
            fields[number] += noise

        resources.map(add, range(len(fields)))

    def _settle_known_points(self, errors: Floats, data: Floats | None) -> None:
        """On a lone, exact datum the answer is known, so keep rounding and jitter out of it."""
        points = np.flatnonzero(self.weights.on_site >= 0)
        sites = self.weights.on_site[points]
        is_known = (self._sites.error[sites] == 0) & (self._sites.nugget[sites] == self._nugget)
        errors[:, points[is_known]] = 0.0 if data is None else data[sites[is_known]]


def _white_noise(streams: Streams, count: int) -> Floats:
    return np.array([rng.standard_normal(count) for rng in streams]).reshape(len(streams), count)


@dataclass(frozen=True)
class Batches:
    """Some work on fields, a batch at a time, on the threads or on a cluster.

    `work(numbers, resources)` gives an array with a row for each field. It must pickle.
    """

    work: Callable[[range, Resources], Floats]
    batch_size: int
    resources: Resources

    def each(self, n_fields: int) -> Iterator[Floats]:
        """The results of the batches, in order."""
        for first in range(0, n_fields, self.batch_size):
            numbers = range(first, min(first + self.batch_size, n_fields))
            if self.resources.client is None:
                yield self.work(numbers, self.resources)
            else:
                yield self._on_cluster(numbers)

    def _on_cluster(self, numbers: range) -> Floats:
        n_threads = max(sum(self.resources.client.nthreads().values()), 1)
        size = -(-len(numbers) // n_threads)
        parts = [numbers[start : start + size] for start in range(0, len(numbers), size)]
        results: list[Floats] = []
        quiet = replace(self.resources, progress=False)
        quiet.run(_work_on_part, self, parts, results.append, "Simulating", len(parts))
        return np.concatenate(results)


def _work_on_part(batches: Batches, numbers: range) -> Floats:
    return batches.work(numbers, replace(batches.resources, threads=1))

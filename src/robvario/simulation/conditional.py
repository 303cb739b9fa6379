"""Conditional fields: the prediction plus a simulated kriging error, on the scale of the input."""

import numpy as np

from robvario._runtime.arguments import Seed, choice, whole
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError, counted, warn
from robvario._runtime.parallel import Resources, one_lapack_thread
from robvario.data.masks import MaskLike
from robvario.data.points import MAX_POINTS
from robvario.data.polygons import is_polygons
from robvario.data.samples import Covariates
from robvario.gp.errors import Batches, seed_entropy
from robvario.kriging.bodies import draw_sizes
from robvario.kriging.predictive import Predictive
from robvario.kriging.secondary import ErrorsWithSecondary, PointsWithSecondary, sample_errors
from robvario.kriging.targets import TargetsLike, WantedTargets, as_targets, wanted_targets
from robvario.simulation.stream import FieldStream

METHODS = ("cholesky", "circulant", "sequential")

_VALUES_PER_CHUNK = 2**16
"""It keeps the temporary arrays in the processor's cache."""


def conditional_fields(
    predictive: Predictive,
    targets: TargetsLike,
    *,
    n_fields: int,
    seed: Seed,
    method: str | None,
    mask: MaskLike,
    target_covariates: Covariates,
    filter_nugget: bool,
) -> FieldStream:
    """Check the arguments, and set up the fields. None is drawn yet."""
    problem = predictive.problem
    n_fields = whole("n_fields", n_fields)
    if method is not None:
        method = choice("simulation method", method, METHODS)
    if is_polygons(targets):
        raise InputError(
            "Fields are simulated at points. Give a Grid with the polygons as its mask, or "
            "predict the polygons to get the distributions of their means."
        )
    checked = as_targets(targets, target_covariates, problem.samples)
    if len(checked) > MAX_POINTS:
        raise InputError(f"A field has at most {MAX_POINTS:,} points, not {len(checked):,}.")
    wanted = wanted_targets(targets, checked, mask, problem.samples)
    with one_lapack_thread():
        sampler = _Sampler(predictive, wanted, seed_entropy(seed), method, not filter_nugget)
    for message in sampler.warnings:
        warn(message)
    batches = Batches(sampler.draw, sampler.batch_size, problem.field.resources)
    return FieldStream(batches, n_fields, sampler.method, wanted.targets, problem.samples)


class _Sampler:
    """Draws any of the fields by its number. It pickles, for the workers of a cluster."""

    def __init__(
        self,
        predictive: Predictive,
        wanted: WantedTargets,
        entropy: int,
        method: str | None,
        has_nugget: bool,
    ) -> None:
        problem = predictive.problem
        rows, points, covariates = wanted.complete()
        if not len(rows):
            raise InputError("No target has all its coordinates and covariates.")
        field = predictive.field
        weights = field.weights(points, covariates, has_nugget=has_nugget)
        if weights.has_failed.all():
            raise InputError(" ".join(weights.diagnostics.warnings("target")))
        self._predictive = predictive
        self._centre = field.mean.centre
        self._data = field.sites.values[weights.used] - field.mean.centre
        self._marginals = None
        if predictive.calibration is not None:
            self._marginals = predictive.marginals(points, covariates, has_nugget)
        with_secondary = None
        if predictive.secondary_fields and self._marginals:
            centre, variance, _ = self._marginals
            nugget = "drawn" if has_nugget else "filtered"
            with_secondary = PointsWithSecondary.of(predictive, points, centre, variance, nugget)
            self._marginals = with_secondary.marginals
        self._errors = sample_errors(weights, with_secondary, entropy, method=method)
        self._entropy = entropy
        self._reached = predictive.bodies.at(points) if predictive.bodies else None
        if self._reached is not None and len(self._reached.points):
            near = self._reached.points
            kriged = (
                self._marginals.centre[near]
                if self._marginals
                else field.predict(points[near], covariates[near]).prediction
            )
            self._shifts_by_size = self._reached.shifts(kriged).T
        self._n_targets = len(wanted)
        is_in_order = len(rows) == len(wanted) and bool((np.diff(rows) > 0).all())
        self._rows: Ints | None = None if is_in_order else rows
        self.method = self._errors.method
        # A masked field is spread out over all the targets, and so takes more room.
        self.batch_size = max(self._errors.batch_size * len(rows) // len(wanted), 1)
        self.warnings = problem.warnings(weights.diagnostics, "target")
        if n_incomplete := len(wanted) - wanted.n_unwanted - len(rows):
            self.warnings.append(
                f"A coordinate or covariate is missing for {counted(n_incomplete, 'target')}. "
                "The fields there are NaN."
            )

    def draw(self, numbers: range, resources: Resources) -> Floats:
        """These fields at all the targets, in shape (n_fields, n_targets)."""
        if self._marginals is None and not isinstance(self._errors, ErrorsWithSecondary):
            fields = self._errors.draw(numbers, resources, self._data)
        else:
            fields = self._errors.draw(numbers, resources)
        size = max(_VALUES_PER_CHUNK // len(numbers), 1)
        body_sizes = self._body_sizes(numbers)

        def finish(start: int) -> None:
            chunk = slice(start, min(start + size, fields.shape[1]))
            shifts = self._shifts(body_sizes, chunk)
            fields[:, chunk] = self._on_input_scale(fields[:, chunk], shifts, chunk)

        resources.map(finish, range(0, fields.shape[1], size))
        if self._rows is None:
            return fields
        at_targets = np.full((len(numbers), self._n_targets), np.nan)
        at_targets[:, self._rows] = fields
        return at_targets

    def _body_sizes(self, numbers: range) -> Ints | None:
        """For each field, the size of each flagged value's body, as from `draw_sizes`."""
        bodies = self._predictive.bodies
        if bodies is None:
            return None
        generators = (np.random.default_rng([self._entropy, number]) for number in numbers)
        return np.vstack([draw_sizes(bodies.chance, rng.random(1), rng) for rng in generators])

    def _shifts(self, body_sizes: Ints | None, chunk: slice) -> Floats | float:
        """What the real bodies add to each field at some points, on the model's scale."""
        reached = self._reached
        if reached is None or body_sizes is None or not len(reached.points):
            return 0.0
        part = slice(*reached.points.searchsorted([chunk.start, chunk.stop]))
        by_size = np.pad(self._shifts_by_size[part], [(0, 0), (0, 1)])  # An error adds nothing.
        shifts = np.zeros((len(body_sizes), chunk.stop - chunk.start))
        chosen = by_size[np.arange(len(by_size)), body_sizes[:, reached.body[part]]]
        shifts[:, reached.points[part] - chunk.start] = chosen
        return shifts

    def _on_input_scale(self, drawn: Floats, shifts: Floats | float, chunk: slice) -> Floats:
        """`drawn` holds errors if the variances are calibrated, and otherwise centred fields."""
        predictive = self._predictive
        marginals = self._marginals
        if marginals is None:
            return predictive.law.back_transform(
                drawn + self._centre + shifts, predictive.transform
            )
        scores = marginals.scores(drawn, chunk)
        return predictive.values_at(
            scores, marginals.centre[chunk] + shifts, marginals.variance[chunk]
        )

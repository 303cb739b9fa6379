"""The public function that cross-validates."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario.arguments import Seed, generator, number, whole
from robvario.arrays import Floats, Ints
from robvario.errors import InputError, warn
from robvario.execution import DEFAULT_MEMORY, Resources
from robvario.kriging.kriger import Kriged, Tally
from robvario.kriging.validation import Validation
from robvario.models.base import HasModel, Model
from robvario.pairs.blocks import compact_blocks
from robvario.predicting.task import Task
from robvario.progress import progress_bar
from robvario.samples import Covariates, Data, Values, as_samples
from robvario.trend.transforming import TransformLike, transformed

_BLOCKS_PER_FOLD = 4


def cross_validate(
    data: Data,
    values: Values = None,
    *,
    model: Model | HasModel,
    folds: int | None = None,
    blocks: int | None = None,
    seed: Seed = 0,
    level: float = 0.95,
    mean: float | None = None,
    trend: str | None = None,
    covariates: Covariates = None,
    neighbors: int | str | None = None,
    radius: float | None = None,
    measurement_variance: ArrayLike | None = None,
    robust: str | None = None,
    transform: TransformLike = None,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Validation:
    """Predict each datum from the others, with the model held fixed.

    By default one location is left out at a time. With `folds`, the points are split into compact
    `blocks` (4 for each fold), which the `seed` deals to the folds, and each fold is left out in
    turn. Coverage is that of intervals of chance `level`. The other arguments are those of `krige`.
    """
    samples = transformed(as_samples(data, values, covariates), transform)
    level, resources = (
        number("level", level, above=0, below=1),
        Resources.of(threads, memory, client, progress),
    )
    task = Task(
        samples, model, mean, trend, neighbors, radius, measurement_variance, robust, resources
    )
    return validate(task, folds, blocks, seed, level)


def validate(
    task: Task,
    folds: int | None = None,
    blocks: int | None = None,
    seed: Seed = 0,
    level: float = 0.95,
) -> Validation:
    samples, n_sites = task.samples, len(task.sites)
    if n_sites < 2:
        raise InputError("Cross-validation needs points at two or more places.")
    if folds is None and blocks is not None:
        raise InputError("Blocks are dealt to folds: give the number of folds too.")
    if folds is None:
        fold, scheme = np.arange(n_sites), "Leave-one-out"
        prediction, variance, tally = task.kriger(task.sites).leave_one_out()
    else:
        fold, scheme = _deal(task, folds, blocks, seed), f"Blocked {folds}-fold"
        prediction, variance, tally = _by_folds(task, fold)
    doubts = task.doubts(tally, "location")
    if np.isnan(prediction).all():
        raise InputError(f"No point could be predicted from the others. {' '.join(doubts)}")
    for message in doubts:
        warn(message)
    noise, fold_of_row = task.model.nugget + task.errors, np.full(samples.n_rows, -1)
    fold_of_row[samples.rows] = fold[task.site_of]
    return Validation(
        transformed_prediction=samples._by_row(prediction[task.site_of]),
        transformed_variance=samples._by_row(variance[task.site_of] + noise),
        samples=task.samples,
        model=task.model,
        kind=task.kind,
        neighbors=task.around.count,
        radius=task.around.radius,
        jitter=tally.most_jitter,
        warnings=tuple(doubts),
        fold=fold_of_row,
        level=level,
        robust=task.robust,
        _how=task.how,
        _remarks=task.notes(),
        _scheme=scheme,
    )


def _deal(task: Task, folds: int, blocks: int | None, seed: Seed) -> Ints:
    n_sites = len(task.sites)
    folds = whole("folds", folds, at_least=2, at_most=n_sites)
    blocks = min(_BLOCKS_PER_FOLD * folds, n_sites) if blocks is None else blocks
    count = whole("blocks", blocks, at_least=folds, at_most=n_sites)
    block = compact_blocks(task.placed.cartesian(task.sites.coords), count)
    return np.asarray(generator(seed, 3).permutation(count)[block] % folds)


def _by_folds(task: Task, fold: Ints) -> Kriged:
    sites, point = task.sites, np.zeros_like(task.sites.coords[:1])
    (prediction, variance), total = np.empty((2, len(sites))), Tally()

    def hold_out(held: Ints, kept: Ints) -> Kriged:
        def places(part: slice) -> tuple[Floats, Floats]:
            return sites.coords[held[part]], sites.covariates[held[part]]

        return task.kriger(sites.subset(kept)).predict(len(held), places, point, exact=False)

    with progress_bar(task.resources.progress, "Cross-validating", len(sites)) as advance:
        for k in np.unique(fold):
            held = np.flatnonzero(fold == k)
            prediction[held], variance[held], tally = hold_out(held, np.flatnonzero(fold != k))
            total += tally
            advance(len(held))
    return prediction, variance, total

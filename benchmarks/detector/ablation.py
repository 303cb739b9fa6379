"""What each part of the detector buys: the change in the scores when it alone is switched off.

A job is analysed again only if some sample's weight moves by more than 0.05, or its scale changes.
Constants that only keep a number finite, or that share out the work, are not switched.
"""

import functools
import math
import sys
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.detector.accuracy import measure
from benchmarks.harness import process_pool
from benchmarks.shared import SHARED, script
from robvario._runtime.parallel import Resources
from robvario.analysis import detection as analysis_detection
from robvario.analysis.judging import judge
from robvario.analysis.options import AUTOMATIC
from robvario.detector import (
    censoring,
    detection,
    even,
    hot_spots,
    iteration,
    mixture,
    patches,
    skew,
    uneven,
    weights,
)


def setting(settings, **values):
    return [functools.partial(patch.dict, vars(settings), values)]


def replacing(owner, name, value):
    return [functools.partial(patch.object, owner, name, value)]


def lead(**values):
    return setting(detection.FOR_FLAGS, **values) + setting(detection.FOR_VARIOGRAMS, **values)


SWITCHES = {
    "censored values": setting(censoring.TIES, least_share=2),
    "hot spots": setting(hot_spots.HOT_SPOTS, least_peak=math.inf),
    "patches": setting(patches.PATCHES, jumps=()),
    "even model": replacing(
        detection, "_fit_and_choose", lambda data, _: detection._fit_uneven(data)
    ),
    "uneven model": replacing(detection, "_lead_needed", lambda *_: -math.inf),
    "shifted log": setting(skew.SKEW, least_skew=2),
    "plane taken out": replacing(analysis_detection, "_DOMINANT_PLANE", 2),
    "choice: disputed share": lead(per_disputed_share=0),
    "choice: dependence on the field": lead(per_dependence=0),
    "choice: hot spot": lead(with_hot_spot=0),
    "working model: cap on squares": setting(iteration.WORKING_MODEL, cap_ratio=1e30),
    "working model: ties and hot spots kept out": setting(iteration.ITERATION, atypical_weight=1.0),
    "start: local limit": setting(iteration.START, local_limit=math.inf),
    "iteration: damping": setting(iteration.ITERATION, n_undamped_rounds=99),
    "iteration: least variance": setting(iteration.ITERATION, least_variance_share=0),
    "iteration: most variance": setting(iteration.ITERATION, most_variance_ratio=math.inf),
    "variance: ridge": setting(mixture.SCORING, ridge=1e-6),
    "even: slope of the variance": setting(even.EVEN, largest_log_adjustment=0),
    "even: penalty on components": setting(even.MIXTURE, penalty=1.0),
    "even: errors that replace": replacing(even, "_REPLACES", 0 * even._REPLACES),
    "uneven: heavy tails": setting(uneven.UNEVEN, freedom=100),
    "uneven: local roughness": setting(uneven.UNEVEN, prior_neighbours=1e9),
    "uneven: level": setting(uneven.UNEVEN, level_limit=0),
    "uneven: faults": setting(uneven.UNEVEN, fault_share=0),
    "uneven: least weight followed": setting(uneven.UNEVEN, least_weight_followed=0),
    "uneven: swaps": setting(uneven.UNEVEN, most_swapped=1e-9),
    "uneven: codes": setting(uneven.UNEVEN, clustering_limit=-math.inf),
    "uneven: decimal slips": replacing(analysis_detection, "SLIP_FACTORS", ()),
    "uneven: allowance for chance": setting(uneven.UNEVEN, chance_count=0),
    "uneven: least wild share": setting(uneven.UNEVEN, least_wild_count=0),
    "patches: confirmed on the log scale": replacing(
        weights, "confirm_patches", lambda _, found, *rest: found
    ),
    "patches: one sure confirms all": setting(patches.PATCHES, sure_probability=2),
    "patches: strays": setting(patches.PATCHES, stray_share=1e-12),
    "patches: further passes": setting(patches.PATCHES, n_passes=1),
    "patches: skirt": setting(patches.PATCHES, rim_quantile=0),
    "patches: prior odds": setting(patches.PATCHES, prior_log_odds=0),
    "hot spots: higher levels": setting(hot_spots.HOT_SPOTS, levels=(2.0,)),
    "hot spots: strays": setting(hot_spots.HOT_SPOTS, most_strays=0),
    "hot spots: sharp top dropped": setting(hot_spots.HOT_SPOTS, most_top_ratio=math.inf),
    "hot spots: neighbours of the top": setting(hot_spots.HOT_SPOTS, fewest_around_top=0),
}

SEEDS = range(4)
VARIOGRAM_CASES = [
    (design, kind, share)
    for design in ("line, 400", "uniform, 300", "smooth, 500")
    for kind, share in [
        ("symmetric", 0),
        ("symmetric", 0.2),
        ("replaced", 0.2),
        ("one-sided", 0.3),
        ("patches", 0.1),
    ]
]
ONE_CORE = Resources.of(1)


@functools.cache
def jobs():
    """Each is a task, its condition, the samples, the targets and the true values there."""
    found = [
        (task, condition, *rest)
        for task, condition, _, *rest in script("league").jobs(SHARED / "surveys")
    ]
    for situation in script("situations").SITUATIONS:
        for seed in SEEDS:
            xy, z, n, _ = situation(np.random.default_rng(seed))
            found.append((situation.__name__, "situations", xy[:n], z[:n], xy[n:], z[n:]))
    return found


def switched_off(names):
    stack = ExitStack()
    for name in names:
        for patcher in SWITCHES[name]:
            stack.enter_context(patcher())
    return stack


def _verdicts(xy, z):
    judged = judge(rv.Samples(xy, z), AUTOMATIC, ONE_CORE)
    return (
        judged.detection.scale,
        judged.detection.outlier_weights.weights,
        judged.bounds.censoring.side,
    )


def _crps(xy, z, targets, truth):
    league = script("league")
    kriged = rv.analyze(xy, z, replicates=0, threads=1).predict(targets, threads=1)
    quantiles = np.array([kriged.quantile(level) for level in league.LEVELS])
    return league.score(truth, kriged.prediction, quantiles)["crps"]


def _scores_of_job(number, variants):
    """With everything on, and then with each variant's parts off."""
    warnings.simplefilter("ignore")
    _, _, xy, z, targets, truth = jobs()[number]
    scale, usual_weights, side = _verdicts(xy, z)
    scores = [_crps(xy, z, targets, truth)]
    for names in variants:
        with switched_off(names):
            own_scale, own_weights, own_side = _verdicts(xy, z)
            is_same = own_scale == scale and (own_side == side).all()
            is_same = is_same and np.abs(own_weights - usual_weights).max() < 0.05
            scores.append(scores[0] if is_same else _crps(xy, z, targets, truth))
    return scores


def _variogram_errors(case, variants):
    warnings.simplefilter("ignore")
    errors = []
    for names in [(), *variants]:
        with switched_off(names):
            errors.append(measure(*case, n_fields=8)[0])
    return errors


def run(variants=None):
    variants = variants or [(name,) for name in SWITCHES]
    with process_pool() as pool:
        errors = np.array(
            pool.map(functools.partial(_variogram_errors, variants=variants), VARIOGRAM_CASES, 1)
        )
        scores = pool.map(
            functools.partial(_scores_of_job, variants=variants), range(len(jobs())), 1
        )
    labels = pd.MultiIndex.from_tuples([job[:2] for job in jobs()], names=["task", "condition"])
    by_task = pd.DataFrame(scores, labels).groupby(["task", "condition"]).mean()
    changes = np.log(by_task.iloc[:, 1:].div(by_task[0], axis=0))
    table = changes.groupby("condition").mean().T
    table["worst task"] = changes.max()
    table["best task"] = changes.min()
    of_variograms = np.log(errors[:, 1:] / errors[:, :1])
    table["variogram"] = of_variograms.mean(axis=0)
    table["worst variogram"] = of_variograms.max(axis=0)
    table.index = [" + ".join(names) for names in variants]
    print("The rise in CRPS, and in the reweighted variogram's error, in %, with each part off.")
    print((100 * np.expm1(table)).round(1).to_string())


if __name__ == "__main__":
    run([tuple(words.split("+")) for words in sys.argv[1:]])

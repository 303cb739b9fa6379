"""The reweighted variogram against the oracle: the classical one with the true outliers deleted."""

import warnings

import numpy as np

import robvario as rv
from benchmarks.designs import DESIGNS, OUTLIERS, spoil
from benchmarks.harness import process_pool

FIELDS = 200
CASES = [("symmetric", 0), *((kind, share) for share in (0.1, 0.2, 0.3) for kind in OUTLIERS)]
CASES += [("symmetric", 0.4), ("patches", 0.1)]


def measure(design, kind, share, n_fields=FIELDS):
    """Relative RMSE per lag over the oracle's; mean bias less the oracle's; the share set aside."""
    rng = np.random.default_rng([*design.encode(), *kind.encode(), round(100 * share)])
    places, model, cutoff = DESIGNS[design]
    coords, errors, aside = places(rng), [], []
    options = {"cutoff": cutoff, "n_lags": 20 if coords.shape[1] == 1 else 15, "threads": 1}
    for clean in rv.simulate(model, coords, n_fields=n_fields, seed=rng):
        values, hit = spoil(rng, coords, clean, model.sill**0.5, kind, share)
        ours = rv.variogram(coords, values, estimator="reweighted", **options)
        oracle = rv.variogram(coords[~hit], values[~hit], estimator="matheron", **options)
        errors.append([vg.gamma / model(vg.lag) - 1 for vg in (ours, oracle)])
        aside.append(ours.share_set_aside if share else rv.outliers(coords, values).flagged.mean())
    errors = np.array(errors)
    errors = errors[:, :, np.isfinite(errors).any(axis=0).all(axis=0)]
    rmse, bias = (
        np.sqrt(np.nanmean(errors**2, axis=0)).mean(axis=1),
        np.nanmean(errors, axis=(0, 2)),
    )
    return rmse[0] / rmse[1], bias[0] - bias[1], np.mean(aside)


def _row(case):
    warnings.simplefilter("ignore", rv.DataWarning)  # Of a thin lag that holds only outliers.
    kind, share = case
    most = 1.05 if not share else 1.25 if share <= 0.2 else 1.4
    cells, found = [], [measure(design, kind, share) for design in DESIGNS]
    for ratio, bias, _ in found:
        missed = ratio > most or (share <= 0.2 and abs(bias) > 0.05)
        cells.append(f"{ratio:.2f} {100 * bias:+.0f}{' !' * bool(missed)}")
    flagged = f" at most {max(f for *_, f in found[:-1]):.3%} flagged" * (not share)
    return f"| {f'{share:.0%} {kind}' if share else 'None'} | {' | '.join(cells)} |{flagged}"


def run():
    print(f"RMSE ratio and bias in %, over {FIELDS} fields. '!' marks a missed target.")
    print(f"| Outliers | {' | '.join(DESIGNS)} |")
    with process_pool() as pool:
        for row in pool.imap(_row, CASES):
            print(row, flush=True)

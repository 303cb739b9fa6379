"""How often the cause that the report names for a flagged value is the right one."""

import warnings
from collections import Counter

import numpy as np

import robvario as rv
from robvario.analysis.doubt import causes_in

SEED = 2
"""Not that of the surveys on which the settings were chosen."""

SURVEYS = 20
"""Of each kind of field, with each kind of error."""

N_SAMPLES = 200
FACTORS = (10, 100, 1000, 0.1, 0.01, 0.001, -1)
CODES = (-9, -99, -999, -9999, 9999, 1e30)
CODE = None
NO_CAUSE = "none"

FIELDS = {
    "pH-like": lambda field: 6.5 + 0.6 * field,
    "lognormal": lambda field: 100 * np.exp(0.7 * field),
    "very skewed": lambda field: 5 * np.exp(1.3 * field),
}
ERRORS = {"One slip": (1, 0), "Ten slips": (10, 0), "Five of each": (5, 5), "Ten others": (0, 10)}
"""The numbers of slips, and of errors with no cause that has a name."""


def spoilt_survey(rng, to_values, n_slips, n_others):
    """The coordinates, the values, and the true cause of each slip by its index."""
    coords = rng.uniform(0, 100, (N_SAMPLES, 2))
    model = rv.Exponential(nugget=0.1, partial_sill=0.9, scale=25)
    field = rv.simulate(model, coords, seed=rng)
    # The other errors are 2.5 to 6 standard deviations of the field, as a hot spot might be.
    field[:n_others] += rng.choice([-1, 1], n_others) * rng.uniform(2.5, 6, n_others)
    values = to_values(field)
    truth = {}
    for index in range(n_others, n_others + n_slips):
        truth[index] = (*FACTORS, CODE)[rng.integers(len(FACTORS) + 1)]
        values[index] = rng.choice(CODES) if truth[index] is CODE else values[index] * truth[index]
    return coords, values, truth


def analyses(field, errors, n_surveys=SURVEYS):
    rng = np.random.default_rng([SEED, *field.encode(), *errors.encode()])
    for _ in range(n_surveys):
        coords, values, truth = spoilt_survey(rng, FIELDS[field], *ERRORS[errors])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rv.DataWarning)
            options = {"family": "exponential", "anisotropy": False, "replicates": 0, "threads": 1}
            yield rv.analyze(coords, values, **options), truth


def score(analysis, truth):
    """Counts of the flagged slips and others, by what was said of them."""
    counts = Counter()
    causes = causes_in(analysis)
    for index in np.flatnonzero(analysis.outliers.flagged).tolist():
        named = causes[index].factor if index in causes else NO_CAUSE
        counts["slips" if index in truth else "others"] += 1
        if named != NO_CAUSE:
            verdict = "right" if named == truth.get(index, NO_CAUSE) else "wrong"
            counts[verdict if index in truth else "needless"] += 1
    return counts


def run():
    columns = ("slips", "right", "wrong", "others", "needless")
    print("| Field | Errors | Slips flagged | Named rightly | Wrongly | Others flagged | Named |")
    total = Counter()
    for field in FIELDS:
        for errors in ERRORS:
            counts = sum((score(*survey) for survey in analyses(field, errors)), Counter())
            total += counts
            print(f"| {field} | {errors} | {' | '.join(str(counts[name]) for name in columns)} |")
    print(f"| All | | {' | '.join(str(total[name]) for name in columns)} |")

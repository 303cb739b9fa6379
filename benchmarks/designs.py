"""Places, fields and outliers, on which to measure the reweighted estimator."""

import numpy as np

import robvario as rv

ROUGH = rv.Exponential(partial_sill=0.8, scale=10, nugget=0.2)
SMOOTH = rv.Matern(partial_sill=1, scale=6, nu=2.5, nugget=0.02)


def _clustered(rng, n):
    return rng.uniform(0, 100, (n // 12, 2))[rng.integers(n // 12, size=n)] + rng.normal(
        0, 3, (n, 2)
    )


# The places, the model and the cutoff. There are 15 lags, or 20 on the line.
DESIGNS = {
    "line, 400": (
        lambda rng: np.arange(400.0)[:, None],
        rv.Spherical(partial_sill=4, scale=7, nugget=1),
        20,
    ),
    "grid, 900": (lambda rng: rv.Grid(cell_size=3, counts=(30, 30)).points(), ROUGH, 46),
    "uniform, 300": (lambda rng: rng.uniform(0, 100, (300, 2)), ROUGH, 45),
    "uniform, 2,000": (lambda rng: rng.uniform(0, 100, (2000, 2)), ROUGH, 45),
    "smooth, 500": (lambda rng: rng.uniform(0, 100, (500, 2)), SMOOTH, 45),
    "clustered, 600": (lambda rng: _clustered(rng, 600), ROUGH, 45),
    "3-D, 1,000": (lambda rng: rng.uniform(0, 50, (1000, 3)), ROUGH, 30),
    "uniform, 100": (lambda rng: rng.uniform(0, 100, (100, 2)), ROUGH, 45),
}

# What becomes of the values that are hit, in a field of mean 0 and standard deviation sd.
OUTLIERS = {
    "replaced": lambda rng, z, sd: rng.normal(0, 5**0.5 * sd, len(z)),
    "symmetric": lambda rng, z, sd: z + rng.normal(0, 4.5 * sd, len(z)),
    "one-sided": lambda rng, z, sd: z + rng.gamma(4, 1.25 * sd, len(z)),
    "cauchy": lambda rng, z, sd: z + 3 * sd * rng.standard_cauchy(len(z)),
    "slips": lambda rng, z, sd: (z + 6 * sd) * rng.choice([0.1, 10], len(z)) - 6 * sd,
}


def spoil(rng, coords, values, sd, kind, share):
    """The values with outliers, and which were hit. "patches" raises groups of five neighbours."""
    n, spoilt = len(values), values.copy()
    hit = rng.permutation(n) < round(share * n)
    if kind == "patches":
        centres = coords[rng.permutation(n)[: round(share * n / 5)]]
        hit[:] = False
        distances = np.linalg.norm(centres[:, None] - coords, axis=2)
        # Neighbours tie on a grid, and the default sort's order for ties depends on the processor.
        hit[distances.argsort(axis=1, kind="stable")[:, :5]] = True
        spoilt[hit] += 5 * sd
    else:
        spoilt[hit] = OUTLIERS[kind](rng, values[hit], sd)
    return spoilt, hit

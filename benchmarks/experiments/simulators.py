"""Standard test functions for computer experiments, each on the unit cube."""

import numpy as np
from scipy.stats import qmc


def branin(u):
    a, b = 15 * u[:, 0] - 5, 15 * u[:, 1]
    bowl = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def ishigami(u):
    a, b, c = (np.pi * (2 * u - 1)).T
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def hartmann6(u):
    rates = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    squares = (rates * (u[:, None] - np.divide(centres, 1e4)) ** 2).sum(axis=2)
    return -np.exp(-squares) @ [1, 1.2, 3, 3.2]


def borehole(u):
    low = [0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855]
    high = [0.15, 50_000, 115_600, 1110, 116, 820, 1680, 12_045]
    rw, r, tu, hu, tl, hl, length, kw = qmc.scale(u, low, high).T
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def friedman(u):
    """Of however many inputs, only the first five matter."""
    a, b, c, d, e = u.T[:5]
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


SIMULATORS = {branin: 2, ishigami: 3, hartmann6: 6, borehole: 8}


def design(n, dimension, rng):
    return qmc.LatinHypercube(dimension, rng=rng).random(n)


def fail(outputs, share, rng, kind="gross"):
    """The outputs with a share replaced, and which. Gross failures lie 3 to 10 standard deviations
    from the mean, on either side. Plausible ones lie anywhere within the outputs' range."""
    failed = rng.permutation(len(outputs)) < round(share * len(outputs))
    count, spoilt = failed.sum(), outputs.copy()
    if kind == "gross":
        sizes = rng.choice([-1, 1], count) * rng.uniform(3, 10, count)
        spoilt[failed] = outputs.mean() + outputs.std() * sizes
    else:
        spoilt[failed] = rng.uniform(outputs.min(), outputs.max(), count)
    return spoilt, failed

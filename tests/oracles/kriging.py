"""Kriging by one bordered linear system for each target."""

import numpy as np


def krige(model, coords, values, target, columns=None, at=None, errors=0.0, nodes=None):
    """The prediction and variance, off the data. With no `columns`, the mean is known to be 0."""
    n, sill = len(values), model.sill if np.isfinite(model.sill) else 0.0

    def smooth(a, b):
        return np.maximum(model.at(a[:, None] - b) - model.nugget, 0)

    points = target[None] if nodes is None else target + nodes
    matrix = (
        sill - model.nugget - smooth(coords, coords) + np.diag(np.full(n, model.nugget) + errors)
    )
    cross = sill - model.nugget - smooth(coords, points).mean(axis=1)
    own = sill - smooth(points, points).mean() - (0 if nodes is None else model.nugget)
    if columns is not None:
        matrix = np.block([[matrix, columns], [columns.T, np.zeros((len(at), len(at)))]])
        cross = np.append(cross, at)
    weights = np.linalg.solve(matrix, cross)
    return weights[:n] @ values, own - weights @ cross

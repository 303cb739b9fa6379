"""Cokriging as in the textbooks: one bordered linear system, with every row of the table in it."""

import numpy as np

import robvario as rv


def covariance(model, a, of_a, b, of_b, nugget=True):
    """Between the variables `of_a` at the points `a`, and `of_b` at `b`."""
    offsets = a[:, None] - b
    total = np.zeros(offsets.shape[:2])
    for term, matrix in model.terms:
        if nugget or not isinstance(term, rv.Nugget):
            total += matrix[np.ix_(of_a, of_b)] * (1 - term.at(offsets))
    return total


def cells(table, names, axes=("x", "y")):
    """The coordinates, variable and value of each measured cell."""
    rows, variable = np.nonzero(table[list(names)].notna().to_numpy())
    return (
        table[list(axes)].to_numpy()[rows],
        variable,
        table[list(names)].to_numpy()[rows, variable],
    )


def cokrige(model, coords, variable, values, nodes, means=None, errors=0.0, nugget=True):
    """The prediction of the first variable's mean over some nodes, and its variance."""
    nodes = np.atleast_2d(nodes)
    first = np.zeros(len(nodes), int)
    matrix = covariance(model, coords, variable, coords, variable)
    matrix += np.eye(len(values)) * errors
    side = covariance(model, coords, variable, nodes, first, nugget).mean(axis=1)
    own = covariance(model, nodes, first, nodes, first, nugget).mean()
    if means is not None:
        weights = np.linalg.solve(matrix, side)
        return means[0] + weights @ (values - np.take(means, variable)), own - weights @ side
    present = np.unique(variable)
    marks = (variable[:, None] == present).astype(float)
    matrix = np.block([[matrix, marks], [marks.T, np.zeros((len(present),) * 2)]])
    side = np.append(side, present == 0)
    solution = np.linalg.solve(matrix, side)
    return solution[: len(values)] @ values, own - solution @ side


def simulate(model, coords, rng):
    """Every variable at some points, in shape (n, k)."""
    k = len(model.names)
    points, variable = coords.repeat(k, axis=0), np.tile(np.arange(k), len(coords))
    factor = np.linalg.cholesky(covariance(model, points, variable, points, variable))
    return (factor @ rng.normal(size=len(points))).reshape(-1, k)

"""Where to predict: points or a grid, and the blocks around them."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario.arguments import floats, whole
from robvario.arrays import Floats
from robvario.columns import choose_coords, find_column
from robvario.errors import InputError, counted
from robvario.grids import Grid, per_axis
from robvario.points import as_covariates, as_points
from robvario.samples import Samples, frame_column, is_frame

if TYPE_CHECKING:
    import pandas as pd

TargetsLike: TypeAlias = "Grid | Samples | pd.DataFrame | ArrayLike"
MAX_BLOCK_NODES = 4_096


@dataclass(frozen=True)
class Targets:
    where: Grid | Floats
    covariates: Floats

    def coords(self, start: int, stop: int) -> Floats:
        if isinstance(self.where, Grid):
            return self.where._points(start, stop)
        return self.where[start:stop]


def as_targets(targets: TargetsLike, covariates: ArrayLike | None, samples: Samples) -> Targets:
    """Targets in the coordinates of these samples, with the covariates that they have."""
    where, names, dimension = targets, samples.covariate_names, samples.dimension
    if isinstance(targets, Samples):
        if targets.geographic != samples.geographic:
            raise InputError("Either the data and targets are both geographic, or neither is.")
        where = np.column_stack([targets._by_row(axis) for axis in targets.coords.T])
        if covariates is None and names and set(names) <= set(targets.covariate_names):
            own = dict(zip(targets.covariate_names, targets.covariates.T, strict=True))
            covariates = np.column_stack([targets._by_row(own[name]) for name in names])
    elif is_frame(targets):
        header = [str(column) for column in targets.columns]
        where = np.column_stack([frame_column(targets, n) for n in coord_columns(header, samples)])
        if covariates is None and names:
            found = [frame_column(targets, find_column(name, header)) for name in names]
            covariates = np.column_stack(found)
    if isinstance(where, Grid):
        corners = np.vstack([where._points(0, 1), where._points(len(where) - 1, len(where))])
        have = as_points("targets", corners, samples.geographic).shape[1]
    else:
        points = floats("targets", where)
        if points.ndim == 0 or (points.shape == (dimension,) and dimension > 1):
            points = points.reshape(1, -1)
        where = as_points("targets", points, samples.geographic)
        have = where.shape[1]
    if have != dimension:
        raise InputError(
            f"The targets have {counted(have, 'coordinate')} and the data have {dimension}."
        )
    extra = as_covariates("target covariates", covariates, len(where))
    if extra.shape[1] != len(names):
        raise InputError(
            f"The data have {counted(len(names), 'covariate')} and the targets have "
            f"{extra.shape[1]}. Each is needed at every target (target_covariates=, or columns "
            "of the targets' table)."
        )
    return Targets(where, extra)


def coord_columns(header: list[str], samples: Samples) -> tuple[str, ...]:
    """The columns of a table of targets that match the samples' coordinates."""
    try:
        return tuple(find_column(name, header) for name in samples.coord_names)
    except InputError as error:
        try:
            names, geographic = choose_coords(header, None, None)
        except InputError:
            raise InputError(f"The targets lack a coordinate of the data. {error}") from None
    if geographic != samples.geographic:
        raise InputError(
            f"The targets' coordinates, {', '.join(names)}, are not of the same kind as the "
            f"data's, {', '.join(samples.coord_names)}."
        )
    return names


def block_nodes(block: ArrayLike | None, per_side: int, dimension: int) -> Floats:
    """(node, d) offsets that stand for a block: the centres of its equal parts."""
    if block is None:
        return np.zeros((1, dimension))
    sides, count = per_axis("block", block, dimension, above=0), whole("block_points", per_side)
    if count**dimension > MAX_BLOCK_NODES:
        raise InputError(
            f"A block may have at most {MAX_BLOCK_NODES:,} points, not {count}^{dimension}. "
            "Lower block_points."
        )
    steps = (np.arange(count) + 0.5) / count - 0.5
    return np.asarray(np.array(list(itertools.product(steps, repeat=dimension))) * sides)

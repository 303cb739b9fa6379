"""Simulated fields that are made as they are asked for."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, counted
from robvario._runtime.progress import progress_bar
from robvario.data.grids import Grid
from robvario.data.samples import Samples
from robvario.gp.errors import Batches
from robvario.kriging.targets import Targets

if TYPE_CHECKING:
    import pandas as pd

MAX_VALUES = 2**30
"""An array of 8 GiB."""


class FieldStream:
    """Conditional fields that are drawn a batch at a time, so that any number fit in memory.

    `stream_fields` and `Analysis.stream_fields` make it. Loop over it for one field after another,
    each of shape (n_targets,), or `save` them. Every loop gives the same fields, and `len` is their
    number.

    Attributes
    ----------
    method : str
        How the unconditional fields are drawn: "cholesky", "circulant" or "sequential".

    Examples
    --------
    >>> import robvario as rv
    >>> model = rv.Exponential(partial_sill=1, scale=5)
    >>> fields = rv.stream_fields(model, [0, 1, 2], data=[0, 2], values=[3, 4], n_fields=1000)
    >>> len(fields), all(field[0] == 3 for field in fields)
    (1000, True)
    """

    def __init__(
        self, _batches: Batches, _n_fields: int, _method: str, _targets: Targets, _samples: Samples
    ) -> None:
        self._batches = _batches
        self._n_fields = _n_fields
        self._targets = _targets
        self._samples = _samples
        self.method = _method

    def __len__(self) -> int:
        return self._n_fields

    def __repr__(self) -> str:
        fields = counted(len(self), "conditional field")
        return f"{fields} of {self._samples.value_name} at {counted(len(self._targets), 'target')}"

    def __iter__(self) -> Iterator[Floats]:
        for batch in self._each_batch():
            # A copy, so that a field that the caller keeps does not keep its whole batch.
            yield from map(np.copy, batch)

    def _each_batch(self) -> Iterator[Floats]:
        with progress_bar(self._batches.resources.progress, "Simulating", len(self)) as advance:
            for batch in self._batches.each(len(self)):
                advance(len(batch))
                yield batch

    @property
    def targets(self) -> Floats:
        """The coordinates of the targets, of shape (n_targets, d), in the CRS of the data."""
        locations = self._targets.locations
        return locations.points() if isinstance(locations, Grid) else locations.copy()

    def to_numpy(self) -> Floats:
        """Draw all the fields into one array.

        Returns
        -------
        array of shape (n_fields, n_targets)
            NaN at targets that are outside the mask, or could not be kriged.

        Raises
        ------
        InputError
            If the array would be over 8 GiB.
        """
        shape = (len(self), len(self._targets))
        if shape[0] * shape[1] > MAX_VALUES:
            raise InputError(
                f"Cannot hold {shape[0]:,} x {shape[1]:,} values: one array has at most "
                f"{MAX_VALUES:,}. Use stream_fields, and loop over the fields or save them."
            )
        fields = np.empty(shape)
        n_done = 0
        for batch in self._each_batch():
            if len(batch) == len(self):
                return np.ascontiguousarray(batch)
            fields[n_done : n_done + len(batch)] = batch
            n_done += len(batch)
        return fields

    def to_frame(self) -> "pd.DataFrame":
        """Draw all the fields into one table.

        Returns
        -------
        pandas.DataFrame
            A row for each target: its IDs and coordinates, and then "field_1", "field_2" and so on.

        Raises
        ------
        InputError
            If the table would hold over 20,000,000 values.
        """
        from robvario.simulation.saving import fields_frame

        frame: pd.DataFrame = fields_frame(self, self._targets, self._samples)
        return frame

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fields to a file as they are drawn, whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists. Its suffix picks the format: .tif (GeoTIFF,
            for a 2-D grid, with a band for each field), .nc (NetCDF, with a dimension called
            "realization") or .csv (a column for each field, all held in memory first). The first
            two carry the CRS, and need the `geo` extra.

        Raises
        ------
        InputError
            If the suffix is unknown, the format cannot hold these fields, or writing fails.
        """
        from robvario.simulation.saving import save_fields

        save_fields(self, self._targets, self._samples, Path(path))

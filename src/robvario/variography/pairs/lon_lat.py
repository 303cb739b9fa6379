"""The pairs of samples on a grid in longitude and latitude: sums of squares by FFTs of its rows."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from robvario.core.arrays import Bools, Floats, Ints
from robvario.core.execution import Resources
from robvario.data import sphere
from robvario.data.grids import Grid
from robvario.data.samples import Samples
from robvario.variography.pairs.accumulators import COUNT, DISTANCE, ROOTS, SQUARES, Scratch
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.histogram import BucketLayout, Histograms
from robvario.variography.pairs.lattice_fft import is_lost_in_rounding
from robvario.variography.pairs.row_spectra import transform_rows
from robvario.variography.pairs.scattered import ScatteredPairs
from robvario.variography.pairs.source import PairSource, PairSums
from robvario.variography.pairs.strips import N_STRIPS, Graticule, Sweep, sweep_rises
from robvario.variography.pairs.tiles import TILE
from robvario.variography.pairs.walk import SearchRange

_MAX_RISES_PER_UNIT = 8
"""Rises that are swept together. Their rows' spectra then stay in the second cache."""

_CELLS_PER_UNIT = 16_000_000
"""A rise takes each cell once. A unit of so many lasts a fraction of a second, for Ctrl-C."""

_RELATIVE_MARGIN = 1e-9
"""The search range widens by this share, which is far above rounding, so as to miss no pair."""


class LonLatPairs(PairSource):
    """The pairs of samples that lie one to a cell on a grid in degrees. `cells` gives each one's.

    What no FFT gives is left to a walk over the samples as scattered points.
    """

    method = "offsets"

    def __init__(self, samples: Samples, resources: Resources, grid: Grid, cells: Ints) -> None:
        super().__init__(samples, resources)
        self._grid = grid
        self._cells = cells
        latitudes = np.radians(grid.origin[1] + grid.cell_size[1] * np.arange(grid.counts[1]))
        n_steps = math.ceil(grid.counts[0] / TILE) * TILE
        longitudes = np.radians(grid.cell_size[0] * np.arange(n_steps))
        half_sines = np.abs(np.sin(longitudes / 2))
        self._graticule = Graticule(
            radius=sphere.EARTH_RADIUS,
            from_axis=sphere.EARTH_RADIUS * np.cos(latitudes),
            height=sphere.EARTH_RADIUS * np.sin(latitudes),
            cosine=np.cos(longitudes),
            sine=np.sin(longitudes),
            shortest=half_sines.reshape(-1, TILE).argmin(axis=1) + np.arange(0, n_steps, TILE),
        )

    @cached_property
    def _scattered(self) -> ScatteredPairs:
        return ScatteredPairs(self.samples, self.resources)

    def sum_pairs(
        self, binning: Binning, *, with_roots: bool = False, weights: Floats | None = None
    ) -> PairSums:
        if with_roots and weights is None:
            return self._scattered.sum_pairs(binning, with_roots=True)
        totals, max_term = self._sum_strips(binning, weights)
        sums = PairSums(
            binning=binning,
            n_pairs=totals[..., COUNT].astype(np.int64),
            distance=totals[..., DISTANCE],
            squares=totals[..., SQUARES],
            roots_or_weights=totals[..., ROOTS],
        )
        fft_weights = np.ones(len(self.samples)) if weights is None else weights
        to_redo = is_lost_in_rounding(sums, totals[..., N_STRIPS], max_term, fft_weights)
        if to_redo.any():
            self._sum_directly(sums, to_redo, weights)
        return sums

    def collect(self, sums: PairSums, wanted: Bools, *, as_codes: bool) -> list[Floats]:
        walked = self._scattered.sum_pairs(sums.binning)
        return self._scattered.collect(walked, wanted, as_codes=as_codes)

    def histograms(self, sums: PairSums, layout: BucketLayout) -> Histograms:
        return self._scattered.histograms(sums, layout)

    def _sum_strips(self, binning: Binning, weights: Floats | None) -> tuple[Floats, float]:
        """The (cone, bin, N_STRIPS + 1) totals, and the bound of `weighted_powers`."""
        longest = sphere.chord(binning.max_distance.max()) * (1 + _RELATIVE_MARGIN)
        search = SearchRange(0.0, float(longest + binning.rounding) ** 2, binning.rounding)
        n_steps = self._steps_in_range(search.max_squared)
        rows, max_term = transform_rows(
            self._grid.shape, self._cells, self.samples.values, weights, int(n_steps.max())
        )
        n_groups = rows.spectra.shape[1]
        size = min(max(_CELLS_PER_UNIT // len(self._grid), 1), _MAX_RISES_PER_UNIT)
        totals = np.zeros((*binning.kernel_shape, N_STRIPS + 1))

        def sum_unit(_: None, first_rise: int) -> Floats:
            rises = range(first_rise, min(first_rise + size, len(n_steps)))
            n_tiles = math.ceil(n_steps[rises].max() / TILE)
            unit_totals = np.zeros_like(totals)
            sweep_rises(
                self._graticule,
                rows,
                search,
                bounds=binning.bounds,
                cones=binning.cones,
                cells=binning.cells,
                sweep=Sweep.new(rises, n_tiles, n_groups, binning),
                scratch=Scratch.new(dimension=2),
                totals=unit_totals,
            )
            return unit_totals

        def add(unit_totals: Floats) -> None:
            totals[:] += unit_totals

        units = range(0, len(n_steps), size)
        here = replace(self.resources, client=None)
        here.run(sum_unit, None, units, add, "Summing pairs", len(units))
        return totals[:, :-1], max_term

    def _steps_in_range(self, max_squared: float) -> Ints:
        """For each rise that can be in a bin, from 0, one more than the longest step that can."""
        from_axis, height = self._graticule.from_axis, self._graticule.height
        half_longitudes = np.radians(self._grid.cell_size[0] * np.arange(self._grid.counts[0])) / 2
        across = 4 * np.sin(half_longitudes) ** 2
        n_steps = []
        for rise in range(len(height)):
            # The squared chord is that along a meridian, plus `across` times the parallels' radii.
            along = (from_axis[rise] - from_axis[0]) ** 2 + (height[rise] - height[0]) ** 2
            least_radii = (from_axis[rise:] * from_axis[: len(height) - rise]).min()
            in_range = np.flatnonzero(along + across * least_radii <= max_squared)
            if not len(in_range):
                break
            n_steps.append(in_range[-1] + 1)
        return np.array(n_steps)

    def _sum_directly(self, sums: PairSums, wanted: Bools, weights: Floats | None) -> None:
        """Overwrite the FFT's sums in the wanted bins, by a walk over only their distances."""
        in_any_cone = wanted.any(axis=0)
        narrowed = replace(
            sums.binning,
            min_distance=np.where(in_any_cone, sums.binning.min_distance, np.inf),
            max_distance=np.where(in_any_cone, sums.binning.max_distance, 0),
        )
        walked = self._scattered.sum_pairs(narrowed, weights=weights)
        sums.squares[wanted] = walked.squares[wanted]
        if weights is not None:
            sums.roots_or_weights[wanted] = walked.roots_or_weights[wanted]

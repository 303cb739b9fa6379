"""The analyses of the parts' log-ratios, and the maps that follow from them."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import DataWarning, InputError, counted, warn
from robvario._runtime.parallel import DEFAULT_MEMORY
from robvario._runtime.results import Result, format_number
from robvario.analysis.mapping import default_grid, why_no_map
from robvario.analysis.parts.prediction import PartsPrediction, from_log_ratios
from robvario.analysis.parts.saving import contents
from robvario.analysis.parts.shares import LogRatio
from robvario.analysis.result import Analysis
from robvario.data.masks import MaskLike
from robvario.data.polygons import is_polygons
from robvario.data.samples import Covariates
from robvario.data.sheets import Sheet
from robvario.io.writing import write_files
from robvario.kriging.prediction import Prediction
from robvario.kriging.targets import TargetsLike


def warnings_of_parts(outcomes: Mapping[str, Analysis | Prediction]) -> tuple[str, ...]:
    """Those of the parts' analyses or maps. Each names its part, unless every part has it."""
    shared = set.intersection(*(set(outcome.warnings) for outcome in outcomes.values()))
    messages = [
        message if message in shared else f"The log-ratio of {name!r}: {message}"
        for name, outcome in outcomes.items()
        for message in outcome.warnings
    ]
    return tuple(dict.fromkeys(messages))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PartsAnalysis(Result):
    """All that `analyze_parts` found, ready to predict.

    Its table has a row for each part. The RMSE there is that of the part's validation, in the units
    of the input, on the values that are not flagged. Beside it is that of their mean.

    Attributes
    ----------
    sheet : Sheet
        The parts, as they were given.
    total : float
        The whole that they add up to: 1, 100, 1,000 or a million.
    left_out : array of bool, of shape (n_rows,)
        Whether the row was left out, because it does not add up or has a negative part.
    log_ratios : mapping of str to Analysis
        For each part, the analysis of log((part + offset) / (total - part + offset)).
    warnings : tuple of str
        All that cannot be taken at face value.
    """

    sheet: Sheet
    total: float
    left_out: Bools
    log_ratios: Mapping[str, Analysis]
    warnings: tuple[str, ...]
    _scales: Mapping[str, LogRatio]
    _remarks: tuple[str, ...]
    _call: str = ""  # What to type to repeat the analysis.

    @property
    def names(self) -> tuple[str, ...]:
        """The parts."""
        return self.sheet.names

    @property
    def offsets(self) -> Floats:
        """What is added to each part and to the rest before their ratio, in the input's units."""
        return np.array([self.total * scale.offset for scale in self._scales.values()])

    @property
    def flagged(self) -> Bools:
        """Of shape (n_rows, k): whether the cell is a likely outlier, which the maps discount."""
        return np.column_stack([each.outliers.flagged for each in self.log_ratios.values()])

    def predict(
        self,
        targets: TargetsLike,
        *,
        mask: MaskLike = None,
        target_covariates: Covariates = None,
        neighbors: int | str | None = None,
        threads: int | None = None,
        memory: float | str = DEFAULT_MEMORY,
        client: Any = None,
        progress: bool = False,
    ) -> PartsPrediction:
        """Map the parts, so that they are positive and add up.

        Parameters
        ----------
        targets : array of shape (n_targets, d), DataFrame, DataArray, Samples or Grid
            Where to predict, in the coordinates of the samples unless they have a CRS of their own.
        mask : polygons, DataArray, path, "hull", array of bool or False, optional
            Predict only the targets inside it, as for `robvario.krige`.
        target_covariates : array of shape (n_targets, k), or mapping to arrays or maps, optional
            The covariates at the targets, if they have no map and `targets` does not hold them.
        neighbors : int or "all", optional
            How many samples predict each target. The default is that of `Analysis.predict`.
        threads : int, optional
            By default, one for each core.
        memory : float or str, default "1 GiB"
            The working memory, in bytes or with a unit.
        client : distributed.Client, optional
            A Dask cluster to run on.
        progress : bool, default False
            Show progress bars.

        Returns
        -------
        PartsPrediction
            Each part's mean, standard deviation and intervals, in the units of the input.

        Raises
        ------
        InputError
            If the targets are polygons. A mean of log-ratios is not the log-ratio of a mean.
        """
        refuse_polygons(targets)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # They are given below, by part.
            kriged = {
                name: analysis.predict(
                    targets,
                    mask=mask,
                    target_covariates=target_covariates,
                    neighbors=neighbors,
                    threads=threads,
                    memory=memory,
                    client=client,
                    progress=progress,
                )
                for name, analysis in self.log_ratios.items()
            }
        messages = warnings_of_parts(kriged)
        for message in messages:
            warn(message)
        return from_log_ratios(kriged, self._scales, self.total, messages)

    def save(
        self, folder: str | os.PathLike[str], *, report: bool = True, mask: MaskLike = None
    ) -> None:
        """Write parts.json for `load_parts_analysis`, two tables and report.html.

        Each part's log-ratio gets a folder under "variables", which `load_analysis` opens too.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Files of these names in it are replaced.
        report : bool, default True
            Whether to write report.html, which takes some seconds.
        mask : polygons, DataArray, path, "hull" or False, optional
            The part of the report's maps to show. By default it is what lies near the samples.
        """
        files = contents(self)
        if report:
            from robvario.report.parts_page import (
                render_parts_page,  # Matplotlib is slow to import.
            )

            files["report.html"] = render_parts_page(self, default_maps(self, mask))
        write_files({Path(folder) / name: content for name, content in files.items()})

    def _title(self) -> str:
        n_rows = int((~np.isnan(self.sheet.values).all(axis=1) & ~self.left_out).sum())
        parts = f"{len(self.names)} parts of {format_number(self.total)}"
        return f"Analysis of {parts}, as log-ratios, in {counted(n_rows, 'row')}"

    def _n_zeros(self) -> list[int]:
        return [int(count) for count in (self.sheet.values[~self.left_out] == 0).sum(axis=0)]

    def _rmse(self, name: str) -> tuple[float, float]:
        """In the validation, and of the mean."""
        analysis = self.log_ratios[name]
        observed = self._scales[name].inverse(analysis.validation.observed)
        errors = observed - self._scales[name].moments(analysis.validation)[0]
        is_scored = ~np.isnan(errors) & ~analysis.outliers.flagged
        rmse = np.sqrt(np.mean(errors[is_scored] ** 2))
        return self.total * float(rmse), self.total * float(observed[is_scored].std())

    def _columns(self) -> dict[str, Any]:
        analyses = self.log_ratios.values()
        rmse, rmse_of_mean = zip(*map(self._rmse, self.names), strict=True)
        return {
            "part": list(self.names),
            "samples": [len(each.samples) for each in analyses],
            "zeros": self._n_zeros(),
            "offset": self.offsets,
            "flagged": self.flagged.sum(axis=0),
            "range": [each.model.effective_range for each in analyses],
            "rmse": list(rmse),
            "rmse_of_mean": list(rmse_of_mean),
        }

    def _notes(self) -> tuple[str, ...]:
        notes = ["Each part is modelled as log((part + offset) / (rest + offset))."]
        if any(self._n_zeros()):
            notes.append(
                "No zero was replaced: the offset gives it a log-ratio. Many zeros are read as "
                "“too little to measure”."
            )
        return (*notes, *self._remarks, *self.warnings)


def refuse_polygons(targets: object) -> None:
    """The parts are predicted at points only."""
    if is_polygons(targets):
        raise InputError(
            "Parts are predicted at points, and not over polygons. Map them with the polygons as "
            "a mask, and average the cells: those means add up too."
        )


def default_maps(
    analysis: PartsAnalysis, mask: MaskLike = None, cell_size: float | None = None, **resources: Any
) -> PartsPrediction | None:
    """The parts on the grid of the best sampled one's default map, or None if that has none."""
    widest = max(analysis.log_ratios.values(), key=lambda each: len(each.samples))
    if reason := why_no_map(widest.samples):
        if mask is not None:
            raise InputError(f"A mask needs a map. {reason}")
        return None
    return analysis.predict(default_grid(widest, mask, cell_size), **resources)


def call_of_parts(analysis: PartsAnalysis) -> str:
    """What to type to repeat the analysis."""
    return analysis._call

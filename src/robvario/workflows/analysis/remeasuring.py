"""Which flagged samples are worth measuring again: those on which the map depends the most.

If a flagged value is right after all, the map moves by the sample's kriging weight times the amount
by which that value differs from the expected one. The weights are those of a sample that is kept.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from robvario.core.arguments import number
from robvario.core.arrays import Floats, Ints
from robvario.core.errors import counted
from robvario.core.execution import Resources
from robvario.core.results import columns_of, table
from robvario.data.io.located import Located, Placement
from robvario.data.samples import origin_of
from robvario.kriging.placement import point_placement
from robvario.kriging.prediction import Prediction, sources_of
from robvario.kriging.weights import KrigingWeights
from robvario.robust.outliers import Outliers
from robvario.solvers.kriging.local import Neighbourhood
from robvario.workflows.analysis.result import AnalysisResults, guidance_of, predictive_of

_N_NEIGHBOURS = 16
"""If the kriging is local. A sample that is further from a cell has next to no weight there."""

_TARGETS_AT_ONCE = 16_384
"""It bounds the memory that the weights take."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Remeasurements(Located):
    """The flagged samples, in the order of how much the map depends on them.

    `Analysis.worth_remeasuring` makes it. Its table has those of the `outliers`' columns that say
    where each sample is and what it holds.

    Attributes
    ----------
    rows : array of shape (n_flagged,)
        Their positions in the input, the most important first.
    map_change : array of shape (n_flagged,)
        The root mean square change in the map's median, in the units of the input, if this value
        were confirmed. It is NaN for a value that the model's scale has no place for, such as a
        negative one on a log scale.
    share_reclassified : array of shape (n_flagged,) or None
        The share of the map that would then cross the `limit`. With a limit, it sets the order.
    limit : float or None
        On the scale of the input.
    outliers : Outliers
        Those of the analysis.

    Examples
    --------
    >>> import robvario as rv
    >>> analysis = rv.analyze(rv.example("contaminated"), replicates=0)
    >>> again = analysis.worth_remeasuring()
    >>> bool(analysis.outliers.flagged[again.rows].all())
    True
    """

    rows: Ints
    map_change: Floats
    share_reclassified: Floats | None
    limit: float | None
    outliers: Outliers

    def _title(self) -> str:
        return f"{counted(len(self.rows), 'flagged sample')}, by how much the map depends on each"

    def _columns(self) -> dict[str, Any]:
        columns = columns_of(self.outliers)
        del columns["standardized_residual"], columns["flagged"]
        changes = [("map_change", self.map_change)]
        if self.share_reclassified is not None:
            changes.append(("share_reclassified", self.share_reclassified))
        return table(*((name, column[self.rows]) for name, column in columns.items()), *changes)

    def _placement(self) -> Placement:
        samples = self.outliers.samples
        n_labels = 1 + len(origin_of(samples).labels())  # The row number comes first.
        return point_placement(samples, n_labels)


def worth_remeasuring(
    analysis: AnalysisResults, kriged: Prediction, limit: float | None, resources: Resources
) -> Remeasurements:
    """Rank the flagged samples by their effect on this map of the analysis."""
    limit = None if limit is None else number("limit", limit)
    samples = analysis.samples
    flagged = np.flatnonzero(analysis.outliers.flagged[samples.rows])
    change, crossing = np.zeros((2, len(flagged)))
    if len(flagged):
        change, crossing = _effects(analysis, kriged, flagged, limit, resources)
    order = np.lexsort([-change, -crossing])
    return Remeasurements(
        rows=samples.rows[flagged[order]],
        map_change=change[order],
        share_reclassified=None if limit is None else crossing[order],
        limit=limit,
        outliers=analysis.outliers,
    )


def _effects(
    analysis: AnalysisResults,
    kriged: Prediction,
    flagged: Ints,
    limit: float | None,
    resources: Resources,
) -> tuple[Floats, Floats]:
    """For each flagged sample: the map's RMS change, and the share of it that crosses the limit."""
    # First, so that its search trees are freed before the next ones are built.
    departure = _departures(analysis, flagged, resources)
    kept = predictive_of(analysis, resources, keep_all=True)
    if not kept.problem.neighbourhood.is_global:
        kept.problem.neighbourhood = Neighbourhood(count=_N_NEIGHBOURS, radius=None)
    kriger = kept.kriger()
    sites = kept.problem.site_of[flagged]
    share_of_site = 1 / np.bincount(kept.problem.site_of)[sites]
    shift = np.nan_to_num(departure) * share_of_site

    rows, points, covariates = sources_of(kriged)[1].complete()
    centre = kriged.transformed_prediction[rows]
    median = kept.law.back_transform(centre, kept.transform)
    squares, n_crossing = np.zeros((2, len(flagged)))
    for start in range(0, len(rows), _TARGETS_AT_ONCE):
        part = slice(start, start + _TARGETS_AT_ONCE)
        weights = KrigingWeights(
            kept.problem, kriger, points[part], covariates[part], has_nugget=False
        )
        by_sample = csc_array(weights.of_sites(sites)).tocoo()
        cells, sample = by_sample.row + start, by_sample.col
        is_known = ~np.isnan(centre[cells])
        moved = (centre[cells] + by_sample.data * shift[sample])[is_known]
        before = median[cells[is_known]]
        after = kept.law.back_transform(moved, kept.transform)
        squares += np.bincount(sample[is_known], (after - before) ** 2, len(flagged))
        if limit is not None:
            crosses = (after > limit) != (before > limit)
            n_crossing += np.bincount(sample[is_known], crosses, len(flagged))
    n_cells = max(int((~np.isnan(centre)).sum()), 1)
    is_unplaced = np.isnan(departure)
    return np.where(is_unplaced, np.nan, np.sqrt(squares / n_cells)), n_crossing / n_cells


def _departures(analysis: AnalysisResults, flagged: Ints, resources: Resources) -> Floats:
    """Each flagged value less what the other samples predict there, on the model's scale."""
    samples = analysis.samples
    values = samples.values[flagged]
    if transform := analysis.transform:
        values = transform.forward(np.where(values + transform.shift > 0, values, np.nan))
    discounted = predictive_of(analysis, resources)
    expected = discounted.marginals(
        discounted.kriger(), samples.coords[flagged], samples.covariates[flagged], has_nugget=False
    )
    return np.asarray(values - guidance_of(analysis)[1][flagged] - expected.centre)

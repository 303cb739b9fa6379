"""report.html: the words and pictures of an analysis, in one file that needs nothing else."""

import os
import platform
from datetime import date
from importlib.metadata import version
from pathlib import Path

from robvario._runtime.arguments import number
from robvario._runtime.errors import InputError
from robvario.analysis.decisions import Decisions, decide
from robvario.analysis.mapping import default_map, why_no_map
from robvario.analysis.result import Analysis, call_of
from robvario.data import crs
from robvario.data.masks import MaskLike
from robvario.data.sample_axes import distance_unit
from robvario.data.samples import origin_of
from robvario.io.writing import write_files
from robvario.kriging.prediction import Prediction
from robvario.kriging.validation import scheme_of
from robvario.plots import outliers
from robvario.report import findings, tables
from robvario.report.explorer import explorer_of, script_hashes
from robvario.report.findings import findings_of
from robvario.report.formatting import new_environment
from robvario.report.pictures import (
    MOST_RINGS,
    atlas_pictures,
    data_pictures,
    draw_all,
    profile_pictures,
    samples_picture,
)
from robvario.report.review import Rerun, review_data, review_script, verdict_table
from robvario.report.suspects import full_table, short_table, suspects_of
from robvario.report.views import atlas_of

_PACKAGES = ("robvario", "numpy", "scipy", "numba", "pandas", "matplotlib")
"""Those whose versions the report states."""


def write_report(
    analysis: Analysis,
    path: str | os.PathLike[str],
    *,
    limit: float | None = None,
    mask: MaskLike = None,
) -> None:
    """Write an analysis as one HTML page, which works offline and prints well.

    The page opens with the map, how far to trust it and which samples to check. Then come the
    data, the variograms, the model's parameters, the cross-validation, the warnings and the reason
    for each choice. On a screen the map can be zoomed, switched and clicked. It is kriged by this
    call, on a grid over the data. There is none if the trend has covariates, or if there are more
    than three coordinates.

    Parameters
    ----------
    analysis : Analysis
        From `analyze` or `load_analysis`.
    path : str or path-like
        The file to write. It is written whole or not at all, and replaces any file of that name.
        Missing folders are made.
    limit : float, optional
        A value of concern, in the units of the input. The page then leads with the chance of
        exceeding it and the area above it, and suggests where to sample next.
    mask : path, polygons, raster, "hull" or False, optional
        The area to map. By default it is what lies near enough to the samples to be predicted,
        and with False it is the whole box around them.

    Raises
    ------
    InputError
        If `analysis` is not an analysis, if there is a limit or a mask but no map, or if the file
        cannot be written.

    See Also
    --------
    Analysis.save : Write the report together with the tables and the model.

    Examples
    --------
    >>> import robvario as rv
    >>> import tempfile
    >>> from pathlib import Path
    >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder) / "report.html"
    ...     rv.write_report(analysis, path)
    ...     page = path.read_text(encoding="utf-8")
    >>> "<h2>Findings</h2>" in page
    True
    """
    if not isinstance(analysis, Analysis):
        raise InputError(f"A report is made of an analysis, not {type(analysis).__name__}.")
    write_files({Path(path): page_of(analysis, limit=limit, mask=mask)})


def page_of(analysis: Analysis, *, limit: float | None = None, mask: MaskLike = None) -> str:
    """The report's HTML, with the default map."""
    limit = None if limit is None else number("limit", limit)
    prediction = default_map(analysis, mask)
    if prediction is None:
        if limit is not None or mask is not None:
            raise InputError(f"A limit or a mask needs a map. {why_no_map(analysis.samples)}")
        return render_page(analysis, None)
    return render_page(analysis, prediction, decide(analysis, prediction, limit=limit))


def render_page(
    analysis: Analysis,
    prediction: Prediction | None,
    decisions: Decisions | None = None,
    rerun: Rerun | None = None,
) -> str:
    """The report's HTML, with `prediction`, on a grid, as its map.

    The `decisions` are for that map. By default they are those with no limit. `rerun` is for a
    variable of a sheet.
    """
    environment = new_environment()
    samples = analysis.samples
    if prediction and not decisions:
        decisions = decide(analysis, prediction)
    map_warnings = [*prediction.warnings, *decisions.warnings] if prediction and decisions else []
    distinct_warnings = list(dict.fromkeys([*analysis.warnings, *map_warnings]))
    suspects = suspects_of(analysis, decisions.remeasurements if decisions else None)
    above = decisions.above if decisions else None
    atlas = None
    pictures = data_pictures(analysis)
    if prediction and decisions and samples.dimension > 1:
        atlas = atlas_of(analysis, prediction, decisions)
        pictures |= atlas_pictures(atlas, suspects)
    elif prediction and decisions:
        pictures |= profile_pictures(analysis, prediction, decisions)
    else:
        pictures["lead"] = samples_picture(analysis)
    explorer = explorer_of(analysis, atlas, suspects) if atlas else None
    scripts = [*(explorer.scripts if explorer else []), review_script()]
    rerun = rerun or Rerun(call_of(analysis), [analysis.verdicts])
    return environment.get_template("page.html").render(
        analysis=analysis,
        samples=samples,
        prediction=prediction,
        file=origin_of(samples).file,
        crs=crs.name(samples.crs) if samples.crs else None,
        today=date.today(),
        findings=findings_of(analysis, prediction),
        on_area_above=findings.on_area_above(analysis, above) if above else None,
        places=tables.place_table(analysis, decisions.next_samples if decisions else None),
        explorer=explorer,
        scripts=scripts,
        script_hashes=script_hashes(scripts),
        review_data=review_data(analysis, suspects, rerun),
        rerun_command=rerun.command,
        verdicts=verdict_table(analysis.verdicts),
        sources=tables.source_table(analysis),
        on_doubt=above.warnings if above else (),
        trust=findings.on_trust(analysis),
        on_suspects=findings.on_suspects(analysis, suspects),
        most_rings=MOST_RINGS,
        n_flagged=len(suspects.indices),
        first_suspects=short_table(analysis, suspects),
        atlas=atlas,
        pictures=draw_all(pictures),
        distance_unit=distance_unit(samples),
        parameters=tables.parameter_rows(analysis),
        outliers=full_table(analysis, suspects),
        validation=tables.validation_table(analysis),
        groups=tables.group_table(analysis),
        is_crowded=outliers.is_crowded(samples),
        is_buffered=scheme_of(analysis.validation) == "Buffered",
        why_no_map=why_no_map(samples),
        warnings=distinct_warnings,
        command=call_of(analysis),
        versions=[f"{name} {version(name)}" for name in _PACKAGES],
        python_version=platform.python_version(),
    )

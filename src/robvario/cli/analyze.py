"""robvario analyze."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import robvario as rv
from robvario.cli.options import ESTIMATOR_NAMES, FAMILY_NAMES, Effort, Lags, Source, names, option
from robvario.cli.output import Files, Format, Table


def analyze(
    source: Source,
    lags: Lags,
    effort: Effort,
    estimator: Annotated[
        str, option("Model", f"The one to fit to: {ESTIMATOR_NAMES}.")
    ] = "reweighted",
    family: Annotated[
        str | None, option("Model", f"By default the best is chosen: {FAMILY_NAMES}.")
    ] = None,
    anisotropy: Annotated[
        bool | None, option("Model", "By default it is tested.", "--anisotropy/--isotropic")
    ] = None,
    replicates: Annotated[int | None, option("Model", "Of the bootstrap; 0 for none.")] = None,
    seed: Annotated[int, option("Model", "Of the bootstrap. By default 0.")] = 0,
    out: Annotated[
        Path, option("Output", "The folder for the results. By default robvario-out.")
    ] = Path("robvario-out"),
    format: Annotated[
        Format, option("Output", "What to print. By default a table.")
    ] = Format.table,
) -> None:
    """Do the whole job: outliers, variograms, a model with intervals, and its validation.

    It decides on a transform and a trend unless you give one, or 'none'.
    """
    from robvario.analysis.saving import FILES, contents

    pictures = out / "variogram.png", out / "outliers.png"
    files = Files([source.file], [out / name for name in FILES], pictures)
    options: dict[str, Any] = lags.arguments() | effort.arguments()
    samples = source.read_as_given()
    scaled = (
        replace(source, transform=None) if source.transform == "none" else source
    ).transformed(samples)
    if source.transform is not None:
        options["transform"] = scaled.transform
    found = rv.analyze(
        samples,
        trend=source.trend or "auto",
        anisotropy=anisotropy,
        family=names(family) or None,
        estimator=estimator,
        replicates=replicates,
        seed=seed,
        progress=True,
        **options,
    )
    for name, text in contents(found).items():
        files.add(out / name, text)
    files.add_plot(pictures[0], (found.variograms, None), (found.intervals or found.fit, None))
    files.add_plot(pictures[1], (found.outliers, None), (found.validation, None))
    files.write()
    about = {"choices": [made._asdict() for made in found.choices], **found.validation.summary}
    Table.of(found, parameters=dict(found.model.parameters), **about).show(format)

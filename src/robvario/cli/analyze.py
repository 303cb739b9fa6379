"""robvario analyze."""

from pathlib import Path
from typing import Annotated

import robvario as rv
from robvario.cli.fit import fit_table
from robvario.cli.options import ESTIMATOR_NAMES, FAMILY_NAMES, Effort, Lags, Source, names, option
from robvario.cli.output import Files, Format, Table, variogram_table


def analyze(
    source: Source,
    lags: Lags,
    effort: Effort,
    estimator: Annotated[
        str | None, option("Model", f"The one to fit to: {ESTIMATOR_NAMES}.")
    ] = None,
    family: Annotated[
        str | None, option("Model", f"By default the best is chosen: {FAMILY_NAMES}.")
    ] = None,
    out: Annotated[
        Path, option("Output", "The folder for the results. By default robvario-out.")
    ] = Path("robvario-out"),
    format: Annotated[Format, option("Output", "What to print. By default tables.")] = Format.table,
) -> None:
    """Compare the estimators, fit a model to a robust one, and write the results to a folder."""
    from robvario.analysis.comparison import compare

    table, model, plot = out / "variograms.csv", out / "model.json", out / "variogram.png"
    files = Files([source.file], [table, model], [plot])
    samples = source.residuals(source.read())
    found = compare(
        samples, estimator, names(family) or None, **lags.arguments(), **effort.arguments()
    )
    files.add_table(table, variogram_table(list(found.variograms.values())))
    files.add(model, rv.ModelFile.of(found.fit)._text)
    files.add_plot(plot, (found.variograms, None), (found.fit, None))
    files.write()
    if format == Format.table:
        print(Table.of(found).text(format))
    fit_table(found.fit).show(format)

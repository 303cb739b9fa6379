"""robvario compare."""

from typing import Annotated

import robvario as rv
from robvario.cli.options import ESTIMATOR_NAMES, LagOptions, ResourceOptions, option, parse_names
from robvario.cli.output import (
    OutputFiles,
    OutputOptions,
    Panel,
    PrintedTable,
    TableFileOption,
    check_table_name,
)
from robvario.cli.simulate import ContaminationOptions, LocationOptions, TrueModelOptions


def compare(
    true_model: TrueModelOptions,
    places: LocationOptions,
    errors: ContaminationOptions,
    lags: LagOptions,
    output: OutputOptions,
    resources: ResourceOptions,
    estimator: Annotated[
        str | None, option("Study", f"Parted by commas: oracle, {ESTIMATOR_NAMES}.")
    ] = None,
    fits: Annotated[
        str | None, option("Study", "Show the parameters' errors, for any of wls,rank,adaptive.")
    ] = None,
    replicates: Annotated[int, option("Study", "By default 200.")] = 200,
    seed: Annotated[int, option("Study", "By default 0.")] = 0,
    out: TableFileOption = None,
) -> None:
    """Find which estimator suits your survey, on fields simulated at its places."""
    from robvario._runtime.results import title_of

    files = OutputFiles(
        inputs=[true_model.model, places.targets],
        outputs=[check_table_name(out)],
        plots=[output.plot],
    )
    locations = places.build(seed)
    model = true_model.build(locations.dimension)
    keywords = lags.keywords() | resources.keywords()
    if estimator:
        keywords["estimators"] = parse_names(estimator)
    comparison = rv.compare_estimators(
        locations.as_samples(),
        model,
        contamination=errors.keywords(model),
        fits=parse_names(fits),
        replicates=replicates,
        seed=seed,
        **keywords,
    )
    if fits:
        table = PrintedTable(title_of(comparison), comparison.parameter_errors())
    else:
        table = PrintedTable.of(comparison)
    files.add_table(out, table)
    files.add_plot(output.plot, Panel(comparison))
    files.write()
    table.show(output.format)

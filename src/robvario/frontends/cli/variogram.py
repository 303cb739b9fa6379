"""robvario variogram."""

from collections.abc import Sequence
from typing import Annotated

import robvario as rv
from robvario.frontends.cli.options import (
    ESTIMATOR_NAMES,
    DataOptions,
    DirectionOptions,
    LagOptions,
    ResourceOptions,
    option,
)
from robvario.frontends.cli.output import (
    OutputFiles,
    OutputOptions,
    Panel,
    Table,
    TableFileOption,
    check_table_name,
)
from robvario.frontends.cli.parsing import parse_repeated_names
from robvario.frontends.cli.pooling import ByOption, read_in_groups


def variogram(
    data: DataOptions,
    lags: LagOptions,
    directions: DirectionOptions,
    output: OutputOptions,
    resources: ResourceOptions,
    estimator: Annotated[
        list[str] | None, option("Lags", f"One or more of: {ESTIMATOR_NAMES}.")
    ] = None,
    by: ByOption = None,
    sample_pairs: Annotated[
        int | None, option("Lags", "Draw this many pairs from each lag, in place of all.")
    ] = None,
    seed: Annotated[int, option("Lags", "Of any sample of pairs. By default 0.")] = 0,
    out: TableFileOption = None,
) -> None:
    """Estimate the semivariance at each lag."""
    from robvario.estimators.table import DEFAULT_ESTIMATOR

    files = OutputFiles(inputs=data.files, outputs=[check_table_name(out)], plots=[output.plot])
    samples = data.detrended(read_in_groups(data, by))
    estimators = parse_repeated_names(estimator) or [DEFAULT_ESTIMATOR]
    keywords = lags.keywords() | directions.keywords() | resources.keywords()
    keywords |= {"sample_pairs": sample_pairs, "seed": seed}
    variograms: list[rv.Variogram] = []
    if direction_list := directions.as_list():
        for name in estimators:
            variograms += rv.directional_variograms(
                samples, directions=direction_list, estimator=name, **keywords
            )
    else:
        variograms += rv.variograms(samples, estimators=estimators, **keywords).values()
    table = _variogram_table(variograms)
    files.add_table(out, table)
    files.add_plot(output.plot, Panel(variograms))
    files.write()
    table.show(output.format)


def _variogram_table(variograms: "Sequence[rv.Variogram]") -> Table:
    """One table of them all, with each distinct note once."""
    from robvario.core.results import notes_of
    from robvario.data.samples import describe_groups
    from robvario.variography.variogram import stack_variograms

    first = variograms[0]
    if len(variograms) == 1:
        return Table.of(first)
    frame = stack_variograms(variograms)
    title = f"Variograms of {first.samples.label}" if first.samples else "Variograms"
    if first.samples and first.samples.groups is not None:
        title += f" pooled over {describe_groups(first.samples)}"
    if first.estimator and "estimator" not in frame:
        title += f", by {first.estimator.label}"
    notes = dict.fromkeys(note for vg in variograms for note in notes_of(vg))
    return Table(title, frame, notes=list(notes))

"""robvario study."""

from typing import Annotated

from robvario.cli.options import ResourceOptions, argument, option
from robvario.cli.output import DEFAULT_FOLDER, FolderOption, OutputFiles
from robvario.cli.running import print_message

STUDY_NAMES = "cressie-hawkins, grenfell, al-mofleh, daidone-zanotti or roustant"

_CSV_DIGITS = 6
"""Further digits would be Monte Carlo noise."""


def study(
    name: Annotated[str, argument(f"{STUDY_NAMES}.")],
    resources: ResourceOptions,
    replicates: Annotated[int | None, option("Study", "By default, at least the paper's.")] = None,
    seed: Annotated[int, option("Study", "By default 0.")] = 0,
    out: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Rerun a paper's experiments, with the published figures beside ours."""
    from robvario._runtime.arguments import whole
    from robvario.experiments.studies.base import Runner
    from robvario.experiments.studies.running import find_study, run_study
    from robvario.io.writing import csv_text
    from robvario.plots.studies import render_study

    chosen = find_study(name)
    figure_path = out / f"{chosen.name}.png"
    files = OutputFiles(plots=[figure_path])
    runner = Runner(
        replicates=chosen.replicates if replicates is None else replicates,
        seed=whole("seed", seed, at_least=0),
        announce=print_message,
        resources=resources.keywords(),
    )
    tables = run_study(chosen, runner)
    for table_name, frame in tables.items():
        files.add(out / f"{chosen.name}-{table_name}.csv", csv_text(frame, digits=_CSV_DIGITS))
    files.add(figure_path, render_study(chosen, tables))
    files.write()
    key = "Cells are ours ± its Monte Carlo standard error (published)."
    print(f"{runner.replicates:,} replicates. {key}")
    for view in chosen.views:
        print(f"\n{view.title}\n{view.layout(tables).to_string(index=False)}")

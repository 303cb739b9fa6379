"""The studies by name, and their tables with the published figures beside ours."""

from collections import defaultdict
from pathlib import Path

import pandas as pd

from robvario._runtime.arguments import choice
from robvario.experiments.studies import (
    al_mofleh,
    cressie_hawkins,
    daidone_zanotti,
    grenfell,
    roustant,
)
from robvario.experiments.studies.base import Row, Runner, Study

_MODULES = (cressie_hawkins, grenfell, al_mofleh, daidone_zanotti, roustant)
STUDIES: dict[str, Study] = {module.STUDY.name: module.STUDY for module in _MODULES}
_PUBLISHED = Path(__file__).with_name("published")


def find_study(name: str) -> Study:
    return STUDIES[choice("study", name, STUDIES)]


def run_study(study: Study, runner: Runner) -> dict[str, pd.DataFrame]:
    """The study's tables, by name."""
    rows_by_table: dict[str, list[Row]] = defaultdict(list)
    for table, row in study.run(runner):
        rows_by_table[table].append(row)
    return {
        table: _with_published(pd.DataFrame(rows), _PUBLISHED / f"{study.name}-{table}.csv")
        for table, rows in rows_by_table.items()
    }


def _with_published(ours: pd.DataFrame, file: Path) -> pd.DataFrame:
    """Add the column `published` from the file, if there is one, matching rows by their labels."""
    if not file.exists():
        return ours
    return ours.merge(pd.read_csv(file), how="left", validate="one_to_one")

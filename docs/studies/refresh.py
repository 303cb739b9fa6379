"""`refresh.py [NAME ...]` reruns studies at full size. With --pages it only rewrites the pages.

A page shows a view of its study's tables below a comment that holds the view's title.
"""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

from robvario.experiments.studies.running import STUDIES

PAGES = Path(__file__).parent
RESULTS = PAGES / "results"
TITLE_AND_TABLE = re.compile(r"<!-- (?P<title>.*) -->\n(?:\|.*\n)*")


def saved_tables(study):
    """The tables in results/ of the study of this name."""
    files = RESULTS.glob(f"{study}-*.csv")
    return {file.stem.removeprefix(f"{study}-"): pd.read_csv(file) for file in files}


def markdown_table(frame):
    rule = ["---"] * len(frame.columns)
    rows = [frame.columns, rule, *frame.to_numpy()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def refreshed_page(study):
    """The text of the study's page, with its tables made from those in results/."""
    views = {view.title: view for view in STUDIES[study].views}
    tables = saved_tables(study)

    def refreshed_table(match):
        title = match["title"]
        return f"<!-- {title} -->\n{markdown_table(views[title].layout(tables))}"

    text = (PAGES / f"{study}.md").read_text(encoding="utf-8")
    return TITLE_AND_TABLE.sub(refreshed_table, text)


def main(arguments):
    named = [word for word in arguments if word != "--pages"]
    for study in named or STUDIES:
        if "--pages" not in arguments:
            command = [sys.executable, "-m", "robvario", "study", study, "--out", RESULTS]
            subprocess.run(command, check=True)
        (PAGES / f"{study}.md").write_text(refreshed_page(study), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])

"""Results to standard output and to files. Everything else goes to standard error."""

import codecs
import io
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial
from operator import call
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import robvario as rv
from robvario._runtime.errors import InputError
from robvario._runtime.processes import in_copies
from robvario.cli.options import option
from robvario.cli.running import print_message, print_warning, printed_messages

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from robvario._runtime.results import Result
    from robvario.io.located import Located


# --------------------------------------------------------------------------------------------------
# Printing in an encoding that lacks some characters, as redirected output on Windows does.
# --------------------------------------------------------------------------------------------------

_ERROR_HANDLER = "robvario.spell_out"

_IN_ASCII = {"±": "+/-", "°": " deg", "²": "^2", "³": "^3", "“": '"', "”": '"', "…": "~"}
"""The signs in our own messages. An ellipsis ends a cut cell of the help, so it keeps its width."""


def spell_out_missing_characters() -> None:
    """Have both standard streams print a stand-in for a character that they cannot encode."""
    codecs.register_error(_ERROR_HANDLER, _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ERROR_HANDLER)


def print_data(text: str) -> None:
    """Print CSV or JSON. A program will read it, so a change to any character gets a warning."""
    encoding = sys.stdout.encoding or "utf-8"
    printable = text.encode(encoding, errors="backslashreplace").decode(encoding)
    sys.stdout.write(printable)
    if printable != text:
        print_warning(
            f"The output's encoding, {encoding}, lacks some characters, which are given by their "
            "codes. To keep them, write to a file with --out, or set PYTHONIOENCODING=utf-8."
        )


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """What to print for the first character that failed, and where to go on from."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    code = character.encode("ascii", errors="backslashreplace").decode()
    return _IN_ASCII.get(character, code), error.start + 1


# --------------------------------------------------------------------------------------------------
# Results to standard output and to files. Everything else goes to standard error.
# --------------------------------------------------------------------------------------------------

DEFAULT_FOLDER = Path("robvario-out")

PREVIEW_ROWS = 20
"""Rows to print of a table with one for every point. They fit on one screen."""

LISTING_ROWS = 40
"""Rows to print of a table in which the user reads each row, such as a list of outliers."""

_TABLE_SUFFIXES = (".csv", ".json", ".txt")


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format, option("Output", "What to print. By default a table.")]
TableFileOption = Annotated[Path | None, option("Output", "Write the table to this .csv or .json.")]
FolderOption = Annotated[
    Path, option("Output", f"The folder for the results. By default {DEFAULT_FOLDER}.")
]


@dataclass
class OutputOptions:
    """How to print the result, and where to draw it."""

    format: FormatOption = Format.table
    plot: Annotated[Path | None, option("Output", "Draw it in this .png, .svg or .pdf.")] = None


@dataclass
class PrintedTable:
    """A command's result, to print or to write."""

    title: str
    frame: "pd.DataFrame"
    notes: Sequence[str] = ()
    json_fields: Mapping[str, Any] = field(default_factory=dict)
    """What JSON holds beside the title, the notes and the rows."""

    @classmethod
    def of(cls, result: "Result", **json_fields: Any) -> "PrintedTable":
        """The table of one of the library's results."""
        from robvario._runtime.results import notes_of, title_of

        return cls(title_of(result), result.to_frame(), notes_of(result), json_fields)

    def as_csv(self) -> str:
        from robvario.io.writing import csv_text

        return csv_text(self.frame)

    def as_json(self) -> str:
        from robvario.io.writing import json_text

        rows = self.frame.to_dict("records")
        return json_text(
            {"title": self.title, **self.json_fields, "notes": list(self.notes), "rows": rows}
        )

    def as_text(self, max_rows: int | None) -> str:
        """For a reader. Notes that were printed as warnings are not repeated."""
        from robvario._runtime.results import format_number

        body = self.frame.to_string(index=False, max_rows=max_rows, float_format=format_number)
        notes = [note for note in self.notes if note not in printed_messages]
        if max_rows is not None and len(self.frame) > max_rows:
            notes.append(f"--out or --format csv gives all {len(self.frame):,} rows.")
        return "\n".join([self.title, body, *notes, ""])

    def show(self, format: Format, *, max_rows: int | None = None) -> None:
        """Print it. CSV and JSON have every row, and their notes go to standard error."""
        if format == Format.table:
            sys.stdout.write(self.as_text(max_rows))
            return
        print_data(self.as_csv() if format == Format.csv else self.as_json())
        for note in self.notes:
            print_message(note)


@dataclass(frozen=True)
class Panel:
    """One plot in a figure: the arguments of `robvario.plot`."""

    result: object
    kind: str | None = None

    def draw(self, ax: "Axes") -> None:
        rv.plot(self.result, ax, kind=self.kind)


class OutputFiles:
    """The files of one command. They are checked before the work, and written together after it.

    Every path may be None, for an option that was not given, and is then skipped.
    """

    def __init__(
        self,
        *,
        inputs: Sequence[Path | None] = (),
        outputs: Sequence[Path | None] = (),
        plots: Sequence[Path | None] = (),
    ) -> None:
        from robvario.io.writing import check_outputs

        self._inputs = [path for path in inputs if path]
        self._contents: dict[Path, str | bytes] = {}
        self._plots: dict[Path, Callable[[], bytes]] = {}
        paths = [path for path in (*outputs, *plots) if path]
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError("Two outputs have the same file name.")
        check_outputs(paths, self._inputs)
        for path in filter(None, plots):
            from robvario.plots.style import figure_format  # It imports Matplotlib.

            figure_format(path)

    @property
    def contents(self) -> Mapping[Path, str | bytes]:
        """What has been added, other than plots."""
        return self._contents

    def add(self, path: Path | None, content: str | bytes) -> None:
        if path:
            self._contents[path] = content

    def add_table(self, path: Path | None, table: PrintedTable) -> None:
        """As JSON if the name ends so, and otherwise as CSV."""
        if path:
            is_json = path.suffix.lower() == ".json"
            self._contents[path] = table.as_json() if is_json else table.as_csv()

    def add_gis_file(self, path: Path, result: "Located") -> None:
        """In the GIS format that the name's ending stands for."""
        from robvario.io.located import file_content

        self._contents[path] = file_content(result, path)

    def add_table_or_gis_file(
        self, path: Path | None, table: PrintedTable, result: "Located"
    ) -> None:
        """Whichever the name's ending asks for."""
        if path and path.suffix.lower() not in _TABLE_SUFFIXES:
            self.add_gis_file(path, result)
        else:
            self.add_table(path, table)

    def add_plot(self, path: Path | None, *panels: Panel) -> None:
        if path:
            from robvario.plots.style import figure_format, render_figure

            drawings = [panel.draw for panel in panels]
            self._plots[path] = partial(render_figure, drawings, file_format=figure_format(path))

    def write(self) -> None:
        """Draw the plots, and write every file."""
        from robvario.io.writing import write_files

        drawn = in_copies(call, list(self._plots.values()))
        self._contents.update(zip(self._plots, drawn, strict=True))
        write_files(self._contents, self._inputs)
        if self._contents:
            print_message(f"Wrote {', '.join(map(str, self._contents))}.")


def check_table_name(path: Path | None) -> Path | None:
    """The path, if a table can be written under that name."""
    if path and path.suffix.lower() not in _TABLE_SUFFIXES:
        raise InputError(f"A table's file name must end in .csv, .txt or .json, unlike {path}.")
    return path

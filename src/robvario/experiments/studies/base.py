"""What the studies share: how they run a comparison, and the form of their tables.

A table has a row for each number: some columns that label it, then `ours`, its Monte Carlo
standard error `se`, and the `published` number if the paper gives one.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

import pandas as pd

import robvario as rv

Row: TypeAlias = dict[str, Any]
Rows: TypeAlias = Iterator[tuple[str, Row]]
"""Each row comes after the name of its table."""

_CELL_PARTS = {"ours": "{}", "se": "± {}", "published": "({})"}


@dataclass(frozen=True, kw_only=True)
class Runner:
    """The settings of one run of a study."""

    replicates: int
    seed: int
    announce: Callable[[str], None]
    """Called with the name of each case as it starts."""
    resources: Mapping[str, Any]
    """Keyword arguments of `compare_estimators`, such as `threads`."""

    def compare(self, case: str, places: Any, model: rv.Model, **options: Any) -> rv.Comparison:
        """Every case has the same seed, so cases differ by what they change and not by chance."""
        self.announce(case)
        return rv.compare_estimators(
            places, model, replicates=self.replicates, seed=self.seed, **self.resources, **options
        )


@dataclass(frozen=True)
class TableView:
    """A part of one table, pivoted to be read or drawn."""

    title: str
    _: KW_ONLY
    table: str
    rows: Sequence[str]
    """The table's columns whose values label the view's rows."""
    columns: str
    """The table's column whose values label the view's columns."""
    where: Mapping[str, str] = field(default_factory=dict)
    """The part to show: the rows in which these columns have these values."""
    decimals: int = 2
    y_scale: str | None = None
    """That of its panel in the study's figure: linear, log or symlog. None for no panel."""

    def select(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """The rows of its table that it shows."""
        table = tables[self.table]
        for column, value in self.where.items():
            table = table[table[column] == value]
        return table

    def layout(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """The view as text, with rows and columns in the order in which they first appear."""
        lines: dict[tuple[str, ...], dict[str, str]] = {}
        for row in self.select(tables).to_dict("records"):
            labels = {name: row[name] for name in self.rows}
            line = lines.setdefault(tuple(labels.values()), labels)
            line[row[self.columns]] = self._cell(row)
        return pd.DataFrame(list(lines.values())).fillna("")

    def _cell(self, row: Mapping[Any, Any]) -> str:
        """In the form "ours ± se (published)", less any part that is missing."""
        return " ".join(
            template.format(f"{row[name]:z.{self.decimals}f}")
            for name, template in _CELL_PARTS.items()
            if pd.notna(row.get(name))
        )


@dataclass(frozen=True, kw_only=True)
class Study:
    name: str
    replicates: int
    """The default number, with which the manual's tables were made."""
    run: Callable[[Runner], Rows]
    views: Sequence[TableView]


def result_row(value: float, se: float | None = None, /, **labels: str) -> Row:
    return labels | {"ours": value, "se": se}


def lag_error_rows(comparison: rv.Comparison, **labels: str) -> Iterator[Row]:
    """Each estimator's bias and RMSE over the lags, in % of the true semivariance."""
    for row in comparison.to_frame().to_dict("records"):
        for statistic in ("bias", "rmse"):
            yield result_row(
                100 * row[statistic],
                100 * row[f"{statistic}_se"],
                **labels,
                estimator=row["estimator"],
                statistic=statistic,
            )


def parameter_error_rows(
    comparison: rv.Comparison, statistics: Sequence[str], **labels: str
) -> Iterator[Row]:
    """These columns of `Comparison.parameter_errors`. The fit is named if there are several."""
    several_fits = len(comparison.fits) > 1
    keys = ("estimator", "fit", "parameter") if several_fits else ("estimator", "parameter")
    for row in comparison.parameter_errors().to_dict("records"):
        row_labels = labels | {key: row[key] for key in keys}
        for statistic in statistics:
            yield result_row(
                row[statistic], row[f"{statistic}_se"], **row_labels, statistic=statistic
            )


def lag_error_view(
    title: str,
    statistic: str,
    *,
    table: str = "lags",
    columns: str = "case",
    y_scale: str | None = None,
) -> TableView:
    """One statistic of `lag_error_rows`, with a row for each estimator."""
    return TableView(
        title,
        table=table,
        rows=["estimator"],
        columns=columns,
        where={"statistic": statistic},
        decimals=1,
        y_scale=y_scale,
    )


def parameter_error_view(
    title: str, parameter: str, statistic: str, *, y_scale: str | None = None
) -> TableView:
    """One statistic of one parameter in the table "errors", by estimator and case."""
    return TableView(
        title,
        table="errors",
        rows=["estimator"],
        columns="case",
        where={"parameter": parameter, "statistic": statistic},
        y_scale=y_scale,
    )

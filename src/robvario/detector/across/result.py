"""The result of judging the cells of a sheet across its variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import counted
from robvario._runtime.results import table
from robvario.data.samples import coordinate_columns, origin_of
from robvario.data.sheets import Sheet, places_of
from robvario.io.cf import Quantity
from robvario.io.located import Located
from robvario.io.placement import Placement, coordinate_units

BAD_CELL = "bad cell"
MISPLACED_ROW = "misplaced row"
ODD_ROW = "odd row"
CONFIRMED = "confirmed anomaly"

_WHOLE_ROW = "(all)"
"""In the table, the variable of a verdict on a whole row."""

_EXPLANATIONS = {
    BAD_CELL: "A bad cell fits neither its neighbours nor its row. It may still be real.",
    MISPLACED_ROW: "Misplaced rows come in pairs, each of which fits the other's place.",
    ODD_ROW: (
        "An odd row hangs together, but is unlike its neighbours. The data cannot tell a "
        "mislabelled sample from a real local feature."
    ),
    CONFIRMED: "A confirmed anomaly stands out on its own, but related variables bear it out.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SheetOutliers(Located):
    """The verdict on each cell and each row of a sheet, as `sheet_outliers` returns it.

    The arrays of shape (n_rows, k) have a row for each input row and a column for each of `names`,
    with NaN or "" where nothing was measured. The table lists only what has a verdict.

    Attributes
    ----------
    probability : array of shape (n_rows, k)
        That the cell is an error of its own, given its neighbours and the rest of its row.
    probability_alone : array of shape (n_rows, k)
        The same from its own variable alone, as `outliers` gives it.
    expected : array of shape (n_rows, k)
        The median that the neighbours and the trusted cells of the row give, in the input's units.
    standardized_residual : array of shape (n_rows, k)
        The value less the expected one, in standard deviations, on the variable's own scale.
    verdict : array of str, of shape (n_rows, k)
        "bad cell"; "confirmed anomaly", which is odd alone but borne out by its row; "misplaced
        row", which was exchanged with another; "odd row", which is mislabelled or a real local
        feature; or "".
    cause : array of str, of shape (n_rows, k)
        Of a bad cell, where one shows, such as "10 times too high" or "swapped with Cu".
    row_probability : array of shape (n_rows,)
        That the row is misplaced or odd: more like a row from elsewhere than like its neighbours.
    misplaced : array of bool, of shape (n_rows,)
        Whether it was probably exchanged with the row `fits_at`.
    fits_at : array of int, of shape (n_rows,)
        For a misplaced or an odd row, the index of the row at whose place it would fit best. It is
        -1 for the others, and for one that fits nowhere.
    sheet : Sheet
        The data that were tested.
    warnings : tuple of str
        Which variables could not be judged, and why.
    """

    probability: Floats
    probability_alone: Floats
    expected: Floats
    standardized_residual: Floats
    verdict: NDArray[np.object_]
    cause: NDArray[np.object_]
    row_probability: Floats
    misplaced: Bools
    fits_at: Ints
    sheet: Sheet
    warnings: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, in the order of the arrays' columns."""
        return self.sheet.names

    @property
    def values(self) -> Floats:
        """The cells, of shape (n_rows, k)."""
        return self.sheet.values

    @property
    def coords(self) -> Floats:
        """The place of each row, of shape (n_rows, d)."""
        return self.sheet.coords

    @property
    def flagged(self) -> Bools:
        """For each cell, whether its probability of being an error is over a half."""
        return self.probability > 0.5

    @property
    def confirmed(self) -> Bools:
        """For each cell, whether it stands out on its own, and related variables bear it out."""
        return np.asarray(self.verdict == CONFIRMED)

    @property
    def odd(self) -> Bools:
        """For each row, whether it is unlike its neighbours, with no sign of an exchange."""
        return (self.row_probability > 0.5) & ~self.misplaced

    def _counts(self) -> dict[str, int]:
        counts = (self.flagged, self.misplaced, self.odd, self.confirmed)
        return {name: int(which.sum()) for name, which in zip(_EXPLANATIONS, counts, strict=True)}

    def _title(self) -> str:
        found = [counted(count, name) for name, count in self._counts().items() if count]
        summary = ", ".join(found).replace("anomalys", "anomalies") or "No outliers"
        size = f"{counted(self.sheet.n_rows, 'row')} of {counted(len(self.names), 'variable')}"
        return f"{summary} in {size}"

    def _columns(self) -> dict[str, Any]:
        places = places_of(self.sheet)
        origin = origin_of(places)

        def with_row_first(of_cells: NDArray[Any], of_row: Any) -> NDArray[Any]:
            """A column for the whole row, and then one for each cell."""
            return np.column_stack([np.broadcast_to(of_row, self.sheet.n_rows), of_cells])

        is_listed = with_row_first(self.flagged | self.confirmed, self.misplaced | self.odd)
        rows, columns = np.nonzero(is_listed)
        row_cause = np.full(self.sheet.n_rows, "", dtype=object)
        for row in np.flatnonzero(self.fits_at >= 0):
            verb = "swapped with" if self.misplaced[row] else "would fit at"
            row_cause[row] = f"{verb} {origin.row_name(int(self.fits_at[row]))}"
        row_verdict = np.where(self.misplaced, MISPLACED_ROW, ODD_ROW).astype(object)
        return table(
            ("row", rows),
            *((name, labels[rows]) for name, labels in origin.labels()),
            *coordinate_columns(places, self.coords[rows].T),
            ("variable", np.array([_WHOLE_ROW, *self.names], dtype=object)[columns]),
            ("value", with_row_first(self.values, np.nan)[is_listed]),
            ("expected", with_row_first(self.expected, np.nan)[is_listed]),
            ("probability", with_row_first(self.probability, self.row_probability)[is_listed]),
            ("verdict", with_row_first(self.verdict, row_verdict)[is_listed]),
            ("cause", with_row_first(self.cause, row_cause)[is_listed]),
        )

    def _placement(self) -> Placement:
        places = places_of(self.sheet)
        origin = origin_of(places)
        return Placement(
            raster=None,
            crs=origin.crs,
            geographic=places.geographic,
            n_labels=1 + len(origin.labels()),  # The row number comes first.
            dimension=places.dimension,
            units=coordinate_units(origin, places.coord_names),
        )

    def _meanings(self) -> dict[str, Quantity]:
        return {
            "expected": Quantity("value expected from the neighbours and the row"),
            "probability": Quantity("probability of a bad cell, or of a row out of place", "1"),
        }

    def _notes(self) -> tuple[str, ...]:
        shown = [_EXPLANATIONS[name] for name, count in self._counts().items() if count]
        return (*shown, *self.warnings)

import datetime

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import robvario as rv

DATES = [datetime.date(2024, 2, 1), datetime.date(2024, 2, 13), datetime.date(2024, 3, 1)]
DAYS = [(date - datetime.date(1970, 1, 1)).days for date in DATES]
VALUES = [15, 2, 7]


def series(form, separator=","):
    rows = [f"{date:{form}}{separator}{value}\n" for date, value in zip(DATES, VALUES, strict=True)]
    return f"sampled{separator}level\n" + "".join(rows)


def check(path, **options):
    samples = rv.read(path, **options)
    assert_array_equal(samples.coords[:, -1], DAYS)
    assert_array_equal(samples.values, VALUES)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y-%m-%d %H:%M", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"]
)
def test_a_series_in_a_text_file(form, separator, tmp_path):
    (tmp_path / "well.csv").write_text(series(form, separator))
    check(tmp_path / "well.csv")


@pytest.mark.parametrize("cells", [DATES, [str(date) for date in DATES]], ids=["dates", "text"])
def test_a_series_in_a_workbook_and_in_parquet(cells, tmp_path):
    book = openpyxl.Workbook()
    for row in [("sampled", "level"), *zip(cells, VALUES, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "well.xlsx")
    check(tmp_path / "well.xlsx")
    pytest.importorskip("pyarrow")
    pd.DataFrame({"sampled": cells, "level": VALUES}).to_parquet(tmp_path / "well.parquet")
    check(tmp_path / "well.parquet")


def test_dates_beside_places_in_columns_parted_by_spaces(tmp_path):
    rows = [f"{k} 5 {DATES[k]} {VALUES[k]}\n" for k in range(3)]
    (tmp_path / "wells.txt").write_text("x y date level\n" + "".join(rows))
    check(tmp_path / "wells.txt", coords=["x", "y", "date"])


def test_the_order_of_day_and_month_is_not_guessed(tmp_path):
    (tmp_path / "well.csv").write_text(series("%d/%m/%Y").replace("13/", "12/"))
    with pytest.raises(rv.InputError, match=r"line 2: .* '01/02/2024'.* the day or the month"):
        rv.read(tmp_path / "well.csv")


def test_missing_words_and_codes_hold_among_dates(tmp_path):
    (tmp_path / "well.csv").write_text(series("%Y-%m-%d") + "Lost,1\n-999,2\n#REF!,3\n")
    with pytest.warns(rv.DataWarning, match="Left out 3 rows of 6"):
        check(tmp_path / "well.csv", missing=["lost", -999])

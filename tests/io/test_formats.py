"""Every row of the tables of formats works. A new format adds its own file of tests beside this."""

import pytest

import robvario as rv
from robvario.io.formats import INPUT_FORMATS, OUTPUT_FORMATS, TableFormat, load_function

TABLE_FORMATS = [entry for entry in INPUT_FORMATS if isinstance(entry, TableFormat)]


@pytest.mark.parametrize("table_format", TABLE_FORMATS, ids=lambda entry: entry.name)
def test_each_reader_exists(table_format):
    assert callable(load_function(table_format.reader))


def test_text_comes_last_since_it_matches_any_file():
    assert INPUT_FORMATS[-1].name == "text"


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # Of rasterio's own code.
@pytest.mark.parametrize("suffix", OUTPUT_FORMATS)
def test_each_writer_saves_a_map(suffix, tmp_path):
    samples = rv.Samples.from_raster([[1, 2, 4], [3, 5, 9]], origin=500, crs="EPSG:32631")
    path = tmp_path / f"map{suffix}"
    model = rv.Exponential(partial_sill=1, scale=2)
    rv.krige(samples, model=model, targets=rv.Grid.covering(samples, 0.5)).save(path)
    assert b"variance" in path.read_bytes()

"""Parquet and GeoParquet files as tables."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from robvario._runtime.errors import InputError, needing
from robvario.data.columns import MAX_COLUMNS
from robvario.data.points import MAX_POINTS
from robvario.io.file_table import FileTable
from robvario.io.formats import ReadOptions
from robvario.io.limits import MAX_FILE_BYTES, MAX_FILE_GIB

_BYTES_PER_NUMBER = 8

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
"""The column in which pandas keeps the row numbers of a filtered frame."""


def read_parquet(path: Path, options: ReadOptions) -> FileTable:
    """The table in a Parquet file. That of a GeoParquet file has its points and their CRS."""
    with needing("parquet", "Reading Parquet"):
        import pyarrow
        import pyarrow.parquet
    if options.layer is not None:
        raise InputError(f"{path.name} is a Parquet file, so it has no sheets or layers.")
    try:
        with path.open("rb") as file:
            metadata = pyarrow.parquet.read_metadata(file)
            _check_size(path.name, metadata)
            is_geoparquet = b"geo" in (metadata.metadata or {})
            frame = _read_features(file) if is_geoparquet else _read_columns(file, metadata)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"Cannot read {path.name} as Parquet: {error}") from None
    return FileTable(path.name, frame, options.rules, line_word="row")


def _check_size(name: str, metadata: Any) -> None:
    """Refuse a table that is past a limit, by the sizes that the file states."""
    n_rows = metadata.num_rows
    n_columns = metadata.num_columns
    if n_rows == 0:
        raise InputError(f"{name} has no rows.")
    if n_rows > MAX_POINTS:
        raise InputError(f"{name} has {n_rows:,} rows; the limit is {MAX_POINTS:,}.")
    if n_columns > MAX_COLUMNS:
        raise InputError(f"{name} has {n_columns:,} columns; the limit is {MAX_COLUMNS:,}.")
    stated_bytes = sum(
        metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups)
    )
    # Runs of equal numbers are stored once, so the stated size may be far too small.
    if max(stated_bytes, n_rows * n_columns * _BYTES_PER_NUMBER) > MAX_FILE_BYTES:
        raise InputError(
            f"{name} unpacks to over the limit of {MAX_FILE_GIB} GiB. "
            "Save only the columns that you need."
        )


def _read_columns(file: Any, metadata: Any) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    schema = metadata.schema.to_arrow_schema()
    # As a dictionary, a text that many rows repeat is held in memory once.
    text_types = (pyarrow.string(), pyarrow.large_string())
    text_columns = [field.name for field in schema if field.type in text_types]
    table = pyarrow.parquet.ParquetFile(file, read_dictionary=text_columns).read()
    kept = [k for k, name in enumerate(table.column_names) if not _UNNAMED_INDEX.fullmatch(name)]
    # Without pandas' metadata, an index that has a name is a column like the others.
    frame: pd.DataFrame = table.select(kept).to_pandas(ignore_metadata=True, date_as_object=False)
    for field in schema:
        if pyarrow.types.is_decimal(field.type):
            frame[field.name] = frame[field.name].astype(float)
    return frame


def _read_features(file: Any) -> pd.DataFrame:
    with needing("geo", "Reading GeoParquet"):
        import geopandas
    frame: pd.DataFrame = geopandas.read_parquet(file)
    return frame.reset_index(drop=not any(frame.index.names))

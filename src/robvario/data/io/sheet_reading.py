"""Several variables from a user's file, which is parsed once."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from robvario.core.errors import DataWarning, InputError
from robvario.data.io.cells import CellRules, no_data_warnings
from robvario.data.io.formats import RASTER_FORMATS, SURFER_TEXT
from robvario.data.io.gis import open_raster
from robvario.data.io.opening import format_name_of, open_table, plain_file
from robvario.data.samples import Covariates
from robvario.data.sheet_sources import (
    ALL,
    SheetSource,
    Variable,
    extract_from_dataset,
    extract_from_table,
    is_all,
)
from robvario.data.sheets import Sheet, sheet_from_source
from robvario.data.transcripts import transcribe_file


def read_sheet(
    path: str | os.PathLike[str],
    values: str | Sequence[str] = ALL,
    coords: Sequence[str] | None = None,
    *,
    geographic: bool | None = None,
    covariates: Covariates = (),
    missing: float | str | Sequence[float | str] = (),
    below_detection: str = "half",
    ids: str | Sequence[str] | None = None,
    layer: str | int | None = None,
    crs: object = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    r"""Read several variables from a file of points, or the bands of a raster.

    The formats, and the rules for cells, are those of `read`. A cell with no value only means that
    this variable was not measured there. A column that cannot be read does not stop the others.

    Parameters
    ----------
    path : str or path-like
        The file, of at most 4 GiB.
    values : "all" or sequence of str, default "all"
        The columns, bands or variables. "all" takes each that has no other role. For a column of
        that name, write ["all"].
    coords : sequence of str, optional
        The coordinate columns. They are guessed as in `read`.
    geographic : bool, optional
        Whether the coordinates are degrees. By default, the CRS or their names decide.
    covariates : str, raster, polygons, Classes, or a list or mapping of them, optional
        Explanatory variables, which the samples of every variable get.
    missing : float, str or a sequence of them, optional
        Codes that stand for no value, such as -999 or "lost".
    below_detection : {"half", "drop", "refuse"}, default "half"
        What to do with a value such as <0.5. "refuse" makes its column unusable.
    ids : str or sequence of str, optional
        The columns that identify a row. They are guessed as in `read`.
    layer : str or int, optional
        The sheet or layer, or the step of a NetCDF file, as in `read`.
    crs : str, int or pyproj.CRS, optional
        The coordinate reference system, for a file that states none. It needs the `geo` extra.
    decimal : {".", ","}, optional
        The decimal mark. By default, the numbers themselves decide.
    encoding : str, optional
        The encoding of a text file, such as "cp1250". By default it is detected.

    Returns
    -------
    Sheet
        The usable variables. Its `unusable` gives the reason for each other column.

    Raises
    ------
    InputError
        If the file or its coordinates cannot be read, or a named column is not there.

    Warns
    -----
    DataWarning
        If rows have no place, values are below detection, or a number looks like a code.

    Examples
    --------
    >>> import robvario as rv
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "lab.csv"
    ...     _ = path.write_text("id,x,y,Zn,Cd,Pb\n007,0,0,31,0.4,9\n008,5,2,27,,1O\n")
    ...     sheet = rv.read_sheet(path)
    >>> sheet.names, len(sheet["Cd"]), list(sheet.unusable)
    (('Zn', 'Cd'), 1, ['Pb'])
    """
    rules = CellRules.of(missing, below_detection, decimal)
    whole_path = str(Path(path).absolute())
    with plain_file(Path(path), layer) as (path, layer):
        format_name = format_name_of(path)
        if format_name not in RASTER_FORMATS:
            table = open_table(path, rules, layer=layer, encoding=encoding, value=_first(values))
            source = extract_from_table(
                table,
                values,
                coords,
                geographic=geographic,
                covariates=covariates,
                ids=ids,
                crs=crs,
            )
        else:
            _check_raster_options(path.name, format_name, coords, ids, layer)
            with open_raster(path, format_name) as dataset:
                source = extract_from_dataset(
                    dataset,
                    values,
                    geographic=geographic,
                    covariates=covariates,
                    crs=crs,
                    layer=layer,
                )
            source = _as_file(source, path.name, rules)
        places = replace(source.places, missing_codes=rules.missing_codes)
        transcriber = source.transcriber and partial(
            transcribe_file, source.transcriber, whole_path
        )
        return sheet_from_source(replace(source, places=places, transcriber=transcriber))


def _first(values: str | Sequence[str]) -> str | None:
    """The first name, which helps to choose among the sheets of a workbook."""
    if is_all(values):
        return None
    return values if isinstance(values, str) else next(map(str, values), None)


def _check_raster_options(
    name: str, format_name: str, coords: object, ids: object, layer: str | int | None
) -> None:
    if coords is not None or ids:
        raise InputError(f"{name} is a raster, so it has no columns of coordinates or IDs.")
    if format_name == SURFER_TEXT.name:
        raise InputError(f"{name} is a Surfer grid, which holds one variable. Use robvario.read.")
    if layer is not None and RASTER_FORMATS[format_name].gdal_driver is not None:
        raise InputError(f"Each band of {name} is a variable. Name the bands, and give no layer.")


def _as_file(source: SheetSource, name: str, rules: CellRules) -> SheetSource:
    """A raster's variables under the file's name, with the user's missing codes set to NaN."""
    for numbers in source.places.covariates:
        rules.blank_codes(numbers)
    variables: dict[str, Variable] = {}
    for band, variable in source.variables.items():
        rules.blank_codes(variable.values)
        warnings = (*variable.warnings, *no_data_warnings(band, variable.values))
        variables[band] = replace(variable, warnings=warnings)
    places = replace(source.places, origin=replace(source.places.origin, file=name))
    return replace(source, places=places, variables=variables)


def columns_in(path: Path, layer: str | int | None, encoding: str | None, value: str) -> list[str]:
    """The names of a file's columns, bands or variables. `value` helps to choose a worksheet."""
    with warnings.catch_warnings(), plain_file(path, layer) as (path, layer):
        warnings.simplefilter("ignore", DataWarning)  # Reading the file will give them.
        format_name = format_name_of(path)
        if format_name not in RASTER_FORMATS:
            return open_table(
                path, CellRules(), layer=layer, encoding=encoding, value=value
            ).columns
        with open_raster(path, format_name) as dataset:
            return [str(name) for name in dataset.data_vars]

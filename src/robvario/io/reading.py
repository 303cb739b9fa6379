"""Samples and sheets from a user's file, or from the examples that come with the package."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from robvario._runtime.arguments import choice
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import DataWarning, InputError, warn
from robvario.data.columns import choose_ids, find_column, find_columns, has_column
from robvario.data.covariates import as_requests, column_names
from robvario.data.groups import extract_from_table
from robvario.data.raster_sources import extract_from_image
from robvario.data.samples import Covariates, Samples, samples_from_source
from robvario.data.sheets import (
    ALL,
    Sheet,
    SheetColumn,
    SheetSource,
    extract_columns,
    extract_from_dataset,
    is_all,
    sheet_from_source,
)
from robvario.data.sources import SourceData
from robvario.data.transcripts import transcribe_file
from robvario.io.cells import CellRules, no_data_warnings
from robvario.io.formats import RASTER_FORMATS, SURFER_TEXT
from robvario.io.gis import extract_from_raster, extract_from_stacked_raster, open_raster
from robvario.io.opening import format_name_of, open_table, plain_file
from robvario.io.surfer import read_surfer_grid

# --------------------------------------------------------------------------------------------------
# Samples from a user's file, or from the examples that come with the package.
# --------------------------------------------------------------------------------------------------

EXAMPLES = ("wheat", "contaminated")

_ONLY_BAND = "band 1"
"""As the band of any other raster is called, if it has no name."""


def read(
    path: str | os.PathLike[str],
    value: str | None = None,
    coords: Sequence[str] | None = None,
    *,
    geographic: bool | None = None,
    covariates: Covariates = (),
    missing: float | str | Sequence[float | str] = (),
    below_detection: str = "half",
    ids: str | Sequence[str] | None = None,
    by: str | None = None,
    layer: str | int | None = None,
    crs: object = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Samples:
    r"""Read samples from a file of points or from a raster.

    The format is told by the content: delimited text, GSLIB, an Excel or OpenDocument workbook, or
    a Surfer text grid; with the `parquet` extra, Parquet; and with the `geo` extra, GeoPackage,
    shapefile, GeoJSON, FlatGeobuf, KML, GeoTIFF, NetCDF, ESRI ASCII grid or a binary Surfer grid.
    Any of them may be packed by gzip, bzip2, xz or ZIP.
    A column may be named in any letter case and without its unit. Columns that are not named are
    guessed where there is only one choice.

    Parameters
    ----------
    path : str or path-like
        The file, of at most 4 GiB.
    value : str, optional
        The column of values, or a raster's band or variable. By default, the only column of numbers
        that has no other role.
    coords : sequence of str, optional
        The coordinate columns. By default, the points of a GIS file, or the columns with names such
        as x and y, Easting and Northing, or Long and Lat. With no header, use "1", "2" and so on.
    geographic : bool, optional
        Whether the coordinates are longitude and latitude in degrees. By default, the CRS or their
        names decide.
    covariates : str, raster, polygons, Classes, or a list or mapping of them, optional
        Explanatory variables: the file's columns, bands or variables by name, or maps and their
        files. Text and `Classes` get a mean for each class. By default there are none.
    missing : float, str or a sequence of them, optional
        Codes that stand for no value, such as -999 or "lost". Empty cells, NA, NaN and the like
        always do, and so do a spreadsheet's errors, such as #DIV/0!.
    below_detection : {"half", "drop", "refuse"}, default "half"
        What to do with a value such as <0.5: set it to half of that limit, leave its row out, or
        raise an error. A cell such as "n.d.", which gives no limit, can only be dropped.
    ids : str or sequence of str, optional
        The columns that identify a row, which are kept as text. By default, those with names such
        as id, sample or site, or else the first column if it holds text.
    by : str, optional
        The column of the groups, such as days or holes, over which `robvario.variogram` is to pool.
        For NetCDF it is an axis such as "time", of which every step is then read, and for a stack
        of images it is "band".
    layer : str or int, optional
        The sheet, layer or band, by name or counted from 1, or the number of a NetCDF time step.
        With several extra axes, name a step on each, as in "time=3,level=850". In a ZIP archive
        of several files, it names one. It is needed only if there is a choice.
    crs : str, int or pyproj.CRS, optional
        The coordinate reference system, such as "EPSG:32631", for a file that states none. It needs
        the `geo` extra.
    decimal : {".", ","}, optional
        The decimal mark. By default, the numbers themselves decide.
    encoding : str, optional
        The encoding of a text file, such as "cp1250". By default it is detected.

    Returns
    -------
    Samples
        The rows that have a value and all their coordinates and covariates. Its `guesses` say what
        was guessed, and its `lines` and `ids` lead back to the file.

    Raises
    ------
    InputError
        If the file cannot be read with certainty. For a bad cell, the message names its line and
        column.

    Warns
    -----
    DataWarning
        If rows are left out or skipped, values are below detection, or a number looks like a code
        for no value.

    Examples
    --------
    >>> import robvario as rv
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "lab.csv"
    ...     _ = path.write_text("id;Lat;Long;Cd\n007;52,1;5,3;0,5\n008;52,2;5,4;1,5\n")
    ...     samples = rv.read(path, "cd")
    >>> samples.values, samples.coord_names, samples.geographic
    (array([0.5, 1.5]), ('Long', 'Lat'), True)
    >>> samples.ids["id"].tolist()
    ['007', '008']
    """
    rules = CellRules.of(missing, below_detection, decimal)
    with plain_file(Path(path), layer) as (path, layer):
        format_name = format_name_of(path)
        if format_name not in RASTER_FORMATS:
            table = open_table(path, rules, layer=layer, encoding=encoding, value=value)
            source, groups = extract_from_table(
                table,
                value,
                coords,
                by=by,
                ids=ids,
                geographic=geographic,
                covariates=covariates,
                crs=crs,
            )
            return samples_from_source(replace(source, missing_codes=rules.missing_codes), groups)
        if coords is not None or ids:
            raise InputError(
                f"{path.name} is a raster, so it has no columns of coordinates or IDs."
            )
        requests = as_requests(covariates, columns=())
        bands = column_names(requests)
        groups = None
        if by is not None:
            if bands or format_name == SURFER_TEXT.name or not isinstance(by, str):
                raise InputError(
                    "For a raster, by must name an axis or the bands, and the file's other "
                    "variables cannot then be covariates."
                )
            source, groups = extract_from_stacked_raster(
                path, format_name, value, layer, by=by, geographic=geographic, crs=crs
            )
        elif format_name == SURFER_TEXT.name:
            _check_only_band(path.name, value, layer, bands)
            source = _extract_from_surfer(path, rules, geographic=geographic, crs=crs)
        else:
            source = extract_from_raster(
                path,
                format_name,
                value,
                layer,
                geographic=geographic,
                covariates=bands,
                crs=crs,
            )
        source = _apply_missing_codes(source, rules).with_requests(requests)
        return samples_from_source(replace(source, missing_codes=rules.missing_codes), groups)


def _check_only_band(
    name: str, value: str | None, layer: str | int | None, covariates: str | Sequence[str]
) -> None:
    requested = [str(band) for band in (value, layer) if band is not None]
    if covariates or not all(has_column(band, [_ONLY_BAND]) for band in requested):
        raise InputError(
            f"{name} is a Surfer grid, which has one band and no names. "
            "Give no value, layer or covariates."
        )


def _extract_from_surfer(
    path: Path, rules: CellRules, *, geographic: bool | None, crs: object
) -> SourceData:
    grid = read_surfer_grid(path, rules)
    source = extract_from_image(
        grid.values,
        cell_size=grid.spacing,
        first_centre=grid.first_node,
        geographic=geographic,
        crs=crs,
    )
    layout = replace(source.layout, value=_ONLY_BAND)
    return replace(source, layout=layout, origin=replace(source.origin, file=path.name))


def _apply_missing_codes(source: SourceData, rules: CellRules) -> SourceData:
    """Set the user's missing codes to NaN, in place, and add a warning for any likely others."""
    warnings = list(source.origin.warnings)
    names = (source.layout.value, *source.layout.covariates)
    for name, values in zip(names, (source.values, *source.covariates), strict=True):
        rules.blank_codes(values)
        warnings += no_data_warnings(name, values)
    return replace(source, origin=replace(source.origin, warnings=tuple(warnings)))


def read_runs(path: Path, value: str, inputs: Sequence[str], missing: Sequence[str]) -> Samples:
    """A simulator's runs. Unless they are named, the inputs are all the other columns but IDs."""
    table = open_table(path, CellRules.of(missing), value=value)
    value_column = find_column(value, table.columns)
    if not inputs:
        id_columns = choose_ids(table.columns, text_columns=[], ids=None)
        inputs = [name for name in table.columns if name not in (value_column, *id_columns)]
    return samples_from_source(table.extract(value, inputs, geographic=False))


def read_columns(
    path: Path, choose: Callable[[list[str]], Sequence[str]], missing: Sequence[str] = ()
) -> Floats:
    """The (n_rows, d) coordinates in the columns that `choose` picks from the header.

    Every row is kept. For a GIS file, `choose` is offered the coordinates of its points.
    """
    table = open_table(path, CellRules.of(missing))
    names = find_columns(choose(list(table.places) or table.columns), table.columns)
    table.load(ids=())
    coords = table.coordinates(names)
    for message in table.origin.warnings:
        warn(message)
    return coords


def example(name: str) -> Samples:
    """Load a data set that comes with the package.

    Parameters
    ----------
    name : {"wheat", "contaminated"}
        "wheat" is the grain yield of the 20 x 25 plots of Mercer and Hall, from R's spData.
        "contaminated" is 600 points of a simulated field, spherical with nugget 0.1, partial sill
        0.9 and scale 25, of which 15% have had an error of standard deviation 6 added.

    Returns
    -------
    Samples
        The data, with planar coordinates x and y.

    References
    ----------
    Mercer and Hall (1911).

    Examples
    --------
    >>> import robvario as rv
    >>> wheat = rv.example("wheat")
    >>> len(wheat), wheat.value_name
    (500, 'yield')
    """
    return read(example_path(name))


def example_path(name: str) -> Path:
    """The CSV file of an example."""
    return (
        Path(__file__).parents[1] / "data" / "examples" / f"{choice('example', name, EXAMPLES)}.csv"
    )


# --------------------------------------------------------------------------------------------------
# Several variables from a user's file, which is parsed once.
# --------------------------------------------------------------------------------------------------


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
            source = extract_columns(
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
    variables: dict[str, SheetColumn] = {}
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

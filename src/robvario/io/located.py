"""Results that have a location for each row, as GIS objects and files."""

import importlib
import os
from abc import abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from robvario._runtime.errors import InputError, needing
from robvario._runtime.results import Result
from robvario.io.cf import Quantity
from robvario.io.formats import OUTPUT_FORMATS, load_function
from robvario.io.placement import Placement, own_layout, within_180

__all__ = ["Located", "Placement", "Quantity", "check_output_name", "quantities_of"]


class Located(Result):
    """The base of results with a location for each row, which can be exported to a GIS."""

    @abstractmethod
    def _placement(self) -> Placement:
        """Where the rows are, and which columns of the table say so."""

    def _meanings(self) -> dict[str, Quantity]:
        """The long name and unit of the columns after the coordinates. Any may be left out."""
        return {}

    def to_xarray(self) -> Any:
        """Return the result as an xarray Dataset.

        Returns
        -------
        xarray.Dataset
            A variable for each column of `to_frame` after the coordinates. Its dimensions are those
            of the grid or raster if the rows are the cells of one, and else the single dimension
            "point". It carries the CRS, which is EPSG:4326 for longitude and latitude with none,
            and the attributes of the CF conventions. An axis of longitude that was cut by the
            dateline or by Greenwich is joined up, so that 359, 0, 1 becomes -1, 0, 1.

        Raises
        ------
        InputError
            If the `geo` extra is not installed.
        """
        with needing("geo", "A raster"):
            import rioxarray  # noqa: F401 (It adds .rio to xarray's objects.)
        from robvario.io.datasets import result_dataset

        placement = self._placement()
        layout = own_layout(placement) if placement.raster else None
        columns = self._columns()
        quantities = quantities_of(self, list(columns))
        dataset = result_dataset(columns, quantities, placement, layout, self._title())
        if layout and len(layout.raster.dims) > 1:
            return dataset.rio.set_spatial_dims(*layout.raster.coord_names[:2])
        return dataset

    def to_geopandas(self) -> Any:
        """Return the result as a GeoDataFrame of points.

        Returns
        -------
        geopandas.GeoDataFrame
            The table of `to_frame`, and a point for each row that has all its coordinates. It
            carries the CRS, which is EPSG:4326 for longitude and latitude with none. The points'
            longitudes are from -180 to 180, as a GIS expects; the table keeps them as they came.

        Raises
        ------
        InputError
            If there are not 2 or 3 coordinates, or the `geo` extra is not installed.
        """
        with needing("geo", "A GeoDataFrame"):
            import geopandas
        placement = self._placement()
        frame = self.to_frame().rename(columns={"geometry": "geometry_"})
        places = frame.iloc[:, placement.n_labels : placement.first_quantity]
        in_space = [dtype.kind != "M" for dtype in places.dtypes]
        if sum(in_space) not in (2, 3):
            raise InputError(f"Points in a GIS need 2 or 3 coordinates, not {sum(in_space)}.")
        # A raster of targets keeps its own CRS, which may not be that of the table's coordinates.
        if placement.raster:
            coords = placement.raster.points()[:, in_space]
        else:
            coords = np.array(places.loc[:, in_space], dtype=np.float64)
        if placement.is_in_degrees:
            coords[:, 0] = within_180(coords[:, 0])
        points = geopandas.points_from_xy(*coords.T)
        points[places.isna().any(axis=1).to_numpy()] = None
        return geopandas.GeoDataFrame(frame, geometry=points, crs=placement.output_crs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file, whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists. Its suffix picks the format: .csv or .txt
            (CSV), .json, .tif or .tiff (GeoTIFF, for a 2-D grid), .nc (NetCDF), .gpkg
            (GeoPackage) or .geojson. The last four formats carry the CRS, and need the `geo`
            extra.

        Raises
        ------
        InputError
            If the suffix is unknown, the format cannot hold this result, or writing fails.

        Warns
        -----
        DataWarning
            If a GIS file is written with no CRS.

        Examples
        --------
        >>> import robvario as rv
        >>> import pathlib, tempfile
        >>> model = rv.Exponential(partial_sill=1, scale=2)
        >>> kriged = rv.krige([0, 1, 3], [2.0, 2.5, 4.0], model=model, targets=[2])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder) / "kriged.csv"
        ...     kriged.save(path)
        ...     print(path.read_text().splitlines()[0])
        x,prediction,variance
        """
        from robvario.io.writing import write_files

        write_files({Path(path): self._content(Path(path))})

    def _content(self, path: Path) -> str | bytes:
        """What `save` would write to this path."""
        placement = self._placement()
        check_output_name(
            path, on_raster=placement.raster is not None and len(placement.raster.dims) == 2
        )
        writer = load_function(OUTPUT_FORMATS[path.suffix.lower()].writer)
        content: str | bytes = writer(self, placement, path)
        return content


def placement_of_rows(result: Located) -> Placement:
    """Where a result's rows are."""
    return result._placement()


def quantities_of(result: Located, columns: list[str]) -> dict[str, Quantity]:
    """What each of a result's `columns` after the coordinates holds, in their order."""
    described = result._meanings()
    names = columns[placement_of_rows(result).first_quantity :]
    return {name: described.get(name, Quantity(name)) for name in names}


def check_output_name(path: Path | None, on_raster: bool = True) -> Path | None:
    """Return `path` if a result can be saved to it. This is quick, so it can come before the work.

    `on_raster` says whether the result is, or may turn out to be, on a 2-D grid.
    """
    if path is None:
        return None
    suffix = path.suffix.lower()
    if suffix not in OUTPUT_FORMATS:
        raise InputError(f"The file's name must end in {', '.join(OUTPUT_FORMATS)}, unlike {path}.")
    output_format = OUTPUT_FORMATS[suffix]
    if output_format.refusal_off_grid and not on_raster:
        raise InputError(output_format.refusal_off_grid)
    if output_format.package:
        with needing(output_format.extra, f"Writing {suffix}"):
            importlib.import_module(output_format.package)
    return path


def file_content(result: Located, path: Path) -> str | bytes:
    """What `result.save(path)` would write."""
    return result._content(path)

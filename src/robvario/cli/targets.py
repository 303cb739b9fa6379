"""What the commands that predict share: targets, a mask, a limit, and the files of a prediction."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import robvario as rv
from robvario._runtime.errors import InputError
from robvario.cli.options import DataOptions, ResourceOptions, option, parse_names, parse_numbers
from robvario.cli.output import OutputFiles, OutputOptions, Panel, PrintedTable

if TYPE_CHECKING:
    from robvario.data.samples import Samples


# --------------------------------------------------------------------------------------------------
# What analyze, krige and simulate share: a file of targets, a mask, and a limit.
# --------------------------------------------------------------------------------------------------

_CELLS_ACROSS = 100
"""Along the longest side of the default grid. More would give a finer map, and take longer."""

_LEVELS = 10
"""Along a depth or a time that has a unit of its own."""

LimitOption = Annotated[
    float | None, option("Targets", "Give the chance of exceeding this, and the area above it.")
]


@dataclass
class MaskOptions:
    """The part of the map that is wanted."""

    mask: Annotated[
        str | None,
        option("Targets", "Keep to a file's polygons or a raster's data. Or 'hull', or 'none'."),
    ] = None

    @property
    def path(self) -> Path | None:
        """The mask's file, if it has one."""
        return None if self.mask in (None, "none", "hull") else file_of(Path(str(self.mask)))

    def opened(self, samples: "Samples") -> Any:
        """As the `mask` of the library's functions."""
        from robvario.data.masks import open_mask

        if self.mask is None:
            return None
        return False if self.mask == "none" else open_mask(self.mask, samples)


def file_of(path: Path | None) -> Path | None:
    """The file in a name that may end in ::LAYER."""
    from robvario.io.vectors import split_layer

    return None if path is None else split_layer(path)[0]


def read_targets(path: Path, data: DataOptions, out: Path | None = None) -> Any:
    """A raster, polygons, or a table of points. With the last two, `out` must not be a raster."""
    from robvario.io.cells import CellRules
    from robvario.io.gis import load_raster
    from robvario.io.located import check_output_name
    from robvario.io.opening import RASTER_FORMAT_NAMES, format_name_of, open_table
    from robvario.io.vectors import holds_polygons, read_polygons, split_layer

    file, layer = split_layer(path)
    file_format = format_name_of(file)
    if file_format in RASTER_FORMAT_NAMES:
        names = [*parse_names(data.covariates), *parse_names(data.classes)]
        return load_raster(file, file_format, names, layer)
    check_output_name(out, on_raster=False)
    if holds_polygons(path):
        return read_polygons(path)
    return open_table(file, CellRules.of(data.missing or (), data.below_detection), layer)


def grid_over(samples: "Samples", cell_size: str | None, mask: Any) -> "rv.Grid":
    """A grid that covers the samples, and any polygons in the `mask`."""
    import numpy as np

    from robvario.data.grids import continuous_coords
    from robvario.data.samples import maps_of, origin_of

    if len(maps_of(samples)) < len(samples.covariate_names):
        raise InputError(
            "The covariates are needed at each target too. Give them as columns of --targets, "
            "or name rasters in --covariates."
        )
    mask = None if mask is False else mask
    if cell_size:
        return rv.Grid.covering(samples, parse_numbers("--cell-size", cell_size), mask=mask)
    sides = np.ptp(continuous_coords(samples), axis=0)
    # A date, or a depth beside degrees, shares no unit with the other axes.
    has_own_unit = np.array([name in origin_of(samples).dates for name in samples.coord_names])
    has_own_unit[2:] |= samples.geographic
    if has_own_unit.all():
        has_own_unit[:] = False
    longest_side = float(sides[~has_own_unit].max()) or 1.0
    own_sizes = np.where(sides > 0, sides, 1.0) / (_LEVELS - 1)
    sizes = np.where(has_own_unit, own_sizes, longest_side / (_CELLS_ACROSS - 1))
    return rv.Grid.covering(samples, sizes, mask=mask)


def with_limit(kriged: "rv.Prediction", limit: float | None, **resources: Any) -> "rv.Prediction":
    """With the chance of exceeding the limit as a column, and for areas the part above it."""
    from robvario.kriging.prediction import with_columns

    if limit is None:
        return kriged
    kriged = with_columns(kriged, exceedance=kriged.exceedance(limit))
    if not isinstance(kriged, rv.AreaPrediction):
        return kriged
    above = kriged.area_above(limit, **resources)
    lower, upper = above.interval(0.95)
    return with_columns(
        kriged, area_above=above.area, area_above_lower_95=lower, area_above_upper_95=upper
    )


def has_cells(kriged: "rv.Prediction") -> bool:
    """Whether this is a map of points at the centres of cells, which together have an area."""
    from robvario.kriging.prediction import sources_of

    is_raster = sources_of(kriged)[1].targets.origin.raster is not None
    return not isinstance(kriged, rv.AreaPrediction) and (is_raster or kriged.grid is not None)


def with_area_above(table: PrintedTable, above: "rv.AreaAbove") -> PrintedTable:
    """The table, with the area of a whole map that is above the limit in its notes and its JSON."""
    from robvario._runtime.results import format_number, title_of

    figures = above.to_frame().iloc[0].to_dict()
    shown = {name: format_number(figure) for name, figure in figures.items()}
    sentence = (
        f"{title_of(above)}: {shown['area']} of {shown['whole_area']}, or {above.share:.1%}. "
        f"Its 95% interval is {shown['lower_95']} to {shown['upper_95']}."
    )
    fields = {**table.json_fields, "area_above": {"limit": above.limit, **figures}}
    return replace(table, notes=[*table.notes, sentence], json_fields=fields)


# --------------------------------------------------------------------------------------------------
# What krige and cokrige share: where to predict, and the files and table of a prediction.
# --------------------------------------------------------------------------------------------------

PredictionFileOption = Annotated[
    Path | None, option("Output", "Write to .csv, .json, .tif, .nc or .gpkg.")
]


@dataclass
class PredictionOptions:
    """The targets, and what is predicted of each."""

    targets: Annotated[
        Path | None, option("Targets", "A file of places or polygons, or a raster.")
    ] = None
    cell_size: Annotated[
        str | None,
        option("Targets", "Or a grid over the data. By default 100 cells across."),
    ] = None
    block: Annotated[str | None, option("Targets", "Predict means of blocks of this size.")] = None
    block_points: Annotated[int, option("Targets", "Points along a block. By default 4.")] = 4
    limit: LimitOption = None
    filter_nugget: Annotated[
        bool, option("Kriging", "Predict the field less its nugget.", "--filter-nugget")
    ] = False

    def check(self) -> None:
        """Refuse options that exclude each other, before any work is done."""
        if self.targets and self.cell_size:
            raise InputError("Give either --targets or --cell-size, but not both.")

    def keywords(
        self, samples: "rv.Samples", data: DataOptions, masking: MaskOptions, out: Path | None
    ) -> dict[str, Any]:
        """As the keyword arguments that `krige` and `cokrige` share."""
        mask = masking.opened(samples)
        if self.targets:
            where = {"targets": read_targets(self.targets, data, out), "mask": mask}
        else:
            where = {"targets": grid_over(samples, self.cell_size, mask)}
        return where | {
            "block": parse_numbers("--block", self.block) if self.block else None,
            "block_points": self.block_points,
            "filter_nugget": self.filter_nugget,
        }

    def add_results(
        self,
        prediction: "rv.Prediction",
        files: OutputFiles,
        out: Path | None,
        output: OutputOptions,
        resources: ResourceOptions,
    ) -> PrintedTable:
        """Add the map and any plot to the files, and give the table to print."""
        prediction = with_limit(prediction, self.limit, **resources.keywords())
        files.add_plot(output.plot, Panel(prediction), Panel(prediction, kind="std"))
        table = PrintedTable.of(
            prediction,
            kind=prediction.kind,
            neighbors=prediction.neighbors,
            radius=prediction.radius,
        )
        if self.limit is not None and has_cells(prediction):
            above = prediction.area_above(self.limit, **resources.keywords())
            table = with_area_above(table, above)
        files.add_table_or_gis_file(out, table, prediction)
        return table

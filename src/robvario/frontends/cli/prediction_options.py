"""What krige and cokrige share: where to predict, and the files and table of a prediction."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import robvario as rv
from robvario.core.errors import InputError
from robvario.frontends.cli.options import DataOptions, ResourceOptions, option
from robvario.frontends.cli.output import OutputFiles, OutputOptions, Panel, Table
from robvario.frontends.cli.parsing import parse_numbers
from robvario.frontends.cli.targets import (
    LimitOption,
    MaskOptions,
    grid_over,
    has_cells,
    read_targets,
    with_area_above,
    with_limit,
)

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
    ) -> Table:
        """Add the map and any plot to the files, and give the table to print."""
        prediction = with_limit(prediction, self.limit, **resources.keywords())
        files.add_plot(output.plot, Panel(prediction), Panel(prediction, kind="std"))
        table = Table.of(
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

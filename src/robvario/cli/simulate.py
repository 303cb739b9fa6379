"""robvario simulate."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import robvario as rv
from robvario._runtime.errors import InputError
from robvario.cli.krige import check_model_suits, with_saved_defaults
from robvario.cli.options import (
    FAMILY_NAMES,
    DataOptions,
    ResourceOptions,
    option,
    parse_assignments,
    parse_count_or_word,
    parse_names,
    parse_numbers,
)
from robvario.cli.output import (
    PREVIEW_ROWS,
    OutputFiles,
    OutputOptions,
    Panel,
    PrintedTable,
    check_table_name,
)
from robvario.cli.running import print_message
from robvario.cli.targets import MaskOptions, file_of, grid_over, read_targets

if TYPE_CHECKING:
    from robvario._runtime.arrays import Floats


# --------------------------------------------------------------------------------------------------
# What simulate and compare share: the true model, the locations and the contamination.
# --------------------------------------------------------------------------------------------------

_RANDOM_STREAM = 5
"""Keeps the random points independent of the field and the outliers, which share their seed."""


@dataclass
class TrueModelOptions:
    """The model to simulate."""

    model: Annotated[Path | None, option("Model", "A model.json.")] = None
    family: Annotated[str | None, option("Model", f"Or a family: {FAMILY_NAMES}.")] = None
    parameters: Annotated[
        list[str] | None, option("Model", "Its numbers, as in partial_sill=1,scale=10,nugget=0.1.")
    ] = None

    def build(self, dimension: int) -> "rv.Model":
        """The model, for locations with this many coordinates."""
        if (self.model is None) == (self.family is None) or (self.model and self.parameters):
            raise InputError("Give either --model, or --family with its --parameters.")
        if self.model is None:
            return self._from_parameters(dimension)
        saved = rv.ModelFile.read(self.model)
        if saved.transform or saved.trend:
            print_message(
                "The field is on the model's own scale, with no trend and no back-transform."
            )
        return saved.model

    def _from_parameters(self, dimension: int) -> "rv.Model":
        """The nugget and the parameters of an anisotropy may be left out."""
        from robvario.fitting.specification import Specification, parse_family

        given = parse_assignments("--parameters", self.parameters)
        isotropic = asdict(rv.Anisotropy())
        anisotropy_axes = dimension if any(name in given for name in isotropic) else 0
        specification = Specification(parse_family(self.family), given, anisotropy_axes)
        specification.check(dimension)
        values = {"nugget": 0.0} | isotropic | given
        if missing := [f"{name}=..." for name in specification.names if name not in values]:
            raise InputError(
                f"The {specification.family} model needs --parameters {','.join(missing)}"
            )
        return specification.model(values)


@dataclass(frozen=True)
class Locations:
    """Where to simulate. `coords` has shape (n, dimension)."""

    coords: "Floats"
    coord_names: tuple[str, ...]
    geographic: bool

    @property
    def dimension(self) -> int:
        return len(self.coord_names)

    def as_samples(self) -> "rv.Samples":
        """With no values to speak of. Only samples know of degrees, and of a depth's unit."""
        import numpy as np

        if np.isnan(self.coords).any():
            raise InputError("Every place needs all its coordinates, but some are missing.")
        zeros = np.zeros(len(self.coords))
        return rv.Samples(self.coords, zeros, self.geographic, coord_names=self.coord_names)


@dataclass
class PlaceOptions:
    """A grid, random points, or a file of points."""

    grid: Annotated[str | None, option("Places", "Cells along each axis, such as 100,80.")] = None
    cell_size: Annotated[str | None, option("Places", "The grid's step. By default 1.")] = None
    points: Annotated[int | None, option("Places", "Or this many uniform points.")] = None
    extent: Annotated[str, option("Places", "Their box's sides. By default 100,100.")] = "100,100"
    targets: Annotated[Path | None, option("Places", "Or a CSV file of places.")] = None


@dataclass
class LocationOptions(PlaceOptions):
    """Those, and what their coordinates are."""

    coords: Annotated[str | None, option("Places", "Its coordinate columns.")] = None
    geographic: Annotated[
        bool | None,
        option("Places", "Whether they are longitude and latitude.", "--geographic/--planar"),
    ] = None

    def build(self, seed: int | None) -> Locations:
        from robvario.data.points import axis_names

        if [self.grid, self.points, self.targets].count(None) != 2:
            raise InputError("Give one of --grid, --points and --targets.")
        if self.targets:
            return self._read(self.targets)
        coords = self._random_points(seed) if self.grid is None else self._grid_points(self.grid)
        geographic = bool(self.geographic)
        return Locations(coords, axis_names(coords.shape[1], geographic), geographic)

    def _read(self, path: Path) -> Locations:
        from robvario._runtime.errors import warn
        from robvario.io.cells import CellRules
        from robvario.io.opening import open_table

        table = open_table(path, CellRules.of())
        layout, coords = table.locate(parse_names(self.coords) or None, self.geographic)
        if table.origin.guesses:
            print_message(" ".join(table.origin.guesses))
        for message in table.origin.warnings:
            warn(message)
        return Locations(coords, layout.coords, layout.geographic)

    def _grid_points(self, grid: str) -> "Floats":
        counts = parse_numbers("--grid", grid)
        if not all(count.is_integer() for count in counts):
            raise InputError(f"--grid takes whole numbers of cells, not {grid!r}.")
        cell_size = parse_numbers("--cell-size", self.cell_size or "1")
        return rv.Grid(cell_size=cell_size, counts=[int(count) for count in counts]).points()

    def _random_points(self, seed: int | None) -> "Floats":
        from robvario._runtime.arguments import generator, whole
        from robvario.data.points import MAX_POINTS, per_axis

        extent = parse_numbers("--extent", self.extent)
        n_points = whole("--points", self.points, at_most=MAX_POINTS)
        sides = per_axis("--extent", extent, len(extent), above=0)
        return generator(seed, _RANDOM_STREAM).random((n_points, len(extent))) * sides


@dataclass
class ContaminationOptions:
    """The outliers to put into a simulated field."""

    outliers: Annotated[float | None, option("Outliers", "The share to spoil, such as 0.1.")] = None
    contamination: Annotated[str, option("Outliers", "replace (the default), add, or nugget.")] = (
        "replace"
    )
    outlier_sd: Annotated[float | None, option("Outliers", "For replace and add.")] = None
    outlier_mean: Annotated[float, option("Outliers", "For replace and add. By default 0.")] = 0.0
    factor: Annotated[float | None, option("Outliers", "For nugget: times the noise's sd.")] = None

    def keywords(self, model: "rv.Model") -> dict[str, Any] | None:
        """As keyword arguments of `contaminate`, or None for a clean field."""
        if self.outliers is None:
            if self != ContaminationOptions():
                raise InputError("Give the share of --outliers too.")
            return None
        return {
            "share": self.outliers,
            "method": self.contamination,
            "sd": self.outlier_sd,
            "mean": self.outlier_mean,
            "nugget": None if self.factor is None else model.nugget,
            "factor": self.factor,
        }


# --------------------------------------------------------------------------------------------------
# robvario simulate.
# --------------------------------------------------------------------------------------------------


@dataclass
class FieldOptions:
    """How many fields to draw, and how."""

    analysis: Annotated[
        Path | None, option("Data", "In place of a file: a folder that analyze wrote.")
    ] = None
    fields: Annotated[int | None, option("Model", "How many fields. By default one.")] = None
    mean: Annotated[
        float | None, option("Model", "The mean. By default 0, or unknown if there are data.")
    ] = None
    method: Annotated[str | None, option("Model", "circulant, cholesky or sequential.")] = None
    neighbors: Annotated[
        str | None, option("Model", "How many samples condition each place, or 'all'.")
    ] = None
    seed: Annotated[int | None, option("Model", "The same seed gives the same fields.")] = None


def simulate(
    data: DataOptions,
    true_model: TrueModelOptions,
    drawing: FieldOptions,
    places: PlaceOptions,
    masking: MaskOptions,
    errors: ContaminationOptions,
    output: OutputOptions,
    resources: ResourceOptions,
    out: Annotated[
        Path | None, option("Output", "Write to .csv or .json; or, with data, to .tif or .nc.")
    ] = None,
) -> None:
    """Simulate fields: through the data in a file, or else unconditionally, with outliers if asked.

    With data and no model, the data are analysed first, and their outliers condition nothing.
    """
    inputs = [*data.files, true_model.model, file_of(places.targets), masking.path]
    files = OutputFiles(inputs=inputs, outputs=[out], plots=[output.plot])
    is_table = out is None or out.suffix.lower() not in (".tif", ".tiff", ".nc")
    if data.file is None and data.example is None and drawing.analysis is None:
        check_table_name(out)
        if (
            masking.mask
            or drawing.neighbors
            or replace(data, coords=None, geographic=None) != DataOptions()
        ):
            raise InputError("Options for the data, --mask and --neighbors need a file of data.")
        coords = ",".join(data.coords) if data.coords else None
        located = LocationOptions(**asdict(places), coords=coords, geographic=data.geographic)
        table, first = _unconditional(true_model, drawing, located, errors, resources)
    else:
        if errors != ContaminationOptions() or places.grid or places.points:
            raise InputError(
                "Fields through data take --cell-size or --targets, and no --grid, --points or "
                "--outliers."
            )
        if is_table:
            check_table_name(out)
        stream = _conditional(data, true_model, drawing, places, masking, resources)
        first = _first_field(stream) if output.plot else None
        if out and not is_table:
            stream.save(out)
            print_message(f"Wrote {out}: {stream}.")
            files.add_plot(output.plot, Panel(first))
            files.write()
            return
        table = PrintedTable(str(stream), stream.to_frame())
    files.add_table(out, table)
    files.add_plot(output.plot, Panel(first))
    files.write()
    table.show(output.format, max_rows=PREVIEW_ROWS)


def _conditional(
    data: DataOptions,
    true_model: TrueModelOptions,
    drawing: FieldOptions,
    places: PlaceOptions,
    masking: MaskOptions,
    resources: ResourceOptions,
) -> "rv.FieldStream":
    from robvario.analysis.mapping import default_grid, why_no_map

    keywords: dict[str, Any] = resources.keywords() | {
        "n_fields": 1 if drawing.fields is None else drawing.fields,
        "seed": drawing.seed,
        "mean": drawing.mean,
        "method": drawing.method,
        "neighbors": parse_count_or_word(drawing.neighbors),
    }
    if places.targets and places.cell_size:
        raise InputError("Give either --targets or --cell-size, but not both.")
    targets = read_targets(places.targets, data) if places.targets else None
    if true_model != TrueModelOptions():
        if drawing.analysis:
            raise InputError("An analysis has its own model, so leave out the model's options.")
        data, samples, model = _with_model(data, true_model)
        mask = masking.opened(samples)
        if targets is None:
            targets, mask = grid_over(samples, places.cell_size, mask), None
        return rv.stream_fields(
            model, targets, data=samples, trend=data.trend, mask=mask, **keywords
        )

    analysis = _analysis(data, drawing.analysis, resources)
    samples = analysis.samples
    mask = masking.opened(samples)
    if targets is not None:
        return analysis.stream_fields(targets, mask=mask, **keywords)
    sizes = parse_numbers("--cell-size", places.cell_size) if places.cell_size else [None]
    if samples.dimension > 2 or why_no_map(samples) or len(sizes) > 1:
        return analysis.stream_fields(grid_over(samples, places.cell_size, mask), **keywords)
    return analysis.stream_fields(default_grid(analysis, mask, sizes[0]), **keywords)


def _with_model(
    data: DataOptions, true_model: TrueModelOptions
) -> tuple[DataOptions, "rv.Samples", "rv.Model"]:
    """The samples on the model's scale. A model.json supplies its transform and its trend."""
    if true_model.model is None or true_model.family or true_model.parameters:
        samples = data.read()
        return data, samples, true_model.build(samples.dimension)
    saved = rv.ModelFile.read(true_model.model)
    data = with_saved_defaults(data, saved)
    samples = data.read()
    check_model_suits(samples, saved)
    return data, samples, saved.model


def _analysis(data: DataOptions, saved: Path | None, resources: ResourceOptions) -> "rv.Analysis":
    from robvario.cli.analyze import requested_transform

    if saved:
        if data != DataOptions():
            raise InputError("An analysis holds its own data, so leave out the data's options.")
        return rv.load_analysis(saved)
    samples = data.read_untransformed()
    analysis = rv.analyze(
        samples,
        transform=requested_transform(data, samples),
        trend=data.trend or "auto",
        replicates=0,
        **resources.keywords(),
    )
    print_message(f"Fitted {analysis.model}.")
    return analysis


def _first_field(stream: "rv.FieldStream") -> "rv.Samples":
    import numpy as np

    field: Floats = next(iter(stream))
    is_known = ~np.isnan(field)
    return rv.Samples(stream.targets[is_known], field[is_known])


def _unconditional(
    true_model: TrueModelOptions,
    drawing: FieldOptions,
    places: LocationOptions,
    errors: ContaminationOptions,
    resources: ResourceOptions,
) -> tuple[PrintedTable, "rv.Samples | None"]:
    """The table of the fields, and the first of them."""
    import pandas as pd

    from robvario._runtime.results import columns_of, table

    locations = places.build(drawing.seed)
    model = true_model.build(locations.dimension)
    contamination = errors.keywords(model)
    if contamination is not None and drawing.fields is not None:
        raise InputError("Outliers go into one field, so leave out --fields or --outliers.")
    fields = rv.simulate(
        model,
        locations.as_samples(),
        mean=drawing.mean,
        method=drawing.method,
        seed=drawing.seed,
        n_fields=1 if drawing.fields is None else drawing.fields,
        **resources.keywords(),
    )
    values = fields[0]
    value_columns = {"value": values}
    if drawing.fields is not None:
        value_columns = {f"field_{k}": field for k, field in enumerate(fields, start=1)}
    if contamination is not None:
        contaminated = rv.contaminate(values, seed=drawing.seed, **contamination)
        values = contaminated.values
        value_columns = columns_of(contaminated)
    coord_columns = zip(locations.coord_names, locations.coords.T, strict=True)
    frame = pd.DataFrame(table(*coord_columns, *value_columns.items()))
    first = rv.Samples(
        locations.coords, values, geographic=locations.geographic, coord_names=locations.coord_names
    )
    return PrintedTable(f"{'Fields' if len(fields) > 1 else 'A field'} of {model}", frame), first

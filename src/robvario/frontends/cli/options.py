"""The options that commands share. Each dataclass is a group, with one option for each field."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import robvario as rv
from robvario.core.errors import InputError
from robvario.frontends.cli.covariate_options import as_covariates, map_files
from robvario.frontends.cli.parsing import parse_names, parse_numbers, parse_repeated_names
from robvario.frontends.cli.running import exit_stack, print_message

# These three repeat the library's own, which are too slow to import for the help. A test checks
# that they agree.
ESTIMATOR_NAMES = (
    "reweighted, matheron, cressie_hawkins, cressie_median, cressie_trimmed, huber, bisquare, "
    "hampel, andrews, trimmed_squares, dowd, genton, mad or greatest_deviation"
)
FAMILY_NAMES = (
    "exponential, spherical, gaussian, power_exponential, matern, cubic, hole_effect, power, "
    "linear or nugget"
)
DEFAULT_MEMORY = "1 GiB"


def option(panel: str, help_text: str, *flags: str) -> Any:
    """An option under the heading `panel` in the help. By default its flag is its name."""
    return typer.Option(*flags, help=help_text, rich_help_panel=panel, show_default=False)


def argument(help_text: str) -> Any:
    """A positional argument."""
    return typer.Argument(help=help_text, show_default=False)


MemoryOption = Annotated[
    str, option("Resources", f"Working memory. By default '{DEFAULT_MEMORY}'.")
]


@dataclass
class DataOptions:
    """Which samples to read, and their transform and trend."""

    file: Annotated[Path | None, argument("Text, a workbook or a GIS file.")] = None
    example: Annotated[str | None, option("Data", "In place of a file: wheat or contaminated.")] = (
        None
    )
    value: Annotated[str | None, option("Data", "The column of values.")] = None
    coords: Annotated[
        list[str] | None, option("Data", "The coordinate columns, such as x,y or lon,lat,date.")
    ] = None
    geographic: Annotated[
        bool | None,
        option("Data", "Whether they are longitude and latitude.", "--geographic/--planar"),
    ] = None
    missing: Annotated[
        list[str] | None, option("Data", "A code for no value, such as -999. Repeatable.")
    ] = None
    below_detection: Annotated[
        str, option("File", "For values like <0.5: half (the default), drop or refuse.")
    ] = "half"
    ids: Annotated[str | None, option("File", "Columns that name the rows.", "--id")] = None
    layer: Annotated[
        str | None, option("File", "A sheet, layer, band or time step.", "--layer", "--sheet")
    ] = None
    crs: Annotated[str | None, option("File", "Its CRS, such as EPSG:32631.")] = None
    decimal: Annotated[str | None, option("File", "The decimal mark, if in doubt.")] = None
    encoding: Annotated[str | None, option("File", "Such as cp1250, if in doubt.")] = None
    transform: Annotated[
        str | None, option("Data", "log, box_cox, or a Box-Cox power such as 0.5.")
    ] = None
    shift: Annotated[float, option("Data", "Added to the values before the transform.")] = 0.0
    trend: Annotated[
        str | None, option("Data", "constant, linear, quadratic or median_polish.")
    ] = None
    covariates: Annotated[
        str | None, option("Data", "Columns or maps that enter the trend, such as dist,dem.tif.")
    ] = None
    classes: Annotated[
        str | None, option("Data", "Covariates whose numbers are codes. Each class gets a mean.")
    ] = None

    @property
    def files(self) -> list[Path | None]:
        """That of the data, and those of any covariates."""
        return [self.file, *map_files(self.covariates, self.classes)]

    @property
    def uses_median_polish(self) -> bool:
        return (self.trend or "").lower().startswith("median")

    def read(self, *extra_columns: str) -> "rv.Samples":
        """The samples, transformed. `extra_columns` come last among their covariates."""
        return self.transformed(self.read_untransformed(*extra_columns))

    def read_untransformed(self, *extra_columns: str) -> "rv.Samples":
        samples = rv.read(self.path, value=self.value, **self.reading_keywords(*extra_columns))
        if self.file and samples.guesses:
            print_message(" ".join(samples.guesses))
        return samples

    def several_names(self) -> str | list[str] | None:
        """The names in --value, or "all". None if it is one column, which may be called "all"."""
        if self.value is None or (self.value.lower() != "all" and "," not in self.value):
            return None
        from robvario.data.columns import has_column
        from robvario.data.io.sheet_reading import columns_in

        with suppress(InputError):  # Reading the sheet will give the reason.
            found = columns_in(self.path, self.layer, self.encoding, self.value)
            if has_column(self.value, found):
                return None
        return parse_names(self.value) if "," in self.value else "all"

    def read_sheet(self, names: str | Sequence[str], *, strict: bool = True) -> "rv.Sheet":
        """These columns, or "all", untransformed. If `strict`, one that is unusable is an error."""
        from robvario.data.sheets import as_sheet

        sheet = rv.read_sheet(self.path, values=names, **self.reading_keywords())
        if self.file and sheet.guesses:
            print_message(" ".join(sheet.guesses))
        return as_sheet(sheet, names, strict=strict)

    @property
    def path(self) -> Path:
        """The file of data, or that of the example."""
        from robvario.data.io.reading import example_path

        if (self.file is None) == (self.example is None):
            raise InputError("Give either a file of data, or --example wheat.")
        return self.file or example_path(str(self.example))

    def reading_keywords(self, *extra_columns: str) -> dict[str, Any]:
        """As the keyword arguments that `robvario.read` and `robvario.read_sheet` share."""
        return {
            "coords": parse_repeated_names(self.coords) or None,
            "geographic": self.geographic,
            "covariates": [*as_covariates(self.covariates, self.classes), *extra_columns],
            "missing": self.missing or (),
            "below_detection": self.below_detection,
            "ids": parse_names(self.ids) or None,
            "layer": self.layer,
            "crs": self.crs,
            "decimal": self.decimal,
            "encoding": self.encoding,
        }

    def transformed(self, samples: "rv.Samples") -> "rv.Samples":
        """The samples after --transform and --shift."""
        if self.transform is None:
            if self.shift:
                raise InputError("--shift goes with --transform.")
            return samples
        is_number = self.transform.lstrip("+-.")[:1].isdigit()
        if is_number:
            power = parse_numbers("--transform", self.transform)[0]
            return rv.transform(samples, method=rv.BoxCox(power, self.shift))
        return rv.transform(samples, method=self.transform, shift=self.shift)

    def detrended(self, samples: "rv.Samples") -> "rv.Samples":
        """The residuals from --trend and --covariates, or the samples if there are neither."""
        if self.trend is None and not samples.covariate_names:
            return samples
        return rv.detrend(samples, method=self.trend).samples


@dataclass
class LagOptions:
    """The distance classes of a variogram."""

    cutoff: Annotated[
        float | None, option("Lags", "The longest distance. By default a third of the diagonal.")
    ] = None
    lags: Annotated[int | None, option("Lags", "How many equal lags. By default up to 15.")] = None
    edges: Annotated[str | None, option("Lags", "Or their edges, such as 0,50,100,200.")] = None

    def keywords(self) -> dict[str, Any]:
        """As keyword arguments of the library's functions."""
        edges = None if self.edges is None else parse_numbers("--edges", self.edges)
        return {"cutoff": self.cutoff, "n_lags": self.lags, "edges": edges}


@dataclass
class DirectionOptions:
    """The directions of a variogram."""

    azimuth: Annotated[
        str | None, option("Lags", "Degrees clockwise from north: one, or several like 0,90.")
    ] = None
    dip: Annotated[str | None, option("Lags", "Degrees upward: one, or one for each azimuth.")] = (
        None
    )
    tolerance: Annotated[float | None, option("Lags", "Half-angle. By default 22.5.")] = None
    bandwidth: Annotated[float | None, option("Lags", "Half-width of a direction.")] = None

    def as_list(self) -> "list[rv.Direction] | None":
        """None if no direction was given. A single azimuth or dip serves for every direction."""
        if self.azimuth is None and self.dip is None:
            return None
        azimuths = parse_numbers("--azimuth", self.azimuth or "0")
        dips = parse_numbers("--dip", self.dip or "0")
        if len(dips) == 1:
            dips *= len(azimuths)
        elif len(azimuths) == 1:
            azimuths *= len(dips)
        elif len(azimuths) != len(dips):
            raise InputError("Give one --dip, or one for each --azimuth.")
        widths = {name: value for name, value in self.keywords().items() if value is not None}
        return [
            rv.Direction(azimuth, dip, **widths)
            for azimuth, dip in zip(azimuths, dips, strict=True)
        ]

    def keywords(self) -> dict[str, Any]:
        """The width of each direction, as keyword arguments of the library's functions."""
        return {"tolerance": self.tolerance, "bandwidth": self.bandwidth}


@dataclass
class LocalResourceOptions:
    """How much of this machine to use."""

    threads: Annotated[int | None, option("Resources", "By default, all the cores.")] = None
    memory: MemoryOption = DEFAULT_MEMORY

    def keywords(self) -> dict[str, Any]:
        """As keyword arguments of the library's functions."""
        return {"threads": self.threads, "memory": self.memory, "progress": True}


@dataclass
class ResourceOptions(LocalResourceOptions):
    """Those of this machine, and a Dask cluster, which stays connected until the command ends."""

    scheduler: Annotated[
        str | None, option("Resources", "A Dask scheduler, such as tcp://127.0.0.1:8786.")
    ] = None

    def __post_init__(self) -> None:
        from robvario.core.cluster import connected

        self._client = None
        if self.scheduler:
            self._client = exit_stack.enter_context(connected(self.scheduler))

    def keywords(self) -> dict[str, Any]:
        keywords = super().keywords()
        if self._client is not None:
            keywords["client"] = self._client
        return keywords

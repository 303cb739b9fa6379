"""The options that commands share. Each dataclass is a group, with one option for each field."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import robvario as rv
from robvario._runtime.errors import InputError
from robvario.cli.running import exit_stack, print_message

# --------------------------------------------------------------------------------------------------
# The text of an option as names or numbers. `flag` names the option in an error.
# --------------------------------------------------------------------------------------------------


def parse_names(text: str | None) -> list[str]:
    """Names parted by commas. One that holds a comma may stand in double quotes.

    >>> parse_names("x, y"), parse_names('"X, m", "Y, m"'), parse_names(None)
    (['x', 'y'], ['X, m', 'Y, m'], [])
    """
    if text is None:
        return []
    has_quotes = '"' in text and text.isprintable()
    names = next(csv.reader([text], skipinitialspace=True)) if has_quotes else text.split(",")
    return [name.strip() for name in names]


def parse_repeated_names(texts: list[str] | None) -> list[str]:
    """All the names of an option that may be given several times."""
    return [name for text in texts or () for name in parse_names(text)]


def parse_count_or_word(text: str | None) -> int | str | None:
    """A whole number, or else a word such as "all"."""
    return int(text) if text and text.isdecimal() else text


def parse_number_or_name(text: str) -> float | str:
    """A number, or else the name of a column."""
    try:
        return float(text)
    except ValueError:
        return text


def parse_numbers(flag: str, text: str) -> list[float]:
    """Numbers parted by commas."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers parted by commas, not {text!r}.") from None


def parse_assignments(flag: str, texts: list[str] | None) -> dict[str, float]:
    """Numbers by name, from an option that may be given several times.

    >>> parse_assignments("--fix", ["nugget=0,partial-sill=2", "scale=10"])
    {'nugget': 0.0, 'partial_sill': 2.0, 'scale': 10.0}
    """
    values = {}
    for assignment in parse_repeated_names(texts):
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"{flag} takes NAME=NUMBER, such as nugget=0, not {assignment!r}.")
        values[name.strip().replace("-", "_")] = parse_numbers(flag, value)[0]
    return values


# --------------------------------------------------------------------------------------------------
# --covariates and --classes, as the `covariates` of the library's functions.
# --------------------------------------------------------------------------------------------------


class CovariateEntry(NamedTuple):
    """A column or a file, and the name before it in NAME=FILE."""

    source: str
    name: str | None = None

    @classmethod
    def of(cls, text: str) -> "CovariateEntry":
        """A column's name may hold "=" too, so what follows must be like a file."""
        from robvario.data.covariates import is_file

        name, equals, source = text.partition("=")
        is_named = equals and is_file(source.strip()) and not Path(text).is_file()
        return cls(source.strip(), name.strip()) if is_named else cls(text)

    @property
    def aliases(self) -> set[str]:
        """What --classes may call it."""
        from robvario.data.covariates import is_file, split_file
        from robvario.data.names import normalized

        aliases = {self.source, self.name or self.source}
        if is_file(self.source) and not self.name:
            file, parts = split_file(self.source)
            aliases.add(parts[-1] if parts else file.stem)
        return set(map(normalized, aliases))


def as_covariates(covariates: str | None, classes: str | None) -> list[Any]:
    """An entry of --classes declares one of the --covariates, or else comes after them."""
    from robvario.data.covariates import Classes

    entries = [CovariateEntry.of(text) for text in parse_names(covariates)]
    declared = set()
    for entry in map(CovariateEntry.of, parse_names(classes)):
        same = [listed for listed in entries if _are_same(listed, entry)]
        declared.update(same or [entry])
        entries += [] if same else [entry]
    sources = [Classes(entry.source) if entry in declared else entry.source for entry in entries]
    return [
        {entry.name: source} if entry.name else source
        for entry, source in zip(entries, sources, strict=True)
    ]


def _are_same(listed: CovariateEntry, declared: CovariateEntry) -> bool:
    from robvario.data.names import normalized

    return normalized(declared.source) in listed.aliases


def map_files(*options: str | None) -> list[Path]:
    """The files that these options name, which no output may replace."""
    from robvario.data.covariates import is_file, split_file

    sources = [CovariateEntry.of(text).source for option in options for text in parse_names(option)]
    return [split_file(source)[0] for source in sources if is_file(source)]


def as_option(entries: list[str]) -> str | None:
    """The text that `parse_names` turns back into these entries."""
    return ",".join(f'"{entry}"' if "," in entry else entry for entry in entries) or None


def listed_among(names: tuple[str, ...], covariates: str | None) -> list[str]:
    """Those of the names that stand for an entry of --covariates."""
    entries = [CovariateEntry.of(text) for text in parse_names(covariates)]
    return [
        name for name in names if any(_are_same(entry, CovariateEntry(name)) for entry in entries)
    ]


# --------------------------------------------------------------------------------------------------
# The options that commands share. Each dataclass is a group, with one option for each field.
# --------------------------------------------------------------------------------------------------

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
        from robvario.io.reading import columns_in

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
        from robvario.io.reading import example_path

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
        from robvario._runtime.cluster import connected

        self._client = None
        if self.scheduler:
            self._client = exit_stack.enter_context(connected(self.scheduler))

    def keywords(self) -> dict[str, Any]:
        keywords = super().keywords()
        if self._client is not None:
            keywords["client"] = self._client
        return keywords

"""--by, which pools the variogram of the commands that estimate one."""

from typing import Annotated

import robvario as rv
from robvario.cli.options import DataOptions, option
from robvario.cli.running import print_message

ByOption = Annotated[
    str | None,
    option(
        "Lags",
        "Pair samples only within the groups of this column, and pool the lags. For NetCDF an "
        "axis such as time, and for a stack of images 'band'.",
    ),
]


def read_in_groups(data: DataOptions, by: str | None) -> "rv.Samples":
    """As `DataOptions.read`, in the groups of --by if it is given.

    Stations by time are pooled over time unasked.
    """
    from robvario.data.raster_axes import StationSeriesError

    if by is None:
        try:
            return data.read()
        except StationSeriesError as series:
            by = series.axis
            print_message(f"Pooled the stations' pairs over {by!r}. For one step, give --layer.")
    samples = rv.read(data.path, value=data.value, by=by, **data.reading_keywords())
    if data.file and samples.guesses:
        print_message(" ".join(samples.guesses))
    return data.transformed(samples)

"""--secondary, as the `secondary` of `robvario.analyze`."""

from typing import Annotated, Any

import robvario as rv
from robvario.core.errors import InputError
from robvario.frontends.cli.covariate_options import Entry
from robvario.frontends.cli.options import DataOptions, option
from robvario.frontends.cli.parsing import parse_names

SecondaryOption = Annotated[
    str | None,
    option("Data", "Columns or files to cokrige with, such as Ni,dem.tif,more.csv::Zn."),
]


def read_with_secondary(
    data: DataOptions, secondary: str | None
) -> "tuple[rv.Samples, list[Any] | None]":
    """The samples of --value, untransformed, and the secondary variables if there are any."""
    from robvario.data.covariates import is_file

    if secondary is None:
        return data.read_untransformed(), None
    entries = [Entry.of(text) for text in parse_names(secondary)]
    if not entries:
        raise InputError("--secondary needs a column or a file.")
    columns = [entry.source for entry in entries if not is_file(entry.source)]
    in_table = {}
    if not columns:
        samples = data.read_untransformed()
    elif data.value is None:
        raise InputError("With columns for --secondary, name the primary one with --value.")
    else:
        sheet = data.read_sheet(list(dict.fromkeys([data.value, *columns])))
        samples = sheet[data.value]
        in_table = {name: sheet[name] for name in columns}
    sources: list[Any] = []
    for entry in entries:
        source = in_table[entry.source] if entry.source in columns else _opened(entry.source, data)
        sources.append({entry.name: source} if entry.name else source)
    return samples, sources


def secondary_summary(analysis: "rv.Analysis") -> dict[str, Any]:
    """What the secondary variables add to the command's JSON."""
    from robvario.workflows.analysis.saved_keys import SECONDARY_GAIN, to_saved

    if analysis.secondary_gain is None:
        return {}
    weights = {name: variable.weight for name, variable in analysis.secondary.items()}
    gain = to_saved(analysis.secondary_gain, SECONDARY_GAIN)
    return {"secondary_gain": gain, "secondary_weights": weights}


def _opened(source: str, data: DataOptions) -> "rv.Samples | str":
    """A file of points is read with the data's codes. The library opens a raster itself."""
    from robvario.data.covariates import split_file
    from robvario.workflows.analysis.secondary.inputs import is_file_of_points

    if not is_file_of_points(source):
        return source
    path, parts = split_file(source)
    return rv.read(
        path,
        value=parts[-1] if parts else None,
        layer=parts[0] if len(parts) > 1 else None,
        missing=data.missing or (),
        below_detection=data.below_detection,
    )

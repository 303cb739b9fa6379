"""What the page needs for a map that can be explored: BokehJS, our scripts, and the numbers.

BokehJS draws on a plain canvas, so it needs no WebGL. Its files are read from the bokeh package,
which is never imported: that would take longer than the rest of this module's work.
"""

import base64
import hashlib
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike

from robvario._runtime.arrays import Ints
from robvario.analysis.result import Analysis
from robvario.data.sample_axes import name_with_unit
from robvario.data.samples import Samples, origin_of
from robvario.plots.fields import grid_in
from robvario.plots.places import axis_kind
from robvario.plots.scales import ColourScale, tick_text
from robvario.report.formatting import value_digits
from robvario.report.pictures import FLAG_COLOUR, MOST_RINGS, PLACE_COLOUR, ringed_in
from robvario.report.suspects import Suspects
from robvario.report.tables import place_name
from robvario.report.views import Atlas, View

_BOKEH_FILES = ("bokeh.min.js", "bokeh-api.min.js")
"""Each begins with Bokeh's licence, which so travels with the report."""

_OWN_FILES = ("reading.js", "drawing.js", "building.js")
"""They run in this order, as the body of one function, and so share their names."""

MOST_SAMPLES = 250_000
"""Each adds up to 30 bytes to the page. Of more samples, it holds only the flagged ones."""

_N_COLOURS = 128
"""The eye tells no finer steps on a colour scale."""

_FASTEST_COMPRESSION = 1
"""Measured numbers hardly shrink further at a higher level."""


@dataclass(frozen=True)
class Explorer:
    """The scripts of the page, and what they show."""

    scripts: list[str]
    data: str
    """JSON, `packed`."""
    has_all_samples: bool


def script_hashes(scripts: Iterable[str]) -> str:
    """For a page's security policy, under which no other script can run."""
    digests = (hashlib.sha256(script.encode()).digest() for script in scripts)
    return " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)


def packed(text: str) -> str:
    """Deflated and in base 64, so that no text from a file can end its element in the page."""
    return base64.b64encode(zlib.compress(text.encode(), _FASTEST_COMPRESSION)).decode()


def held_samples(analysis: Analysis, suspects: Suspects) -> Ints:
    """Those that the page holds, in their order."""
    n_samples = len(analysis.samples)
    if n_samples <= MOST_SAMPLES:
        return np.arange(n_samples)
    return np.sort(suspects.indices[:MOST_SAMPLES])


def explorer_of(analysis: Analysis, atlas: Atlas, suspects: Suspects) -> Explorer | None:
    """None if bokeh is not installed. The page then keeps to its pictures."""
    package = find_spec("bokeh")
    if package is None or package.origin is None:
        return None
    folder = Path(package.origin).parent / "server" / "static" / "js"
    files = [folder / name for name in _BOKEH_FILES]
    if not all(file.is_file() for file in files):
        return None
    scripts = [*(file.read_text(encoding="utf-8") for file in files), _own_script()]

    held = held_samples(analysis, suspects)
    content = {
        "axes": _axes(analysis.samples),
        "digits": value_digits(analysis),
        "mostRings": MOST_RINGS,
        "flagColour": FLAG_COLOUR,
        "placeColour": PLACE_COLOUR,
        "placeNames": [place_name(rank) for rank in range(len(atlas.views[0].places))],
        "menu": atlas.in_order,
        "layers": _layers(atlas),
        "views": [_view(view, atlas, suspects, held) for view in atlas.views],
        "samples": _samples(analysis, suspects, held),
    }
    data = packed(json.dumps(content, allow_nan=False))
    return Explorer(scripts, data, has_all_samples=len(held) == len(analysis.samples))


def _own_script() -> str:
    folder = resources.files("robvario.report") / "scripts"
    body = "\n".join((folder / name).read_text(encoding="utf-8") for name in _OWN_FILES)
    return f'"use strict";\n(async () => {{\n{body}}})();'


def _array(values: ArrayLike, dtype: str) -> dict[str, str]:
    """Numbers as reading.js reads them. `dtype` is "<f4", "<f8" or "<i4"."""
    with np.errstate(over="ignore"):
        as_bytes = np.ascontiguousarray(values, dtype=dtype).tobytes()
    return {"dtype": dtype, "base64": base64.b64encode(as_bytes).decode()}


def _quantity(values: ArrayLike) -> dict[str, str]:
    """Values of which only the first digits are shown: in single precision, if that keeps them."""
    known = np.asarray(values)[np.isfinite(values)]
    size = float(np.abs(known).max(initial=1e-30))
    is_plain = 1e-30 <= size < 1e30 and (not len(known) or np.ptp(known) > size / 1e3)
    return _array(values, "<f4" if is_plain else "<f8")


def _axes(samples: Samples) -> list[dict[str, Any]]:
    zones = origin_of(samples).dates
    return [
        {"name": name, "kind": axis_kind(samples, axis), "zone": zones.get(name)}
        for axis, name in enumerate(samples.coord_names)
    ]


def _layers(atlas: Atlas) -> list[dict[str, Any]]:
    return [
        {
            "name": layer.name,
            "caption": layer.caption,
            "showsValues": layer.shows_values,
            "limit": layer.limit,
            "scale": _scale(layer.scale, np.concatenate(layer.values)),
        }
        for layer in atlas.layers.values()
    ]


def _scale(scale: ColourScale, values: ArrayLike) -> dict[str, Any]:
    """The colours, the values at which each gives way to the next, and the ticks."""
    low, high = scale.stretch.forward(scale.limits).tolist()
    breaks = scale.stretch.inverse(np.linspace(low, high, _N_COLOURS + 1)[1:-1])
    colours = colormaps[scale.colour_map](np.linspace(0, 1, _N_COLOURS))
    ticks = scale.stretch.ticks(*scale.limits)
    positions = (scale.stretch.forward(ticks) - low) / (high - low)
    return {
        "label": scale.label,
        "colours": [to_hex(colour) for colour in colours],
        "breaks": breaks.tolist(),
        "ticks": list(zip(positions.tolist(), map(tick_text, ticks), strict=True)),
        "extension": scale.extension(np.asarray(values)),
    }


def _view(view: View, atlas: Atlas, suspects: Suspects, held: Ints) -> dict[str, Any]:
    """Samples are given by their positions among those that the page holds."""
    position = atlas.views.index(view)
    ringed = ringed_in(view, suspects)
    return {
        "label": view.label,
        "axes": view.plane.axes,
        "axisLabels": view.plane.labels,
        "aspect": view.plane.aspect,
        "isDownward": view.plane.is_downward,
        "middleLongitude": view.plane.middle[0],
        "extent": view.extent,
        "counts": grid_in(view.plane, view.grid).counts,
        "values": [_quantity(layer.values[position]) for layer in atlas.layers.values()],
        "near": _array(np.flatnonzero(view.is_near[held]), "<i4") if view.label else None,
        "ringed": _array(held.searchsorted(ringed[np.isin(ringed, held)]), "<i4"),
        "places": view.places.tolist(),
    }


def _samples(analysis: Analysis, suspects: Suspects, held: Ints) -> dict[str, Any]:
    samples = analysis.samples
    outliers = analysis.outliers
    origin = origin_of(samples)
    rows = samples.rows[held]
    has_lines = origin.lines is not None and not origin.raster
    return {
        "name": name_with_unit(samples, samples.value_name),
        "coords": [_array(axis, "<f8") for axis in samples.coords[held].T],
        "values": _array(samples.values[held], "<f8"),
        "expected": _quantity(outliers.expected[rows]),
        "chance": _array(outliers.probability[rows].round(3), "<f4"),
        "rows": _array(np.asarray(origin.lines)[rows] if has_lines else rows, "<i4"),
        "rowWord": origin.line_word if has_lines else "index",
        "rasterShape": origin.raster.shape if origin.raster else None,
        "ids": [[name, list(map(str, column[rows]))] for name, column in origin.ids.items()],
        "numbered": held.searchsorted(suspects.numbered).tolist(),
        "causes": _causes(suspects, held),
    }


def _causes(suspects: Suspects, held: Ints) -> dict[int, str]:
    """By the position of the sample among those that the page holds."""
    indices = np.intersect1d(np.fromiter(suspects.causes, dtype=np.int64), held)
    positions = held.searchsorted(indices).tolist()
    return {
        position: str(suspects.causes[index])
        for position, index in zip(positions, indices.tolist(), strict=True)
    }

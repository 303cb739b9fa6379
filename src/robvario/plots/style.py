"""What all plots share: colour-blind-safe colours, markers, labels and legends."""

import functools
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.transforms import ScaledTranslation

from robvario._runtime.errors import InputError
from robvario.data.sample_axes import distance_unit
from robvario.data.samples import Samples, origin_of

# --------------------------------------------------------------------------------------------------
# Fonts for names in scripts that Matplotlib's own font lacks, such as Chinese.
# --------------------------------------------------------------------------------------------------

_PLACEHOLDER_FONT = "Last Resort"
"""It comes with Matplotlib, and has a box for every letter."""


def families_for(text: str) -> list[str]:
    """The font families that are set, and then installed ones for the letters that they lack."""
    families = list(rcParams["font.family"])
    if text.isascii():
        return families
    usual_font = font_manager.findfont(font_manager.FontProperties())
    for letter in dict.fromkeys(text):
        if letter.isprintable() and ord(letter) not in _letters_in(usual_font):
            family = _family_with(letter)
            if family and family not in families:
                families.append(family)
    return families


@functools.cache
def _family_with(letter: str) -> str | None:
    """The first upright installed font that has the letter, with sans-serif ones first."""
    fonts = sorted(
        font_manager.fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)
    )
    for font in fonts:
        is_usable = font.style == "normal" and not font.name.startswith(_PLACEHOLDER_FONT)
        if is_usable and ord(letter) in _letters_in(font.fname):
            return font.name
    return None


@functools.cache
def _letters_in(font_file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(font_file).get_charmap())
    except (OSError, RuntimeError):  # It was removed or damaged since Matplotlib listed it.
        return frozenset()


# --------------------------------------------------------------------------------------------------
# Figures as the bytes of a file. They are made without pyplot, so they need no display.
# --------------------------------------------------------------------------------------------------

FORMATS = ("png", "svg", "pdf")


def figure_format(path: Path) -> str:
    """The format that a file name asks for, which must be one of `FORMATS`."""
    file_format = path.suffix[1:].lower()
    if file_format not in FORMATS:
        raise InputError(f"A plot's file name must end in .{', .'.join(FORMATS)}, unlike {path}.")
    return file_format


def render_figure(
    panels: Sequence[Callable[[Axes], object]],
    *,
    file_format: str = "png",
    panels_per_row: int = 3,
    panel_inches: tuple[float, float] = (6.4, 4.8),
    dpi: int = 130,
    layout: Literal["constrained", "compressed"] = "constrained",
) -> bytes:
    """A figure with one set of axes for each of the `panels`, which are functions that draw."""
    n_columns = min(len(panels), panels_per_row)
    n_rows = math.ceil(len(panels) / panels_per_row)
    width, height = panel_inches
    figure = Figure(figsize=(width * n_columns, height * n_rows), layout=layout)
    for position, draw in enumerate(panels, start=1):
        draw(figure.add_subplot(n_rows, n_columns, position))
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # Letters that no font has are drawn as boxes, which the reader sees without a warning.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if file_format == "png":  # `savefig` would draw it twice, once only to lay it out.
            figure.set_dpi(dpi)
            FigureCanvasAgg(figure).print_png(buffer)  # type: ignore[no-untyped-call]
        else:
            figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()


# --------------------------------------------------------------------------------------------------
# What all plots share: colour-blind-safe colours, markers, labels and legends.
# --------------------------------------------------------------------------------------------------

BLUE = "#0072B2"
VERMILION = "#D55E00"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
"""Okabe and Ito's palette, less its yellow, and with grey for its black."""

MARKERS = "os^Dv<>PX*"

MOST_DOTS = 50_000
"""Beyond this many, dots would hide each other and be slow to draw, so they are binned."""

_LONGEST_TITLE = 52
_LONGEST_LABEL = 44
"""In letters. A longer one would run off a small picture, so it takes more lines."""

_LEGEND_DROP_INCHES = 0.45
"""Room for the tick labels and the axis label, above a legend that is under the axes."""

_LINE_INCHES = 0.17
"""More room, for each further line of that label."""


def series_colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def series_marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]


def escape(text: str) -> str:
    """Stop Matplotlib from reading what lies between two dollar signs as a formula."""
    return text.replace("$", r"\$")


def _wrapped(text: str, width: int) -> str:
    """On up to three lines. A name that is too long for one is broken after an underscore."""
    if len(text) <= width:
        return escape(text)
    breakable = text.replace("_", "_\t")
    lines = textwrap.wrap(
        breakable, width, max_lines=3, placeholder="…", expand_tabs=False, replace_whitespace=False
    )
    return escape("\n".join(lines).replace("\t", ""))


def set_title(ax: Axes, title: str) -> None:
    ax.set_title(_wrapped(title, _LONGEST_TITLE), fontsize="medium", family=families_for(title))


def set_labels(ax: Axes, *, x: str, y: str, title: str = "") -> None:
    set_title(ax, title)
    ax.set_xlabel(_wrapped(x, _LONGEST_TITLE), family=families_for(x))
    ax.set_ylabel(_wrapped(y, _LONGEST_LABEL), family=families_for(y))


def distance_label(samples: Samples | None, name: str = "Distance") -> str:
    """The `name`, with the unit of distance if it is known."""
    unit = None if samples is None else distance_unit(samples)
    return f"{name} ({unit})" if unit else name


def semivariance_label(samples: Samples | None, name: str) -> str:
    """The `name`, with the values' unit squared if it is known. Transformed values have none."""
    if samples is None or samples.transform:
        return name
    unit = origin_of(samples).units.get(samples.value_name)
    return f"{name}, ({unit})²" if unit else name


def add_colour_bar(ax: Axes, artist: Any, name: str, *, extend: str = "neither") -> Colorbar:
    assert ax.figure is not None
    bar = ax.figure.colorbar(artist, ax=ax, shrink=0.85, aspect=25, extend=extend)
    bar.set_label(_wrapped(name, _LONGEST_LABEL), family=families_for(name))
    return bar


def add_legend_below(ax: Axes) -> Any:
    """A legend under the axis label, where it hides no point."""
    assert ax.figure is not None
    inches = _LEGEND_DROP_INCHES + _LINE_INCHES * ax.get_xlabel().count("\n")
    drop = ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    return ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + drop,
        ncols=3,
        frameon=False,
        fontsize="small",
        columnspacing=1,
        handletextpad=0.2,
    )

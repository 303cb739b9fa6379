"""What all plots share: colour-blind-safe colours, and labels that stay plain text."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from robvario.errors import InputError
from robvario.samples import Samples

# Okabe and Ito's palette, less its yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = "os^Dv<>PX*"
FORMATS = ("png", "svg", "pdf")


def plain(text: str) -> str:
    """Matplotlib would take what lies between two dollar signs for a formula."""
    return text.replace("$", r"\$")


def label(ax: Axes, title: str, x: str, y: str) -> None:
    ax.set_title(plain(title), fontsize="medium")
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y))


def distance_label(samples: Samples | None, name: str = "Distance") -> str:
    return f"{name} (km)" if samples is not None and samples.geographic else name


def colour_bar(ax: Axes, artist: Any, name: str) -> None:
    assert ax.figure is not None
    ax.figure.colorbar(artist, ax=ax, label=plain(name), shrink=0.85)


def check_format(path: Path) -> str:
    if (kind := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"A plot's file name must end in .{', .'.join(FORMATS)}, unlike {path}.")
    return kind


def picture(
    panels: Sequence[Callable[[Axes], object]], kind: str = "png", per_row: int = 3
) -> bytes:
    """Panels side by side, as the bytes of a file. It needs no display."""
    across, down = min(len(panels), per_row), -(-len(panels) // per_row)
    figure = Figure(figsize=(6.4 * across, 4.8 * down), layout="constrained")
    for place, draw in enumerate(panels, 1):
        draw(figure.add_subplot(down, across, place))
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()

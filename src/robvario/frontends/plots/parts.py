"""The maps of the parts of a whole."""

from matplotlib.axes import Axes

from robvario.core.results import format_number
from robvario.frontends.plots.maps import draw_kriged_map
from robvario.frontends.plots.scales import ColourScale
from robvario.frontends.plots.style import set_title
from robvario.workflows.parts.prediction import PartsPrediction, first_log_ratio


def draw_part(ax: Axes, parts: PartsPrediction, *, name: str) -> None:
    """One part's map."""
    values = parts.prediction[:, parts.names.index(name)]
    scale = ColourScale.spanning(values, name, clip=True)
    draw_kriged_map(ax, first_log_ratio(parts), values, scale)
    set_title(ax, f"{name}, as a part of {format_number(parts.total)}")

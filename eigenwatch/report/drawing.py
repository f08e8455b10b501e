"""Draw whatever a page can show. This needs NumPy and matplotlib alone, so it starts quickly."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eigenwatch.report.charts import Chart
from eigenwatch.report.figures import chart_figure, message_figure
from eigenwatch.report.heatmap import Heatmap
from eigenwatch.report.heatmap_figures import heatmap_figure
from eigenwatch.report.shape_figures import channels_figure, complexity_figure, geometry_figure
from eigenwatch.report.shapes import ChannelShapes, Complexity, GeometryShapes

Drawable = str | Chart | GeometryShapes | ChannelShapes | Complexity | list[Heatmap]


def figure_of(content: Drawable, ax: Axes | None = None) -> Figure:
    match content:
        case str():
            return message_figure(content, ax)
        case Chart():
            return chart_figure(content, ax)
        case GeometryShapes():
            return geometry_figure(content, ax)
        case ChannelShapes():
            return channels_figure(content, ax)
        case Complexity():
            return complexity_figure(content, ax)
    return heatmap_figure(content, ax)

"""The report's figures from Python."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eigenwatch.report.drawing import figure_of
from eigenwatch.report.pages.modes.charts import mac_heatmaps, setup_heatmaps, stabilisation_chart
from eigenwatch.report.pages.modes.pictures import if_any_mode
from eigenwatch.report.pages.modes.shapes import complexity, drawn_shapes


def plot_stabilisation(modes: xr.Dataset, ax: Axes | None = None) -> Figure:
    return figure_of(stabilisation_chart(modes), ax)


def plot_mac(modes: xr.Dataset, ax: Axes | None = None) -> Figure:
    return figure_of(if_any_mode(mac_heatmaps, modes), ax)


def plot_shapes(modes: xr.Dataset, ax: Axes | None = None) -> Figure:
    return figure_of(if_any_mode(drawn_shapes, modes), ax)


def plot_complexity(modes: xr.Dataset, ax: Axes | None = None) -> Figure:
    return figure_of(if_any_mode(complexity, modes), ax)


def plot_setups(modes: xr.Dataset, ax: Axes | None = None) -> Figure:
    return figure_of(if_any_mode(setup_heatmaps, modes), ax)


def shapes_gif(modes: xr.Dataset, positions: list[int]) -> bytes:
    """Some of the modes side by side. Small channels are enlarged as in the report."""
    from eigenwatch.report.animation import shape_gif

    return shape_gif(drawn_shapes(modes).select(positions))

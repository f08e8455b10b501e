"""The figures of the inspection's report, from Python."""

import os
from typing import Literal, get_args

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eigenwatch.catalog.channels.selection import find_column, selected_items, unknown_channel
from eigenwatch.catalog.results.inspections import INSPECTION_FORMAT
from eigenwatch.catalog.schema.record_options import Selection
from eigenwatch.errors import InputError
from eigenwatch.report.figures import Picture, chart_figure
from eigenwatch.report.pages import inspection_charts as charts
from eigenwatch.text.names import listed, quoted
from eigenwatch.workflows.files import load

Kind = Literal["history", "spectra", "singular_values", "coherence", "spectrogram"]
_MOST_HISTORIES = 24
_INCHES_A_HISTORY = 1.9


def plot_records(
    inspection: xr.Dataset | str | os.PathLike[str],
    kind: Kind = "history",
    *,
    setup: str | int = 0,
    channels: Selection | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw one figure of the report that `inspect` gives.

    Parameters
    ----------
    inspection
        The result of `inspect`, or its folder.
    kind
        "history", "spectra", "singular_values", "coherence" or "spectrogram".
    setup
        The name or position of the setup.
    channels
        The names or positions of the channels to draw; by default all, or the first 24 histories.
        The singular values and the spectrogram are always those of the whole setup.
    ax
        Matplotlib axes to draw on; by default a new figure is made. They take one history only.

    Returns
    -------
    The figure that was drawn on.

    Examples
    --------
    >>> seen = ew.inspect(record, rate_hz=20)
    >>> ew.plot_records(seen, "spectra", channels=[0, 2]).savefig("spectra.png")
    """
    result = inspection if isinstance(inspection, xr.Dataset) else load(inspection)
    INSPECTION_FORMAT.check(getattr(result, "attrs", {}), "the inspection")
    if kind not in get_args(Kind):
        raise InputError(f"kind is {quoted(kind)}; choose one of {listed(get_args(Kind))}")
    names = list(result.setup.values)
    if setup not in names and setup not in range(-len(names), len(names)):
        raise InputError(f"there is no setup {quoted(setup)}; choose one of {listed(names)}")
    part = charts.one_setup(result, names[setup] if isinstance(setup, int) else setup)
    if kind in ("singular_values", "spectrogram"):
        return chart_figure(getattr(charts, f"{kind}_chart")(part), ax)
    part = part if channels is None else part.isel(trace=_positions(part, channels))
    if kind != "history":
        return chart_figure(getattr(charts, f"{kind}_chart")(part), ax)
    histories = charts.history_charts(
        part.isel(trace=slice(_MOST_HISTORIES if channels is None else None))
    )
    if len(histories) == 1:
        return chart_figure(histories[0], ax)
    if ax:
        raise InputError("ax= takes one time history; name its channel with channels=")
    figure = Picture(figsize=(11, _INCHES_A_HISTORY * len(histories)), layout="constrained")
    for chart, axes in zip(histories, figure.subplots(len(histories), sharex=True), strict=True):
        chart_figure(chart, axes)
    return figure


def _positions(part: xr.Dataset, channels: Selection) -> list[int]:
    names, origin, positions = list(part.channel.values), str(part.setup.item()), []
    for item in selected_items(channels, names):
        if (position := find_column(item, names, origin, "--channels")) is None:
            raise unknown_channel(item, names, origin, "--channels")
        positions.append(position)
    return positions

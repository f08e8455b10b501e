"""The charts over time of a site's report."""

from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.report.charts import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    Axis,
    Chart,
    Layer,
    Line,
    Points,
    Rule,
    Span,
)
from eigenwatch.report.page import Block, Folded, Row

Marks = dict[str, Any]  # the `rules` and `spans` of a chart over time
TIME = Axis("Time (UTC)")
_MOST_POINTS, _MOST_MARKED = 1_500, 30
_NEWEST, _STRETCHES = 100, 100  # of those points


def marks_of(site: xr.Dataset) -> Marks:
    """The healthy periods, the episodes with their sizes, and the dated changes."""
    if not site.sizes["time"]:
        return {"rules": [], "spans": []}
    first, last = site.time.values[[0, -1]]

    def moment(text: str) -> np.datetime64:
        return np.datetime64(text.removesuffix("Z"), "ns")

    healthy = [tuple(map(moment, period)) for period in site.attrs.get("healthy", ())]
    spans = [
        Span("Healthy", x=(max(start, first), min(end, last)), colour=GREEN)
        for start, end in healthy
        if start <= last and end >= first
    ]
    changes = [(moment(each["at"]), each["note"]) for each in site.attrs.get("changes", ())]
    rules = [Rule(note or "Change", x=at, colour=INK) for at, note in changes if at <= last]
    if "episode_kind" in site:
        columns = (site[f"episode_{name}"].values for name in ("kind", "size", "start", "end"))
        for kind, size, start, end in list(zip(*columns, strict=True))[-_MOST_MARKED:]:
            label = f"Alarm: {size}" if kind == "damage" else kind.capitalize()
            colour = GREY if kind == "blind" else ORANGE
            spans.append(Span(label, x=(min(start, last), min(end, last)), colour=colour))
    elif "event_kind" in site:  # a result that was stored without its episodes
        alarms = site.event_time.values[np.isin(site.event_kind.values, ["damage", "flutter"])]
        rules += [Rule("Alarm", x=time, colour=ORANGE) for time in alarms[-_MOST_MARKED:]]
    return {"rules": rules, "spans": spans}


def thinned(x: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
    """Real points only: evenly spaced ones, the newest, and the extremes of each stretch.

    Even spacing alone would hide a change of a few hours in a history of years.
    """
    known = np.flatnonzero(np.isfinite(y) & np.isfinite(x))
    if len(known) > _MOST_POINTS:
        even = np.linspace(0, len(known) - 1, _MOST_POINTS - _NEWEST - 2 * _STRETCHES)
        extremes = [
            own[pick(y[own])]
            for own in np.array_split(known, _STRETCHES)
            for pick in (np.argmin, np.argmax)
        ]
        known = np.unique(np.r_[known[even.round().astype(int)], known[-_NEWEST:], extremes])
    return x[known], y[known]


def _dots(x: xr.DataArray, y: xr.DataArray, **style: Any) -> Points:
    size = 1.6 if x.size > _MOST_POINTS / 5 else 2.6
    return Points(*thinned(x.values, y.values), size=size, **style)


def _label(mode: xr.Dataset) -> str:
    return f"Mode {int(mode.mode)} ({float(mode.frequency.median()):.4g} Hz)"


def _in_per_cent(title: str, change: xr.DataArray, marks: Marks, height: int) -> Chart:
    own: Marks = marks | {"rules": [Rule(y=0), *marks["rules"]]}
    layers = [_dots(change.time, 100 * change, colour=BLUE)]
    low, high = float(np.min(layers[0].y, initial=0)), float(np.max(layers[0].y, initial=0))
    room = high - low or 1.0  # the spans write their labels along the top
    axis = Axis("Change (%)", limits=(low - 0.05 * room, high + 0.25 * room))
    return Chart(title, TIME, axis, layers, height=height, **own)


def changes_of_modes(site: xr.Dataset, modes: list[xr.Dataset], marks: Marks) -> list[Block]:
    """The damage test's own modes where there is one, for it follows them through any change."""
    if site.sizes.get("tested_mode"):
        words = "Each frequency against the baseline, with what the temperature explains taken out."
        changes = {
            f"Mode at {hertz:.4g} Hz": site.frequency_change.isel(tested_mode=k)
            for k, hertz in enumerate(site.tested_frequency.values)
        }
    else:
        words = "Each frequency against its median. Nothing is tested for damage."
        changes = {_label(mode): mode.frequency / mode.frequency.median() - 1 for mode in modes}
    charts = [_in_per_cent(title, change, marks, 210) for title, change in changes.items()]
    return [words, *charts] if charts else []


def of_each(title: str, axis: Axis, values: xr.DataArray, dim: str, marks: Marks) -> list[Block]:
    """A layer for each entry of `dim`, on as many charts as it takes for no colour to repeat."""
    layers = [
        _dots(each.time, each, label=str(each[dim].item())) for each in values.transpose(dim, ...)
    ]
    groups = (layers[k : k + len(PALETTE)] for k in range(0, len(layers), len(PALETTE)))
    return [Chart(title, TIME, axis, group, **marks) for group in groups]


def overview(site: xr.Dataset, modes: list[xr.Dataset], marks: Marks) -> list[Block]:
    def of_all(title: str, unit: str, name: str, factor: float, *, log: bool = False) -> Chart:
        layers = [_dots(site.time, factor * mode[name], label=_label(mode)) for mode in modes]
        return Chart(title, TIME, Axis(unit, log=log), layers, **marks)

    blocks: list[Block] = [
        of_all("Frequencies", "Hz", "frequency", 1, log=True),
        of_all("Dampings", "%", "damping", 100),
    ]
    for name in site.log.values:
        line = Line(*thinned(site.time.values, site.logged.sel(log=name).values), colour=AMBER)
        blocks.append(Chart(f"Log: {name}", TIME, Axis(str(name)), [line], height=200))
    return blocks


def one_mode(mode: xr.Dataset, marks: Marks) -> Block:
    hertz = Axis("Hz")
    found: list[Layer] = [_dots(mode.time, mode.frequency, label="Found", colour=BLUE)]
    charts = [
        Chart("Frequency", TIME, hertz, found, height=240, **marks),
        _in_per_cent("What the logs leave unexplained", mode.frequency_residual, marks, 240),
    ]
    if "temperature" in mode:
        degrees = Axis("Temperature (°C)")
        against = [
            _dots(mode.temperature, mode.frequency, label="Found", colour=BLUE),
            _dots(mode.temperature, mode.expected_frequency, label="Explained", colour=ORANGE),
        ]
        dampings = [_dots(mode.temperature, 100 * mode.damping, colour=BLUE)]
        charts += [
            Chart("Frequency against temperature", degrees, hertz, against, height=240),
            Chart("Damping against temperature", degrees, Axis("%"), dampings, height=240),
        ]
    share = float(mode.frequency.notnull().mean())
    rows = [Row(charts[k : k + 2]) for k in range(0, len(charts), 2)]
    return Folded(f"{_label(mode)}, found in {share:.0%} of the windows", rows)

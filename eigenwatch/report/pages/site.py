"""The report of a monitoring site. Long histories are thinned, so that it stays quick."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.report.charts import (
    AMBER,
    BLUE,
    GREY,
    ORANGE,
    Axis,
    Bars,
    Chart,
    Layer,
    Line,
    Points,
    Rule,
)
from eigenwatch.report.page import Block, Facts, Folded, Notices, Row, Section, Table, render_page

_MOST_POINTS, _MOST_MODES, _MOST_LISTED, _MOST_MARKED = 1_500, 24, 300, 30
_ALARMS = ("damage", "flutter")
_LEAST_SHOWN = 0.05


def site_page(site: xr.Dataset) -> str:
    events = _events(site)
    alarms = [f"{_minute(time)}: {message}." for time, kind, message in events if kind in _ALARMS]
    marks = [Rule(kind, x=time, colour=ORANGE) for time, kind, _ in events if kind in _ALARMS]
    marks = marks[-_MOST_MARKED:]
    commonest = np.sort(
        np.argsort(-site.frequency.count("time").values, kind="stable")[:_MOST_MODES]
    )
    modes = [site.isel(mode=k) for k in commonest]
    rows = [(_minute(time), kind, message) for time, kind, message in events[::-1][:_MOST_LISTED]]
    headings = ("Time (UTC)", "Kind", "What")
    sections = [
        Section("Events", [Table(headings, rows, headings)] if rows else []),
        Section("Damage test", _damage(site, marks) if "statistic" in site else []),
        Section("Frequencies and dampings", _overview(site, modes, marks) if modes else []),
        Section("Each mode", [_one_mode(mode, marks) for mode in modes]),
        Section("Tracked parameters", _parameters(site) if "parameter" in site.dims else []),
        Section("Data availability", _availability(site) if site.sizes["time"] else []),
        Section("Settings", [Facts(_settings(site))]),
    ]
    notices = [Notices(alarms[::-1][:_MOST_LISTED], "alarm"), Notices(site.attrs["warnings"])]
    span = (
        " to ".join(_minute(time)[:10] for time in site.time.values[[0, -1]])
        if site.time.size
        else "none"
    )
    return render_page(
        site.attrs["name"] or "Modes over time",
        sections,
        kind="Monitoring",
        summary={
            "Windows": f"{site.sizes['time']:,}",
            "Period": span,
            "Modes followed": site.sizes["mode"],
            "Alarms": len(alarms),
        },
        notices=[each for each in notices if each.messages],
    )


def _events(site: xr.Dataset) -> list[Any]:
    if "event_time" not in site:
        return []
    return list(
        zip(*(site[f"event_{key}"].values for key in ("time", "kind", "message")), strict=True)
    )


def _minute(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "m")).replace("T", " ")


def _thinned(
    x: np.ndarray, y: np.ndarray, pick: Callable[..., Any] | None = None
) -> tuple[Any, Any]:
    """Real points only: evenly spaced ones, or those that `pick` takes from each stretch."""
    known = np.flatnonzero(np.isfinite(y) & np.isfinite(x))
    if len(known) > _MOST_POINTS:
        stretches = np.array_split(known, _MOST_POINTS)
        known = np.array([each[pick(y[each]) if pick else 0] for each in stretches])
    return x[known], y[known]


def _dots(x: xr.DataArray, y: xr.DataArray, **style: Any) -> Points:
    return Points(*_thinned(x.values, y.values), size=1.6, **style)


def _label(mode: xr.Dataset) -> str:
    return f"Mode {int(mode.mode)} ({float(mode.frequency.median()):.4g} Hz)"


def _damage(site: xr.Dataset, marks: list[Rule]) -> list[Block]:
    layers = []
    for label, colour, chosen in (
        ("Tested", BLUE, site.fault == ""),
        ("Not counted", GREY, site.fault != ""),
    ):
        shown = site.statistic.where(chosen).clip(_LEAST_SHOWN).values
        layers.append(
            Points(
                *_thinned(site.time.values, shown, np.argmax), label=label, colour=colour, size=1.6
            )
        )
    rules = [Rule("Threshold", y=-2 * np.log(site.attrs["alpha"]), colour=ORANGE), *marks]
    layers = [layer for layer in layers if np.size(layer.x)]
    note = "An alarm takes several windows in a row. Of a long history, the highest are shown."
    return [
        Chart("Statistic", Axis("Time (UTC)"), Axis("−2 ln p", log=True), layers, rules=rules),
        note,
    ]


def _overview(site: xr.Dataset, modes: list[xr.Dataset], marks: list[Rule]) -> list[Block]:
    def of_all(title: str, unit: str, name: str, factor: float, *, log: bool = False) -> Chart:
        layers = [_dots(site.time, factor * mode[name], label=_label(mode)) for mode in modes]
        return Chart(title, Axis("Time (UTC)"), Axis(unit, log=log), layers, rules=marks)

    blocks: list[Block] = [
        of_all("Frequencies", "Hz", "frequency", 1, log=True),
        of_all("Dampings", "%", "damping", 100),
    ]
    for name in site.log.values:
        line = Line(*_thinned(site.time.values, site.logged.sel(log=name).values), colour=AMBER)
        blocks.append(
            Chart(f"Log: {name}", Axis("Time (UTC)"), Axis(str(name)), [line], height=200)
        )
    return blocks


def _one_mode(mode: xr.Dataset, marks: list[Rule]) -> Block:
    time, hertz = Axis("Time (UTC)"), Axis("Hz")
    found: list[Layer] = [_dots(mode.time, mode.frequency, label="Found", colour=BLUE)]
    residual = [_dots(mode.time, 100 * mode.frequency_residual, colour=BLUE)]
    charts = [
        Chart("Frequency", time, hertz, found, rules=marks, height=240),
        Chart(
            "What the logs leave unexplained",
            time,
            Axis("%"),
            residual,
            rules=[Rule(y=0), *marks],
            height=240,
        ),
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


def _parameters(site: xr.Dataset) -> list[Block]:
    relative = site.parameter_mean / site.parameter_mean.median("time")
    layers = [
        _dots(site.time, relative.sel(parameter=name), label=str(name))
        for name in site.parameter.values
    ]
    return [Chart("Over each one's median", Axis("Time (UTC)"), Axis("Ratio"), layers)]


def _availability(site: xr.Dataset) -> list[Block]:
    days, which = np.unique(site.time.values.astype("datetime64[D]"), return_inverse=True)
    layers = [Bars(days, np.bincount(which), label="Windows", colour=BLUE)]
    if "fault" in site and (faulty := site.fault.values != "").any():
        layers.append(Bars(days, np.bincount(which, faulty), label="Not counted", colour=ORANGE))
    blocks: list[Block] = [
        Chart("Windows a day", Axis("Time (UTC)"), Axis("Count"), layers, height=200)
    ]
    if rows := [(each["file"], each["reason"]) for each in site.attrs.get("quarantined", ())]:
        table = Table(("File", "Reason"), rows[:_MOST_LISTED], ("File", "Reason"))
        blocks.append(Folded(f"{len(rows):,} file(s) in quarantine", [table]))
    return blocks


def _settings(site: xr.Dataset) -> dict[str, object]:
    label = site.attrs.get("analysis")
    facts: dict[str, object] = {"Analysis": label} if label else {}
    for name, value in site.attrs["analyses"][label].items() if label else ():
        parts = value.items() if isinstance(value, dict) else ()
        facts[name] = ", ".join(f"{key} = {each}" for key, each in parts) or value
    return facts | {"Lag of the temperature": f"{site.attrs['lag_hours']:g} h"}

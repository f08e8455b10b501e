"""The report of a monitoring site. Long histories are thinned, so that it stays quick."""

from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.report.charts import BLUE, GREY, ORANGE, PALETTE, Axis, Bars, Chart, Points
from eigenwatch.report.page import Block, Facts, Folded, Notices, Section, Table, render_page
from eigenwatch.report.pages.site_charts import (
    TIME,
    Marks,
    changes_of_modes,
    marks_of,
    of_each,
    one_mode,
    overview,
    thinned,
)

_MOST_LISTED = 300
_ALARMS = ("damage", "flutter")
_STATES: dict[str, tuple[str, Any]] = {
    "ok": ("OK", "good"),
    "learning": ("Learning", "note"),
    "alarm": ("Alarm", "alarm"),
    "blind": ("Blind", "alarm"),
}
_VERDICTS = ("Not tested", "Unchanged", "Changed")


def site_page(site: xr.Dataset) -> str:
    events = _rows(site, "event", ("time", "kind", "message", "id"))
    rows = [(_minute(time), *rest) for time, *rest in events[::-1][:_MOST_LISTED]]
    headings, marks = ("Time (UTC)", "Kind", "What", "Id"), marks_of(site)
    commonest = np.argsort(-site.frequency.count("time").values, kind="stable")[: len(PALETTE)]
    modes = [site.drop_vars("shape").isel(mode=k) for k in np.sort(commonest)]
    sections = [
        Section("Episodes", _episodes(site)),
        Section("Change of each mode", changes_of_modes(site, modes, marks)),
        Section("Damage test", _damage(site, marks) if "p_value" in site else []),
        Section("Events", [Table(headings, rows, headings)] if rows else []),
        Section("Frequencies and dampings", overview(site, modes, marks) if modes else []),
        Section("Each mode", [one_mode(mode, marks) for mode in modes]),
        Section("Tracked parameters", _parameters(site) if "parameter" in site.dims else []),
        Section("Signals", _availability(site, marks) if site.sizes["time"] else []),
        Section("Settings", [Facts(_settings(site))]),
    ]
    days = [_minute(time)[:10] for time in site.time.values[[0, -1]]] if site.time.size else []
    summary = {
        "Windows": f"{site.sizes['time']:,}",
        "Period": " to ".join(days) or "none",
        "Modes followed": site.sizes["mode"],
        "Alarms": sum(kind in _ALARMS for _, kind, *_ in events),
    }
    if status := site.attrs.get("status"):
        tested = (status["last_tested"] or "never")[:16].replace("T", " ")
        summary = {"Status": _STATES[status["state"]][0], "Last tested (UTC)": tested} | summary
        notices = _status(site, status)
    else:  # the result of `follow_modes`, or one that was stored without a status
        alarms = [f"{_minute(e[0])}: {e[2]}." for e in events[::-1] if e[1] in _ALARMS]
        notices = [Notices(alarms[:_MOST_LISTED], "alarm")]
    notices.append(Notices(site.attrs["warnings"]))
    return render_page(
        site.attrs["name"] or "Modes over time",
        sections,
        kind="Monitoring",
        summary=summary,
        notices=[each for each in notices if each.messages],
    )


def _rows(site: xr.Dataset, kind: str, names: tuple[str, ...]) -> list[Any]:
    if f"{kind}_kind" not in site:
        return []
    return list(zip(*(site[f"{kind}_{name}"].values for name in names), strict=True))


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def _status(site: xr.Dataset, status: dict[str, Any]) -> list[Notices]:
    title, level = _STATES[status["state"]]
    lead = "" if level == status["state"] else f"{title}. "  # the notice's own heading says Alarm
    advice = [text for text, is_open in _rows(site, "episode", ("advice", "open")) if is_open]
    notices = [
        Notices([lead + _sentence(status["message"]), *advice], level),
        Notices([f"A sensor needs attention: {fault}." for fault in status["sensor_faults"]]),
    ]
    if check := status["self_check"]:
        said = [text for key in ("message", "reach", "learn_again") if (text := check[key])]
        notices.append(Notices(said, "note" if check["verdict"] == "passed" else "warning"))
    return notices


def _episodes(site: xr.Dataset) -> list[Block]:
    names = ("kind", "start", "end", "open", "size", "advice", "note")
    rows = [
        (kind, _minute(start), "still lasts" if is_open else _minute(end), *words)
        for kind, start, end, is_open, *words in _rows(site, "episode", names)
    ]
    rows += [
        (
            "change",
            each["at"][:16].replace("T", " "),
            "",
            "a new baseline applies",
            "",
            each["note"],
        )
        for each in site.attrs.get("changes", ())
    ]
    rows.sort(key=lambda row: row[1], reverse=True)
    headings = ("Kind", "From (UTC)", "To", "Size", "What to check", "Note")
    return [Table(headings, rows[:_MOST_LISTED], headings)] if rows else []


def _minute(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "m")).replace("T", " ")


def _damage(site: xr.Dataset, marks: Marks) -> list[Block]:
    tested = (site.p_value.notnull() & (site.fault == "")).values
    verdicts = np.where(tested, 1.0 + (site.p_value.values <= site.attrs["alpha"]), 0.0)
    layers = [
        Points(*thinned(site.time.values[own], verdicts[own]), label=label, colour=colour, size=2)
        for k, (label, colour) in enumerate(zip(_VERDICTS, (GREY, BLUE, ORANGE), strict=True))
        if (own := verdicts == k).any()
    ]
    words = (
        f"Of {len(verdicts):,} windows, {tested.sum():,} were tested and {np.sum(verdicts == 2):,} "
        "looked changed. Unusual weather or traffic can make a single window look so, which needs "
        "no action. An alarm takes several in a row."
    )
    axis = Axis("", names=_VERDICTS)
    return [words, Chart("Verdict on each window", TIME, axis, layers, height=240, **marks)]


def _parameters(site: xr.Dataset) -> list[Block]:
    relative = site.parameter_mean / site.parameter_mean.median("time")
    return of_each("Over each one's median", Axis("Ratio"), relative, "parameter", {})


def _availability(site: xr.Dataset, marks: Marks) -> list[Block]:
    days, which = np.unique(site.time.values.astype("datetime64[D]"), return_inverse=True)
    layers = [Bars(days, np.bincount(which), label="Windows", colour=BLUE)]
    if "fault" in site and (faulty := site.fault.values != "").any():
        layers.append(Bars(days, np.bincount(which, faulty), label="Not tested", colour=ORANGE))
    blocks: list[Block] = [Chart("Windows a day", TIME, Axis("Count"), layers, height=200)]
    if "rms" in site:
        size = Axis("RMS", log=True)
        blocks += of_each("Size of each channel", size, site.rms, "channel", marks)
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

"""This module draws the report of tracked parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.report.charts import BLUE, GREY, ORANGE, PALE, Axis, Band, Chart, Line, Rule, Span
from eigenwatch.report.intervals import UNKNOWN, duration, estimate
from eigenwatch.report.page import Block, Facts, Folded, Notices, Row, Section, Table, render_page
from eigenwatch.report.pages.track_signal import TIME, marked_stretches, signal_charts

_MOST_POINTS = 1500
_PLAIN_NUMBERS = (0.01, 100_000)  # others are given in units of a power of 1,000
_INTENSITIES = {"excitation": "Excitation", "noise": "Sensor noise"}


def track_page(result: xr.Dataset, records: Sequence[tuple[dict[str, Any], xr.Dataset]]) -> str:
    """`records` has each record's entry and its stretch of `result`."""
    settings, sections = result.attrs["settings"], []
    for entry, part in records:
        prefix = f"{entry['name']}: " if len(records) > 1 else ""
        shown = part.isel(time=slice(None, None, -(-part.sizes["time"] // _MOST_POINTS)))
        spans = marked_stretches(part, entry)
        if "signal" in part:  # a stored result may lack it
            sections.append(
                Section(f"{prefix}The record", signal_charts(part, shown, entry, spans))
            )
        sections += [
            Section(f"{prefix}Parameters", [_ends(part, entry), *_parameters(shown, spans)]),
            Section(f"{prefix}Frozen modes", [_modes(shown, spans)]),
            Section(f"{prefix}Health of the filter", _health(part, shown)),
            Section(f"{prefix}Assumptions", _assumptions(entry)),
        ]
    facts = {
        name.capitalize().replace("_no_gpu", " no GPU"): value
        for name, value in settings.items()
        if value is not None
    }
    findings = [
        ": ".join(filter(None, (each["setup"], each["channel"], each["message"])))
        for each in result.attrs["findings"]
    ]
    notices = [Notices(result.attrs["warnings"]), Notices(findings, "note")]
    return render_page(
        result.attrs["name"] or "Tracked parameters",
        [*sections, Section("Settings", [Facts(facts)])],
        kind="Parameter tracking",
        summary={
            **_verdict(result),
            "Model": result.attrs["model"].replace("_", " "),
            "Filter": settings["filter"],
            "Particles": f"{settings['seeds']} × {settings['particles']:,}",
            "Records": len(records),
            "Tracked": duration(
                sum(part.sizes["time"] / entry["rate_hz"] for entry, part in records)
            ),
        },
        notices=[each for each in notices if each.messages],
    )


def _verdict(result: xr.Dataset) -> dict[str, str]:
    if "unexplained" not in result:
        return {}
    share = float(result.unexplained.mean())
    fault = f"{share:.0%} not explained" if share else "see the warnings"
    return {"Check of fit": "passed" if result.attrs["explained"] else fault}


def _scaled(part: xr.Dataset, name: str, given: float) -> tuple[str, float]:
    """A parameter's label and unit, which its row of the table and its chart share."""
    if part.attrs["model"] == "modal" and name in part.attrs["start"]:
        return (f"{name} (Hz)", 1.0) if name.startswith("f") else (f"{name} (%)", 0.01)
    if not given or _PLAIN_NUMBERS[0] <= abs(given) < _PLAIN_NUMBERS[1]:
        return name, 1.0
    power = 3 * int(np.floor(np.log10(abs(given)) / 3))
    raised = str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{name} (× 10{raised})", 10.0**power


def _ends(part: xr.Dataset, entry: dict[str, Any]) -> Table:
    rows = []
    for name, start in part.attrs["start"].items():
        mean, std = (float(part[key].sel(parameter=name)[-1]) for key in ("mean", "std"))
        known, (label, unit) = np.isfinite(mean), _scaled(part, name, start)
        end = estimate(mean / unit, std / unit, 4) if known else (UNKNOWN, UNKNOWN)
        change = f"{100 * (mean / start - 1):+z.1f}" if known and start else UNKNOWN
        given = (
            f"{start / unit:.{len(end[0].partition('.')[2])}f}" if known else f"{start / unit:g}"
        )
        rows.append((label, given, *end, change, f"{100 * entry['steps'][name]:.2g}"))
    headings = (
        "Parameter",
        "Given",
        "At the end",
        "95 % interval",
        "Change %",
        "Step % per sample",
    )
    return Table(headings, rows, words=["Parameter"])


def _band_chart(
    shown: xr.Dataset, name: str, title: str, label: str, given: float, spans: Sequence[Span] = ()
) -> Chart:
    label, unit = _scaled(shown, label, given)
    one, time = shown[["mean", "std", "low", "high"]].sel(parameter=name) / unit, shown.time.values
    mean, std = one["mean"].values, one["std"].values
    layers = [
        Band(time, mean - 2 * std, mean + 2 * std, label="Mean ± 2σ", colour=BLUE),
        Line(time, mean, label="Mean ± 2σ", colour=BLUE),
    ]
    if shown.attrs["settings"]["filter"] == "convolution":
        layers.insert(0, Band(time, one.low.values, one.high.values, label="Support", colour=PALE))
    rules = [Rule(y=given / unit, colour=GREY)]
    return Chart(title, TIME, Axis(label), layers, rules=rules, spans=spans, height=220)


def _in_pairs(charts: Sequence[Chart]) -> list[Block]:
    return [Row(charts[k : k + 2]) for k in range(0, len(charts), 2)]


def _parameters(shown: xr.Dataset, spans: Sequence[Span]) -> list[Block]:
    starts = shown.attrs["start"].items()
    charts = [_band_chart(shown, name, name, name, start, spans) for name, start in starts]
    return ["Dashed lines mark the values given in the model.", *_in_pairs(charts)]


def _modes(shown: xr.Dataset, spans: Sequence[Span]) -> Row:
    def chart(title: str, label: str, values: xr.DataArray) -> Chart:
        lines = [
            Line(shown.time.values, values.sel(mode=mode).values, label=f"Mode {mode}")
            for mode in shown["mode"].values
        ]
        return Chart(title, TIME, Axis(label), lines, spans=spans)

    return Row(
        [chart("Frequencies", "Hz", shown.frequency), chart("Damping", "%", 100 * shown.damping)]
    )


def _health(part: xr.Dataset, shown: xr.Dataset) -> list[Block]:
    time, stride = shown.time.values, -(-part.sizes["time"] // _MOST_POINTS)
    # Thinning must not hide the one sample at which the particles were lost.
    starts = np.arange(0, part.sizes["time"], stride)
    least = np.minimum.reduceat(part.effective_size.values, starts)
    evidence = np.cumsum(part.log_likelihood.values)[starts]
    lost = part.time.values[part.collapsed.values][:1]
    rules = [Rule("Collapsed", x=float(moment), colour=ORANGE) for moment in lost]
    charts = [
        Chart(
            "Effective sample size",
            TIME,
            Axis("Particles"),
            [Line(time, least)],
            rules=rules,
            height=220,
        ),
        Chart("Log-likelihood", TIME, Axis("Sum so far"), [Line(time, evidence)], height=220),
    ]
    for name, title in _INTENSITIES.items():
        if name in shown.parameter.values:
            charts.append(_band_chart(shown, name, title, "Relative to the calibration", 1.0))
    return _in_pairs(charts)


def _assumptions(entry: dict[str, Any]) -> list[Block]:
    noises = {name: f"{std:.3g}" for name, std in entry["sensor_noise"].items()}
    rows = [(name, role, noises.get(name, UNKNOWN)) for name, role in entry["columns"].items()]
    facts = {
        "Rate": f"{entry['rate_hz']:g} Hz, after decimation by {entry['decimation']}",
        "Excitation": "measured" if entry["excitation_measured"] else "not measured",
        "Noise floor": f"{100 * entry['noise_floor']:g} % of each channel",
        "Log-likelihood": f"{entry['log_likelihood']:,.1f}",
    }
    if "calibration_s" in entry:
        facts["Calibration window"] = "{:.4g} to {:.4g} s".format(*entry["calibration_s"])
        facts["Model error"] = f"up to {100 * max(entry['model_error'].values()):.2g} % of a sensor"
    if left_out := entry.get("left_out_modes_hz"):
        facts["Modes outside the model"] = ", ".join(f"{each:.4g} Hz" for each in left_out)
    if entry["bandwidths"]:
        facts["Bandwidth factors"] = ", ".join(f"{factor:g}" for factor in entry["bandwidths"])
    table = Table(("Channel", "Taken as", "Noise"), rows, words=["Channel", "Taken as"])
    return [table if len(rows) <= 20 else Folded("Channels", [table]), Facts(facts)]

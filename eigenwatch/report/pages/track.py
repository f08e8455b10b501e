"""The report of tracked parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.report.charts import BLUE, GREY, ORANGE, PALE, Axis, Band, Chart, Line, Rule
from eigenwatch.report.intervals import UNKNOWN, duration, estimate
from eigenwatch.report.page import Block, Facts, Folded, Notices, Row, Section, Table, render_page

_MOST_POINTS = 1500
_TIME = Axis("Time (s)")
_INTENSITIES = {"excitation": "Excitation", "noise": "Sensor noise"}


def track_page(result: xr.Dataset, records: Sequence[tuple[dict[str, Any], xr.Dataset]]) -> str:
    """`records` has each record's entry and its stretch of `result`."""
    settings, sections = result.attrs["settings"], []
    for entry, part in records:
        prefix = f"{entry['name']}: " if len(records) > 1 else ""
        shown = part.isel(time=slice(None, None, -(-part.sizes["time"] // _MOST_POINTS)))
        sections += [
            Section(f"{prefix}Parameters", [_ends(part, entry), *_parameters(shown)]),
            Section(f"{prefix}Frozen modes", [_modes(shown)]),
            Section(f"{prefix}Health of the filter", _health(part, shown)),
            Section(f"{prefix}Assumptions", _assumptions(entry)),
        ]
    facts = {name.capitalize(): value for name, value in settings.items() if value is not None}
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


def _ends(part: xr.Dataset, entry: dict[str, Any]) -> Table:
    rows = []
    for name, start in part.attrs["start"].items():
        mean, std = (float(part[key].sel(parameter=name)[-1]) for key in ("mean", "std"))
        known = np.isfinite(mean)
        end = estimate(mean, std, 4) if known else (UNKNOWN, UNKNOWN)
        change = f"{100 * (mean / start - 1):+z.1f}" if known and start else UNKNOWN
        rows.append((name, f"{start:.5g}", *end, change, f"{100 * entry['steps'][name]:.2g}"))
    headings = (
        "Parameter",
        "Given",
        "At the end",
        "95 % interval",
        "Change %",
        "Step % per sample",
    )
    return Table(headings, rows, words=["Parameter"])


def _band_chart(shown: xr.Dataset, name: str, title: str, label: str, given: float) -> Chart:
    one, time = shown.sel(parameter=name), shown.time.values
    mean, std = one["mean"].values, one["std"].values
    layers = [
        Band(time, mean - 2 * std, mean + 2 * std, label="Mean ± 2σ", colour=BLUE),
        Line(time, mean, label="Mean ± 2σ", colour=BLUE),
    ]
    if shown.attrs["settings"]["filter"] == "convolution":
        layers.insert(0, Band(time, one.low.values, one.high.values, label="Support", colour=PALE))
    rules = [Rule(y=given, colour=GREY)]
    return Chart(title, _TIME, Axis(label), layers, rules=rules, height=220)


def _in_pairs(charts: Sequence[Chart]) -> list[Block]:
    return [Row(charts[k : k + 2]) for k in range(0, len(charts), 2)]


def _parameters(shown: xr.Dataset) -> list[Block]:
    starts = shown.attrs["start"].items()
    charts = [_band_chart(shown, name, name, name, start) for name, start in starts]
    return ["Dashed lines mark the values given in the model.", *_in_pairs(charts)]


def _modes(shown: xr.Dataset) -> Row:
    def chart(title: str, label: str, values: xr.DataArray) -> Chart:
        lines = [
            Line(shown.time.values, values.sel(mode=mode).values, label=f"Mode {mode}")
            for mode in shown["mode"].values
        ]
        return Chart(title, _TIME, Axis(label), lines)

    return Row(
        [chart("Frequencies", "Hz", shown.frequency), chart("Damping", "%", 100 * shown.damping)]
    )


def _health(part: xr.Dataset, shown: xr.Dataset) -> list[Block]:
    time, stride = shown.time.values, -(-part.sizes["time"] // _MOST_POINTS)
    # Thinning must not hide the one sample at which the cloud was lost.
    starts = np.arange(0, part.sizes["time"], stride)
    least = np.minimum.reduceat(part.effective_size.values, starts)
    evidence = np.cumsum(part.log_likelihood.values)[starts]
    lost = part.time.values[part.collapsed.values][:1]
    rules = [Rule("Collapsed", x=float(moment), colour=ORANGE) for moment in lost]
    charts = [
        Chart(
            "Effective sample size",
            _TIME,
            Axis("Particles"),
            [Line(time, least)],
            rules=rules,
            height=220,
        ),
        Chart("Log-likelihood", _TIME, Axis("Sum so far"), [Line(time, evidence)], height=220),
    ]
    for name, title in _INTENSITIES.items():
        if name in shown.parameter.values:
            charts.append(_band_chart(shown, name, title, "Relative to the start", 1.0))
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
    if entry["bandwidths"]:
        facts["Bandwidth factors"] = ", ".join(f"{factor:g}" for factor in entry["bandwidths"])
    table = Table(("Channel", "Taken as", "Noise"), rows, words=["Channel", "Taken as"])
    return [table if len(rows) <= 20 else Folded("Channels", [table]), Facts(facts)]

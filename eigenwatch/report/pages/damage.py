"""The report of a damage test: what changed, by how much, and what to check."""

import numpy as np
import xarray as xr

from eigenwatch.report.charts import (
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
from eigenwatch.report.heatmap import Heatmap
from eigenwatch.report.intervals import DEVIATIONS_95
from eigenwatch.report.page import Block, Facts, Folded, Row, Section, Table, render_page
from eigenwatch.report.pages.damage_findings import (
    baseline_blocks,
    notices,
    sensor_blocks,
    together_of,
)

_MOST_IN_MATRIX, _MOST_LISTED, _MOST_ELEMENTS = 60, 200, 40
_LEAST_SHOWN = 0.05
_MOST_NAMED = 5  # With so few records, a numbered axis would have ticks between them.


def damage_page(result: xr.Dataset) -> str:
    worst = result.isel(record=int(result.statistic.argmax("record")))
    alarms, settings = int(result.alarm.sum()), result.attrs["settings"]
    together = together_of(result)
    surest = together if together and together.statistic > worst.statistic else worst
    facts = {
        "Level (alpha)": settings["alpha"],
        "Threshold": settings["threshold"],
        "Baselines": ", ".join(dict.fromkeys(result.baseline.values)),
    }
    return render_page(
        result.attrs["name"] or "Damage test",
        [
            Section("The most changed record", _spectra(result, worst) + _modes(worst)),
            Section("All records together", _modes(together) if together else []),
            Section("By element", _by_element(surest) if "element" in result.dims else []),
            Section("Sensors", sensor_blocks(result)),
            Section("By mode", _by_mode(result)),
            Section("The statistic", _over_time(result)),
            Section("The baseline", baseline_blocks(result)),
            Section("Records", [_records(result)]),
            Section("Settings", [Facts(facts)]),
        ],
        kind="Damage detection",
        summary={
            "Records": result.sizes["record"],
            "Alarms": alarms,
            "Expected if healthy": f"{settings['alpha'] * result.sizes['record']:.2g}",
            "Outside the conditions learned": int((result.outside_conditions != "").sum()),
        },
        notices=notices(result),
    )


def _spectra(result: xr.Dataset, worst: xr.Dataset) -> list[Block]:
    if "spectrum" not in result:
        return []
    labels = [check["baseline"] for check in result.attrs["self_checks"]]
    healthy = result.baseline_spectrum.values[labels.index(worst.baseline.item())]
    layers = [
        Line(result.line.values, healthy, label="Baseline", colour=GREY),
        Line(result.line.values, worst.spectrum.values, label=worst.record.item(), colour=BLUE),
    ]
    rules = [Rule(str(k), x=f) for k, f in enumerate(worst.frequency.values, 1) if np.isfinite(f)]
    title = "Smoothed spectrum of all channels, with the baseline's modes"
    return [Chart(title, Axis("Frequency (Hz)"), Axis("dB"), layers, rules=rules)]


def _modes(record: xr.Dataset) -> list[Block]:
    rows = []
    for mode in (record.isel(mode=k) for k in np.flatnonzero(np.isfinite(record.frequency.values))):
        cells = ["not tested", *[""] * 6]
        if mode.tested:
            reach = float(mode.get("detectable_frequency_change", np.nan))
            cells = [
                _with_interval(mode, "frequency_change"),
                f"{100 * reach:.2f}" if np.isfinite(reach) else "",
                _with_interval(mode, "damping_change"),
                f"{float(mode.mac):.4f}",
                *(f"{p:.2g}" for p in mode.mode_aspect_p_value.values),
            ]
        rows.append((f"Mode {int(mode.mode)} ({float(mode.frequency):.4g} Hz)", *cells))
    headings = ("Mode", "Frequency %", "Detectable %", "Damping, points", "MAC")
    return [
        f"The changes in {record.record.item()}, with 95 % intervals. A change of frequency of the "
        "detectable size, in that mode alone, would alarm 9 times in 10.",
        Table((*headings, "p frequency", "p damping", "p shape"), rows, words=["Mode"]),
    ]


def _abscissa(result: xr.Dataset) -> tuple[Axis, np.ndarray]:
    if result.time.notnull().all() and len(np.unique(result.time)) > 1:
        return Axis("Time (UTC)"), result.time.values
    if result.sizes["record"] <= _MOST_NAMED:
        names = [str(name) for name in result.record.values]
        return Axis("Record", names=names), np.arange(len(names))
    return Axis("Record"), np.arange(1, result.sizes["record"] + 1)


def _over_time(result: xr.Dataset) -> list[Block]:
    axis, x = _abscissa(result)
    outside, alarm = result.outside_conditions.values != "", result.alarm.values
    statistic, layers = np.maximum(result.statistic.values, _LEAST_SHOWN), []
    for label, chosen, colour in (("No alarm", ~alarm, BLUE), ("Alarm", alarm, ORANGE)):
        hover = {"Record": result.record.values[chosen], "p": result.p_value.values[chosen]}
        layers.append(Points(x[chosen], statistic[chosen], label=label, colour=colour, hover=hover))
    rings = {"Outside": result.outside_conditions.values[outside]}
    label = "Outside the conditions learned"
    layers.append(
        Points(
            x[outside],
            statistic[outside],
            label=label,
            colour=GREY,
            marker="ring",
            size=7,
            hover=rings,
        )
    )
    settings = result.attrs["settings"]
    rules = [Rule("Threshold", y=-2 * np.log(settings["alpha"]), colour=ORANGE)]
    chart = Chart(
        "Global test",
        axis,
        Axis("−2 ln p", log=True),
        [layer for layer in layers if np.size(layer.x)],
        rules=rules if settings["threshold"] == "theory" else [],
    )
    plain = [Points(x, result.plain_chi2.values, label="As published")]
    note = (
        "The published statistic takes its covariance from the baseline, so it grows with the "
        "excitation as it does with damage. It is shown for comparison and raises no alarm."
    )
    published = Chart("Plain χ²", axis, Axis("χ²", log=True), plain, height=240)
    return [chart, Folded("The plain statistic", [note, published], printed=False)]


def _by_mode(result: xr.Dataset) -> list[Block]:
    axis, x = _abscissa(result)
    names = [
        f"Mode {int(mode)} ({frequency:.4g} Hz)"
        for mode, frequency in zip(
            result.mode, result.frequency.median("record").values, strict=True
        )
    ]

    def changes(name: str, title: str, unit: str) -> Chart:
        values, std = (100 * result[key].values.T for key in (name, f"{name}_std"))
        bars = result.sizes["record"] <= _MOST_IN_MATRIX
        layers: list[Layer] = [
            Points(x, row, label=label, error=DEVIATIONS_95 * spread if bars else None)
            for label, row, spread in zip(names, values, std, strict=True)
        ]
        return Chart(title, axis, Axis(unit), layers, rules=[Rule(y=0)])

    shown = result.isel(record=np.sort(np.argsort(-result.statistic.values)[:_MOST_IN_MATRIX]))
    evidence = -np.log10(shown.mode_p_value.where(shown.tested | (shown.mode_p_value < 1)).values)
    matrix = Heatmap(
        "Evidence of a change, −log₁₀ p",
        np.abs(evidence.T),
        names,
        [str(name) for name in shown.record.values],
        limits=(0, 8),
        number_format=".1f",
        flagged=result.attrs["settings"]["alpha"] >= shown.mode_p_value.values.T,
    )
    return [
        Row(
            [
                changes("frequency_change", "Frequency, beyond what the conditions explain", "%"),
                changes("damping_change", "Damping", "Points of per cent"),
            ]
        ),
        matrix,
    ]


def _with_interval(entry: xr.Dataset, name: str) -> str:
    half_width = DEVIATIONS_95 * float(entry[f"{name}_std"])
    return f"{100 * float(entry[name]):+.2f} ± {100 * half_width:.2f}"


def _by_element(worst: xr.Dataset) -> list[Block]:
    chi2, groups, names = (
        worst.element_chi2.values,
        worst.element_group.values,
        worst.element.values,
    )
    best, x = groups == groups[chi2.argmax()], np.arange(len(names))
    layers = [
        Bars(x[chosen], chi2[chosen], label=label, colour=colour, hover={"Element": names[chosen]})
        for label, chosen, colour in (("Likeliest group", best, ORANGE), ("Others", ~best, BLUE))
        if chosen.any()
    ]
    rows = [
        (
            names[k],
            groups[k],
            f"{chi2[k]:.1f}",
            _with_interval(worst.isel(element=k), "stiffness_change"),
        )
        for k in np.argsort(-chi2)[:_MOST_ELEMENTS]
    ]
    caveat = "" if worst.alarm else " That record raised no alarm, so this ranking may be chance."
    return [
        f"How much of the change in {worst.record.item()} each element explains, if it alone "
        f"changed. The sensors cannot tell the elements of one group apart.{caveat}",
        Chart("Elements", Axis("", names=[str(name) for name in names]), Axis("χ²"), layers),
        Table(("Element", "Group", "χ²", "Stiffness %"), rows, words=["Element"]),
    ]


def _records(result: xr.Dataset) -> Block:
    shown = np.sort(np.argsort(-result.statistic.values)[:_MOST_LISTED])
    names = (
        "record",
        "statistic",
        "p_value",
        "alarm",
        "level",
        "temperature",
        "outside_conditions",
        "tested",
    )
    rows = [
        (
            name,
            f"{statistic:.1f}",
            f"{p:.2g}",
            "yes" if alarm else "" if tested.any() else "not tested",
            f"{level:.2f}",
            f"{degrees:g}" if np.isfinite(degrees) else "",
            outside,
        )
        for name, statistic, p, alarm, level, degrees, outside, tested in zip(
            *(result[key].values[shown] for key in names), strict=True
        )
    ]
    headings = ("Record", "Statistic", "p", "Alarm", "Level", "°C", "Outside")
    table = Table(headings, rows, words=["Record", "Alarm", "Outside"])
    if len(shown) == result.sizes["record"]:
        return table
    return Folded(f"The {len(shown)} most changed records", [table])

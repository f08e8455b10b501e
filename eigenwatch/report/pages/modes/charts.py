"""What the figures of a set of modes show, for the page and for matplotlib alike."""

from dataclasses import replace

import numpy as np
import xarray as xr

from eigenwatch.report import charts
from eigenwatch.report.charts import Axis, Chart, Layer, Line, Marker, Points, Rule
from eigenwatch.report.heatmap import Heatmap
from eigenwatch.report.intervals import DEVIATIONS_95, estimate
from eigenwatch.report.pages.modes.shapes import drawing_gains, reason_for, tentative, texts
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.tasks.subspace.modal import mac

_PoleStyle = tuple[str, str, Marker, float]  # legend entry, colour, marker, radius
# By verdict, from the bottom of the drawing to its top
_POLE_STYLES: dict[str, _PoleStyle] = {
    "out_of_band": ("Out of range", charts.PALE, "ring", 1.7),
    "overdamped": ("Too damped", charts.PALE, "cross", 1.9),
    "unstable": ("Unstable", charts.GREY, "dot", 1.3),
    "noise": ("Noise", charts.AMBER, "ring", 2.1),
    "complex": ("Complex shape", charts.PINK, "triangle", 2.5),
    "uncertain": ("Uncertain", charts.GREEN, "cross", 2.3),
    "split": ("Split copy", charts.GREEN, "square", 2.0),
    "removed": ("Removed by the user", charts.INK, "cross", 2.6),
    "harmonic": ("Harmonic", charts.ORANGE, "diamond", 3.0),
    "tentative": ("Tentative mode", charts.SKY, "dot", 2.6),
    "mode": ("Mode", charts.BLUE, "dot", 2.6),
}
_OTHER_POLE: _PoleStyle = ("Other", charts.SKY, "ring", 2.0)
_SPECTRUM_COLOURS = ("#46535f", "#9aa6b2", "#c8d0d8")
_SPECTRUM_RANGE_DB = 90.0
_LOG_AXIS_RATIO = 30.0
_SMALLEST_SHIFT_SCALE = 0.5  # per cent; below it, mere scatter would look alarming


def stabilisation_chart(modes: xr.Dataset) -> Chart:
    bands, found = modes.attrs["settings"]["bands"], modes.frequency.values
    low, high = bands[0]["min_frequency"], bands[-1]["max_frequency"]
    if log := _far_apart(found):
        low = max(low, found.min() / 2)
    limits = (low if log or low > 0.2 * high else 0.0, high)
    frequency, spectrum = modes.spectrum_frequency.values, modes.spectrum.values
    levels = 10 * np.log10(np.maximum(spectrum, np.finfo(float).tiny))
    shown = levels[frequency >= low] if (frequency >= low).any() else levels
    peak = shown.max()
    floor = max(np.quantile(shown[:, :2], 0.02), peak - _SPECTRUM_RANGE_DB)
    lines = [
        Line(frequency, level, label=f"Singular value {k + 1}", colour=colour, width=1, right=True)
        for k, (level, colour) in enumerate(zip(levels.T, _SPECTRUM_COLOURS, strict=False))
    ]
    marks = np.where(tentative(modes), "?", "")
    rules = [
        Rule(f"{k}{mark}", x=at, colour=charts.SKY if mark else charts.BLUE)
        for k, (at, mark) in enumerate(zip(found, marks, strict=True), 1)
    ]
    rules += [
        Rule(f"H{k}", x=at, colour=charts.ORANGE)
        for k, at in enumerate(modes.harmonic_frequency.values, 1)
    ]
    across = Axis("Frequency (Hz)", log=log, limits=limits)
    decibels = Axis("Singular value (dB)", limits=(floor - 3, peak + 3))
    if not has_orders(modes):
        heights = np.interp(modes.pole_frequency.values, frequency, levels[:, 0])
        layers: list[Layer] = [*(replace(line, right=False) for line in lines[::-1])]
        layers += _pole_layers(modes, heights, size=2.0)
        title = "Singular values of the spectrum, with the peaks that were examined"
        return Chart(title, across, decibels, layers, rules=rules, height=460)
    return Chart(
        "Poles by model order, over the spectrum's singular values",
        across,
        Axis("Model order", limits=(0, 1.03 * max(band["max_order"] for band in bands))),
        [*lines[::-1], *_pole_layers(modes, modes.pole_order.values)],
        rules=rules,
        right=decibels,
        height=460,
    )


def method_of(modes: xr.Dataset) -> str:
    return str(modes.attrs["settings"].get("method", "ssi"))


def has_orders(modes: xr.Dataset) -> bool:
    """EFDD finds each mode once, not at one model order after another."""
    return method_of(modes) != "efdd"


def _far_apart(frequencies: Real) -> bool:
    """Would a linear axis crowd the lowest of them together?"""
    return bool(frequencies.size and frequencies.max() > _LOG_AXIS_RATIO * frequencies.min())


def _pole_layers(modes: xr.Dataset, heights: Real, size: float = 1.0) -> list[Layer]:
    verdicts, owner = modes.pole_verdict.values, modes.pole_candidate.values
    chosen = np.append(modes.candidate_order.values, -1)[owner] == modes.pole_order.values
    numbers = {frequency: k for k, frequency in enumerate(modes.frequency.values, 1)}
    groups = [
        (f"mode {numbers[at]}, " if verdict == "mode" and at in numbers else "")
        + f"{at:.5g} Hz"
        + (f", at {100 * support:.0f} % of the higher orders" if np.isfinite(support) else "")
        for at, support, verdict in zip(
            modes.candidate_frequency.values,
            modes.candidate_support.values,
            modes.candidate_verdict.values,
            strict=True,
        )
    ]
    columns = {
        "Damping (%)": 100 * modes.pole_damping.values,
        "MPC": modes.pole_mpc.values.round(3),
        "Significance": modes.pole_significance.values.round(2),
        "Group": np.array([*groups, ""])[owner],
        "Reported": np.where(chosen & (verdicts == "mode"), "this pole stands for the mode", ""),
    }
    by_user = np.append(modes.candidate_added_by_user.values, False)[owner]
    if "candidate_grade_reason" in modes:
        why = np.append(modes.candidate_grade_reason.values, "")[owner]
        columns["Tentative because"] = np.where(verdicts == "mode", why, "")
    doubtful = np.append(tentative(modes, "candidate_"), False)[owner] & (verdicts == "mode")
    kinds = np.where(doubtful, "tentative", verdicts)
    layers: list[Layer] = []
    for kind in [*sorted(set(kinds) - set(_POLE_STYLES)), *_POLE_STYLES]:
        if not (here := kinds == kind).any():
            continue
        label, colour, marker, radius = _POLE_STYLES.get(kind, _OTHER_POLE)
        reason = reason_for(modes, verdicts[here][0])
        hover = {"Verdict": np.where(by_user[here], "kept: added by the user", reason)}
        layers.append(
            Points(
                modes.pole_frequency.values[here],
                heights[here],
                label=label,
                colour=colour,
                marker=marker,
                size=size * radius,
                hover=hover | {name: values[here] for name, values in columns.items()},
                picks=owner[here],
            )
        )
    return layers


def damping_chart(modes: xr.Dataset) -> Chart:
    damping, error = 100 * modes.damping.values, 100 * DEVIATIONS_95 * modes.damping_std.values
    known = np.nan_to_num(error, posinf=0.0)
    limits = 1.1 * (damping - known).min(initial=0), 1.1 * (damping + known).max(initial=1e-3)
    points = Points(
        modes.frequency.values, damping, size=4, error=error, hover={"Mode": modes.mode.values}
    )
    title = "Damping" + (", with 95 % intervals" if np.isfinite(error).any() else "")
    across = Axis("Frequency (Hz)", log=_far_apart(modes.frequency.values))
    return Chart(title, across, Axis("Damping (%)", limits=limits), [points])


def mac_heatmaps(modes: xr.Dataset) -> list[Heatmap]:
    """The MAC of the shapes as they are, and as they are drawn if that differs."""
    shapes, gains = modes["shape"].values.T, drawing_gains(modes).T
    versions = {"MAC between the shapes": shapes}
    if (gains != 1).any():
        versions["MAC with the small channels enlarged"] = gains * shapes
    rows = [f"{k} · {at:#.4g} Hz" for k, at in enumerate(modes.frequency.values, 1)]
    return [
        Heatmap(
            title, mac(each, each), rows, texts(modes.mode), row_label="Mode", column_label="Mode"
        )
        for title, each in versions.items()
    ]


def setup_heatmaps(modes: xr.Dataset) -> list[Heatmap]:
    """How strongly each mode was excited in each setup, and how far its frequency moved."""
    frequency, std = modes.setup_frequency.values.T, modes.setup_frequency_std.values.T
    clarity = modes.setup_clarity.values.T
    faint = clarity < MIN_CLARITY
    # A mode that is lost in a setup's noise has no frequency there.
    shift = np.where(faint, np.nan, 100 * (frequency / modes.frequency.values - 1))
    scale = float(np.abs(shift[np.isfinite(shift)]).max(initial=_SMALLEST_SHIFT_SCALE))
    names = texts(modes.setup), texts(modes.mode)
    excitation = Heatmap(
        "Amplitude, over the median setup's",
        modes.setup_excitation.values.T,
        *names,
        row_label="Setup",
        column_label="Mode",
        limits=(0.2, 5.0),
        diverging=True,
        log=True,
        flagged=faint,
        notes=[[f"{each:.1f} times what noise reaches" for each in row] for row in clarity],
    )
    moves = Heatmap(
        "Frequency shift from the merged value (%)",
        shift,
        *names,
        row_label="Setup",
        column_label="Mode",
        limits=(-2 * scale, 2 * scale),
        diverging=True,
        number_format="+z.2f",
        flagged=modes.setup_moved.values.T,
        notes=[list(map(_own_frequency, *row)) for row in zip(frequency, std, faint, strict=True)],
    )
    return [excitation, moves]


def _own_frequency(frequency: float, std: float, faint: bool) -> str:
    if faint or not np.isfinite(frequency):
        return "too faint in this setup to tell" if faint else "not found in this setup alone"
    value, interval = estimate(frequency, std, 5)
    return f"{value} Hz" + (f" (95 %: {interval})" if np.isfinite(std) else "")

"""The charts of one setup of an inspection."""

import numpy as np
import xarray as xr

from eigenwatch.report.charts import (
    AMBER,
    BLUE,
    GREY,
    ORANGE,
    PINK,
    Axis,
    Chart,
    Image,
    Layer,
    Line,
    Points,
    Span,
)
from eigenwatch.tasks.arrays import Mask, Real

_MARKS = {
    "gap": ("Gap", GREY),
    "flat": ("Flat", AMBER),
    "clipped": ("Clipped", PINK),
    "spikes": ("Spike", ORANGE),
}
_MOST_SPANS = 40  # of one kind; more are drawn as one, from the first to the last
_TIME = Axis("Time, s")


def one_setup(result: xr.Dataset, name: str) -> xr.Dataset:
    """Without the other setups, and without the padding."""
    part = result.sel(setup=name).isel(trace=result.trace_setup.values == name)
    axes = ("time", "frequency", "spectrogram_time", "spectrogram_frequency")
    return part.isel({part[each].dims[0]: np.isfinite(part[each].values) for each in axes})


def history_charts(part: xr.Dataset) -> list[Chart]:
    """One for each channel. The line runs through each cell's smallest and largest sample."""
    time, charts = part.time.values, []
    across = Axis(_TIME.label, limits=(0.0, float(part.duration)))
    columns = (part[name].values for name in ("channel", "unit", "low", "high", "marked"))
    for name, unit, low, high, marked in zip(*columns, strict=True):
        marks = dict(zip(part.fault.values, marked.T, strict=True))
        layers: list[Layer] = [
            Line(np.repeat(time, 2), np.c_[low, high].ravel(), colour=BLUE, width=0.8)
        ]
        middle = np.nanmedian(low + high) / 2 if np.isfinite(low).any() else 0.0
        heights = {
            "clipped": np.where(high == np.fmax.reduce(high), high, low),
            "spikes": np.where(high - middle > middle - low, high, low),
        }
        for fault, height in heights.items():
            if (cells := marks.pop(fault)).any():
                label, colour = _MARKS[fault]
                layers.append(
                    Points(time[cells], height[cells], label=label, colour=colour, marker="ring")
                )
        spans = _spans(marks, float(part.duration))
        charts.append(Chart(name, across, Axis(unit or "Signal"), layers, spans=spans, height=170))
    return charts


def spectra_chart(part: xr.Dataset) -> Chart:
    units = set(part.unit.values)
    unit = units.pop() if len(units) == 1 and "" not in units else "unit"
    upright = Axis(f"Power spectral density, ({unit})²/Hz", log=True)
    return Chart("Spectra", _frequency_axis(part), upright, _by_channel(part, "spectrum"))


def coherence_chart(part: xr.Dataset) -> Chart:
    partner = part.coherence_with.item()
    lines = _by_channel(part.isel(trace=part.channel.values != partner), "coherence")
    upright = Axis("Coherence", limits=(0.0, 1.02))
    return Chart(f"Coherence with {partner}", _frequency_axis(part), upright, lines, height=240)


def singular_values_chart(part: xr.Dataset) -> Chart:
    lines = [
        Line(part.frequency.values, values, label=f"Singular value {rank}", width=1.1)
        for rank, values in enumerate(part.singular_values.values.T, 1)
        if np.isfinite(values).any()
    ]
    upright = Axis("Singular value, 1/Hz", log=True)
    return Chart("Singular values of the cross-spectra", _frequency_axis(part), upright, lines)


def spectrogram_chart(part: xr.Dataset) -> Chart:
    power = part.spectrogram.values
    decibels = 10 * np.log10(np.where(power > 0, power, np.nan))
    image = Image(
        part.spectrogram_time.values,
        part.spectrogram_frequency.values,
        decibels,
        label="Power (dB)",
    )
    anywhere = part.marked.values[part.compared.values].any(axis=0).T
    spans = _spans(dict(zip(part.fault.values, anywhere, strict=True)), float(part.duration))
    spans = [span for span in spans if np.ptp(span.ends()) < part.duration / 2]  # or all is tinted
    return Chart("Spectrogram", _TIME, Axis("Frequency, Hz"), [], image=image, spans=spans)


def _frequency_axis(part: xr.Dataset) -> Axis:
    return Axis("Frequency, Hz", limits=(0.0, float(part.rate_hz) / 2))


def _by_channel(part: xr.Dataset, name: str) -> list[Layer]:
    """A channel's findings stand beside its name, for they spoil its spectrum."""
    lines: list[Layer] = []
    faults = part.marked.values.any(axis=1)
    for channel, values, found in zip(part.channel.values, part[name].values, faults, strict=True):
        remark = f" ({', '.join(part.fault.values[found])})" if found.any() else ""
        lines.append(Line(part.frequency.values, values, label=channel + remark, width=1))
    return lines


def _spans(marks: dict[str, Mask], duration: float) -> list[Span]:
    spans = []
    for fault, cells in marks.items():
        label, colour = _MARKS[fault]
        ends: Real = (
            np.flatnonzero(np.diff(cells, prepend=False, append=False)) * duration / len(cells)
        )
        if len(ends) > 2 * _MOST_SPANS:
            ends, label = ends[[0, -1]], f"{label}, in many places"
        spans += [
            Span(label, x=(start, stop), colour=colour) for start, stop in ends.reshape(-1, 2)
        ]
    return spans

"""The report shows a tracked record itself: its signal, and its spectrogram under the estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.report.charts import (
    BLUE,
    GREY,
    ORANGE,
    Axis,
    Chart,
    Image,
    Layer,
    Line,
    Points,
    Span,
)
from eigenwatch.report.page import Block

TIME = Axis("Time (s)")
_MOST_SIGNALS, _MOST_COLUMNS, _MOST_POINTS, _MOST_SPANS = 3, 360, 1500, 60
_PERIODS = 10  # of the slowest mode in a window, which resolves it to a tenth
_HEADROOM = 1.6  # times the highest frequency, so that a mode beyond the model's shows too
_RANGE_DB = 35.0


def marked_stretches(part: xr.Dataset, entry: dict[str, Any]) -> list[Span]:
    time = part.time.values
    edges = np.flatnonzero(np.diff(np.r_[False, part.missing.values, False])).reshape(-1, 2)
    longest = edges[np.argsort(edges[:, 0] - edges[:, 1])[:_MOST_SPANS]]
    gaps = [
        Span("No signal", x=(time[start], time[stop - 1]), colour=GREY)
        for start, stop in longest
        if stop - start > len(time) / _MOST_POINTS
    ]
    unexplained = [
        Span("Not explained", x=(each["from_s"], each["to_s"]), colour=ORANGE)
        for each in entry.get("unexplained_stretches", ())
    ]
    return unexplained + gaps  # where two labels meet, the first is shown


def signal_charts(
    part: xr.Dataset, shown: xr.Dataset, entry: dict[str, Any], spans: Sequence[Span]
) -> list[Block]:
    """`shown` is `part`, thinned."""
    names, time = list(entry["sensor_noise"]), part.time.values
    signals = part.signal.values[:, : len(names)]
    chosen = np.unique(np.linspace(0, len(names) - 1, _MOST_SIGNALS).round().astype(int))
    charts = [
        Chart(
            names[k], TIME, Axis("Signal"), [_trace(time, signals[:, k])], spans=spans, height=160
        )
        for k in chosen
    ]
    return [
        *charts,
        "The tracked frequencies should follow the dark ridges of the spectrogram, and the dots, "
        "which were found without the model. Each moment is scaled to its own peak.",
        _spectrogram(part, shown, signals, entry["rate_hz"], spans),
    ]


def _trace(time: np.ndarray, signal: np.ndarray) -> Layer:
    if len(time) <= _MOST_POINTS:
        return Line(time, signal, colour=BLUE, width=1)
    starts = np.arange(0, len(time), -(-len(time) // _MOST_POINTS))
    low, high = (each.reduceat(signal, starts) for each in (np.fmin, np.fmax))
    return Line(np.repeat(time[starts], 2), np.c_[low, high].ravel(), colour=BLUE, width=1)


def _spectrogram(
    part: xr.Dataset, shown: xr.Dataset, signals: np.ndarray, rate_hz: float, spans: Sequence[Span]
) -> Chart:
    time, found = part.time.values, part.window_frequency.values
    known = np.ma.masked_invalid(part.frequency.values).compressed()
    lowest, highest = np.percentile(known, [10, 99]) if known.size else (rate_hz / 20, rate_hz)
    top = min(_HEADROOM * np.fmax(highest, np.fmax.reduce(found, axis=None)), rate_hz / 2)
    length = int(np.clip(_PERIODS * rate_hz / lowest, 16, len(time) // 2 + 8))
    starts = np.unique(np.linspace(0, max(len(time) - length, 0), _MOST_COLUMNS).astype(int))
    frequencies = np.fft.rfftfreq(2 * length, 1 / rate_hz)
    power = np.zeros((len(starts), np.count_nonzero(frequencies <= top)))
    for signal in np.ma.masked_invalid(signals).T:
        windows = signal[np.minimum(starts[:, None] + np.arange(length), len(time) - 1)]
        tapered = (windows.anom(axis=1) / signal.std()).filled(0.0) * np.hanning(length)
        power += np.abs(np.fft.rfft(tapered, 2 * length)[:, : power.shape[1]]) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = 10 * np.log10(power / power.max(axis=1, keepdims=True))
    image = Image(
        time[0] + (starts + length / 2) / rate_hz,
        frequencies[: power.shape[1]],
        np.maximum(decibels, -_RANGE_DB).T,
        label="Power (dB)",
        limits=(-_RANGE_DB, 0.0),
    )
    rows, modes = np.nonzero(np.isfinite(found))
    some = slice(None, None, len(rows) // _MOST_POINTS + 1)
    layers: list[Layer] = [
        Line(shown.time.values, each, label="Tracked", colour=ORANGE, width=2)
        for each in shown.frequency.values.T
    ]
    layers.append(Points(time[rows][some], found[rows, modes][some], label="Windowed", colour=BLUE))
    axis = Axis("Frequency (Hz)", limits=(0.0, float(top)))
    return Chart("Frequencies over the spectrogram", TIME, axis, layers, image=image, spans=spans)

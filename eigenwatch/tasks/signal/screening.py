"""Look for faults in a record as it streams by. Nothing is changed.

Each block costs a few passes for the extremes and moments of its windows. The closer looks
(at gaps, at the highest levels, at a window with a high crest) are taken only where those point.
"""

from dataclasses import dataclass, field

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real

WINDOW = 1024
# A Gaussian sample is this many deviations out once in 500 million.
_CREST = 6.0
_SPIKE_DEVIATIONS = 10.0
_SPIKE_WIDTH = 2
_SPIKE_SURROUNDINGS = 24
_CLIPPED_SAMPLES = 8


@dataclass
class Runs:
    """Stretches of consecutive rows."""

    rows: int = 0
    count: int = 0
    longest: int = 0
    first: int = -1
    _open_start: int = 0
    _open_stop: int = -1

    def add(self, flags: Mask, offset: int, unit: int = 1) -> None:
        """Take in flags that each stand for `unit` rows, from row `offset` on."""
        edges = offset + unit * np.flatnonzero(np.diff(flags, prepend=False, append=False))
        if not len(edges):
            return
        starts, stops = edges[0::2], edges[1::2]
        self.rows += int((stops - starts).sum())
        self.count += len(starts)
        if self.first < 0:
            self.first = int(starts[0])
        if starts[0] == self._open_stop:
            starts[0] = self._open_start
            self.count -= 1
        self.longest = max(self.longest, int((stops - starts).max()))
        self._open_start, self._open_stop = int(starts[-1]), int(stops[-1])


@dataclass
class ChannelFaults:
    """What is wrong with one channel."""

    missing: Runs = field(default_factory=Runs)
    infinite: int = 0
    constant: float | None = None
    flat: Runs = field(default_factory=Runs)
    clipped: dict[float, int] = field(default_factory=dict)
    spikes: int = 0
    first_spike: int = -1
    copy_of: int | None = None


class _TopLevels:
    """The two highest distinct values of each channel, and how often each occurs."""

    def __init__(self, n_channels: int) -> None:
        self.second = np.full(n_channels, -np.inf)
        self.counts: list[dict[float, int]] = [{} for _ in range(n_channels)]

    def add(self, windows: Real, peaks: Real, sign: float) -> None:
        """Take in windows as (channel, window, row), with the maxima of sign · window."""
        for channel in np.flatnonzero(np.fmax.reduce(peaks, axis=1) >= self.second):
            counts = self.counts[channel]
            floor = max(self.second[channel], *np.unique(_finite(peaks[channel]))[-2:-1], -np.inf)
            values = sign * windows[channel, peaks[channel] >= floor].ravel()
            for _ in range(2):
                values = values[values >= floor]
                if len(values):
                    top = float(values.max())
                    counts[top] = counts.get(top, 0) + int(np.count_nonzero(values == top))
                    values = values[values < top]
            highest = sorted(counts, reverse=True)[:2]
            self.counts[channel] = {level: counts[level] for level in highest}
            if len(highest) == 2:
                self.second[channel] = highest[1]

    def piled_up(self, channel: int) -> tuple[float, int] | None:
        """The top level, if far more samples sit on it than on the next: tails thin out."""
        if len(self.counts[channel]) < 2:
            return None
        (top, at_top), (_, below) = self.counts[channel].items()
        return (top, at_top) if at_top >= max(_CLIPPED_SAMPLES, 4 * below + 1) else None


class Screen:
    """Feed it the blocks of a record in order, each but the last a multiple of WINDOW rows."""

    def __init__(self, n_channels: int) -> None:
        self.n_rows = 0
        self._faults = [ChannelFaults() for _ in range(n_channels)]
        self._highest, self._lowest = _TopLevels(n_channels), _TopLevels(n_channels)
        self._alike = [list(range(n_channels))] if n_channels > 1 else []

    def add(self, block: np.ndarray) -> None:
        """Take in the next rows, as (row, channel)."""
        n_rows, n_channels = block.shape
        padded = np.empty((n_channels, -(-n_rows // WINDOW) * WINDOW))
        padded[:, n_rows:] = np.nan
        series = padded[:, :n_rows]
        series[:] = block.T
        windows = padded.reshape(n_channels, -1, WINDOW)
        highs, lows = windows.max(axis=2), windows.min(axis=2)
        whole = np.isfinite(highs) & np.isfinite(lows)
        for channel in np.flatnonzero(~whole.all(axis=1)):
            self._add_gaps(self._faults[channel], series[channel])
            highs[channel] = np.fmax.reduce(windows[channel], axis=1)
            lows[channel] = np.fmin.reduce(windows[channel], axis=1)
        flat = whole & (highs == lows)
        for channel in np.flatnonzero(flat.any(axis=1)):
            self._faults[channel].flat.add(flat[channel], self.n_rows, WINDOW)
        self._highest.add(windows, highs, 1.0)
        self._lowest.add(windows, -lows, -1.0)
        self._alike = [part for group in self._alike for part in _still_alike(series, group)]
        with np.errstate(all="ignore"):  # values near the largest float overflow when squared
            suspect = (highs > lows) & ~(whole & _low_crest(windows, highs, lows))
            for channel, window in np.argwhere(suspect):
                self._add_spikes(self._faults[channel], series[channel], window * WINDOW)
        self.n_rows += n_rows

    def faults(self) -> list[ChannelFaults]:
        """The faults of each channel so far."""
        for channel, faults in enumerate(self._faults):
            levels = self._highest.counts[channel]
            faults.constant = next(iter(levels)) if len(levels) == 1 else None
            faults.clipped = {
                sign * pile[0]: pile[1]
                for sign, side in ((-1.0, self._lowest), (1.0, self._highest))
                if (pile := side.piled_up(channel))
            }
        for original, *copies in self._alike:
            if len(self._highest.counts[original]) > 1:
                for copy in copies:
                    self._faults[copy].copy_of = original
        return self._faults

    def _add_gaps(self, faults: ChannelFaults, series: Real) -> None:
        infinite = np.isinf(series)
        faults.infinite += int(np.count_nonzero(infinite))
        series[infinite] = np.nan
        faults.missing.add(np.isnan(series), self.n_rows)

    def _add_spikes(self, faults: ChannelFaults, series: Real, start: int) -> None:
        rows = _spike_rows(series, start)
        if rows and not faults.spikes:
            faults.first_spike = self.n_rows + rows[0]
        faults.spikes += len(rows)


def _finite(values: Real) -> Real:
    return values[np.isfinite(values)]


def _low_crest(windows: Real, highs: Real, lows: Real) -> Mask:
    mean = windows.sum(axis=2) / WINDOW
    variance = np.einsum("cwr,cwr->cw", windows, windows) / WINDOW - mean**2
    peak = np.maximum(highs - mean, mean - lows)
    return np.asarray(peak**2 < _CREST**2 * variance)


def _spike_rows(series: Real, start: int) -> list[int]:
    """Samples of one window that are far out and alone. An impact rings on, so it is no spike."""
    window = series[start : start + WINDOW]
    valid = _finite(window)
    if len(valid) < 2 * _SPIKE_SURROUNDINGS:
        return []
    centre = np.median(valid)
    distance = np.abs(valid - centre)
    # A quiet channel may mostly sit on one level of its converter; its step is then the scale.
    deviation = 1.4826 * np.median(distance) or distance[distance > 0].min()
    rows = []
    for row in start + np.flatnonzero(np.abs(window - centre) > _SPIKE_DEVIATIONS * deviation):
        first = max(row - _SPIKE_SURROUNDINGS, 0)
        around = np.abs(series[first : row + _SPIKE_SURROUNDINGS + 1] - centre)
        if np.count_nonzero(around > 0.4 * abs(series[row] - centre)) <= _SPIKE_WIDTH:
            rows.append(int(row))
    return rows


def _still_alike(series: Real, group: list[int]) -> list[list[int]]:
    """Split a group of channels that were identical so far into those that still are."""
    by_content: dict[bytes, list[int]] = {}
    for channel in group:
        by_content.setdefault(series[channel].tobytes(), []).append(channel)
    return [part for part in by_content.values() if len(part) > 1]

"""Look for faults in a record as it streams by. Nothing is changed.

Each block costs two passes, for the highest and lowest values in its windows. The closer looks
(at gaps, at the highest levels, at a window with a high crest) are taken only where those point.
The screens of adjacent pieces of a record join into the screen of the whole.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from eigenwatch.tasks.arrays import Indices, Mask, Real

WINDOW = 1024
# The extreme of a strand is typically 2.07 deviations. A Gaussian sample is this many times as far
# out once in 80 million.
_CREST = 2.75
_SPIKE_DEVIATIONS = 10.0  # far beyond the heavy tails of traffic and gusts
_SPIKE_WIDTH = 2  # a structure's response to a blow rings for more samples than this
_SPIKE_SURROUNDINGS = 24  # rows on either side: a period of all but the slowest modes
_CLIPPED_SAMPLES = 8  # fewer equal extremes happen by chance in a coarse converter's output
# A strand is every 32nd row of a window. NumPy is slow along short rows, and quick across strands.
_STRANDS = 32


@dataclass
class Runs:
    """Stretches of consecutive rows."""

    rows: int = 0
    count: int = 0
    longest: int = 0
    first: int = -1
    _first_stop: int = -1
    _open_start: int = 0
    _open_stop: int = -1

    def add(self, flags: Mask, offset: int, unit: int = 1) -> None:
        """Take in flags that each stand for `unit` rows, from row `offset` on."""
        edges = offset + unit * np.flatnonzero(np.diff(flags, prepend=False, append=False))
        if len(edges):
            lengths = (edges[1::2] - edges[0::2]).tolist()
            ends = edges[[0, 1, -2, -1]].tolist()
            self.join(Runs(sum(lengths), len(lengths), max(lengths), *ends))

    def join(self, later: "Runs") -> None:
        """Take in the stretches of the rows that follow."""
        if not later.count:
            return
        touching = later.first == self._open_stop
        across = later._first_stop - self._open_start if touching else 0
        if not self.count:
            self.first = later.first
        if self.count == touching:
            self._first_stop = later._first_stop
        if later.count > touching:
            self._open_start = later._open_start
        self._open_stop = later._open_stop
        self.rows += later.rows
        self.count += later.count - touching
        self.longest = max(self.longest, later.longest, across)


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

    def join(self, later: "ChannelFaults") -> None:
        self.missing.join(later.missing)
        self.flat.join(later.flat)
        self.infinite += later.infinite
        self.first_spike = self.first_spike if self.spikes else later.first_spike
        self.spikes += later.spikes


class _TopLevels:
    """The two highest distinct values of each channel, and how often each occurs."""

    def __init__(self, n_channels: int) -> None:
        self.levels = np.full((2, n_channels), -np.inf)
        self.counts = np.zeros((2, n_channels), int)

    def add(self, strands: Real, peaks: Real, sign: float) -> None:
        """Take in (window, row, strand, channel), with the maxima of sign · that over the rows."""
        highest = np.fmax.reduce(peaks, axis=(0, 1))
        if not np.any(highest >= self.levels[1]):
            return
        lower = np.where(peaks < highest, peaks, -np.inf).max(axis=(0, 1))
        window, strand, channel = np.nonzero(peaks >= np.maximum(self.levels[1], lower))
        values = sign * strands[window, :, strand, channel]
        top = peaks[window, strand, channel, None]
        second = np.where(values < top, values, -np.inf).max(axis=1, keepdims=True)
        counts = [np.count_nonzero(values == level, axis=1) for level in (top, second)]
        self._merge(np.tile(channel, 2), np.append(top, second), np.concatenate(counts))

    def join(self, other: "_TopLevels") -> None:
        self._merge(
            np.indices(self.levels.shape)[1].ravel(), other.levels.ravel(), other.counts.ravel()
        )

    def _merge(self, channels: Indices, levels: Real, counts: Indices) -> None:
        channels = np.append(channels, np.indices(self.levels.shape)[1])
        levels, counts = np.append(levels, self.levels), np.append(counts, self.counts)
        for rank in range(2):
            self.levels[rank] = -np.inf
            np.maximum.at(self.levels[rank], channels, levels)
            at = levels == self.levels[rank, channels]
            self.counts[rank] = np.bincount(channels[at], counts[at], self.levels.shape[1])
            levels = np.where(at, -np.inf, levels)
        self.counts[np.isinf(self.levels)] = 0

    def piled_up(self, channel: int) -> tuple[float, int] | None:
        """The top level, if far more samples sit on it than on the next: tails thin out."""
        at_top, below = self.counts[:, channel].tolist()
        is_pile = below and at_top >= max(_CLIPPED_SAMPLES, 4 * below + 1)
        return (float(self.levels[0, channel]), at_top) if is_pile else None


class Screen:
    """Feed it blocks in order from `first_row` on, each but the last a multiple of WINDOW rows."""

    def __init__(self, n_channels: int, first_row: int = 0) -> None:
        self.n_rows = first_row
        self._faults = [ChannelFaults() for _ in range(n_channels)]
        self._highest, self._lowest = _TopLevels(n_channels), _TopLevels(n_channels)
        self._alike = [list(range(n_channels))] if n_channels > 1 else []

    def add(self, block: np.ndarray) -> None:
        """Take in the next rows, as (row, channel)."""
        n_rows, n_channels = block.shape
        padded = np.ascontiguousarray(block, float)
        if n_rows % WINDOW:
            padded = np.pad(padded, ((0, -n_rows % WINDOW), (0, 0)), constant_values=np.nan)
        tops, bottoms = _over_strands(np.maximum, padded), _over_strands(np.minimum, padded)
        highs, lows = tops.max(axis=1), bottoms.min(axis=1)
        whole = np.isfinite(highs) & np.isfinite(lows)
        if not whole.all():
            padded = self._add_gaps(padded, n_rows)
            tops, bottoms = _over_strands(np.fmax, padded), _over_strands(np.fmin, padded)
            highs, lows = np.fmax.reduce(tops, axis=1), np.fmin.reduce(bottoms, axis=1)
        series, strands = padded[:n_rows].T, padded.reshape(len(tops), -1, _STRANDS, n_channels)
        flat = whole & (highs == lows)
        for channel in np.flatnonzero(flat.any(axis=0)):
            self._faults[channel].flat.add(flat[:, channel], self.n_rows, WINDOW)
        self._highest.add(strands, tops, 1.0)
        self._lowest.add(strands, -bottoms, -1.0)
        self._split_alike(lambda channel: series[channel, :_STRANDS].tobytes())  # tells most apart
        self._split_alike(lambda channel: series[channel].tobytes())
        with np.errstate(all="ignore"):  # values near the largest float overflow when added
            suspect = (highs > lows) & ~(whole & _low_crest(tops, bottoms, highs, lows))
            for window, channel in np.argwhere(suspect):
                self._add_spikes(self._faults[channel], series[channel], window * WINDOW)
        self.n_rows += n_rows

    def join(self, later: "Screen") -> "Screen":
        """Take in the screen of the rows that follow, and return this one."""
        for own, other in zip(self._faults, later._faults, strict=True):
            own.join(other)
        self._highest.join(later._highest)
        self._lowest.join(later._lowest)
        originals = {channel: group[0] for group in later._alike for channel in group}
        self._split_alike(lambda channel: originals.get(channel, channel))
        self.n_rows = later.n_rows
        return self

    def faults(self) -> list[ChannelFaults]:
        """The faults of each channel so far."""
        n_levels = np.count_nonzero(self._highest.counts, axis=0)
        for channel, faults in enumerate(self._faults):
            top = float(self._highest.levels[0, channel])
            faults.constant = top if n_levels[channel] == 1 else None
            faults.clipped = {
                sign * pile[0]: pile[1]
                for sign, side in ((-1.0, self._lowest), (1.0, self._highest))
                if (pile := side.piled_up(channel))
            }
        for original, *copies in self._alike:
            if n_levels[original] > 1:
                for copy in copies:
                    self._faults[copy].copy_of = original
        return self._faults

    def _add_gaps(self, padded: Real, n_rows: int) -> Real:
        """Count the gaps, and return the rows with NaN for infinite values too."""
        absent = ~np.isfinite(padded[:n_rows])
        for channel in np.flatnonzero(absent.any(axis=0)):
            self._faults[channel].missing.add(absent[:, channel], self.n_rows)
        if not (infinite := np.isinf(padded)).any():
            return padded
        for faults, count in zip(self._faults, infinite.sum(axis=0).tolist(), strict=True):
            faults.infinite += count
        return np.where(infinite, np.nan, padded)

    def _add_spikes(self, faults: ChannelFaults, series: Real, start: int) -> None:
        rows = _spike_rows(series, start)
        if rows and not faults.spikes:
            faults.first_spike = self.n_rows + rows[0]
        faults.spikes += len(rows)

    def _split_alike(self, content: Callable[[int], Hashable]) -> None:
        """Split the groups of channels that were identical so far into those that still are."""
        parts: dict[Hashable, list[int]] = {}
        for group in self._alike:
            for channel in group:
                parts.setdefault((group[0], content(channel)), []).append(channel)
        self._alike = [part for part in parts.values() if len(part) > 1]


def _over_strands(join: np.ufunc, rows: Real) -> Real:
    """Each strand reduced to one value, as (window, strand, channel)."""
    side_by_side = rows.reshape(-1, WINDOW // _STRANDS, _STRANDS * rows.shape[1])
    return np.asarray(join.reduce(side_by_side, axis=1)).reshape(-1, _STRANDS, rows.shape[1])


def _finite(values: Real) -> Real:
    return values[np.isfinite(values)]


def _low_crest(tops: Real, bottoms: Real, highs: Real, lows: Real) -> Mask:
    """A spike is the extreme of one or two strands, while a vibration reaches far in them all."""
    centre = (tops + bottoms).mean(axis=1, keepdims=True) / 2
    usual = np.mean(np.abs(tops - centre) + np.abs(bottoms - centre), axis=1) / 2
    return np.asarray(np.maximum(highs - centre[:, 0], centre[:, 0] - lows) < _CREST * usual)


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

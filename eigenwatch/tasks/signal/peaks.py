"""The peaks of an averaged spectrum that stand clear of its scatter."""

from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Indices, Real

_SMOOTHINGS = (1, 3, 9, 27)  # bins: sharp peaks show at the first, damped ones at the last
# A peak has twice the power of its valleys. Between a top and a valley of noise, among thousands of
# bins, lie up to six deviations.
_MIN_RISE, _RISE_IN_DEVIATIONS = np.log(2.0), 7.0
_VALLEY_WITHIN = 1.6  # a peak must fall off on both sides within this factor of its frequency
_FIRST_LINE = 4  # below it, the removed trend makes a false valley


@dataclass(frozen=True)
class Peak:
    """A peak at a spectral line, and the half-width in lines to which it is located."""

    line: float
    width: float


def bin_centres(edges: Indices) -> Real:
    return (edges[:-1] + edges[1:] - 1) / 2


def find_peaks(power: Real, edges: Indices, n_averages: float) -> list[Peak]:
    """Peaks of `power`, a mean of `n_averages` periodograms in bins of lines, lowest first."""
    centres, widths = bin_centres(edges), np.diff(edges)
    level = np.log(np.maximum(power, np.finfo(float).tiny))
    # Bursts leave fewer useful averages than were taken; the spectrum's roughness shows how many.
    scatter = max(_roughness(level, widths), 1 / np.sqrt(n_averages))
    peaks: list[Peak] = []
    for n_bins in (n for n in _SMOOTHINGS if 4 * n <= len(power)):
        lines = np.convolve(widths, np.ones(n_bins), "same")
        smooth = np.log(np.convolve(np.exp(level) * widths, np.ones(n_bins), "same") / lines)
        needed = np.maximum(_RISE_IN_DEVIATIONS * scatter / np.sqrt(lines), _MIN_RISE)
        tops = np.flatnonzero((smooth[1:-1] > smooth[:-2]) & (smooth[1:-1] >= smooth[2:])) + 1
        tops = tops[centres[tops] >= _FIRST_LINE + n_bins]
        for reach in (1 / _VALLEY_WITHIN, _VALLEY_WITHIN):
            limits = np.searchsorted(centres[:-1], centres[tops] * reach)
            tops = tops[_falls(smooth, tops, limits) > needed[tops]]
        for top in tops:
            if not any(abs(peak.line - centres[top]) <= lines[top] for peak in peaks):
                peaks.append(Peak(float(centres[top]), float(lines[top])))
    return sorted(peaks, key=lambda peak: peak.line)


def _roughness(level: Real, widths: Indices) -> float:
    """The scatter of one line's log power, from second differences, in which slopes cancel.

    A short burst makes neighbouring lines alike, so means of three bins are compared as well.
    """
    found = [0.0]
    for n_bins in (n for n in (1, 3) if 4 * n <= len(level)):
        count = len(level) // n_bins
        means = level[: count * n_bins].reshape(count, n_bins).mean(axis=1)
        lines = widths[: count * n_bins].reshape(count, n_bins).sum(axis=1)
        found.append(np.median(np.abs(np.diff(means, 2)) * np.sqrt(lines[1:-1])))
    # The median size of a second difference of unit normal values is 0.674 √6.
    return max(found) / 1.652


def _falls(levels: Real, tops: Indices, limits: Indices) -> Real:
    """How far `levels` falls from each top towards its limit, before it rises above that top."""
    distances = np.abs(limits - tops)[:, None]
    steps = np.minimum(np.arange(distances.max(initial=0) + 1), distances)
    drops = levels[tops, None] - levels[tops[:, None] + np.sign(limits - tops)[:, None] * steps]
    return np.max(drops * np.logical_and.accumulate(drops >= 0, axis=1), axis=1)

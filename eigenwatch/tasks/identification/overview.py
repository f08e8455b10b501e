"""What the spectral overview says before any model is fitted: peaks, and the edge of a filter.

Frequencies are in cycles per sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from eigenwatch.tasks.arrays import Indices, Mask, Real
from eigenwatch.tasks.signal.band_covariances import BandCovariances
from eigenwatch.tasks.signal.peaks import bin_centres, find_peaks
from eigenwatch.tasks.signal.survey import Survey, band_edges, bin_edges

# Peaks with less than this share of the largest one's energy lie 50 dB below it. That is where
# rounding, and the tail of a filter, make peaks of their own.
NEGLIGIBLE = 1e-5
# A mode damped by 15 % holds over three times the power of the bands an octave to either side.
# The knee of a filter holds twice their mean at most.
_BUMP = 2.5
# Fewer spectral lines in a half-octave band give too rough a covariance.
_FEWEST_LINES = 100
# More channels than this would add more noise to the search for bumps than they add shapes.
_BUMP_CHANNELS = 8
# Past its last mode, a displacement falls 25 times from the octave below a frequency to 1.5 times
# that frequency. An anti-aliasing filter falls by far more than this.
_CLIFF, _BEYOND = 100.0, 1.5
_STEP = 1.06  # the spectrum is read at frequencies this far apart
_LAST_SHARE = 0.96  # of the Nyquist frequency, where the spectrum beyond is read at the latest


@dataclass(frozen=True)
class SpectralPeaks:
    """Clear peaks, lowest first, with the half-width to which each is located."""

    frequency: Real
    width: Real
    energy: Real


def pooled_peaks(
    surveys: Sequence[Survey], columns: Sequence[Sequence[int]], segment: int
) -> SpectralPeaks:
    """The peaks of some columns of each setup."""
    power, edges = _pooled_power(surveys, columns), bin_edges(segment)
    peaks = find_peaks(power, edges, sum(survey.segments for survey in surveys))
    lines, widths = np.array([(peak.line, peak.width) for peak in peaks]).reshape(-1, 2).T
    energy = lines * np.interp(lines, bin_centres(edges), power)
    return SpectralPeaks(lines / segment, widths / segment, energy)


def broad_bumps(
    surveys: Sequence[Survey], columns: Sequence[Sequence[int]], segment: int
) -> SpectralPeaks:
    """The half-octave bands in which some shape has far more power than an octave to either side.

    Heavily damped modes overlap, and leave no peak in any one channel. Each still has a shape of
    its own, in which the spectrum rises and falls.
    """
    edges, density = band_edges(segment), 0.0
    for survey, chosen in zip(surveys, columns, strict=True):
        used = np.asarray(chosen)[:: -(-len(chosen) // _BUMP_CHANNELS)]
        bands = _among(survey.bands, used)
        density = density + bands / np.trace(bands.sum(axis=0))
    sizes = np.sqrt(np.einsum("bcc->c", density))
    density = density / np.outer(sizes, sizes) / np.diff(edges)[:, None, None]
    lines = np.diff(edges) * sum(survey.segments for survey in surveys)
    found = []
    for band in range(2, len(density) - 1):
        if lines[band - 2] < _FEWEST_LINES:
            continue
        sides = (density[band - 2] + density[min(band + 2, len(density) - 1)]) / 2
        sides += 1e-6 * np.trace(density[band]) * np.eye(len(sides))
        rise = np.linalg.eigvals(np.linalg.solve(sides, density[band])).real.max()
        if rise > _BUMP * (1 + np.sqrt(len(sides) / lines[band - 2])) ** 2:
            found.append(band)
    centres, widths = bin_centres(edges)[found], np.diff(edges)[found] / 2
    energy = centres * np.interp(
        centres, bin_centres(bin_edges(segment)), _pooled_power(surveys, columns)
    )
    return SpectralPeaks(centres / segment, widths / segment, energy)


def on_filter_edge(
    surveys: Sequence[Survey], columns: Sequence[Sequence[int]], segment: int, frequencies: Real
) -> Mask:
    """Which frequencies lie beyond a lasting fall of the spectrum, steeper than a structure's."""
    power, centres = _pooled_power(surveys, columns), bin_centres(bin_edges(segment)) / segment
    steps = np.arange(np.log(centres[-1] / centres[0]) // np.log(_STEP))[::-1]
    grid = _LAST_SHARE / 2 / _STEP**steps
    grid = grid[grid * segment > _FEWEST_LINES / 4]
    level = np.array([median(power[np.abs(centres / at - 1) < _STEP - 1].tolist()) for at in grid])
    highest_beyond = np.maximum.accumulate(level[::-1])[::-1]
    for at in grid[grid > 2 * grid[0]] if len(grid) else ():
        passed = level[(grid > at / 2) & (grid <= at)]
        least = _CLIFF * highest_beyond[np.searchsorted(grid[:-1], _BEYOND * at)]
        if passed.max() > least and np.quantile(passed, 0.25) > least:  # the first is far quicker
            return frequencies > at / _STEP
    return np.zeros(len(frequencies), bool)


def spectral_floor(power: Real) -> Real:
    """Each channel's density between the peaks. It is never zero."""
    return np.median(power, axis=0) + 1e-24 * power.max(axis=0) + np.finfo(float).tiny


def _among(bands: BandCovariances, columns: Indices) -> Real:
    """The covariances (band, channel, channel) of a few columns, or of the probes nearest them."""
    nearest = np.abs(bands.probes - columns[:, None]).argmin(axis=1)
    return bands.products[:, bands.probes[nearest]][:, :, nearest]


def _pooled_power(surveys: Sequence[Survey], columns: Sequence[Sequence[int]]) -> Real:
    spectra = [s.power[:, list(chosen)] for s, chosen in zip(surveys, columns, strict=True)]
    return np.mean([(part / spectral_floor(part)).mean(axis=1) for part in spectra], axis=0)

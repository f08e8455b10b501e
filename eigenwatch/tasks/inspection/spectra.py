"""Welch's spectra of a record, summed piece by piece.

Segments overlap by half and have a Hann taper. A missing sample counts as the segment's mean, and
each channel's sum is divided by the share of the taper's energy that its samples covered.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.signal.survey import bin_edges

MOST_COMPARED = 12  # channels in the singular values and the spectrogram; cost grows as the square
_SINGULAR_VALUES = 4
# Fewer averages leave a spectrum too rough to read, and give unrelated channels a high coherence.
_AVERAGES = 16
_LONGEST_SEGMENT, _SHORTEST_SEGMENT, _VALUES_IN_A_SEGMENT = 2**15, 8, 2**22
_BIN_WIDTH = 0.004  # of the frequency: the half-power width of a mode with 0.2 % damping
_COLUMNS, _FEWEST_COLUMNS, _BANDS = 240, 48, 160  # of a spectrogram


@dataclass(frozen=True)
class SpectralPlan:
    """`partner` is the channel of the coherences; `compared` are those of the cross-spectra."""

    n_rows: int
    n_channels: int
    partner: int
    compared: tuple[int, ...]

    @cached_property
    def segment(self) -> int:
        fitting = min(2 * self.n_rows // (_AVERAGES + 1), _VALUES_IN_A_SEGMENT // self.n_channels)
        return _power_of_two(min(fitting, _LONGEST_SEGMENT))

    @cached_property
    def frame(self) -> int:
        """The spectrogram's segment: shorter in a short record, so that changes in time show."""
        return min(self.segment, _power_of_two(2 * self.n_rows // (_FEWEST_COLUMNS + 1)))

    @cached_property
    def bins(self) -> Indices:
        return bin_edges(self.segment, _BIN_WIDTH)

    @cached_property
    def bands(self) -> Indices:
        """The first line of each of the spectrogram's rows, then the end."""
        return bin_edges(self.frame, np.log(self.frame / 2) / _BANDS)

    @cached_property
    def columns(self) -> Indices:
        """The column of the spectrogram that each frame belongs to."""
        count = max(2 * self.n_rows // self.frame - 1, 0)
        return np.arange(count) * min(_COLUMNS, count) // max(count, 1)

    def column_rows(self) -> Real:
        """The row of the record at the middle of each column."""
        middles = (np.arange(len(self.columns)) + 1) * self.frame / 2
        return np.bincount(self.columns, middles) / np.bincount(self.columns)


@dataclass(frozen=True)
class SpectralSums:
    """Sums over segments, in the samples' unit squared for a rate of 1. Channels come last."""

    power: Real
    with_partner: Complex
    cross: Complex
    segments: Real
    frame_power: Real
    frames: Real

    def join(self, other: "SpectralSums") -> "SpectralSums":
        return SpectralSums(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def density(self) -> Real:
        """(bin, channel), one-sided."""
        return _ratio(self.power, self.segments)

    def coherence(self, plan: SpectralPlan) -> Real:
        return _ratio(np.abs(self.with_partner) ** 2, self.power * self.power[:, [plan.partner]])

    def singular_values(self, plan: SpectralPlan) -> Real:
        """(bin, rank), with every channel scaled to unit variance so that units do not matter."""
        sizes = np.sqrt(self._variances(plan) * self.segments[list(plan.compared)])
        scaled = np.nan_to_num(_ratio(self.cross, np.outer(sizes, sizes)))
        values = np.linalg.eigvalsh(scaled)[:, ::-1][:, :_SINGULAR_VALUES]
        return np.where(values > 1e-12 * values.max(initial=0), values, np.nan)

    def spectrogram(self, plan: SpectralPlan) -> Real:
        """(band, column): the mean density of the channels, each of unit variance."""
        variances = self._variances(plan)
        scaled = np.nansum(_ratio(self.frame_power, variances), axis=2)
        return _ratio(scaled, self.frames @ (variances > 0)[:, None]).T

    def _variances(self, plan: SpectralPlan) -> Real:
        density = np.nan_to_num(self.density()[:, list(plan.compared)])
        return np.diff(plan.bins) @ density / plan.segment


def spectral_sums(samples: Real, own: range, plan: SpectralPlan) -> SpectralSums:
    """Of the segments that begin in the rows `own`, which begin at a multiple of half a segment.

    `samples` begin there too, and go on for half a segment more where the record does.
    """
    compared = list(plan.compared)
    lines, shares = _transforms(samples, len(own), plan.segment)
    chosen = lines[:, compared]
    power = _binned(np.sum(_squared(lines), axis=0, dtype=float).T, plan.bins)
    with_partner = _binned(np.sum(lines * lines[:, [plan.partner]].conj(), axis=0).T, plan.bins)
    by_line = chosen.transpose(2, 1, 0).astype(complex)
    cross = _binned(by_line @ by_line.conj().swapaxes(1, 2), plan.bins)
    frames, covered = chosen, shares[:, compared]
    if plan.frame < plan.segment:
        frames, covered = _transforms(samples[:, compared], len(own), plan.frame)
    columns = plan.columns[2 * own.start // plan.frame :][: len(frames)]
    member = 1.0 * (np.arange(plan.columns.max(initial=-1) + 1)[:, None] == columns)
    by_frame = _binned(_squared(frames).transpose(2, 0, 1), plan.bands)
    frame_power = np.tensordot(member, by_frame, (1, 1))
    return SpectralSums(
        power, with_partner, cross, shares.sum(axis=0), frame_power, member @ covered
    )


def _transforms(samples: Real, n_own: int, length: int) -> tuple[Complex, Real]:
    """(segment, channel, line) spectra, and the share of each segment that is not missing."""
    count = min(-(-2 * n_own // length), 2 * len(samples) // length - 1)
    if count < 1:
        return np.zeros((0, samples.shape[1], length // 2 + 1), complex), samples[:0]
    segments = sliding_window_view(samples.T.copy(), length, axis=1)[:, :: length // 2][:, :count]
    segments, taper = segments.swapaxes(0, 1), np.hanning(length + 1)[:-1]
    taper *= np.sqrt(2 / (taper @ taper))
    known = np.isfinite(segments)
    if known.all():
        centred, shares = segments - segments.mean(axis=2, keepdims=True), np.ones(known.shape[:2])
    else:
        values = np.where(known, segments, 0.0)
        means = values.sum(axis=2, keepdims=True) / np.maximum(known.sum(axis=2, keepdims=True), 1)
        centred, shares = (values - means) * known, known @ taper**2 / 2
    # Rounding in the mean would give a constant channel a spectrum.
    centred *= (np.fmax.reduce(segments, axis=2) > np.fmin.reduce(segments, axis=2))[..., None]
    centred *= taper
    return fft.rfft(centred), shares


def _squared(lines: Complex) -> Real:
    return lines.real**2 + lines.imag**2


def _binned(by_line: np.ndarray, edges: Indices) -> np.ndarray:
    """The mean over each bin's lines, along the first axis."""
    widths = np.diff(edges).reshape(-1, *[1] * (by_line.ndim - 1))
    return np.add.reduceat(by_line[: edges[-1]], edges[:-1]) / widths


def _ratio(top: np.ndarray, bottom: Real) -> np.ndarray:
    """NaN where there is nothing to divide by."""
    return top * (1 / np.where(bottom > 0, bottom, np.nan))


def _power_of_two(most: int) -> int:
    return 2 ** int(np.log2(max(most, _SHORTEST_SEGMENT)))

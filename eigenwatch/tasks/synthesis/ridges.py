"""Ridges of a spectrogram: where sinusoids are, roughly, before any filter has run.

Frequencies are turns, in radians per sample.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real

PADDING = 2  # lines to a bin
HOPS = 4  # frames to a window
LOBE = 2 * PADDING + 1  # lines that a sinusoid covers on either side
CLEAR = 8.0  # a contrast that noise does not keep up
_LONGEST_JUMP = 3 * PADDING
_JUMP_COST = 0.25  # in log power, for a line squared
_STIFF_BELOW = 128  # samples: in shorter windows, one line is a large change of frequency
_LEAKAGE = 4.0  # times a side lobe: its mirror image doubles it, and modulation adds more
_BURST_WINDOW = 32
_BURST = 3.0  # times the usual floor


@dataclass(frozen=True)
class Ridge:
    """A track through frames centred on `rows`. `contrast` is its power over that around it."""

    window: int
    rows: Real
    turns: Real
    amplitudes: Real
    contrast: float
    sideband: bool = False
    outside: bool = False

    @property
    def bin(self) -> float:
        return 2 * np.pi / self.window

    def at(self, rows: Real | Indices) -> Real:
        """The turns at any rows. Over the half windows at the ends, the track goes straight on."""
        reach, inward = self.window / 2, np.array([self.window, -self.window])
        ends = self.turns[[0, -1]]
        beyond = ends + (ends - np.interp(self.rows[[0, -1]] + inward, self.rows, self.turns)) / 2
        places = np.r_[self.rows[0] - reach, self.rows, self.rows[-1] + reach]
        return np.interp(rows, places, np.r_[beyond[0], self.turns, beyond[1]])

    @property
    def smeared(self) -> bool:
        """It moves too far within one window to be placed well."""
        moves = np.abs(self.turns[HOPS:] - self.turns[:-HOPS])
        return bool(len(moves) and np.quantile(moves, 0.8) > 2 * self.bin)


def short_spectra(samples: Real, window: int) -> tuple[Real, Complex]:
    """The frames' centres, and (frame, line) spectra in which a sinusoid has its amplitude."""
    count = -(-(len(samples) - window) * HOPS // window) + 1
    starts = np.linspace(0, len(samples) - window, count).round().astype(int)
    taper = np.hanning(window + 2)[1:-1]
    frames = sliding_window_view(samples, window)[starts]
    known = np.isfinite(frames)
    frames = np.where(known, frames, 0.0)
    level = frames @ taper / np.maximum(known @ taper, 1e-12)
    frames = (frames - level[:, None]) * known * (2 * taper / taper.sum())
    return starts + (window - 1) / 2, fft.rfft(frames, PADDING * window)


def best_path(gain: Real, stiffness: float = 1.0) -> Indices:
    """The line in each frame of (frame, line) that collects most gain for its jumps (Viterbi)."""
    jumps = np.arange(-_LONGEST_JUMP, _LONGEST_JUMP + 1)
    cost = stiffness * _JUMP_COST * np.minimum(jumps**2, 2 * np.abs(jumps))[:, None]
    totals = np.full((len(gain), gain.shape[1] + 2 * _LONGEST_JUMP), -np.inf)
    inner, reached = totals[:, _LONGEST_JUMP:-_LONGEST_JUMP], 0.0
    around = sliding_window_view(totals, gain.shape[1], axis=1)
    for frame, row in enumerate(gain):
        inner[frame] = row + reached
        reached = (around[frame] - cost).max(axis=0)
    path = np.full(len(gain), inner[-1].argmax())
    for frame in range(len(gain) - 2, -1, -1):
        line = path[frame + 1]
        path[frame] = line + jumps[(around[frame, :, line] - cost[:, 0]).argmax()]
    return path


def turns_along(power: Real, path: Indices) -> Real:
    """The path's frequencies, placed between the lines by a parabola through the log power."""
    lines = np.clip(path, 1, power.shape[1] - 2)
    below, top, above = np.log(power[np.arange(len(path)), lines + np.c_[-1:2]] + 1e-300)
    shift = (above - below) / (2 * np.maximum(2 * top - above - below, 1e-9))
    return (lines + np.clip(shift, -0.5, 0.5)) * np.pi / (power.shape[1] - 1)


def near_path(path: Indices, n_lines: int) -> Mask:
    """The cells of (frame, line) that a sinusoid on this path covers."""
    reach = LOBE + np.abs(np.gradient(path)) if len(path) > 1 else np.full(1, LOBE)
    return np.abs(np.arange(n_lines) - path[:, None]) <= reach[:, None]


def find_ridges(samples: Real, window: int, lowest: float, highest: float) -> Iterator[Ridge]:
    """The ridges between two turns, the strongest first, for as long as there is room.

    Clear ones `outside` those limits come too, as they would disturb the others.
    """
    rows, spectra = short_spectra(samples, window)
    power = np.abs(spectra) ** 2 + 1e-24
    frames, n_lines = np.arange(len(rows)), power.shape[1]
    turns, stiffness = np.linspace(0, np.pi, n_lines), max(_STIFF_BELOW / window, 1.0)
    unwanted = (turns < lowest) | (turns > highest)
    floor = np.quantile(power, 0.3, axis=1, keepdims=True) / -np.log(0.7)
    base = _without_peaks(power)
    gain = np.log1p(np.maximum(power - 2 * base, 0) / floor)
    contrasts = power / np.maximum(base, floor)
    gain[:, : 2 * PADDING] = -1e3
    found: list[Indices] = []
    while True:
        path = best_path(gain, stiffness)
        outside = unwanted[path].mean() > 0.5 and np.median(contrasts[frames, path]) > CLEAR
        if unwanted[path].any() and not outside:
            path = best_path(np.where(unwanted, -1e3, gain), stiffness)
        if np.median(gain[frames, path]) < 0 or (unwanted[path].any() and not outside):
            return
        contrast = np.quantile(contrasts[frames, path], 0.6)
        # Where the sinusoid is silent or drowned, the path only follows the noise.
        lasting = ndimage.median_filter(contrasts[frames, path], 2 * HOPS + 1)
        present = lasting > min(CLEAR, contrast / 2)
        present |= not present.any()
        track = np.interp(rows, rows[present], turns_along(power, path)[present])
        sideband = any(_is_sideband(power, path, carrier) for carrier in found)
        heights = np.sqrt(power[frames, path])
        yield Ridge(window, rows, track, heights, contrast, sideband, bool(outside))
        found.append(path)
        np.minimum(gain, -0.1, out=gain, where=near_path(path, n_lines) | _leakage(power, path))


def harmonic_ridges(samples: Real, fundamental: Ridge, count: int) -> list[Ridge]:
    """The fundamental's track once for each multiple, with the amplitude and contrast there."""
    power = np.abs(short_spectra(samples, fundamental.window)[1]) ** 2 + 1e-24
    contrasts = power / np.maximum(_without_peaks(power), np.median(power, axis=1, keepdims=True))
    last, ridges = power.shape[1] - 1, []
    for multiple in range(1, count + 1):
        lines = np.clip(np.rint(multiple * fundamental.turns / np.pi * last), 0, last).astype(int)
        cells = np.arange(len(power)), lines
        heights, contrast = np.sqrt(power[cells]), np.median(contrasts[cells])
        ridges.append(replace(fundamental, amplitudes=heights, contrast=contrast))
    return ridges


def _without_peaks(power: Real) -> Real:
    """What is left when peaks are cut off. A wandering baseline's slope stays, and is no ridge."""
    first = power[:, : PADDING + 1].max(axis=1, keepdims=True)
    padded = np.hstack([first.repeat(4 * LOBE + PADDING + 1, axis=1), power[:, PADDING + 1 :]])
    return ndimage.grey_opening(padded, (1, 2 * LOBE + 1))[:, 4 * LOBE :]


def _is_sideband(power: Real, path: Indices, carrier: Indices) -> bool:
    """Modulation puts as much power on the other side of the carrier."""
    if np.median(np.abs(path / carrier - 1)) > 0.3:
        return False
    frames, mirror = np.arange(len(path)), np.clip(2 * carrier - path, 0, power.shape[1] - 1)
    return bool(0.3 < np.median(power[frames, mirror] / power[frames, path]) < 3)


def _leakage(power: Real, path: Indices) -> Mask:
    """The cells that hold only the path's side lobes, which fall as 1 / (π d³) at d bins."""
    bins = np.maximum(np.abs(np.arange(power.shape[1]) - path[:, None]) / PADDING, 1)
    return power < power[np.arange(len(path)), path, None] * (_LEAKAGE / (np.pi * bins**3)) ** 2


def noise_profile(samples: Real) -> Real:
    """Each sample's noise variance over the usual one: 1, except in knocks and bursts."""
    rows, spectra = short_spectra(samples, _BURST_WINDOW)
    floor = np.median(np.abs(spectra) ** 2, axis=1)
    usual = np.median(floor[floor > 0]) if floor.any() else 1.0
    excess = floor / usual
    return np.interp(np.arange(len(samples)), rows, np.where(excess > _BURST, excess, 1.0))

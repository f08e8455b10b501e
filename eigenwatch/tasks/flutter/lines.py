"""The harmonics of machines in a healthy record, which the guard must not take for flutter."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.detection.fitting import record_poles
from eigenwatch.tasks.detection.residual import Correlations
from eigenwatch.tasks.flutter.envelope import hann
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of

# A machine's speed may differ by this share from what it was in the baseline.
LINE_WANDER = 0.04
# Frames overlap by half. A run of them must span several decay times of a mode.
_RUN, _SHORTEST_RUN = 32, 12
# A peak of noise, averaged over a run, stays far below this many times its surroundings.
_PROMINENCE = 4.0
# The amplitude's range between its 10th and 90th percentiles, over its median. That is about 1.1
# for a mode under random forces, and more for one that is struck. A shorter run must be steadier,
# so that a mode passes as rarely: about once in 5,000 runs.
_STEADY = 0.45
_SURROUNDINGS = 21
_LINE_DAMPING = 0.003  # what noise and a little wander give the pole of a line
_NOTCH_DAMPING = 0.08  # wide enough to take 6 dB or more from a line that has wandered


def steady_lines(samples: Real, frame: int) -> tuple[Real, Real]:
    """The lines that last through a run of frames: cycles per sample, and power (line, channel).

    A line must make at least three cycles in a `frame`.
    """
    frequencies, powers = [], []
    if len(samples) >= (_SHORTEST_RUN + 1) * (frame // 2) + 1:
        frames = sliding_window_view(samples, frame, axis=0)[:: frame // 2]
        frames = frames[np.isfinite(frames).all(axis=(1, 2))]
        frames = (frames - frames.mean(axis=2, keepdims=True)) * hann(frame)
        spectra = 4 / 3 * np.abs(np.fft.rfft(frames)) ** 2  # a line's bins add up to its power
        last = len(spectra) - _RUN
        starts = np.unique(np.linspace(0, max(last, 0), max(last // _RUN, 0) + 2).astype(int))
        for start in starts if len(spectra) >= _SHORTEST_RUN else ():
            run = spectra[start : start + _RUN]
            typical = np.median(run, axis=0)
            peaks = typical == ndimage.maximum_filter1d(typical, 3)
            peaks &= typical > _PROMINENCE * ndimage.median_filter(typical, (1, _SURROUNDINGS))
            for channel, k in np.argwhere(peaks[:, 3:-1]) + np.array([0, 3]):
                sizes = np.sqrt(run[:, channel, k - 1 : k + 2].sum(axis=1))
                low, middle, high = np.quantile(sizes, [0.1, 0.5, 0.9])
                if high - low < _STEADY * middle * (len(run) / _RUN) ** 0.8:
                    frequencies.append((k + peak_offset(typical[channel, k - 1 : k + 2])) / frame)
                    powers.append(typical[:, k - 1 : k + 2].sum(axis=1))
    return np.array(frequencies), np.reshape(powers, (-1, samples.shape[1]))


def undamped_lines(data: Correlations, n_modes: int) -> Real:
    """The frequencies of the lines, in hertz, where only covariances are left to show them."""
    poles = record_poles(data, 2 * n_modes)[0]
    return frequency_of(poles[np.abs(damping_of(poles)) < _LINE_DAMPING])


def merged_lines(frequencies: Real, powers: Real) -> tuple[Real, Real]:
    """One entry for those that are the same line, with the highest power that it had."""
    groups: list[list[int]] = []
    for k in np.argsort(frequencies):
        if not groups or frequencies[k] > frequencies[groups[-1][0]] * (1 + LINE_WANDER / 2):
            groups.append([])
        groups[-1].append(k)
    return (
        np.array([np.median(frequencies[group]) for group in groups]),
        np.reshape([powers[group].max(axis=0) for group in groups], (-1, powers.shape[1])),
    )


def peak_offset(three: Real) -> float:
    """Where a line lies from the middle one of three bins of power, under a Hann window."""
    before, at, after = np.sqrt(three)
    return float(2 * (after - before) / (before + 2 * at + after))


def without_lines(samples: Real, frequencies: Real) -> Real:
    """`samples` through a notch at each frequency, in cycles per sample. Gaps stay gaps."""
    if not len(frequencies):
        return samples
    from scipy.signal import sosfilt  # slow to import, and most baselines have no line

    lost, turn = np.isnan(samples), 2 * np.pi * frequencies
    radius, one = np.exp(-_NOTCH_DAMPING * turn), np.ones(len(turn))
    twice = -2 * np.cos(turn)
    sections = np.column_stack([one, twice, one, one, radius * twice, radius**2])
    mean = np.where(lost, 0, samples).sum(axis=0) / np.maximum((~lost).sum(axis=0), 1)
    return np.where(lost, np.nan, sosfilt(sections, np.where(lost, 0, samples - mean), axis=0))

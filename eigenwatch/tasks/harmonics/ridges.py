"""Which ridges of ambient vibration are a machine's tones.

A tone's level is steady, or changes apart from its phase. A mode under random forces swells and
fades, and its phase wanders as much as its level.
"""

import numpy as np
from scipy import ndimage

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.synthesis.ridges import (
    HOPS,
    LOBE,
    Ridge,
    best_path,
    near_path,
    short_spectra,
    turns_along,
)

_RIDGES_TRIED = 12
_CLEAR = 6.0  # a tone's power over the background's
_PRESENT_SHARE = 0.25  # of the record
_UNSTEADY = 0.2  # the median step of the log amplitude between windows; a mode's is about 0.55
_SCATTERED = 0.25  # the log amplitude's median deviation; a mode's is 0.38


def steady_ridges(
    samples: Real, window: int, lowest: float, highest: float
) -> list[tuple[Ridge, int]]:
    """Tones in (sample, channel) values as this window shows them, with their clearest channels."""
    rows = short_spectra(samples[:, 0], window)[0]
    spectra = np.array([short_spectra(column, window)[1] for column in samples.T])
    powers = np.abs(spectra) ** 2 + 1e-300
    usual, smooth = map(np.array, zip(*map(_backgrounds, powers), strict=True))
    # Where the whole structure is louder for a while, no line stands out for that.
    loudness = np.maximum(np.median(powers / usual[:, None], axis=(0, 2)) / np.log(2), 1)[:, None]
    frames, n_lines = np.arange(len(rows)), powers.shape[2]
    turns = np.linspace(0, np.pi, n_lines)
    barred = (turns < max(lowest, turns[2 * LOBE])) | (turns > min(highest, turns[-LOBE]))
    found = []
    # Against the usual power, modes vanish and only tones that move are left.
    for background, moving in ((usual, True), (smooth, False)):
        ratios = powers / background[:, None] / loudness
        contrast = ratios.mean(axis=0)
        gain = np.where(barred, -1e3, np.log1p(contrast))
        for _ in range(_RIDGES_TRIED):
            path = best_path(gain, 1.0 if moving else 4.0)
            present = ndimage.median_filter(contrast[frames, path], 2 * HOPS + 1) > _CLEAR
            if present.mean() < _PRESENT_SHARE or barred[path].any():
                break
            gain[near_path(path, n_lines) & ~barred] = 0.0
            best = int(np.log1p(ratios[:, frames, path]).mean(axis=1).argmax())
            heights = np.sqrt(powers[best, frames, path])
            if not _is_steady(np.log(heights), present):
                continue
            track = np.interp(rows, rows[present], turns_along(contrast, path)[present])
            if moving or not _may_be_a_mode(spectra[best, present], path[present], rows[present]):
                clarity = np.log1p(heights**2 / smooth[best, path]).mean()
                found.append((Ridge(window, rows, track, heights, clarity), best))
                break
    return found


def background_beside(samples: Real, window: int, rows: Real, turns: Real) -> Real:
    """One channel's power in each line, without a tone that has these turns at these rows."""
    frames, spectra = short_spectra(samples, window)
    power, lines = np.abs(spectra) ** 2, np.arange(spectra.shape[1])
    path = np.rint(np.interp(frames, rows, turns) / np.pi * lines[-1]).astype(int)
    covered = ndimage.binary_dilation(near_path(path, len(lines)), np.ones((HOPS + 1, 5)))
    # A line that the tone only passes through shows what is there, sharp modes too.
    counts = np.sum(~covered, axis=0)
    free = counts >= min(len(frames) / 4, counts.max())
    medians = np.sort(np.where(covered, np.inf, power), axis=0)[counts // 2, lines] / np.log(2)
    levels = np.log(medians[free] + 1e-12 * power.mean() + 1e-300)
    return np.exp(ndimage.uniform_filter1d(np.interp(lines, lines[free], levels), 3))


def _backgrounds(power: Real) -> tuple[Real, Real]:
    """The usual power of (frame, line): with what stays at one frequency, and without."""
    usual = np.median(power, axis=0) / np.log(2) + 1e-12 * power.mean() + 1e-300
    return usual, ndimage.median_filter(usual, 4 * LOBE + 1, mode="reflect")


def _is_steady(levels: Real, present: Mask) -> bool:
    steps = np.abs(levels[HOPS:] - levels[:-HOPS])[present[HOPS:] & present[:-HOPS]]
    return bool(len(steps) >= 6 * HOPS and np.median(steps) < _UNSTEADY)


def _may_be_a_mode(spectra: Complex, path: Indices, rows: Real) -> bool:
    """A lightly damped mode changes little from window to window, but more in the long run."""
    line = int(np.median(path))
    levels = np.log(np.abs(spectra[np.arange(len(path)), path]) + 1e-300)
    scatter = _deviation(levels)
    if np.quantile(np.abs(path - line), 0.9) > LOBE or scatter > _SCATTERED:
        return True
    turned = spectra[:, line] * np.exp(-1j * np.pi * line / (spectra.shape[1] - 1) * rows)
    phases = np.unwrap(np.angle(turned))
    step, phase_step = (_deviation(each[HOPS:] - each[:-HOPS]) for each in (levels, phases))
    if phase_step > 4 * step:  # a wandering speed
        return False
    # Noise on a steady tone has steps of √2 times its scatter, and leaves the phase in place.
    slow = step < 1.15 * scatter
    wander = np.std(phases - np.polynomial.Polynomial.fit(rows, phases, 1)(rows))
    return bool(wander > 0.4 * scatter if slow else wander > 3 * scatter > 0.15)


def _deviation(values: Real) -> float:
    return float(np.median(np.abs(values - np.median(values))))

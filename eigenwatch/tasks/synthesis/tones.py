"""Find a machine's tones in ambient vibration, and fit them so that they can be subtracted.

A tone is a ridge whose level is steady; a mode under random forces swells and fades. Its phase
comes from the sinusoid filter, on the channel that shows it best, whitened so that the filter
trusts the samples less while the tone crosses a mode. Each channel's complex amplitude along that
phase is then smoothed as stiffly as the likelihood allows, which leaves the modes in place.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import fft, linalg, ndimage
from scipy.interpolate import CubicSpline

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
from eigenwatch.tasks.synthesis.series import oscillations, run_smoother
from eigenwatch.tasks.synthesis.sinusoids import Proposal, tune

MOST_TONES = 12
_FEWEST_WINDOWS = 12  # in a record
_SHORTEST_WINDOW, _WINDOWS_TRIED = 64, 6
_RIDGES_TRIED = 12
_CLEAR = 6.0  # a tone's power over the background's
_PRESENT_SHARE = 0.25  # of the record
_UNSTEADY = 0.2  # the median step of the log amplitude between windows; a mode's is about 0.55
_SCATTERED = 0.25  # the log amplitude's median deviation; a mode's is 0.38
_KNOTS = 8  # to a window
_STIFFNESSES = 10.0 ** np.arange(-7, 3.1, 0.5)


@dataclass(frozen=True)
class Tone:
    """A phase at evenly spaced `rows`, and its slope in radians per row."""

    window: int
    rows: Real
    phases: Real
    turns: Real

    def knots_around(self, start: float, stop: float) -> slice:
        """The knots that decide these rows: a spline forgets its ends within 40, to rounding."""
        first, last = np.searchsorted(self.rows, [start, stop])
        return slice(max(first - 40, 0), last + 40)

    def cut(self, knots: slice) -> "Tone":
        return Tone(self.window, self.rows[knots], self.phases[knots], self.turns[knots])

    def phase(self, rows: Real | Indices) -> Real:
        return CubicSpline(self.rows, self.phases)(rows)

    def wave(self, amplitudes: Complex, rows: Real | Indices) -> Real:
        """(row, channel) values, for (knot, channel) amplitudes."""
        carrier = np.exp(1j * self.phase(rows))
        return np.transpose([(np.interp(rows, self.rows, a) * carrier).real for a in amplitudes.T])


def find_tones(samples: Real, lowest: float, highest: float) -> list[Tone]:
    """The tones between two turns that (sample, channel) values hold, the clearest first."""
    rest = (samples - np.nanmean(samples, axis=0)) / np.nanstd(samples, axis=0)
    longest = int(np.log2(max(len(samples) / _FEWEST_WINDOWS, 1)))
    powers = range(longest, longest - _WINDOWS_TRIED, -1)
    windows = [2**power for power in powers if 2**power >= _SHORTEST_WINDOW]
    tones: list[Tone] = []
    while len(tones) < MOST_TONES:
        steady = [found for w in windows for found in _steady_ridges(rest, w, lowest, highest)]
        new = [each for each in steady if not any(_is_known(each[0], tone) for tone in tones)]
        if not new:
            break
        ridge, channel, background = max(
            new, key=lambda each: (not each[0].smeared, each[0].contrast)
        )
        tones.append(_follow(rest[:, channel], ridge, background))
        rest = rest - tones[-1].wave(fit_amplitudes(rest, tones[-1]), np.arange(len(rest)))
    return tones


def fit_amplitudes(samples: Real, tone: Tone) -> Complex:
    """The tone's (knot, channel) amplitudes in (sample, channel) values."""
    rows, spacing = np.arange(len(samples)), tone.rows[1] - tone.rows[0]
    carrier = np.exp(-1j * tone.phase(rows))
    knot = np.minimum(rows // spacing, len(tone.rows) - 2).astype(int)
    share = rows / spacing - knot

    def gather(values: Real) -> Real:
        """Sums under triangles between the knots."""
        below = np.bincount(knot, values * (1 - share), len(tone.rows))
        return below + np.bincount(knot + 1, values * share, len(tone.rows))

    result = []
    for column in samples.T:
        known = np.isfinite(column)
        turned = 2 * np.where(known, column - np.nanmean(column), 0.0) * carrier
        counts = gather(known.astype(float))
        raw = (gather(turned.real) + 1j * gather(turned.imag)) / np.maximum(counts, 1e-9)
        background = _background(np.abs(short_spectra(column, tone.window)[1]) ** 2)[1]
        noise = np.interp(tone.turns, np.linspace(0, np.pi, len(background)), background)
        result.append(_smooth(raw, counts / spacing, noise))
    return np.transpose(result)


def _background(power: Real) -> tuple[Real, Real]:
    """The usual power of (frame, line): with what stays at one frequency, and without."""
    usual = np.median(power, axis=0) / np.log(2) + 1e-12 * power.mean() + 1e-300
    return usual, ndimage.median_filter(usual, 4 * LOBE + 1, mode="reflect")


def _steady_ridges(
    samples: Real, window: int, lowest: float, highest: float
) -> list[tuple[Ridge, int, Real]]:
    """Tones as this window shows them, each with its clearest channel and the background there."""
    spectra = [short_spectra(column, window) for column in samples.T]
    rows, powers = spectra[0][0], np.array([np.abs(each) ** 2 for _, each in spectra]) + 1e-300
    usual, smooth = map(np.array, zip(*map(_background, powers), strict=True))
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
            path = best_path(gain)
            present = ndimage.median_filter(contrast[frames, path], 2 * HOPS + 1) > _CLEAR
            if present.mean() < _PRESENT_SHARE or barred[path].any():
                break
            gain[near_path(path, n_lines) & ~barred] = 0.0
            own = np.sqrt(powers[:, frames, path])
            best = int(np.log1p(ratios[:, frames, path]).mean(axis=1).argmax())
            if _is_steady(np.log(own[best]), present, moving=moving):
                track = np.interp(rows, rows[present], turns_along(contrast, path)[present])
                clarity = np.log1p(powers[best, frames, path] / smooth[best, path]).mean()
                found.append((Ridge(window, rows, track, own[best], clarity), best, smooth[best]))
                break
    return found


def _is_steady(levels: Real, present: Mask, *, moving: bool) -> bool:
    both = present[HOPS:] & present[:-HOPS]
    steps = np.abs(levels[HOPS:] - levels[:-HOPS])[both]
    if len(steps) < 6 * HOPS or np.median(steps) > _UNSTEADY:
        return False
    if moving:
        return True
    # A lightly damped mode changes little from one window to the next, but more in the long run.
    kept = levels[present]
    return bool(np.median(np.abs(kept - np.median(kept))) < _SCATTERED)


def _is_known(ridge: Ridge, tone: Tone) -> bool:
    distance = np.abs(ridge.turns - np.interp(ridge.rows, tone.rows, tone.turns))
    return bool(np.median(distance) < ridge.bin)


def _whitened(samples: Real, ridge: Ridge, background: Real) -> tuple[Real, Real]:
    """The samples around the ridge in white noise of variance 1, and the ridge's amplitudes there.

    Other tones and sharp modes would count as noise, so noise of that level takes their place.
    """
    known, size = np.isfinite(samples), fft.next_fast_len(len(samples) + ridge.window, real=True)
    lines = fft.rfft(np.where(known, samples, 0.0), size)
    turns = np.linspace(0, np.pi, len(lines))
    # Under a Hann window, white noise of variance 1 has the power 6 / window.
    power = np.interp(turns, np.linspace(0, np.pi, len(background)), background)
    gains = np.sqrt(6 / ridge.window / power)
    outside = np.maximum(ridge.turns.min() - turns, turns - ridge.turns.max())
    kept = np.clip(2 - outside / (16 * ridge.bin), 0, 1)
    filler = fft.rfft(np.random.default_rng(0).standard_normal(size)) * np.sqrt(1 - kept**2)
    white = fft.irfft(lines * gains * kept + filler, size)[: len(samples)]
    return np.where(known, white, np.nan), ridge.amplitudes * np.interp(ridge.turns, turns, gains)


def _follow(samples: Real, ridge: Ridge, background: Real) -> Tone:
    white, heights = _whitened(samples, ridge, background)
    length, scale = len(samples), np.nanstd(white)
    # Whitening rings where a strong tone is cut off, at the ends and beside gaps.
    cut = ndimage.uniform_filter1d(
        1.0 * np.isnan(white), ridge.window // 4, mode="constant", cval=1
    )
    bursts = 1 + np.mean(heights**2) * np.maximum(cut, 0)
    start = replace(ridge, amplitudes=heights / scale)
    proposal = Proposal(white / scale, bursts, (start,), (1,), max(4 * ridge.window, 4096))
    series, data = tune(proposal).whole()
    smoothed = run_smoother(series, data)
    found = oscillations(series.terms, smoothed.mean, smoothed.variance, smoothed.beside)
    turn = found["turn"][:, 0]
    phase = np.cumsum(turn) - turn / 2
    rows = np.linspace(0, length - 1, _KNOTS * length // ridge.window + 1)
    every = np.arange(length)
    return Tone(ridge.window, rows, np.interp(rows, every, phase), np.interp(rows, every, turn))


def _smooth(raw: Complex, presence: Real, noise: Real) -> Complex:
    """The likeliest random walk through `raw`, whose variances are `noise` over `presence`.

    Its steps are even, or larger where the noise is: a force drives a mode harder at resonance.
    """
    relative = noise / np.median(noise)
    weights, best, lowest = (presence + 1e-9) / relative, raw, np.inf
    for power, stiffness in product((0, 1, 2), _STIFFNESSES):
        springs = 1 / (stiffness * ((relative[1:] + relative[:-1]) / 2) ** power)
        diagonal = weights + np.append(springs, 0) + np.append(0, springs)
        factor = linalg.cholesky_banded([np.append(0, -springs), diagonal], check_finite=False)
        walk = linalg.cho_solve_banded((factor, False), weights * raw, check_finite=False)
        misfit = weights @ np.abs(raw - walk) ** 2 + springs @ np.abs(np.diff(walk)) ** 2
        # Neighbouring knots share samples, and a mode stays alike over several: only a walk
        # that is plainly likelier is worth the notch that it cuts.
        cost = len(raw) * np.log(misfit + 1e-300) + _KNOTS / 2 * (
            2 * np.log(factor[1]).sum() - np.log(springs).sum()
        )
        if cost < lowest:
            best, lowest = walk, cost
    return best

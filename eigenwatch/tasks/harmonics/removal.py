"""Find a machine's tones in ambient vibration, and fit them so that they can be subtracted.

A tone's phase comes from the sinusoid filter, on the channels that show it best, whitened so that
the filter trusts the samples less while the tone crosses a mode. Its amplitude along that
phase is smoothed as stiffly as the likelihood allows. Each channel takes a multiple of that, and a
course of its own only for what the structure's random motion cannot explain: the modes stay.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.polynomial.polynomial import Polynomial, polyfit, polyval
from scipy import fft, linalg, ndimage
from scipy.interpolate import CubicSpline

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.harmonics.ridges import background_beside, steady_ridges
from eigenwatch.tasks.synthesis.ridges import LOBE, Ridge, harmonic_ridges
from eigenwatch.tasks.synthesis.series import oscillations, run_smoother
from eigenwatch.tasks.synthesis.sinusoids import Proposal, tune

MOST_TONES = 12
_FEWEST_WINDOWS = 12  # in a record
_SHORTEST_WINDOW, _WINDOWS_TRIED = 64, 6
_KNOTS = 8  # to a window
_TRAVEL = 4.0  # bins
_EXCESS = 1.5  # times the background
_LOCKED = 0.6  # radians off a parabola
_STIFFNESSES = 10.0 ** np.arange(-7, 3.1, 0.5)


@dataclass(frozen=True)
class Tone:
    """A phase at evenly spaced `rows`, and its slope in radians per row.

    `envelope` is the course of its complex amplitude that all channels share.
    """

    window: int
    rows: Real
    phases: Real
    turns: Real
    envelope: Complex

    def knots_around(self, start: float, stop: float) -> slice:
        """The knots that decide these rows: a spline forgets its ends within 40, to rounding."""
        first, last = np.searchsorted(self.rows, [start, stop])
        return slice(max(first - 40, 0), last + 40)

    def cut(self, knots: slice) -> "Tone":
        rows, phases, turns = (each[knots] for each in (self.rows, self.phases, self.turns))
        return Tone(self.window, rows, phases, turns, self.envelope[knots])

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
        steady = [found for w in windows for found in steady_ridges(rest, w, lowest, highest)]
        new = [each for each in steady if not any(_is_known(each[0], tone) for tone in tones)]
        if not new:
            break
        ridge, channel = max(new, key=lambda each: (not each[0].smeared, each[0].contrast))
        tone = _with_envelope(rest[:, channel], _follow(rest[:, channel], ridge))
        if rest.shape[1] > 1:
            clean = _cleanest_blend(rest, tone)
            if np.any(tone.envelope != 1):  # it wanders, and is worth tracking again
                tone = _follow(clean, harmonic_ridges(clean, ridge, 1)[0])
            tone = _with_envelope(clean, tone)
        tones.append(tone)
        rest = rest - tones[-1].wave(fit_amplitudes(rest, tones[-1]), np.arange(len(rest)))
    return tones


def fit_amplitudes(samples: Real, tone: Tone) -> Complex:
    """The tone's (knot, channel) amplitudes in (sample, channel) values."""
    # The shape in which a force deflects the structure changes only as its frequency does.
    travels = np.ptp(tone.turns) > _TRAVEL * 2 * np.pi / tone.window
    result = []
    for column in samples.T:
        raw, presence, noise = _demodulated(column, tone)
        weighted = presence / noise * tone.envelope.conj()
        amplitudes = tone.envelope * (weighted @ raw) / (weighted @ tone.envelope)
        left = raw - amplitudes
        excess = np.mean(presence * np.abs(left) ** 2 / noise)
        if (travels and excess > _EXCESS) or not _is_ambient(left, amplitudes, presence):
            amplitudes = amplitudes + _smooth(left, presence, noise)
        result.append(amplitudes)
    return np.transpose(result)


def _demodulated(samples: Real, tone: Tone) -> tuple[Complex, Real, Real]:
    """One channel around the knots: its amplitude, the share of its samples that are there, and
    the variance that the background gives that amplitude.
    """
    rows, spacing = np.arange(len(samples)), tone.rows[1] - tone.rows[0]
    knot = np.minimum(rows // spacing, len(tone.rows) - 2).astype(int)
    share, known = rows / spacing - knot, np.isfinite(samples)

    def gather(values: Real) -> Real:
        """Sums under triangles between the knots."""
        below = np.bincount(knot, values * (1 - share), len(tone.rows))
        return np.add(below, np.bincount(knot + 1, values * share, len(tone.rows)), dtype=float)

    turned = 2 * np.where(known, samples - np.nanmean(samples), 0) * np.exp(-1j * tone.phase(rows))
    counts = gather(known.astype(float))
    raw = (gather(turned.real) + 1j * gather(turned.imag)) / np.maximum(counts, 1e-9)
    window = max(tone.window, min(len(samples) // 48 * 2, 4 * tone.window))  # to resolve modes
    background = background_beside(samples, window, tone.rows, tone.turns)
    noise = np.interp(tone.turns, np.linspace(0, np.pi, len(background)), background)
    # A triangle passes 2/3 of white noise over its half width, a Hann window 3/2 over its length.
    return raw, counts / spacing, noise * 4 / 9 * window / spacing


def _is_ambient(left: Complex, amplitudes: Complex, presence: Real) -> bool:
    """Is what these amplitudes leave the structure's own motion? That is quick, and as large
    across their phase as along it.
    """
    wobble = left * np.exp(-1j * np.angle(amplitudes)) * presence
    wobble = ndimage.gaussian_filter1d(wobble, _KNOTS / 4)
    places = np.linspace(-1, 1, len(wobble))
    slow = polyval(places, polyfit(places, wobble, 3))
    along, across = np.mean(wobble.real**2), np.mean(wobble.imag**2)
    return bool(across / 3 < along < 3 * across and np.var(slow) < 0.4 * (along + across))


def _with_envelope(samples: Real, tone: Tone) -> Tone:
    """At an even speed, or an even rate of change, a tone needs no tracking; and on top of a mode,
    tracking would take that mode's motion for the tone's.
    """
    raw, presence, noise = _demodulated(samples, tone)
    phases = tone.phases + np.unwrap(np.angle(ndimage.gaussian_filter1d(raw * presence, _KNOTS)))
    line, curve = (Polynomial.fit(tone.rows, phases, d, w=presence / noise**0.5) for d in (1, 2))
    if np.std(phases - line(tone.rows)) < 1.5 * np.std(phases - curve(tone.rows)):
        curve = line
    turned = raw * np.exp(1j * (tone.phases - curve(tone.rows)))
    constant = tone.envelope * np.average(turned, weights=presence)
    locked = np.std(phases - curve(tone.rows)) < _LOCKED
    if locked and _is_ambient(turned - constant, constant, presence):
        return replace(tone, phases=curve(tone.rows), turns=curve.deriv()(tone.rows))
    return replace(tone, envelope=_smooth(raw, presence, noise))


def _cleanest_blend(samples: Real, tone: Tone) -> Real:
    """The blend of channels that keeps the tone and has least of the modes around it (Capon's)."""
    raw = np.array([_demodulated(column, tone)[0] for column in samples.T])
    shape = raw @ tone.envelope.conj() / np.vdot(tone.envelope, tone.envelope)
    left = raw - np.outer(shape, tone.envelope)
    covariance = left @ left.conj().T
    weights = np.linalg.solve(covariance + 1e-3 * np.diag(covariance.diagonal()), shape)
    lines = fft.rfft(np.nan_to_num(samples), axis=0) @ (weights / np.vdot(shape, weights)).conj()
    return np.where(np.isnan(samples).any(axis=1), np.nan, fft.irfft(lines, len(samples)))


def _is_known(ridge: Ridge, tone: Tone) -> bool:
    distance = np.abs(ridge.turns - np.interp(ridge.rows, tone.rows, tone.turns))
    return bool(np.median(distance) < ridge.bin)


def _whitened(samples: Real, ridge: Ridge) -> tuple[Real, Real]:
    """The samples around the ridge in white noise of variance 1, and the ridge's amplitudes there.

    Other tones and sharp modes would count as noise, so noise of that level takes their place.
    """
    known, size = np.isfinite(samples), fft.next_fast_len(len(samples) + ridge.window, real=True)
    lines = fft.rfft(np.where(known, samples, 0.0), size)
    turns = np.linspace(0, np.pi, len(lines))
    background = background_beside(samples, ridge.window, ridge.rows, ridge.turns)
    # A rough gain would bend the phase of a tone that moves through it.
    background = np.exp(ndimage.gaussian_filter1d(np.log(background), LOBE))
    # Under a Hann window, white noise of variance 1 has the power 6 / window.
    power = np.interp(turns, np.linspace(0, np.pi, len(background)), background)
    gains = np.sqrt(6 / ridge.window / power)
    outside = np.maximum(ridge.turns.min() - turns, turns - ridge.turns.max())
    kept = np.clip(2 - outside / (16 * ridge.bin), 0, 1)
    filler = fft.rfft(np.random.default_rng(0).standard_normal(size)) * np.sqrt(1 - kept**2)
    white = fft.irfft(lines * gains * kept + filler, size)[: len(samples)]
    return np.where(known, white, np.nan), ridge.amplitudes * np.interp(ridge.turns, turns, gains)


def _follow(samples: Real, ridge: Ridge) -> Tone:
    white, heights = _whitened(samples, ridge)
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
    turn, every = found["turn"][:, 0], np.arange(length)
    phase = np.cumsum(turn) - turn / 2
    # The phasor may also have turned by itself, without the frequency.
    own = ndimage.uniform_filter1d(np.exp(1j * (found["phase"][:, 0] - phase)), ridge.window // 2)
    phase += ndimage.uniform_filter1d(np.unwrap(np.angle(own)), ridge.window, mode="nearest")
    rows = np.linspace(0, length - 1, _KNOTS * length // ridge.window + 1)
    phases, turns = (np.interp(rows, every, each) for each in (phase, turn))
    return Tone(ridge.window, rows, phases, turns, np.ones(len(rows), complex))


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

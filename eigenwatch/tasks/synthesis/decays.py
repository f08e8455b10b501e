"""Recognise a free decay: a record that rings down after one blow or release."""

from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.synthesis.decay_fit import PARAMETERS, fit_decays
from eigenwatch.tasks.synthesis.proposals import APART, MOST_FOUND
from eigenwatch.tasks.synthesis.results import white_noise_std
from eigenwatch.tasks.synthesis.sampling import bridged

_BLOCKS = 32  # of the record, for its envelope
# Modulation of ±50 % stays above this ratio of the last level to the highest; a decay does not.
_FALLEN = 1 / 3
_EXPLAINED = 0.9  # of the power above the noise; several blows, or a sweep, stay below it
_LONGEST = 2**14  # samples that are fitted; a longer decay has periods enough for a spectrogram
_MOST_DAMPING = 0.25  # beyond this a term is over within a period, and belongs to the offset


@dataclass(frozen=True)
class Decays:
    """A fit to `length` samples from `onset` on, with that length as the unit of time.

    Each row of `polynomials` holds the complex coefficients of a term's logarithm, and `trend`
    those of the offset. A term that `rings` is a sinusoid; the others belong to the offset.
    """

    onset: int
    length: int
    polynomials: Complex
    rings: Mask
    trend: Real
    before: float

    def parts(self, count: int) -> tuple[Complex, Real]:
        """The (sample, term) waves and the trend, over a record of `count` samples."""
        time = (np.arange(count) - self.onset) / self.length
        logs = np.maximum(time, 0)[:, None] ** np.arange(3) @ self.polynomials.T
        waves = np.exp(np.clip(logs.real, -100, 10) + 1j * logs.imag) * (time >= 0)[:, None]
        trend = (2 * np.minimum(time, 1) - 1)[:, None] ** np.arange(len(self.trend)) @ self.trend
        return waves, np.where(time >= 0, trend, self.before)


def find_decays(samples: Real, wanted: int | None, band: tuple[float, float]) -> Decays | None:
    """The terms of a free decay, or None if the record is none or has too few in the `band`."""
    if (onset := _onset(bridged(samples))) is None:
        return None
    values = samples[onset : onset + _LONGEST]
    if np.isfinite(values).sum() < PARAMETERS * MOST_FOUND:
        return None
    fit = fit_decays(values, max(MOST_FOUND, wanted or 0))
    power, time = np.abs(fit.waves) ** 2, np.arange(len(values))[:, None] / len(values)
    energy, (sigma, omega, beta, gamma) = power.sum(axis=0), fit.exponents.T
    middle = np.sum(time * power, axis=0) / energy
    turn, growth = np.array([omega + 2 * gamma * middle, -sigma - 2 * beta * middle]) / len(values)
    rings = (np.abs(growth) < _MOST_DAMPING * turn) & (turn * len(values) > 4 * np.pi)
    inside = np.flatnonzero(rings & (band[0] <= turn) & (turn <= band[1]))
    if len(inside) < (wanted or 1):
        return None
    # Whoever asks for fewer sinusoids than lie close together means ones that are modulated.
    asked, others = np.split(inside[np.argsort(-energy[inside])], [wanted or len(inside)])
    near = np.abs(np.log(turn[others, None] / turn[asked])).min(axis=1) < APART
    if energy[others[near]].sum() > (1 - _EXPLAINED) * energy[asked].sum():
        return None
    polynomials = np.column_stack([fit.log_weights, -sigma + 1j * omega, -beta + 1j * gamma])
    before = float(np.median(bridged(samples)[: onset + 1]))
    decays = Decays(onset, len(values), polynomials, rings, fit.trend, before)
    waves, trend = decays.parts(len(samples))
    left, noise = (
        samples - trend - waves.real.sum(axis=1),
        white_noise_std(samples[:, None])[0] ** 2,
    )
    explained = np.nanmean(left**2) - noise < (1 - _EXPLAINED) * (np.nanvar(samples) - noise)
    return decays if explained else None


def _onset(samples: Real) -> int | None:
    """The sample at which the ringing begins, if it has died down by the end of the record."""
    size = len(samples) // _BLOCKS
    if size < 4:
        return None
    swing = np.abs(samples - np.median(samples[-len(samples) // 4 :]))
    levels = np.sqrt(np.mean(swing[: size * _BLOCKS].reshape(_BLOCKS, -1) ** 2, axis=1))
    if np.sqrt(np.mean(levels[-_BLOCKS // 4 :] ** 2)) > _FALLEN * levels.max():
        return None
    onset = int(np.argmax(swing > 0.5 * swing.max()))
    # Without a quiet stretch before it, the first large swing is just part of the ringing.
    return onset if onset > size and np.median(swing[:onset]) < 0.1 * swing.max() else 0

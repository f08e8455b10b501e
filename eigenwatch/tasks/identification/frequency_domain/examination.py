"""How well each candidate is known, and how it shows in each setup and stretch of the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.identification.frequency_domain.bells import Bell, Decay
from eigenwatch.tasks.identification.frequency_domain.candidates import Proposals, Search
from eigenwatch.tasks.identification.frequency_domain.spectra import Spectra
from eigenwatch.tasks.identification.harmonics import energy_variance
from eigenwatch.tasks.identification.uncertainty import block_variance

# At a frequency that is known beforehand, noise passes two deviations once in 40 times.
_SEEN_DEVIATIONS = 2.0
# With fewer setups than this, stretches of the records stand in for them.
_FEWEST_SETUPS, _STRETCHES = 3, 4
# A tone's energy varies between blocks by less than this share of a random mode's, and its
# wandering speed gives it no more width than this damping ratio.
_STEADIER_THAN_A_MODE, _WIDEST_TONE = 0.3, 0.01
_FEWEST_DECAYS = 4.0  # time constants in a record, assumed of a mode that shows fewer


@dataclass(frozen=True)
class Examination:
    """The last axis runs over the candidates, and the first of `setup_` over the setups.

    `pole_std` has the deviations of the pole's real and imaginary part. `seen` tells which of the
    setups, or else which stretches, show the candidate. A `hidden` one is a peak of EFDD that lies
    under a stronger mode's.
    """

    pole_std: Complex
    steady: Mask
    hidden: Mask
    seen: Mask
    setup_shift: Real
    setup_shift_std: Real
    setup_amplitude: Real
    setup_clarity: Real


def examine(found: Proposals, spectra: Spectra, search: Search) -> Examination:
    setups = np.equal.outer(np.unique(spectra.setup), spectra.setup).astype(float)
    parts = setups
    if len(setups) < _FEWEST_SETUPS:
        stretch = np.arange(len(spectra.setup)) * _STRETCHES // len(spectra.setup)
        parts = np.vstack([setups, np.equal.outer(np.arange(_STRETCHES), stretch)])
    n = len(found.verdicts)
    std, steady, deviations = np.zeros(n, complex), np.zeros(n, bool), np.zeros((len(parts), n))
    shift, shift_std, amplitude = np.zeros((3, len(setups), n))
    for k in range(n):
        bell = found.bell(k, spectra, search)
        decay, deviations[:, k] = bell.decay(), bell.evidence(parts).deviations
        share = np.maximum(setups @ decay.energy, 1e-6)
        within = _within_setups(decay, setups, share)
        std[k] = complex(*(_deviation(decay, setups, part) for part in (np.real, np.imag)))
        shift[:, k] = setups @ decay.errors.imag / share
        dof = len(within) - len(setups)
        shift_std[:, k] = np.sqrt(np.sum(within.imag**2) * len(within) / dof / share)
        amplitude[:, k] = np.sqrt(share / (setups @ spectra.samples))
        steady[k] = _is_steady(bell, decay, setups, share)
    std = np.hypot(std.real, found.scatter.real) + 1j * np.hypot(std.imag, found.scatter.imag)
    clarity = deviations / _SEEN_DEVIATIONS
    seen = clarity[len(setups) if len(parts) > len(setups) else 0 :] >= 1
    hidden = np.array([_is_hidden(found, k, spectra) for k in range(n)], bool)
    return Examination(
        std, steady, hidden, seen, shift, shift_std, amplitude, clarity[: len(setups)]
    )


def _is_hidden(found: Proposals, k: int, spectra: Spectra) -> bool:
    # EFDD has no model orders, and lists its peaks with the clearest first.
    left_out = found.kept & ~found.neighbours(k, spectra)
    return bool(np.isnan(found.stability[k]) and left_out[:k].any())


def _within_setups(decay: Decay, setups: Real, share: Real) -> Complex:
    """The blocks' errors about their own setup's pole."""
    return decay.errors - decay.energy * (setups @ decay.errors / share @ setups)


def _deviation(decay: Decay, setups: Real, part: Callable[[Complex], Real]) -> float:
    """From the scatter between blocks, or from that between setups where it is larger."""
    errors = part(decay.errors)
    variance = block_variance(errors / (1 - np.clip(decay.energy, 0, 0.5)), axis=0)
    variance *= (1 - 1 / len(errors)) ** 2
    if len(setups) >= _FEWEST_SETUPS:
        variance = np.maximum(variance, block_variance(setups @ errors, axis=0))
    return float(np.sqrt(variance))


def _is_steady(bell: Bell, decay: Decay, setups: Real, share: Real) -> bool:
    """A mode under random forces swells and fades as its decay rate says, and a tone does not."""
    samples, rate = bell.spectra.samples, abs(bell.pole.real)
    lengths, counts = setups @ samples, setups.sum(axis=1)
    level = decay.energy / samples / (share / lengths @ setups)
    decay_rate = np.maximum(rate, _FEWEST_DECAYS / lengths)
    expected = energy_variance(decay_rate * lengths / counts) - energy_variance(
        decay_rate * lengths
    )
    # A machine may run in some setups only; those where it is loud decide.
    ratio = np.average(setups @ (level - 1) ** 2 / counts / expected, weights=share)
    return bool(ratio < _STEADIER_THAN_A_MODE**2 and rate < _WIDEST_TONE * bell.pole.imag)

"""One mode's bell: the spectrum along its shape, around its frequency.

    s(ω) = wᴴ G(ω) w  ≈  a V(ω; μ)  +  Σ aₙ V(ω; μₙ)  +  a sloping floor

w passes the mode's shape, V is a mode's blurred bell, and μₙ are the neighbours' poles. The
amplitudes are fitted by Whittle's likelihood. How much worse the fit is without the mode measures
its significance. What is left of s after the neighbours and the floor is transformed back into a
free decay, whose logarithm falls along a line of slope μ.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import wofz

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.identification.frequency_domain.spectra import Spectra

# A bell is fitted out to where it has fallen to 3 %, and over some independent values of the floor.
_HALF_WIDTHS, _BLURS = 6.0, 12.0
# Further than this share of its frequency from a mode, a floor is no longer a straight line.
_WIDEST_REACH = 0.5
# The filter suppresses other shapes by 15 dB at most, so that an imperfect shape still passes.
_LOADING = 0.03
_FIT_STEPS = 12  # three times as many change a significance by a few per cent
# The decay is followed until it has fallen to 1/e; later lags are mostly scatter.
_DECAY_POINTS = 8
# Of the whole spectrum's lowest value: far enough below any stretch's true share of it.
_SMALLEST_SHARE = 0.01
_RIDGE = 1e-9  # keeps two equal terms from making the fit singular


class BellEvidence(NamedTuple):
    """For each spectrum: the mode's significance in standard deviations, and its `contrast`.

    The contrast is the spectrum at the mode over what it would be without it.
    """

    deviations: Real
    contrast: Real


class Decay(NamedTuple):
    """The pole that the decay shows, and each block's share of its error and of the energy."""

    pole: complex
    errors: Complex
    energy: Real


def passing_filter(spectra: Spectra, pole: complex, shape: Complex) -> Complex:
    """Capon's filter: it passes `shape`, and as little else of the spectrum there as it can."""
    there = spectra.pooled[spectra.bin_at(pole.imag)]
    load = _LOADING * np.abs(np.trace(there)) + np.finfo(float).tiny
    weights = np.linalg.solve(there + load * np.eye(len(there)), shape)
    return weights / np.linalg.norm(weights)


@dataclass(frozen=True)
class Bell:
    """The bell of `pole`, along `weights`, among the `others`, using no bin from `top` on."""

    spectra: Spectra
    pole: complex
    weights: Complex
    others: Complex
    top: int

    @cached_property
    def bins(self) -> slice:
        spectra, centre = self.spectra, self.pole.imag
        reach = _HALF_WIDTHS * abs(self.pole.real) + _BLURS * spectra.blur[spectra.bin_at(centre)]
        reach = min(reach, _WIDEST_REACH * centre)
        low, high = np.searchsorted(spectra.centres, [centre - reach, centre + reach])
        stop = min(int(high) + 2, self.top)
        return slice(max(min(int(low) - 2, stop - 5), 0), stop)

    @cached_property
    def blocks(self) -> Real:
        """s(ω) as (block, bin)."""
        matrices = self.spectra.blocks[:, self.bins]
        pattern = np.outer(self.weights.conj(), self.weights).ravel()
        return (matrices.reshape(*matrices.shape[:2], -1) @ pattern).real

    @cached_property
    def _complex_bells(self) -> Complex:
        """Faddeeva's function, whose real part is the Voigt profile; the mode's own comes first."""
        centres, blurs = self.spectra.centres[self.bins], np.sqrt(2) * self.spectra.blur[self.bins]
        near = np.abs(self.others.imag - self.pole.imag) < 1.5 * (centres[-1] - centres[0])
        poles = np.append(self.pole, self.others[near])[:, None]
        return wofz((centres - poles.imag + 1j * np.abs(poles.real)) / blurs) / blurs

    @cached_property
    def _terms(self) -> Real:
        """The bells and then the floor's two slopes, each of which is 1 at its highest."""
        bells = self._complex_bells.real
        ramp = np.linspace(0.01, 1, bells.shape[1])
        terms = np.vstack([bells + 1e-12 * bells.max() + np.finfo(float).tiny, ramp, ramp[::-1]])
        return terms / terms.max(axis=1, keepdims=True)

    def _fit(self, power: Real, with_mode: Real) -> Real:
        """Amplitudes (spectrum, term) by multiplicative steps, which keep them positive."""
        terms, widths = self._terms, self.spectra.widths[self.bins]
        weighted = (terms * widths).T
        # Each term starts as high as it can without rising far above the spectrum.
        amplitudes = 1 / ((1 / power) @ weighted / weighted.sum(axis=0))
        amplitudes[:, 0] *= with_mode
        for _ in range(_FIT_STEPS):
            inverse = 1 / (amplitudes @ terms)
            amplitudes *= ((power * inverse**2) @ weighted) / (inverse @ weighted)
        return amplitudes

    def _positive(self, power: Real) -> Real:
        """A short stretch's spectrum can dip below zero beside a strong peak."""
        pooled = np.abs(self.blocks.sum(axis=0))
        return np.maximum(power, _SMALLEST_SHARE * pooled.min() + 1e-12 * pooled.max() + 1e-150)

    def evidence(self, parts: Real) -> BellEvidence:
        """`parts` (part, block) is 1 for the blocks that make each spectrum to be tested."""
        spectra, n = self.spectra, len(parts)
        power = np.tile(self._positive(parts @ self.blocks), (2, 1))
        amplitudes = self._fit(power, np.repeat([1.0, 0.0], n))
        ratio = power / (amplitudes @ self._terms)
        widths = spectra.widths[self.bins]
        deviance = 2 * (ratio - np.log(ratio) - 1) @ widths / (2 * np.pi)
        fitted, without = deviance.reshape(2, n) * (parts @ spectra.samples)
        # Bursts and a bell that is not quite a mode's both leave more misfit than chance would.
        dispersion = np.maximum(fitted / np.sum(widths / spectra.resolution[self.bins]), 1.0)
        at_peak = amplitudes[:n] * self._terms[:, self._terms[0].argmax()]
        contrast = at_peak.sum(axis=1) / at_peak[:, 1:].sum(axis=1)
        return BellEvidence(np.sqrt(np.maximum(without - fitted, 0) / dispersion), contrast)

    def decay(self) -> Decay:
        """One Newton step from the present pole, as a linear function of each block's spectrum."""
        spectra, pole, terms = self.spectra, self.pole, self._terms
        offsets, widths = spectra.centres[self.bins] - pole.imag, spectra.widths[self.bins]
        amplitudes = self._fit(self._positive(self.blocks.sum(axis=0, keepdims=True)), np.ones(1))
        model = amplitudes[0] @ terms

        # Forces that drive two modes alike skew their bells, which must not pass for a shift.
        nuisance = np.vstack([terms, self._complex_bells.imag])
        weighted = nuisance * widths / model**2
        gram = weighted @ nuisance.T
        to_amplitudes = np.linalg.solve(gram + np.diag(_RIDGE * gram.diagonal()), weighted)

        rate, blur = abs(pole.real), spectra.blur[spectra.bin_at(pole.imag)]
        lags = np.linspace(0, 2 / (rate + np.sqrt(rate**2 + 2 * blur**2)), _DECAY_POINTS)
        # Each line counts by the share of it that is the mode's own.
        share = (amplitudes[0, 0] * terms[0] + 1e-9 * model) / model
        to_decay = (share * widths)[:, None] * np.exp(1j * np.outer(offsets, lags))
        slope = to_decay / (terms[0] @ to_decay) @ (lags - lags.mean())
        slope = slope - (nuisance @ slope) @ to_amplitudes
        to_slopes = np.array([slope.real, slope.imag]).T

        # How a true bell's decay follows its pole undoes the effects of mask and lag window.
        own, variance = self._complex_bells[0], spectra.blur[self.bins] ** 2
        turning = (1j / np.sqrt(np.pi) - (offsets + 1j * rate) * own) / variance / own.real.max()
        response = np.array([turning.imag, -turning.real]) @ to_slopes
        energy = self.blocks @ (widths * share**2)
        size = max(to_amplitudes[0] @ self.blocks.sum(axis=0), 0.3 * amplitudes[0, 0], 1e-150)
        changes = self.blocks @ to_slopes @ np.linalg.pinv(response) / size @ [1, 1j]
        energy = energy / (energy.sum() + np.finfo(float).tiny)
        whole = changes.sum()
        return Decay(complex(-rate, pole.imag) + whole, changes - energy * whole, energy)

"""Fit decaying sinusoids to a record, and choose how many there are.

    z(t) = Σ Re c · exp((−σ + iω) t + (−β + iγ) t²) + polynomial

A spectrogram cannot part two close modes if one of them dies early, but this fit can.
β and γ bend the envelope and glide the frequency, as friction and large
amplitudes do; without them one real mode would need several terms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.subspace.modal import mac
from eigenwatch.tasks.synthesis.sampling import FAINTEST_SHARE

_DEGREE = 3  # of the offset, which creeps as a rig settles
# A term that overlaps another by this squared correlation only reshapes it, unless the pair fits
# far better, as two close modes of a linear structure do.
_OVERLAP, _FAR_BETTER = 0.2, 0.2
# Of the frequency, while the amplitude falls by the factor e. Joints and cracks change it by a few
# per cent; with more freedom, a term would slide over to its neighbour's frequency.
_MOST_GLIDE = 0.05
PARAMETERS = 6
_SIGNIFICANT = 1e-4  # small, because each term was the best of many frequencies and lifetimes
_NEIGHBOURS = 8  # bandwidths on either side, which leave some 25 values to measure the noise by


@dataclass(frozen=True)
class DecayFit:
    """Each row of `exponents` is σ, ω, β, γ, with the record's length as the unit of time.

    `waves` and `residual` are 0 where a sample is missing. `span` is an orthonormal basis.
    """

    exponents: Real
    log_weights: Complex
    trend: Real
    waves: Complex
    residual: Real
    span: Real

    @property
    def loss(self) -> float:
        return float(self.residual @ self.residual) + 1e-20


def fit_decays(values: Real, most: int) -> DecayFit:
    """At most so many terms, in values of which NaN is missing."""
    return _pruned(values, _grown(values, most))


def _project(values: Real, exponents: Real) -> DecayFit:
    time = np.linspace(0, 1, len(values), endpoint=False)[:, None]
    sigma, omega, beta, gamma = exponents.T
    logs = -(sigma + beta * time) * time
    peaks, seen = logs.max(axis=0), np.isfinite(values)[:, None]
    # Denormal numbers are slow.
    shapes = seen * np.exp(np.maximum(logs - peaks, -100) + 1j * (omega + gamma * time) * time)
    basis = np.hstack([shapes.real, -shapes.imag, seen * (2 * time - 1) ** np.arange(_DEGREE + 1)])
    span, sizes, directions = np.linalg.svd(basis, full_matrices=False)
    rank, known = np.count_nonzero(sizes > 1e-9 * sizes[0]), np.nan_to_num(values)
    linear = directions[:rank].T @ (span[:, :rank].T @ known / sizes[:rank])
    real, imaginary, trend = np.split(linear, [len(exponents), 2 * len(exponents)])
    weights, residual = real + 1j * imaginary + 1e-100, known - basis @ linear
    return DecayFit(
        exponents, np.log(weights) - peaks, trend, shapes * weights, residual, span[:, :rank]
    )


def _slopes(fit: DecayFit) -> Real:
    """How the fit moves with each exponent, beyond what new weights could do (Kaufman)."""
    time = np.linspace(0, 1, len(fit.waves), endpoint=False)[:, None, None]
    factors = time ** np.array([1, 1, 2, 2]) * np.array([-1, 1j, -1, 1j])
    slopes = (fit.waves[:, :, None] * factors).real.reshape(len(time), -1)
    return slopes - fit.span @ (fit.span.T @ slopes)


def _limits(fit: DecayFit) -> tuple[Real, Real]:
    """A free decay never grows, and its frequency glides little."""
    sigma, omega, beta, _ = fit.exponents.T
    glide, zero = (
        _MOST_GLIDE / 2 * omega * np.maximum(sigma + np.sqrt(beta), 1),
        np.zeros(len(omega)),
    )
    return np.c_[zero, zero, zero, -glide], np.c_[
        zero + np.inf, zero + np.pi * len(fit.waves), zero + np.inf, glide
    ]


def _refined(values: Real, exponents: Real, steps: int = 25) -> DecayFit:
    """Levenberg-Marquardt on the exponents alone."""
    fit, caution = _project(values, exponents), 1e-2
    for _ in range(steps if len(exponents) else 0):
        slopes, (low, high), now = _slopes(fit), _limits(fit), fit.exponents
        rising = (slopes.T @ fit.residual).reshape(-1, 4) > 0
        slopes *= np.where(rising, now < high, now > low).ravel()
        normal, pull = slopes.T @ slopes, slopes.T @ fit.residual
        while caution < 1e6:
            step = np.linalg.solve(normal + np.diag(caution * normal.diagonal() + 1e-30), pull)
            moved = np.clip(now + step.reshape(-1, 4), low, high)
            if (trial := _project(values, moved)).loss < fit.loss:
                break
            caution *= 10
        else:
            break
        gain, fit, caution = 1 - trial.loss / fit.loss, trial, caution / 10
        if gain < 1e-3:
            break
    return fit


def _matches(residual: Real, envelope: Real) -> Real:
    """For each frequency, the loss that a term with this envelope would take away."""
    return 2 * np.abs(fft.rfft(residual * envelope, 4 * len(residual))) ** 2 / (envelope @ envelope)


def _grown(values: Real, most: int) -> DecayFit:
    """Add the term that takes away most, while that is more than white noise would give."""
    fit, time = _project(values, np.empty((0, 4))), np.arange(len(values)) / len(values)
    decays = 2.0 ** np.arange(int(np.log2(len(values) / 4)))
    omegas = np.arange(2 * len(values) + 1) * np.pi / 2
    tried = np.zeros((len(decays), len(omegas)), bool)
    for _ in range(most + 2):
        gains = np.array([_matches(fit.residual, np.exp(-each * time)) for each in decays])
        row, line = np.unravel_index(np.where(tried, 0, gains).argmax(), gains.shape)
        by_chance = PARAMETERS / 2 * np.log(len(values)) * fit.loss / len(values)
        least = max(FAINTEST_SHARE * len(values) * np.nanvar(values), by_chance)
        if gains[row, line] < least or len(fit.exponents) == most:
            break
        more = _refined(values, np.vstack([fit.exponents, [decays[row], omegas[line], 0, 0]]))
        if _only_reshapes(more, len(fit.exponents), fit):
            tried |= np.abs(omegas - omegas[line]) < decays[row] + np.pi
        else:
            fit = more
    return fit


def _only_reshapes(fit: DecayFit, term: int, without: DecayFit) -> bool:
    overlap = np.delete(mac(fit.waves[:, [term]], fit.waves), term).max(initial=0)
    return overlap > (1 - _OVERLAP if fit.loss < _FAR_BETTER * without.loss else _OVERLAP)


def _pruned(values: Real, fit: DecayFit) -> DecayFit:
    """Drop terms that do not stand out of the residual near their own frequency and time."""
    while len(fit.exponents):
        count = len(fit.exponents)
        others = [_refined(values, np.delete(fit.exponents, k, axis=0), 8) for k in range(count)]
        fitted = np.hstack([fit.span, np.linalg.qr(_slopes(fit))[0]])
        chances = [
            _chance(rest.loss - fit.loss, fit.waves[:, k], fitted, fit.residual)
            + _only_reshapes(fit, k, rest)
            for k, rest in enumerate(others)
        ]
        if max(chances) < _SIGNIFICANT:
            break
        fit = _refined(values, others[np.argmax(chances)].exponents)
    return fit


def _chance(gain: float, wave: Complex, fitted: Real, residual: Real) -> float:
    """How often the residual around this term would gain as much: Fisher's test.

    The noise is measured along copies of the term at nearby frequencies, in the directions that
    the fit (orthonormal columns `fitted`) has left free.
    """
    envelope = np.abs(wave) + 1e-300
    bandwidth = 2 * np.pi * np.sum((envelope / envelope.sum()) ** 2)
    shifts = bandwidth * np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    copies = wave[:, None] * np.exp(1j * np.outer(np.arange(len(wave)), shifts))
    around, sizes, _ = np.linalg.svd(np.hstack([copies.real, copies.imag]), full_matrices=False)
    around = around[:, sizes > 0.1 * sizes[0]]
    free, sizes, _ = np.linalg.svd(around - fitted @ (fitted.T @ around), full_matrices=False)
    left = residual @ free[:, sizes > 0.5]
    ratio = max(gain, 0) / PARAMETERS * len(left) / (left @ left + 1e-20)
    return float(special.fdtrc(PARAMETERS, len(left), ratio)) if len(left) else 1.0

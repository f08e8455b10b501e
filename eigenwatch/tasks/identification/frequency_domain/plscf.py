"""The poly-reference least-squares complex frequency-domain method (pLSCF), on half spectra.

A half spectrum is the transform of the covariances at positive lags. One row Hₚ(ω) holds the
reduced references against one past channel p of one setup. With z = exp(−iω), the fit is

    Hₚ(ω) = Bₚ(z) A(z)⁻¹,    minimising  Σ Wₚ(ω)² |Hₚ(ω) A(z) − Bₚ(z)|².

The denominator A holds the poles and the references' shapes, and is common to all setups. How a
setup was excited goes into its own numerators Bₚ, so no scaling between setups is needed.
Eliminating the numerators leaves the normal matrix T − Zᵀ Z, with Z = chol(R)⁻¹ S. R, S and T are
Toeplitz and come from FFTs, and every order's matrices are corners of the highest order's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.identification.frequency_domain.spectra import SetupLags, lag_window
from eigenwatch.tasks.identification.poles import Poles, join_poles

# As for SSI: room for 80 pairs of poles, of which about half fit noise.
_STATES = 160
_MOST_STATES = 1000  # each order's eigenvalues then take seconds
_LOWEST_TOP_ORDER = 20
_ORDERS_TRIED = 20
# The exponential window ends at this value. It adds a known damping, which is taken off again.
_WINDOW_END = 1e-3
_LAGS_IN_ORDERS = 16
# Lines outside the band still count a little, or the polynomials would be undetermined there.
_WEIGHT_OUTSIDE = 0.01
_DIAGONAL_LOAD = 1e-11


@dataclass(frozen=True)
class NormalEquations:
    """T as (lag, reference, reference) for lags −order … order, and Z as (power, row, column)."""

    toeplitz: Real
    eliminated: Real
    added_decay: float


def highest_order(n_references: int, n_lags: int) -> int:
    wanted = max(_STATES // n_references, _LOWEST_TOP_ORDER)
    return int(min(wanted, order_limit(n_references, n_lags)))


def order_limit(n_references: int, n_lags: int) -> int:
    """The numerators use up as many lags as the order, and most must be left to be fitted."""
    return min(n_lags // 4, _MOST_STATES // n_references)


def orders_to_try(highest: int) -> Indices:
    return np.arange(highest, 1, -max(round(highest / _ORDERS_TRIED), 1))[::-1]


def normal_equations(lags: SetupLags, order: int, band: tuple[float, float]) -> NormalEquations:
    """One setup's part. `band` is in radians per sample."""
    n_lags = min(lags.sums.shape[1], _LAGS_IN_ORDERS * order)
    whole = lags.sums[:, :n_lags].sum(axis=0) * lags.per_pair[:n_lags, None, None]
    covariances = lags.maps.past @ whole
    added_decay, size = -np.log(_WINDOW_END) / n_lags, fft.next_fast_len(2 * n_lags, real=True)
    windowed = covariances[:, : len(lags.maps.anchors)].mT
    half = fft.rfft(windowed * np.exp(-added_decay * np.arange(n_lags))[:, None, None], size, 0)

    # A row's error grows with the root of its past channel's spectrum.
    own = np.einsum("lpp->lp", covariances) * lag_window(n_lags)[:, None]
    power = np.abs(2 * fft.rfft(own, size, axis=0).real - own[0])
    frequency = 2 * np.pi * fft.rfftfreq(size)
    inside = (frequency >= band[0]) & (frequency <= band[1])
    inside |= not inside.any()
    floor = np.quantile(power[inside], 0.1, axis=0) + 1e-12 * power.max()
    weights = np.where(inside, 1, _WEIGHT_OUTSIDE)[:, None] / np.maximum(power, floor)
    weights *= lags.samples.sum()

    steps = np.subtract.outer(np.arange(order + 1), np.arange(order + 1))
    weighted = weights[:, :, None] * half
    gram = fft.irfft(weights, size, axis=0)[steps].transpose(2, 0, 1)
    cross = fft.irfft(weighted, size, axis=0)[steps].transpose(2, 0, 1, 3)
    eliminated = [
        linalg.solve_triangular(_factor(square), wide.reshape(order + 1, -1), lower=True)
        for square, wide in zip(gram, cross, strict=True)
    ]
    toeplitz = fft.irfft(half.conj().mT @ weighted, size, axis=0)[np.arange(-order, order + 1)]
    return NormalEquations(toeplitz, np.stack(eliminated, axis=1), added_decay)


def _factor(gram: Real) -> Real:
    return np.linalg.cholesky(gram + _DIAGONAL_LOAD * gram[0, 0] * np.eye(len(gram)))


def plscf_poles(setups: Sequence[NormalEquations], orders: Indices) -> Poles:
    """The poles of each order, with their shapes at the reduced references."""
    toeplitz = np.sum([setup.toeplitz for setup in setups], axis=0)
    eliminated = np.concatenate([setup.eliminated for setup in setups], axis=1)
    highest, n = len(eliminated) - 1, toeplitz.shape[1]
    steps = highest + np.subtract.outer(np.arange(highest + 1), np.arange(highest + 1))
    normal = toeplitz[steps].swapaxes(1, 2).reshape(n * (highest + 1), -1)
    normal += _DIAGONAL_LOAD * normal.diagonal().max() * np.eye(len(normal))
    found, done = [], 0
    for order in orders:
        rows = eliminated[done : order + 1].reshape(-1, len(normal))
        normal -= rows.T @ rows
        done = order + 1
        values, shapes = _roots(normal[: n * done, : n * done], n)
        poles = np.log(values) + setups[0].added_decay
        found.append(Poles(np.full(len(poles), order), poles, shapes, np.ones(len(poles))))
    return join_poles(*found)


def _roots(normal: Real, n: int) -> tuple[Complex, Complex]:
    """Discrete poles of the upper half plane and their shapes, with A's first coefficient I.

    Fixing the last coefficient instead makes poles of noise unstable, and the diagram tidier. On
    measured records it also lowers the damping of weak modes by a third or more.
    """
    companion = np.eye(len(normal) - n, k=-n)
    companion[:n] = np.linalg.solve(normal[n:, n:], normal[n:, :n]).T
    values, vectors = np.linalg.eig(companion)
    upper = values.imag > 0
    return values[upper] + 0j, vectors[:n, upper] + 0j

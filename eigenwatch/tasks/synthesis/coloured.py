"""Residuals that are correlated in time, as those of every measured record are.

A fit to n such samples knows as much as one to n / τ independent samples. The factor τ is the
residual's spectrum over its mean, taken at the frequencies that the fitted quantity depends on.
The spectrum is that of an autoregression, whose order the residual chooses.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.synthesis.kalman import covariance_root

# Enough for a drift beside white noise, and few enough to be estimated from a short record.
_HIGHEST_ORDER, _SAMPLES_PER_ORDER = 40, 20
_ROUNDS = 4  # each adds a fraction of what the last one added


def colour_of(residual: Real, absorbed: Real | None = None) -> Real:
    """The spectrum over the residual's variance, on the lines of an FFT of twice the length.

    NaN is missing. The columns of `absorbed` are noise that the fit is expected to have taken up.
    """
    count, known = len(residual), np.isfinite(residual)
    highest = min(_HIGHEST_ORDER, int(known.sum()) // _SAMPLES_PER_ORDER)
    columns = np.column_stack([np.nan_to_num(residual), *([] if absorbed is None else [absorbed])])
    covariance = fft.irfft(np.sum(np.abs(fft.rfft(columns, 2 * count, axis=0)) ** 2, axis=1))
    weights, variance = np.ones(1), 1.0
    best = 0.0, weights, variance
    # Levinson's recursion. Any colour at all has a high price, so that white stays white. Further
    # orders have Akaike's low one, because too few of them would hide a slow drift.
    for order in range(1, highest + 1 if covariance[0] > 0 else 0):
        reflection = -(weights @ covariance[order:0:-1]) / (covariance[0] * variance)
        variance *= 1 - reflection**2
        if not variance > 0:
            break
        weights = np.append(weights, 0.0) + reflection * np.append(0.0, weights[::-1])
        cost = known.sum() * np.log(variance) + 2 * order + 2 * np.log(known.sum())
        if cost < best[0]:
            best = cost, weights, variance
    total = covariance[0] / (columns[:, 0] @ columns[:, 0]) if best[0] else 1.0
    return total * best[2] / np.abs(fft.rfft(best[1], 2 * count)) ** 2


def correlated_products(columns: Real, colour: Real) -> Real:
    """Jᵀ R J for (sample, column) values J, where R is the residual's correlation matrix."""
    lines = fft.rfft(columns, 2 * len(columns), axis=0)
    return columns.T @ fft.irfft(lines * colour[:, None], axis=0)[: len(columns)]


def inflation(direction: Real, residual: Real) -> float:
    """The factor τ for an estimate that moves the fit along `direction`. It is at least 1."""
    along = np.where(np.isfinite(residual), direction, 0.0)[:, None]
    size = float(np.sum(along**2))
    return max(correlated_products(along, colour_of(residual)).item() / size, 1.0) if size else 1.0


def coloured_covariance(white: Real, sensitivities: Sequence[Real], residuals: Real) -> Real:
    """The covariance of fitted constants, from the one that white noise would give.

    Each channel has (sample, constant) sensitivities and a residual, both in units of its noise.
    A fit takes up the slowest part of the noise, which the residual then lacks. That part is
    estimated from the covariance itself, so the two are improved in turn.
    """
    covariance = white
    for _ in range(_ROUNDS):
        root, excess = covariance_root(covariance), np.zeros(white.shape)
        for moves, residual in zip(sensitivities, residuals, strict=True):
            colour = colour_of(residual, moves @ root)
            excess += correlated_products(moves, np.maximum(colour - 1, 0))
        covariance = white + white @ excess @ white
    return covariance

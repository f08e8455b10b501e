"""Block matrices of covariances R[i] = E y[k + i] past[k]ᵀ, given as (lag, channel, past channel).

The future is y[k + 1] … y[k + p] and the past is past[k] … past[k − p + 1]. They share no sample,
so white sensor noise, which lives at lag 0, stays out of the Hankel matrix.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, linalg

from eigenwatch.tasks.arrays import Complex, Real

_DIAGONAL_LOAD = 1e-9


def block_hankel(covariances: Real, block_rows: int) -> Real:
    """The covariance of future and past: block (a, b) is R[a + b + 1]."""
    return _windows_as_blocks(covariances[1 : 2 * block_rows], block_rows)


def hankel_products(covariances: Real, instruments: Complex) -> Complex:
    """The Hankel matrices of (block, lag, channel, past channel) times a few columns, by FFT.

    `instruments` is (block row, past channel, column); the result (block row, block, channel,
    column). No Hankel matrix is formed.
    """
    block_rows = len(instruments)
    n_blocks, _, n_channels, n_past = covariances.shape
    size = fft.next_fast_len(2 * block_rows - 1)
    lags = covariances[:, 1 : 2 * block_rows].swapaxes(0, 1).reshape(2 * block_rows - 1, -1, n_past)
    product = fft.fft(lags, size, axis=0) @ fft.fft(instruments[::-1], size, axis=0)
    rows = fft.ifft(product, axis=0, overwrite_x=True)[block_rows - 1 : 2 * block_rows - 1]
    return rows.reshape(block_rows, n_blocks, n_channels, instruments.shape[2])


def past_covariance(covariances: Real, block_rows: int) -> Real:
    """The covariance of the past with itself: block (a, b) is R[b − a], with R[−i] = R[i]ᵀ."""
    two_sided = np.concatenate([covariances[block_rows - 1 : 0 : -1].mT, covariances[:block_rows]])
    return _windows_as_blocks(two_sided, block_rows, step=-1)


def future_covariance(covariances: Real, block_rows: int) -> Real:
    """The covariance of the future with itself: block (a, b) is R[a − b]."""
    return past_covariance(covariances.mT, block_rows)


def window_gram(samples: Real, length: int) -> Real:
    """Σ w wᵀ over all windows w of `length` rows. Along a diagonal, only the end terms change."""
    count, n = len(samples) - length + 1, samples.shape[1]
    first = (sliding_window_view(samples, count, axis=0) @ samples[:count]).reshape(-1, n)
    head, tail = samples[: length - 1].ravel(), samples[count:].ravel()
    gram = np.empty((length * n, length * n))
    gram[:, :n], gram[:n] = first, first.T
    gram[n:, n:] = np.array([tail, head]).T @ np.array([tail, -head])
    for row in range(n, length * n, n):
        gram[row : row + n, n:] += gram[row - n : row, :-n]
    return gram


def whitening_factor(covariance: Real) -> Real:
    """The lower Cholesky factor, loaded so that duplicated or noise-free channels do no harm.

    Overwrites `covariance`.
    """
    covariance[np.diag_indices_from(covariance)] += _DIAGONAL_LOAD * covariance.diagonal().max()
    return linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)


def whiten(factor: Real, matrix: NDArray[Any], *, transposed: bool = False) -> NDArray[Any]:
    """factor⁻¹ · matrix, or factor⁻ᵀ · matrix."""
    return linalg.solve_triangular(
        factor, matrix, lower=True, trans=int(transposed), check_finite=False
    )


def _windows_as_blocks(sequence: Real, block_rows: int, step: int = 1) -> Real:
    blocks = sliding_window_view(sequence, block_rows, axis=0)[::step].transpose(0, 1, 3, 2)
    return np.array(blocks, order="C").reshape(block_rows * sequence.shape[1], -1)

"""Lag sums by block FFT: the chunk, combine and finalize steps of a covariance.

    R[i] = Σ y[k + i] · past[k]ᵀ / (number of valid pairs at lag i)

k runs over the same rows at every lag, so R[i] = H Fⁱ G holds for a free decay as it does for
ambient noise. The sums are kept per block of rows: their scatter gives every uncertainty.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from eigenwatch.tasks.arrays import Indices, Real

_SEGMENT_IN_LAGS = 3
_MOST_LAGS_BY_PRODUCT = 200


def lag_sums(block: Real, past: Real, n_lags: int) -> Real:
    """Sum block[k + i] · past[k]ᵀ for lags i = 0 … n_lags − 1, as (lag, channel, past channel).

    `block` runs n_lags − 1 rows beyond `past`, so the sums of adjacent blocks add up exactly. Rows
    that it lacks count as zero.
    """
    n_segments = -(-len(past) // max(_SEGMENT_IN_LAGS * n_lags, 128))
    size = fft.next_fast_len(-(-len(past) // n_segments) + n_lags - 1, real=True)
    step = size - n_lags + 1
    padded = _pad_rows(block, n_segments * step + n_lags - 1)
    futures = sliding_window_view(padded, size, axis=0)[::step].transpose(2, 0, 1)
    pasts = _pad_rows(past, n_segments * step).reshape(n_segments, step, -1).transpose(1, 0, 2)
    cross = fft.rfft(futures, axis=0).mT @ fft.rfft(pasts, size, axis=0).conj()
    if n_lags > _MOST_LAGS_BY_PRODUCT:
        return fft.irfft(cross, size, axis=0)[:n_lags]
    cosines, sines = _inverse_transform(size, n_lags)
    return np.tensordot(cosines, cross.real, 1) - np.tensordot(sines, cross.imag, 1)


@lru_cache(maxsize=16)
def _inverse_transform(size: int, n_lags: int) -> tuple[Real, Real]:
    """The first few rows of the inverse real FFT, which cost less than all of it."""
    lines = np.arange(size // 2 + 1)
    weights = np.where(2 * lines % size == 0, 1, 2) / size
    angles = 2 * np.pi / size * (np.outer(np.arange(n_lags), lines) % size)
    return weights * np.cos(angles), weights * np.sin(angles)


def _pad_rows(samples: Real, n_rows: int) -> Real:
    if len(samples) >= n_rows:
        return samples[:n_rows]
    return np.concatenate([samples, np.zeros((n_rows - len(samples), samples.shape[1]))])


@dataclass(frozen=True)
class BlockSums:
    """Lag sums (block, lag, channel, past channel) and valid pairs (block, lag) of adjacent blocks.

    A whole record's last block is its tail: the rows too near the end to have every lag.
    """

    first_block: int
    sums: Real
    pairs: Real

    @cached_property
    def covariances(self) -> Real:
        """R[i] of a whole record, as (lag, channel, past channel)."""
        return self.sums[:-1].sum(axis=0) / self._pairs_per_lag[:, None, None]

    @cached_property
    def padded_covariances(self) -> Real:
        """Those of the record padded with zeros: biased, but positive in a Toeplitz matrix."""
        return self.sums.sum(axis=0) / self.pairs[:, 0].sum()

    @property
    def n_samples(self) -> float:
        return float(self.pairs[:-1, 0].sum())

    def deviations(self) -> Real:
        """Each block's share of the error in `covariances`. They sum to zero."""
        expected = self.pairs[:-1, :, None, None] * self.covariances
        return (self.sums[:-1] - expected) / self._pairs_per_lag[:, None, None]

    @property
    def _pairs_per_lag(self) -> Real:
        return np.maximum(self.pairs[:-1].sum(axis=0), 1.0)


def block_edges(n_rows: int, n_lags: int, n_blocks: int) -> Indices:
    """The first row of each of `n_blocks` equal blocks and of the tail, then `n_rows`."""
    return np.append(np.arange(n_blocks + 1) * (n_rows - n_lags + 1) // n_blocks, n_rows)


def chunk_sums(
    samples: Real, presence: Real | None, past: Real, first_row: int, edges: Indices, n_lags: int
) -> BlockSums:
    """The sums of one chunk, whose `past` starts at `first_row` of the record, by block.

    Gaps in `samples` are zeros, and `presence` is a column that is 0 there and 1 elsewhere.
    """
    last_row = first_row + len(past)
    inside = edges[(edges > first_row) & (edges < last_row)]
    sums, pairs = [], []
    for start, stop in pairwise(np.r_[first_row, inside, last_row] - first_row):
        sums.append(lag_sums(samples[start:], past[start:stop], n_lags))
        if presence is None:
            pairs.append(np.clip(len(samples) - start - np.arange(n_lags), 0.0, stop - start))
        else:
            pairs.append(lag_sums(presence[start:], presence[start:stop], n_lags)[:, 0, 0])
    first_block = int(np.searchsorted(edges, first_row, side="right")) - 1
    return BlockSums(first_block, np.array(sums), np.array(pairs))


def join_sums(*parts: BlockSums) -> BlockSums:
    first = min(part.first_block for part in parts)
    n_blocks = max(part.first_block + len(part.sums) for part in parts) - first
    sums = np.zeros((n_blocks, *parts[0].sums.shape[1:]))
    pairs = np.zeros(sums.shape[:2])
    for part in parts:
        blocks = slice(part.first_block - first, part.first_block - first + len(part.sums))
        sums[blocks] += part.sums
        pairs[blocks] += part.pairs
    return BlockSums(first, sums, pairs)

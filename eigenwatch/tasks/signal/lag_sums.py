"""Lag sums by block FFT: the chunk, combine and finalize steps of a covariance.

    R[i] = Σ y[k + i] · past[k]ᵀ / (number of valid pairs at lag i)

k runs over the same rows at every lag, so R[i] = H Fⁱ G holds for a free decay as it does for
ambient noise. The sums are kept per block of rows: their scatter gives every uncertainty.
Neighbouring blocks fade into each other, because a sharp cut through a strong mode leaks into every
other frequency and would pass for scatter there.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from importlib import import_module
from operator import iadd
from typing import Any

import numpy as np
from scipy import fft

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.signal.trend import Trend, remove_trend

_SEGMENT_IN_LAGS = (2, 6)  # longer ones save little more overlap, and leave the cache
_QUICKEST_SIZES = (4, 5, 6, 8)  # times a power of two
_VALUES_AT_ONCE, _FEWEST_SEGMENTS = 2**19, 16
_ALL = slice(None)
_FADE_SHARE = 0.25  # of a block, at most
_VARIANCE_LOST_IN_FADE = 0.25  # the mean of 2 w (1 − w) over a raised cosine


def lag_sums(block: Real, past: Real, n_lags: int) -> Real:
    """Sum block[k + i] · past[k]ᵀ for lags i = 0 … n_lags − 1, as (lag, channel, past channel).

    `block` runs n_lags − 1 rows beyond `past`, so the sums of adjacent blocks add up exactly. Rows
    that it lacks count as zero. CuPy arrays are summed on their GPU.
    """
    xp = _library_of(block)
    transforms = fft if xp is np else xp.fft
    size = _transform_size(len(past), past.shape[1], n_lags)
    step = size - n_lags + 1
    n_segments = -(-len(past) // step)
    # A GPU is best given everything at once; a processor, some megabytes.
    batch = max(_VALUES_AT_ONCE // (step * block.shape[1]), _FEWEST_SEGMENTS)
    batch = step * (-(-n_segments // max(round(n_segments / batch), 1)) if xp is np else n_segments)

    def cross_spectra(start: int) -> Complex:
        count = -(-min(batch, len(past) - start) // step)
        padded = _pad_rows(block[start:], count * step + n_lags - 1)
        windows = xp.lib.stride_tricks.sliding_window_view(padded, size, axis=0)[::step]
        futures = transforms.rfft(windows.transpose(2, 0, 1), axis=0)
        pasts = _pad_rows(past[start:], count * step).reshape(count, step, -1)
        pasts = transforms.rfft(pasts.transpose(1, 0, 2), size, axis=0)
        return xp.conjugate(pasts, out=pasts).mT @ futures

    cross = reduce(iadd, map(cross_spectra, range(0, len(past), batch)))
    return transforms.irfft(cross, size, axis=0)[:n_lags].mT


def _transform_size(n_rows: int, n_past: int, n_lags: int) -> int:
    """Short segments repeat their overlap; long ones cost more in the n_past inverse transforms."""
    shortest, longest = (max(each * n_lags, 128) for each in _SEGMENT_IN_LAGS)
    step = min(max(int((n_rows * n_lags / (2 * n_past)) ** 0.5), shortest), longest, n_rows)
    size = step + n_lags - 1
    unit = 1 << max(size.bit_length() - 3, 0)
    return next(each * unit for each in _QUICKEST_SIZES if each * unit >= size)


def _pad_rows(samples: Real, n_rows: int) -> Real:
    if len(samples) >= n_rows:
        return samples[:n_rows]
    xp = _library_of(samples)
    return xp.concatenate([samples, xp.zeros((n_rows - len(samples), samples.shape[1]))])


def _library_of(samples: Real) -> Any:
    return import_module("cupy") if hasattr(samples, "__cuda_array_interface__") else np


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

    def deviations(self, blocks: slice = _ALL) -> Real:
        """Each block's share of the error in `covariances`. Those of all blocks sum to zero."""
        errors = self.pairs[:-1][blocks, :, None, None] * -self.covariances
        errors += self.sums[:-1][blocks]
        length = self.n_samples / (len(self.sums) - 1)
        kept = 1 - _VARIANCE_LOST_IN_FADE * _fade_rows(length, errors.shape[1]) / length
        errors /= np.sqrt(kept) * self._pairs_per_lag[:, None, None]
        return errors

    @property
    def _pairs_per_lag(self) -> Real:
        return np.maximum(self.pairs[:-1].sum(axis=0), 1.0)


def block_edges(n_rows: int, n_lags: int, n_blocks: int) -> Indices:
    """The first row of each of `n_blocks` equal blocks and of the tail, then `n_rows`."""
    return np.append(np.arange(n_blocks + 1) * (n_rows - n_lags + 1) // n_blocks, n_rows)


def chunk_sums(
    samples: Real,
    presence: Real | None,
    past: Real,
    first_row: int,
    edges: Indices,
    n_lags: int,
    trend: Trend | None = None,
) -> BlockSums:
    """The sums of one chunk, whose `past` starts at `first_row` of the record, by block.

    Gaps in `samples` are zeros, and `presence` is a column that is 0 there and 1 elsewhere.
    Samples without gaps may still hold their `trend`, which is then taken out of the sums.
    """
    fade = _fade_rows(edges[1], n_lags)
    # The record's ends and the start of its tail are sharp.
    margins = np.r_[0, np.full(len(edges) - 3, int(fade / 2)), 0, 0]
    starts = np.maximum(edges[:-1] - margins[:-1] - first_row, 0)
    stops = np.minimum(edges[1:] + margins[1:] - first_row, len(past))
    last_row = first_row + len(past)
    blocks = np.flatnonzero(
        (edges[:-1] - margins[:-1] < last_row) & (edges[1:] + margins[1:] > first_row)
    )
    sums, pairs = [], []
    for block in blocks:
        start, stop = starts[block], stops[block]
        begun, ended = (
            _faded_in(first_row + start - edges[k], stop - start, margins[k])
            for k in (block, block + 1)
        )
        weights = (begun - ended)[:, None]
        weighted = past[start:stop] if weights.min() == 1 else weights * past[start:stop]
        sums.append(_sums_less_trend(samples[start:], weighted, n_lags, first_row + start, trend))
        if presence is None:
            available = np.clip(len(samples) - start - np.arange(n_lags), 0, stop - start)
            missing = np.append(0.0, np.cumsum(weights[::-1][: stop - start - available[-1]]))
            pairs.append(weights.sum() - missing[stop - start - available])
        else:
            valid = lag_sums(presence[start:], weights * presence[start:stop], n_lags)
            pairs.append(valid[:, 0, 0])
    return BlockSums(int(blocks[0]), np.array(sums), np.array(pairs))


def _sums_less_trend(
    block: Real, past: Real, n_lags: int, first_row: int, trend: Trend | None
) -> Real:
    """A line's lag sums follow from two moments of the past, which saves a pass over the block.

    The past has no trend, so an offset costs no more digits here than it does in the samples.
    """
    if trend is None:
        return lag_sums(block, past, n_lags)
    if len(block) < len(past) + n_lags - 1:  # the line must not run on beyond the record's end
        return lag_sums(remove_trend(block, first_row, None, trend), past, n_lags)
    total, moment = np.array([np.ones(len(past)), np.arange(len(past))]) @ past
    start = trend.level + (first_row - trend.centre) * trend.slope
    at_lag_0 = np.outer(total, start) + np.outer(moment, trend.slope)
    of_line = np.array([at_lag_0, np.outer(total, trend.slope)])
    sums = lag_sums(block, past, n_lags).mT
    sums -= np.tensordot(np.vander(np.arange(n_lags, dtype=float), 2, increasing=True), of_line, 1)
    return sums.mT


def _fade_rows(block_length: float, n_lags: int) -> float:
    return min(_FADE_SHARE * block_length, n_lags)


def _faded_in(first: int, count: int, margin: int) -> Real:
    """At `count` offsets from `first` on: a rise from 0 to 1 within `margin` either side of 0."""
    weights = np.ones(count)
    weights[: max(-first, 0)] = 0
    fading = np.arange(max(-margin, first), min(margin, first + count))
    weights[fading - first] = (1 + np.sin(np.pi / 2 * (fading + 0.5) / margin)) / 2
    return weights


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

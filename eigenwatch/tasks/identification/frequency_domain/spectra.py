"""Spectral densities from the lag sums, by Blackman and Tukey's method.

    G(ω) = Σ w[i] R[i] exp(−iωi)  over all lags,    w[i] = exp(−(i b)² / 2).

The Gaussian lag window blurs the spectrum with a Gaussian of deviation b. A mode's bell thereby
becomes a Voigt profile, which is known exactly, so the window does not bias the damping.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.identification.channel_roles import ChannelMaps
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.tasks.signal.peaks import bin_centres
from eigenwatch.tasks.signal.survey import bin_edges

# The window has fallen to 0.03 % at the last lag, so cutting it there leaves no side lobes.
_WINDOW_DEVIATIONS = 4.0
# So many periods blur the slowest mode by 1 % of its frequency, which separates modes 3 % apart.
_PERIODS_SPANNED = 64
_FEWEST_LAGS, _MOST_LAGS = 256, 4096
# With fewer records' worth of lags than this, the spectrum's scatter would hide weak peaks.
_LENGTHS_IN_ALL, _LENGTHS_IN_A_SETUP = 8, 4
# Twelve blocks give a standard deviation to 20 %; a setup needs three to have a scatter of its own.
_BLOCKS_IN_ALL, _FEWEST_BLOCKS = 12, 3
# Lines are averaged in bins of this relative width, which is below the bell of a 0.5 % damping.
_BIN_WIDTH = 0.004
FEWEST_SAMPLES = 32 * _LENGTHS_IN_ALL  # for a spectrum of 32 lines


def count_lags(slowest_period: float, lengths: Sequence[int]) -> int:
    wanted = np.clip(_PERIODS_SPANNED * slowest_period, _FEWEST_LAGS, _MOST_LAGS)
    affordable = min(sum(lengths) / _LENGTHS_IN_ALL, min(lengths) / _LENGTHS_IN_A_SETUP)
    return fft.prev_fast_len(int(min(wanted, affordable)), real=True)


def count_blocks(n_setups: int) -> int:
    return max(-(-_BLOCKS_IN_ALL // n_setups), _FEWEST_BLOCKS)


def lag_window(n_lags: int) -> Real:
    window = np.exp(-0.5 * (_WINDOW_DEVIATIONS * np.arange(n_lags + 1) / n_lags) ** 2)
    return (window[:-1] - window[-1]) / (1 - window[-1])


@dataclass(frozen=True)
class SetupLags:
    """One setup's lag sums (block, lag, column, past), and the number of `pairs` (block, lag)."""

    sums: Real
    pairs: Real
    maps: ChannelMaps

    @classmethod
    def of(cls, sums: BlockSums, maps: ChannelMaps) -> "SetupLags":
        """The record's tail joins its last block: at thousands of lags it is too long to lose."""
        joined, pairs = sums.sums[:-1].copy(), sums.pairs[:-1].copy()
        joined[-1] += sums.sums[-1]
        pairs[-1] += sums.pairs[-1]
        return cls(joined, pairs, maps)

    @property
    def samples(self) -> Real:
        return self.pairs[:, 0]

    @property
    def per_pair(self) -> Real:
        """The factor that turns the sums at each lag into their share of the covariance."""
        return 1 / np.maximum(self.pairs.sum(axis=0), 1.0)

    def reference_lags(self, n_past: int) -> Real:
        """Each block's share of the covariances, as (block, reduced reference, past, lag)."""
        to_references = self.maps.past[: len(self.maps.anchors)]
        shares = np.tensordot(to_references, self.sums[..., :n_past], (1, 2))
        return np.multiply(shares.transpose(1, 0, 3, 2), self.per_pair, order="C")


@dataclass(frozen=True)
class Spectra:
    """The reduced references' spectral matrices, as (block, bin, reference, reference).

    The blocks of all setups follow each other, and add up to the whole campaign's spectrum.
    `samples` and `setup` describe the blocks.
    """

    blocks: Complex
    samples: Real
    setup: Indices
    n_lags: int

    @cached_property
    def pooled(self) -> Complex:
        return self.blocks.sum(axis=0)

    @cached_property
    def centres(self) -> Real:
        return np.pi / self.n_lags * bin_centres(_edges(self.n_lags))

    @cached_property
    def widths(self) -> Real:
        return np.pi / self.n_lags * np.diff(_edges(self.n_lags))

    @cached_property
    def blur(self) -> Real:
        """The deviation of the Gaussian by which the lag window and each bin blur the spectrum."""
        in_bin = (self.widths**2 - (np.pi / self.n_lags) ** 2) / 12
        return np.sqrt((_WINDOW_DEVIATIONS / self.n_lags) ** 2 + np.maximum(in_bin, 0))

    @cached_property
    def resolution(self) -> Real:
        """The distance between independent values of the spectrum, at each bin."""
        return np.maximum(2 * np.sqrt(np.pi) * _WINDOW_DEVIATIONS / self.n_lags, self.widths)

    def bin_at(self, frequency: float) -> int:
        return int(np.abs(self.centres - frequency).argmin())


def _edges(n_lags: int) -> Indices:
    return bin_edges(2 * n_lags, _BIN_WIDTH)


def setup_spectra(lags: SetupLags) -> Spectra:
    shares = lags.reference_lags(len(lags.maps.anchors))
    n_lags = shares.shape[-1]
    shares *= lag_window(n_lags)
    shares[..., 0] /= 2
    edges = _edges(n_lags)
    lines = fft.rfft(shares, 2 * n_lags)[..., : edges[-1]]
    half = np.moveaxis(np.add.reduceat(lines, edges[:-1], axis=-1) / np.diff(edges), -1, 1)
    return Spectra(half + half.conj().mT, lags.samples, np.zeros(len(half), int), n_lags)


def join_spectra(setups: Sequence[Spectra]) -> Spectra:
    """Each setup counts by its length. Their levels were made equal when they were scaled."""
    lengths = np.array([setup.samples.sum() for setup in setups])
    return Spectra(
        np.concatenate(
            [s.blocks * (n / lengths.sum()) for s, n in zip(setups, lengths, strict=True)]
        ),
        np.concatenate([setup.samples for setup in setups]),
        np.repeat(np.arange(len(setups)), [len(setup.samples) for setup in setups]),
        setups[0].n_lags,
    )

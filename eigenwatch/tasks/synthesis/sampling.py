"""Thin out records that have far more samples than their model needs."""

import numpy as np
from scipy import ndimage

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.decimation import USABLE_BAND, decimate, filter_taps
from eigenwatch.tasks.synthesis.ridges import short_spectra

_FEWEST_LEFT = 2000  # samples, after decimating unasked
_FEWEST_ALLOWED = 200
_SAMPLES_PER_PERIOD = 8
_LEAST_FACTOR = 4
_CLEAR = 4.0  # times the median power, which is the noise floor
# Of the record's power: 1 % in amplitude. Mains hum and the like lie below it in a clean record.
FAINTEST_SHARE = 1e-4
_ROUNDING = 1e-9  # of the highest power: what a record without noise shows between its lines
_LONGEST_WINDOW = 2**15
_SAMPLES_SURVEYED = 2**20


def factor_for(highest_hz: float, rate_hz: float, length: int) -> int:
    """The largest factor that keeps `highest_hz`, and enough samples."""
    return max(int(min(USABLE_BAND * rate_hz / highest_hz, length / _FEWEST_ALLOWED)), 1)


def spare_factors(samples: Real) -> tuple[int, int]:
    """The factors by which the record is oversampled, or 1.

    The first keeps all but `FAINTEST_SHARE` of the power that stands out of the noise. The second
    keeps every line that stands out, however weak.
    """
    if len(samples) < _LEAST_FACTOR * _FEWEST_LEFT:
        return 1, 1
    window = min(2 ** int(np.log2(len(samples) / 8)), _LONGEST_WINDOW)
    pieces = np.array_split(bridged(samples), -(-len(samples) // _SAMPLES_SURVEYED))
    power = np.max([np.mean(np.abs(short_spectra(p, window)[1]) ** 2, axis=0) for p in pieces], 0)
    clear = np.where(power > max(_CLEAR * np.median(power), _ROUNDING * power.max()), power, 0.0)
    above = np.cumsum(clear[::-1])[::-1]

    def factor(share: float) -> int:
        top = np.flatnonzero(above > share * above[0]).max(initial=0)
        most = int(min(2 * window / max(top, 1) / _SAMPLES_PER_PERIOD, len(samples) / _FEWEST_LEFT))
        return most if top and most >= _LEAST_FACTOR else 1

    return factor(FAINTEST_SHARE), factor(0.0)


def bridged(samples: Real) -> Real:
    """One channel with straight lines across its gaps."""
    known = np.isfinite(samples)
    if known.all() or not known.any():
        return samples
    return np.interp(np.arange(len(samples)), np.flatnonzero(known), samples[known])


def decimate_gappy(samples: Real, factor: int) -> Real:
    """Decimate (sample, channel). Short gaps are bridged, and longer ones stay gaps."""
    if factor == 1 or np.isfinite(samples).all():
        return decimate(samples, factor)
    result = decimate(np.column_stack([bridged(column) for column in samples.T]), factor)
    long = ndimage.binary_opening(~np.isfinite(samples), np.ones((max(factor // 2, 2), 1)))
    result[np.abs(decimate(long.astype(float), factor)) > 0.02] = np.nan
    return result


def decimated_rows(count: int, factor: int) -> Real:
    """Where in the record the decimated samples belong."""
    return factor * np.arange(count) + (len(filter_taps(factor)) - 1) / 2


def block_means(samples: Real, inputs: Real, factor: int) -> tuple[Real, Real, Real]:
    """The rows and means of blocks of samples, and the input that acts from each to the next.

    Unlike a sharp filter, means keep a step in the input a step.
    """
    if factor == 1:
        return np.arange(len(samples), dtype=float), samples, inputs
    count = len(samples) // factor
    blocks = samples[: count * factor].reshape(count, factor, -1)
    seen = np.isfinite(blocks).sum(axis=1)
    means = np.where(seen > factor / 2, np.nansum(blocks, axis=1) / np.maximum(seen, 1), np.nan)
    weights = np.convolve(np.ones(factor), np.ones(factor)) / factor**2
    padded = np.pad(inputs, (0, 2 * factor), "edge")
    acting = np.lib.stride_tricks.sliding_window_view(padded, len(weights))[::factor][:count]
    return factor * np.arange(count) + (factor - 1) / 2, means, acting @ weights

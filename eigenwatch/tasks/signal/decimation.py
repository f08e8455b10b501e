"""Anti-aliased decimation that is exact across chunk borders.

    out[k] = Σ taps[j] · samples[k · factor + j]

No output is made from padding, so a chunk that reads `input_rows` gives the very values that the
whole record gives, and a free decay stays a sum of exponentials.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.trend import Trend

# The share of the decimated rate that is flat and free of aliases.
USABLE_BAND = 0.4
_SPAN = 26  # the filter's length in output samples: 80 dB between 0.4 and 0.6 of the new rate
_KAISER_BETA = 8.0
# Puts the half-power point at the new Nyquist frequency, so that white noise stays nearly white.
_CUTOFF = 0.517
_OUTPUTS_PER_PRODUCT = 32


def filter_taps(factor: int) -> Real:
    if factor == 1:
        return np.ones(1)
    n_taps = _SPAN * factor
    offsets = np.arange(n_taps) - (n_taps - 1) / 2
    taps = np.sinc(2 * _CUTOFF * offsets / factor) * np.kaiser(n_taps, _KAISER_BETA)
    return taps / taps.sum()


def decimated_length(n_rows: int, factor: int) -> int:
    return n_rows if factor == 1 else max(n_rows // factor - _SPAN + 1, 0)


def input_rows(start: int, stop: int, factor: int) -> tuple[int, int]:
    """The rows of the record that outputs start … stop − 1 are made from."""
    return (start, stop) if factor == 1 else (start * factor, (stop + _SPAN - 1) * factor)


def decimate(samples: Real, factor: int) -> Real:
    """Low-pass filter (sample, channel) and keep every `factor`-th row."""
    if factor == 1:
        return samples
    banded = _banded_filter(factor)
    result = np.empty((decimated_length(len(samples), factor), samples.shape[1]))
    for start in range(0, len(result), _OUTPUTS_PER_PRODUCT):
        target = result[start : start + _OUTPUTS_PER_PRODUCT]
        first, last = input_rows(start, start + len(target), factor)
        np.matmul(banded[: len(target), : last - first], samples[first:last], out=target)
    return result


def decimated_trend(trend: Trend, factor: int) -> Trend:
    """The filter is symmetric, so a line comes out as the same line at the filter's middle."""
    middle = (input_rows(0, 1, factor)[1] - 1) / 2
    return replace(trend, centre=(trend.centre - middle) / factor, slope=trend.slope * factor)


@lru_cache(maxsize=4)
def _banded_filter(factor: int) -> Real:
    """The filter as a matrix: BLAS is several times faster than a polyphase loop."""
    taps = filter_taps(factor)
    banded = np.zeros((_OUTPUTS_PER_PRODUCT, input_rows(0, _OUTPUTS_PER_PRODUCT, factor)[1]))
    for output, row in enumerate(banded):
        row[output * factor : output * factor + len(taps)] = taps
    return banded

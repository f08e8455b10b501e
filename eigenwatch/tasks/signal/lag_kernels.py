"""`lag_sums` compiled, for records so long that importing numba pays.

Sixteen channels go through each FFT side by side. Two segments share one complex transform, as its
real and imaginary parts: the real part of the correlation of two such signals is the sum of the
two segments' own.
"""

import math
from functools import lru_cache

import numpy as np

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.tracking.kernels.compiling import device_function, kernel
from eigenwatch.tasks.tracking.kernels.lanes import Lanes, Matrix, spread, view
from eigenwatch.tasks.tracking.kernels.layout import LANES

_SEGMENT_IN_LAGS = 3
_PAIRS_IN_CACHE = 8


def compiled_lag_sums(block: Real, past: Real, n_lags: int) -> Real:
    size = max(1 << (_SEGMENT_IN_LAGS * n_lags - 1).bit_length(), 64)
    width, n_past = block.shape[1], past.shape[1]
    turns, places = _tables(size)
    # One spare line, or the same line of every spectrum would fall into the same cache set.
    spectrum = (size + 1, 2, LANES)
    spectra = _aligned_zeros(_PAIRS_IN_CACHE, -(-(width + n_past) // LANES), *spectrum)
    cross = _aligned_zeros(-(-width // LANES), n_past, *spectrum)
    block, past = np.ascontiguousarray(block, float), np.ascontiguousarray(past, float)
    _correlate(block, past, size - n_lags + 1, turns, places, spectra, cross)
    sums = cross[:, :, places[:n_lags], 0].transpose(2, 0, 3, 1)
    return sums.reshape(n_lags, -1, n_past)[:, :width] / size


def _aligned_zeros(*shape: int) -> Real:
    """On a cache line, so that no vector lies across two."""
    values = np.zeros(math.prod(shape) + 8)
    return values[-values.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


@lru_cache(maxsize=8)
def _tables(size: int) -> tuple[Real, Indices]:
    """The roots of unity, and where a transform leaves each line: at its bits reversed."""
    angles, n_bits = -2 * np.pi * np.arange(size) / size, size.bit_length() - 1
    places = [int(f"{line:0{n_bits}b}"[::-1], 2) for line in range(size)]
    return np.column_stack([np.cos(angles), np.sin(angles)]), np.array(places)


@kernel
def _correlate(
    block: Real, past: Real, step: int, turns: Real, places: Indices, spectra: Real, cross: Real
) -> None:
    """`spectra` is (pair, strip of channels, line, part, lane); the past follows the block."""
    (n_pairs, n_strips, n_lines), size = spectra.shape[:3], len(turns)
    for first in range(0, len(past), 2 * step * n_pairs):
        n_filled = min(n_pairs, -(-(len(past) - first) // (2 * step)))
        for pair in range(n_filled):
            for part in range(2):
                start = first + (2 * pair + part) * step
                _fill(spectra[pair], part, block[start : start + size], 0)
                _fill(spectra[pair], part, past[start : start + step], block.shape[1])
            for strip in range(n_strips):
                _transform(view(spectra, 2 * n_lines * (pair * n_strips + strip), 2), turns)
        _add_products(spectra, n_filled, block.shape[1], places, cross)
    # The real part of an inverse transform is that of the forward one of the conjugate.
    for index in range(cross.shape[0] * cross.shape[1]):
        _transform(view(cross, 2 * n_lines * index, 2), turns)


@device_function
def _fill(strips: Real, part: int, rows: Real, first_column: int) -> None:
    last_column = first_column + rows.shape[1]
    for strip in range(first_column // LANES, -(-last_column // LANES)):
        start, stop = max(first_column, strip * LANES), min(last_column, (strip + 1) * LANES)
        target = strips[strip]
        # Unsigned, so that numba does not test each index for a negative one.
        source, lane = np.uint64(start - first_column), np.uint64(start - strip * LANES)
        for row in range(len(rows)):
            if stop - start == LANES:  # a count that is known compiles to vector moves
                for k in range(np.uint64(LANES)):
                    target[row, part, k] = rows[row, source + k]
            else:
                for k in range(np.uint64(stop - start)):
                    target[row, part, lane + k] = rows[row, source + k]
        for row in range(len(rows), len(target)):
            for k in range(np.uint64(stop - start)):
                target[row, part, lane + k] = 0.0


@device_function
def _transform(x: Matrix, turns: Real) -> None:
    """In place, by decimation in frequency: steps of radix 4, and one of radix 2 if need be."""
    size = span = len(turns)
    while span >= 4:
        quarter, stride = span // 4, size // span
        for start in range(0, size, span):
            for j in range(quarter):
                a = start + j
                b, c, d = a + quarter, a + 2 * quarter, a + 3 * quarter
                even_real, even_imag = x[a, 0] + x[c, 0], x[a, 1] + x[c, 1]
                odd_real, odd_imag = x[b, 0] + x[d, 0], x[b, 1] + x[d, 1]
                near_real, near_imag = x[a, 0] - x[c, 0], x[a, 1] - x[c, 1]
                far_real, far_imag = x[b, 0] - x[d, 0], x[b, 1] - x[d, 1]
                x[a, 0], x[a, 1] = even_real + odd_real, even_imag + odd_imag
                _put_turned(x, b, even_real - odd_real, even_imag - odd_imag, turns[2 * j * stride])
                _put_turned(x, c, near_real + far_imag, near_imag - far_real, turns[j * stride])
                _put_turned(x, d, near_real - far_imag, near_imag + far_real, turns[3 * j * stride])
        span = quarter
    for a in range(0, size if span == 2 else 0, 2):
        for part in range(2):
            x[a, part], x[a + 1, part] = x[a, part] + x[a + 1, part], x[a, part] - x[a + 1, part]


@device_function
def _put_turned(x: Matrix, line: int, real: Lanes, imag: Lanes, turn: Real) -> None:
    cosine, sine = turn[0], turn[1]
    x[line, 0], x[line, 1] = real * cosine - imag * sine, real * sine + imag * cosine


@device_function
def _add_products(spectra: Real, n_pairs: int, width: int, places: Indices, cross: Real) -> None:
    """Add the block's conjugate spectra times the past's, with the lines back in their order."""
    n_strips, n_lines = spectra.shape[1:3]
    n_past = cross.shape[1]
    futures, sums = view(spectra, 0, 2), view(cross, 0, 2)
    for place in range(len(places)):
        for strip in range(cross.shape[0]):
            for column in range(n_past):
                past_strip, lane = divmod(np.uint64(width + column), np.uint64(LANES))
                real, imag = spread(0.0), spread(0.0)
                for pair in range(n_pairs):
                    at = (pair * n_strips + strip) * n_lines + place
                    past = spectra[pair, past_strip, place]
                    real = real + futures[at, 0] * past[0, lane] + futures[at, 1] * past[1, lane]
                    imag = imag + futures[at, 0] * past[1, lane] - futures[at, 1] * past[0, lane]
                at = (strip * n_past + column) * n_lines + places[place]
                sums[at, 0], sums[at, 1] = sums[at, 0] + real, sums[at, 1] + imag

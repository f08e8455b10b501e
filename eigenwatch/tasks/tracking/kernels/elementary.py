"""exp, log and a point on the circle for all lanes at once. The C library's take one at a time."""

import math
from typing import Any

import numpy as np

from eigenwatch.tasks.tracking.kernels.compiling import device_function
from eigenwatch.tasks.tracking.kernels.lanes import (
    FLOATS,
    LANES,
    WORDS,
    Lanes,
    floor,
    maximum,
    minimum,
    unary,
)

_LOG_2 = math.log(2)
_MANTISSA_BITS, _BIAS = 52, 1023
# Added to a small whole number, it leaves that number in the low bits of the sum.
_SHIFTER = 2.0**_MANTISSA_BITS


def words(value: int) -> Any:
    return WORDS([value] * LANES)


def bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


def _polynomial(coefficients: list[float]) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        result = FLOATS([coefficients[-1]] * LANES)
        for coefficient in coefficients[-2::-1]:
            product = builder.fmul(result, x, flags=["contract"])
            result = builder.fadd(product, FLOATS([coefficient] * LANES), flags=["contract"])
        return result

    return unary(emit)


def _emit_power_of_two(builder: Any, exponent: Any) -> Any:
    biased = builder.fadd(exponent, FLOATS([_SHIFTER + _BIAS] * LANES))
    return builder.bitcast(builder.shl(builder.bitcast(biased, WORDS), words(52)), FLOATS)


def _emit_exponent(builder: Any, value: Any) -> Any:
    biased = builder.lshr(builder.bitcast(value, WORDS), words(_MANTISSA_BITS))
    shifted = builder.bitcast(builder.or_(biased, words(bits_of(_SHIFTER))), FLOATS)
    return builder.fsub(shifted, FLOATS([_SHIFTER + _BIAS] * LANES))


_power_of_two, _exponent = unary(_emit_power_of_two), unary(_emit_exponent)
_exp_series = _polynomial([1 / math.factorial(k) for k in range(13)])
_atanh_series = _polynomial([1 / (2 * k + 1) for k in range(10)])
_sine_series = _polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(10)])
_cosine_series = _polynomial([(-1) ** k / math.factorial(2 * k) for k in range(11)])


@device_function
def exp(x: Lanes) -> Lanes:
    """It saturates at e^±700."""
    x = minimum(maximum(x, -700.0), 700.0)
    exponent = floor(x * (1 / _LOG_2) + 0.5)
    return _exp_series(x - exponent * _LOG_2) * _power_of_two(exponent)


@device_function
def log(x: Lanes) -> Lanes:
    """NaN unless x is positive."""
    exponent = _exponent(x * math.sqrt(2))
    mantissa = x * _power_of_two(0.0 - exponent)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    nan_unless_positive = 0.0 / maximum(x, 0.0)
    return 2.0 * ratio * _atanh_series(ratio * ratio) + exponent * _LOG_2 + nan_unless_positive


@device_function
def on_circle(turns: Lanes) -> tuple[Lanes, Lanes]:
    """The cosine and sine of 2π · turns, from those of half the angle."""
    half = math.pi * (turns - floor(turns + 0.5))
    sine, cosine = half * _sine_series(half * half), _cosine_series(half * half)
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine

"""Random numbers that are a function of seed, sample, purpose and particle alone.

A draw is output number `particle` of a SplitMix64 generator whose state is a hash of the rest. No
generator is carried along, so threads, segments and devices all see the same numbers.
"""

from typing import Any

import numpy as np
from numba import types

from eigenwatch.tasks.tracking.kernels.compiling import device_function, intrinsic
from eigenwatch.tasks.tracking.kernels.elementary import bits_of, log, on_circle, words
from eigenwatch.tasks.tracking.kernels.lanes import (
    FLOATS,
    LANES,
    WORDS,
    Lanes,
    Matrix,
    broadcast,
    lanes_type,
    sqrt,
)

WALK, DRIVE, SENSOR, RESAMPLE, REDRAW = range(5)
_GOLDEN = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def _emit_splitmix(builder: Any, state: Any, position: Any, constant: Any) -> Any:
    bits = builder.add(state, builder.mul(builder.add(position, constant(1)), constant(_GOLDEN)))
    for shift, factor in _ROUNDS:
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, constant(shift))), constant(factor))
    return bits


@intrinsic
def subkey(_: Any, key: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _emit_splitmix(builder, values[0], values[1], values[0].type)

    return types.int64(types.int64, types.int64), lower


@intrinsic
def _between_1_and_2(_: Any, key: Any, first: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        positions = builder.add(broadcast(builder, values[1]), WORDS(list(range(LANES))))
        bits = _emit_splitmix(builder, broadcast(builder, values[0]), positions, words)
        mantissa = builder.lshr(bits, words(12))
        return builder.bitcast(builder.or_(mantissa, words(bits_of(1.0))), FLOATS)

    return lanes_type(types.int64, types.int64), lower


@device_function
def _uniforms(key: int, block: int) -> Lanes:
    return 2.0 - _between_1_and_2(key, block * LANES)


@device_function
def uniform(key: int) -> float:
    """One number in [0, 1)."""
    return float(np.uint64(key) >> np.uint64(12)) * 2.0**-52


@device_function
def fill_normal(target: Matrix, count: int, key: int, block: int) -> None:
    """Box and Muller's pairs: an odd `count` writes one more."""
    for i in range(0, count, 2):
        radius = sqrt(-2.0 * log(_uniforms(subkey(key, i), block)))
        cosine, sine = on_circle(_uniforms(subkey(key, i + 1), block))
        target[i], target[i + 1] = radius * cosine, radius * sine

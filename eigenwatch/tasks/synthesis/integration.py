"""The Dormand-Prince 5(4) pair, for all sigma points at once.

SciPy's solver would spend most of so short an interval on starting up.
"""

from collections.abc import Callable

import numpy as np

from eigenwatch.tasks.arrays import Real

_STAGES = [
    np.array(row)
    for row in (
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    )
]
_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_TOLERANCE = 1e-6
_MOST_STEPS = 2000


def dormand_prince(
    slope: Callable[[float, Real], Real], states: Real, start: float, duration: float
) -> Real:
    """Advance (state, point) under d states/dt = slope(t, states), in steps that hold the error."""
    slopes = np.empty((7, *states.shape))
    flat = slopes.reshape(7, -1)
    slopes[0] = slope(start, states)
    left, step = duration, duration
    for _ in range(_MOST_STEPS):
        for stage, (weights, node) in enumerate(zip(_STAGES, _NODES, strict=True), 1):
            trial = states + (step * weights @ flat[:stage]).reshape(states.shape)
            slopes[stage] = slope(start + duration - left + node * step, trial)
        size = (np.abs(states) + np.abs(trial)).max(axis=1, keepdims=True)
        # A state that starts from rest is as small as its error: the largest one lends it a scale.
        allowed = _TOLERANCE * (size + _TOLERANCE * size.max()) + 1e-300
        error = (np.abs(step * _ERROR @ flat).reshape(states.shape) / allowed).max()
        if error <= 1:
            if step >= left:
                return trial
            states, slopes[0], left = trial, slopes[6], left - step
        change = 0.9 * max(error, 1e-4) ** -0.2 if np.isfinite(error) else 0.0
        step = min(step * max(change, 0.2), left)
    raise FloatingPointError(f"the equation cannot be integrated past {start:.6g} s")

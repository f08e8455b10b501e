"""Shapes in one quantity, and in Cartesian directions."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.subspace.modal import DERIVATIVE_ORDER

# Sensors less than about 3° apart cannot tell two directions from one.
_DIRECTION_TOLERANCE = 0.025


def common_quantity(quantities: Sequence[str]) -> str:
    """The commonest of displacement, velocity and acceleration; empty if there is none."""
    counts = Counter(quantity for quantity in quantities if quantity in DERIVATIVE_ORDER)
    return counts.most_common(1)[0][0] if counts else ""


def derivatives_to_common(quantities: Sequence[str]) -> Indices:
    """The power of the pole that takes each channel to the common quantity; 0 for other kinds."""
    target = DERIVATIVE_ORDER.get(common_quantity(quantities), 0)
    return np.array([target - DERIVATIVE_ORDER.get(quantity, target) for quantity in quantities])


def quantity_gains(poles: Complex, derivatives: Indices) -> Complex:
    """Factors (channel, mode): each derivative multiplies a mode's motion by its pole."""
    return poles ** derivatives[:, None]


def cartesian_motion(directions: Real, shapes: Complex) -> Complex:
    """A node's motion (axis, mode) from its sensors' directions (sensor, axis) and their shapes.

    Least squares, with no motion assumed across what the sensors span. An axis along which no
    sensor has any component is NaN.
    """
    motion = np.linalg.pinv(directions, _DIRECTION_TOLERANCE) @ shapes
    motion[np.abs(directions).max(axis=0) < 1e-9] = np.nan
    return motion

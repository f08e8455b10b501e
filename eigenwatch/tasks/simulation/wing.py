"""A wing section that plunges and pitches in quasi-steady air, and flutters at a known airspeed.

    M q̈ + (C + U C_air) q̇ + (K + U² K_air) q = gusts,    q = (plunge / half chord, pitch)

Airspeeds are given as shares of the flutter speed.
"""

from functools import cache

import numpy as np
from scipy import linalg, optimize

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.subspace.modal import damping_of

SENSORS = {
    "leading_edge": -0.8,
    "mid_chord": 0.2,
    "trailing_edge": 1.2,
}  # from the axis, half chords
_PLUNGE_HZ, _PITCH_HZ = 5.15, 7.2
_STRUCTURAL_DAMPING = np.array([0.015, 0.042])
_IMBALANCE, _GYRATION = 0.15, 0.5  # in half chords
_MASS_RATIO = 250.0
_LIFT_ARM, _PITCH_RATE_ARM, _PITCH_RATE_MOMENT = 0.3, 0.7, 0.5
_STEP_SECONDS = 0.2
_MASS = np.array([[1, _IMBALANCE], [_IMBALANCE, _GYRATION**2]])


def wing_poles(speeds: Real) -> Complex:
    """The two modes' poles (speed, mode), the lower frequency first."""
    return np.array([_poles(speed * _flutter_speed()) for speed in speeds])


def wing_record(speeds: Real, rate_hz: float, rng: np.random.Generator, noise: float) -> Real:
    """Accelerations (sample, sensor) with the airspeed at each sample as given.

    White sensor noise has `noise` times each channel's size over the first tenth of the record.
    """
    step = max(int(_STEP_SECONDS * rate_hz), 1)
    speeds = np.append(np.full(int(5 * rate_hz), speeds[0]), speeds) * _flutter_speed()
    gusts = rng.standard_normal((len(speeds), 2)) * [1, _GYRATION] @ np.linalg.inv(_MASS)
    state, accelerations = np.zeros(4), np.empty_like(gusts)
    for start in range(0, len(speeds), step):
        dynamics, held = _dynamics(speeds[start : start + step].mean()), np.zeros((6, 6))
        held[:4] = np.hstack([dynamics, np.eye(4)[:, 2:]])
        advance = linalg.expm(held / rate_hz)[:4]
        for k in range(start, min(start + step, len(speeds))):
            accelerations[k] = dynamics[2:] @ state + gusts[k]
            state = advance[:, :4] @ state + advance[:, 4:] @ gusts[k]
    record = accelerations[int(5 * rate_hz) :] @ np.array([np.ones(3), list(SENSORS.values())])
    sizes = record[: max(len(record) // 10, 2)].std(axis=0)
    return record + noise * sizes * rng.standard_normal(record.shape)


def _dynamics(speed: float) -> Real:
    """The state matrix at an airspeed in half chords a second."""
    omega, inertia = 2 * np.pi * np.array([_PLUNGE_HZ, _PITCH_HZ]), _MASS.diagonal()
    lift = 2 / _MASS_RATIO * np.array([1, -_LIFT_ARM])
    stiffness = np.diag(inertia * omega**2) + speed**2 * np.outer(lift, [0, 1])
    air = np.outer(lift, [1, _PITCH_RATE_ARM])
    air += np.array([[0, 1], [0, _PITCH_RATE_MOMENT + _LIFT_ARM]]) / _MASS_RATIO
    damping = np.diag(2 * _STRUCTURAL_DAMPING * inertia * omega) + speed * air
    return np.vstack([np.eye(2, 4, 2), -np.linalg.solve(_MASS, np.hstack([stiffness, damping]))])


def _poles(speed: float) -> Complex:
    values = np.linalg.eigvals(_dynamics(speed))
    return values[np.argsort(values.imag)[2:]]


@cache
def _flutter_speed() -> float:
    def least_damping(speed: float) -> float:
        return float(damping_of(_poles(speed)).min())

    speeds = np.arange(0.0, 1_000.0, 5.0)
    beyond = next(k for k, speed in enumerate(speeds) if least_damping(speed) < 0)
    return float(optimize.brentq(least_damping, speeds[beyond - 1], speeds[beyond]))

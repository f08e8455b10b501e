"""Two yardsticks for measured earthquake records. Neither shares code with Eigenwatch."""

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter, resample_poly

from benchmarks.track_cases import chain_matrix

# The same for every record: shares of each channel's running RMS, and the walk in a second.
SENSOR_NOISE, INPUT_ERROR, RMS_SECONDS = 0.2, 0.2, 1.0
STIFFNESS_WALK, DAMPING_WALK, FIRST_SPREAD = 0.05, 0.1, 0.2
_NUDGE = 1e-6


def plain_ekf(ground, floors, rate, model):
    """The frequencies (sample, mode) that a joint extended Kalman filter gives a shear building.

    Its state is displacements, velocities, and the logarithms of stiffnesses and dampings.
    """
    mass, n = np.array(model["mass"]), len(model["mass"])
    signals = np.column_stack([ground, floors])
    signals -= signals.mean(axis=0)
    keep = np.exp(-1 / (RMS_SECONDS * rate))
    power = np.maximum(lfilter([1 - keep], [1, -keep], signals**2, axis=0), signals**2 / 9)
    power += 1e-3 * signals.var(axis=0)
    state = np.r_[np.zeros(2 * n), np.log(model["stiffness"]), np.log(model["damping"])]
    omega = np.sqrt(model["stiffness"][0] / mass.sum())
    motion = np.max(power[0]) * omega ** np.array([-4.0, -2.0])
    covariance = np.diag(np.repeat([*motion, FIRST_SPREAD**2, FIRST_SPREAD**2], n))
    walk = np.diag(np.repeat([0, 0, STIFFNESS_WALK**2, DAMPING_WALK**2], n)) / rate
    nudges = _NUDGE * np.eye(2 * n + 1, 2 * n, k=-1)
    dynamics = np.zeros((2 * n + 1, 2 * n + 2, 2 * n + 2))
    dynamics[:, :n, n : 2 * n], dynamics[:, n : 2 * n, -2], dynamics[:, -2, -1] = (
        np.eye(n),
        -1,
        rate,
    )
    stiffnesses = []
    for before, now, level in zip(np.roll(signals, 1, axis=0), signals, power, strict=True):
        values = np.exp(state[2 * n :] + nudges)
        forces = np.concatenate([chain_matrix(values[:, :n]), chain_matrix(values[:, n:])], axis=2)
        dynamics[:, n : 2 * n, : 2 * n] = forces = -forces / mass[:, None]
        steps = expm(dynamics / rate)[:, : 2 * n]
        moved = steps @ np.r_[state[: 2 * n], before[0], now[0] - before[0]]
        jacobian, push = np.eye(4 * n), np.r_[steps[0, :, -2], np.zeros(2 * n)]
        jacobian[: 2 * n] = np.hstack([steps[0, :, : 2 * n], (moved[1:] - moved[0]).T / _NUDGE])
        state[: 2 * n] = moved[0]
        covariance = jacobian @ covariance @ jacobian.T + walk
        covariance += INPUT_ERROR**2 * level[0] * np.outer(push, push)
        readings = forces @ moved[0]
        observation = np.hstack([forces[0], (readings[1:] - readings[0]).T / _NUDGE])
        cross = observation @ covariance
        variance = cross @ observation.T + np.diag(SENSOR_NOISE**2 * level[1:])
        gain = np.linalg.solve(variance, cross).T
        state = state + gain @ (now[1:] - readings[0])
        covariance = covariance - gain @ cross
        covariance = (covariance + covariance.T) / 2
        stiffnesses.append(np.exp(state[2 * n : 3 * n]))
    scaled = chain_matrix(np.array(stiffnesses)) / np.sqrt(np.outer(mass, mass))
    return np.sqrt(np.abs(np.linalg.eigvalsh(scaled))) / (2 * np.pi)


def windowed_fit(ground, deck, rate, seconds=4.0):
    """Times and frequencies of an oscillator fitted to each window by least squares, at 25 Hz:

        deck[k] = a₁ deck[k − 1] + a₂ deck[k − 2] + Σ b[j] ground[k − j],    j = 0, 1, 2

    A window is left out if it is below 1/300 of the strongest, or if its fit does not oscillate.
    """
    u, y = resample_poly([ground, deck], 25, round(rate), axis=1)
    rows, length, found = np.c_[y[1:-1], y[:-2], u[2:], u[1:-1], u[:-2]], int(25 * seconds), []
    for start in range(0, len(rows) - length + 1, length // 4):
        window = y[start + 2 : start + 2 + length]
        weights = np.linalg.lstsq(rows[start : start + length], window)[0]
        pole = np.roots([1, *-weights[:2]]).astype(complex)[0]
        frequency = 25 * abs(np.log(pole)) / (2 * np.pi) if pole.imag else np.nan
        found.append(((start + 2 + length / 2) / 25, frequency, window.std()))
    times, frequencies, levels = np.transpose(found)
    kept = (levels > levels.max() / 300) & np.isfinite(frequencies)
    return times[kept], frequencies[kept]

"""The interacting Kalman filter as its paper has it, batched with NumPy and SciPy.

It shares no code with Eigenwatch. It is the yardstick for speed, and a check on the estimates.
"""

import numpy as np
from scipy.linalg import expm

from benchmarks.track_cases import chain_matrix


def kalman_steps(values, state, covariance, reading, rate, ground_std, sensor_std):
    """One sample for every row of `values`: stiffnesses, then dampings, of unit masses."""
    n = len(reading)
    dynamics = np.zeros((len(values), 2 * n + 1, 2 * n + 1))
    dynamics[:, :n, n:-1] = np.eye(n)
    dynamics[:, n:-1, :n] = -chain_matrix(values[:, :n])
    dynamics[:, n:-1, n:-1] = -chain_matrix(values[:, n:])
    dynamics[:, n:-1, -1] = -ground_std
    # Balancing spares expm its squarings.
    scale = np.r_[np.full(n, np.sqrt(values[:, :n].max())), np.ones(n + 1)]
    balance = scale[:, None] / scale
    step, observation = expm(dynamics * (balance / rate)) / balance, dynamics[:, n:-1, :-1]
    transition, drive = step[:, :-1, :-1], step[:, :-1, -1:]
    state = transition @ state
    covariance = transition @ covariance @ transition.mT + drive @ drive.mT
    error, cross = reading[:, None] - observation @ state, observation @ covariance
    variance = cross @ observation.mT + np.diag(sensor_std**2)
    solved = np.linalg.solve(variance, np.concatenate([error, cross], axis=2))
    distance = (error.mT @ solved[:, :, :1]).ravel()
    log_likelihood = -0.5 * (distance + np.linalg.slogdet(2 * np.pi * variance)[1])
    covariance = covariance - cross.mT @ solved[:, :, 1:]
    return state + cross.mT @ solved[:, :, :1], (covariance + covariance.mT) / 2, log_likelihood


def decoupled_filter(samples, rate, start, spread, steps, noise, first_covariance, particles):
    """Means and standard deviations (sample, parameter). `noise` is (ground's, sensors')."""
    rng, n = np.random.default_rng(0), samples.shape[1]
    centre, means, stds = np.log(start), *np.zeros((2, len(samples), 2 * n))
    banks = [
        [
            rng.normal(centre[own], spread[own], (particles, n)),
            np.zeros((particles, 2 * n, 1)),
            np.tile(first_covariance, (particles, 1, 1)),
            np.full(particles, 1 / particles),
        ]
        for own in (slice(0, n), slice(n, 2 * n))
    ]
    for k, reading in enumerate(samples):
        for bank, own in zip(banks, (slice(0, n), slice(n, 2 * n)), strict=True):
            logs, state, covariance, weights = bank
            logs = logs + steps[own] * rng.standard_normal(logs.shape)
            values = np.tile(np.exp(centre), (particles, 1))
            values[:, own] = np.exp(logs)
            state, covariance, fit = kalman_steps(values, state, covariance, reading, rate, *noise)
            weights = weights * np.exp(fit - fit.max())
            weights /= weights.sum()
            centre[own], means[k, own] = weights @ logs, weights @ values[:, own]
            stds[k, own] = np.sqrt(weights @ (values[:, own] - means[k, own]) ** 2)
            bank[:] = logs, state, covariance, weights
            if 1 / np.sum(weights**2) < 0.9 * particles:
                points = (np.arange(particles) + rng.random()) / particles
                chosen = np.searchsorted(np.cumsum(weights)[:-1], points)
                bank[:] = *(part[chosen] for part in bank[:3]), np.full(particles, 1 / particles)
    return means, stds

"""A particle's state through one sample: by a Kalman filter, or by drawing it."""

import math

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.kernels.compiling import device_function
from eigenwatch.tasks.tracking.kernels.discretise import Work, multiply
from eigenwatch.tasks.tracking.kernels.draws import DRIVE, SENSOR, fill_normal, subkey
from eigenwatch.tasks.tracking.kernels.elementary import log
from eigenwatch.tasks.tracking.kernels.lanes import (
    Lanes,
    Matrix,
    largest,
    maximum,
    minimum,
    spread,
    sqrt,
)
from eigenwatch.tasks.tracking.kernels.layout import MEMORY, System

# The square of 4 standard deviations, which a normal error passes once in 16,000 samples. Beyond it
# the density falls only as the power `TAIL` of the error, so that no spike singles out a particle.
OUTLIER, TAIL = 16.0, 4.0


@device_function
def kalman_step(system: System, work: Work, row: Real, state: Matrix) -> Lanes:
    """Predict and update `state`, with its covariance behind it. Returns log p(row | the past)."""
    _predict_mean(system, work, row, state)
    if system.modal:
        _rotate_covariance(system, work, state)
    else:
        _predict_covariance(system, work, state)
    m, gain, log_likelihood = system.n_states, work.vector, spread(0.0)
    # The sensors' noises are independent, so one scalar update each replaces a matrix inverse.
    for sensor in range(len(system.sensors)):
        if math.isnan(row[sensor]):
            continue
        seen = system.sensors[sensor, 3 : 3 + system.sensors[sensor, 2]]
        for i in range(0, m, 2):  # if m is odd, its last row is done twice
            upper, lower, below = spread(0.0), spread(0.0), min(i + 1, m - 1)
            for j in seen:
                upper += state[_packed(m, max(i, j)) + min(i, j)] * work.observation[sensor, j]
                lower += (
                    state[_packed(m, max(below, j)) + min(below, j)] * work.observation[sensor, j]
                )
            gain[i], gain[below] = upper, lower
        innovation = spread(row[sensor])
        variance = work.sensor_variance[sensor]
        for j in seen:
            innovation -= work.observation[sensor, j] * state[j]
            variance += work.observation[sensor, j] * gain[j]
        precision, at = 1.0 / variance, m
        for i in range(m):
            scaled = gain[i] * precision
            state[i] += scaled * innovation
            for j in range(i + 1):
                state[at + j] -= scaled * gain[j]
            at += i + 1
        work.innovations[sensor, 0], work.innovations[sensor, 1] = innovation, variance
        log_likelihood += _log_density(innovation, variance)
    return log_likelihood


@device_function
def _log_density(error: Lanes, variance: Lanes) -> Lanes:
    square = error * error / variance
    if largest(square) > OUTLIER:
        excess = maximum(0.0, square - OUTLIER)
        square = minimum(OUTLIER, square) + TAIL * log(1.0 + excess * (1 / TAIL))
    return -0.5 * (log(2 * math.pi * variance) + square)


@device_function
def _predict_mean(system: System, work: Work, row: Real, state: Matrix) -> None:
    m, inputs, n_sources = system.n_states, len(system.sensors), system.n_sources
    memory = work.values[system.n_structural + MEMORY]
    for i in range(m):
        entry = spread(0.0)
        for j in range(m):
            entry += work.transition[i, j] * state[j]
        for source in range(n_sources):
            fresh = row[inputs + source] - memory * row[inputs + 2 * n_sources + source]
            entry += work.drive[i, source] * fresh
        work.vector[i] = entry
    for i in range(m):
        state[i] = work.vector[i]


@device_function
def _predict_covariance(system: System, work: Work, state: Matrix) -> None:
    m, size, covariance, product = system.n_states, 2 * system.n_dofs, work.first, work.second
    transition, drive, variances = work.transition, work.drive, work.vector
    for i in range(m):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = state[_packed(m, i) + j]
    for k in range(system.n_drives):
        variances[k] = work.drive_std[k] * work.drive_std[k]
    multiply(transition, covariance, product, size, m)
    for i in range(0, size, 2):
        for j in range(i + 2):
            upper, lower = spread(0.0), spread(0.0)
            for k in range(m):
                upper += product[i, k] * transition[j, k]
                lower += product[i + 1, k] * transition[j, k]
            for k in range(system.n_drives):
                scaled = variances[k] * drive[j, k]
                upper, lower = upper + drive[i, k] * scaled, lower + drive[i + 1, k] * scaled
            state[_packed(m, i + 1) + j] = lower
            if j <= i:
                state[_packed(m, i) + j] = upper
    # A source depends on its own past and its own drive alone.
    for i in range(size, m):
        at, memory, variance = _packed(m, i), transition[i, i], variances[i - size]
        for j in range(size):
            state[at + j] = memory * product[j, i] + variance * drive[j, i - size]
        for j in range(size, i + 1):
            state[at + j] = memory * memory * covariance[i, j]
        state[at + i] += variance


@device_function
def _rotate_covariance(system: System, work: Work, state: Matrix) -> None:
    """Modes turn by themselves, so each pair's 2 × 2 block of the covariance does too."""
    n, m, turn, drive = system.n_dofs, system.n_states, work.transition, work.drive
    for a in range(n):
        cosine, sine = turn[a, a], turn[n + a, a]
        for b in range(a + 1):
            rr, ri = _packed(m, a) + b, _packed(m, n + b) + a
            ir, ii = _packed(m, n + a) + b, _packed(m, n + a) + n + b
            top_left = cosine * state[rr] - sine * state[ir]
            top_right = cosine * state[ri] - sine * state[ii]
            low_left = sine * state[rr] + cosine * state[ir]
            low_right = sine * state[ri] + cosine * state[ii]
            state[rr] = top_left * turn[b, b] - top_right * turn[n + b, b]
            state[ri] = top_left * turn[n + b, b] + top_right * turn[b, b]
            state[ir] = low_left * turn[b, b] - low_right * turn[n + b, b]
            state[ii] = low_left * turn[n + b, b] + low_right * turn[b, b]
        variance = work.drive_std[a] * work.drive_std[a]
        along, aslant, across = drive[a, a], drive[a, n + a], drive[n + a, n + a]
        state[_packed(m, a) + a] += variance * (along * along + aslant * aslant)
        state[_packed(m, n + a) + a] += variance * aslant * (along + across)
        state[_packed(m, n + a) + n + a] += variance * (across * across + aslant * aslant)


@device_function
def _packed(m: int, row: int) -> int:
    """Where a row of the covariance's lower triangle starts, behind a state of size m."""
    return m + (row * (row + 1) >> 1)


@device_function
def draw_state(system: System, work: Work, row: Real, state: Matrix, key: int, block: int) -> None:
    _predict_mean(system, work, row, state)
    fill_normal(work.vector, system.n_drives, subkey(key, DRIVE), block)
    for k in range(system.n_drives):
        push = work.drive_std[k] * work.vector[k]
        for i in range(system.n_states):
            state[i] += work.drive[i, k] * push


@device_function
def _reading(system: System, work: Work, state: Matrix, sensor: int) -> Lanes:
    reading = spread(0.0)
    for j in system.sensors[sensor, 3 : 3 + system.sensors[sensor, 2]]:
        reading += work.observation[sensor, j] * state[j]
    return reading


@device_function
def weigh_state(system: System, work: Work, row: Real, state: Matrix) -> Lanes:
    """log p(row | state)."""
    log_likelihood = spread(0.0)
    for sensor in range(len(system.sensors)):
        if not math.isnan(row[sensor]):
            error = row[sensor] - _reading(system, work, state, sensor)
            log_likelihood += _log_density(error, work.sensor_variance[sensor])
    return log_likelihood


@device_function
def draw_observation(system: System, work: Work, state: Matrix, key: int, block: int) -> None:
    """It is put behind the state."""
    fill_normal(work.vector, len(system.sensors), subkey(key, SENSOR), block)
    for sensor in range(len(system.sensors)):
        noise = sqrt(work.sensor_variance[sensor]) * work.vector[sensor]
        state[system.n_states + sensor] = _reading(system, work, state, sensor) + noise

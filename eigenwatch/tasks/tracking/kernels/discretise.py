"""From a particle's parameters to its system over one sample:

    z[k] = transition · z[k − 1] + drive · (mean + std · noise),    y[k] = observation · z[k] + …

For M q̈ + C q̇ + K q = G w, with K and C divided by M and A = [0 I; −K −C], Horner's scheme for
exp(Aδ) needs only n × n matrices, each multiplied by the bands of K and C:

    U[k] = δᵏ/k! · I − C U[k + 1] − K U[k + 2]

U[1] is the displacement after a unit velocity, U[0] its derivative, and U[2] and U[3] its
integrals. They give exp(Aδ), which commutes with A, and the responses to held and ramped sources.
"""

import math
from typing import NamedTuple

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.kernels.compiling import device_function
from eigenwatch.tasks.tracking.kernels.elementary import exp, on_circle
from eigenwatch.tasks.tracking.kernels.lanes import (
    Lanes,
    Matrix,
    absolute,
    largest,
    maximum,
    spread,
    sqrt,
    view,
)
from eigenwatch.tasks.tracking.kernels.layout import (
    EXCITATION,
    FIRST_LEVEL,
    HOLD,
    MEMORY,
    NOISE,
    ROUGHNESS,
    SHAKING,
    System,
)

# Above this level, relative to the calibration's, even the constant part of a sensor's noise grows
# with the signal: a calibration cannot see the model error of much stronger shaking.
_LOUD = 2.0
_LARGEST_NORM = 2.0  # beyond it, one squaring is cheaper than the further terms of the series
_MOST_SQUARINGS = 40  # only a particle that has run away needs more
_LEAST_DEGREE = 8
_TRUNCATION = 1e-11  # a bound; the true error is some hundred times smaller


class Work(NamedTuple):
    """One thread's matrices."""

    values: Matrix
    matrices: Matrix  # [K C G M], then divided by M
    transition: Matrix
    drive: Matrix
    drive_std: Matrix
    observation: Matrix
    sensor_variance: Matrix
    innovations: Matrix
    vector: Matrix
    first: Matrix
    second: Matrix
    third: Matrix


N_SLOTS = len(Work._fields)


@device_function
def carve(system: System, scratch: Real) -> Work:
    size, n, m = scratch.shape[1], system.n_dofs, system.n_states
    return Work(
        view(scratch, 0, 1),
        view(scratch, size, 3 * n + system.n_sources),
        view(scratch, 2 * size, m),
        view(scratch, 3 * size, system.n_drives),
        view(scratch, 4 * size, 1),
        view(scratch, 5 * size, m),
        view(scratch, 6 * size, 1),
        view(scratch, 7 * size, 2),
        view(scratch, 8 * size, 1),
        view(scratch, 9 * size, m),
        view(scratch, 10 * size, m),
        view(scratch, 11 * size, m),
    )


@device_function
def value_at(coordinate: Lanes, start: float, unit: float) -> Lanes:
    return start + unit * coordinate if unit else start * exp(coordinate)


@device_function
def discretise(system: System, work: Work, row: Real) -> None:
    """Fill `work` from its `values`. Entries that are always zero are never written."""
    values, p, n_sensors = work.values, system.n_structural, len(system.sensors)
    first_noise, first_level = len(system.start) - n_sensors, n_sensors + 3 * system.n_sources
    for sensor in range(n_sensors):
        level = row[first_level + sensor]
        noise = values[first_noise + sensor] * max(level / _LOUD, 1.0)
        error = values[first_noise - n_sensors + sensor] * level
        work.sensor_variance[sensor] = (
            values[p + NOISE] * values[p + NOISE] * (noise * noise + error * error)
        )
    if system.modal:
        _rotate_modes(system, work, row[SHAKING])
        return
    _assemble(system, work)
    _exponentiate(system, work)
    _couple_sources(system, work, row)
    _observe(system, work)


@device_function
def _rotate_modes(system: System, work: Work, shaking: float) -> None:
    n, values, p = system.n_dofs, work.values, system.n_structural
    for mode in range(n):
        turns, damping = system.interval * values[mode], values[n + mode]
        radius = exp(-2 * math.pi * turns * damping)
        cosine, sine = on_circle(turns * sqrt(maximum(1.0 - damping * damping, 0.0)))
        work.transition[mode, n + mode] = -1.0 * radius * sine
        work.transition[n + mode, mode] = radius * sine
        # Real forces push a complex coordinate more along one line than across it.
        along, aslant = values[p + FIRST_LEVEL + n + mode], values[p + FIRST_LEVEL + 2 * n + mode]
        work.drive[mode, mode], work.drive[n + mode, n + mode] = 1.0 + along, 1.0 - along
        work.drive[mode, n + mode] = work.drive[n + mode, mode] = aslant
        for i in (mode, n + mode):
            work.transition[i, i] = radius * cosine
            work.drive_std[i] = shaking * values[p + EXCITATION] * values[p + FIRST_LEVEL + mode]
    for sensor in range(len(system.shapes)):
        for i in range(2 * n):
            work.observation[sensor, i] = system.shapes[sensor, i]


@device_function
def _assemble(system: System, work: Work) -> None:
    n, matrices, band = system.n_dofs, work.matrices, system.mass_band
    mass = 2 * n + system.n_sources
    for i in range(n * (mass + n)):
        matrices[i] = 0.0
    for term in range(len(system.factors)):
        i, j, parameter = system.terms[term, 0], system.terms[term, 1], system.terms[term, 2]
        value = work.values[parameter] if parameter >= 0 else spread(1.0)
        matrices[i, j] += system.factors[term] * value
    if band < 0:
        return
    # Gauss and Jordan; a positive definite mass needs no pivoting.
    for pivot in range(n):
        inverse = 1.0 / matrices[pivot, mass + pivot]
        for j in range(mass + n):
            matrices[pivot, j] *= inverse
        for i in range(n if band else 0):
            if i != pivot:
                factor = matrices[i, mass + pivot]
                for j in range(mass + n):
                    matrices[i, j] -= factor * matrices[pivot, j]


@device_function
def _plan_series(system: System, matrices: Matrix) -> tuple[int, int]:
    """The degree and the number of squarings that the stiffest lane needs."""
    n, stiffness, damping = system.n_dofs, spread(0.0), spread(0.0)
    for i in range(n):
        stiffness_sum, damping_sum = spread(0.0), spread(0.0)
        for j in range(max(i - system.band, 0), min(i + system.band + 1, n)):
            stiffness_sum += absolute(matrices[i, j])
            damping_sum += absolute(matrices[i, n + j])
        stiffness, damping = maximum(stiffness_sum, stiffness), maximum(damping_sum, damping)
    norm = system.interval * largest(0.5 * damping + sqrt(0.25 * damping * damping + stiffness))
    squarings, tolerance = 0, _TRUNCATION
    while norm > _LARGEST_NORM and squarings < _MOST_SQUARINGS:
        norm, squarings, tolerance = norm / 2, squarings + 1, tolerance / 2
    degree, remainder = 0, 1.0
    while remainder > tolerance:
        degree += 1
        remainder *= min(norm, _LARGEST_NORM) / degree
    # The response to a ramp starts with the third power.
    return max(degree - 1, _LEAST_DEGREE), squarings


@device_function
def _exponentiate(system: System, work: Work) -> None:
    """exp(Aδ) into `transition`; the responses to held and to ramped sources into `drive`."""
    n, n_sources, matrices, band = system.n_dofs, system.n_sources, work.matrices, system.band
    degree, squarings = _plan_series(system, matrices)
    interval, coefficient = system.interval / (1 << squarings), 1.0
    new, last, older = work.first, work.second, work.third
    for power in range(1, degree + 1):
        coefficient *= interval / power
    for i in range(n):
        for j in range(n + 1):
            new[i, j], last[i, j] = coefficient * (i == j), 0.0
    for power in range(degree - 1, -1, -1):
        new, last, older = older, new, last
        coefficient *= (power + 1) / interval
        for i in range(n):
            # Two columns share each load; if n is odd, the last is a spare of zeros.
            for column in range(0, n, 2):
                left, right = spread(0.0), spread(0.0)
                for j in range(max(i - band, 0), min(i + band + 1, n)):
                    left -= matrices[i, j] * older[j, column]
                    right -= matrices[i, j] * older[j, column + 1]
                    left -= matrices[i, n + j] * last[j, column]
                    right -= matrices[i, n + j] * last[j, column + 1]
                new[i, column], new[i, column + 1] = left, right
            new[i, i] += coefficient
        if power == 1 or power == 2:
            gain, offset = (1.0, 0) if power == 1 else (1 / interval, n_sources)
            for i in range(n):
                for source in range(n_sources):
                    moved, sped = spread(0.0), spread(0.0)
                    for j in range(n):
                        moved += last[i, j] * matrices[j, 2 * n + source]
                        sped += new[i, j] * matrices[j, 2 * n + source]
                    work.drive[i, offset + source] = gain * moved
                    work.drive[n + i, offset + source] = gain * sped
    for i in range(n):
        for column in range(n):
            by_stiffness, by_damping = spread(0.0), new[i, column]
            for j in range(max(column - band, 0), min(column + band + 1, n)):
                by_stiffness -= last[i, j] * matrices[j, column]
                by_damping += last[i, j] * matrices[j, n + column]
            work.transition[i, column], work.transition[i, n + column] = by_damping, last[i, column]
            work.transition[n + i, column] = by_stiffness
            work.transition[n + i, n + column] = new[i, column]
    for _ in range(squarings):
        _double_interval(2 * n, n_sources, work)


@device_function
def _double_interval(size: int, n_sources: int, work: Work) -> None:
    transition, drive, squared, carried = work.transition, work.drive, work.first, work.second
    multiply(transition, transition, squared, size, size)
    for source in range(n_sources):
        for i in range(size):
            held, ramped = drive[i, source], drive[i, source] + drive[i, n_sources + source]
            for j in range(size):
                held += transition[i, j] * drive[j, source]
                ramped += transition[i, j] * drive[j, n_sources + source]
            carried[i, 0], carried[i, 1] = held, 0.5 * ramped
        for i in range(size):
            drive[i, source], drive[i, n_sources + source] = carried[i, 0], carried[i, 1]
    for i in range(size):
        for j in range(size):
            transition[i, j] = squared[i, j]


@device_function
def multiply(left: Matrix, right: Matrix, product: Matrix, n_rows: int, size: int) -> None:
    """An even number of rows, two at a time, which share the loads of `right`."""
    for i in range(0, n_rows, 2):
        for j in range(size):
            upper, lower = spread(0.0), spread(0.0)
            for k in range(size):
                upper += left[i, k] * right[k, j]
                lower += left[i + 1, k] * right[k, j]
            product[i, j], product[i + 1, j] = upper, lower


@device_function
def _couple_sources(system: System, work: Work, row: Real) -> None:
    """A source goes the share `hold` of the way to its next value within a sample, with an unknown
    slope of size `roughness`. Its unmeasured part keeps the share `memory` of its last value."""
    size, n_sources, p = 2 * system.n_dofs, system.n_sources, system.n_structural
    hold, memory = work.values[p + HOLD], work.values[p + MEMORY]
    for source in range(n_sources):
        slope = n_sources + source
        for i in range(size):
            held, ramped = work.drive[i, source], work.drive[i, slope]
            work.transition[i, size + source] = held + hold * (memory - 1.0) * ramped
            work.drive[i, source], work.drive[i, slope] = hold * ramped, ramped - 0.5 * held
        work.transition[size + source, size + source] = memory
        work.drive[size + source, source] = 1.0
        level = row[SHAKING] * work.values[p + EXCITATION] * work.values[p + FIRST_LEVEL + source]
        work.drive_std[source] = sqrt(level * level + row[len(system.sensors) + slope])
        work.drive_std[slope] = level * work.values[p + ROUGHNESS]


@device_function
def _observe(system: System, work: Work) -> None:
    n = system.n_dofs
    for sensor in range(len(system.sensors)):
        dof, derivative = system.sensors[sensor, 0], system.sensors[sensor, 1]
        gain = work.values[len(system.start) - 3 * len(system.sensors) + sensor]
        for seen in range(system.sensors[sensor, 2]):
            j = system.sensors[sensor, 3 + seen]
            if derivative < 2:
                work.observation[sensor, j] = gain
            else:
                sign = -1.0 if j < 2 * n else 1.0
                work.observation[sensor, j] = sign * gain * work.matrices[dof, j]

"""From a particle's parameters to its system over one sample:

    z[k] = transition · z[k − 1] + drive · (mean + std · noise),    y[k] = observation · z[k] + …

For M q̈ + C q̇ + K q = G w, with A = [0 I; −M⁻¹K −M⁻¹C], Horner's scheme for exp(Aδ) runs on the
n velocity columns alone. Its last three stages are exp(Aδ), the response to a held input and that
to a ramp; the displacement columns follow because exp(Aδ) commutes with A.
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
    System,
)

_LARGEST_NORM = 2.0
_MOST_SQUARINGS = 40
_TRUNCATION = 1e-11  # a bound; the true error is some hundred times smaller


class Work(NamedTuple):
    """One thread's matrices."""

    values: Matrix
    matrices: Matrix  # [K C G M], then divided by M
    transition: Matrix
    drive: Matrix
    drive_std: Matrix
    observation: Matrix
    sensor_std: Matrix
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
    first_noise = len(system.start) - n_sensors
    for sensor in range(n_sensors):
        work.sensor_std[sensor] = values[p + NOISE] * values[first_noise + sensor]
    if system.modal:
        _rotate_modes(system, work)
        return
    _assemble(system, work)
    _exponentiate(system, work)
    _couple_sources(system, work, row)
    _observe(system, work)


@device_function
def _rotate_modes(system: System, work: Work) -> None:
    n, values, p = system.n_dofs, work.values, system.n_structural
    for mode in range(n):
        turns, damping = system.interval * values[mode], values[n + mode]
        radius = exp(-2 * math.pi * turns * damping)
        cosine, sine = on_circle(turns * sqrt(maximum(1.0 - damping * damping, 0.0)))
        work.transition[mode, n + mode] = -1.0 * radius * sine
        work.transition[n + mode, mode] = radius * sine
        for i in (mode, n + mode):
            work.transition[i, i] = radius * cosine
            work.drive[i, i] = 1.0
            work.drive_std[i] = values[p + EXCITATION] * values[p + FIRST_LEVEL + mode]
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
    """How many terms and squarings the stiffest lane needs."""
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
    n_terms, remainder = 3, 1.0  # the ramp's displacement starts at the third term
    while remainder > tolerance:
        n_terms += 1
        remainder *= min(norm, _LARGEST_NORM) / n_terms
    return n_terms - 1, squarings


@device_function
def _exponentiate(system: System, work: Work) -> None:
    """exp(Aδ) into `transition`; the responses to held and to ramped sources into `drive`."""
    n, n_sources, matrices, band = system.n_dofs, system.n_sources, work.matrices, system.band
    n_terms, squarings = _plan_series(system, matrices)
    interval = system.interval / (1 << squarings)
    # A stage's displacements are the velocities of the stage before, scaled.
    new, last, older = work.first, work.second, work.third
    for i in range(n):
        for j in range(n):
            new[i, j], last[i, j] = 1.0 * (i == j), 0.0
    for term in range(n_terms, 0, -1):
        new, last, older = older, new, last
        scale, older_scale = -interval / term, interval / (term + 1)
        for i in range(n):
            low, high = max(i - band, 0), min(i + band + 1, n)
            for column in range(n):
                force = spread(0.0)
                for j in range(low, high):
                    force += matrices[i, j] * older[j, column]
                force *= older_scale
                for j in range(low, high):
                    force += matrices[i, n + j] * last[j, column]
                new[i, column] = scale * force
            new[i, i] += 1.0
        if term == 2 or term == 3:
            gain, offset = interval / (term - 1), (term - 2) * n_sources
            for i in range(n):
                for source in range(n_sources):
                    moved, sped = spread(0.0), spread(0.0)
                    for j in range(n):
                        moved += last[i, j] * matrices[j, 2 * n + source]
                        sped += new[i, j] * matrices[j, 2 * n + source]
                    work.drive[i, offset + source] = gain * interval / term * moved
                    work.drive[n + i, offset + source] = gain * sped
    for i in range(n):
        for column in range(n):
            by_stiffness, by_damping = spread(0.0), spread(0.0)
            for j in range(max(column - band, 0), min(column + band + 1, n)):
                by_stiffness += last[i, j] * matrices[j, column]
                by_damping += last[i, j] * matrices[j, n + column]
            work.transition[i, column] = new[i, column] + interval * by_damping
            work.transition[i, n + column] = interval * last[i, column]
            work.transition[n + i, column] = -interval * by_stiffness
            work.transition[n + i, n + column] = new[i, column]
    for _ in range(squarings):
        _double_interval(2 * n, n_sources, work)


@device_function
def _double_interval(size: int, n_sources: int, work: Work) -> None:
    transition, drive, squared, carried = work.transition, work.drive, work.first, work.second
    multiply(transition, transition, squared, size)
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
def multiply(left: Matrix, right: Matrix, product: Matrix, size: int) -> None:
    for i in range(size):
        for j in range(size):
            entry = spread(0.0)
            for k in range(size):
                entry += left[i, k] * right[k, j]
            product[i, j] = entry


@device_function
def _couple_sources(system: System, work: Work, row: Real) -> None:
    """A source goes the share `hold` of the way to its next value within a sample, keeps the share
    `memory` of its last value, and has an unknown slope in between, of relative size `roughness`."""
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
        level = work.values[p + EXCITATION] * work.values[p + FIRST_LEVEL + source]
        work.drive_std[source] = sqrt(level * level + row[len(system.sensors) + slope])
        work.drive_std[slope] = level * work.values[p + ROUGHNESS]


@device_function
def _observe(system: System, work: Work) -> None:
    n = system.n_dofs
    for sensor in range(len(system.sensors)):
        dof, derivative = system.sensors[sensor, 0], system.sensors[sensor, 1]
        for seen in range(system.sensors[sensor, 2]):
            j = system.sensors[sensor, 3 + seen]
            if derivative < 2:
                work.observation[sensor, j] = 1.0
            else:
                work.observation[sensor, j] = (-1.0 if j < 2 * n else 1.0) * work.matrices[dof, j]

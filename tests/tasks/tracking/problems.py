"""Small problems of every kind, and a plain transcription of their mathematics."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, expm, matrix_balance

from eigenwatch.tasks.tracking.model import Mechanical, Modal, SensorMap, tracked_building
from eigenwatch.tasks.tracking.problem import pose

RATE = 50.0
STOREYS = [1.0, 2.0, 1.5], [1200.0, 900.0, 800.0], [3.0, 4.0, 2.0]


def full_matrices():
    """Three degrees of freedom, all coupled; each parameter is in mass, damping and stiffness."""
    rng = np.random.default_rng(1)
    roots = rng.standard_normal((3, 3, 3, 3))
    mass, damping, stiffness = roots @ roots.mT * np.reshape([0.2, 0.3, 100], (3, 1, 1, 1))
    mass[1] = stiffness[1] = 0
    damping[0] += np.triu(np.ones((3, 3)), 1) - np.tril(np.ones((3, 3)), -1)  # gyroscopic
    loads = rng.standard_normal((3, 2))
    return Mechanical(("a", "b"), np.array([1.5, 0.7]), mass, damping, stiffness, loads, False)


def modes(frequency=(3.0, 11.0), damping=(0.02, -0.001)):
    shapes = np.random.default_rng(2).standard_normal((3, len(frequency), 2)) @ [1, 1j]
    return Modal(np.array(frequency), np.array(damping), shapes, (*range(1, len(frequency) + 1),))


ALL = SensorMap((0, 1, 2), (0, 1, 2), (2, 2, 2))
MIXED = SensorMap((0, 1, 2), (2, 0, 1), (0, 2, 1))
KINDS = {
    "ground": (tracked_building(*STOREYS), ALL),
    "measured ground, one sensor": (tracked_building(*STOREYS), SensorMap((0,), (2,), (2,), (1,))),
    "forces and masses": (tracked_building(*STOREYS, forced_floors=[0, 2], track_mass=True), MIXED),
    "one storey": (tracked_building([2.0], [500.0], [1.0]), SensorMap((0,), (0,), (2,))),
    # From 40 to 110 radians a sample. A link between two floors cannot be made much stiffer, nor
    # be read by accelerometers on both sides: the transcription's own rounding then exceeds 1e-9.
    "stiff": (tracked_building(STOREYS[0], [3e7, 900.0, 800.0], [40.0, 4.0, 2.0]), ALL),
    "all stiff": (tracked_building(STOREYS[0], [1.2e7, 9e6, 8e6], [30.0, 40.0, 20.0]), ALL),
    "stiff link": (
        tracked_building(STOREYS[0], [1200.0, 3e6, 800.0], [3.0, 40.0, 2.0]),
        replace(ALL, derivatives=(0, 1, 2)),
    ),
    "overdamped": (tracked_building(STOREYS[0], STOREYS[1], [3.0, 4000.0, 2.0]), ALL),
    "slow": (tracked_building(STOREYS[0], [0.12, 0.09, 0.08], [0.03, 0.04, 0.02]), ALL),
    "matrices, measured": (full_matrices(), replace(ALL, inputs=(3, 4))),
    "matrices on the ground": (replace(full_matrices(), ground=True), ALL),
    "modes": (modes(), ALL),
    "seven modes": (modes(np.linspace(2, 14, 7), np.full(7, 0.02)), ALL),
    "seven storeys": (
        tracked_building([1.0] * 7, [9000.0] * 7, [6.0] * 7),
        SensorMap((0, 1, 2), (0, 3, 6), (2, 2, 2), (3,)),
    ),
}


def posed(kind, n_samples=12, unit=1.0):
    """A problem, arbitrary rows with gaps, and a centre at which no parameter is special."""
    structure, sensor_map = KINDS[kind]
    rng = np.random.default_rng(3)
    samples = unit * rng.standard_normal((max(n_samples, 40), 5))
    samples[4], samples[7, 0], samples[9, 1:] = np.nan, np.nan, np.nan
    problem = pose(structure, sensor_map, RATE, samples)
    centre = rng.uniform(0.05, 0.4, len(problem.groups))
    centre[problem.model_errors.start :] += 1
    data = problem.data(samples[:n_samples])
    data[:, problem.level_columns.start :] = rng.uniform(
        0.5, 2.5, (n_samples, problem.n_sensors + 2)
    )
    return problem, data, centre


def balanced_expm(matrix):
    """Unbalanced, SciPy 1.18 loses two digits on a stiff structure."""
    balanced, (scale, _) = matrix_balance(matrix, permute=False, separate=True)
    return expm(balanced) * scale[:, None] / scale


def system_of(problem, values, row):
    """z' = F z + shift + noise of covariance Q, and y = H z + noise of covariance R."""
    structure, sensor_map = problem.structure, problem.sensor_map
    p, d = len(structure.names), len(sensor_map.sensors)
    excitation, noise, roughness, hold, memory = values[p : p + 5]
    levels, response = row[-2] * excitation * values[problem.levels], row[-2 - d : -2]
    gains, errors, floors = values[-3 * d :].reshape(3, d)
    sensor = noise**2 * np.diag(
        (floors * np.maximum(response / 2, 1)) ** 2 + (errors * response) ** 2
    )
    n = len(levels)
    if isinstance(structure, Modal):
        omega, zeta = 2 * np.pi * values[:n], values[n:p]
        step = np.diag(np.exp(omega * (-zeta + 1j * np.sqrt(1 - zeta**2)) / RATE))
        along, aslant = (np.diag(each) for each in np.split(values[p + 5 + n : -3 * d], 2))
        drive = np.block([[np.eye(n) + along, aslant], [aslant, np.eye(n) - along]])
        drive, shapes = drive * np.tile(levels, 2), structure.shapes[list(sensor_map.places)]
        transition = np.block([[step.real, -step.imag], [step.imag, step.real]])
        return transition, 0, drive @ drive.T, 2 * np.hstack([shapes.real, -shapes.imag]), sensor

    mass, damping, stiffness = structure.matrices(values[:p])
    dofs, size = len(mass), 2 * len(mass)
    loads = -structure.loads if structure.ground else np.linalg.solve(mass, structure.loads)
    dynamics = np.zeros((size + 2 * n,) * 2)  # the sources and their rise over a sample join in
    dynamics[:dofs, dofs:size] = np.eye(dofs)
    dynamics[dofs:size, :size] = -np.linalg.solve(mass, np.hstack([stiffness, damping]))
    dynamics[dofs:size, size : size + n] = loads
    dynamics[size : size + n, size + n :] = RATE * np.eye(n)
    free, held, ramped = np.split(balanced_expm(dynamics / RATE)[:size], [size, size + n], axis=1)
    renew = np.vstack([hold * ramped, np.eye(n)])
    transition = block_diag(free, np.zeros((n, n)))
    transition[:size, size:] = held - hold * ramped
    transition[:, size:] += memory * renew
    slope = np.vstack([ramped - held / 2, np.zeros((n, n))]) * roughness * levels
    process = renew * (levels**2 + row[d + n : d + 2 * n]) @ renew.T + slope @ slope.T
    outputs = np.vstack([np.eye(size, size + n), dynamics[dofs:size, : size + n]])
    if structure.ground:
        outputs[size:, size:] += structure.loads
    rows = np.add(sensor_map.places, dofs * np.array(sensor_map.derivatives))
    shift = renew @ (row[d : d + n] - memory * row[d + 2 * n : d + 3 * n])
    return transition, shift, process, gains[:, None] * outputs[rows], sensor


def kalman_step(problem, values, row, state, covariance):
    transition, shift, process, observation, sensor = system_of(problem, values, row)
    state, covariance = transition @ state + shift, transition @ covariance @ transition.T + process
    seen = np.flatnonzero(np.isfinite(row[: len(sensor)]))
    observation, error = observation[seen], row[seen] - observation[seen] @ state
    variance = observation @ covariance @ observation.T + sensor[np.ix_(seen, seen)]
    gain = np.linalg.solve(variance, observation @ covariance).T
    squares = np.linalg.solve(np.linalg.cholesky(variance), error) ** 2
    costs = np.minimum(squares, 16) + 4 * np.log1p(np.maximum(squares - 16, 0) / 4)
    fit = costs.sum() + np.linalg.slogdet(2 * np.pi * variance)[1]
    return state + gain @ error, covariance - gain @ observation @ covariance, -fit / 2


def particles_of(cloud, bank=0):
    """(particle, row), before the resampling that is pending."""
    return cloud.particles[bank].transpose(0, 2, 1).reshape(-1, cloud.particles.shape[2])

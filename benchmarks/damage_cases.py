"""Simulated healthy and damaged structures, for the damage benchmark and its short form."""

from dataclasses import replace

import dask
import numpy as np

import eigenwatch as ew
from eigenwatch.tasks.simulation.ambient import ambient_record
from eigenwatch.tasks.simulation.structures import respond

RATE = 50
RECORD = 10 * 60 * RATE
FREQUENCIES = np.array([2.1, 3.9, 5.0, 5.3, 9.8, 12.6, 15.1, 17.3])
DAMPINGS = np.array([0.012, 0.009, 0.014, 0.02, 0.014, 0.026, 0.01, 0.02])
# How strongly temperature moves each frequency.
THERMAL = np.array([1.0, 0.8, 1.1, 0.9, 1.2, 0.7, 1.0, 1.1])


def eight_modes(n_sensors):
    shapes = np.random.default_rng(n_sensors).standard_normal((n_sensors, len(FREQUENCIES)))
    return ew.modal_structure(FREQUENCIES, DAMPINGS, shapes)


def record(structure, rng, samples=RECORD, **options):
    return ambient_record(structure, range(len(structure.shapes)), samples, RATE, rng, **options)


def traffic_record(structure, rng):
    """Every half minute or so, some seconds that are 3 to 10 times as loud, each in its own way."""
    forces = rng.standard_normal((RECORD + 2_000, len(structure.poles)))
    for start in rng.integers(len(forces) - 400, size=20):
        window = np.hanning(rng.integers(100, 400))[:, None]
        sizes = rng.uniform(3, 10) * rng.uniform(0.3, 1, forces.shape[1])
        forces[start : start + len(window)] *= 1 + window * sizes
    response = respond(structure, forces, RATE)[-RECORD:]
    return response + 0.03 * response.std(axis=0) * rng.standard_normal(response.shape)


def with_frequencies(structure, factors):
    return replace(structure, poles=structure.poles * factors)


def one_lower(structure, mode, drop=0.01):
    return with_frequencies(structure, 1 - drop * (np.arange(len(structure.poles)) == mode))


def one_shape_changed(structure, mode, rng, mac=0.99):
    """The shape turned in a random direction."""
    shapes = structure.shapes.copy()
    shape, turn = shapes[:, mode].real, rng.standard_normal(len(shapes))
    turn -= shape * (shape @ turn) / (shape @ shape)
    shapes[:, mode] += np.sqrt((1 / mac - 1) * (shape @ shape) / (turn @ turn)) * turn
    return replace(structure, shapes=shapes)


def at_temperature(structure, degrees):
    """From −10 to 30 °C, the frequencies go from about 2 % above to 2 % below."""
    return with_frequencies(structure, 1 - 0.001 * (degrees - 10) * THERMAL)


def building(loss=0.0, storey=0):
    """Ten storeys, with sensors on every second."""
    stiffness = np.full(10, 3_000.0)
    stiffness[storey] *= 1 - loss
    drifts = np.eye(10) - np.eye(10, k=-1)
    matrix = drifts.T * stiffness @ drifts
    structure = ew.mechanical_structure(np.eye(10), 0.15 * np.eye(10) + 2.5e-4 * matrix, matrix)
    return replace(structure, shapes=structure.shapes[1::2])


BUILDING_TOML = f"""kind = "shear_building"
mass = {[1.0] * 10}
stiffness = {[3_000.0] * 10}
sensors = [2, 4, 6, 8, 10]
"""


def learn(records, **options):
    with dask.config.set(scheduler="synchronous"):
        return ew.baseline(records, rate=RATE, **options)


def detect(records, baseline, **options):
    with dask.config.set(scheduler="synchronous"):
        return ew.detect(records, baseline=baseline, rate=RATE, **options)

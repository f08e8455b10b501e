"""Ambient records of a structure, with sensors that move and excitation that changes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.simulation.structures import Structure, respond

SETTLING_TIME_CONSTANTS = 4
GUSTS_PER_RECORD = 12


def ambient_record(
    structure: Structure,
    dofs: Sequence[int],
    n_samples: int,
    rate_hz: float,
    rng: np.random.Generator,
    *,
    between: float = 1.0,
    within: float = 1.0,
    noise: float = 0.05,
    quantity: str = "acceleration",
) -> Real:
    """One setup's record (sample, sensor) at `dofs`, under white forces.

    Each force has a level for this record, drawn up to ×/÷ `between`, about which it wanders by up
    to ×/÷ `within`. White sensor noise has `noise` times each channel's standard deviation.
    """
    slowest_decay = -structure.poles.real.max()
    lead_in = 0 if slowest_decay <= 0 else int(SETTLING_TIME_CONSTANTS * rate_hz / slowest_decay)
    total = n_samples + min(lead_in, 10 * n_samples)
    n_forces = structure.participation.shape[1]
    forces = rng.standard_normal((total, n_forces)) * between ** rng.uniform(-1, 1, n_forces)
    if within != 1:
        knots = np.linspace(total - n_samples, total, GUSTS_PER_RECORD + 1)
        for force in forces.T:
            force *= within ** np.interp(np.arange(total), knots, rng.uniform(-1, 1, len(knots)))
    sensed = replace(structure, shapes=structure.shapes[list(dofs)])
    record = respond(sensed, forces, rate_hz, quantity)[-n_samples:]
    return record + noise * record.std(axis=0) * rng.standard_normal(record.shape)

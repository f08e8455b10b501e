"""Simulated campaigns, whose true modes are known."""

from collections.abc import Sequence

import numpy as np

from eigenwatch.catalog.campaign import Campaign, Channel, Setup
from eigenwatch.catalog.samples import ArraySamples
from eigenwatch.errors import InputError
from eigenwatch.tasks.simulation.ambient import ambient_record
from eigenwatch.tasks.simulation.structures import Structure

_UNITS = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s²"}


def simulate(
    structure: Structure,
    *,
    rate: float,
    samples: int,
    references: Sequence[int] | None = None,
    moving: Sequence[Sequence[int]] = ((),),
    between: float = 1.0,
    within: float = 1.0,
    noise: float = 0.05,
    quantity: str = "acceleration",
    seed: int = 0,
) -> Campaign:
    """Ambient records of `structure`, with channels named dof0, dof1, …

    rate, samples: hertz, and the length of each setup.
    references: the degrees of freedom measured in every setup; by default all that never move.
    moving: for each setup, the others measured in it.
    between, within: the factor by which each force's level may change between setups and in one.
    noise: white sensor noise, as a share of each channel's standard deviation.
    quantity: "acceleration", "velocity" or "displacement".
    seed: the same seed gives the same records.
    """
    every, roving = range(len(structure.shapes)), {dof for group in moving for dof in group}
    fixed = [dof for dof in every if dof not in roving] if references is None else list(references)
    if not roving.union(fixed) <= set(every) or roving.intersection(fixed) or not fixed:
        raise InputError(
            "references and moving must be different degrees of freedom, "
            f"from 0 to {len(every) - 1}, with at least one reference"
        )
    if not (rate > 0 and samples > 0 and between > 0 and within > 0 and noise >= 0):
        raise InputError("rate, samples, between and within must be above 0, and noise not below")
    setups = []
    streams = np.random.default_rng(seed).spawn(len(moving))
    for number, (group, rng) in enumerate(zip(moving, streams, strict=True), 1):
        dofs = [*fixed, *group]
        excitation = {"between": between, "within": within, "noise": noise}
        values = ambient_record(
            structure, dofs, samples, rate, rng, **excitation, quantity=quantity
        )
        channels = tuple(
            Channel(f"dof{dof}", _UNITS[quantity], quantity, reference=dof in fixed) for dof in dofs
        )
        setups.append(Setup(f"setup_{number}", rate, channels, ArraySamples(values)))
    return Campaign(tuple(setups), "simulated")

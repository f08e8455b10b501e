"""Simulated campaigns, whose true modes are known."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from eigenwatch.catalog.schema.campaign import Campaign, Channel, Setup
from eigenwatch.catalog.storage.samples import ArraySamples
from eigenwatch.errors import InputError
from eigenwatch.tasks.simulation.ambient import ambient_record
from eigenwatch.tasks.simulation.structures import Structure
from eigenwatch.tasks.simulation.wing import SENSORS, wing_poles, wing_record
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of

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


def simulate_wing(
    *,
    seconds: float = 900.0,
    speeds: tuple[float, float] = (0.5, 1.02),
    rate: float = 50.0,
    noise: float = 0.05,
    seed: int = 0,
) -> xr.Dataset:
    """A wing section in turbulence, while the airspeed ramps between two shares of flutter speed.

    `acceleration` (time, channel) is the record. `speed`, `frequency` and `damping` are the truth,
    once a `second`. `noise` and `seed` are as for `simulate`.
    """
    if not (seconds * rate >= 2 and rate > 0 and 0 <= min(speeds) <= max(speeds) <= 1.1):
        raise InputError("seconds and rate must be above 0, and speeds from 0 to 1.1")
    time, marks = np.arange(int(seconds * rate)) / rate, np.arange(int(seconds) + 1.0)
    ramp, marked = (np.interp(each, (0, seconds), speeds) for each in (time, marks))
    record, poles = wing_record(ramp, rate, np.random.default_rng(seed), noise), wing_poles(marked)
    return xr.Dataset(
        {
            "acceleration": (("time", "channel"), record),
            "speed": ("second", marked),
            "frequency": (("second", "mode"), frequency_of(poles), {"units": "Hz"}),
            "damping": (("second", "mode"), damping_of(poles)),
        },
        {"time": ("time", time, {"units": "s"}), "second": marks, "channel": list(SENSORS)},
    )

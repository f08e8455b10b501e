"""Simulated campaigns, whose true modes are known."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from eigenwatch.catalog.schema.campaign import Campaign, Channel, Setup
from eigenwatch.catalog.storage.samples import ArraySamples
from eigenwatch.errors import InputError
from eigenwatch.python_calls import one_rate
from eigenwatch.tasks.simulation.ambient import ambient_record
from eigenwatch.tasks.simulation.structures import Structure
from eigenwatch.tasks.simulation.wing import SENSORS, wing_poles, wing_record
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of

_UNITS = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s²"}


def simulate(
    structure: Structure,
    *,
    rate: float | None = None,
    rate_hz: float | None = None,
    samples: int,
    references: Sequence[int] | None = None,
    moving: Sequence[Sequence[int]] = ((),),
    between: float = 1.0,
    within: float = 1.0,
    noise: float = 0.05,
    quantity: str = "acceleration",
    seed: int = 0,
) -> Campaign:
    """Simulate ambient records of a structure whose modes are known.

    Parameters
    ----------
    structure
        From `modal_structure` or `mechanical_structure`.
    rate_hz, rate
        Samples per second. Give either.
    samples
        The length of each setup.
    references
        The degrees of freedom measured in every setup; by default all that do not rove.
    moving
        For each setup, the degrees of freedom that its roving sensors measure.
    between, within
        The factor by which each force's level may change between setups, and within one.
    noise
        White sensor noise, as a share of each channel's standard deviation.
    quantity
        "acceleration", "velocity" or "displacement".
    seed
        The same seed gives the same records.

    Returns
    -------
    A campaign with channels named dof0, dof1 and so on.

    Examples
    --------
    >>> beam = ew.modal_structure([2.0], [0.01], [[1.0], [0.7], [0.3]])
    >>> ew.simulate(beam, rate_hz=20, samples=1000, moving=[[1], [2]])
    <Campaign 'simulated': 2 setups, 3 channels (1 reference), 100 s at 20 Hz>
    """
    if (rate := one_rate(rate, rate_hz)) is None:
        raise TypeError("simulate() needs rate_hz=, the samples per second")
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
    rate: float | None = None,
    rate_hz: float | None = None,
    noise: float = 0.05,
    seed: int = 0,
) -> xr.Dataset:
    """Simulate a wing section in turbulence while the airspeed rises steadily.

    Parameters
    ----------
    seconds
        The length of the record.
    speeds
        The first and the last airspeed, as shares of the flutter speed.
    rate_hz, rate
        Samples per second, 50 by default. Give either.
    noise, seed
        As for `simulate`.

    Returns
    -------
    `acceleration` (time, channel) is the record. `speed`, `frequency` and `damping` are the
    truth, once a `second`.

    Examples
    --------
    >>> wing = ew.simulate_wing(seconds=10, speeds=(0.5, 1.02))
    >>> (wing.damping.min("mode") > 0).values[[0, -1]]
    array([ True, False])
    """
    if (rate := one_rate(rate, rate_hz)) is None:
        rate = 50.0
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

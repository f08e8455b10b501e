"""Put what tracking found into one dataset, with the records one after another in time."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.models.sensor_matching import describe
from eigenwatch.catalog.models.tracking import Model
from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.results.tracks import TRACK_FORMAT, TRACK_VARIABLES
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.tasks.tracking.model import GROUPS, Modal
from eigenwatch.tasks.tracking.tuning import TunedFilter
from eigenwatch.text.names import listed
from eigenwatch.workflows.tracking.graph import TrackedRecord
from eigenwatch.workflows.tracking.records import Tracked

_UNEXPLAINED = 0.6  # noise, as a share of a channel's standard deviation
_FAR_OFF = 3.0  # times the given value, or that many times less


def track_dataset(
    campaign: Campaign,
    model: Model,
    records: list[Tracked],
    tunings: list[TunedFilter],
    outcomes: list[TrackedRecord],
    device: str,
) -> xr.Dataset:
    runs = list(zip(records, tunings, outcomes, strict=True))
    names = max((tuned.problem.names for tuned in tunings), key=len)
    parts = [_values(outcome, len(names)) for outcome in outcomes]
    values = {name: np.concatenate([part[name] for part in parts]) for name in TRACK_VARIABLES}
    structure, settings = model.structure, tunings[0].settings
    n_modes = values["frequency"].shape[1]
    coordinates = {
        "time": ("time", np.concatenate([each.times for each in records]), {"units": "s"}),
        "record": ("time", np.repeat(range(len(records)), [each.n_samples for each in records])),
        "parameter": np.array(names, object),
        "mode": list(structure.numbers if isinstance(structure, Modal) else range(1, n_modes + 1)),
    }
    attributes = TRACK_FORMAT.stamp() | {
        "name": campaign.name,
        "model": model.kind,
        "start": dict(zip(structure.names, structure.start.tolist(), strict=True)),
        "settings": {
            "filter": settings.filter,
            "particles": settings.n_particles,
            "seeds": int(settings.seeds),
            "seed": int(settings.seed),
            "shrink": bool(settings.shrink) if settings.filter == "convolution" else None,
            "device": device,
        },
        "records": [_entry(model, *run) for run in runs],
        "findings": [
            {"setup": setup.name, **asdict(finding)}
            for setup in campaign.setups
            for finding in setup.findings
        ],
        "warnings": [
            f"{run[0].record.setup.name}: {text}" for run in runs for text in _warnings(*run)
        ],
    }
    return xr.Dataset(declared(values, TRACK_VARIABLES), coordinates, attributes)


def _values(outcome: TrackedRecord, n_parameters: int) -> dict[str, Any]:
    """A record whose excitation is measured has no level of it to track."""
    values = vars(outcome.estimate) | vars(outcome)
    lacking = ((0, 0), (0, n_parameters - outcome.estimate.mean.shape[1]))
    for name in ("mean", "std", "low", "high"):
        values[name] = np.pad(values[name], lacking, constant_values=np.nan)
    return values


def _entry(
    model: Model, tracked: Tracked, tuned: TunedFilter, outcome: TrackedRecord
) -> dict[str, Any]:
    problem, plan, channels = tuned.problem, tuned.plan(0), tracked.record.channels
    values = problem.values(tuned.fit.centre)
    sensors = [channels[column].name for column in problem.wiring.sensors]
    return {
        "name": tracked.record.setup.name,
        "rate_hz": tracked.rate_hz,
        "decimation": tracked.decimation,
        "columns": describe(model, problem.wiring, channels),
        "excitation_measured": bool(problem.wiring.inputs),
        "sensor_noise": dict(zip(sensors, values[problem.sensor_noises].tolist(), strict=True)),
        "excitation_level": values[problem.levels].tolist(),
        "noise_floor": tuned.noise_floor,
        "bandwidths": list(plan.bandwidths) if plan.filter == "convolution" else None,
        "steps": dict(zip(problem.names, plan.steps.tolist(), strict=True)),
        "step_factors": dict(zip(GROUPS, tuned.factors, strict=True)),
        "log_likelihood": float(outcome.estimate.log_likelihood.sum()),
    }


def _warnings(tracked: Tracked, tuned: TunedFilter, outcome: TrackedRecord) -> Iterator[str]:
    problem, collapsed, channels = (
        tuned.problem,
        outcome.estimate.collapsed,
        tracked.record.channels,
    )
    if problem.silence:
        yield (
            f"the shaking sets in at {tracked.times[problem.silence]:.4g} s, and the quiet before "
            "it is taken as missing; to track that too, give it as a record of its own"
        )
    if collapsed.any():
        yield (
            f"the cloud collapsed at {tracked.times[collapsed.argmax()]:.4g} s, and "
            f"{collapsed.sum():,} of {len(collapsed):,} samples have no estimate; look for spikes "
            "there, or use more particles, more seeds or larger steps"
        )
    sensors = problem.wiring.sensors
    shares = (
        problem.values(tuned.fit.centre)[problem.sensor_noises] / problem.scales[: len(sensors)]
    )
    cure = "check the columns' order, the rate, and the model's values and units"
    if poor := [channels[sensors[k]].name for k in np.flatnonzero(shares > _UNEXPLAINED)]:
        yield f"the model explains little of {listed(poor)}; {cure}"
    structure = problem.structure
    moved = np.abs(tuned.fit.centre[: len(structure.names)]) * (structure.units == 0)
    if far := [structure.names[k] for k in np.flatnonzero(moved > np.log(_FAR_OFF))]:
        yield f"the record starts far from the given value of {listed(far)}; {cure}"
    if unused := sorted(set(range(len(channels))) - {*sensors, *problem.wiring.inputs}):
        yield f"the shapes have no entry for {listed(channels[k].name for k in unused)}: not used"

"""This module puts what tracking found into one dataset, one record after another in time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.models.sensor_matching import describe
from eigenwatch.catalog.models.tracking import Model
from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.results.tracks import TRACK_FORMAT, TRACK_VARIABLES
from eigenwatch.tasks.tracking.fit_check import UnexplainedStretch
from eigenwatch.tasks.tracking.model import DAMPING, GROUPS, STIFFNESS, Modal
from eigenwatch.tasks.tracking.outcome import TrackedRecord
from eigenwatch.tasks.tracking.tuning import TunedFilter
from eigenwatch.text.names import listed
from eigenwatch.workflows.tracking.records import MatchedChannels

_MOSTLY_NOISE = 0.6  # noise, as a share of a channel's standard deviation
# Beyond these factors from the given value, wrong units are likelier than a rough guess.
_FAR_OFF = {STIFFNESS: 3.0, DAMPING: 30.0}
_MOST_STRETCHES_NAMED = 3
_CURE = "check the columns' order, the rate, and the model's values and units"


@dataclass(frozen=True)
class FinishedRecord:
    """`outcome` starts at the record's sample `first`."""

    matched: MatchedChannels
    tuned: TunedFilter
    outcome: TrackedRecord
    first: int = 0

    @property
    def times(self) -> np.ndarray:
        return self.matched.times(self.first + np.arange(len(self.outcome.missing)))


def track_dataset(
    name: str, model: Model, records: Sequence[FinishedRecord], placement: Mapping[str, Any]
) -> xr.Dataset:
    """`placement` has the device, and why it is not the GPU."""
    structure, settings = model.structure, records[0].tuned.settings
    warnings = [
        f"{each.matched.name}: {text}"
        for kind in (_faults, _doubts)
        for each in records
        for text in kind(each)
    ]
    attributes = TRACK_FORMAT.stamp() | {
        "name": name,
        "model": model.kind,
        "start": dict(zip(structure.names, structure.start.tolist(), strict=True)),
        "settings": {
            "filter": settings.filter,
            "particles": settings.n_particles,
            "seeds": int(settings.seeds),
            "seed": int(settings.seed),
            "shrink": bool(settings.shrink) if settings.filter == "convolution" else None,
            **placement,
        },
        "records": [_entry(model, each) for each in records],
        "explained": not any(text for each in records for text in _faults(each)),
        "findings": [],
        "warnings": warnings,
    }
    names, times = records[0].tuned.problem.reported, [each.times for each in records]
    series = series_dataset(model, names, times, [each.outcome for each in records])
    return series.assign_attrs(attributes)


def series_dataset(
    model: Model,
    names: Sequence[str],
    times: Sequence[np.ndarray],
    outcomes: Sequence[TrackedRecord],
) -> xr.Dataset:
    width = max(each.signal.shape[1] for each in outcomes)
    parts = [vars(each.estimate) | vars(each) for each in outcomes]
    for part in parts:
        if lacking := width - part["signal"].shape[1]:
            part["signal"] = np.pad(part["signal"], ((0, 0), (0, lacking)), constant_values=np.nan)
    values = {name: np.concatenate([part[name] for part in parts]) for name in TRACK_VARIABLES}
    structure = model.structure
    numbers = structure.numbers if isinstance(structure, Modal) else None
    coordinates = {
        "time": ("time", np.concatenate(times), {"units": "s"}),
        "record": ("time", np.repeat(range(len(times)), [len(each) for each in times])),
        "parameter": np.array(names, object),
        "mode": list(numbers or range(1, structure.n_reported + 1)),
    }
    return xr.Dataset(declared(values, TRACK_VARIABLES), coordinates)


def _entry(model: Model, record: FinishedRecord) -> dict[str, Any]:
    matched, tuned = record.matched, record.tuned
    problem, plan, structure = tuned.problem, tuned.plan(0), tuned.problem.structure
    values, steps = problem.values(tuned.fit.centre), plan.steps.tolist()
    sensors = [matched.channels[column].name for column in problem.sensor_map.sensors]
    noises = values[problem.sensor_noises] if tuned.given.sensor_noise else _noises(tuned)
    errors = values[problem.model_errors] / problem.scales[: len(sensors)]
    left_out = (
        structure.frequency_hz[structure.n_reported :] if isinstance(structure, Modal) else ()
    )
    window = np.array([tuned.lead_in, tuned.lead_in + len(tuned.fit.path) - 1])
    times, levels = record.times, values[problem.levels].tolist()
    return {
        "name": matched.name,
        "rate_hz": matched.rate_hz,
        "decimation": matched.decimation,
        "columns": describe(model, problem.sensor_map, matched.channels),
        "excitation_measured": bool(problem.sensor_map.inputs),
        "calibration_s": matched.times(window).tolist(),
        "sensor_noise": dict(zip(sensors, noises.tolist(), strict=True)),
        "model_error": dict(zip(sensors, errors.tolist(), strict=True)),
        "excitation_level": levels[: len(levels) - len(left_out)],
        "left_out_modes_hz": sorted(map(float, left_out)),
        "noise_floor": tuned.noise_floor,
        "bandwidths": list(plan.bandwidths) if plan.filter == "convolution" else None,
        "steps": {name: steps[problem.names.index(name)] for name in problem.reported},
        "step_factors": dict(zip(GROUPS, tuned.factors, strict=True)),
        "log_likelihood": float(np.nansum(record.outcome.estimate.log_likelihood)),
        "unexplained_stretches": [
            {"from_s": times[each.start].item(), "to_s": times[each.stop - 1].item()}
            | {"reason": each.fault}
            for each in record.outcome.stretches
        ],
    }


def _noises(tuned: TunedFilter) -> np.ndarray:
    """Each sensor's noise and model error together, at the calibration window's level."""
    problem, values = tuned.problem, tuned.problem.values(tuned.fit.centre)
    return np.hypot(values[problem.sensor_noises], values[problem.model_errors])


def _faults(record: FinishedRecord) -> Iterator[str]:
    """What makes some of the estimates unfit for use."""
    outcome, times = record.outcome, record.times
    if outcome.stretches:
        longest = sorted(outcome.stretches, key=lambda each: each.start - each.stop)
        named = sorted(longest[:_MOST_STRETCHES_NAMED], key=lambda each: each.start)
        more = len(longest) - len(named)
        yield (
            f"the model does not explain {outcome.unexplained.mean():.0%} of the record: "
            + "; ".join(_in_words(each, times) for each in named)
            + (f"; and {more} more" if more else "")
            + f". Do not rely on the estimates there, and {_CURE}"
        )
    if (collapsed := outcome.estimate.collapsed).any():
        yield (
            f"the particle set collapsed at {times[collapsed.argmax()]:.4g} s, and "
            f"{collapsed.sum():,} of {len(collapsed):,} samples have no estimate; look for spikes "
            "there, or use more particles, more seeds or larger steps"
        )
    if poor := _poorly_explained(record.matched, record.tuned):
        yield poor


def _in_words(stretch: UnexplainedStretch, times: np.ndarray) -> str:
    return f"from {times[stretch.start]:.4g} to {times[stretch.stop - 1]:.4g} s {stretch.fault}"


def _doubts(record: FinishedRecord) -> Iterator[str]:
    quiet = record.outcome.quiet
    # A few periods without signal do not widen the band enough to be worth a word.
    if quiet.sum() > record.tuned.problem.meter.span:
        yield (
            f"{quiet.sum() / record.matched.rate_hz:.3g} s are too quiet to show the structure, so "
            "the estimate holds there and its band widens; to track a quiet stretch, give it as a "
            "record of its own"
        )
    yield from _doubts_of_start(record.matched, record.tuned)


def doubts_of_tuning(matched: MatchedChannels, tuned: TunedFilter) -> list[str]:
    return [*filter(None, [_poorly_explained(matched, tuned)]), *_doubts_of_start(matched, tuned)]


def _poorly_explained(matched: MatchedChannels, tuned: TunedFilter) -> str:
    sensors = tuned.problem.sensor_map.sensors
    shares = _noises(tuned) / tuned.problem.scales[: len(sensors)]
    poor = [matched.channels[sensors[k]].name for k in np.flatnonzero(shares > _MOSTLY_NOISE)]
    return f"the model explains little of {listed(poor)}; {_CURE}" if poor else ""


def _doubts_of_start(matched: MatchedChannels, tuned: TunedFilter) -> Iterator[str]:
    problem, channels = tuned.problem, matched.channels
    structure, sensor_map = problem.structure, problem.sensor_map
    moved = np.abs(tuned.fit.centre[: len(structure.names)]) * (structure.units == 0)
    limits = [_FAR_OFF[group] for group in structure.groups]
    far = [structure.names[k] for k in np.flatnonzero(moved > np.log(limits))]
    if far := [name for name in far if name in problem.reported]:
        yield f"the record starts far from the given value of {listed(far)}; {_CURE}"
    if unused := sorted(set(range(len(channels))) - {*sensor_map.sensors, *sensor_map.inputs}):
        yield f"the shapes have no entry for {listed(channels[k].name for k in unused)}: not used"

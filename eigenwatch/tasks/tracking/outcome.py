"""This module turns the particles' statistics into what a user is shown of one record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.tracking.fit_check import (
    UnexplainedStretch,
    WindowCheck,
    check_window,
    unexplained_stretches,
    window_starts,
)
from eigenwatch.tasks.tracking.kernels.layout import SHAKING
from eigenwatch.tasks.tracking.model import SensorMap, Structure
from eigenwatch.tasks.tracking.pooling import PooledEstimate
from eigenwatch.tasks.tracking.problem import Problem, reported_names
from eigenwatch.tasks.tracking.resonances import window_length
from eigenwatch.tasks.tracking.tuning import TunedFilter

_MODES_AT_ONCE = 2000  # samples; a long record's matrices would not fit into memory together


@dataclass(frozen=True)
class TrackedRecord:
    """Arrays along time. Modes that the model left out are no part of them.

    `quiet` marks the samples that are `missing` although the sensors had values.
    """

    estimate: PooledEstimate
    frequency: Real
    damping: Real
    missing: Mask
    quiet: Mask
    signal: Real
    window_frequency: Real
    unexplained: Mask
    stretches: Sequence[UnexplainedStretch] = ()


def checked_record(tuned: TunedFilter, samples: Real, estimate: PooledEstimate) -> TrackedRecord:
    problem, centre = tuned.problem, tuned.centre()
    data, length = problem.data(samples), window_length(problem.period)
    checks = [
        check_window(
            problem,
            centre,
            start,
            *(each[start : start + length] for each in (data, estimate.mean, estimate.std)),
        )
        for start in window_starts(len(data), length)
    ]
    return with_checks(unchecked_record(problem, samples, data, estimate), checks)


def unchecked_record(
    problem: Problem, samples: Real, data: Real, estimate: PooledEstimate
) -> TrackedRecord:
    structure, n_modes = problem.structure, problem.structure.n_reported
    values = estimate.mean[:, : len(structure.names)]
    parts = np.array_split(values, 1 + len(values) // _MODES_AT_ONCE)
    frequency, damping = (
        np.concatenate(each)[:, :n_modes]
        for each in zip(*map(structure.frozen_modes, parts), strict=True)
    )
    factors = np.ones_like(estimate.mean)
    factors[:, len(structure.names)] = data[:, SHAKING]  # the level is the product of the two
    shown = [problem.names.index(name) for name in problem.reported]
    statistics = {
        name: (getattr(estimate, name) * factors)[:, shown]
        for name in ("mean", "std", "low", "high")
    }
    signal = samples[:, list(problem.sensor_map.sensors)]
    missing = np.isnan(data[:, : problem.n_sensors]).all(axis=1)
    return TrackedRecord(
        replace(estimate, **statistics),
        frequency,
        damping,
        np.asarray(missing),
        np.asarray(missing & np.isfinite(signal).any(axis=1)),
        signal,
        np.full_like(frequency, np.nan),
        np.zeros(len(data), bool),
    )


def blank_record(structure: Structure, sensor_map: SensorMap, samples: Real) -> TrackedRecord:
    """For samples that have no estimates."""
    n, never = len(samples), np.zeros(len(samples), bool)
    values = np.full((n, len(reported_names(structure))), np.nan)
    modes = np.full((n, structure.n_reported), np.nan)
    estimate = PooledEstimate(values, values, values, values, np.zeros(n), np.zeros(n), never)
    signal = samples[:, list(sensor_map.sensors)]
    return TrackedRecord(estimate, modes, modes, ~never, never, signal, modes, never)


def joined_records(parts: Sequence[TrackedRecord]) -> TrackedRecord:
    """Parts of a stream, one after another."""
    estimates = zip(*(vars(part.estimate).values() for part in parts), strict=True)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in vars(parts[0]).keys() - {"estimate", "stretches"}
    }
    return TrackedRecord(PooledEstimate(*map(np.concatenate, estimates)), **arrays)


def with_checks(record: TrackedRecord, checks: Sequence[WindowCheck]) -> TrackedRecord:
    """A window's frequencies stand at its middle."""
    frequency = np.full_like(record.frequency, np.nan)
    unexplained = np.zeros_like(record.unexplained)
    for check in checks:
        frequency[(check.start + check.stop) // 2] = check.frequency_hz[: frequency.shape[1]]
    stretches = unexplained_stretches(checks)
    for stretch in stretches:
        unexplained[stretch.start : stretch.stop] = True
    return replace(record, window_frequency=frequency, unexplained=unexplained, stretches=stretches)

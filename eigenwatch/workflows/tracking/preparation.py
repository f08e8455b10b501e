"""Before a record is tracked, its calibration window is found and the filter is tuned on it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from eigenwatch.catalog.storage.checkpoints import Arrays, cached, digest
from eigenwatch.cluster.graph import Graph
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.calibration import NoiseFit
from eigenwatch.tasks.tracking.columns import best_sensor_map
from eigenwatch.tasks.tracking.levels import block_powers, first_block_of_signal
from eigenwatch.tasks.tracking.settings import Given, TrackingSettings
from eigenwatch.tasks.tracking.tuning import TunedFilter, fit_noise, lowest_rung, pose_fully
from eigenwatch.text.names import quoted
from eigenwatch.workflows.common.records import VALUES_PER_PIECE
from eigenwatch.workflows.tracking.records import (
    FEWEST_SAMPLES,
    DecimatedRows,
    MatchedChannels,
    Tracked,
)

# Part of every checkpoint's name. Raise it when the same input would give another result.
_METHOD_VERSION = 2


@dataclass(frozen=True)
class Prepared:
    """`key` is a digest of all that went into the tuning."""

    tuned: TunedFilter
    key: str

    def changed(self, **changes: Any) -> "Prepared":
        return Prepared(replace(self.tuned, **changes), self.key)


def add_lead_in(graph: Graph, tracked: Tracked) -> TaskRef:
    """How many samples come before the calibration window."""
    matched = tracked.matched
    latest = max(tracked.n_samples - matched.n_calibration, 0)
    values_per_block = matched.block * matched.decimation * len(matched.channels)
    length = matched.block * max(VALUES_PER_PIECE // values_per_block, 1)
    powers = [
        graph.add("levels", _powers, tracked.stretch(start, start + length), matched)
        for start in range(0, tracked.n_samples if latest else 0, length)
    ]
    return graph.add("onset", _lead_in, powers, matched.block, latest)


def _powers(stretch: DecimatedRows, matched: MatchedChannels) -> Real:
    return block_powers(stretch.load()[:, list(matched.sensor_maps[0].sensors)], matched.block)


def _lead_in(powers: list[Real], block: int, latest: int) -> int:
    return min(block * first_block_of_signal(np.concatenate(powers)), latest) if latest else 0


def add_preparation(
    graph: Graph,
    tracked: Tracked,
    lead_in: int,
    settings: TrackingSettings,
    given: Given,
    threads: int,
    checkpoints: str | None,
) -> TaskRef:
    window = tracked.stretch(lead_in, lead_in + tracked.matched.n_calibration)
    about = tracked.matched, settings, given, threads, checkpoints
    return graph.add("tune", _prepare, window, lead_in, *about)


def _prepare(
    window: DecimatedRows,
    lead_in: int,
    matched: MatchedChannels,
    settings: TrackingSettings,
    given: Given,
    threads: int,
    checkpoints: str | None,
) -> Prepared:
    samples = window.load()
    # More seeds or other segments do not change the tuning.
    relevant = replace(settings, seeds=1, segment=None)
    about = matched.structure, matched.sensor_maps, matched.rate_hz, relevant, given
    key = digest(_METHOD_VERSION, samples, lead_in, *about)
    found = cached(checkpoints, key, lambda: tune(samples, matched, settings, given, threads))
    tuned = tuned_from(found, samples, matched, settings, given)
    return Prepared(replace(tuned, lead_in=lead_in), key)


def tune(
    samples: Real, matched: MatchedChannels, settings: TrackingSettings, given: Given, threads: int
) -> Arrays:
    """What is costly to find in the calibration window `samples`, as arrays that can be stored."""
    if unusable := unusable_channel(samples, matched):
        raise InputError(
            f"{matched.place}: {quoted(unusable)} is missing, constant or out of range in the "
            f"{len(samples):,} samples that set the noise levels; leave it out with --drop"
        )
    structure, rate_hz = matched.structure, matched.rate_hz
    sensor_map = best_sensor_map(structure, matched.sensor_maps, rate_hz, samples, threads)
    if sensor_map is None:
        raise InputError(
            f"{matched.place}: neither its names nor its samples tell which column is the "
            "excitation; name it with --inputs, and check the model's values"
        )
    problem = pose_fully(structure, sensor_map, rate_hz, samples, given)
    data = problem.data(samples)
    fit = fit_noise(problem, data, given)
    if not np.isfinite(fit.log_likelihood):
        raise InputError(
            f"{matched.place}: the model's response overflows; check its values and units"
        )
    rung = lowest_rung(TunedFilter(problem, settings, given, fit), data)
    return vars(fit) | {"sensor_map": matched.sensor_maps.index(sensor_map), "rung": rung}


def tuned_from(
    found: Arrays, samples: Real, matched: MatchedChannels, settings: TrackingSettings, given: Given
) -> TunedFilter:
    sensor_map = matched.sensor_maps[int(found["sensor_map"])]
    problem = pose_fully(matched.structure, sensor_map, matched.rate_hz, samples, given)
    fit = NoiseFit(**{name: found[name] for name in NoiseFit.__annotations__})
    return TunedFilter(problem, settings, given, fit, int(found["rung"]))


def unusable_channel(samples: Real, matched: MatchedChannels) -> str | None:
    for column in (*matched.sensor_maps[0].sensors, *matched.sensor_maps[0].inputs):
        values = samples[np.isfinite(samples[:, column]), column]
        if len(values) < FEWEST_SAMPLES // 2 or not 1e-60 < np.ptp(values) < 1e60:
            return matched.channels[column].name
    return None

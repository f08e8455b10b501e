"""The tasks of `track`: tune on a record's opening, then carry clouds from segment to segment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from eigenwatch.catalog.storage.checkpoints import Arrays, cached, digest
from eigenwatch.cluster.graph import Graph
from eigenwatch.errors import InputError
from eigenwatch.gpu.filters import sweep_on_gpu
from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.tracking.calibration import Calibration
from eigenwatch.tasks.tracking.columns import best_wiring
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.tasks.tracking.filters import Cloud, FilterTrace, Plan, advance
from eigenwatch.tasks.tracking.model import Structure, Wiring
from eigenwatch.tasks.tracking.pooling import PooledEstimate, join_traces, pool
from eigenwatch.tasks.tracking.problem import pose
from eigenwatch.tasks.tracking.settings import Given, TrackingSettings
from eigenwatch.tasks.tracking.tuning import TunedFilter, fit_opening, least_slack
from eigenwatch.workflows.tracking.records import Stretch, Tracked, check_opening

# Particles × state size³ × samples in a segment: some seconds of one core's work.
_SEGMENT_WORK = 5e9
_SEGMENT_LIMITS = (100, 20_000)


@dataclass(frozen=True)
class SegmentPlacement:
    """Where segments run, on how many threads each if on a CPU, and where they are kept."""

    device: str
    threads: int
    checkpoints: Path | None


@dataclass(frozen=True)
class Prepared:
    """`key` is a digest of all that went into the tuning."""

    tuned: TunedFilter
    key: str

    def changed(self, **changes: Any) -> "Prepared":
        return Prepared(replace(self.tuned, **changes), self.key)


@dataclass(frozen=True)
class TrackedRecord:
    estimate: PooledEstimate
    frequency: Real
    damping: Real
    missing: Mask


def add_preparation(
    graph: Graph,
    tracked: Tracked,
    settings: TrackingSettings,
    given: Given,
    where: SegmentPlacement,
) -> TaskRef:
    record = tracked.record
    names = [channel.name for channel in record.channels]
    opening = tracked.stretch(0, tracked.n_opening)
    about = tracked.structure, tracked.wirings, tracked.rate_hz, settings, given
    return graph.add("tune", _prepare, opening, *about, names, record.place, where)


def _prepare(
    opening: Stretch,
    structure: Structure,
    wirings: list[Wiring],
    rate_hz: float,
    settings: TrackingSettings,
    given: Given,
    names: list[str],
    place: str,
    where: SegmentPlacement,
) -> Prepared:
    samples = opening.load()
    check_opening(samples, wirings[0], names, place)

    def tune() -> Arrays:
        wiring = best_wiring(structure, wirings, rate_hz, samples, where.threads)
        if wiring is None:
            raise InputError(
                f"{place}: neither its names nor its samples tell which column is the excitation; "
                "name it with --inputs, and check the model's values"
            )
        problem = pose(structure, wiring, rate_hz, samples)
        data = problem.data(samples)
        fit = fit_opening(problem, data, given)
        if not np.isfinite(fit.log_likelihood):
            raise InputError(f"{place}: the model's response overflows; check its values and units")
        slack = least_slack(TunedFilter(problem, settings, given, fit), data)
        return vars(fit) | {"wiring": wirings.index(wiring), "slack": slack}

    # More seeds or other segments do not change the tuning.
    relevant = replace(settings, seeds=1, segment=None)
    key = digest(samples, structure, wirings, rate_hz, relevant, given)
    found = cached(where.checkpoints, key, tune)
    problem = pose(structure, wirings[int(found.pop("wiring"))], rate_hz, samples)
    slack = int(found.pop("slack"))
    return Prepared(TunedFilter(problem, settings, given, Calibration(**found), slack), key)


def add_likelihood(
    graph: Graph, tracked: Tracked, prepared: Prepared, where: SegmentPlacement
) -> TaskRef:
    """The log-likelihood of the whole record in a pilot run."""
    plan = prepared.tuned.pilot_plan()
    parts = _add_chain(graph, "pilot", tracked, prepared, plan, where, _likelihood_of)
    return graph.add("likelihood", sum, parts)


def add_outcome(
    graph: Graph, tracked: Tracked, prepared: Prepared, where: SegmentPlacement
) -> TaskRef:
    tuned = prepared.tuned
    chains = [
        _add_chain(graph, "filter", tracked, prepared, tuned.plan(replicate), where, _trace_of)
        for replicate in range(tuned.settings.seeds)
    ]
    runs = [graph.add("join", _joined, chain) for chain in chains]
    return graph.add("pool", _outcome, tracked.structure, runs)


@dataclass(frozen=True)
class _Segment:
    key: str
    cloud: Cloud
    trace: FilterTrace
    missing: Mask


def _add_chain(
    graph: Graph,
    name: str,
    tracked: Tracked,
    prepared: Prepared,
    plan: Plan,
    where: SegmentPlacement,
    keep: Callable[[_Segment], object],
) -> list[TaskRef]:
    """What `keep` takes from each segment; its cloud is let go as soon as the next has it."""
    tuned = prepared.tuned
    work = plan.particles * tuned.problem.system.n_states**3
    length = tuned.settings.segment or int(np.clip(_SEGMENT_WORK / work, *_SEGMENT_LIMITS))
    shared, segment, kept = graph.share("tuning", prepared), None, []
    for start in range(0, tracked.n_samples, length):
        stretch = tracked.stretch(start, start + length)
        segment = graph.add(name, _advance, shared, plan, segment, stretch, where)
        kept.append(graph.add("keep", keep, segment))
    return kept


def _advance(
    prepared: Prepared,
    plan: Plan,
    before: _Segment | None,
    stretch: Stretch,
    where: SegmentPlacement,
) -> _Segment:
    tuned, samples = prepared.tuned, stretch.load()
    engine = (
        partial(sweep_on_cores, threads=where.threads) if where.device == "cpu" else sweep_on_gpu
    )

    data = tuned.problem.data(samples, before.cloud.next_sample if before else 0)

    def compute() -> Arrays:
        cloud = before.cloud if before else tuned.first_cloud(plan)
        cloud, trace = advance(tuned.problem, plan, cloud, data, engine)
        return vars(cloud) | vars(trace)

    past = (
        before.key
        if before
        else (prepared.key, tuned.slack, tuned.factors, plan.seed, plan.particles, plan.filter)
    )
    key = digest(past, samples)
    found = cached(where.checkpoints, key, compute)
    trace = FilterTrace(*(found.pop(name) for name in FilterTrace.__annotations__))
    cloud = Cloud(int(found.pop("next_sample")), **found)
    missing = np.isnan(data[:, : len(tuned.problem.wiring.sensors)]).all(axis=1)
    return _Segment(key, cloud, trace, np.asarray(missing))


def _likelihood_of(segment: _Segment) -> float:
    return float(segment.trace.log_likelihood.sum())


def _trace_of(segment: _Segment) -> tuple[FilterTrace, Mask]:
    return segment.trace, segment.missing


def _joined(parts: list[tuple[FilterTrace, Mask]]) -> tuple[FilterTrace, Mask]:
    traces, missing = zip(*parts, strict=True)
    return join_traces(*traces), np.concatenate(missing)


def _outcome(structure: Structure, runs: list[tuple[FilterTrace, Mask]]) -> TrackedRecord:
    estimate = pool([trace for trace, _ in runs])
    values = estimate.mean[:, : len(structure.names)]
    # In pieces, for a long record's matrices would not fit into memory.
    pieces = [
        structure.frozen_modes(part) for part in np.array_split(values, 1 + len(values) // 2000)
    ]
    frequency, damping = map(np.concatenate, zip(*pieces, strict=True))
    return TrackedRecord(estimate, frequency, damping, runs[0][1])

"""The filters as Dask tasks, which carry particle sets from segment to segment.

A chain is one run of one filter through one record. On CPUs each chain has its own tasks. On GPUs
the chains that share a kernel form batches, and a task takes a whole batch through a segment.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from dask.task_spec import TaskRef

from eigenwatch.catalog.storage.checkpoints import digest, load_cached, store
from eigenwatch.cluster.graph import Graph
from eigenwatch.gpu.devices import Gpu
from eigenwatch.gpu.filters import sweep_on_gpu
from eigenwatch.gpu.sizes import KernelShape, batch_capacity, kernel_shape
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.tasks.tracking.filters import FilterTrace, ParticleSet, Plan, advance_batch
from eigenwatch.tasks.tracking.outcome import TrackedRecord, checked_record
from eigenwatch.tasks.tracking.pooling import join_traces, pool
from eigenwatch.workflows.tracking.preparation import Prepared
from eigenwatch.workflows.tracking.records import DecimatedRows, Tracked

# Particles × state size³ × samples in a segment: some seconds of one core's work.
_SEGMENT_WORK = 5e9
_SEGMENT_LIMITS = (100, 20_000)


@dataclass(frozen=True)
class SegmentPlacement:
    """Segments run on `gpus` if there are any, else on `threads` cores each."""

    gpus: Sequence[Gpu]
    threads: int
    checkpoints: str | None


@dataclass(frozen=True)
class Chain:
    tracked: Tracked
    prepared: Prepared
    plan: Plan

    @property
    def segment_length(self) -> int:
        tuned = self.prepared.tuned
        work = self.plan.particles * tuned.problem.system.n_states**3
        length = tuned.settings.segment or int(np.clip(_SEGMENT_WORK / work, *_SEGMENT_LIMITS))
        return min(length, self.tracked.n_samples)

    @property
    def shape(self) -> KernelShape:
        return kernel_shape(self.prepared.tuned.problem, self.plan)


@dataclass(frozen=True)
class _Segment:
    key: str
    particles: ParticleSet
    trace: FilterTrace
    samples: Real


def add_likelihoods(
    graph: Graph, runs: Sequence[tuple[Tracked, Prepared]], where: SegmentPlacement
) -> list[TaskRef]:
    """The log-likelihood of each whole record in a pilot run."""
    chains = [Chain(tracked, each, each.tuned.pilot_plan()) for tracked, each in runs]
    kept = _add_chains(graph, "pilot", chains, where, _likelihood_of)
    return [graph.add("likelihood", sum, parts) for parts in kept]


def add_outcomes(
    graph: Graph, runs: Sequence[tuple[Tracked, Prepared]], where: SegmentPlacement
) -> list[TaskRef]:
    seeds = runs[0][1].tuned.settings.seeds
    chains = [
        Chain(tracked, each, each.tuned.plan(replicate))
        for tracked, each in runs
        for replicate in range(seeds)
    ]
    kept = _add_chains(graph, "filter", chains, where, _trace_of)
    joined = [graph.add("join", _joined, parts) for parts in kept]
    return [
        graph.add("pool", _outcome, each, joined[k * seeds : (k + 1) * seeds])
        for k, (_, each) in enumerate(runs)
    ]


def batches_of(chains: Sequence[Chain], gpus: Sequence[Gpu]) -> list[list[int]]:
    """Positions of the chains that share tasks: as many as the smallest GPU takes, in batches of
    equal size, and in enough batches that every GPU gets one."""
    if not gpus:
        return [[k] for k in range(len(chains))]
    alike = defaultdict(list)
    for k, chain in enumerate(chains):
        alike[chain.shape].append(k)
    batches = []
    for shape, members in alike.items():
        length = max(chains[k].segment_length for k in members)
        capacity = max(min(batch_capacity(gpu, shape, length) for gpu in gpus), 1)
        count = min(max(-(-len(members) // capacity), len(gpus)), len(members))
        batches += [part.tolist() for part in np.array_split(members, count)]
    return batches


def _add_chains(
    graph: Graph,
    name: str,
    chains: Sequence[Chain],
    where: SegmentPlacement,
    keep: Callable[[dict[int, _Segment], int], object],
) -> list[list[TaskRef]]:
    """What `keep` takes from each segment; its particles are let go once the next has them."""
    kept: list[list[TaskRef]] = [[] for _ in chains]
    for batch in batches_of(chains, where.gpus):
        tunings = graph.share("tuning", {k: (chains[k].prepared, chains[k].plan) for k in batch})
        length, segments = max(chains[k].segment_length for k in batch), None
        for start in range(0, max(chains[k].tracked.n_samples for k in batch), length):
            going = [k for k in batch if start < chains[k].tracked.n_samples]
            # The seeds and pilots of one record share its rows.
            rows = {id(chains[k].tracked): _rows(chains[k], start, length) for k in going}
            stretches = {k: rows[id(chains[k].tracked)] for k in going}
            segments = graph.add(name, _advance, tunings, segments, stretches, where)
            for k in going:
                kept[k].append(graph.add("keep", keep, segments, k))
    return kept


def _rows(chain: Chain, start: int, length: int) -> tuple[DecimatedRows, int]:
    n_earlier = min(start, chain.prepared.tuned.problem.history)
    return chain.tracked.stretch(start - n_earlier, start + length), n_earlier


def _advance(
    tunings: dict[int, tuple[Prepared, Plan]],
    before: dict[int, _Segment] | None,
    stretches: dict[int, tuple[DecimatedRows, int]],
    where: SegmentPlacement,
) -> dict[int, _Segment]:
    """Each chain has its own checkpoints, so a run resumes in other batches or on other devices."""
    loaded = {id(rows): rows for rows, _ in stretches.values()}
    samples = {key: rows.load() for key, rows in loaded.items()}
    done, jobs, pending = {}, [], []
    for k, (rows, n_earlier) in stretches.items():
        (prepared, plan), own = tunings[k], samples[id(rows)][n_earlier:]
        tuned = prepared.tuned
        first = prepared.key, tuned.rung, tuned.factors, plan.seed, plan.particles, plan.filter
        key = digest(before[k].key if before else first, own)
        if where.checkpoints and (found := load_cached(where.checkpoints, key)):
            trace = FilterTrace(*(found.pop(name) for name in FilterTrace.__annotations__))
            done[k] = _Segment(key, ParticleSet(int(found.pop("next_sample")), **found), trace, own)
            continue
        particles = before[k].particles if before else tuned.first_particles(plan)
        data = tuned.problem.data(samples[id(rows)], n_earlier)
        jobs.append((tuned.problem, plan, particles, data))
        pending.append((k, key, own))
    engine = sweep_on_gpu if where.gpus else partial(sweep_on_cores, threads=where.threads)
    results = advance_batch(jobs, engine) if jobs else []
    for (k, key, own), (particles, trace) in zip(pending, results, strict=True):
        if where.checkpoints:
            store(where.checkpoints, key, vars(particles) | vars(trace))
        done[k] = _Segment(key, particles, trace, own)
    return done


def _likelihood_of(segments: dict[int, _Segment], chain: int) -> float:
    return float(segments[chain].trace.log_likelihood.sum())


def _trace_of(segments: dict[int, _Segment], chain: int) -> tuple[FilterTrace, Real]:
    return segments[chain].trace, segments[chain].samples


def _joined(parts: list[tuple[FilterTrace, Real]]) -> tuple[FilterTrace, Real]:
    traces, samples = zip(*parts, strict=True)
    return join_traces(*traces), np.concatenate(samples)


def _outcome(prepared: Prepared, runs: list[tuple[FilterTrace, Real]]) -> TrackedRecord:
    return checked_record(prepared.tuned, runs[0][1], pool([trace for trace, _ in runs]))

"""Each of the four filters is a set of particles that `advance` carries through a record.

decoupled: two banks of Kalman filters, one walking the stiffnesses and one the dampings; each takes
    the other's latest mean.
joint: one bank of Kalman filters walking all parameters.
plain: particles that draw their state as well as their parameters.
convolution: particles that also draw their observation, and are weighed and redrawn by kernels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.tracking.kernels.layout import (
    CONVOLUTION,
    KALMAN,
    LANES,
    N_STATISTICS,
    PLAIN,
    Method,
    SegmentArrays,
    System,
)
from eigenwatch.tasks.tracking.model import DAMPING, NOISE_LEVELS, STIFFNESS
from eigenwatch.tasks.tracking.problem import Problem

FILTERS = {"decoupled": KALMAN, "joint": KALMAN, "plain": PLAIN, "convolution": CONVOLUTION}
RESAMPLE_BELOW = 0.9  # of the particles, in effective sample size, as in the method's paper
_WIDEST_KERNEL = 0.99  # shrinkage needs a width below 1


class Sweep(NamedTuple):
    """One filter's way through one segment."""

    system: System
    method: Method
    run: SegmentArrays


Engine = Callable[[Sequence[Sweep]], None]
"""Fills the sweeps' arrays: `cpu.sweep_on_cores`, or its twin in `eigenwatch.gpu`."""


@dataclass(frozen=True)
class Plan:
    """`steps` has the walk's standard deviation per sample for each named parameter.

    `bandwidths` are the convolution filter's factors c for parameters, state and observation.
    """

    filter: str
    particles: int
    steps: Real
    seed: tuple[int, ...] = (0,)
    bandwidths: tuple[float, ...] = (1.0, 1.0, 1.0)
    shrink: bool = True


@dataclass(frozen=True)
class ParticleSet:
    """All that a filter carries from one sample to the next."""

    next_sample: int
    particles: Real
    log_weights: Real
    ancestors: Indices
    centre: Real


@dataclass(frozen=True)
class FilterTrace:
    """`statistics` is (sample, statistic, named parameter); the others are (sample, bank)."""

    statistics: Real
    log_likelihood: Real
    effective_size: Real


def whole_blocks(particles: int) -> int:
    return -(-particles // LANES) * LANES


def in_blocks(rows: Real) -> Real:
    """(particle, row) as (block, row, lane)."""
    return np.ascontiguousarray(rows.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1))


def kalman_start(problem: Problem) -> Real:
    """A Kalman filter's first state and the lower triangle of its covariance."""
    root = problem.state_root
    return np.concatenate([np.zeros(len(root)), (root @ root.T)[np.tril_indices(len(root))]])


def banks_of(problem: Problem, plan: Plan) -> list[Indices]:
    """The parameters that each bank walks. Noise levels trade against damping, so go with it."""
    split = [(STIFFNESS,), (DAMPING, NOISE_LEVELS)]
    groups = split if plan.filter == "decoupled" else [split[0] + split[1]]
    banks = [problem.members(*each) for each in groups]
    return [bank for bank in banks if len(bank)]


def first_particles(problem: Problem, plan: Plan, centre: Real, spread: Real) -> ParticleSet:
    """Particles whose coordinates are normal, of mean `centre` and standard deviation `spread`."""
    rng, banks, n = np.random.default_rng(plan.seed), banks_of(problem, plan), plan.particles
    if n % LANES:
        raise ValueError(f"{n} particles do not fill blocks of {LANES}")
    clouds, width = [], max(map(len, banks))
    for bank in banks:
        coordinates = np.zeros((n, width))
        coordinates[:, : len(bank)] = rng.normal(centre[bank], spread[bank], (n, len(bank)))
        if FILTERS[plan.filter] == KALMAN:
            states = np.tile(kalman_start(problem), (n, 1))
        else:
            states = rng.standard_normal((n, len(problem.state_root))) @ problem.state_root.T
        drawn = np.zeros((n, len(problem.sensor_map.sensors) * (plan.filter == "convolution")))
        clouds.append(in_blocks(np.hstack([coordinates, states, drawn])))
    log_weights = np.full((len(banks), n), -np.log(n))
    ancestors = np.tile(np.arange(n, dtype=np.int64), (len(banks), 1))
    return ParticleSet(0, np.array(clouds), log_weights, ancestors, np.array(centre, float))


def bandwidth_rule(factors: Sequence[float], sizes: Sequence[int], particles: int) -> Real:
    """h = c · N^(−1 / (4 + dimension)), in units of the particles' own spread."""
    return np.multiply(factors, float(particles) ** (-1 / (4 + np.array(sizes))))


def method_of(problem: Problem, plan: Plan) -> Method:
    banks = banks_of(problem, plan)
    owned = np.zeros((len(banks), 1 + max(map(len, banks))), np.int64)
    for row, bank in zip(owned, banks, strict=True):
        row[: 1 + len(bank)] = len(bank), *bank
    sizes = len(banks[0]), problem.system.n_states, len(problem.sensor_map.sensors)
    widths = bandwidth_rule(plan.bandwidths, sizes, plan.particles)
    if plan.shrink:
        widths[:2] = np.minimum(widths[:2], _WIDEST_KERNEL)
    key = np.random.SeedSequence(plan.seed).spawn(1)[0].generate_state(1, np.uint64).view(np.int64)
    steps = np.array(plan.steps, float)
    threshold = RESAMPLE_BELOW * plan.particles
    return Method(FILTERS[plan.filter], int(key[0]), threshold, plan.shrink, widths, steps, owned)


def advance(
    problem: Problem, plan: Plan, particles: ParticleSet, data: Real, engine: Engine
) -> tuple[ParticleSet, FilterTrace]:
    """The particles after `data`, and what they showed on the way. Those given are not changed."""
    return advance_batch([(problem, plan, particles, data)], engine)[0]


def advance_batch(
    jobs: Sequence[tuple[Problem, Plan, ParticleSet, Real]], engine: Engine
) -> list[tuple[ParticleSet, FilterTrace]]:
    """`advance` for several filters, which the engine is given together."""
    sweeps = [Sweep(job[0].system, method_of(*job[:2]), _arrays(*job)) for job in jobs]
    engine(sweeps)
    results = []
    for _, method, run in sweeps:
        particles = run.clouds[0 if method.kind == CONVOLUTION else len(run.data) % 2].copy()
        stop = run.first_sample + len(run.data)
        after = ParticleSet(stop, particles, run.log_weights, run.ancestors, run.centre)
        results.append((after, FilterTrace(run.statistics, run.health[..., 0], run.health[..., 1])))
    return results


def _arrays(problem: Problem, plan: Plan, before: ParticleSet, data: Real) -> SegmentArrays:
    n_banks, _, n_rows, _ = before.particles.shape
    n_kernel_rows = n_rows * (plan.filter == "convolution")
    clouds = aligned_zeros(2, *before.particles.shape)
    clouds[0] = before.particles
    return SegmentArrays(
        first_sample=before.next_sample,
        data=np.array(data, float, order="C"),
        clouds=clouds,
        log_weights=before.log_weights.copy(),
        ancestors=before.ancestors.copy(),
        centre=before.centre.copy(),
        weights=np.zeros(plan.particles),
        kernel=np.zeros((n_kernel_rows + 1, n_kernel_rows)),
        statistics=np.zeros((len(data), N_STATISTICS, len(problem.names))),
        health=np.zeros((len(data), n_banks, 2)),
    )


def aligned_zeros(*shape: int) -> Real:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + 8)
    first = -buffer.ctypes.data % 64 // 8
    return buffer[first : first + size].reshape(shape)

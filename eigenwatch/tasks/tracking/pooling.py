"""Replicates of a run are pooled into one estimate, without those that had collapsed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.tracking.filters import FilterTrace
from eigenwatch.tasks.tracking.kernels.layout import HIGH, LOW, MEAN, STD

_FEWEST_PARTICLES = 2.0  # effective ones: a single particle has no spread
_NO_SPREAD = 1e-12  # of the mean: all particles descend from one
_RECOVERED = 0.5  # of the usual spread
_MOST_COLLAPSED = 0.5  # of the samples; beyond it the usual spread is itself a collapsed one


@dataclass(frozen=True)
class PooledEstimate:
    """The first four are (sample, parameter), and NaN where every replicate had `collapsed`."""

    mean: Real
    std: Real
    low: Real
    high: Real
    effective_size: Real
    log_likelihood: Real
    collapsed: Mask


def join_traces(*parts: FilterTrace) -> FilterTrace:
    fields = ((part.statistics, part.log_likelihood, part.effective_size) for part in parts)
    return FilterTrace(*map(np.concatenate, zip(*fields, strict=True)))


def failed_samples(trace: FilterTrace) -> Mask:
    """Those that leave a single particle."""
    mean, std = (trace.statistics[:, which] for which in (MEAN, STD))
    sound = np.hstack([trace.effective_size >= _FEWEST_PARTICLES, std > _NO_SPREAD * np.abs(mean)])
    return np.asarray(~sound.all(axis=1))


def collapsed_samples(trace: FilterTrace) -> Mask:
    """From a sample that leaves a single particle until the set has regained its spread."""
    std, failed = trace.statistics[:, STD], failed_samples(trace)
    if not failed.any() or failed.all():
        return failed
    recovered = np.median(std / np.median(std[~failed], axis=0), axis=1) >= _RECOVERED
    rows = np.arange(len(failed))
    last_failure, last_recovery = (
        np.maximum.accumulate(np.where(event, rows, -1)) for event in (failed, recovered & ~failed)
    )
    collapsed = last_failure > last_recovery
    if collapsed.mean() > _MOST_COLLAPSED:
        return last_failure >= 0
    return collapsed


def single_estimate(trace: FilterTrace) -> PooledEstimate:
    """One run's estimate, in which no sample depends on a later one."""
    failed = failed_samples(trace)
    statistics = np.where(failed[:, None, None], np.nan, trace.statistics)
    mean, std, low, high = (statistics[:, which] for which in (MEAN, STD, LOW, HIGH))
    sizes = trace.effective_size.min(axis=1)
    return PooledEstimate(mean, std, low, high, sizes, trace.log_likelihood[:, 0], failed)


def pool(traces: Sequence[FilterTrace]) -> PooledEstimate:
    """The mixture of the replicates' particles: their disagreement widens the band."""
    healthy = ~np.array([collapsed_samples(trace) for trace in traces])
    statistics = np.array([trace.statistics for trace in traces])
    statistics[~healthy] = np.nan
    count = np.where(healthy.any(axis=0), healthy.sum(axis=0), np.nan)[:, None]
    mean = np.nansum(statistics[:, :, MEAN], axis=0) / count
    squares = statistics[:, :, STD] ** 2 + (statistics[:, :, MEAN] - mean) ** 2
    # The likelihoods, not their logarithms, are the unbiased estimates to be averaged.
    evidence = np.logaddexp.reduce([np.cumsum(trace.log_likelihood[:, 0]) for trace in traces])
    return PooledEstimate(
        mean=mean,
        std=np.sqrt(np.nansum(squares, axis=0) / count),
        low=np.fmin.reduce(statistics[:, :, LOW]),
        high=np.fmax.reduce(statistics[:, :, HIGH]),
        effective_size=np.sum([trace.effective_size.min(axis=1) for trace in traces], axis=0),
        log_likelihood=np.diff(evidence - np.log(len(traces)), prepend=0.0),
        collapsed=np.isnan(count[:, 0]),
    )

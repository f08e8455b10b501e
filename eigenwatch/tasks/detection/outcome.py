"""Test one record against a baseline, on the channels that work, or several records together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.detection.baseline import Baseline
from eigenwatch.tasks.detection.chi_square import Verdict, judge
from eigenwatch.tasks.detection.conditions import temperature_terms
from eigenwatch.tasks.detection.estimate import (
    ChangeEstimate,
    join_bands,
    mean_estimate,
    transformed,
)
from eigenwatch.tasks.detection.population import HealthyStatistics
from eigenwatch.tasks.detection.record_test import QuickReading, read_quickly, refine
from eigenwatch.tasks.detection.sensor_faults import SensorFault
from eigenwatch.tasks.signal.lag_sums import BlockSums

# A record is called outside the conditions learned only beyond this share of their range, and
# beyond so many kelvin or this factor in amplitude. Less than that happens every few records.
_MARGIN, _DEGREES_MARGIN, _LEVEL_MARGIN = 0.15, 2.0, np.log(2.0)
# Above the first p-value the quick reading stands, for it alarms at no usual level. Below the
# second it may be biased, and the record's own filters decide.
_LOOKS_HEALTHY, _SURELY_CHANGED = 0.06, 1e-4


@dataclass(frozen=True)
class RecordVerdict:
    """`level` is the modes' amplitude over the baseline's. `outside` names new conditions.

    The `estimate` is that of the baseline without the channels `left_out`.
    """

    verdict: Verdict
    plain_chi2: float
    level: float
    excitation_distance: float
    outside: tuple[str, ...]
    estimate: ChangeEstimate
    left_out: tuple[SensorFault, ...] = ()

    @property
    def sensor_faults(self) -> list[SensorFault]:
        return sorted([*self.left_out, *self.verdict.faults], key=lambda fault: fault.channel)


def assess(
    sums: Sequence[BlockSums],
    baseline: Baseline,
    temperature: float,
    left_out: Sequence[SensorFault] = (),
) -> RecordVerdict:
    """`sums` are those of the baseline's components in each band, without the channels left out."""
    channels = [fault.channel for fault in left_out]
    own, bands = baseline.without(channels), list(sums)
    if channels:
        kept = baseline.remaining(channels)
        bands = [replace(each, sums=kept @ each.sums @ kept.T) for each in sums]
    quick = [read_quickly(*pair) for pair in zip(bands, own.bands, strict=True)]
    estimate, verdict = _judged(bands, quick, own, temperature)
    if beyond_repair := [fault for fault in verdict.faults if not fault.correctable]:
        return assess(sums, baseline, temperature, [*left_out, beyond_repair[0]])
    amplitudes = np.concatenate([band.log_amplitude for band in quick])
    level, levels = amplitudes.mean(), baseline.log_amplitudes.mean(axis=1)
    hidden = zip(verdict.hidden, own.statistics_at(temperature).hidden.T, strict=True)
    outside = {
        "temperature": _beyond(temperature, baseline.temperatures, _DEGREES_MARGIN),
        "excitation": _beyond(level, levels, _LEVEL_MARGIN),
        "frequency shift": any(_beyond(value, seen, 0.0) for value, seen in hidden),
    }
    return RecordVerdict(
        verdict,
        np.nan if channels else sum(band.plain_chi2 for band in quick),
        float(np.exp(level - levels.mean())),
        float(np.mean((amplitudes - baseline.log_amplitudes.mean(axis=0)) ** 2)),
        tuple(name for name, beyond in outside.items() if beyond),
        estimate,
        tuple(left_out),
    )


def _judged(
    sums: Sequence[BlockSums], quick: Sequence[QuickReading], baseline: Baseline, temperature: float
) -> tuple[ChangeEstimate, Verdict]:
    """A record that looks changed gets filters of its own, which cost several times as much."""
    healthy, first = baseline.statistics_at(temperature), None
    estimate = join_bands([band.estimate for band in quick])
    if baseline.linear and all(band.placed for band in quick):
        first = judge(estimate, healthy, temperature, baseline.sensors)
        if first.faults or first.p_value <= _SURELY_CHANGED:
            first = None
        elif first.p_value > _LOOKS_HEALTHY:
            return estimate, first
    pairs = zip(sums, baseline.bands, strict=True)
    refined = join_bands([refine(s, m.signature, m.covariances.rate_hz) for s, m in pairs])
    if first and refined.shown.all() and (refined.n_other_states <= estimate.n_other_states).all():
        return estimate, first  # Or only the doubtful records would get a second chance.
    return refined, judge(refined, healthy, temperature, baseline.sensors)


def assess_together(
    outcomes: Sequence[RecordVerdict], baseline: Baseline, temperatures: Real
) -> Verdict | None:
    """Test the mean of several records, on the channels that work in all. None if there is none."""
    channels = {fault.channel for outcome in outcomes for fault in outcome.left_out}
    if channels and not len(baseline.remaining(channels)):
        return None
    common, middle = baseline.without(channels), float(np.mean(temperatures))
    healthy, estimates = common.statistics_at(middle), []
    for outcome, temperature in zip(outcomes, temperatures, strict=True):
        own = baseline.without([fault.channel for fault in outcome.left_out])
        estimate = own.sensors.corrected(outcome.estimate, list(outcome.verdict.faults))
        if own is not common:
            matrix = common.projection @ own.sensors.back
            estimate = transformed(estimate, own.signature, matrix, common.signature)
        estimates.append(_at_temperature(estimate, healthy, temperature, middle))
    mean, counts = mean_estimate(estimates)
    return judge(mean, healthy, middle, common.sensors, counts)


def _at_temperature(
    estimate: ChangeEstimate, healthy: HealthyStatistics, own: float, wanted: float
) -> ChangeEstimate:
    here, there = temperature_terms(np.array([own, wanted]), healthy.kinked)
    step = np.append(there - here, np.zeros(healthy.n_hidden))
    pole = step @ (healthy.frequency.coefficients + 1j * healthy.damping.coefficients)
    shape = np.linalg.solve(healthy.shape_axes, (step @ healthy.shape.coefficients)[..., None])
    return replace(estimate, change=estimate.change + np.hstack([pole, shape[..., 0]]))


def typical_verdict(baseline: Baseline) -> Verdict:
    """That of a record like the baseline's own, for what it could detect."""
    healthy, temperature = baseline.statistics_by_temperature, float(baseline.temperatures.mean())
    mean, counts = mean_estimate(baseline.records)
    typical = np.column_stack([healthy.frequency.typical, healthy.damping.typical])
    one = replace(mean, pole_variance=typical, freedom=mean.freedom / counts[:, None])
    return judge(one, healthy, temperature, baseline.sensors)


def rank_p_value(p_value: float, healthy: Real) -> float:
    """The share of the healthy records, this one included, that look at least as changed."""
    return float((1 + np.sum(healthy <= p_value)) / (1 + np.sum(np.isfinite(healthy))))


def _beyond(value: float, seen: Real, least_margin: float) -> bool:
    margin = max(least_margin, _MARGIN * np.ptp(seen))
    return bool(value < seen.min() - margin or value > seen.max() + margin)

"""All that is known of one tested record."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.detection.baseline import Baseline
from eigenwatch.tasks.detection.chi_square import Verdict, judge
from eigenwatch.tasks.detection.estimate import join_bands
from eigenwatch.tasks.detection.record_test import Measurement

_MARGIN, _DEGREES_MARGIN = 0.15, 2.0  # of the range learned, and at least so many °C
_LEVEL_MARGIN = np.log(2.0)


@dataclass(frozen=True)
class RecordVerdict:
    """`level` is the modes' amplitude over the baseline's. `outside` names new conditions."""

    verdict: Verdict
    plain_chi2: float
    level: float
    excitation_distance: float
    outside: tuple[str, ...]


def assess(bands: Sequence[Measurement], baseline: Baseline, temperature: float) -> RecordVerdict:
    healthy = baseline.population_at(temperature)
    verdict = bands[0].verdict if len(bands) == 1 and healthy.kinked is None else None
    if verdict is None:
        verdict = judge(join_bands([band.estimate for band in bands]), healthy, temperature)
    amplitudes = np.concatenate([band.log_amplitude for band in bands])
    level, levels = amplitudes.mean(), baseline.log_amplitudes.mean(axis=1)
    hidden = zip(verdict.hidden, healthy.hidden.T, strict=True)
    outside = {
        "temperature": _beyond(temperature, baseline.temperatures, _DEGREES_MARGIN),
        "excitation": _beyond(level, levels, _LEVEL_MARGIN),
        "frequency shift": any(_beyond(value, seen, 0.0) for value, seen in hidden),
    }
    return RecordVerdict(
        verdict,
        sum(band.plain_chi2 for band in bands),
        float(np.exp(level - levels.mean())),
        float(np.mean((amplitudes - baseline.log_amplitudes.mean(axis=0)) ** 2)),
        tuple(name for name, beyond in outside.items() if beyond),
    )


def rank_p_value(p_value: float, healthy: Real) -> float:
    """The share of the healthy records, this one included, that look at least as changed."""
    return float((1 + np.sum(healthy <= p_value)) / (1 + np.sum(np.isfinite(healthy))))


def _beyond(value: float, seen: Real, least_margin: float) -> bool:
    margin = max(least_margin, _MARGIN * np.ptp(seen))
    return bool(value < seen.min() - margin or value > seen.max() + margin)

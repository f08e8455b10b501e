"""Choose, among all modes of a sweep, those that lead to flutter, and predict its speed."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.flutter.extrapolation import (
    FEWEST_SPEEDS,
    Extrapolation,
    extrapolate_damping,
    extrapolate_margin,
    margins_with_deviations,
)

# Modes that are further apart than this ratio at the last point are not about to coalesce.
_WIDEST_PAIR = 2.2


@dataclass(frozen=True)
class MethodResult:
    """One method's extrapolation of some `modes`, and the values that it rests on at each point."""

    modes: tuple[int, ...]
    values: Real
    std: Real
    fit: Extrapolation


def by_damping(speeds: Real, damping: Real, std: Real) -> MethodResult | None:
    """From (point, mode), with NaN where a mode was not seen; None if none can be followed."""
    results = []
    for mode, (values, own_std) in enumerate(zip(damping.T, std.T, strict=True)):
        seen = np.isfinite(values + own_std)
        if _followed(speeds, seen):
            fit = extrapolate_damping(speeds[seen], values[seen], own_std[seen], speeds.max())
            results.append(MethodResult((mode,), values, own_std, fit))
    return _most_critical(results)


def by_margin(speeds: Real, values: Real, std: Real) -> MethodResult | None:
    """From (point, mode, frequency and damping); None if no two modes are seen together."""
    results = []
    for pair in combinations(range(values.shape[1]), 2):
        margin, margin_std = margins_with_deviations(values[:, pair], std[:, pair])
        seen = np.isfinite(margin + margin_std)
        if _followed(speeds, seen):
            low, high = np.sort(values[seen][speeds[seen].argmax(), pair, 0])
            if high < _WIDEST_PAIR * low:
                fit = extrapolate_margin(speeds[seen], margin[seen], margin_std[seen], speeds.max())
                results.append(MethodResult(pair, margin, margin_std, fit))
    return _most_critical(results)


def _followed(speeds: Real, seen: Mask) -> bool:
    """At enough speeds, one of them among the two highest?"""
    own = np.unique(speeds[seen])
    return len(own) >= FEWEST_SPEEDS and own[-1] >= np.unique(speeds)[-2]


def _most_critical(results: list[MethodResult]) -> MethodResult | None:
    """The lowest speed that is supported or, without any, the curve that most surely falls."""
    if supported := [each for each in results if not each.fit.doubt]:
        return min(supported, key=lambda each: each.fit.speeds[1])
    return max(results, key=lambda each: len(each.fit.zeros), default=None)

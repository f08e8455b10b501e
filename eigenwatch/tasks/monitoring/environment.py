"""Explain frequencies by temperature and other logs, which have their own time base.

A massive structure follows the air with a delay, so the temperature passes through a first-order
lag. Below freezing, ice and stiff asphalt give the frequencies another slope.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.detection.population import kink_of, temperature_terms

LAGS_HOURS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48)
# A few lost entries are bridged, and the air is taken to stay as it was for an hour.
_GAP_IN_STEPS, _HOLD_SECONDS = 6, 3_600.0
_FEWEST_PER_TERM = 4  # with fewer windows, a fit would follow their noise
# A mode so many deviations from the line was linked wrongly. A few rounds find them all.
_OUTLYING, _REWEIGHTINGS = 4.0, 3


@dataclass(frozen=True)
class Log:
    """Finite values at rising times, in seconds since 1970."""

    times: Real
    values: Real

    def lagged(self, hours: float) -> "Log":
        """Exact for values that change linearly between entries. It never looks ahead."""
        if not hours or len(self.times) < 2:
            return self
        steps = np.diff(self.times) / (3_600 * hours)
        kept, changes = np.exp(-steps), np.diff(self.values)
        behind = [0.0]
        for keep, fall in zip(kept.tolist(), (changes * (1 - kept) / steps).tolist(), strict=True):
            behind.append(keep * behind[-1] - fall)
        return Log(self.times, self.values + behind)

    def at(self, times: Real) -> Real:
        """Interpolated; NaN in the log's gaps, and from an hour or one step beyond its ends."""
        if not len(self.times):
            return np.full(len(times), np.nan)
        step = float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0
        padded = np.r_[-np.inf, self.times, np.inf]
        after = np.searchsorted(padded, times)
        before, ahead = times - padded[after - 1], padded[after] - times
        bridged = before + ahead <= _GAP_IN_STEPS * step
        near = np.minimum(before, ahead) <= max(step, _HOLD_SECONDS)
        return np.where(bridged | near, np.interp(times, self.times, self.values), np.nan)


def explain(
    frequency: Real, temperature: Real | None, others: Sequence[Real], fitted: Mask
) -> Real:
    """What the conditions predict of (window, track) frequencies, from the windows `fitted`."""
    known = np.zeros(len(frequency)) if temperature is None else temperature
    expected = np.full(frequency.shape, np.nan)
    for track, values in enumerate(frequency.T):
        used = fitted & np.isfinite(values + known + sum(others))
        kinked = None if temperature is None else kink_of(known[used])
        terms = np.column_stack([temperature_terms(known, kinked), *others])
        if used.sum() < _FEWEST_PER_TERM * terms.shape[1]:
            continue
        inside = used
        for _ in range(_REWEIGHTINGS):  # a wrongly linked mode must not bend the line
            expected[:, track] = terms @ np.linalg.lstsq(terms[inside], values[inside])[0]
            misfit = np.abs(values - expected[:, track])
            inside = used & (misfit <= _OUTLYING * 1.48 * np.median(misfit[used]) + 1e-12)
    return expected


def best_lag(frequency: Real, times: Real, temperature: Log, others: Sequence[Real]) -> float:
    """The lag, in hours, that leaves the least of the frequencies unexplained."""

    def unexplained(hours: float) -> float:
        degrees = temperature.lagged(hours).at(times)
        misfit = np.abs(frequency - explain(frequency, degrees, others, np.ones(len(times), bool)))
        counts = np.isfinite(misfit).sum(axis=0)
        return float(counts @ np.log(np.nansum(misfit, axis=0) / np.maximum(counts, 1) + 1e-300))

    return float(min(LAGS_HOURS, key=unexplained))

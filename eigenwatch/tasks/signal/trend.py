"""A straight line through each channel, from moments that add over chunks."""

from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real

_VALUES_IN_CACHE = 2**16


@dataclass(frozen=True)
class Trend:
    """Per channel, the least-squares line `level + slope · (row − centre)` through `count` rows.

    `spread` is Σ (row − centre)². Centred moments lose no digits to a large offset.
    """

    count: int
    centre: float
    spread: float
    level: Real
    slope: Real

    def combined(self, weights: Real) -> "Trend":
        """That of `weights` · channels."""
        return replace(self, level=weights @ self.level, slope=weights @ self.slope)


def valid_rows(samples: Real) -> Mask | None:
    """The rows in which every channel has a value, or None if all rows do."""
    if np.isfinite(np.vdot(samples, samples)):  # the quickest pass that a NaN cannot survive
        return None
    finite = np.isfinite(samples)
    return None if finite.all() else np.asarray(finite.all(axis=1))


def fit_trend(samples: Real, first_row: int, valid: Mask | None) -> Trend:
    rows = np.arange(first_row, first_row + len(samples), dtype=float)
    if valid is not None:
        samples, rows = samples[valid], rows[valid]
    if len(rows) == 0:
        return Trend(0, 0.0, 0.0, np.zeros(samples.shape[1]), np.zeros(samples.shape[1]))
    centre = float(rows.mean())
    rows -= centre
    spread = float(rows @ rows)
    level, slope = np.array([np.full(len(rows), 1 / len(rows)), rows / (spread or 1.0)]) @ samples
    return Trend(len(rows), centre, spread, level, slope)


def join_trends(first: Trend, second: Trend) -> Trend:
    count = first.count + second.count
    if not (first.count and second.count):
        return first if first.count else second
    share = second.count / count
    distance, rise = second.centre - first.centre, second.level - first.level
    spread = first.spread + second.spread + first.count * share * distance**2
    moment = first.spread * first.slope + second.spread * second.slope
    moment = moment + first.count * share * distance * rise
    centre = first.centre + share * distance
    return Trend(count, centre, spread, first.level + share * rise, moment / spread)


def remove_trend(
    samples: Real, first_row: int, valid: Mask | None, trend: Trend, dtype: type = float
) -> Real:
    """The samples less the line, with invalid rows set to zero. Only the result has `dtype`."""
    rows = np.arange(first_row, first_row + len(samples)) - trend.centre
    terms, weights = np.array([np.ones(len(rows)), rows]).T, np.array([trend.level, trend.slope])
    result: Real = np.empty(samples.shape, dtype)
    step = max(_VALUES_IN_CACHE // max(samples.shape[1], 1), 1)
    for part in (slice(k, k + step) for k in range(0, len(samples), step)):
        line = terms[part] @ weights
        result[part] = np.subtract(samples[part], line, out=line)
    if valid is not None:
        result[~valid] = 0.0
    return result

"""The cumulative sum that stops at a threshold, and running means, for any split of a series."""

from typing import TypeVar

import numpy as np

from eigenwatch.tasks.arrays import Complex, Real

Values = TypeVar("Values", Real, Complex)
_LONGEST_RUN = 200.0  # time constants, over which the weights stay far from overflow


def cumulative_sum(start: float, increments: Real, threshold: float) -> tuple[Real, bool]:
    """g[k] = max(g[k − 1] + increments[k], 0) until it reaches `threshold`, and whether it did."""
    sums = start + np.cumsum(increments)
    heights = sums - np.minimum(np.minimum.accumulate(sums), 0)
    over = np.flatnonzero(heights >= threshold)
    return (heights[: over[0] + 1], True) if len(over) else (heights, False)


def running_mean(start: Values, values: Values, length: float | Real) -> Values:
    """m[k] = m[k − 1] + (values[k] − m[k − 1]) / length down the rows, or by column's length."""
    most = int(_LONGEST_RUN * (np.min(length) - 1)) + 1
    if len(values) > most:
        first = running_mean(start, values[:most], length)
        return np.vstack([first, running_mean(first[-1], values[most:], length)])
    kept = np.exp(np.log1p(-1 / length) * np.arange(1, len(values) + 1)[:, None])
    return kept * (start + np.cumsum(values * (1 / (kept * length)), axis=0))

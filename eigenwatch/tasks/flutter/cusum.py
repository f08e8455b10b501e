"""The cumulative sum that stops at a threshold, and running means, for any split of a series."""

import numpy as np

from eigenwatch.tasks.arrays import Real

_LONGEST_RUN = 200.0  # time constants, over which the weights stay far from overflow


def cumulative_sum(start: float, increments: Real, threshold: float) -> tuple[Real, bool]:
    """g[k] = max(g[k − 1] + increments[k], 0) until it reaches `threshold`, and whether it did."""
    sums = start + np.cumsum(increments)
    heights = sums - np.minimum(np.minimum.accumulate(sums), 0)
    over = np.flatnonzero(heights >= threshold)
    return (heights[: over[0] + 1], True) if len(over) else (heights, False)


def running_mean(start: Real, values: Real, length: float) -> Real:
    """m[k] = m[k − 1] + (values[k] − m[k − 1]) / length down the rows, for values of one sign."""
    most = int(_LONGEST_RUN * (length - 1)) + 1
    if len(values) > most:
        first = running_mean(start, values[:most], length)
        return np.vstack([first, running_mean(first[-1], values[most:], length)])
    kept = (1 - 1 / length) ** np.arange(1, len(values) + 1)[:, None]
    return kept * (start + np.cumsum(values / kept, axis=0) / length)

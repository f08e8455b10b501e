"""Decimation of a stream that has gaps."""

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.decimation import decimate, decimated_length, input_rows

# Beyond this many times the baseline's size, a value is a logger's code for "no value".
_LARGEST_VALUE = 1e20


def projected(rows: Real, projection: Real) -> Real:
    """The components of raw rows. A row is NaN as a whole if any value of it is unusable."""
    with np.errstate(invalid="ignore", over="ignore"):
        components = rows @ projection.T
    components[~(np.abs(components) < _LARGEST_VALUE).all(axis=1)] = np.nan
    return components


def decimate_with_gaps(rows: Real, factor: int) -> tuple[Real, Real]:
    """The samples that `rows` complete, NaN where one rests on a gap, and the rows left over."""
    if factor == 1:
        return rows, rows[:0]
    lost = ~(np.abs(rows[:, 0]) < _LARGEST_VALUE)
    starts = factor * np.arange(decimated_length(len(rows), factor))
    if lost.any():
        samples = decimate(np.where(lost[:, None], 0.0, rows), factor)
        gaps = np.append(0, np.cumsum(lost))
        samples[gaps[starts + input_rows(0, 1, factor)[1]] > gaps[starts]] = np.nan
    else:
        samples = decimate(rows, factor)
    return samples, rows[len(starts) * factor :].copy()

"""Decimation of a stream that has gaps."""

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.decimation import decimate, decimated_length, input_rows

# Beyond this many times the baseline's size, a value is a logger's code for "no value".
_LARGEST_VALUE = 1e20


def components_with_gaps(rows: Real, projection: Real) -> Real:
    """The components of raw rows. Each is NaN where a channel that it rests on is unusable."""
    with np.errstate(invalid="ignore", over="ignore"):
        components = rows @ projection.T
        if np.abs(components).max(initial=0) < _LARGEST_VALUE:
            return components
        usable = np.abs(rows) * np.abs(projection).max(axis=0) < _LARGEST_VALUE
    return np.where(~usable @ (projection.T != 0), np.nan, np.where(usable, rows, 0) @ projection.T)


def projected(rows: Real, projection: Real) -> Real:
    """The same, with a row NaN as a whole if any of its components is."""
    components = components_with_gaps(rows, projection)
    if np.isnan(components.sum()):
        components[np.isnan(components).any(axis=1)] = np.nan
    return components


def decimate_with_gaps(rows: Real, factor: int) -> tuple[Real, Real]:
    """The samples that `rows` complete, NaN where one rests on a gap, and the rows left over."""
    if factor == 1:
        return rows, rows[:0].copy()  # a view would keep all rows in memory
    lost = ~(np.abs(rows) < _LARGEST_VALUE)
    starts = factor * np.arange(decimated_length(len(rows), factor))
    if lost.any():
        samples = decimate(np.where(lost, 0.0, rows), factor)
        gaps = np.pad(np.cumsum(lost, axis=0), ((1, 0), (0, 0)))
        samples[gaps[starts + input_rows(0, 1, factor)[1]] > gaps[starts]] = np.nan
    else:
        samples = decimate(rows, factor)
    return samples, rows[len(starts) * factor :].copy()

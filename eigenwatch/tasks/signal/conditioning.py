"""The samples that are multiplied: detrended, decimated, and zero in gaps."""

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.decimation import decimate
from eigenwatch.tasks.signal.trend import Trend, remove_trend, valid_rows


def condition(samples: Real, first_row: int, trend: Trend, factor: int) -> tuple[Real, Real | None]:
    """The samples and, if there are gaps, a column that says how present each row is.

    Presence passes through the samples' filter, so a row beside a gap counts for what it holds.
    """
    valid = valid_rows(samples)
    clean = decimate(remove_trend(samples, first_row, valid, trend), factor)
    return clean, None if valid is None else decimate(valid[:, None].astype(float), factor)

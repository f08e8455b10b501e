"""The unit of a column of times, and the date at which it starts."""

import time
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from eigenwatch.catalog.readers.metadata import EPOCH_RANGE
from eigenwatch.catalog.readers.time_names import is_index_name, named_time_unit
from eigenwatch.catalog.schema.campaign import Channel
from eigenwatch.catalog.schema.units import quantity_of, si_factor

_SPREADSHEET_1970, _MATLAB_1970 = 25_569, 719_529  # in their days
_LABVIEW_1970 = 2_082_844_800  # seconds from 1904
_DOTNET_1970 = 62_135_596_800  # seconds from the year 1, which .NET counts in ticks of 100 ns
_YEAR_2015 = 1.42e9
# Hardly any structure is recorded below 4 Hz, but many are at 1 to 4 kHz with times in ms.
_LONGEST_STEP = 0.25


class TimeUnit(NamedTuple):
    """`seconds` is None if the column only counts rows, or may be in any unit.

    `step` is the usual step of a column of times that names no unit, and `guess` says what was
    assumed if that is not plain.
    """

    seconds: float | None
    start: datetime | None = None
    step: float | None = None
    guess: str = ""


def time_unit(channel: Channel, values: np.ndarray) -> TimeUnit:
    """The unit by the column's heading, or else by the size of its first values."""
    rows = np.flatnonzero(np.isfinite(values))
    values = values[rows]
    first = float(values[0]) if len(values) else 0.0
    is_stated = quantity_of(channel.unit) == "time"
    if unit := si_factor(channel.unit) if is_stated else named_time_unit(channel.name):
        return TimeUnit(
            unit, _date(first * unit) or (_serial_date(first) if unit == 86400 else None)
        )
    # Rows may be out of order, and only the first row of a packet may have a stamp.
    is_shuffled = min(np.sum(np.diff(values) > 0), np.sum(np.diff(values) < 0)) > len(rows) / 4
    steps = np.abs(np.diff(np.sort(values) if is_shuffled else values)) / np.diff(rows)
    if not steps.any() or is_index_name(channel.name):
        return TimeUnit(None)
    step = float(np.mean(steps[steps <= 2 * np.median(steps[steps > 0])]))
    if start := _date(first * 1e-7 - _DOTNET_1970, _YEAR_2015 - 5e8):
        return TimeUnit(1e-7, start)
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        if start := _date(first * unit):
            # A counter of the time since power-on has a date's size by chance, but not its steps.
            is_recent = _YEAR_2015 < start.timestamp() < time.time() + 86400
            if step * unit < _LONGEST_STEP or (unit == 1 and step <= 1.5):
                return TimeUnit(unit, None if "uptime" in channel.name.lower() else start)
            if is_recent and step * unit <= 3600 and not (unit == 1e-6 and _is_uptime(first, step)):
                return TimeUnit(unit, start, guess=f"dates, the first on {start:%Y-%m-%d}")
    if _is_uptime(first, step):
        return TimeUnit(1e-9, guess="nanoseconds since the device was started")
    if step < 2e-5 and (start := _serial_date(first)):
        return TimeUnit(86400.0, start)
    # Longer steps are rather milliseconds or counts, and tiny ones rather days.
    is_seconds = 5e-7 < step < 0.99 * _LONGEST_STEP and channel.unit in ("", "-")
    return TimeUnit(1.0 if is_seconds else None, step=step)


def date_of_number(number: float) -> tuple[datetime, float] | None:
    """The date that a number of a date's size stands for, and the seconds in its unit."""
    dates = [(_date(number * unit), unit) for unit in (1.0, 1e-3, 1e-6, 1e-9)]
    dates.append((_serial_date(number), 86400.0))
    return next(((date, unit) for date, unit in dates if date), None)


def _is_uptime(first: float, step: float) -> bool:
    """Phones count nanoseconds. In any other unit, such steps would last a second or more."""
    return first > 1e10 and 0.99e6 < step < _LONGEST_STEP * 1e9


def _date(seconds: float, earliest: float = EPOCH_RANGE[0]) -> datetime | None:
    if not earliest < seconds < EPOCH_RANGE[1]:
        return None
    since_1904 = seconds > _LABVIEW_1970 + 1e9
    return datetime.fromtimestamp(seconds - since_1904 * _LABVIEW_1970, UTC)


def _serial_date(days: float) -> datetime | None:
    """A spreadsheet counts days from 1900, and MATLAB from the year 0."""
    if not (3e4 < days < 8e4 or 7.2e5 < days < 7.7e5):
        return None
    days -= _MATLAB_1970 if days > _MATLAB_1970 else _SPREADSHEET_1970
    return datetime.fromtimestamp(round(days * 86400, 3), UTC)

"""The names under which programs keep a record's rate, names, units and start time."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from eigenwatch.catalog.readers.record import as_utc
from eigenwatch.catalog.schema.units import quantity_of, si_factor
from eigenwatch.tasks.signal.screening_times import tidy_rate
from eigenwatch.text.decoding import decode_label
from eigenwatch.text.names import name_key

_RATE = re.compile(r"(fs|sr|sfreq|rate|fsamp(le)?|samp(le|ling)?(rate|freq(uency)?))(hz)?")
_STEP = re.compile(
    r"(dt|ts|deltat?|(wf|x|time)increment|time(step|interval)|sampl(e|ing)(time|interval|period)|"
    r"(interval|period|step)(?=.))(?P<unit>[mun]?s|sec(onds)?)?"
)
_NAMES = re.compile(
    r"labelshulp|(ch(an(nel)?)?|sensor|col(umn)?|signal)?(names?|labels?)|channels?|columns|sensors"
)
_UNITS = re.compile(r"(ch(an(nel)?)?|y)?units?(string)?|eu")
_START = re.compile(r"(wf)?start(time|date|datetime|timestamp)?(utc|unix|epoch)?([mun]?s)?|t0")
_DELAY = re.compile(
    r"((wf)?(start|time|t|x)(offset|delay)|(wf|x|t)?start(time)?|t0|(offset|delay)(?=.))"
    r"(?P<unit>[mun]?s|sec(onds)?)?"
)
_TIME_UNIT = re.compile(r"(wfx|x|t|time|dt)units?(string)?")
# Seconds from 1970 to 1990 and to 2100: a number in between is a date.
EPOCH_RANGE = (6.3e8, 4.1e9)


def rate_from_step(step: float, spelling: str | None = None, digits: int = 15) -> float | None:
    """The rate of a time step that was rounded to `digits`, or to those of its `spelling`."""
    if not 1e-15 < step < 1e15:
        return None
    if spelling is not None:
        digits = len(re.sub(r"\D", "", re.split("[eEdD]", spelling)[0]).lstrip("0"))
    last_digit = 10.0 ** (math.floor(math.log10(step)) + 1 - min(digits, 15))
    return tidy_rate(step, 0.51 * last_digit / step)


def find_rate(entries: Mapping[str, Any]) -> float | None:
    """The rate in an entry such as `fs` or `sample_rate`, or else in one such as `dt`."""
    for value in _matching(entries, _RATE):
        if (rate := _one_number(value)) is not None:
            return rate
    for name, value in entries.items():
        if (match := _STEP.fullmatch(name_key(str(name)))) and (step := _one_number(value)):
            step *= si_factor(match["unit"] or find_time_unit(entries) or "s") or 1.0
            return rate_from_step(step, digits=7 if np.asarray(value).dtype == np.float32 else 15)
    return None


def find_time_unit(entries: Mapping[str, Any]) -> str | None:
    """The unit in which steps, offsets and times are given, if an entry names one."""
    units = (unit for value in _matching(entries, _TIME_UNIT) for unit in texts(value))
    return next((unit for unit in units if quantity_of(unit) == "time"), None)


def find_delay(entries: Mapping[str, Any]) -> float | None:
    """The seconds by which a channel starts after its start time, or after the record does."""
    for name, value in entries.items():
        if not (match := _DELAY.fullmatch(name_key(str(name)))):
            continue
        is_number = isinstance(value, int | float | np.number | np.ndarray) and np.size(value) == 1
        if is_number and np.asarray(value).dtype.kind in "fiu":
            delay = float(np.ravel(value)[0])
            if 0 < abs(delay) < EPOCH_RANGE[0]:
                return delay * (si_factor(match["unit"] or find_time_unit(entries) or "s") or 1.0)
    return None


def find_names(entries: Mapping[str, Any], count: int) -> list[str] | None:
    """One name for each of `count` channels."""
    return next(
        (names for v in _matching(entries, _NAMES) if len(names := texts(v)) == count), None
    )


def find_units(entries: Mapping[str, Any], count: int) -> list[str] | None:
    """One unit for each of `count` channels; a single one holds for all."""
    for value in _matching(entries, _UNITS):
        if len(units := texts(value)) in (1, count):
            return units * (count // len(units))
    return None


def find_start(entries: Mapping[str, Any]) -> datetime | None:
    """The start time, as a date, as ISO text or in seconds to nanoseconds since 1970."""
    for value in _matching(entries, _START):
        if isinstance(value, np.datetime64 | np.ndarray) and value.dtype.kind == "M" and value.size:
            value = np.ravel(value).astype("datetime64[us]")[0].item()
        with suppress(ValueError, IndexError, OverflowError):
            moment = (
                value if isinstance(value, datetime) else datetime.fromisoformat(texts(value)[0])
            )
            return as_utc(moment) if moment.year > 1904 else None  # LabVIEW's "no time"
        for unit in (1.0, 1e-3, 1e-6, 1e-9):
            if EPOCH_RANGE[0] < (seconds := unit * (_one_number(value) or 0.0)) < EPOCH_RANGE[1]:
                return datetime.fromtimestamp(seconds, UTC)
    return None


def is_metadata_name(name: str) -> bool:
    """Whether a variable of this name describes the samples rather than holds them."""
    return any(pattern.fullmatch(name_key(name)) for pattern in (_RATE, _STEP, _UNITS, _START))


def texts(value: Any) -> list[str]:
    """The strings in a value of any nesting; none if it holds anything else."""
    if isinstance(value, bytes):
        return [decode_label(value)]
    if isinstance(value, str):
        return [value.strip()]
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "OSUT":
            return []
        value = value.ravel().tolist()
    return (
        [text for each in value for text in texts(each)] if isinstance(value, list | tuple) else []
    )


def _matching(entries: Mapping[str, Any], pattern: re.Pattern[str]) -> Iterable[Any]:
    return (value for name, value in entries.items() if pattern.fullmatch(name_key(str(name))))


def _one_number(value: Any) -> float | None:
    """The positive number that a value is, or that all its elements are."""
    if words := texts(value):
        value = re.sub(r"(?i)\s*(hz|s)$", "", words[0])
    if math.prod(getattr(value, "shape", ())) > 4096:  # a signal, which may still be on disk
        return None
    try:
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "fiuU" or not 0 < numbers.size <= 4096:
            return None
        numbers = np.unique(numbers.astype(float))
    except (TypeError, ValueError):
        return None
    return float(numbers[0]) if len(numbers) == 1 and 0 < numbers[0] < math.inf else None

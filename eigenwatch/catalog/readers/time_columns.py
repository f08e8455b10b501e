"""Tell time and index columns from sensors, in any table of numbers."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from eigenwatch.catalog.channels.selection import find_column, unknown_channel
from eigenwatch.catalog.readers.metadata import find_start
from eigenwatch.catalog.readers.record import Block, Record, make_channels, unnamed
from eigenwatch.catalog.readers.seekable import (
    SeekableBlocks,
    with_times,
    with_times_from_values,
)
from eigenwatch.catalog.readers.separate_channels import SeparateChannel
from eigenwatch.catalog.readers.time_names import (
    is_index_name,
    is_surely_time,
    is_time_name,
    mentions_time,
)
from eigenwatch.catalog.readers.time_units import time_unit
from eigenwatch.catalog.schema.campaign import Channel, Finding
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.units import quantity_of
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key, quoted

_CALENDAR = {
    r"year|yyyy|jahr|month|monat": 0.0,
    r"day|dd|doy|tag": 86400.0,
    r"hours?|hh|hr|stunde": 3600.0,
    r"minutes?|mm|min": 60.0,
    r"sec(ond)?s?|ss|sekunde": 1.0,
    r"ms|msec|millis(ec(ond)?s?)?": 1e-3,
    r"us|usec|microsec(ond)?s?": 1e-6,
}
_SECONDS = Channel("time", "s")
_PREVIEW_ROWS = 4096
# Fewer rising values than this could be a sensor's.
_RAMP_ROWS = 16
# A clock is set back now and then, but a signal falls about as often as it rises.
_BACKWARD_SHARE = 0.06


def is_untimed(options: RecordOptions) -> bool:
    """Whether the user says that no column holds the time."""
    return name_key(str(options.get("time_column") or "")) == "none"


def split_clock(table: Record, options: RecordOptions) -> Record:
    """Take the time and index columns out of a table's channels, and use them as time stamps.

    A column is one if its name says so, or if it rises evenly whatever its name.
    """
    preview, has_stamps, blocks = preview_of(table)
    table = replace(table, blocks=blocks)
    if preview is None or is_untimed(options):
        return table
    channels, stated = table.channels, options.get("time_column")
    calendar = _calendar_columns(channels)
    clocks = [
        i
        for i, channel in enumerate(channels)
        if i not in calendar and is_clock(channel, preview[:, i])
    ]
    # A column with a known unit makes the best time stamps.
    clocks.sort(key=lambda i: time_unit(channels[i], preview[:, i]).seconds is None)
    if stated is not None and not has_stamps:
        names = [channel.name for channel in channels]
        column = find_column(stated, names, table.origin, "--time-column")
        if column is None:
            raise unknown_channel(stated, names, table.origin, "--time-column")
        clocks = [column, *(i for i in clocks if i != column)]
    _check_no_spectrum(table, preview[:, 0])
    sensors = [
        i
        for i, channel in enumerate(channels)
        if i not in clocks and i not in calendar and not is_surely_time(channel.name)
    ]
    if len(sensors) == len(channels):
        return table
    if not sensors:
        raise InputError(
            f"{table.origin}: has only times or counters; if they are sensors, pass "
            "--time-column none"
        )
    guessed = tuple(
        Finding(
            "time column",
            "",
            f"column {i} ({quoted(channels[i].name)}) rises evenly, so it is read as a time or "
            "index column; if it is a sensor, pass --time-column none",
        )
        for i in clocks
        if not _is_named_clock(channels[i]) and (stated is None or i != clocks[0])
    ) + tuple(
        _not_rising(channel.name)
        for i, channel in enumerate(channels)
        if i not in (*sensors, *clocks, *calendar) and is_time_name(channel.name)
    )
    if stated is None and not has_stamps:
        guessed += _other_clocks(channels, clocks, preview)
    table = replace(table, findings=table.findings + guessed)
    if not has_stamps and calendar and stated is None:
        parts, weights = list(calendar), np.array(list(calendar.values()))
        first = preview[:, parts] @ weights
        table = _stamped(table, _SECONDS, first, lambda values: values[:, parts] @ weights)
    elif not has_stamps and clocks:
        time = clocks[0]
        table = _stamped(table, channels[time], preview[:, time], lambda values: values[:, time])
    record = table.select(sensors)
    renumbered = (
        replace(channel, name=unnamed(new))
        if channel.name == unnamed(old) and _no_names(channels)
        else channel
        for new, (old, channel) in enumerate(zip(sensors, record.channels, strict=True))
    )
    return replace(record, channels=tuple(renumbered))


def _other_clocks(
    channels: tuple[Channel, ...], clocks: list[int], preview: np.ndarray
) -> tuple[Finding, ...]:
    """A finding if a second column of times runs at another pace than the one that is used."""
    paces = {
        channels[i].name: np.nanmedian(np.diff(preview[::_RAMP_ROWS, i])) * seconds
        for i in clocks
        if len(clocks) > 1 and np.isfinite(preview[: 2 * _RAMP_ROWS : _RAMP_ROWS, i]).sum() == 2
        if mentions_time(channels[i].name)
        and (seconds := time_unit(channels[i], preview[:, i]).seconds)
    }
    used = next(iter(paces), "")
    others = [name for name, pace in paces.items() if not np.isclose(pace, paces[used], 0.1, 0)]
    message = (
        f"{quoted(used)} times all sensors, though {listed(others)} runs at another pace; "
        "--time-column chooses"
    )
    return (Finding("time column", "", message),) if others else ()


def _not_rising(name: str) -> Finding:
    message = f"{quoted(name)} does not rise, so it is used neither as the time nor as a sensor"
    return Finding("time column", "", message)


def _calendar_columns(channels: tuple[Channel, ...]) -> dict[int, float]:
    """The columns of a time that is written as hour, minute and second, with their seconds."""
    found = {
        i: seconds
        for i, channel in enumerate(channels)
        for pattern, seconds in _CALENDAR.items()
        if re.fullmatch(pattern, name_key(channel.name))
    }
    return found if {3600.0, 60.0, 1.0} <= set(found.values()) else {}


def _check_no_spectrum(table: Record, first_column: np.ndarray) -> None:
    first = table.channels[0]
    is_frequency = first.unit.lower() == "hz" or name_key(first.name).startswith("freq")
    if is_frequency and is_clock(Channel(""), first_column):
        raise InputError(
            f"{table.origin}: is a function of {quoted(first.name)}, a spectrum; give a time series"
        )


def _no_names(channels: tuple[Channel, ...]) -> bool:
    return all(channel.name == unnamed(i) for i, channel in enumerate(channels))


def preview_of(table: Record) -> tuple[np.ndarray | None, bool, Iterator[Block]]:
    """The first rows, whether they have time stamps, and all the blocks again."""
    if isinstance(whole := table.blocks, SeekableBlocks) and whole.n_rows:
        rows = whole.values(0, min(_PREVIEW_ROWS, whole.n_rows))
        return rows.astype(float), whole.times is not None, whole
    seen: list[Block] = []
    for block in table.blocks:
        seen.append(block)
        if sum(len(each.values) for each in seen) >= _PREVIEW_ROWS:
            break
    if not seen:
        return None, False, iter(())
    rows = np.concatenate([block.values[:_PREVIEW_ROWS] for block in seen])[:_PREVIEW_ROWS]
    return rows.astype(float), seen[0].times is not None, chain(seen, table.blocks)


def _is_named_clock(channel: Channel) -> bool:
    if channel.unit and quantity_of(channel.unit) == "time":
        return True
    return mentions_time(channel.name) or is_index_name(channel.name)


def is_clock(channel: Channel, values: np.ndarray) -> bool:
    """Whether a column with these first values holds times or counts rows."""
    steps = np.diff(values[np.isfinite(values)])
    if not len(steps):
        return is_time_name(channel.name)
    # The counter of a packet's rows starts again often, and some exports put the newest row first.
    # A name that only mentions time, such as `T1`, may be a thermometer's that creeps upwards.
    is_named = _is_named_clock(channel) and (
        is_time_name(channel.name)
        or is_index_name(channel.name)
        or channel.quantity == "time"
        or "time" in channel.name.lower()
    )
    counts = is_named and np.mean(steps == 1) > 0.7
    if np.sum(steps > 0) < _BACKWARD_SHARE * np.sum(steps < 0) and (is_named or steps.max() < 0):
        steps = -steps
    if not counts and np.sum(steps < 0) >= _BACKWARD_SHARE * np.sum(steps > 0):
        return is_time_name(channel.name) and _is_disordered_clock(values[np.isfinite(values)])
    if is_named:
        return channel.quantity in ("", "time", "voltage") and channel.unit not in ("°C", "degC")
    if len(steps) < _RAMP_ROWS or channel.quantity:
        return False
    # Rounding to a few decimals makes some steps of an even clock 0 or double, but not their sums.
    span = min(_RAMP_ROWS, len(steps) // 4)
    strides = np.convolve(steps, np.ones(span), "valid")
    usual = np.median(strides)
    even = strides[np.abs(strides - usual) <= 0.35 * usual]
    if not (usual > 0 and len(even) >= 0.8 * len(strides)):
        return False
    # A slow, smooth signal rises too, but not at one pace.
    early, _, late = (part.mean() for part in np.array_split(even, 3))
    return bool(abs(late - early) <= usual * (0.01 + 10 / len(even)))


def _is_disordered_clock(values: np.ndarray) -> bool:
    """Late stamps still rise over many rows, and shuffled ones are evenly spaced when sorted."""
    if len(values) < 4 * _RAMP_ROWS:
        return False
    if np.mean(values[_RAMP_ROWS:] > values[:-_RAMP_ROWS]) > 0.99:
        return True
    steps = np.diff(np.sort(values))
    return bool(steps.min() > 0 and np.ptp(steps) < 0.1 * steps.min())


def stamp_with(
    table: Record, read: Callable[[int, int], np.ndarray], name: str, unit: str
) -> Record:
    """The table with the time stamps that `read(start, stop)` gives, if they rise."""
    channel = make_channels(table.origin, [name], [unit])[0]
    first_values = read(0, _PREVIEW_ROWS).astype(float)
    if not is_clock(channel, first_values):
        return replace(table, findings=(*table.findings, _not_rising(name)))
    return _stamped(table, channel, first_values, read, with_times)


def _stamped(
    table: Record,
    channel: Channel,
    first_values: np.ndarray,
    stamps_of: Callable[..., np.ndarray],
    stamp: Callable[..., Iterator[Block]] = with_times_from_values,
) -> Record:
    """`stamps_of` gives the stamps of a block, from what `stamp` tells it about the block."""
    unit = time_unit(channel, first_values)
    finite = first_values[np.isfinite(first_values)]
    if not len(finite):
        raise InputError(
            f"{table.origin}: the time column {quoted(channel.name)} is empty; "
            "name another with --time-column"
        )
    first, seconds = finite[0], unit.seconds or 1.0

    def times(*block: object) -> np.ndarray:
        return (stamps_of(*block).astype(float) - first) * seconds

    findings = table.findings
    if unit.guess:
        message = f"{quoted(channel.name)} is read as {unit.guess}; if that is wrong, give --rate"
        findings += (Finding("time column", "", message),)
    return replace(
        table,
        blocks=stamp(table.blocks, times),
        start_time=unit.start or table.start_time,
        start_is_stamped=unit.start is not None,
        times_in_seconds=unit.seconds is not None,
        time_origin=float(first * seconds),
        assumed_step=unit.step,
        findings=findings,
    )


def with_own_clock(
    series: SeparateChannel, read: Callable[[int, int], np.ndarray], name: str, unit: str
) -> SeparateChannel:
    """A channel with the times, or the NumPy dates or durations, that `read(start, stop)` gives."""
    head = read(0, min(_PREVIEW_ROWS, series.n_rows))
    if head.dtype.kind in "mM":
        zero = head[0] if head.dtype.kind == "M" else np.timedelta64(0, "s")
        return replace(
            series,
            times=lambda start, stop: (read(start, stop) - zero) / np.timedelta64(1, "s"),
            start_time=find_start({"start": zero}) or series.start_time,
        )
    found = time_unit(make_channels("", [name], [unit])[0], head.astype(float))
    first = float(head[0]) if found.start else 0.0
    return replace(
        series,
        times=lambda start, stop: (
            (read(start, stop).astype(float) - first) * (found.seconds or 1.0)
        ),
        times_in_seconds=found.seconds is not None,
        start_time=found.start or series.start_time,
    )


def stamp_with_dates(table: Record, read: Callable[[int, int], np.ndarray]) -> Record:
    """The table with the NumPy dates or durations that `read(start, stop)` gives as its stamps."""
    known = (head := read(0, _PREVIEW_ROWS))[~np.isnat(head)]
    if not len(known):
        return table

    def seconds(start: int, stop: int) -> np.ndarray:
        return (read(start, stop) - known[0]) / np.timedelta64(1, "s")

    stamped = _stamped(table, _SECONDS, np.zeros(1), seconds, with_times)
    start = find_start({"start": known[0]})
    return replace(stamped, start_time=start or table.start_time, start_is_stamped=bool(start))

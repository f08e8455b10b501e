"""The one place where channels with clocks of their own are put on one time base.

The fastest group of channels is kept. A channel whose samples fall on the instants of the time base
is copied as it is, and any other is resampled, with a finding.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from eigenwatch.catalog.readers.stamped_rows import RowReader, stamped_rows
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.errors import InputError
from eigenwatch.tasks.signal.resampling import Clock, values_at
from eigenwatch.text.names import listed, quoted

if TYPE_CHECKING:
    from eigenwatch.catalog.readers.separate_channels import SeparateChannel

# Loggers that are set to one rate stay within this share of it; the next setting is further off.
_SAME_SETTING = 0.1
# A twentieth of a step is a phase of 9° at the Nyquist frequency, and far less at any mode.
_ON_THE_INSTANT = 0.05
# A channel that states no rate and has at most this share of the others' rows is a slow one.
_SLOW_LENGTH = 0.5


@dataclass(frozen=True)
class Aligned:
    """A channel's rows on the time base, from `first_row` on."""

    rows: RowReader
    first_row: int


@dataclass(frozen=True)
class TimeBase:
    """The channels that share it, by their column, and why each of the others does not."""

    rate_hz: float | None
    start_time: datetime | None
    channels: dict[int, Aligned]
    slow: dict[int, str]
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class _Timed:
    """A channel with its gaps opened. Its clock counts seconds from the record's origin."""

    name: str
    rows: RowReader
    rate_hz: float | None
    clock: Clock | None
    is_uneven: bool = False
    findings: tuple[Finding, ...] = ()


def time_base(
    series: Mapping[int, "SeparateChannel"], origin: str, given_rate: float | None, use_stamps: bool
) -> TimeBase:
    """The time base of these channels. `given_rate` is used where the file has none."""
    zero = min((each.start_time for each in series.values() if each.start_time), default=None)
    timed = {i: _timed(each, zero, origin, use_stamps) for i, each in series.items()}
    unitless = [i for i, each in series.items() if not each.times_in_seconds and each.times]
    # A slow sensor's steps are too long to be taken for seconds, unless those beside them are.
    if unitless and not any(each.times and each.times_in_seconds for each in series.values()):
        known = given_rate or next(filter(None, (each.rate_hz for each in series.values())), None)
        timed |= _in_seconds({i: timed[i] for i in unitless}, known, origin)
    slow = _slow(timed)
    fast = {i: each for i, each in timed.items() if i not in slow}
    rates = Counter(each.rate_hz for each in fast.values() if each.rate_hz)
    rate_hz = max(rates, key=lambda r: (rates[r], -len(f"{r:.9g}")), default=None)
    step = 1 / (rate_hz or given_rate or 1.0)
    earliest = min((each.clock.time_at(0.0) for each in fast.values() if each.clock), default=0.0)
    clocks = {
        i: each.clock or Clock.even(float(earliest) + series[i].delay_s, step, each.rows.n_rows)
        for i, each in fast.items()
    }
    _check_overlap(fast, clocks, origin)
    leader = min(fast, key=lambda i: (fast[i].rate_hz != rate_hz, float(clocks[i].time_at(0.0))))
    base = Clock.even(float(clocks[leader].time_at(0.0)), step, fast[leader].rows.n_rows)
    # Channels of one logger drift together, and need no resampling for that.
    drifts_alone = any(
        _misfit(clock, clocks[leader]) > _ON_THE_INSTANT for clock in clocks.values()
    )
    if not drifts_alone and not fast[leader].is_uneven:
        base = clocks[leader]
    channels, findings = {}, []
    for i, each in fast.items():
        channels[i] = _aligned(each, clocks[i], base)
        findings += [replace(finding, channel=each.name) for finding in each.findings]
        if (misfit := _misfit(clocks[i], base)) > _ON_THE_INSTANT or each.rate_hz not in (
            rate_hz,
            None,
        ):
            findings.append(Finding("time base", each.name, _change(each, rate_hz, misfit)))
    first = min(each.first_row for each in channels.values())
    channels = {i: replace(each, first_row=each.first_row - first) for i, each in channels.items()}
    start = zero and zero + timedelta(seconds=float(base.time_at(float(first))))
    return TimeBase(rate_hz, start, channels, slow, tuple(findings))


def _timed(each: "SeparateChannel", zero: datetime | None, origin: str, use_stamps: bool) -> _Timed:
    rows = RowReader(each.read, each.n_rows)
    delay = each.delay_s
    if each.start_time and zero:
        delay += (each.start_time - zero).total_seconds()
    if each.times and each.n_rows > 1:
        stamped = stamped_rows(rows, each.times, f"{origin}, {quoted(each.name)}", each.delay_s)
        if stamped.clock and use_stamps:
            rate = stamped.rate()
            findings = (*each.findings, *stamped.findings, *stamped.timing_findings(rate))
            clock = stamped.clock.moved(delay)
            return _Timed(each.name, stamped.rows, rate, clock, stamped.is_uneven, findings)
        return _Timed(each.name, rows, stamped.rate() if stamped.clock else each.rate_hz, None)
    if not each.rate_hz:
        return _Timed(each.name, rows, None, None, findings=each.findings)
    clock = each.clock or Clock.even(0.0, 1 / each.rate_hz, each.n_rows)
    return _Timed(each.name, rows, each.rate_hz, clock.moved(delay), findings=each.findings)


def _in_seconds(timed: dict[int, _Timed], rate_hz: float | None, origin: str) -> dict[int, _Timed]:
    """Clocks without a unit, in the unit that gives the fastest of them the known rate."""
    if not rate_hz:
        raise InputError(f"{origin}: its time columns have no unit; give the rate with --rate")
    unit = max(each.rate_hz or 0.0 for each in timed.values()) / rate_hz or 1.0
    decade = 10.0 ** round(np.log10(unit))
    unit = decade if abs(unit / decade - 1) < _SAME_SETTING else unit
    return {
        i: replace(
            each,
            rate_hz=each.rate_hz and float(f"{each.rate_hz / unit:.12g}"),
            clock=each.clock and each.clock.moved(0.0, unit),
        )
        for i, each in timed.items()
    }


def _slow(timed: dict[int, _Timed]) -> dict[int, str]:
    fastest = max(timed.values(), key=lambda each: (each.rate_hz or 0.0, each.rows.n_rows))
    slow = {}
    for i, each in timed.items():
        if each.rate_hz and each.rate_hz < (1 - _SAME_SETTING) * (fastest.rate_hz or 0.0):
            slow[i] = f"has {fastest.rate_hz:g} Hz but {quoted(each.name)} {each.rate_hz:g} Hz"
        elif not each.rate_hz and each.rows.n_rows <= _SLOW_LENGTH * fastest.rows.n_rows:
            count = fastest.rows.n_rows
            slow[i] = f"has {count:,} samples but {quoted(each.name)} {each.rows.n_rows:,}"
    return {i: f"{quoted(fastest.name)} {reason}" for i, reason in slow.items()}


def _check_overlap(timed: dict[int, _Timed], clocks: dict[int, Clock], origin: str) -> None:
    starts = {i: float(clock.time_at(0.0)) for i, clock in clocks.items()}
    ends = {i: float(clocks[i].time_at(each.rows.n_rows - 0.5)) for i, each in timed.items()}
    latest = max(starts, key=starts.__getitem__)
    if before := [
        each.name for i, each in timed.items() if each.rows.n_rows and ends[i] < starts[latest]
    ]:
        raise InputError(
            f"{origin}: {quoted(timed[latest].name)} starts after {listed(before, 1)} ends; keep "
            "channels that were recorded together with --channels or --drop"
        )


def _shifts(clock: Clock, base: Clock) -> np.ndarray:
    """By how many rows of the base a channel's knots lie later than their own rows."""
    return base.row_at(clock.times) - clock.rows


def _misfit(clock: Clock, base: Clock) -> float:
    shifts = _shifts(clock, base)
    return float(np.abs(shifts - round(shifts[0])).max())


def _aligned(each: _Timed, clock: Clock, base: Clock) -> Aligned:
    read, n_rows = each.rows
    if _misfit(clock, base) <= _ON_THE_INSTANT:
        return Aligned(each.rows, round(_shifts(clock, base)[0]))
    ends = base.row_at(clock.time_at(np.array([0.0, n_rows - 1])))
    first, last = int(np.ceil(ends[0] - 1e-3)), int(np.floor(ends[1] + 1e-3))

    def resampled(start: int, stop: int) -> np.ndarray:
        instants = base.time_at(np.arange(first + start, first + stop, dtype=float))
        return values_at(lambda a, b: read(a, b)[:, None], n_rows, clock, instants)[:, 0]

    return Aligned(RowReader(resampled, last - first + 1), first)


def _change(each: _Timed, rate_hz: float | None, misfit: float) -> str:
    cure = "it is resampled to their instants"
    if each.rate_hz and rate_hz and each.rate_hz != rate_hz:
        if misfit <= _ON_THE_INSTANT:
            cure = f"it drifts by only {misfit:.2g} steps, so its samples are kept"
        return f"has {each.rate_hz:.9g} Hz, and the others {rate_hz:.9g} Hz; {cure}"
    return f"is sampled up to {misfit:.2g} steps from the other channels; {cure}"

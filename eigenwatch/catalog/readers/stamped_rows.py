"""Put rows in the order and at the places that their time stamps give them.

Each step is a view: it reads from the step before it only when its own rows are asked for.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eigenwatch.catalog.readers.seekable import ReadRows
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.limits import check_lost_rows
from eigenwatch.catalog.storage.samples import gap_type
from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.signal.resampling import Clock, uneven_clock
from eigenwatch.tasks.signal.screening_times import Timing, survey_times, tidy_rate
from eigenwatch.text.names import counted

_FIRST_ROWS = 4096
# So many places are compared for rows that were written twice; more would be the logger's habit.
_MOST_OVERLAPS = 1000
# The rate changes if the fastest tenth of the record is this much faster than its mean.
_RATE_CHANGE = 0.05


class RowReader(NamedTuple):
    """`read(start, stop)` gives any of `n_rows` rows."""

    read: ReadRows
    n_rows: int

    def whole(self) -> np.ndarray:
        return self.read(0, self.n_rows)


@dataclass(frozen=True)
class StampedRows:
    """Rows with their gaps opened, and their clock in the unit of the stamps.

    `timing` and `clock` are None if the stamps do not advance. `first` is the earliest stamp.
    """

    rows: RowReader
    timing: Timing | None
    clock: Clock | None
    first: float
    is_uneven: bool
    findings: tuple[Finding, ...]

    def rate(self) -> float:
        """The rate to which the rows are put. If it changes, it is the highest one."""
        assert self.timing
        assert self.clock
        if self.is_uneven and self.clock.shortest_step() < (1 - _RATE_CHANGE) * self.timing.step:
            return tidy_rate(self.clock.shortest_step(), 1.0)
        return tidy_rate(self.timing.step, self.timing.relative_error)

    def timing_findings(self, rate_hz: float) -> Iterator[Finding]:
        """The findings about jumps and jitter."""
        if not (timing := self.timing):
            return
        if len(timing.gap_rows):
            yield Finding(
                "time jump",
                "",
                f"the time stamps skip {counted(int(timing.lost.sum()), 'row')} in "
                f"{counted(len(timing.gap_rows), 'place')}, first at "
                f"{timing.gap_rows[0] / rate_hz:,.6g} s; the lost rows read as gaps",
            )
        if len(timing.resets):
            yield Finding(
                "time reset",
                "",
                f"the time stamps run backwards in {counted(len(timing.resets), 'place')}, first "
                f"after row {timing.resets[0]:,}; the rows are kept in the file's order",
            )
        if timing.jitter:
            cure = "the rows are taken as evenly spaced"
            if self.is_uneven:
                cure = f"the rows are resampled to {rate_hz:g} Hz, unless --ignore-times is given"
            yield Finding(
                "uneven times",
                "",
                f"the time stamps stray up to {timing.jitter / timing.step:,.3g} steps from an "
                f"even clock; {cure}",
            )


def stamped_rows(
    rows: RowReader, read_stamps: ReadRows, origin: str, clock_origin: float
) -> StampedRows:
    """The rows in the order of time. `clock_origin` is what the file's clock showed at stamp 0."""
    stamps, findings = RowReader(read_stamps, rows.n_rows), []
    steps = np.diff(_finite(stamps.read(0, min(_FIRST_ROWS, rows.n_rows))))
    if np.sum(steps < 0) > 16 * np.sum(steps > 0) and np.sum(steps < 0) > 1:
        rows, stamps = _reversed(rows), _reversed(stamps)
        message = "the newest row comes first, so the rows are turned round"
        findings.append(Finding("order", "", message))
    timing = survey_times(*stamps)
    if timing and (respelt := _from_hhmmss(stamps, timing, clock_origin)):
        stamps, timing = respelt, survey_times(*respelt)
        message = "the times are read as hours, minutes and seconds without colons (hhmmss)"
        findings.append(Finding("time column", "", message))
    is_odd = timing and (
        timing.jitter or len(timing.resets) or 0 < timing.repeats <= _MOST_OVERLAPS
    )
    if is_odd or (timing is None and (steps < 0).any()):
        kept, message = _in_order(rows, stamps.whole())
        if message:
            rows, stamps = _picked(rows, kept), _picked(stamps, kept)
            timing = survey_times(*stamps)
            findings.append(Finding("order", "", message))
    if timing is None:
        message = "the time stamps do not advance; the rows are kept in the file's order"
        findings += [Finding("time column", "", message)] * (rows.n_rows > 1)
        return StampedRows(rows, None, None, 0.0, False, tuple(findings))

    clock = _uneven(rows, stamps, timing) if timing.jitter else None
    even = _even(stamps, timing, rows.n_rows + int(timing.lost.sum(dtype=float)))
    if len(timing.gap_rows):
        longest = int(timing.gap_rows[np.argmax(timing.lost)])
        check_lost_rows(timing.lost.sum(dtype=float), rows.n_rows, longest, origin)
        rows = _with_gaps(rows, timing.gap_rows, timing.lost)
    first = float(_finite(stamps.read(0, min(1 << 18, stamps.n_rows)))[0])
    return StampedRows(rows, timing, clock or even, first, clock is not None, tuple(findings))


def _finite(values: Real) -> Real:
    return values[np.isfinite(values)]


def _reversed(rows: RowReader) -> RowReader:
    read, count = rows
    return RowReader(lambda start, stop: read(count - stop, count - start)[::-1], count)


def _picked(rows: RowReader, kept: Indices) -> RowReader:
    def read(start: int, stop: int) -> np.ndarray:
        wanted = kept[start:stop]
        first = int(wanted.min(initial=rows.n_rows - 1))
        return rows.read(first, int(wanted.max(initial=first)) + 1)[wanted - first]

    return RowReader(read, len(kept))


def _with_gaps(rows: RowReader, gap_rows: Indices, lost: Indices) -> RowReader:
    """The rows with `lost[i]` rows of NaN before row `gap_rows[i]`."""
    shifts = np.append(0, np.cumsum(lost))
    firsts, stops = np.append(0, gap_rows), np.append(gap_rows, rows.n_rows)

    def read(start: int, stop: int) -> np.ndarray:
        places = np.arange(start, stop)
        stretch = np.searchsorted(firsts + shifts, places, "right") - 1
        source = places - shifts[stretch]
        present = source < stops[stretch]
        first, last = source[present][[0, -1]] if present.any() else (0, 0)
        part = rows.read(int(first), int(last) + 1)
        values = np.full((stop - start, *part.shape[1:]), np.nan, gap_type(part.dtype))
        values[present] = part[: present.sum()]
        return values

    return RowReader(read, rows.n_rows + int(shifts[-1]))


def _from_hhmmss(stamps: RowReader, timing: Timing, clock_origin: float) -> RowReader | None:
    """Such a clock never shows 60 to 99 seconds: it seems to skip them at each full minute."""
    jumps = np.concatenate([timing.gap_rows, timing.resets])
    if not len(jumps) or not 0 <= clock_origin < 240_000:
        return None
    before, after = np.transpose([stamps.read(r - 1, r + 1) for r in jumps[:64]]) + clock_origin
    at_minute = (before % 100 > 60 - 2 * timing.step) & (after % 100 < 2 * timing.step)
    if not at_minute.any():
        return None
    shown = np.round(stamps.whole() + clock_origin, 9)
    if ((shown % 100 >= 60) | (shown % 10_000 >= 6000)).any():
        return None
    seconds = shown // 10_000 * 3600 + shown % 10_000 // 100 * 60 + shown % 100
    known = np.isfinite(seconds)
    seconds[known] = np.unwrap(seconds[known] - seconds[known][0], period=86_400)
    return RowReader(lambda start, stop: seconds[start:stop], len(seconds))


def _in_order(rows: RowReader, times: Real) -> tuple[Indices, str]:
    """The rows to keep, if some were written twice or some packets arrived out of turn."""
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order])
    again = np.flatnonzero(steps == 0)
    if not np.isfinite(times).all() or len(again) > len(times) / 4:
        return order, ""
    firsts, seconds = order[again], order[again + 1]
    breaks = np.flatnonzero((np.diff(firsts) != 1) | (np.diff(seconds) != 1)) + 1
    places = list(zip(np.split(firsts, breaks), np.split(seconds, breaks), strict=True))
    if len(again) and len(places) <= _MOST_OVERLAPS:

        def values(run: Indices) -> np.ndarray:
            return rows.read(int(run[0]), int(run[-1]) + 1)

        if all(np.array_equal(values(a), values(b), equal_nan=True) for a, b in places):
            message = f"{counted(len(again), 'row')} written twice, with the same time and values"
            return np.delete(np.arange(len(times)), seconds), f"{message}: read once"
    # Late stamps do not fall on an even clock when they are sorted, but rows out of turn do.
    multiples = steps / np.median(steps) if not len(again) else np.zeros(1)
    is_even = multiples.min() > 0.9 and np.abs(multiples - np.rint(multiples)).max() < 0.1
    if is_even and (np.diff(times) < 0).any() and np.mean(multiples > 1.5) < 0.2:
        moved = int(np.sum(order != np.arange(len(order))))
        return order, f"{counted(moved, 'row')} out of turn: sorted by time"
    return order, ""


def _places(stamped: Indices, timing: Timing) -> Real:
    """Where rows are once the gaps are opened."""
    shifts = np.append(0, np.cumsum(timing.lost))
    return (stamped + shifts[np.searchsorted(timing.gap_rows, stamped, "right")]).astype(float)


def _even(stamps: RowReader, timing: Timing, n_rows: int) -> Clock:
    step = 1 / tidy_rate(timing.step, timing.relative_error)
    times = stamps.read(0, int(min(1 << 18, stamps.n_rows, *timing.resets[:1], np.inf)))
    stamped = np.flatnonzero(np.isfinite(times))[:_FIRST_ROWS]
    lateness = times[stamped] - step * _places(stamped, timing)
    return Clock.even(float(np.median(lateness)) if len(stamped) else 0.0, step, n_rows)


def _uneven(rows: RowReader, stamps: RowReader, timing: Timing) -> Clock | None:
    times = stamps.whole()
    stamped = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[stamped])
    steps[np.isin(stamped[1:], timing.resets)] = timing.step
    values = rows.read(0, min(_FIRST_ROWS, rows.n_rows))
    values = values.reshape(len(values), -1)[stamped[stamped < len(values)]].astype(float)
    values[np.isinf(values)] = np.nan
    times = times[stamped[0]] + np.append(0.0, np.cumsum(steps))
    with np.errstate(all="ignore"):  # values near the largest float overflow when squared
        return uneven_clock(_places(stamped, timing), times, values)

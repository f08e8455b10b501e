"""Read the sampling step, the lost rows and the jitter from a record's time stamps.

Stamps are rarely exact: they are rounded, taken late, or given to a whole packet of rows.
So a long step counts as lost rows only if the stamps after it stay late.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Indices, Real

ReadTimes = Callable[[int, int], Real]

_BLOCK_ROWS = 1 << 18
_NEIGHBOURS = 256
# Converters divide a crystal by twos and fives, and sometimes by three.
_USUAL_RATES = np.array(
    sorted(2**a * 5**b * c / 10 for a in range(1, 22) for b in range(8) for c in (1, 3))
)
_MOST_ROUNDING = 2e-3


@dataclass(frozen=True)
class Timing:
    """What the stamps say, in their own unit.

    `lost[i]` rows are missing before row `gap_rows[i]`; the clock is set back at `resets`.
    `jitter` is the furthest that a stamp lies from an even clock, or 0 if rounding explains it.
    `repeats` counts the rows with the stamp of the row before.
    """

    step: float
    relative_error: float
    gap_rows: Indices
    lost: Indices
    resets: Indices
    jitter: float
    repeats: int = 0


@dataclass(frozen=True)
class _Habit:
    """How the first stamps behave. `tick` is the step of a clock too coarse for every row."""

    step: float
    long_step: float
    rounding: float
    tick: float


def survey_times(read: ReadTimes, n_rows: int) -> Timing | None:
    """The timing of a record, or None if its stamps do not advance. A missing stamp is NaN."""
    habit = _habit(read(0, min(n_rows, _BLOCK_ROWS)))
    if habit is None:
        return None
    found, span, n_steps, shortest, repeats = [], 0.0, 0, math.inf, 0
    for rows, steps, counts in _steps(read, n_rows):
        odd = np.abs(steps - (counts - 1) * habit.step) > habit.long_step
        found.append(np.column_stack([rows[odd], steps[odd], counts[odd]]))
        span, n_steps = span + steps.sum(), n_steps + counts.sum()
        shortest = min(shortest, (steps / counts).min())
        repeats += int(np.count_nonzero(steps == 0))
    jumps = np.concatenate(found)
    if shortest < 0.9 * habit.step:  # only short steps can make up for a late stamp
        jumps = jumps[[_lasts(read, n_rows, habit.step, *jump) for jump in jumps]]
    rows, lengths, counts = jumps[:, 0].astype(np.int64), jumps[:, 1], jumps[:, 2]
    duration = span - lengths.sum()
    if not duration > 0:
        return None
    step = duration / (n_steps - counts.sum())
    error = None
    if habit.tick:
        if (between_ticks := _step_between_ticks(read, n_rows, rows)) is None:
            return None
        step, error = between_ticks
    deviation = _deviation(read, n_rows, step, rows)
    error = error or 2 * deviation * math.sqrt(len(rows) + 1) / duration
    lost = np.clip(np.rint(lengths / step - counts), -1, 2**53).astype(np.int64)
    return Timing(
        step=float(step),
        relative_error=float(error + 1e-12),
        gap_rows=rows[lost > 0],
        lost=lost[lost > 0],
        resets=rows[lost < 0],
        jitter=deviation
        if deviation > max(0.25 * step, 1.05 * habit.rounding, habit.tick)
        else 0.0,
        repeats=int(repeats),
    )


def tidy_rate(step: float, relative_error: float) -> float:
    """The likeliest rate behind a step that is known only so well: 0.000977 s is 1,024 Hz."""
    rate, tolerance = 1 / step, min(relative_error, _MOST_ROUNDING)
    usual = _USUAL_RATES[np.argmin(np.abs(_USUAL_RATES - rate))]
    simplest_first = [float(usual)]
    for digits in range(12):
        simplest_first += [float(f"{rate:.{digits}e}"), 1 / float(f"{step:.{digits}e}")]
    return next((each for each in simplest_first if abs(each - rate) <= tolerance * rate), rate)


def _habit(times: Real) -> _Habit | None:
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows]) / np.diff(rows)
    if not (steps > 0).any():
        return None
    usual = float(np.median(steps[steps > 0]))
    short = max(float(np.quantile(steps, 0.02)), 0.0)
    long_step = 1.5 * usual + 0.5 * max(usual - short, 0.0) + 1e-3 * usual
    long = np.flatnonzero(steps > long_step)
    multiples = steps[long] / usual
    # Rounding doubles a step at regular intervals; rows are not lost like clockwork.
    is_rounded = len(long) >= 8 and np.ptp(np.diff(long)) <= 1 and multiples.max() < 2.5
    is_ragged = len(long) > max(0.01 * len(steps), 1) and (
        len(long) > 0.2 * len(steps)
        or (short > 0.9 * usual and np.median(np.abs(multiples - np.rint(multiples))) > 0.1)
        or short < 0.5 * usual
        or np.ptp(np.diff(long)) == 0
    )
    if is_rounded or is_ragged:
        long_step = 1.25 * float(np.quantile(steps[long], 0.9)) * (2 if is_ragged else 1)
    step = float(np.mean(steps[np.abs(steps) <= long_step]))
    if not step > 0:
        return None
    rounding = _decimal_unit(steps[steps > 0])
    if 0.9 * step < rounding < 1.1 * step and not is_rounded and np.mean(steps == 0) < 0.01:
        rounding = 0.0  # the stamps are exact
    return _Habit(step, long_step, rounding, usual if np.mean(steps == 0) > 0.3 else 0.0)


def _decimal_unit(steps: Real) -> float:
    """The largest power of ten of which all steps are multiples, or 0."""
    largest = math.floor(math.log10(steps.min() * 1.01))
    for unit in (10.0**power for power in range(largest, largest - 3, -1)):
        if np.abs(steps / unit - np.rint(steps / unit)).max() < 0.02:
            return unit
    return 0.0


def _steps(read: ReadTimes, n_rows: int) -> Iterator[tuple[Indices, Real, Indices]]:
    """In blocks: the rows with a stamp, and the time and the rows since the stamp before."""
    last_row: Indices = np.empty(0, np.int64)
    last_time: Real = np.empty(0)
    for start in range(0, n_rows, _BLOCK_ROWS):
        times = read(start, min(start + _BLOCK_ROWS, n_rows))
        stamped = np.flatnonzero(np.isfinite(times))
        rows = np.concatenate([last_row, start + stamped])
        times = np.concatenate([last_time, times[stamped]])
        last_row, last_time = rows[-1:], times[-1:]
        if len(rows) > 1:
            yield rows[1:], np.diff(times), np.diff(rows)


def _step_between_ticks(
    read: ReadTimes, n_rows: int, jump_rows: Indices
) -> tuple[float, float] | None:
    """The step and its relative error, if many rows share a stamp.

    The time is then known only where the stamp changes: the rows before the first tick, after
    the last and beside a jump are part of a tick, and would bias the step.
    """
    time = length = scatter = 0.0
    last: Indices = np.empty(0, np.int64)
    for rows, steps, _ in _steps(read, n_rows):
        ticks = np.concatenate([last, rows[steps != 0]])
        is_jump = np.isin(ticks, jump_rows)
        whole = ~(is_jump[1:] | is_jump[:-1])
        times, lengths = steps[steps != 0][1 - len(last) :][whole], np.diff(ticks)[whole]
        last = ticks[-1:]
        if len(times) and times.sum() > 0:
            time, length = time + times.sum(), length + lengths.sum()
            scatter = max(scatter, np.ptp(lengths - times * length / time))
    if not length:
        return None
    return time / length, max(scatter, 1.0) * math.sqrt(len(jump_rows) + 1) / length


def _lasts(
    read: ReadTimes, n_rows: int, step: float, row: float, length: float, count: float
) -> bool:
    """Whether the stamps after a jump keep at least half of it."""
    start = max(int(row - count) - _NEIGHBOURS, 0)
    times = read(start, min(int(row) + _NEIGHBOURS, n_rows))
    lateness = times - step * np.arange(len(times))
    before, after = (
        np.sort(part[np.isfinite(part)]) for part in np.split(lateness, [int(row) - start])
    )
    return bool((after[len(after) // 4] - before[len(before) // 4]) / (length - count * step) > 0.5)


def _deviation(read: ReadTimes, n_rows: int, step: float, jump_rows: Indices) -> float:
    """Half the range of the stamps about an even clock that is set anew at each jump."""
    lateness = low = high = 0.0
    for rows, steps, counts in _steps(read, n_rows):
        excess = steps - counts * step
        inside = jump_rows[(jump_rows >= rows[0]) & (jump_rows <= rows[-1])]
        excess[np.searchsorted(rows, inside)] = 0.0
        running = lateness + np.cumsum(excess)
        lateness, low, high = running[-1], min(low, running.min()), max(high, running.max())
    return float(high - low) / 2

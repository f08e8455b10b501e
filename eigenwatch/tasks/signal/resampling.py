"""When each row of a record was sampled, and the record's values at other instants.

A clock is a broken line through knots (row, time). A value between rows is

    x(p) = Σ x[k] · sinc(p − k) · kaiser(p − k),   |p − k| < 16,

which is exact to about 0.1 % up to 85 % of the Nyquist frequency. Where the instants themselves
jitter, or the rate changes, a cubic through the four nearest samples is used instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from eigenwatch.tasks.arrays import Real

ReadRows = Callable[[int, int], np.ndarray]

_TAPS, _PHASES, _KAISER_BETA = 16, 8192, 7.0
_VALUES_AT_ONCE = 1 << 15
# Stamps that stay this close to a straight line, in steps, are exact.
_EXACT = 0.05
# A clock that strays by half a step turns the phase at the Nyquist frequency by 90°.
_WANDER = 0.5
# Rows over which the noise of the stamps is averaged, if the record is long enough for 16 of them.
_WINDOW = 256
# Late stamps make the fit worse, never better, so a fifth less misfit is clear evidence.
_BETTER_FIT = 0.8
# A cubic through stamps that nearly coincide multiplies the noise. A line is safer there.
_MOST_WEIGHT = 3.0
# The sinc needs even rows. Where the step changes by this share, it errs more than the cubic.
_KINK = 0.05


@dataclass(frozen=True, eq=False)
class Clock:
    """The `times` of some `rows`, both rising. With `jitters`, every row has a time of its own."""

    rows: Real
    times: Real
    jitters: bool = False

    @classmethod
    def even(cls, first: float, step: float, n_rows: int) -> "Clock":
        last = max(n_rows - 1, 1)
        return cls(np.array([0.0, last]), np.array([first, first + step * last]))

    def time_at(self, rows: Real | float) -> Real:
        return _along(rows, self.rows, self.times)

    def row_at(self, times: Real | float) -> Real:
        return _along(times, self.times, self.rows)

    def moved(self, delay: float, scale: float = 1.0) -> "Clock":
        return Clock(self.rows, self.times * scale + delay, self.jitters)

    def shortest_step(self) -> float:
        """The step of the fastest tenth of the record."""
        rows = np.linspace(self.rows[0], self.rows[-1], int(min(self.rows[-1] / 32, 256)) + 2)
        return float(np.quantile(np.diff(self.time_at(rows)) / np.diff(rows), 0.1))


def _along(x: Real | float, xs: Real, ys: Real) -> Real:
    """A broken line that goes on straight beyond its ends."""
    at = np.clip(np.searchsorted(xs, x), 1, len(xs) - 1)
    return np.asarray(ys[at - 1] + (x - xs[at - 1]) * (ys[at] - ys[at - 1]) / (xs[at] - xs[at - 1]))


def uneven_clock(rows: Real, times: Real, first_values: Real) -> Clock | None:
    """The clock behind stamps that stray from an even one, or None if only the stamps stray.

    Most stamps are taken late by a computer, while the converter runs evenly. So they are believed
    only if the signal in `first_values`, as (row, channel), fits them better than an even clock,
    or as far as they stray for much longer than their noise lasts.
    """
    steps = np.diff(times) / np.diff(rows)
    step = (times[-1] - times[0]) / (rows[-1] - rows[0])
    if len(rows) < 32 or not step > 0:
        return None
    if steps.min() > 0 and _fits_stamps(first_values, times[: len(first_values)]):
        return Clock(rows, times, jitters=bool(np.median(np.abs(np.diff(steps))) > _EXACT * step))
    # Rows that arrive in packets are stamped in bursts, and a window must span many of those.
    bursts = np.flatnonzero(steps > 3 * step)
    packet = int(np.median(np.diff(bursts))) if len(bursts) > 1 else 1
    window = max(min(_WINDOW, len(rows) // 16), 8 * packet, 4)
    if len(rows) < 4 * window:
        return None
    whole = len(rows) // window * window
    in_rows, in_times = rows[:whole].reshape(-1, window), times[:whole].reshape(-1, window)
    x, y = (each - each.mean(axis=1, keepdims=True) for each in (in_rows, in_times))
    slopes = (x * y).sum(axis=1, keepdims=True) / (x * x).sum(axis=1, keepdims=True)
    noise = float(np.median(np.ptp(y - slopes * x, axis=1))) / 2
    if noise < _EXACT * step:  # a lone odd step is then a clock that was set
        usual = np.median(
            np.lib.stride_tricks.sliding_window_view(np.pad(steps, 2, "reflect"), 5), 1
        )
        steps = np.where(np.abs(steps - usual) > 0.25 * usual, usual, steps)
        clock = Clock(rows, times[0] + np.append(0.0, np.cumsum(steps * np.diff(rows))))
    else:
        clock = Clock(in_rows.mean(axis=1), in_times.mean(axis=1))
    chord = np.interp(clock.rows, clock.rows[[0, -1]], clock.times[[0, -1]])
    strays = np.abs(clock.times - chord).max() > max(_WANDER * step, 2 * noise)
    return clock if strays and np.diff(clock.times).min() > 0 else None


def _fits_stamps(values: Real, times: Real) -> bool:
    """Whether neighbours foretell each sample better at their stamps than evenly spaced."""
    around = np.arange(2, len(values) - 2)[:, None] + np.array([-2, -1, 1, 2])
    misfits = []
    for instants in (times, np.arange(len(times), dtype=float)):
        weights = _cubic_weights(instants[around], instants[2:-2])
        errors = np.einsum("rk,rkc->rc", weights, values[around]) - values[2:-2]
        misfits.append(np.nansum(errors**2 / (1 + (weights**2).sum(axis=1))[:, None], axis=0))
    alive = misfits[1] > 0
    return bool(alive.any() and np.median(misfits[0][alive] / misfits[1][alive]) < _BETTER_FIT)


def _cubic_weights(knots: Real, at: Real) -> Real:
    """Lagrange's weights of four knots a row."""
    weights = np.ones(knots.shape)
    for i in range(4):
        for j in {0, 1, 2, 3} - {i}:
            weights[:, i] *= (at - knots[:, j]) / (knots[:, i] - knots[:, j])
    return weights


@cache
def _kernels() -> Real:
    distance = np.linspace(0, 1, _PHASES + 1)[:, None] - np.arange(1 - _TAPS, _TAPS + 1)
    kernels = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / _TAPS) ** 2))
    kernels[[0, -1]] = distance[[0, -1]] == 0
    return np.asarray(kernels / kernels.sum(axis=1, keepdims=True))


def values_at(read: ReadRows, n_rows: int, clock: Clock, instants: Real) -> Real:
    """The (row, channel) values at rising instants. They are NaN outside the record and in gaps."""
    positions = clock.row_at(instants)
    first = int(np.clip(np.floor(positions[0]) - _TAPS, 0, n_rows - 1))
    stop = int(np.clip(np.ceil(positions[-1]) + _TAPS + 1, first + 1, n_rows))
    rows = np.asarray(read(first, stop), float)
    rows = np.pad(np.where(np.isinf(rows), np.nan, rows), ((_TAPS, _TAPS), (0, 0)), "edge")
    result = np.full((len(instants), rows.shape[1]), np.nan)
    inside = np.flatnonzero((positions > -_EXACT) & (positions < n_rows - 1 + _EXACT))
    for part in np.array_split(inside, len(inside) * rows.shape[1] // _VALUES_AT_ONCE + 1):
        position = np.clip(positions[part], 0, n_rows - 1)
        below = np.floor(position + 1e-6).astype(np.int64)
        fraction = np.maximum(position - below, 0.0)
        early, late = np.diff(clock.time_at(below + np.array([[-4.0], [0.5], [5.0]])), axis=0)
        is_even = (np.abs(late - early) < _KINK * early) & (not clock.jitters)
        values = np.empty((len(part), rows.shape[1]))
        around = below[is_even, None] + np.arange(1 - _TAPS, _TAPS + 1)
        weights = _kernels()[np.rint(fraction[is_even] * _PHASES).astype(np.int64)]
        values[is_even] = np.einsum("rk,rkc->rc", weights, rows[around - first + _TAPS])
        around = below[~is_even, None] + np.arange(-1, 3)
        weights = _cubic_weights(clock.time_at(around.astype(float)), instants[part][~is_even])
        weights[np.abs(weights).sum(axis=1) > _MOST_WEIGHT] = np.nan
        values[~is_even] = np.einsum("rk,rkc->rc", weights, rows[around - first + _TAPS])
        # Beside a gap only the two nearest samples are used, so that the gap does not grow.
        before, after = rows[below - first + _TAPS], rows[below - first + _TAPS + 1]
        line = np.where(
            fraction[:, None] < 1e-6, before, before + fraction[:, None] * (after - before)
        )
        result[part] = np.where(np.isnan(values), line, values)
    return result

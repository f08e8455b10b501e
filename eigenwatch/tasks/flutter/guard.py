"""A guard against sustained or growing oscillation, at any frequency and in any channel.

It uses no model of the modes, so it still works when the adaptive reference has lost them. Every
two periods it finds the strongest line of the recent past, and judges that line's envelope. Lower
frequencies need a longer past, so they have their own, decimated, ranges.
"""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.flutter.envelope import (
    FAST_GROWTH,
    LEAST_SHARE,
    LIGHT_DAMPING,
    MOST_LOST,
    TRIES_PER_CYCLE,
    hann,
    latest_frequency,
    sustained_growth,
    weak_growth,
)
from eigenwatch.tasks.flutter.gaps import components_with_gaps, decimate_with_gaps
from eigenwatch.tasks.flutter.lines import LINE_WANDER, peak_offset, without_lines
from eigenwatch.tasks.signal.decimation import USABLE_BAND, input_rows
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of

# The guard's part of the false alarms. The cumulative sums get the rest.
GUARD_SHARE = 0.1
# In periods of a range's middle frequency. The recent past holds the longest window of short
# blocks, and the history that of long ones.
_HOP, _FRAME, _RECENT, _HISTORY = 2, 8, 128, 256
_LOWEST_BIN, _RANGE_RATIO = 4, 4  # each range reaches from half to twice its middle frequency
# A faster middle frequency would cost time, and alarm less than a second sooner.
_HIGHEST_MIDDLE_HZ = 8.0
# Samples in a period. The top range reaches to 50 times its middle frequency.
_TOP_SAMPLES, _LOWER_SAMPLES = 128, 8
_ABOVE_MODES = 2.0  # it must also reach this far above the highest mode, which may stiffen
# Of the baseline's variance. Below it lies the hum of a structure that stands still.
_LEAST_POWER = 0.02
# A known line with ten times its amplitude is no longer explained by its machine.
_LOUDER = 100.0
# The oscillation has ended when it has lost half of the amplitude that raised the alarm.
_ENDED = 0.25
# A mode may move this far from the baseline's frequency and still be the lightly damped one.
_MODE_REACH = 0.1
# The lightest damping that is believed of a baseline's mode.
_LEAST_DAMPING = 0.0005
# In hops. Long windows change slowly, and are tried less often to save time.
_THOROUGH_EVERY, _NARROW_EVERY = 4, 16
# Between those, a line is judged only with this power, in the baseline's variances, or this share
# of its channel's. Ordinary response seldom has either.
_URGENT_POWER, _URGENT_SHARE = 2.0, 0.85
# A test point is said to flutter on strong evidence only. In so many cycles a mode of light damping
# loses nine tenths of its amplitude.
_WHOLE_RECORD_FALSE_ALARM_TIME, _LASTING_CYCLES = 3.6e5, 40


@dataclass(frozen=True)
class Oscillation:
    """It was known, once `rows` rows had been read, that an oscillation `began` or ended."""

    rows: int
    began: bool
    frequency_hz: float
    damping: float = np.nan


@dataclass
class GuardRange:
    """One range of frequencies. All fields are plain numbers or arrays, to be saved as such.

    `period` is that of the middle frequency, in decimated samples. While an oscillation lasts,
    `alarm` holds its channel, its frequency in cycles per sample, and its power at the alarm.
    """

    decimation: int
    period: int
    highest: float
    pending: Real
    history: Real
    alarm: Real
    n_samples: int = 0


@dataclass
class Guard:
    """`line_hz` and `line_power` (line, component) are the baseline's machine lines."""

    projection: Real
    rate_hz: float
    poles: Complex
    line_hz: Real
    line_power: Real
    false_alarm_time: float
    first_row: int
    ranges: list[GuardRange]

    @property
    def oscillating(self) -> bool:
        return any(len(each.alarm) for each in self.ranges)

    def feed(self, rows: Real) -> list[Oscillation]:
        components = components_with_gaps(rows, self.projection)
        count = sum(bool(len(each.alarm)) for each in self.ranges)
        changes = [change for each in self.ranges for change in self._feed(each, components)]
        reported = []
        # Two ranges may see one oscillation, or a harmonic of it. It is reported once.
        for change in sorted(changes, key=lambda each: (each.rows, not each.began)):
            count += 1 if change.began else -1
            if count == change.began:
                reported.append(change)
        return reported

    def _feed(self, own: GuardRange, components: Real) -> list[Oscillation]:
        hop, reach = _HOP * own.period, input_rows(0, 1, own.decimation)[1]
        own.pending = np.concatenate([own.pending, components])
        if len(own.pending) < (hop - own.n_samples % hop - 1) * own.decimation + reach:
            return []
        samples, own.pending = decimate_with_gaps(own.pending, own.decimation)
        done, longest = own.n_samples, _HISTORY * own.period
        history, first = np.concatenate([own.history, samples]), done - len(own.history)
        own.n_samples, own.history, changes = done + len(samples), history[-longest:], []
        if len(history) > 2 * longest:  # a view would keep the whole piece in memory
            own.history = own.history.copy()
        for end in range(max(done // hop + 1, _FRAME // _HOP) * hop, own.n_samples + 1, hop):
            past = history[max(end - first - longest, 0) : end - first]
            found = self._judge(own, past, end // hop)
            if found:
                rows = self.first_row + (end - 1) * own.decimation + reach
                changes.append(Oscillation(rows, *found))
        return changes

    def _judge(self, own: GuardRange, past: Real, n_hops: int) -> tuple[bool, float, float] | None:
        size, rate = _FRAME * own.period, self.rate_hz / own.decimation
        power = _line_powers(past[-size:])
        if len(own.alarm):
            return self._follow(own, past, power, rate)
        known = self._explained_lines(power, size, rate)
        if len(known):
            power = _line_powers(without_lines(past[-2 * size :], known)[-size:])
        top = min(int(own.highest * size) + 1, len(power) - 2)
        lines = power[_LOWEST_BIN - 2 : top] + power[_LOWEST_BIN - 1 : top + 1]
        lines += power[_LOWEST_BIN : top + 2]
        shares = lines / (power[2:].sum(axis=0) + _LEAST_POWER) * (lines > _LEAST_POWER)
        k, channel = divmod(int(shares.argmax()), power.shape[1])
        thorough, narrow = n_hops % _THOROUGH_EVERY == 0, n_hops % _NARROW_EVERY == 0
        due = thorough or lines[k, channel] > _URGENT_POWER
        if shares[k, channel] < (LEAST_SHARE if due else _URGENT_SHARE):
            return None
        middle = k + _LOWEST_BIN - 1
        frequency = (middle + peak_offset(power[middle - 1 : middle + 2, channel])) / size
        if np.any(np.abs(frequency - known) < LINE_WANDER * known):
            return None
        cycle = max(LIGHT_DAMPING / self._lightest(frequency * rate) / frequency, own.period / 2)
        tries = self.false_alarm_time * rate / cycle * TRIES_PER_CYCLE
        recent = _RECENT * own.period
        series = without_lines(past[0 if narrow else -recent :, channel], known)
        chance = min(1 / tries, 1e-3)  # the table holds no further
        growth = sustained_growth(series[-recent:], frequency, cycle, chance, thorough=thorough)
        if growth is None and narrow:
            growth = weak_growth(series, frequency, cycle, chance)
        if growth is None:
            return None
        if growth > FAST_GROWTH * frequency:
            frequency = latest_frequency(series, frequency)
        own.alarm = np.array([channel, frequency, lines[k, channel]])
        return True, frequency * rate, -growth / (2 * np.pi * frequency)

    def _follow(
        self, own: GuardRange, past: Real, power: Real, rate: float
    ) -> tuple[bool, float, float] | None:
        channel, frequency, level = own.alarm
        size = _FRAME * own.period
        middle = round(frequency * size)
        bins, lost = slice(max(middle - 2, 2), middle + 3), _lost(past[-size:])
        around = power[bins]
        near = around[:, int(channel)]
        if lost[int(channel)]:  # a failed sensor ends no oscillation, so another takes over
            if not lost.all():
                own.alarm[::2] = around.sum(axis=0).argmax(), around.sum(axis=0).max()
            return None
        if near.sum() < _ENDED * level:
            # Turbulence can cancel a weak line for a moment, so the frame before must agree.
            if _line_powers(past[-2 * size :][:size])[bins, int(channel)].sum() >= _ENDED * level:
                return None
            own.alarm = np.zeros(0)
            return False, frequency * rate, np.nan
        own.alarm[1] = (bins.start + near.argmax()) / size
        if round(own.alarm[1] * size) == middle:
            own.alarm[1] = frequency
        return None

    def _explained_lines(self, power: Real, size: int, rate: float) -> Real:
        """The known lines in this range, in cycles per sample, that are not far too loud."""
        if not len(self.line_hz):
            return self.line_hz
        bins = np.round(self.line_hz / rate * size).astype(int)
        inside = (bins > 1) & (bins < len(power) - 1)
        bins, known = bins[inside], self.line_power[inside]
        # A channel that hardly showed the line is allowed a tenth of the largest amplitude.
        allowed = _LOUDER * np.maximum(known, 0.01 * known.max(axis=1, keepdims=True))
        quiet = (power[bins - 1] + power[bins] + power[bins + 1] < allowed).all(axis=1)
        return np.asarray(self.line_hz[inside][quiet] / rate)

    def _lightest(self, frequency_hz: float) -> float:
        """The least damping that a healthy mode near this frequency may have: half of its own."""
        near = np.abs(frequency_of(self.poles) / frequency_hz - 1) < _MODE_REACH
        halved = damping_of(self.poles[near]) / 2
        return max(float(halved.min(initial=LIGHT_DAMPING)), _LEAST_DAMPING)


def start_guard(
    projection: Real,
    rate_hz: float,
    poles: Complex,
    lowest_watched_hz: float,
    lines: tuple[Real, Real],
    false_alarm_time: float,
    *,
    highest_hz: float = np.inf,
    first_row: int = 0,
) -> Guard:
    """From a quarter of the lowest mode's frequency or less, up to `highest_hz`.

    `projection` takes the channels to components of about unit variance in the baseline.
    """
    ranges: list[GuardRange] = []
    middle = min(lowest_watched_hz, _HIGHEST_MIDDLE_HZ, rate_hz / 4)
    top_rate = min(
        _ABOVE_MODES * frequency_of(poles).max(initial=lowest_watched_hz) / USABLE_BAND, rate_hz
    )
    middle = max(middle, top_rate / _TOP_SAMPLES)
    lowest, empty = frequency_of(poles).min(initial=middle) / 4, np.zeros((0, len(projection)))
    while not ranges or 2 * middle > lowest:
        decimation = max(int(rate_hz / middle / (_LOWER_SAMPLES if ranges else _TOP_SAMPLES)), 1)
        rate = rate_hz / decimation
        highest = min(2 * middle if ranges else highest_hz, rate / 2) / rate
        period = round(rate / middle)
        ranges.append(GuardRange(decimation, period, highest, empty, empty, np.zeros(0)))
        middle /= _RANGE_RATIO
    each = false_alarm_time * len(ranges)
    return Guard(projection, rate_hz, poles, *lines, each, first_row, ranges)


def lasting_oscillation(
    samples: Real, rate_hz: float, projection: Real, poles: Complex, lines: tuple[Real, Real]
) -> float | None:
    """The frequency of an oscillation that lasts to the end of a record, or for many cycles."""
    lowest = float(frequency_of(poles).min())
    guard = start_guard(projection, rate_hz, poles, lowest, lines, _WHOLE_RECORD_FALSE_ALARM_TIME)
    changes = guard.feed(samples)
    for began, ended in zip_longest(changes[::2], changes[1::2]):
        if not ended or (ended.rows - began.rows) / rate_hz * began.frequency_hz > _LASTING_CYCLES:
            return float(began.frequency_hz)
    return None


def _lost(frame: Real) -> Mask:
    return np.asarray(np.isnan(frame).mean(axis=0) > MOST_LOST)


def _line_powers(frame: Real) -> Real:
    """The spectrum (bin, channel), in which a line's bins add up to its power; 0 where lost."""
    window = hann(len(frame))
    centred = frame - window @ frame
    if np.isnan(centred[0]).any():
        gaps = np.isnan(frame) | _lost(frame)
        mean = np.where(gaps, 0, frame).sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
        centred = np.where(gaps, 0, frame - mean)
    spectrum = np.fft.rfft(centred * window[:, None], axis=0)
    return 4 / 3 * (spectrum.real**2 + spectrum.imag**2)

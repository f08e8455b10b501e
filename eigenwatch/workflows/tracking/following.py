"""The state of a stream that is tracked as it arrives.

Estimates wait until a calibration window with signal is complete, and then keep up with it.
When the shaking grows far beyond that window's, the filter goes on while it collects a new window,
and is then tuned again. Every decision falls at a sample that the stream alone determines, so it
does not matter in which pieces the samples come.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from eigenwatch.catalog.storage.checkpoints import Arrays
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.tasks.tracking.filters import ParticleSet, advance
from eigenwatch.tasks.tracking.fit_check import WindowCheck, check_window, decimate_with_gaps
from eigenwatch.tasks.tracking.levels import (
    ONSET,
    block_powers,
    first_block_of_signal,
    is_white,
    lasting_powers,
)
from eigenwatch.tasks.tracking.outcome import TrackedRecord, blank_record, unchecked_record
from eigenwatch.tasks.tracking.pooling import single_estimate
from eigenwatch.tasks.tracking.resonances import window_length
from eigenwatch.tasks.tracking.settings import Given, TrackingSettings
from eigenwatch.tasks.tracking.tuning import TunedFilter
from eigenwatch.text.names import quoted
from eigenwatch.workflows.tracking.dataset import doubts_of_tuning
from eigenwatch.workflows.tracking.preparation import tune, tuned_from, unusable_channel
from eigenwatch.workflows.tracking.records import FEWEST_SAMPLES, MatchedChannels

_NONE = -1


@dataclass
class StreamState:
    """All that is saved. Positions count the stream's samples after decimation.

    `raw` has the rows that the decimation still needs, and `samples` those from `first` on. The
    next calibration window starts at `window_start`. `recent` has the means and deviations since
    `check_start`, and `n_failed` counts the failing checks in a row.
    """

    raw: Real
    samples: Real
    window: Real
    recent: Real
    n_rows: int = 0
    first: int = 0
    n_estimated: int = 0
    window_start: int = 0
    calibrated_at: int = _NONE
    check_start: int = 0
    n_failed: int = 0
    n_collapsed: int = 0


@dataclass
class FollowedStream:
    """`found` is what `tune` gave for `state.window`. `checks` and `remarks` are for the
    caller to take away."""

    matched: MatchedChannels
    settings: TrackingSettings
    given: Given
    state: StreamState
    found: Arrays = field(default_factory=dict)
    tuned: TunedFilter | None = None
    particles: ParticleSet | None = None
    checks: list[WindowCheck] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def n_samples(self) -> int:
        return self.state.first + len(self.state.samples)

    def feed(self, rows: Real) -> list[TrackedRecord]:
        state, factor = self.state, self.matched.decimation
        raw = np.vstack([state.raw, rows])
        fresh = decimate_with_gaps(raw, factor)
        state.raw, state.n_rows = raw[len(fresh) * factor :], state.n_rows + len(rows)
        state.samples = np.vstack([state.samples, fresh])
        parts = [*self._wait_for_signal(), *self._keep_up()]
        self._forget()
        return parts

    def calibrate_now(self) -> list[TrackedRecord]:
        """For a stream that ends before its first calibration window does."""
        if self.tuned or self.n_samples - self.state.n_estimated < FEWEST_SAMPLES:
            return []
        self._calibrate(max(self.n_samples - self.matched.n_calibration, self.state.n_estimated))
        return list(self._keep_up())

    def _wait_for_signal(self) -> Iterator[TrackedRecord]:
        state, matched = self.state, self.matched
        while not self.tuned and (window := self._complete_window()) is not None:
            unusable = unusable_channel(window, matched)
            if not unusable and not is_white(window[:, list(matched.sensor_maps[0].sensors)]):
                self._calibrate(state.window_start)
                return
            if not state.n_estimated:
                cause = f"{quoted(unusable)} has no signal" if unusable else "there is only noise"
                self.remarks.append(f"{cause}, so there are no estimates until that changes")
            state.window_start += len(window) // 2
            skipped = self._between(state.n_estimated, state.window_start)
            state.n_estimated = state.window_start
            yield blank_record(matched.structure, matched.sensor_maps[0], skipped)

    def _complete_window(self) -> Real | None:
        """The next calibration window, moved to the start of the shaking, if all of it has come."""
        state, length, block = self.state, self.matched.n_calibration, self.matched.block
        reached = state.n_estimated if self.tuned else self.n_samples
        while state.window_start != _NONE and state.window_start + length <= reached:
            window = self._between(state.window_start, state.window_start + length)
            if not (onset := first_block_of_signal(self._powers(window))):
                return window
            state.window_start += onset * block
        return None

    def _calibrate(self, start: int) -> None:
        """The new filter starts at the window, or at an earlier sample that has no estimate."""
        state, about = self.state, (self.matched, self.settings, self.given)
        window = self._between(start, start + self.matched.n_calibration)
        self.found = tune(window, *about, threads=1)
        lead_in = max(start - state.n_estimated, 0)
        tuned = self.tuned = replace(tuned_from(self.found, window, *about), lead_in=lead_in)
        self.particles = tuned.first_particles(tuned.plan(0))
        if start < state.n_estimated:
            data = self._data(tuned, start, state.n_estimated)
            job = tuned.problem, tuned.plan(0), self.particles, data
            self.particles = advance(*job, sweep_on_cores)[0]
        state.window, state.calibrated_at, state.window_start = window, start, _NONE
        state.check_start, state.n_failed = state.n_estimated, 0
        state.recent = np.zeros((0, 2, len(tuned.problem.names)))
        self.remarks += doubts_of_tuning(self.matched, tuned)

    def _keep_up(self) -> Iterator[TrackedRecord]:
        state, length = self.state, self.matched.n_calibration
        while self.tuned and self.particles and state.n_estimated < self.n_samples:
            problem, start = self.tuned.problem, state.n_estimated
            stop = min(self.n_samples, state.check_start + window_length(problem.period))
            data = self._data(self.tuned, start, stop)
            loud = (data[:, problem.level_columns] > 1 / ONSET).any(axis=1)
            if state.window_start == _NONE and loud.any():
                state.window_start = start + int(loud.argmax())
            if state.window_start != _NONE:
                data = data[: state.window_start + length - start]
            job = problem, self.tuned.plan(0), self.particles, data
            self.particles, trace = advance(*job, sweep_on_cores)
            estimate, state.n_estimated = single_estimate(trace), start + len(data)
            state.recent = np.vstack([state.recent, np.stack([estimate.mean, estimate.std], 1)])
            part = unchecked_record(
                problem, self._between(start, start + len(data)), data, estimate
            )
            self._mark(self.tuned, part)
            yield part
            if (window := self._complete_window()) is not None:
                self._calibrate_again(self.tuned, window)

    def _calibrate_again(self, tuned: TunedFilter, window: Real) -> None:
        """Unless it was only a spike. If the window cannot be used, the old tuning stays."""
        start, self.state.window_start = self.state.window_start, _NONE
        scales = tuned.problem.scales[: tuned.problem.n_sensors]
        strongest = lasting_powers(self._powers(window)).max(axis=0)
        if strongest.sum() > np.sum(scales**2) / ONSET:
            with suppress(InputError):
                self._calibrate(start)

    def _mark(self, tuned: TunedFilter, part: TrackedRecord) -> None:
        """A sample gets the verdict of the windows that had ended before it."""
        state, length = self.state, window_length(tuned.problem.period)
        part.unexplained[:] = state.n_failed >= 2
        collapsed, times = part.estimate.collapsed, self.matched.times
        if collapsed.any() and not state.n_collapsed:
            moment = times(state.n_estimated - len(collapsed) + collapsed.argmax())
            self.remarks.append(f"the particle set collapsed at {moment:.4g} s; use more particles")
        state.n_collapsed += int(collapsed.sum())
        if len(state.recent) < length:
            return
        data = self._data(tuned, state.check_start, state.n_estimated)
        mean, std = state.recent.transpose(1, 0, 2)
        check = check_window(tuned.problem, tuned.centre(), state.check_start, data, mean, std)
        self.checks.append(check)
        part.window_frequency[-1] = check.frequency_hz[: part.frequency.shape[1]]
        state.n_failed = state.n_failed + 1 if check.fault else 0
        if state.n_failed == 2:
            since = times(check.start - length // 4)
            self.remarks.append(
                f"the model does not explain the stream from {since:.4g} s on: {check.fault}. "
                "Do not rely on the estimates while they are marked"
            )
        state.check_start, state.recent = check.start + length // 2, state.recent[length // 2 :]

    def _powers(self, window: Real) -> Real:
        sensors = (
            self.tuned.problem.sensor_map if self.tuned else self.matched.sensor_maps[0]
        ).sensors
        return block_powers(window[:, list(sensors)], self.matched.block)

    def _between(self, start: int, stop: int) -> Real:
        return self.state.samples[start - self.state.first : stop - self.state.first]

    def _data(self, tuned: TunedFilter, start: int, stop: int) -> Real:
        n_earlier = min(start - self.state.first, tuned.problem.history)
        return tuned.problem.data(self._between(start - n_earlier, stop), n_earlier)

    def _forget(self) -> None:
        """The levels look back less far than a check's window and a calibration's together."""
        state, matched = self.state, self.matched
        needed = [state.check_start if self.tuned else state.n_estimated]
        needed += [state.window_start] * (state.window_start != _NONE)
        period = matched.rate_hz / matched.structure.undamped_frequencies()[0]
        first = max(min(needed) - matched.n_calibration - window_length(period), state.first)
        state.samples, state.first = state.samples[first - state.first :], first

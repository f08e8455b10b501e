"""The streaming flutter test: feed samples, get events."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eigenwatch.catalog.results.baselines import BaselineSource, as_baseline, decode_baseline
from eigenwatch.catalog.results.flutter_states import load_state, save_state
from eigenwatch.catalog.schema.units import si_factor
from eigenwatch.cluster.blas import one_blas_thread
from eigenwatch.errors import InputError
from eigenwatch.python_calls import for_python
from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.flutter.adaptive_reference import start_reference
from eigenwatch.tasks.flutter.guard import GUARD_SHARE, Oscillation
from eigenwatch.tasks.flutter.increments import one_sided_statistic
from eigenwatch.tasks.flutter.stream import NO_TEST, BandStream, Happening, start_sums
from eigenwatch.workflows.flutter.events import Event
from eigenwatch.workflows.flutter.guarding import guard_from_baseline
from eigenwatch.workflows.flutter.limits import MinimumChange, choose_limits, label_of
from eigenwatch.workflows.flutter.states import decode_state, encode_state

TracePoint = tuple[int, float, float, float]  # test, time, peak, value
_SAVED = ("rate_hz", "channels", "warnings", "tests", "settings", "si_factors", "_n_rows")


class FlutterMonitor:
    """Watch a stream for low damping, drifting frequencies, and oscillation that does not decay.

    Parameters
    ----------
    baseline
        A result of `eigenwatch.baseline`, or its path. The stream has its channels and rate.
    mode
        The frequencies, in hertz, of the modes whose damping is watched. By default these are the
        lowest mode and all that have more than the critical damping in the baseline.
    critical_damping
        One ratio or several, each tested for each of those modes.
    critical_frequency
        Maps a mode's frequency, or "5+7.5" or "7.5-5" for the sum or difference of two, to one
        critical value in hertz or several.
    false_alarm_time
        The mean seconds between false alarms of all tests and the guard together, while each
        damping is 1.5 times its critical value and each frequency 1 % away from its own.
    minimum_change
        How far beyond a critical value evidence starts to build, as a share of that distance. It
        keeps the tests from switching back and forth. Give one share, or a mapping whose keys are
        "below", "above", a mode's frequency, or both as in "7.5:above".

    Attributes
    ----------
    tests
        Describes each test.
    warnings
        What is doubtful about them.

    Examples
    --------
    >>> calm = ew.simulate_wing(seconds=60, speeds=(0.5, 0.5)).acceleration
    >>> monitor = ew.FlutterMonitor(ew.baseline(calm), mode=7.5, critical_damping=0.02)
    >>> unstable = ew.simulate_wing(seconds=20, speeds=(1.02, 1.02)).acceleration
    >>> "below" in [event.kind for event in monitor.feed(unstable)]
    True
    """

    @for_python
    def __init__(
        self,
        baseline: BaselineSource,
        *,
        mode: float | Iterable[float] | None = None,
        critical_damping: float | Iterable[float] = (),
        critical_frequency: Mapping[float | str, float | Iterable[float]] | None = None,
        false_alarm_time: float = 3600.0,
        minimum_change: MinimumChange = 0.0,
    ) -> None:
        if not 1 <= false_alarm_time < np.inf:
            raise InputError(f"--false-alarm-time is {false_alarm_time!r}; give at least 1 second")
        dataset = as_baseline(baseline)
        healthy = decode_baseline(dataset)
        poles = healthy.signature.poles
        limits, doubts = choose_limits(
            poles, mode, critical_damping, critical_frequency, minimum_change
        )
        if isinstance(minimum_change, Mapping):
            minimum_change = {str(name): share for name, share in minimum_change.items()}
        self.rate_hz: float = dataset.attrs["rate_hz"]
        self.channels: list[str] = dataset.channel.values.tolist()
        self.settings = {"false_alarm_time": false_alarm_time, "minimum_change": minimum_change}
        self._guard, deaf = guard_from_baseline(dataset, healthy, limits, false_alarm_time)
        self.warnings = doubts + deaf
        self.tests: list[dict[str, Any]] = []
        self.si_factors = [si_factor(unit) or 1.0 for unit in dataset.channel_unit.values]
        self._streams: list[BandStream] = []
        self._n_rows = 0
        seconds = false_alarm_time * len(limits) / (1 - GUARD_SHARE)
        for model in healthy.bands:
            first, own = model.band.modes[0], [x for x in limits if x.modes[0] in model.band.modes]
            if any(k not in model.band.modes for limit in own for k in limit.modes):
                raise InputError(
                    "--critical-frequency joins modes too far apart to be tested as one"
                )
            local = [replace(x, modes=tuple(int(k - first) for k in x.modes)) for x in own]
            if local:
                sums = start_sums(local, model.signature.poles, seconds)
                watched = np.concatenate([limit.modes for limit in local])
                reference = start_reference(model, healthy.projection, watched)
                self._streams.append(BandStream(reference, local, sums))
                self.tests += [
                    label_of(limit, poles) | {"threshold": float(threshold)}
                    for limit, threshold in zip(own, sums.current_thresholds, strict=True)
                ]

    @property
    def time_s(self) -> float:
        """How long a stream has been fed."""
        return self._n_rows / self.rate_hz

    @property
    def trace(self) -> Real:
        """Each test's cumulative sum over its threshold: it alarms at −1 (below) or +1 (above)."""
        states = [stream.state for stream in self._streams]
        shares = [each.sides * each.heights / each.current_thresholds for each in states]
        return np.minimum(np.concatenate(shares), 1.0)

    @property
    def blind(self) -> Mask:
        """Which tests cannot see their mode at present."""
        return np.concatenate([stream.state.blind for stream in self._streams])

    @property
    def blind_share(self) -> Real:
        """The share of the tested stream during which each test was blind."""
        states = [stream.state for stream in self._streams]
        return np.concatenate([each.blind_segments / max(each.n_segments, 1) for each in states])

    @property
    def alarmed(self) -> Mask:
        """Which tests have raised an alarm and not yet recovered."""
        sides = np.concatenate([stream.state.sides for stream in self._streams])
        return np.asarray((sides > 0) != [alarms_above(test) for test in self.tests])

    @property
    def oscillating(self) -> bool:
        """Does the guard see an oscillation at present?"""
        return self._guard.oscillating

    @property
    def batch_statistic(self) -> Real:
        """Each test's one-sided χ² on the whole stream: positive if below the critical value."""
        sums = [
            (stream.state.score_sums, stream.state.information_sums) for stream in self._streams
        ]
        return one_sided_statistic(*np.concatenate(sums, axis=1))

    def feed(self, samples: ArrayLike) -> list[Event]:
        """Take the next rows (sample, channel), in the baseline's units. NaN marks a gap."""
        rows = np.asarray(samples, float)
        if rows.ndim == 1 and (len(self.channels) == 1 or len(rows) in (0, len(self.channels))):
            rows = rows.reshape(-1, len(self.channels))
        if rows.ndim != 2 or rows.shape[1] != len(self.channels):
            raise InputError(
                f"the samples have the shape {rows.shape}; feed rows of the baseline's "
                f"{len(self.channels)} channels"
            )
        return self.advance(rows * self.si_factors)[0]

    @for_python
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Store all that `resume` needs, the baseline's part included, as one npz file."""
        header, parts = encode_state(self._streams, self._guard)
        header |= {key: getattr(self, key) for key in _SAVED}
        save_state(path, header, parts, overwrite=overwrite)

    @classmethod
    def resume(cls, path: str | os.PathLike[str]) -> "FlutterMonitor":
        """The monitor that was saved at `path`. Feed it a row of NaN if the stream was broken."""
        monitor = cls.__new__(cls)
        with load_state(path) as (header, parts):
            for key in _SAVED:
                setattr(monitor, key, header[key])
            monitor._streams, monitor._guard = decode_state(header, parts)
        return monitor

    def advance(self, rows: Real) -> tuple[list[Event], list[TracePoint]]:
        """Not public. For rows in SI units: the events, and the new points of the traces."""
        events: list[Event] = []
        points: list[TracePoint] = []
        first, oscillating = self._n_rows, self._guard.oscillating
        # On matrices this small, threads only wait for each other. Sums that overflow are reset.
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            # The tests get the rows up to each of the guard's findings, and then the finding.
            for found in [*self._guard.feed(rows), None]:
                piece = rows[self._n_rows - first : found.rows - first if found else None]
                events += self._test(piece, points, oscillating=oscillating)
                if found:
                    events.append(self._guard_event(found))
                    oscillating = found.began
        return events, points

    def _test(self, rows: Real, points: list[TracePoint], *, oscillating: bool) -> list[Event]:
        self._n_rows += len(rows)
        happenings, first = [], 0
        for stream in self._streams if len(rows) else ():
            band = stream.feed(rows, oscillating=oscillating)
            for each in band.happenings:
                if each.test != NO_TEST:
                    happenings.append(replace(each, test=first + each.test))
                elif stream is self._streams[0]:  # the slowest band, whose pauses last longest
                    happenings.append(each)
            for n_rows, peaks, values in zip(band.rows, band.peaks, band.values, strict=True):
                pairs = enumerate(zip(peaks, values, strict=True), first)
                points += [(k, n_rows / self.rate_hz, *pair) for k, pair in pairs]
            first += len(stream.limits)
        return [self._event(each) for each in sorted(happenings)]

    def _event(self, happening: Happening) -> Event:
        event = Event(happening.rows / self.rate_hz, happening.kind)
        if happening.test == NO_TEST:
            return event
        test = self.tests[happening.test]
        return replace(
            event,
            test=happening.test,
            estimate=float(happening.value) if event.alarm else None,
            recovery=event.alarm and (event.kind == "above") != alarms_above(test),
            **{key: test[key] for key in ("mode_hz", "quantity", "critical")},
        )

    def _guard_event(self, found: Oscillation) -> Event:
        """An oscillation counts as an alarm of the nearest mode's lowest critical damping."""
        kind, hertz = "below" if found.began else "ended", float(found.frequency_hz)
        dampings = [
            (abs(np.log(test["mode_hz"] / hertz)), test["critical"], k)
            for k, test in enumerate(self.tests)
            if test["quantity"] == "damping"
        ]
        if not dampings:
            estimate = float(found.damping) if found.began else None
            event = Event(found.rows / self.rate_hz, kind, None, hertz, "damping", 0.0, estimate)
            return replace(event, oscillation_hz=hertz)
        k = min(dampings)[2]
        if found.began:
            stream, own = [(s, j) for s in self._streams for j in range(len(s.limits))][k]
            stream.alarm(own)
        return replace(
            self._event(Happening(found.rows, k, kind, found.damping)), oscillation_hz=hertz
        )


def alarms_above(test: Mapping[str, Any]) -> bool:
    """Is "above" this test's alarm, as for a frequency that starts below its critical value?"""
    return bool(test["quantity"] != "damping" and test["baseline"] < test["critical"])

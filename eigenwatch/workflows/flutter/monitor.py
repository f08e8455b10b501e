"""The streaming flutter test: feed samples, get events."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eigenwatch.catalog.results.baselines import BaselineSource, as_baseline, decode_baseline
from eigenwatch.catalog.results.flutter_states import load_state, save_state
from eigenwatch.catalog.schema.units import si_factor
from eigenwatch.cluster.blas import one_blas_thread
from eigenwatch.errors import InputError
from eigenwatch.python_calls import for_python
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.flutter.adaptive_reference import Follower, start_follower
from eigenwatch.tasks.flutter.increments import Watch, one_sided_statistic
from eigenwatch.tasks.flutter.stream import NO_WATCH, BandStream, Sums, start_sums
from eigenwatch.workflows.flutter.limits import choose_watches, doubts_about, label_of

ALARM_KINDS = ("below", "above")


@dataclass(frozen=True)
class Event:
    """An alarm ("below", "above") or a notice ("paused", "resumed", "faint", "clear").

    `time_s` counts from the stream's start to the last sample used. `test` is a position in
    `FlutterMonitor.tests`, and `estimate` the watched quantity over the recent past, which lags.
    Pauses concern all tests, and have only a time.
    """

    time_s: float
    kind: str
    test: int | None = None
    mode_hz: float | None = None
    quantity: str | None = None
    critical: float | None = None
    estimate: float | None = None

    @property
    def alarm(self) -> bool:
        return self.kind in ALARM_KINDS


class FlutterMonitor:
    """Watches dampings and frequencies in a stream of rows with the baseline's channels and rate.

    baseline: a result of `eigenwatch.baseline`, or its path.
    mode: the frequencies, in hertz, of the modes whose damping is watched; by default all.
    critical_damping: one ratio or several, each tested for each of those modes.
    critical_frequency: maps a mode's frequency, or "5+7.5" or "7.5-5" for the sum or difference of
        two, to one critical value in hertz or several.
    false_alarm_time: the mean seconds between false alarms of all tests together, while each
        damping is 1.5 times its critical value and each frequency 1 % away from its own.
    minimum_change: how far beyond a critical value evidence starts to build, as a share of that
        distance. It keeps the tests from switching back and forth at the critical value.

    `tests` describes each test, and `warnings` what is doubtful about them.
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
        minimum_change: float = 0.0,
    ) -> None:
        if not 1 <= false_alarm_time < np.inf:
            raise InputError(f"--false-alarm-time is {false_alarm_time!r}; give at least 1 second")
        dataset = as_baseline(baseline)
        healthy = decode_baseline(dataset)
        poles = healthy.signature.poles
        watches = choose_watches(poles, mode, critical_damping, critical_frequency, minimum_change)
        self.rate_hz: float = dataset.attrs["rate_hz"]
        self.channels: list[str] = dataset.channel.values.tolist()
        self.settings = {"false_alarm_time": false_alarm_time, "minimum_change": minimum_change}
        self.warnings = doubts_about(watches, poles)
        self.tests: list[dict[str, Any]] = []
        self.si_factors = [si_factor(unit) or 1.0 for unit in dataset.channel_unit.values]
        self._streams: list[BandStream] = []
        self._n_rows = 0
        for model in healthy.bands:
            first, own = model.band.modes[0], [w for w in watches if w.modes[0] in model.band.modes]
            if any(k not in model.band.modes for watch in own for k in watch.modes):
                raise InputError(
                    "--critical-frequency joins modes too far apart to be tested as one"
                )
            local = [replace(w, modes=tuple(int(k - first) for k in w.modes)) for w in own]
            if local:
                sums = start_sums(local, model.signature.poles, false_alarm_time * len(watches))
                watched = np.concatenate([watch.modes for watch in local])
                follower = start_follower(model, healthy.projection, watched)
                self._streams.append(BandStream(follower, local, sums))
                self.tests += [
                    label_of(watch, poles) | {"threshold": float(threshold)}
                    for watch, threshold in zip(own, sums.thresholds, strict=True)
                ]

    @property
    def time_s(self) -> float:
        """How long a stream has been fed."""
        return self._n_rows / self.rate_hz

    @property
    def trace(self) -> Real:
        """Each test's cumulative sum over its threshold: it alarms at −1 (below) or +1 (above)."""
        states = [stream.state for stream in self._streams]
        return np.concatenate([each.sides * each.heights / each.thresholds for each in states])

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
        header = {key: value for key, value in vars(self).items() if key != "_streams"}
        header["watches"] = [[asdict(watch) for watch in each.watches] for each in self._streams]
        parts = [
            {"follower": vars(each.follower), "sums": vars(each.state)} for each in self._streams
        ]
        save_state(path, header, parts, overwrite=overwrite)

    @classmethod
    def resume(cls, path: str | os.PathLike[str]) -> "FlutterMonitor":
        """The monitor that was saved at `path`. Feed it a row of NaN if the stream was broken."""
        monitor = cls.__new__(cls)
        with load_state(path) as (header, parts):
            for key in (
                "rate_hz",
                "channels",
                "warnings",
                "tests",
                "settings",
                "si_factors",
                "_n_rows",
            ):
                setattr(monitor, key, header[key])
            monitor._streams = [
                BandStream(
                    Follower(**part["follower"]),
                    [Watch(**w | {k: tuple(w[k]) for k in ("modes", "signs")}) for w in watches],
                    Sums(**part["sums"]),
                )
                for part, watches in zip(parts, header["watches"], strict=True)
            ]
        return monitor

    def advance(self, rows: Real) -> tuple[list[Event], list[Any]]:
        """Not public. For rows in SI units: events, and the traces' (test, time, peak, value)."""
        self._n_rows += len(rows)
        with one_blas_thread():  # on matrices this small, threads only wait for each other
            bands = [stream.feed(rows) for stream in self._streams]
        happenings, points, first = [], [], 0
        for stream, band in zip(self._streams, bands, strict=True):
            for each in band.happenings:
                if each.watch != NO_WATCH:
                    happenings.append(replace(each, watch=first + each.watch))
                elif stream is self._streams[0]:  # the slowest band, whose pauses last longest
                    happenings.append(each)
            for n_rows, peaks, values in zip(band.rows, band.peaks, band.values, strict=True):
                pairs = enumerate(zip(peaks, values, strict=True), first)
                points += [(k, n_rows / self.rate_hz, *pair) for k, pair in pairs]
            first += len(stream.watches)
        events = []
        for each in sorted(happenings):
            event = Event(each.rows / self.rate_hz, each.kind)
            if each.watch != NO_WATCH:
                about = {
                    key: self.tests[each.watch][key] for key in ("mode_hz", "quantity", "critical")
                }
                estimate = each.value if event.alarm else None
                event = replace(event, test=each.watch, estimate=estimate, **about)
            events.append(event)
        return events, points

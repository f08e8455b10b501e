"""The result of the flutter test on some records, with a verdict that silence has to earn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.flutter import (
    FLUTTER_FORMAT,
    FLUTTER_VARIABLES,
    as_variables,
)
from eigenwatch.errors import InputError
from eigenwatch.report.flutter_verdicts import batch_doubts
from eigenwatch.tasks.flutter.increments import batch_p_value
from eigenwatch.tasks.flutter.traces import CusumTrace, SignalOutline
from eigenwatch.workflows.flutter.events import Event
from eigenwatch.workflows.flutter.monitor import FlutterMonitor

_SHOWN_CHANNELS = 3
# A mode that is lost for a moment, and found again, leaves too short a gap to hide flutter in.
_BLIND_SHARE = 0.02
# A record with so much of it in gaps was not watched throughout.
_PAUSED_SHARE = 0.1


@dataclass(frozen=True)
class MonitoredRecord:
    """What a monitor made of one record, which began `start_s` into its stream."""

    name: str
    monitor: FlutterMonitor
    start_s: float
    events: list[Event]
    traces: list[CusumTrace]
    outline: SignalOutline

    @property
    def untested(self) -> bool:
        monitor = self.monitor
        seen = monitor.batch_statistic.any() or monitor.blind.any() or monitor.blind_share.any()
        return not (seen or self.alarmed)

    @property
    def alarmed(self) -> bool:
        """Was an alarm raised, or does one still stand from before the stream was resumed?"""
        raised = any(event.alarm and not event.recovery for event in self.events)
        return bool(raised or self.monitor.alarmed.any() or self.monitor.oscillating)

    def blindness(self) -> list[str]:
        """Why silence in this record says little, if it does."""
        if self.untested:
            return ["no sample could be tested"]
        monitor, notes = self.monitor, []
        for test, share, still in zip(
            monitor.tests, monitor.blind_share, monitor.blind, strict=True
        ):
            if share > _BLIND_SHARE or still:
                when = [f"for {share:.0%} of the time"] * bool(share) + ["at the end"] * bool(still)
                notes.append(
                    f"the test of the mode at {test['mode_hz']:.4g} Hz was blind "
                    f"{' and '.join(when)}; only the guard against oscillation watched it then"
                )
        edges = [event.time_s for event in self.events if event.kind in ("paused", "resumed")]
        kinds = [event.kind for event in self.events if event.kind in ("paused", "resumed")]
        edges = [self.start_s] * (kinds[:1] == ["resumed"]) + edges + [monitor.time_s]
        paused, length = np.diff(edges)[::2].sum(), monitor.time_s - self.start_s
        if paused > _PAUSED_SHARE * length:
            notes.append(f"gaps paused the tests for {paused / length:.0%} of the time")
        return list(dict.fromkeys(notes))


def flutter_dataset(runs: Sequence[MonitoredRecord]) -> xr.Dataset:
    first = runs[0].monitor
    if all(run.untested for run in runs) and first.time_s:
        raise InputError(
            f"{runs[0].name}: no sample could be tested; it is too short, or all gaps or constant"
        )
    events = [(run.name, event) for run in runs for event in run.events]
    batch = np.array([run.monitor.batch_statistic for run in runs])
    values = {
        "event_record": [name for name, _ in events],
        "event_time": [e.time_s for _, e in events],
        "event_kind": [e.kind for _, e in events],
        "event_test": [-1 if e.test is None else e.test for _, e in events],
        "event_estimate": [e.estimate for _, e in events],
        "event_oscillation": [e.oscillation_hz for _, e in events],
        "alarm": [e.alarm for _, e in events],
        "recovery": [e.recovery for _, e in events],
        "blind_share": [run.monitor.blind_share for run in runs],
        "batch_statistic": batch,
        "batch_p_value": batch_p_value(batch),
    }
    coordinates: dict[str, Any] = {
        key: (
            "test",
            np.array([t[key] for t in first.tests], object if key == "quantity" else float),
        )
        for key in first.tests[0]
    }
    coordinates["record"] = np.array([run.name for run in runs], object)
    variables = as_variables(values | _traces(runs) | _signals(runs), FLUTTER_VARIABLES)
    result = xr.Dataset(variables, coordinates)
    statuses, notes = [], []
    for run, doubts in zip(runs, batch_doubts(result).values, strict=True):
        blind = run.blindness()
        doubted = [
            f"taken as a whole, the {test['quantity']} of the mode at {test['mode_hz']:.4g} Hz is "
            f"beyond the critical {test['critical']:g}, though no alarm was raised"
            for test, doubt in zip(first.tests, doubts, strict=True)
            if doubt
        ]
        quiet = "blind" if blind else "doubtful" if doubted else "ok"
        statuses.append("alarm" if run.alarmed else quiet)
        if not run.alarmed:
            notes += [f"{run.name}: {note}" for note in blind + doubted]
        elif not any(event.alarm and not event.recovery for event in run.events):
            notes.append(f"{run.name}: an alarm from before the state was saved still stands")
    attributes = {"settings": first.settings, "warnings": first.warnings + notes}
    result = result.assign(as_variables({"status": statuses}, FLUTTER_VARIABLES))
    return result.assign_attrs(FLUTTER_FORMAT.stamp() | attributes)


def _traces(runs: Sequence[MonitoredRecord]) -> dict[str, Any]:
    length = max(len(trace.points) for run in runs for trace in run.traces)
    traces = np.full((3, len(runs), len(runs[0].traces), length), np.nan)
    for r, run in enumerate(runs):
        for k, trace in enumerate(run.traces):
            traces[:, r, k, : len(trace.points)] = np.reshape(trace.points, (-1, 3)).T
    return dict(zip(("trace_time", "trace", "estimate"), traces, strict=True))


def _signals(runs: Sequence[MonitoredRecord]) -> dict[str, Any]:
    """Of many channels, those whose largest swing stands out most from their usual one."""
    outlines, first = [run.outline.bins() for run in runs], runs[0].monitor
    length = max(len(rows) for rows, _, _ in outlines)
    count, names = min(len(first.channels), _SHOWN_CHANNELS), []
    times = np.full((len(runs), length), np.nan)
    lows, highs = np.full((2, len(runs), count, length), np.nan)
    for r, (run, (rows, low, high)) in enumerate(zip(runs, outlines, strict=True)):
        swings = np.vstack([np.nan_to_num(high - low), np.zeros(len(first.channels))])
        standing_out = swings.max(axis=0) / np.maximum(swings.mean(axis=0), np.finfo(float).tiny)
        shown = np.sort(np.argsort(-standing_out, kind="stable")[:count])
        names.append([first.channels[k] for k in shown])
        times[r, : len(rows)] = run.start_s + rows / first.rate_hz
        for kept, values in ((lows, low), (highs, high)):
            kept[r, :, : len(rows)] = (values / first.si_factors)[:, shown].T
    return {"signal_channel": names, "signal_time": times, "signal_low": lows, "signal_high": highs}

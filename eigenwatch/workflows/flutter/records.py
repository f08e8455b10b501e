"""Run the flutter test over whole records, or over rows as they arrive."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
import xarray as xr
from scipy import special

from eigenwatch.catalog.results.baselines import BaselineSource
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.catalog.storage.formats import RESULT_FORMATS
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.workflows.common.fixed_sensors import aligned, open_monitored
from eigenwatch.workflows.common.records import Rows, SetupRows
from eigenwatch.workflows.flutter.monitor import Event, FlutterMonitor

FLUTTER_FORMAT = RESULT_FORMATS["flutter"]
Listener = Callable[[str, Event], object]
_MOST_TRACE_POINTS = 4_000


def _unheard(name: str, event: Event) -> None:
    """The listener of those who only want the result."""


@dataclass
class CusumTrace:
    """One test's (time, peak, value) by segment. Neighbours are joined to keep its size bounded."""

    points: list[tuple[float, float, float]] = field(default_factory=list)
    stride: int = 1
    joined: int = 0

    def add(self, point: tuple[float, float, float]) -> None:
        if self.joined:
            point = _further(self.points.pop(), point)
        self.points.append(point)
        self.joined = (self.joined + 1) % self.stride
        if len(self.points) == _MOST_TRACE_POINTS and not self.joined:
            self.points = list(map(_further, self.points[::2], self.points[1::2]))
            self.stride *= 2


@dataclass(frozen=True)
class MonitoredRecord:
    """What a monitor made of one record."""

    name: str
    monitor: FlutterMonitor
    events: list[Event]
    traces: list[CusumTrace]


def flutter(
    source: Source,
    *,
    baseline: BaselineSource,
    mode: float | Iterable[float] | None = None,
    critical_damping: float | Iterable[float] = (),
    critical_frequency: Mapping[float | str, float | Iterable[float]] | None = None,
    false_alarm_time: float = 3600.0,
    minimum_change: float = 0.0,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Test each record of `source`, as for `eigenwatch.open`, sample by sample from its start.

    `cluster` and `progress` are as for `identify`, and the rest as for `FlutterMonitor`.
    """
    monitor = FlutterMonitor(
        baseline,
        mode=mode,
        critical_damping=critical_damping,
        critical_frequency=critical_frequency,
        false_alarm_time=false_alarm_time,
        minimum_change=minimum_change,
    )
    records = open_streams(source, monitor, options)
    return flutter_dataset(run_records(monitor, records, cluster=cluster, progress=progress))


def open_streams(
    source: Source, monitor: FlutterMonitor, options: RecordOptions
) -> list[SetupRows]:
    _, records = open_monitored(source, options)
    return [
        aligned(record, monitor.channels, monitor.rate_hz, "the baseline") for record in records
    ]


def run_records(
    monitor: FlutterMonitor,
    records: Sequence[SetupRows],
    *,
    cluster: Cluster = None,
    progress: bool = False,
    listener: Listener = _unheard,
) -> list[MonitoredRecord]:
    """One record runs here, so that its events are heard as they happen; many fan out."""
    pieces = [_pieces(record) for record in records]
    if len(records) == 1 and cluster is None:
        return [run_stream(monitor, records[0].setup.name, map(Rows.load, pieces[0]), listener)]
    graph = Graph()
    shared = graph.share("flutter-monitor", monitor)
    wanted = [
        graph.add("flutter-test", _run_copy, shared, record.setup.name, own)
        for record, own in zip(records, pieces, strict=True)
    ]
    with connect(cluster, progress=progress) as runner:
        runs: list[MonitoredRecord] = runner.compute(graph, wanted, "Testing the records")
    for run in runs:
        for event in run.events:
            listener(run.name, event)
    return runs


def run_stream(
    monitor: FlutterMonitor, name: str, pieces: Iterable[Real], listener: Listener = _unheard
) -> MonitoredRecord:
    """`pieces` are rows in SI units."""
    run = MonitoredRecord(name, monitor, [], [CusumTrace() for _ in monitor.tests])
    for rows in pieces:
        events, points = monitor.advance(rows)
        run.events.extend(events)
        for test, *point in points:
            run.traces[test].add(tuple(point))
        for event in events:
            listener(name, event)
    return run


def flutter_dataset(runs: Sequence[MonitoredRecord]) -> xr.Dataset:
    first = runs[0].monitor
    untested = [run.name for run in runs if not run.monitor.batch_statistic.any()]
    if len(untested) == len(runs) and first.time_s:
        raise InputError(
            f"{untested[0]}: no sample could be tested; it is too short, or all gaps or constant"
        )
    length = max(len(trace.points) for run in runs for trace in run.traces)
    traces = np.full((3, len(runs), len(first.tests), length), np.nan)
    for r, run in enumerate(runs):
        for k, trace in enumerate(run.traces):
            traces[:, r, k, : len(trace.points)] = np.reshape(trace.points, (-1, 3)).T
    events = [(run.name, event) for run in runs for event in run.events]
    batch = np.array([run.monitor.batch_statistic for run in runs])
    by_point = ("record", "test", "point")
    variables: dict[str, Any] = {
        "event_record": ("event", np.array([name for name, _ in events], object)),
        "event_time": ("event", np.array([e.time_s for _, e in events]), {"units": "s"}),
        "event_kind": ("event", np.array([e.kind for _, e in events], object)),
        "event_test": (
            "event",
            np.array([-1 if e.test is None else e.test for _, e in events], int),
        ),
        "event_estimate": ("event", np.array([e.estimate for _, e in events], float)),
        "alarm": ("event", np.array([e.alarm for _, e in events], bool)),
        "batch_statistic": (("record", "test"), batch),
        "batch_p_value": (("record", "test"), special.ndtr(-np.sign(batch) * np.abs(batch) ** 0.5)),
        "trace_time": (by_point, traces[0], {"units": "s"}),
        "trace": (by_point, traces[1]),
        "estimate": (by_point, traces[2]),
    }
    coordinates: dict[str, Any] = {
        key: (
            "test",
            np.array([t[key] for t in first.tests], object if key == "quantity" else float),
        )
        for key in first.tests[0]
    }
    coordinates["record"] = np.array([run.name for run in runs], object)
    notes = [f"{name}: no sample could be tested" for name in untested]
    attributes = {"settings": first.settings, "warnings": first.warnings + notes}
    return xr.Dataset(variables, coordinates, FLUTTER_FORMAT.stamp() | attributes)


def _pieces(record: SetupRows) -> list[Rows]:
    step = record.setup.samples.chunk_rows
    return [record.rows(start, start + step) for start in range(0, record.n_rows, step)]


def _run_copy(monitor: FlutterMonitor, name: str, pieces: Sequence[Rows]) -> MonitoredRecord:
    return run_stream(copy.deepcopy(monitor), name, map(Rows.load, pieces))


def _further(
    earlier: tuple[float, float, float], later: tuple[float, float, float]
) -> tuple[float, float, float]:
    peak = earlier[1] if abs(earlier[1]) > abs(later[1]) or np.isnan(later[1]) else later[1]
    return later[0], peak, later[2]

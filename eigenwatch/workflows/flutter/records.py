"""Run the flutter test over whole records, or over rows as they arrive."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Unpack

import xarray as xr

from eigenwatch.catalog.results.baselines import BaselineSource
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import connect
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.flutter.traces import CusumTrace, SignalOutline
from eigenwatch.workflows.common.fixed_sensors import aligned, open_monitored
from eigenwatch.workflows.common.reading import reads_on_cluster
from eigenwatch.workflows.common.records import Rows, SetupRows
from eigenwatch.workflows.flutter.dataset import MonitoredRecord, flutter_dataset
from eigenwatch.workflows.flutter.events import Event
from eigenwatch.workflows.flutter.limits import MinimumChange
from eigenwatch.workflows.flutter.monitor import FlutterMonitor

Listener = Callable[[str, Event], object]


def _unheard(name: str, event: Event) -> None:
    """The listener of those who only want the result."""


@reads_on_cluster
def flutter(
    source: Source,
    *,
    baseline: BaselineSource,
    mode: float | Iterable[float] | None = None,
    critical_damping: float | Iterable[float] = (),
    critical_frequency: Mapping[float | str, float | Iterable[float]] | None = None,
    false_alarm_time: float = 3600.0,
    minimum_change: MinimumChange = 0.0,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Test each record, sample by sample from its start, for low damping and for flutter.

    Parameters
    ----------
    source
        The records, as for `eigenwatch.open`.
    baseline, mode, critical_damping, critical_frequency, false_alarm_time, minimum_change
        As for `FlutterMonitor`.
    cluster, progress
        As for `identify`.
    **options
        How to read the records, as for `eigenwatch.open`.

    Returns
    -------
    The events, each test's trace and batch statistic, and each record's `status`: "alarm",
    "blind", "doubtful" or "ok".

    Examples
    --------
    >>> calm = ew.simulate_wing(seconds=60, speeds=(0.5, 0.5)).acceleration
    >>> unstable = ew.simulate_wing(seconds=20, speeds=(1.02, 1.02)).acceleration
    >>> result = ew.flutter(unstable, baseline=ew.baseline(calm), mode=7.5, critical_damping=0.02)
    >>> result.status.item()
    'alarm'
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
    traces, outline = [CusumTrace() for _ in monitor.tests], SignalOutline(len(monitor.channels))
    run = MonitoredRecord(name, monitor, monitor.time_s, [], traces, outline)
    for rows in pieces:
        outline.add(rows)
        events, points = monitor.advance(rows)
        run.events.extend(events)
        for point in points:
            run.traces[point[0]].add(point[1:])
        for event in events:
            listener(name, event)
    return run


def _pieces(record: SetupRows) -> list[Rows]:
    step = record.setup.samples.chunk_rows
    return [record.rows(start, start + step) for start in range(0, record.n_rows, step)]


def _run_copy(monitor: FlutterMonitor, name: str, pieces: Sequence[Rows]) -> MonitoredRecord:
    return run_stream(copy.deepcopy(monitor), name, map(Rows.load, pieces))

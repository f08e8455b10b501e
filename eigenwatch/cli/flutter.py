"""`eigenwatch flutter`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from eigenwatch.cli.analysis_options import (
    ALARM_STATUS,
    Cluster,
    FailOnAlarm,
    ResultFolder,
    numbers,
    ratio,
    seconds,
)
from eigenwatch.cli.flutter_speed import flutter_speed
from eigenwatch.cli.options import Json, Overwrite, RecordOptions, Sources, with_record_options
from eigenwatch.cli.output import print_json, print_line, print_note
from eigenwatch.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from eigenwatch.workflows.flutter.events import Event
    from eigenwatch.workflows.flutter.monitor import FlutterMonitor

_NOTICES = {
    "paused": "the tests pause at a gap",
    "resumed": "the tests go on",
    "blind": "cannot be tested, for the mode is lost; the test is BLIND",
    "faint": "is too faint to be tested; the test is BLIND",
    "clear": "can be tested again",
}
# The worst comes first.
_VERDICTS = {
    "alarm": "",
    "blind": "BLIND for part of the time, so silence says little: ",
    "doubtful": "DOUBTFUL, for a record as a whole is beyond a critical value: ",
    "ok": "",
}


@with_record_options
def flutter(
    sources: Sources,
    records: RecordOptions,
    baseline: Annotated[Path, typer.Option(metavar="B", help="The store that baseline wrote.")],
    mode: Annotated[
        list[str] | None, typer.Option(metavar="HZ", help="The modes whose damping to watch.")
    ] = None,
    critical_damping: Annotated[
        list[str] | None, typer.Option(metavar="RATIO", help="Alarm below it. May be several.")
    ] = None,
    critical_frequency: Annotated[
        list[str] | None,
        typer.Option(metavar="MODE:HZ", help="Such as 7.5:7, 5+7.5:12 or 7.5-5:1.5; repeatable."),
    ] = None,
    false_alarm_time: Annotated[
        str, typer.Option(metavar="TIME", help="The mean time between false alarms.")
    ] = "1h",
    minimum_change: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[MODE:][SIDE:]RATIO",
            help="A dead zone, as a share of a test's margin: 0.2, above:0.5 or 7.5:below:0.1.",
        ),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Go on from this state, and save it at the end."),
    ] = None,
    output: ResultFolder = None,
    fail_on_alarm: FailOnAlarm = False,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Alarm, sample by sample, when damping falls or an oscillation does not decay.

    SOURCE may be - for rows on standard input.

    Example:
        eigenwatch flutter flight.csv --baseline wing.baseline --critical-damping 2% -o result
    """
    from eigenwatch.catalog.storage.urls import is_file
    from eigenwatch.workflows.common.output_folder import check_folder
    from eigenwatch.workflows.flutter.dataset import flutter_dataset
    from eigenwatch.workflows.flutter.monitor import FlutterMonitor
    from eigenwatch.workflows.flutter.pipe import run_live
    from eigenwatch.workflows.flutter.records import open_streams, run_records
    from eigenwatch.workflows.reports import files_of, write_report

    if output:
        check_folder(output, files_of("flutter"), overwrite=overwrite)
    ratios = [item for text in critical_damping or () for item in text.split(",")]
    monitor = FlutterMonitor(
        baseline,
        mode=numbers(mode, "--mode") or None,
        critical_damping=[ratio(text, "--critical-damping") for text in ratios],
        critical_frequency=_critical_frequencies(critical_frequency or []),
        false_alarm_time=seconds(false_alarm_time, "--false-alarm-time"),
        minimum_change=_minimum_changes(minimum_change or []),
    )
    if state and is_file(state):
        monitor = _resumed(monitor, state)
    live = [str(source) for source in sources] == ["-"]
    streams = [] if live else open_streams(sources, monitor, records)
    if state and streams[1:]:
        raise InputError(f"--state follows one stream, but there are {len(streams)} records")

    def tell(name: str, event: "Event") -> None:
        say = print_line if event.alarm and not json else print_note
        say((f"{name}: " if streams[1:] else "") + _in_words(event, monitor))
        sys.stdout.flush()

    for warning in monitor.warnings:
        print_note(f"warning: {warning}")
    if live:
        runs = [run_live(monitor, cast(Any, sys.stdin.buffer), records, tell)]
    else:
        runs = run_records(monitor, streams, cluster=cluster, progress=True, listener=tell)
    if state:
        runs[0].monitor.save(state, overwrite=True)
    result = flutter_dataset(runs)
    if output:
        write_report(result, output, overwrite=overwrite)
        print_note(f"Results and report.html are in {output}")
    for warning in result.attrs["warnings"][len(monitor.warnings) :]:
        print_note(f"warning: {warning}")
    events = [({"record": run.name} | asdict(e), e.alarm) for run in runs for e in run.events]
    n_alarms = sum(alarm and not event["recovery"] for event, alarm in events)
    if json:
        keys = ("status", "blind_share", "batch_statistic", "batch_p_value")
        print_json(
            {
                "status": _worst(result),
                "alarms": [event for event, alarm in events if alarm],
                "notices": [event for event, alarm in events if not alarm],
                "tests": monitor.tests,
                "records": [
                    {"name": run.name} | {key: result[key].values[k] for key in keys}
                    for k, run in enumerate(runs)
                ],
                "warnings": result.attrs["warnings"],
            }
        )
    else:
        total = sum(run.monitor.time_s for run in runs)
        print_line(f"{_VERDICTS[_worst(result)]}{n_alarms} alarm(s) in {total:,.0f} s")
        for test in monitor.tests:
            print_line(
                f"Watched {_subject(test)}: {_amount(test['baseline'], test)} in the baseline, "
                f"critical {_amount(test['critical'], test)}, threshold {test['threshold']:.1f}"
            )
    if fail_on_alarm and _worst(result) == "alarm":
        raise typer.Exit(ALARM_STATUS)


def _worst(result: "xr.Dataset") -> str:
    return next(status for status in _VERDICTS if status in result.status.values)


def _minimum_changes(texts: list[str]) -> float | dict[float | str, float]:
    shares: dict[float | str, float] = {}
    for item in (item for text in texts for item in text.split(",")):
        name, _, share = item.rpartition(":")
        shares[name.strip()] = ratio(share, "--minimum-change")
    return shares if set(shares) - {""} else shares.get("", 0.0)


def _critical_frequencies(texts: list[str]) -> dict[float | str, list[float]]:
    values: dict[float | str, list[float]] = {}
    for text in texts:
        name, colon, critical = text.partition(":")
        if not colon or not critical.strip():
            raise InputError(f"--critical-frequency is {text!r}; write MODE:HZ, such as 7.5:7")
        values.setdefault(name, []).extend(numbers([critical], "--critical-frequency"))
    return values


def _resumed(fresh: "FlutterMonitor", path: Path) -> "FlutterMonitor":
    saved = fresh.resume(path)
    # The thresholds follow from the rest, and are the saved ones even if an older release set them.
    wanted, held = ([test | {"threshold": 0} for test in each.tests] for each in (fresh, saved))
    extra = [test for test in held if test not in wanted]
    # An older release also watched, by default, the modes that start below the critical damping.
    if (
        saved.settings != fresh.settings
        or any(test not in held for test in wanted)
        or any(
            test["quantity"] != "damping" or test["baseline"] > test["critical"] for test in extra
        )
    ):
        raise InputError(
            f"{path}: was saved with another baseline or other tests; give the same, or a new file"
        )
    return saved


def _subject(test: dict[str, Any]) -> str:
    modes = " and ".join(f"{test[key]:.4g}" for key in ("mode_hz", "other_mode_hz") if test[key])
    return f"the {test['quantity']} of {modes} Hz"


def _amount(value: float, test: dict[str, Any]) -> str:
    return f"{100 * value:.3g} %" if test["quantity"] == "damping" else f"{value:.4g} Hz"


def _in_words(event: "Event", monitor: "FlutterMonitor") -> str:
    if event.oscillation_hz and event.alarm:
        return (
            f"{event.time_s:.2f} s: ALARM: an oscillation at {event.oscillation_hz:.3g} Hz does "
            "not decay, so its damping is below any critical value"
        )
    if event.oscillation_hz:
        return f"{event.time_s:.2f} s: the oscillation at {event.oscillation_hz:.3g} Hz has ended"
    if event.test is None:
        return f"{event.time_s:.2f} s: {_NOTICES[event.kind]}"
    test = monitor.tests[event.test]
    if not event.alarm:
        return f"{event.time_s:.2f} s: {_subject(test)} {_NOTICES[event.kind]}"
    critical = _amount(test["critical"], test)
    word = "recovered" if event.recovery else "ALARM"
    return f"{event.time_s:.2f} s: {word}: {_subject(test)} is {event.kind} {critical}"


COMMANDS = [flutter, flutter_speed]

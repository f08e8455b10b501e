"""`eigenwatch monitor`."""

from pathlib import Path
from time import monotonic, sleep
from typing import Annotated, Any

import typer

from eigenwatch.cli.analysis_options import ALARM_STATUS, Cluster, FailOnAlarm, seconds
from eigenwatch.cli.options import Json
from eigenwatch.cli.output import print_error, print_json, print_line, print_note
from eigenwatch.errors import InputError

_MOST_LISTED = 20


def monitor(
    site: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site's description.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Analyse afresh from here.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="And up to here.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="Renew site.zarr and report.html here."),
    ] = None,
    every: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stay in the foreground, and run this often.")
    ] = None,
    fail_on_alarm: FailOnAlarm = False,
    cluster: Cluster = None,
    json: Json = False,
) -> None:
    """Add a site's new files to its archive, analyse what is new, and raise events.

    Example:
        eigenwatch monitor site.toml -o report
    """
    from eigenwatch.workflows.monitoring.history import write_site_report
    from eigenwatch.workflows.monitoring.monitor import monitor as update

    pause = seconds(every, "--every") if every else None
    if pause and (start or end):
        raise InputError("--every would analyse --from to --to again each time; leave one out")
    has_worked = False
    while True:
        began = monotonic()
        try:
            summary = update(
                site, start=start, end=end, processes=True, cluster=cluster, progress=True
            )
            show_summary(summary, json=json)
            if output and not summary["busy"]:
                write_site_report(site, output)
            if fail_on_alarm and summary["alarms"]:
                raise typer.Exit(ALARM_STATUS)
            has_worked = True
        except InputError as error:
            if not (pause and has_worked):
                raise
            print_error(str(error))  # a full disk or a lost share may be back next time
        if not pause:
            return
        sleep(max(pause - (monotonic() - began), 0))


def show_summary(summary: dict[str, Any], *, json: bool) -> None:
    for warning in summary["warnings"]:
        print_note(f"warning: {warning}")
    if summary["busy"]:
        print_note("Another run is working on this archive, so this one has done nothing")
    if json:
        print_json(summary)
    else:
        for each in summary["quarantined"][:_MOST_LISTED]:
            print_line(f"quarantined: {each['reason']}")
        for event in summary["events"]:
            kind = "ALARM" if event in summary["alarms"] else event["kind"]
            print_line(f"{event['time']} {kind}: {event['message']}")
        print_line(
            f"{summary['ingested']:,} ingested, {summary['analysed']:,} analysed, "
            f"{len(summary['quarantined']):,} in quarantine, {len(summary['alarms'])} new alarm(s)"
        )
    print(end="", flush=True)


COMMANDS = [monitor]

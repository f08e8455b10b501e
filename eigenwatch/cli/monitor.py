"""The commands `monitor`, `acknowledge` and `repair-archive`."""

from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import Annotated, Any

import typer

from eigenwatch.cli.analysis_options import ALARM_STATUS, Cluster, seconds
from eigenwatch.cli.options import Json
from eigenwatch.cli.output import print_error, print_json, print_line, print_note
from eigenwatch.errors import InputError

SiteFile = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site's description.")]
_MOST_LISTED = 20


def monitor(
    site: SiteFile,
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
    fail_on_alarm: Annotated[
        bool,
        typer.Option(
            "--fail-on-alarm", help="Exit with 3 on a new alarm, or if the site is blind."
        ),
    ] = False,
    cluster: Cluster = None,
    json: Json = False,
) -> None:
    """Add a site's new files to its archive, test them, and say how the structure is.

    Example:
        eigenwatch monitor site.toml -o report
    """
    from eigenwatch.workflows.monitoring.history import check_report_folder, write_site_report
    from eigenwatch.workflows.monitoring.monitor import monitor as update

    pause = seconds(every, "--every") if every else None
    if pause and (start or end):
        raise InputError("--every would analyse --from to --to again each time; leave one out")
    if output:
        check_report_folder(output)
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
            elif output and summary["status"]["state"] == "blind":  # it must not go on saying OK
                with suppress(InputError):  # the run that hangs may have stored nothing yet
                    write_site_report(site, output, summary["status"])
            if fail_on_alarm and _needs_attention(summary):
                raise typer.Exit(ALARM_STATUS)
            has_worked = True
        except InputError as error:
            if not (pause and has_worked):
                raise
            print_error(str(error))  # a full disk or a lost share may be back next time
        if not pause:
            return
        sleep(max(pause - (monotonic() - began), 0))


def _needs_attention(summary: dict[str, Any]) -> bool:
    turned_blind = any(event["kind"] == "blind" for event in summary["events"])
    return bool(summary["alarms"]) or turned_blind or not summary["status"].get("watched", True)


def show_summary(summary: dict[str, Any], *, json: bool) -> None:
    status = summary["status"]
    if not json:
        tested = f"last tested {status['last_tested']}" if status["last_tested"] else "never tested"
        print_line(f"Status: {status['state']}, {tested}; {status['message']}")
        for fault in status.get("sensor_faults", ()):
            print_line(f"Sensor: {fault}")
        if check := status.get("self_check"):
            print_line(
                f"Baseline: {check['message']} {check['reach']} {check['learn_again']}".strip()
            )
    for warning in summary["warnings"]:
        if json or warning not in status["message"]:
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
            print_line(f"{event['time']} {kind}: {event['message']} [{event['id']}]")
        print_line(
            f"{summary['ingested']:,} ingested, {summary['analysed']:,} analysed, "
            f"{len(summary['quarantined']):,} in quarantine, {len(summary['alarms'])} new alarm(s)"
        )
    print(end="", flush=True)


def acknowledge(
    site: SiteFile,
    event: Annotated[str, typer.Argument(metavar="EVENT", help="The event's id.")],
    note: Annotated[str, typer.Option(metavar="TEXT", help="What was found or done.")] = "",
    json: Json = False,
) -> None:
    """Stop the reminders of an event, and keep a note with it.

    Example:
        eigenwatch acknowledge site.toml damage-2026-11-10T12:00:00Z-0 --note "Pier 2 inspected"
    """
    from eigenwatch.workflows.monitoring.acknowledge import acknowledge as enter

    entry = enter(site, event, note=note)
    if json:
        print_json(entry)
    else:
        print_line(entry["message"])


def repair_archive(site: SiteFile, cluster: Cluster = None, json: Json = False) -> None:
    """Rebuild an archive's index from its windows, and take corrupt windows in again.

    Example:
        eigenwatch repair-archive site.toml
    """
    from eigenwatch.workflows.monitoring.repair import repair_archive as repair

    summary = repair(site, processes=True, cluster=cluster, progress=True)
    for warning in summary["warnings"]:
        print_note(f"warning: {warning}")
    if json:
        print_json(summary)
        return
    if summary["rebuilt"]:
        print_line("The index is rebuilt. The next `monitor` analyses the windows again")
    print_line(
        f"{summary['windows']:,} windows, {len(summary['restored']):,} restored from their files, "
        f"{len(summary['lost']):,} lost"
    )


COMMANDS = [monitor, acknowledge, repair_archive]

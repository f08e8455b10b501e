"""`eigenwatch schedule`."""

from pathlib import Path
from typing import Annotated

import typer

from eigenwatch.cli.analysis_options import seconds
from eigenwatch.cli.options import Json, Overwrite
from eigenwatch.cli.output import print_json, print_line, print_note
from eigenwatch.errors import InputError


def schedule(
    context: typer.Context,
    command: Annotated[
        list[str], typer.Argument(metavar="-- COMMAND...", help="Such as: monitor site.toml")
    ],
    every: Annotated[str, typer.Option(metavar="TIME", help="Such as 15min or 1h.")] = "1h",
    systemd: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a service and a timer here.")
    ] = None,
    cluster: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Submit a Slurm job that renews itself."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print what it would.")] = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Run a command repeatedly. Without --systemd or --cluster, print a line for cron.

    Example:
        eigenwatch schedule --every 15min -- monitor site.toml
    """
    from eigenwatch.cluster import schedules
    from eigenwatch.cluster.config import load_cluster
    from eigenwatch.workflows.common.output_folder import write_files

    arguments = command[1:] if command[0] == "eigenwatch" else command
    if arguments[:1] == [] or arguments[0] not in context.find_root().command.commands:  # type: ignore[attr-defined]
        raise InputError("schedule needs a command after --, such as: -- monitor site.toml")
    if systemd and cluster:
        raise InputError("--systemd and --cluster are two ways to schedule; give one")
    pause, name, job = seconds(every, "--every"), schedules.schedule_name(arguments), None
    if cluster:
        described = load_cluster(cluster)
        texts = {"script": schedules.renewing_script(described, arguments, pause)}
        job = None if dry_run else schedules.submit_renewing(described, arguments, pause)
        hint = f"Submitted job {job}. To stop it and its successors: scancel --name {name}"
    elif systemd:
        texts = schedules.systemd_units(arguments, pause)
        if not dry_run:
            write_files(systemd, texts, overwrite=overwrite)
        hint = (
            f"With the units in ~/.config/systemd/user: systemctl --user enable --now {name}.timer"
            " && loginctl enable-linger (without that, the timer stops when you log out)"
        )
    else:
        texts = {"crontab": schedules.cron_line(arguments, pause) + "\n"}
        hint = "Add this line with: crontab -e"
    if json:
        print_json({"name": name, "job": job, "files": texts})
    elif dry_run or not (systemd or cluster):
        for line in "\n".join(texts.values()).splitlines():
            print_line(line)
    if not dry_run:
        print_note(hint)


COMMANDS = [schedule]

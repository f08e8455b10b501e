"""`eigenwatch submit`, and `status`, `logs` and `cancel`, which follow its job."""

import shlex
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from eigenwatch.cli.options import Json
from eigenwatch.cli.output import print_json, print_line, print_note
from eigenwatch.errors import InputError

JobId = Annotated[str, typer.Argument(metavar="ID", help="As submit printed it.")]
_FOLLOW_SECONDS = 2.0


def submit(
    context: typer.Context,
    command: Annotated[
        list[str], typer.Argument(metavar="-- COMMAND...", help="Any eigenwatch command line.")
    ],
    cluster: Annotated[Path, typer.Option(metavar="FILE", help="A batch system's cluster file.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the scripts and submit nothing.")
    ] = False,
    json: Json = False,
) -> None:
    """Run a command as a batch job that starts its own workers, so that you can log out.

    Example:
        eigenwatch submit --cluster slurm.toml -- identify bridge.zarr -o modes
    """
    from eigenwatch.cluster.config import load_cluster
    from eigenwatch.cluster.submission import driver_script, submit_driver
    from eigenwatch.cluster.worker_jobs import pool_requests, worker_script

    file = load_cluster(cluster)
    arguments, has_workers = _on_cluster(context.find_root(), command, cluster)
    if not dry_run:
        job = submit_driver(file, arguments)
        if json:
            print_json({"id": job.id, "log": job.log})
        else:
            print_line(f"Submitted job {job.id}; follow it with: eigenwatch logs {job.id} --follow")
        return
    scripts = {"driver": driver_script(file, arguments)}
    for resource in pool_requests(file) if has_workers else ():
        run_folder = Path(file.work_folder, "run-ID")
        scripts[resource.lower()] = worker_script(
            file, resource, "tls://DRIVER", run_folder, "NAME"
        )
    if json:
        print_json({"scripts": scripts})
    else:
        print("\n".join(f"# The {role} job\n{script}" for role, script in scripts.items()), end="")


def _on_cluster(root: Any, command: list[str], cluster: Path) -> tuple[list[str], bool]:
    """The command line, checked now instead of after the queue; and whether it got the cluster."""
    from eigenwatch.text.names import quoted, suggestion

    name, *rest = command[1:] if command[0] == "eigenwatch" and command[1:] else command
    known = root.command.commands
    if name not in known:
        raise InputError(f"{quoted(name)} is no command; {suggestion(name, list(known))}")
    given = known[name].make_context(name, list(rest), parent=root).params
    if given.get("cluster", "") is not None:
        return [name, *rest], False
    return [name, "--cluster", str(cluster.absolute()), *rest], True


def status(job_id: JobId, json: Json = False) -> None:
    """Say whether a submitted job is waiting, running, finished, failed or stopped.

    Example:
        eigenwatch status 4711
    """
    from eigenwatch.cluster.submission import find_job

    job = find_job(job_id)
    state, exit_status = job.state()
    if json:
        print_json({"id": job.id, "state": state, "exit_status": exit_status, "log": job.log})
        return
    print_line(f"Job {job.id}: {state}" + f" with exit status {exit_status}" * bool(exit_status))
    print_line(f"Command: eigenwatch {shlex.join(job.arguments)}")
    print_line(f"Log: {job.log}")


def logs(
    job_id: JobId,
    follow: Annotated[bool, typer.Option("--follow", help="Go on until the job ends.")] = False,
) -> None:
    """Print what a submitted job has written.

    Example:
        eigenwatch logs 4711 --follow
    """
    from eigenwatch.cluster.submission import find_job

    job, shown = find_job(job_id), 0
    log = Path(job.log)
    while True:
        going_on = follow and job.state()[0] in ("waiting", "running")
        lines = log.read_bytes().split(b"\n") if log.is_file() else [b""]
        # A running job's last line may be half written.
        whole = lines[:-1] if going_on or not lines[-1] else lines
        for line in whole[shown:]:
            print_line(line.decode(errors="replace"))
        shown = len(whole)
        if not going_on:
            break
        time.sleep(_FOLLOW_SECONDS)
    if not log.is_file():
        print_note(f"Job {job.id} has no log at {log}; it is {job.state()[0]}")


def cancel(job_id: JobId) -> None:
    """Cancel a submitted job, which cancels its workers.

    Example:
        eigenwatch cancel 4711
    """
    from eigenwatch.cluster.batch import cancel_job
    from eigenwatch.cluster.submission import find_job

    job = find_job(job_id)
    state, _ = job.state()
    if state in ("waiting", "running"):
        cancel_job(job.kind, job.id)
        print_line(f"Cancelled job {job.id}")
    else:
        print_line(f"Job {job.id} is already {state}")


COMMANDS = [submit, status, logs, cancel]

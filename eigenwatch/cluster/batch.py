"""Slurm, PBS, SGE and LSF: a job's script, and the commands that submit, list and cancel it.

dask-jobqueue writes the directives. Their quoting differs between systems, so none holds a path:
jobs are submitted from the folder of logs, where each system writes NAME.oID.
"""

import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask

from eigenwatch.cluster.config import ClusterFile, JobRequest
from eigenwatch.errors import InputError

# On import it would make Ctrl-C exit with status 0, and fail outside the main thread.
with patch("signal.signal"):
    from dask_jobqueue.lsf import LSFJob
    from dask_jobqueue.pbs import PBSJob
    from dask_jobqueue.sge import SGEJob
    from dask_jobqueue.slurm import SLURMJob

_COMMAND_SECONDS = 120
_DEFAULT_MEMORY = 4 * 10**9
_TAIL_BYTES, _TAIL_LINES, _LINE_LENGTH = 16_384, 3, 240
# A user's defaults in these variables would filter our jobs out of a listing or a cancellation, or
# move their logs. The variables that choose the cluster, the account or the queue stay.
_HIDING_VARIABLES = re.compile(
    r"S(QUEUE|CANCEL)_.*|SBATCH_(OUTPUT|ERROR|JOB_NAME|WAIT|ARRAY_INX)|LSB_BJOBS_FORMAT"
)
# The same holds for these keys of a user's jobqueue.yaml. The cluster file decides a job's size.
_UNSET_KEYS = (
    "log-directory",
    "job-extra",
    "env-extra",
    "extra",
    "header-skip",
    "interface",
    "processes",
    "job-cpu",
    "ncpus",
    "mem",
)
_EMPTY_KEYS = ("job-extra-directives", "job-directives-skip")


class JobId(str):
    """A job's number. `site` is the Slurm cluster that `--clusters` sent it to, if any."""

    site: str

    def __new__(cls, number: str, site: str = "") -> "JobId":
        job_id = super().__new__(cls, number)
        job_id.site = site
        return job_id


@dataclass(frozen=True)
class BatchSystem:
    """`listing` prints a line a job that starts with its id and has its state in `state_column`."""

    job_class: Any
    prefix: str
    listing: tuple[str, ...]
    state_column: int
    running: str
    ended: str


SYSTEMS = {
    "slurm": BatchSystem(
        SLURMJob,
        "#SBATCH",
        ("squeue", "--me", "--all", "-h", "-o", "%i %T %r"),
        1,
        "RUNNING|COMPLETING",
        "",
    ),
    "pbs": BatchSystem(PBSJob, "#PBS", ("qstat",), 4, "R|E", "C|F"),
    "sge": BatchSystem(SGEJob, "#$", ("qstat",), 4, "d?R?[rt]", ""),
    "lsf": BatchSystem(
        LSFJob, "#BSUB", ("bjobs", "-a", "-noheader", "-o", "jobid stat"), 1, "RUN", "DONE|EXIT"
    ),
}


@dataclass(frozen=True)
class JobState:
    """A job that is still in the queue. `detail` is the batch system's own word for it."""

    running: bool
    detail: str


def job_script(
    kind: str, request: JobRequest, name: str, commands: Sequence[str], *, gpu: bool = False
) -> str:
    """The script that runs `commands`, which must be quoted already, after the prologue."""
    system, memory = SYSTEMS[kind], request.memory or _DEFAULT_MEMORY
    options, more = _dialect(kind, request, memory, name, gpu)
    ignored: dict[str, Any] = dict.fromkeys(_UNSET_KEYS) | {key: [] for key in _EMPTY_KEYS}
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in ignored.items()}):
        job = system.job_class(
            name=name,
            job_name=name,
            cores=request.cores,
            memory=memory,
            queue=request.queue,
            job_extra_directives=more,
            **options,
        )
    omitted = request.omit_directives
    header = [line for line in job.job_header.splitlines() if not any(o in line for o in omitted)]
    for directive in request.directives:
        header.append(f"{system.prefix} {directive.removeprefix(system.prefix).strip()}")
    return "\n".join(["#!/usr/bin/env bash", *header, "", *request.prologue, *commands, ""])


def _dialect(
    kind: str, request: JobRequest, memory: int, name: str, gpu: bool
) -> tuple[dict[str, Any], list[str]]:
    """The options of dask-jobqueue's job, and the directives that it does not write."""
    minutes, seconds = divmod(request.walltime, 60)
    clock, mebibytes = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}", -(-memory // 2**20)
    account = "account" if kind in ("slurm", "pbs") else "project"
    options = {account: request.account, "walltime": clock}
    if kind == "slurm":
        options["job_mem"] = f"{mebibytes}M"
        return options, [f"-o {name}.o%j", *["--gres=gpu:1"] * gpu]
    if kind == "pbs":
        node = f"select=1:ncpus={request.cores}:mem={mebibytes}mb"
        # Without -k, PBS keeps the log on the node until the job has ended.
        return options | {"resource_spec": node + ":ngpus=1" * gpu}, ["-j oe", "-k oed"]
    if kind == "sge":
        slots = [f"-pe smp {request.cores}"] * (request.cores > 1)
        per_slot = f"-l mem_free={-(-mebibytes // request.cores)}M"
        return options, ["-S /bin/bash", *slots, per_slot, *["-l gpu=1"] * gpu]
    options["walltime"] = "{}:{:02}".format(*divmod(minutes + bool(seconds), 60))
    return options, [f"-o {name}.o%J", *['-gpu "num=1"'] * gpu]


def log_folder(cluster: ClusterFile) -> Path:
    return Path(cluster.work_folder, "logs")


def log_path(cluster: ClusterFile, name: str, job_id: str) -> Path:
    return log_folder(cluster) / f"{name}.o{job_id}"


def make_folder(cluster: ClusterFile, folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{cluster.path}: {folder} cannot be made ({error.strerror}); set work_folder to a "
            "folder that every node can write to"
        ) from error
    return folder


def submit_script(cluster: ClusterFile, script: str, options: Sequence[str] = ()) -> JobId:
    """Queue a script and return its job's id. `options` go to sbatch, qsub or bsub."""
    command = [SYSTEMS[cluster.kind].job_class.submit_command, *options]
    folder = make_folder(cluster, log_folder(cluster))
    answer = _call(command, cluster.path, "correct the request there", script, folder)
    # A site's own greeting may come first, with numbers of its own.
    if not (ids := re.findall(r"(?:\bjob <?|^)(\d+)(?=[>.;]| \(| on |$)", answer, re.I | re.M)):
        raise InputError(
            f"{cluster.path}: {command[0]} named no job in {answer!r}; check the queue"
        )
    site = re.search(rf"\b{ids[-1]}(?: on cluster |;)([\w.-]+)", answer)
    return JobId(ids[-1], site[1] if site and cluster.kind == "slurm" else "")


def cancel_command(kind: str) -> str:
    return str(SYSTEMS[kind].job_class.cancel_command)


def cancel_job(kind: str, job_id: str) -> None:
    command = [cancel_command(kind), *_at(getattr(job_id, "site", "")), job_id]
    _call(command, f"job {job_id}", "see whether it has ended")


def command_environment() -> dict[str, str]:
    """This process's environment without the defaults that would hide our jobs or their logs."""
    return {key: text for key, text in os.environ.items() if not _HIDING_VARIABLES.fullmatch(key)}


def _at(site: str) -> list[str]:
    return [f"--clusters={site}"] if site else []


def queued_jobs(kind: str, site: str = "") -> dict[str, JobState]:
    """The jobs that wait or run, by id: here, or on the Slurm cluster `site`."""
    system, jobs = SYSTEMS[kind], {}
    listing = _call([*system.listing, *_at(site)], f"the {kind} queue", "try again later")
    for line in listing.splitlines():
        words = line.split()
        if len(words) > system.state_column and (job_id := re.match(r"\d+", line.strip())):
            state = words[system.state_column]
            detail = " ".join(words[1:]).removesuffix(" None") if kind == "slurm" else state
            if not re.fullmatch(system.ended, state):
                jobs[job_id[0]] = JobState(bool(re.fullmatch(system.running, state)), detail)
    return jobs


def last_lines(log: Path) -> list[str] | None:
    """The end of a log, without blank lines; None if there is no log."""
    try:
        with log.open("rb") as file:
            file.seek(max(log.stat().st_size - _TAIL_BYTES, 0))
            return [line for line in file.read().decode(errors="replace").splitlines() if line]
    except OSError:
        return None


def log_ending(log: Path) -> str:
    """What a job's log says last, for a message of one line."""
    lines = last_lines(log)
    if lines is None:
        return f"it wrote no log at {log}, so its node may not see work_folder"
    shown = " | ".join(line.strip()[:_LINE_LENGTH] for line in lines[-_TAIL_LINES:])
    return f"its log {log} " + (f'ends "{shown}"' if shown else "is empty")


def _call(
    command: Sequence[str], place: object, cure: str, text: str = "", folder: Path | None = None
) -> str:
    try:
        # In a session of its own, so that Ctrl-C cannot lose the id of a job that was just queued.
        done = subprocess.run(
            command,
            input=text,
            cwd=folder,
            env=command_environment(),
            capture_output=True,
            text=True,
            errors="surrogateescape",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise InputError(
            f"{place}: {command[0]} is not on the PATH; run this on the cluster's login node"
        ) from None
    except subprocess.TimeoutExpired:
        raise InputError(f"{place}: {command[0]} does not answer; try again later") from None
    if done.returncode:
        said = " ".join((done.stderr or done.stdout).split())
        raise InputError(f'{place}: {command[0]} failed with "{said}"; {cure}')
    return done.stdout

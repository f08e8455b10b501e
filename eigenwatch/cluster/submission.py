"""A whole command as a batch job, and the record by which its id finds it again."""

import json
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from eigenwatch.cluster.batch import (
    JobId,
    job_script,
    last_lines,
    log_path,
    queued_jobs,
    submit_script,
)
from eigenwatch.cluster.config import ClusterFile
from eigenwatch.errors import InputError

__all__ = ["Submitted", "driver_script", "find_job", "submit_driver", "submit_script"]

DRIVER_NAME = "eigenwatch"
_RECORD_FORMAT = 1
_LAST_WORDS = "eigenwatch exited with status"


def driver_script(
    cluster: ClusterFile,
    arguments: Sequence[str],
    *,
    name: str = DRIVER_NAME,
    first: Sequence[str] = (),
) -> str:
    """The script of a job that runs `eigenwatch ARGUMENTS` in the current folder.

    `name` is the job's, and must be one plain word. `first` are shell lines, already quoted, that
    run before it changes to that folder.
    """
    if not cluster.is_batch:
        raise InputError(
            f"{cluster.path}: kind {cluster.kind!r} has no queue to submit to; "
            "use slurm, pbs, sge or lsf, or run the command itself with --cluster"
        )
    command = shlex.join([cluster.driver.python, "-P", "-m", "eigenwatch", *arguments])
    commands = [
        *first,
        "trap : TERM  # at the time limit, wait for the command to cancel its workers",
        f"cd {shlex.quote(str(Path.cwd()))} && {command}",
        "status=$?",
        f'echo "{_LAST_WORDS} $status"',
        'exit "$status"',
    ]
    return job_script(cluster.kind, cluster.driver, name, commands)


@dataclass(frozen=True)
class Submitted:
    id: str
    kind: str
    log: str
    arguments: list[str]

    def state(self) -> tuple[str, int | None]:
        """waiting, running, finished, failed or stopped; and the exit status once there is one."""
        if queued := queued_jobs(self.kind, getattr(self.id, "site", "")).get(self.id):
            return "running" if queued.running else "waiting", None
        # Batch systems forget a job within minutes unless they keep accounts; the log does not.
        ending = "\n".join(last_lines(Path(self.log)) or ())
        found = re.findall(rf"{_LAST_WORDS} (\d+)$", ending, re.MULTILINE)
        status = int(found[-1]) if found else None
        if status is None or status > 128:
            return "stopped", status
        return "finished" if status in (0, 3) else "failed", status  # 3 is an alarm


def submit_driver(cluster: ClusterFile, arguments: Sequence[str]) -> Submitted:
    """Queue `eigenwatch ARGUMENTS`, and note the job for `find_job`."""
    script, folder = driver_script(cluster, arguments), _records_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be made ({error.strerror}); set XDG_STATE_HOME to another folder"
        ) from error
    job_id = submit_script(cluster, script)
    log = log_path(cluster, DRIVER_NAME, job_id)
    job = Submitted(job_id, cluster.kind, str(log), list(arguments))
    record = {"eigenwatch_format": _RECORD_FORMAT, "job": asdict(job), "site": job_id.site}
    (folder / f"{job_id}.json").write_text(json.dumps(record))
    return job


def find_job(job_id: str) -> Submitted:
    path = _records_folder() / f"{job_id}.json"
    if not job_id.isdecimal() or not path.is_file():
        raise InputError(f"job {job_id}: is not one of yours; give the id that submit printed")
    try:
        record = json.loads(path.read_bytes())
        if record["eigenwatch_format"] <= _RECORD_FORMAT:
            found = JobId(record["job"]["id"], record.get("site", ""))
            return Submitted(**record["job"] | {"id": found})
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: is damaged; ask the batch system about the job") from error
    raise InputError(f"{path}: was written by a newer Eigenwatch; upgrade Eigenwatch")


def _records_folder() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(state, "eigenwatch", "jobs")

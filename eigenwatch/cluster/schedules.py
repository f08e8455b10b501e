"""One command at intervals: a cron line, systemd units, or a Slurm job that renews itself."""

import hashlib
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from eigenwatch.cluster.config import ClusterFile
from eigenwatch.cluster.submission import driver_script, submit_script
from eigenwatch.errors import InputError

_LOG_DAYS = 30  # each run leaves a log, and years of them would use up a quota of files
# The successor is queued before the work, so that a run which fails or times out still has one.
# It is queued before the prologue too, so that what the prologue adds to the environment does not
# pile up. A request that failed may have been queued all the same, hence the look at the queue.
_RENEWAL = """\
export SHLVL=1
renew() (
    for name in "${{!SLURM@}}"; do
        case $name in SLURM_CONF* | SLURM_JWT | SLURM_CLUSTERS) ;; *) unset "$name" ;; esac
    done
    sbatch --dependency=singleton --begin=now+{seconds} "$0"
)
is_renewed() {{ [ -n "$(squeue --me -h -t PENDING -n {name} 2>/dev/null)" ]; }}
if [ -n "$SLURM_RESTART_COUNT" ] && is_renewed; then
    :
elif ! renew; then
    (
        pause=1
        until sleep "$pause" && {{ is_renewed || renew; }}; do
            pause=$((pause < 60 ? 2 * pause : pause))
        done
    ) &
    trap "wait $!" EXIT
fi
find . -maxdepth 1 -name '{name}.o*' -mtime +{days} -delete
"""


def schedule_name(arguments: Sequence[str]) -> str:
    """The same for the same command in the same folder."""
    identity = repr([str(Path.cwd()), *arguments]).encode()
    return f"eigenwatch-{hashlib.sha256(identity).hexdigest()[:8]}"


def cron_line(arguments: Sequence[str], seconds: float) -> str:
    minutes, hours = seconds / 60, seconds / 3_600
    if minutes in range(1, 31) and not 60 % minutes:
        times = f"*/{minutes:.0f} * * * *"
    elif hours in range(1, 25) and not 24 % hours:
        times = "0 0 * * *" if hours == 24 else f"0 */{hours:.0f} * * *"
    else:
        raise InputError(
            f"--every is {seconds:g} s, which cron cannot keep; give minutes that divide an hour "
            "or hours that divide a day, or use --systemd"
        )
    words = _words(arguments)
    log = shlex.quote(f"{schedule_name(arguments)}.log")
    command = f"cd {shlex.quote(str(Path.cwd()))} && {shlex.join(words)} >> {log} 2>&1"
    if "\\" in command:
        raise InputError(
            "cron cannot be told a backslash safely; rename the path, or use --systemd"
        )
    # To cron a bare % ends the command, even inside quotes.
    return times + " " + command.replace("%", "\\%")


def systemd_units(arguments: Sequence[str], seconds: float) -> dict[str, str]:
    """The service and its timer, by file name."""

    def quoted(word: str) -> str:
        return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("$", "$$") + '"'

    name, folder = schedule_name(arguments), str(Path.cwd())
    if folder != folder.rstrip("\\ "):
        raise InputError(f"{folder}: systemd cannot name a folder that ends so; rename it")
    service = [
        *("[Unit]", "Description=Eigenwatch", "", "[Service]", "Type=oneshot"),
        f"WorkingDirectory={folder}",
        f"ExecStart={' '.join(map(quoted, _words(arguments)))}",
    ]
    timer = [
        *("[Unit]", "Description=Eigenwatch at intervals", "", "[Timer]", "OnActiveSec=1"),
        f"OnUnitActiveSec={max(round(seconds), 1)}",
        *("AccuracySec=1", "", "[Install]", "WantedBy=timers.target"),
    ]
    units = {f"{name}.service": service, f"{name}.timer": timer}
    return {file: "\n".join(lines).replace("%", "%%") + "\n" for file, lines in units.items()}


def renewing_script(cluster: ClusterFile, arguments: Sequence[str], seconds: float) -> str:
    if cluster.kind != "slurm":
        raise InputError(
            f"{cluster.path}: only a Slurm job can renew itself; with {cluster.kind}, let cron or "
            "systemd run `eigenwatch submit`"
        )
    name = schedule_name(arguments)
    renewal = _RENEWAL.format(name=name, seconds=max(round(seconds), 1), days=_LOG_DAYS)
    prologue = (*renewal.splitlines(), *cluster.driver.prologue)
    driver = cluster.driver.model_copy(update={"prologue": prologue})
    return driver_script(cluster.model_copy(update={"driver": driver}), arguments, name=name)


def submit_renewing(cluster: ClusterFile, arguments: Sequence[str], seconds: float) -> str:
    script, name = renewing_script(cluster, arguments, seconds), schedule_name(arguments)
    try:
        queued = subprocess.run(["squeue", "--me", "-h", "-n", name], capture_output=True).stdout
    except OSError:
        queued = b""  # submitting will say what is wrong
    if queued.strip():
        raise InputError(f"this command is scheduled already; stop it with: scancel --name {name}")
    return submit_script(cluster, script, ["--dependency=singleton"])


def _words(arguments: Sequence[str]) -> list[str]:
    words = [sys.executable, "-P", "-m", "eigenwatch", *arguments]
    if not all(word.isprintable() for word in (*words, str(Path.cwd()))):
        raise InputError("a line break or control character cannot be scheduled; rename the path")
    return words

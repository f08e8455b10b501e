"""A private one-node Slurm on loopback, with two placeholder GPUs."""

import os
import shutil
import socket
import stat
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

_PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")
_SEARCHED = os.environ.get("PATH", "") + ":/usr/sbin"


def why_no_slurm():
    if not all(shutil.which(program, path=_SEARCHED) for program in _PROGRAMS):
        return "Slurm's daemons are not installed, so no batch job is tried"
    return "only root can start Slurm, so no batch job is tried" if os.geteuid() else None


def wait_until(condition, seconds=120):
    """Return the condition's first true value. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


@dataclass(frozen=True)
class Slurm:
    conf: Path

    def run(self, *command):
        environment = os.environ | {"SLURM_CONF": str(self.conf)}
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    def jobs(self):
        """The names of the jobs that wait or run, by id."""
        return dict(line.split() for line in self.run("squeue", "-h", "-o", "%i %j").splitlines())

    def wait_until_empty(self):
        wait_until(lambda: not self.jobs())

    def cancel_all(self):
        """Until none is left, for a job may submit another."""
        wait_until(lambda: not (ids := self.jobs()) or self.run("scancel", *ids))


@contextmanager
def running_slurm():
    with ExitStack() as stack:
        # Not under pytest's folder: munge wants a short path that everyone may enter.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        slurm = Slurm(_configure(folder))

        def start(program, *arguments):
            daemon = subprocess.Popen(
                [shutil.which(program, path=_SEARCHED), *arguments],
                env=os.environ | {"SLURM_CONF": str(slurm.conf)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            stack.callback(daemon.wait)
            stack.callback(daemon.kill)

        files = (f"--{each}-file={folder}/munge.{each}" for each in ("key", "pid", "seed"))
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, 30)
        start("slurmctld", "-D", "-c")
        start("slurmd", "-D")
        wait_until(lambda: slurm.run("sinfo", "-h", "-o", "%t").strip() == "idle", 60)
        stack.callback(slurm.cancel_all)
        yield slurm


def _configure(folder):
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    for index in range(2):
        os.mknod(folder / f"gpu{index}", stat.S_IFCHR | 0o600, Path(os.devnull).stat().st_rdev)
    (folder / "gres.conf").write_text(f"Name=gpu File={folder}/gpu[0-1]\n")
    with socket.socket() as first, socket.socket() as second:
        for each in (first, second):
            each.bind(("127.0.0.1", 0))
        ports = first.getsockname()[1], second.getsockname()[1]
    node = socket.gethostname().partition(".")[0]
    settings = {
        "ClusterName": "eigenwatch",
        "SlurmctldHost": f"{node}(127.0.0.1)",
        "SlurmctldPort": ports[0],
        "SlurmdPort": ports[1],
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmUser": "root",
        "AuthInfo": f"socket={folder}/munge.socket",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "SlurmctldLogFile": folder / "controller.log",
        "SlurmdLogFile": folder / "node.log",
        "MailProg": "/bin/true",
        # No control groups are needed, and the node may claim more than the machine has.
        "ProctrackType": "proctrack/linuxproc",
        "SlurmdParameters": "config_overrides",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_Core_Memory",
        "DefMemPerCPU": 500,
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        "ReturnToService": 2,
        "GresTypes": "gpu",
        "NodeName": f"{node} NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000 Gres=gpu:2",
        "PartitionName": "main Nodes=ALL Default=YES State=UP MaxTime=7-0",
    }
    for name in ("state", "spool"):
        (folder / name).mkdir()
    (folder / "slurm.conf").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
    return folder / "slurm.conf"

"""What a command costs as a whole, from its start to its exit. Needs Linux's /proc."""

import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

EIGENWATCH = (sys.executable, "-m", "eigenwatch")
_LOOK_SECONDS = 0.1


@dataclass(frozen=True, order=True)
class Cost:
    """`megabytes` adds the peaks of the process and of all its children."""

    seconds: float
    megabytes: float
    output: str


def peak_bytes(pid="self"):
    """Not ru_maxrss, which starts from the parent's peak."""
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(found[1]) if (found := re.search(r"VmHWM:\s*(\d+)", status)) else 0


def measure(*command, env=None, status=0):
    peaks, ended = {}, threading.Event()

    def watch(process):
        while not ended.wait(_LOOK_SECONDS):
            with suppress(psutil.Error, OSError):
                for each in (process, *process.children(recursive=True)):
                    peaks[each.pid] = max(peaks.get(each.pid, 0), peak_bytes(each.pid))

    with tempfile.TemporaryFile("w+") as errors:
        start, pipes = time.perf_counter(), {"stdout": subprocess.PIPE, "stderr": errors}
        with psutil.Popen([*map(str, command)], env=env, text=True, **pipes) as process:
            threading.Thread(target=watch, args=(process,)).start()
            output = process.communicate()[0]
        seconds = time.perf_counter() - start
        ended.set()
        if process.returncode != status:
            errors.seek(0)
            raise RuntimeError(f"{command} failed:\n{errors.read()}")
    return Cost(seconds, sum(peaks.values()) / 1e6, output)

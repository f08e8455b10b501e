"""Run pyOMA and pyOMA2, which are installed in `.peers` at the first call."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.processes import measure

PACKAGES = ("pyoma-toolbox==1.1.0", "pyoma-2==1.4.3")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_FOLDER = Path(__file__).resolve().parents[1] / ".peers"


def peer_python():
    python, installed = _FOLDER / "bin" / "python", _FOLDER / "installed"
    if not installed.exists() or installed.read_text().split() != list(PACKAGES):
        subprocess.run([sys.executable, "-m", "venv", _FOLDER], check=True)
        subprocess.run([python, "-m", "pip", "install", *PACKAGES], check=True, stdout=sys.stderr)
        installed.write_text(" ".join(PACKAGES))
    return python


def save_records(records, folder):
    files = [Path(folder, f"setup_{k:02d}.npy") for k in range(len(records))]
    for file, record in zip(files, records, strict=True):
        np.save(file, record)
    return files


def run_peer(method, files, threads=ONE_THREAD, **job):
    """The cost of the whole process, and what `peer_job.py` saved."""
    script, result = Path(__file__).with_name("peer_job.py"), files[0].with_name("poles.npz")
    command = (peer_python(), script, method, json.dumps(job), result, *files)
    cost = measure(*command, env=os.environ | threads)
    with np.load(result) as saved:
        return cost, dict(saved)

"""Kills, full disks and overlapping runs."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from filelock import FileLock

import eigenwatch as ew
from benchmarks.site_cases import Logger

# Forks of one warm process run each site until one finishes. Each is killed after a random number
# of calls in the package, so no clock is involved.
KILLER = """
import os, random, signal, sys, dask
import eigenwatch as ew
dask.config.set(scheduler="synchronous")
ew.monitor(sys.argv[1])
rng = random.Random(0)

def kill_after(steps):
    def count(frame, event, argument):
        nonlocal steps
        steps -= frame.f_code.co_filename.startswith(ew.__path__[0])
        if steps <= 0:
            os.kill(os.getpid(), signal.SIGKILL)
    sys.setprofile(count)

killed = 0
for site in sys.argv[2:]:
    for attempt in range(1, 100):
        steps = rng.randrange(1, 4_000 * attempt)
        if not (child := os.fork()):
            kill_after(steps)
            ew.monitor(site)
            os._exit(0)
        status = os.waitpid(child, 0)[1]
        assert status in (0, signal.SIGKILL), status
        if not status:
            break
        killed += 1
print(killed)
"""


@pytest.fixture
def loggers(tmp_path):
    """Copies of one site with a healthy period, a damage alarm, a dead sensor and a bad file."""
    first = Logger(
        tmp_path / "0",
        "[healthy]\nfrom = 2026-03-01T00:00:00\nto = 2026-03-01T03:30:00",
        samples=4_096,
    )
    first.write(range(4))
    first.write([4], gains=np.array([1, 0, 1, 1]))
    first.write(range(5, 8), replace(first.structure, poles=0.97 * first.structure.poles))
    first.path(8).write_bytes(b"\x93NUMPY")
    copies = (shutil.copytree(first.folder, tmp_path / str(k)) for k in range(1, 6))
    return [first, *(Logger(folder, first.site.read_text().split('%S"\n')[1]) for folder in copies)]


def assert_same(logger, expected):
    xr.testing.assert_identical(logger.history(), expected.history())
    logs = [
        (each.folder / "archive" / "events.jsonl").read_text().splitlines()
        for each in (logger, expected)
    ]
    assert [line[:60] for line in logs[0]] == [line[:60] for line in logs[1]]
    pieces = [
        sorted(path.name for path in each.folder.glob("archive/*/*/*/*/*"))
        for each in (logger, expected)
    ]
    assert pieces[0] == pieces[1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_runs_killed_at_random_moments_end_as_an_undisturbed_one(loggers):
    command = [sys.executable, "-W", "ignore", "-c", KILLER, *(str(each.site) for each in loggers)]
    assert int(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout) >= 20
    assert loggers[0].history().event_kind.values.tolist() == ["sensor", "damage"]
    for logger in loggers[1:]:
        assert_same(logger, loggers[0])


@pytest.mark.parametrize("stopped", ["index.sqlite", "windows/**/c.0.0", "covariances/**/*.npz"])
def test_a_full_disk_is_an_error_that_loses_nothing(loggers, stopped):
    """A limit on the size of files stops the index, the samples or the covariances."""
    undisturbed, logger = loggers[:2]
    undisturbed.run()
    largest = max(path.stat().st_size for path in undisturbed.folder.glob(f"archive/{stopped}"))
    limit = 2_000 if stopped == "index.sqlite" else largest - 1
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
    try:
        with pytest.raises(ew.InputError, match=r"archive.*(cannot be written|free some space)"):
            logger.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)
    assert len(logger.run()["quarantined"]) == 1
    assert_same(logger, undisturbed)


def test_a_run_steps_aside_while_another_holds_the_archive(tmp_path):
    logger = Logger(tmp_path)
    logger.write([0])
    with FileLock(tmp_path / "archive" / "lock"):
        assert logger.run()["busy"]
    assert logger.counts() == (1, 1)


def test_a_folder_of_other_things_is_not_made_an_archive(tmp_path):
    logger = Logger(tmp_path)
    logger.site.write_text(logger.site.read_text().replace('"archive"', '"."'))
    with pytest.raises(ew.InputError, match="is no archive"):
        logger.run()

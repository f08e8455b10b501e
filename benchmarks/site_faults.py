"""Kill a site's runs, and give them I/O errors, at random moments.

python -m benchmarks.site_faults [KILLS ERRORS]

Each run is a fork of one warm process. Its steps are its calls on the site's files and on the
index, so a seed fixes every moment and no clock is involved.
"""

import errno
import json
import os
import random
import shutil
import signal
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.site_cases import Logger, healthy_until
from eigenwatch.catalog.archive.index import ArchiveIndex

_FILE_CALLS = {"open", "os.rename", "os.mkdir", "os.scandir", "os.remove", "os.utime"}
_UNDISTURBED, _HAD_ERROR = 0, 7


def eventful_site(folder, *, by_time=False):
    """A healthy period, a dead sensor, a damage alarm and a bad file."""
    logger = Logger(folder, 'window = "2min"\n' * by_time + healthy_until(4), samples=4_096)
    logger.write(range(4))
    logger.write([4], gains=np.array([1, 0, 1, 1]))
    logger.write(range(5, 8), replace(logger.structure, poles=0.94 * logger.structure.poles))
    logger.path(8).write_bytes(b"\x93NUMPY")
    for path in folder.glob("incoming/*"):  # so that no window waits for more
        os.utime(path, (0, path.stat().st_mtime - 200))
    return logger


def copy_of(logger, folder):
    shutil.copytree(logger.folder, folder, ignore=shutil.ignore_patterns("archive"))
    copy = Logger(folder)
    shutil.copy(logger.site, copy.site)
    return copy


def assert_same(logger, expected):
    """In results, events, the log of events and the archive's files."""

    def log(each):
        lines = (each.folder / "archive" / "events.jsonl").read_text().splitlines()
        return [json.loads(line) | {"raised": None} for line in lines]

    def files(each):
        root = each.folder / "archive"
        paths = (path for path in root.rglob("*") if path.is_file())
        return {
            path.relative_to(root): "windows" in path.parts and path.read_bytes() for path in paths
        }

    found, wanted = logger.history(), expected.history()
    xr.testing.assert_equal(found, wanted)
    for name in ("status", "quarantined", "analysis"):
        assert found.attrs[name] == wanted.attrs[name], name
    assert log(logger) == log(expected)
    assert files(logger) == files(expected), files(logger).keys() ^ files(expected).keys()


def _run_in_fork(logger, kind, at):
    """The steps that a run took, or None if it was killed or had its error at the step `at`."""
    reading, writing = os.pipe()
    if child := os.fork():
        os.close(writing)
        with os.fdopen(reading) as pipe:
            steps = pipe.read()
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (_UNDISTURBED, _HAD_ERROR, -signal.SIGKILL), (kind, at, status)
        return int(steps) if status == _UNDISTURBED else None
    steps, folder = 0, str(logger.folder)

    def step():
        nonlocal steps
        steps += 1
        if steps == at and kind == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if steps == at:
            raise OSError(errno.EIO, os.strerror(errno.EIO))

    def on_call(event, arguments):
        if event in _FILE_CALLS and str(arguments[0]).startswith(folder):
            step()

    sys.addaudithook(on_call)
    if kind == "kill":
        put = ArchiveIndex.put
        ArchiveIndex.put = lambda *arguments: (put(*arguments), step())
    status = 1
    try:
        logger.run()
        status = _HAD_ERROR if steps >= at else _UNDISTURBED
    except ew.InputError:
        status = _HAD_ERROR if steps >= at else 1
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        os.write(writing, str(steps).encode())
        os._exit(status)


def disturb(folder, kills, errors, *, by_time=False, seed=0):
    """Disturb copies of one site so often, and compare each in the end. Returns their number."""
    rng, first = random.Random(seed), eventful_site(folder / "0", by_time=by_time)
    first.run()
    assert first.history().event_kind.values.tolist() == ["sensor", "damage"]
    steps = _run_in_fork(copy_of(first, folder / "counted"), "error", np.inf)
    due = ["kill"] * kills + ["error"] * errors
    rng.shuffle(due)
    number = 0
    while due:
        number += 1
        logger, most = copy_of(first, folder / str(number)), steps
        while due and not _run_in_fork(logger, due[-1], at := rng.randint(1, most)):
            due.pop()
            most = max(most - at // 2, steps // 4)  # the next run has less left to do
        logger.run()
        assert_same(logger, first)
    return number


def main():
    warnings.simplefilter("ignore", ew.EigenwatchWarning)
    kills, errors = map(int, sys.argv[1:] or (20, 20))

    def rows():
        for name, by_time in (("a file is a window", False), ("windows by time", True)):
            with tempfile.TemporaryDirectory() as folder:
                copies = disturb(Path(folder), kills, errors, by_time=by_time)
            yield name, kills, errors, f"{copies} of {copies}"

    print_table(("site", "kills", "I/O errors", "archives equal to an undisturbed one"), rows())


if __name__ == "__main__":
    main()

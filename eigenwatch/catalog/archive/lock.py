"""The lock by which one run at a time works on an archive, and that run's mark."""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout

from eigenwatch.catalog.archive.index import LOCK_NAME, ArchiveIndex
from eigenwatch.catalog.archive.window_files import lacks_room, storage_failure
from eigenwatch.errors import InputError

_MARKS = ".run-*"
_PARTIAL = (".*.partial", "*/.*.partial", "*/*/*/*/.*.partial")


class ArchiveBusyError(InputError):
    """Another run holds the lock, and made its last progress at the time `since`."""

    since = 0.0


@contextmanager
def locked(root: Path) -> Iterator[None]:
    # Trying the lock may touch its file, so its age is read first.
    since = _last_progress(root)
    try:
        lock = FileLock(root / LOCK_NAME, timeout=0).acquire()
    except Timeout:
        busy = ArchiveBusyError(f"{root}: another run is working on it; try again afterwards")
        busy.since = since
        raise busy from None
    except (OSError, NotImplementedError) as error:
        raise InputError(
            f"{root}: cannot be locked ({error}); keep the archive on a file system with locks "
            "that you may write to"
        ) from error
    with lock:
        yield


@contextmanager
def running(index: ArchiveIndex) -> Iterator[Path]:
    """Clear up after a killed run, and yield this run's mark.

    The mark is a file with a new name, so a worker that sees it sees this very archive. The run
    touches it whenever it has made progress.
    """
    root = index.root
    if index.fact("running"):
        for pattern in _PARTIAL:
            for folder in root.glob(pattern):
                shutil.rmtree(folder, ignore_errors=True)
    for stale in root.glob(_MARKS):
        stale.unlink()
    index.set_fact("running", True)
    mark = root / _MARKS.replace("*", uuid4().hex)
    try:
        mark.touch()
        yield mark
    finally:
        with suppress(OSError):
            mark.unlink()
    index.set_fact("running", False)


@contextmanager
def plain_disk_errors(root: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "check the disk or the share"
        if lacks_room(error) or isinstance(error, PermissionError | NotADirectoryError):
            cure = "make room or give the right to"
        raise InputError(
            f"{root}: cannot be written or read ({storage_failure(error)}); {cure}, and run again. "
            "What was finished is kept"
        ) from error


def _last_progress(root: Path) -> float:
    with suppress(OSError):
        return max(path.stat().st_mtime for path in list(root.glob(_MARKS)) or [root / LOCK_NAME])
    return time.time()

"""Temporary folders: holding them, sweeping those of killed runs, and showing them to workers."""

import atexit
import errno
import os
import re
import shutil
import socket
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from eigenwatch.errors import InputError

if sys.platform != "win32":
    import fcntl

# Where no lock can tell, a folder is stale once nothing in it has changed for this long.
_STALE_SECONDS = 86_400
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PREFIX = "eigenwatch-"
_own: dict[int, Path] = {}
# In a worker: the driver's temporary folder, and its copy in a folder that both can see.
copies: dict[str, str] = {}


@contextmanager
def held_folder(parent: Path, prefix: str, suffix: str = "") -> Iterator[Path]:
    """A new folder that is removed afterwards. Until then a lock keeps `sweep` away from it."""
    owner = os.getpid()
    while True:
        folder = Path(tempfile.mkdtemp(suffix, f"{prefix}{_host_tag()}", parent))
        lock = _lock(folder)
        if lock is not False and folder.exists():
            break  # or a sweep came between making and locking it
    try:
        yield folder
    finally:
        if os.getpid() == owner:  # and not a forked child
            _remove(folder)
        if lock is not None:
            os.close(lock)


def sweep(parent: Path, pattern: str) -> None:
    """Remove the folders of this `pattern` that killed runs have left in `parent`."""
    with suppress(OSError):
        for folder in [Path(e) for e in os.scandir(parent) if re.fullmatch(pattern, e.name)]:
            if folder.is_symlink() or (lock := _lock(folder)) is False:
                continue
            # Some shared file systems grant a lock that another machine holds.
            elsewhere = re.search(r"on[0-9a-f]{8}-", folder.name) and _host_tag() not in folder.name
            with suppress(OSError):
                if (lock is not None and not elsewhere) or _is_old(folder):
                    _remove(folder)
            if lock is not None:
                os.close(lock)


def _host_tag() -> str:
    return f"on{zlib.crc32(socket.gethostname().encode()):08x}-"


def _lock(folder: Path) -> int | None:
    """The descriptor that holds the lock; False if another holds it, None if there are no locks."""
    if sys.platform == "win32":
        return None
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError:
        return None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        return False if isinstance(error, BlockingIOError) else None
    return descriptor


def _is_old(folder: Path) -> bool:
    changes = [Path(inside).stat().st_mtime for inside, _, _ in os.walk(folder)]
    return bool(changes) and max(changes) < time.time() - _STALE_SECONDS


def _remove(folder: Path) -> None:
    """What it holds is renamed first, so that a task that still writes there fails and stops."""
    with suppress(OSError):
        for number, inside in enumerate(list(folder.iterdir())):
            inside.rename(folder / f".removed-{number}")
    shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def room_in(folder: str | Path, cure: str = "set TMPDIR to a larger one") -> Iterator[None]:
    """Say in one line that the temporary `folder` is full."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise InputError(
            f"{folder}: the temporary folder is full ({error.strerror}); make room, or {cure}"
        ) from error


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A folder in the system's temporary one, for as long as the block runs."""
    with ExitStack() as stack:
        try:
            parent = Path(tempfile.gettempdir()).resolve()
            folder = stack.enter_context(held_folder(parent, _PREFIX))
        except OSError as error:
            raise InputError(
                f"{os.environ.get('TMPDIR', 'the temporary folder')}: no temporary folder can be "
                f"made ({error.strerror}); make room, or set TMPDIR to another one"
            ) from error
        with room_in(parent):
            yield folder


def scratch_folder() -> Path:
    """A temporary folder that this process removes when it ends."""
    owner = os.getpid()
    if owner not in _own:
        stack = ExitStack()
        _own[owner] = stack.enter_context(temporary_folder())
        atexit.register(stack.close)
        sweep(_own[owner].parent, rf"{_PREFIX}on[0-9a-f]{{8}}-\w+")
    return _own[owner]


def is_scratch(folder: str) -> bool:
    """Whether `folder` lies in this process's temporary folder."""
    own = _own.get(os.getpid())
    return own is not None and Path(folder).is_relative_to(own)


def copy_scratch(target: Path) -> None:
    """Copy to `target` the chunks that it lacks. Once written, a chunk never changes."""
    shutil.copytree(scratch_folder(), target, copy_function=_link_or_copy, dirs_exist_ok=True)


def _link_or_copy(source: str, target: str) -> None:
    if not Path(target).exists():
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)


def as_seen_here(folder: str) -> str:
    for original, copy in list(copies.items()):
        if folder.startswith(original + os.sep) and not Path(folder).is_dir():
            return copy + folder.removeprefix(original)
    return folder

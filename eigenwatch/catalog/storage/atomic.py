"""Write an output beside its place and rename it in, so that nobody ever sees half of it."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eigenwatch.catalog.storage.uploads import check_uploadable, upload
from eigenwatch.catalog.storage.urls import as_url, name_of
from eigenwatch.errors import InputError
from eigenwatch.scratch import held_folder, sweep, temporary_folder

_CURRENT_FOLDER = -100  # AT_FDCWD
_EXCHANGE = 2  # RENAME_EXCHANGE on Linux, RENAME_SWAP on macOS


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield a path at which to create a file or a directory; on success it becomes `path`.

    The yielded path does not exist yet, and has the name of `path` inside a hidden folder beside
    it. An existing `path` is refused unless `overwrite` is set or it is an empty directory.
    A kill leaves at most that hidden folder, named `.NAME.*.partial`, for `sweep_partial`.
    If `path` is a URL, the output is made in the temporary folder and then uploaded.
    """
    check_writable(path, overwrite=overwrite)
    if url := as_url(path):
        with temporary_folder() as folder:
            yield folder / name_of(url)
            upload(folder / name_of(url), url, overwrite=overwrite)
        return
    target = Path(path).resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with held_folder(target.parent, _hidden(target), ".partial") as aside:
            staged = aside / target.name
            yield staged
            check_writable(path, overwrite=overwrite)  # it may have appeared in the meantime
            _move_into_place(staged, target)
    except OSError as error:
        if error.errno is None or isinstance(error, ConnectionError | TimeoutError):
            raise
        raise _cannot_write(path, error) from error


def sweep_partial(path: str | os.PathLike[str]) -> None:
    """Remove what killed runs have left of `path`, and of any other output beside it."""
    if not as_url(path):
        target = Path(path).resolve()
        own, others = re.escape(_hidden(target)), r"\..*\.on[0-9a-f]{8}-"
        sweep(target.parent, rf"({own}|{others})\w+\.partial")


def _hidden(target: Path) -> str:
    return f".{target.name[:80]}."


def check_writable(path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Refuse an output that is in the way: call it before long work whose result goes there."""
    if url := as_url(path):
        check_uploadable(url, overwrite=overwrite)
        return
    target = Path(path).resolve()
    if Path.cwd().is_relative_to(target):
        raise InputError(f"{path}: holds the current folder; name a new folder for the output")
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return
    if not overwrite:
        raise InputError(f"{path}: already exists; choose another name or pass --overwrite")


def _cannot_write(path: str | os.PathLike[str], error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written ({error.strerror}); choose another place")


def _move_into_place(staged: Path, target: Path) -> None:
    if not target.exists() or (staged.is_file() and target.is_file()):
        staged.replace(target)
    elif not _exchange(staged, target):
        # Without an atomic exchange, a kill between the renames leaves the old one under this name.
        previous = target.with_name(staged.parent.name.removesuffix(".partial") + ".previous")
        target.rename(previous)
        try:
            staged.rename(target)
        except BaseException:
            previous.rename(target)
            raise
        previous.rename(staged)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step, if the system and the file system can."""
    if sys.platform == "win32":
        return False
    libc = ctypes.CDLL(None)
    if hasattr(libc, "renameat2"):
        here = _CURRENT_FOLDER
        return bool(libc.renameat2(here, bytes(first), here, bytes(second), _EXCHANGE) == 0)
    if hasattr(libc, "renamex_np"):
        return bool(libc.renamex_np(bytes(first), bytes(second), _EXCHANGE) == 0)
    return False

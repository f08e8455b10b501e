"""Put outputs at URLs so that a store appears whole or not at all.

Object stores cannot rename, so the root's metadata goes last: without it there is no store. A
marker goes first. It tells the remains of an interrupted upload, which the next one replaces, from
other people's files, which nothing replaces.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from re import fullmatch
from uuid import uuid4

from eigenwatch.catalog.storage.urls import (
    below,
    files_below,
    is_file,
    reaching,
    read_bytes,
    transfer_all,
    write_bytes,
)
from eigenwatch.errors import InputError

_ROOT_METADATA = "zarr.json"
_MARKER = ".eigenwatch-partial"
# What an upload of a campaign writes. It left no marker in the first release.
_OF_A_CAMPAIGN = r"setup_\d{3,}/(samples/|channel\w*/|zarr\.json).*"


def check_reachable(folder: str) -> None:
    """Refuse a missing bucket, wrong keys or a dead endpoint before any work, by a small write."""
    probe = below(folder, f".eigenwatch-probe-{uuid4().hex[:8]}")
    try:
        write_bytes(probe, b"")
    except InputError as error:
        raise InputError(str(error).replace(probe, folder, 1)) from error
    with suppress(InputError), reaching(probe, writing=True) as (system, path):
        system.rm_file(path)


def check_uploadable(url: str, *, overwrite: bool) -> bool:
    """Refuse what is in the way. Returns whether there is a file or a store to replace."""
    whole = is_file(url) or is_file(below(url, _ROOT_METADATA))
    if not whole and (is_file(below(url, _MARKER)) or _is_free(url)):
        return False
    if not overwrite:
        raise InputError(f"{url}: already exists; choose another name or pass --overwrite")
    if not whole:
        raise InputError(f"{url}: is not a store, so it is not overwritten; choose another name")
    return True


def _is_free(url: str) -> bool:
    return all(fullmatch(_OF_A_CAMPAIGN, name) for name in files_below(url))


def upload(staged: Path, url: str, *, overwrite: bool) -> None:
    """A file, a store, or a folder of those."""
    if staged.is_file():
        write_bytes(url, staged)
    elif (staged / _ROOT_METADATA).is_file():
        with uploading_store(url, staged, overwrite=overwrite):
            pass
    else:
        for each in sorted(staged.iterdir()):
            upload(each, below(url, each.name), overwrite=overwrite)


@contextmanager
def uploading_store(url: str, staged: Path, *, overwrite: bool) -> Iterator[str]:
    """Yield the URL under which to put chunks. They and the folder `staged` become the store.

    An old store is removed only once the new one is complete beside it, as `NAME.partial`.
    """
    if is_file(url):
        raise InputError(f"{url}: is not a store, so it is not overwritten; choose another name")
    beside, token = f"{url}.partial", uuid4().hex.encode()
    replacing = check_uploadable(url, overwrite=overwrite)
    has_remains = is_file(below(beside, _MARKER))
    if replacing and not has_remains and files_below(beside):
        raise InputError(f"{beside}: is in the way of the new store; remove it or rename it")
    target = beside if replacing else url
    _claim(target, token)
    try:
        yield target
        _check_claim(target, token)
        names = [
            file.relative_to(staged).as_posix() for file in staged.rglob("*") if file.is_file()
        ]
        names.remove(_ROOT_METADATA)
        for batch in (names, [_ROOT_METADATA]):
            transfer_all(
                target, lambda name: write_bytes(below(target, name), staged / name), batch
            )
    except BaseException:
        with suppress(InputError):
            _check_claim(target, token)
            _remove(target)
        raise
    if replacing:
        _replace(url, beside, token)
    _remove_files(url, [_MARKER])
    if replacing or has_remains:
        _remove(beside)


def _claim(url: str, token: bytes) -> None:
    """Mark the place as this upload's, and clear it. An old store ends with its root's metadata."""
    try:
        write_bytes(below(url, _MARKER), token)
    except InputError as error:
        raise InputError(str(error).replace(f"/{_MARKER}", "", 1)) from error
    names = [name for name in files_below(url) if name != _MARKER]
    _remove_files(url, [name for name in names if name == _ROOT_METADATA])
    _remove_files(url, [name for name in names if name != _ROOT_METADATA])


def _check_claim(url: str, token: bytes) -> None:
    with suppress(FileNotFoundError):
        if read_bytes(url, _MARKER) == token:
            return
    raise InputError(f"{url}: another run has begun to write there; let that one finish")


def _replace(url: str, complete: str, token: bytes) -> None:
    """The server copies the files, so no sample passes through this machine."""
    names = [name for name in files_below(complete) if name not in (_MARKER, _ROOT_METADATA)]
    try:
        _claim(url, token)
        with reaching(url, writing=True) as (system, path):
            for batch in (names, [_ROOT_METADATA]):
                sources = [f"{path}.partial/{name}" for name in batch]
                system.copy(sources, [f"{path}/{name}" for name in batch], on_error="raise")
    except InputError as error:
        raise InputError(f"{error}. The new store is whole at {complete}") from error


def _remove(url: str) -> None:
    """The marker goes last, so that remains are always known as such."""
    names = files_below(url)
    _remove_files(url, [name for name in names if name == _ROOT_METADATA])
    _remove_files(url, [name for name in names if name not in (_MARKER, _ROOT_METADATA)])
    _remove_files(url, [_MARKER])
    with suppress(InputError), reaching(url, writing=True) as (system, path):
        if system.exists(path):  # empty folders, where the file system has any
            system.rm(path, recursive=True)


def _remove_files(url: str, names: list[str]) -> None:
    if names:
        with reaching(url, writing=True) as (system, path):
            system.rm([f"{path}/{name}" for name in names])

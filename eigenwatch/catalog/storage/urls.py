"""Read and write files at a local path or at an fsspec URL, with every failure in one line."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from eigenwatch.errors import InputError
from eigenwatch.scratch import temporary_folder
from eigenwatch.text.places import OBJECT_STORES, Place, absolute, as_url, below, name_of, shown

__all__ = ["Place", "absolute", "as_url", "below", "name_of", "shown"]  # and all that follows
_TRANSFERS_AT_ONCE = 8  # a small file's time is all waiting for the server


def locate(url: str) -> tuple[Any, str]:
    """The file system and the path in it. fsspec keeps its connections for the next call."""
    from fsspec.core import url_to_fs

    try:
        system, path = url_to_fs(url)
    except (ImportError, ValueError, OSError) as error:
        package = "Eigenwatch with the extra [s3]" if url.startswith("s3") else ""
        raise InputError(
            f"{url}: cannot be opened ({_cause(error)}); check the URL, and "
            f"install {package or 'the fsspec package for its protocol'}"
        ) from error
    return system, path.rstrip("/")


@contextmanager
def reaching(url: str, *, writing: bool = False) -> Iterator[tuple[Any, str]]:
    """As `locate`, with any failure in one line. A file that is not there is the caller's case."""
    system, path = locate(url)
    try:
        yield system, path
    except InputError:
        raise
    except Exception as error:  # each protocol's package has errors of its own
        absent = isinstance(error, FileNotFoundError | KeyError)
        if absent and not writing:
            raise FileNotFoundError(url) from error
        cure = "check the URL, the endpoint and your credentials"
        if absent and _has_buckets(system):
            cure = "check the bucket's name, for Eigenwatch creates no bucket"
        state = "written" if writing else "reached"
        raise InputError(f"{url}: cannot be {state} ({_cause(error)}); {cure}") from error


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


def _has_buckets(system: Any) -> bool:
    protocols = [system.protocol] if isinstance(system.protocol, str) else system.protocol
    return any(each in OBJECT_STORES for each in protocols)


def read_bytes(folder: Place, name: str, last: int | None = None) -> bytes:
    """A file in a folder or under a URL; or only its `last` bytes."""
    if as_url(folder):
        with reaching(below(folder, name)) as (system, path):
            return bytes(system.cat_file(path, start=-last if last else None))
    with Path(folder, name).open("rb", buffering=0) as file:
        if last:
            file.seek(-last, os.SEEK_END)
        return file.read()


def write_bytes(url: str, content: bytes | Path) -> None:
    """Put bytes, or a local file, at a URL."""
    with reaching(url, writing=True) as (system, path):
        if not _has_buckets(system):
            system.makedirs(path.rpartition("/")[0], exist_ok=True)
        if isinstance(content, Path):
            system.put_file(str(content), path)
        else:
            system.pipe_file(path, content)


def transfer_all(url: str, transfer: Callable[[str], None], names: Iterable[str]) -> None:
    """`transfer` each name under `url`: several at a time where the protocol allows that."""
    n_threads = _TRANSFERS_AT_ONCE if locate(url)[0].async_impl else 1
    with ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(transfer, names))


def is_file(place: Place) -> bool:
    """A server that does not answer is an error, never a file that is not there."""
    if not (url := as_url(place)):
        return os.path.isfile(place)  # noqa: PTH113 (Path raises for a name that is too long)
    with suppress(FileNotFoundError), reaching(url) as (system, path):
        system.invalidate_cache()
        return bool(system.info(path)["type"] == "file")
    return False


def files_below(url: str) -> list[str]:
    """The paths, from `url` on, of all files under it."""
    with suppress(FileNotFoundError), reaching(url) as (system, path):
        system.invalidate_cache()
        inside = (name.lstrip("/") for name in system.find(path))
        start = f"{path}/".lstrip("/")
        return [n.removeprefix(start) for n in inside if n.startswith(start) and n[-1] != "/"]
    return []


def file_sizes(folder: str) -> dict[str, int] | None:
    """By name; None if there is no such folder, or it cannot be listed."""
    with suppress(OSError, NotImplementedError):
        if not as_url(folder):
            return {each.name: each.stat().st_size for each in Path(folder).iterdir()}
        system, path = locate(folder)
        system.invalidate_cache()
        return {each["name"].rpartition("/")[2]: each["size"] for each in system.ls(path, True)}
    return None


def download(url: str, target: Path) -> None:
    """Copy the file at a URL. A full disk is told apart from a server's failure."""
    target.parent.mkdir(parents=True, exist_ok=True)

    def parts() -> Iterator[bytes]:
        with reaching(url) as (system, path), system.open(path, "rb") as source:
            yield from iter(lambda: source.read(32 << 20), b"")

    with target.open("wb") as file:
        file.writelines(parts())


@contextmanager
def fetched(place: Place) -> Iterator[Path]:
    """A local path as it is, or a copy of the small file or folder at a URL, if there is one.

    Errors raised meanwhile name the URL instead of the copy.
    """
    if not (url := as_url(place)):
        yield Path(place)
        return
    with temporary_folder() as folder:
        copy = folder / name_of(url)
        if is_file(url):
            download(url, copy)
        else:
            names = [name for name in files_below(url) if ".." not in name.split("/")]
            transfer_all(url, lambda name: download(below(url, name), copy / name), names)
        try:
            yield copy
        except InputError as error:
            error.args = (str(error).replace(str(copy), url),)
            raise

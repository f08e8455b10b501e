"""Stores at fsspec URLs, such as s3://bucket/bridge.zarr."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from eigenwatch.errors import InputError

_ROOT_METADATA = "zarr.json"


def as_url(source: Any) -> str | None:
    """The URL that `source` spells, also after `Path` has made one slash of its two."""
    if not isinstance(source, str | os.PathLike):
        return None
    text = os.fspath(source)
    if not re.match(r"(\w+::)*[a-zA-Z]\w+:/", text) or os.path.exists(text):  # noqa: PTH110
        return None
    text = re.sub(r"(^|::)(\w+):/(?!/)", r"\1\2://", text)
    return re.sub(r"(^|::)file://(?!/)", r"\1file:///", text).rstrip("/")


def locate(url: str) -> tuple[Any, str]:
    """The file system and the path in it. fsspec keeps its connections for the next call."""
    from fsspec.core import url_to_fs

    try:
        system, path = url_to_fs(url)
    except (ImportError, ValueError, OSError) as error:
        raise InputError(
            f"{url}: cannot be opened ({' '.join(str(error).split())}); check the URL, and "
            "install the fsspec package for its protocol"
        ) from error
    return system, path.rstrip("/")


def below(url: str, path: str) -> str:
    """In a chain such as zip://bridge.zarr::s3://bucket/all.zip, the path is the first link's."""
    links = url.split("::")
    first = next(k for k, link in enumerate(links) if "://" in link)
    links[first] += path if links[first].endswith("://") else f"/{path}"
    return "::".join(links)


def read_bytes(folder: str | Path, name: str, last: int | None = None) -> bytes:
    """A file in a folder or under a URL; or only its `last` bytes."""
    if "://" in str(folder):
        system, path = locate(below(str(folder), name))
        return bytes(system.cat_file(path, start=-last if last else None))
    with Path(folder, name).open("rb", buffering=0) as file:
        if last:
            file.seek(-last, os.SEEK_END)
        return file.read()


def file_sizes(folder: str) -> dict[str, int] | None:
    """By name; None if there is no such folder, or it cannot be listed."""
    with suppress(OSError, NotImplementedError):
        if "://" not in folder:
            return {each.name: each.stat().st_size for each in Path(folder).iterdir()}
        system, path = locate(folder)
        return {each["name"].rpartition("/")[2]: each["size"] for each in system.ls(path, True)}
    return None


def check_uploadable(url: str, *, overwrite: bool) -> bool:
    """Refuse what is in the way. Returns whether there is a store to replace."""
    system, path = locate(url)
    if not system.exists(path):
        return False
    if not overwrite:
        raise InputError(f"{url}: already exists; choose another name or pass --overwrite")
    if not system.exists(f"{path}/{_ROOT_METADATA}"):
        raise InputError(f"{url}: is not a store, so it is not overwritten; choose another name")
    return True


def upload_store(root: Path, url: str, *, overwrite: bool) -> None:
    """Object stores cannot rename, so the root's metadata goes last: without it there is no store.

    An old store is removed only once the new one is complete beside it.
    """
    system, path = locate(url)
    replacing = check_uploadable(url, overwrite=overwrite)
    target = f"{path}.{uuid4().hex[:8]}.partial" if replacing else path
    files = [file.relative_to(root).as_posix() for file in root.rglob("*") if file.is_file()]
    try:
        for name in sorted(files, key=_ROOT_METADATA.__eq__):
            system.makedirs(f"{target}/{name}".rpartition("/")[0], exist_ok=True)
            system.put_file(str(root / name), f"{target}/{name}")
        if replacing:
            system.rm(path, recursive=True)
            system.mv(target, path, recursive=True)
    except (OSError, NotImplementedError) as error:
        raise InputError(f"{url}: cannot be written ({error!r}); choose another place") from error

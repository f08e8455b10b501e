"""Sources that are no local record file and no campaign: files at URLs, and others' zarr stores."""

import atexit
import re
import warnings
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from threading import Lock
from typing import Any

from eigenwatch.catalog.campaigns.store import is_foreign_store, is_store, open_store
from eigenwatch.catalog.campaigns.workers import Threads
from eigenwatch.catalog.readers.files import one_line_errors
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.seekable import SeekableBlocks
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.urls import (
    Place,
    download,
    files_below,
    is_file,
    name_of,
    reaching,
    shown,
)
from eigenwatch.errors import InputError
from eigenwatch.scratch import room_in, temporary_folder
from eigenwatch.text.names import natural_order

# Such a file is one setup by itself, so the worker that reads it can download it. Other files are
# downloaded first: they may hold several runs or a geometry, or belong with their neighbours.
_SELF_CONTAINED = r"(?i)\.(csv|tsv|txt|dat|lvm|gz|npy|parquet|pq|wav|tdms|h5|hdf5|nc)$"
# The local folders that this process has downloaded files into, and the URLs that they stand for.
downloads: dict[str, str] = {}
_lock = Lock()


@dataclass(frozen=True)
class RemoteFile:
    """A record file at a URL."""

    url: str

    @property
    def name(self) -> str:
        return PurePosixPath(name_of(self.url).removesuffix(".gz")).stem


@dataclass(frozen=True)
class ForeignStore:
    """A zarr group or array that another program wrote, at a path or a URL."""

    place: str

    @property
    def name(self) -> str:
        return PurePosixPath(name_of(self.place)).stem

    def read(self, options: RecordOptions) -> Record:
        """`--variable group/name` reaches into a group."""
        with one_line_errors(self.place, "a zarr store"), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.simplefilter("ignore")  # about conventions, in variables that may not be used
            record = self._open(options)
        if not isinstance(record.blocks, SeekableBlocks):
            return record
        place: Any = self.place
        guarded = record.blocks.guarded(lambda: one_line_errors(place, "a zarr store"))
        return replace(record, blocks=guarded)

    def _open(self, options: RecordOptions) -> Record:
        import xarray as xr
        import zarr

        from eigenwatch.catalog.readers.netcdf import read_labelled
        from eigenwatch.catalog.readers.variables import read_variables

        root = zarr.open(self.place, mode="r")
        if isinstance(root, zarr.Array):
            name = self.name or "samples"
            return read_variables({name: root}, self.place, options | {"variable": None})
        wanted = options.get("variable") or ""
        group, _, variable = wanted.rpartition("/")
        if wanted and isinstance(root.get(wanted), zarr.Group):
            group, variable = wanted, ""
        try:
            dataset = xr.open_zarr(
                self.place, group=group or None, chunks=None, decode_timedelta=False
            )
        except (KeyError, ValueError):  # its arrays have no names for their dimensions
            dataset = None
        if dataset is None or not dataset.data_vars:
            return read_variables(_tree(root), self.place, options)
        return read_labelled(dataset, self.place, options | {"variable": variable})


def _tree(group: Any) -> dict[str, Any]:
    members = sorted(group.members(), key=lambda member: natural_order(member[0]))
    return dict(group.attrs) | {
        name: _tree(each) if hasattr(each, "members") else each[()] if each.size == 1 else each
        for name, each in members
    }


def open_any_store(place: Place) -> Campaign | ForeignStore:
    return ForeignStore(shown(place)) if is_foreign_store(place) else open_store(place)


def sources_at(url: str) -> list[Campaign | ForeignStore | RemoteFile | Path]:
    """What a URL stands for: a store, or the record files that it names or its wildcards match."""
    has_wildcards = re.search(r"[*\[]" if url.startswith("http") else r"[*?\[]", url)
    if has_wildcards and "::" not in url and not is_file(url):
        urls = _matches(url)
    elif is_store(url):
        return [open_any_store(url)]
    else:
        urls = [url] * is_file(url)
    if not urls and not has_wildcards and files_below(url):
        raise InputError(
            f"{url}: no store can be read there; if its upload was cut short, write it again, "
            f"and if it holds record files, name them, such as {url}/*.csv"
        )
    if not urls:
        raise InputError(f"{url}: no store can be read there, and no record file; check the URL")
    return Threads().run("download", _source_at, [(each,) for each in urls])


def _source_at(url: str) -> Campaign | ForeignStore | RemoteFile | Path:
    name = name_of(url)
    if name.lower().endswith(".toml"):
        raise InputError(f"{url}: a manifest must be a local file; its setups may be URLs")
    if re.search(_SELF_CONTAINED, name):
        return RemoteFile(url)
    if not is_file(url):
        return open_any_store(url)
    with _lock:
        folder = _download_folder(url.rpartition("/")[0])
    with room_in(folder):
        download(url, folder / name)
    return folder / name


def _download_folder(url: str) -> Path:
    """Files from one remote folder stay together under its name, until the process ends."""
    for folder in (folder for folder, origin in downloads.items() if origin == url):
        return Path(folder)
    stack = ExitStack()
    atexit.register(stack.close)
    made = stack.enter_context(temporary_folder()) / name_of(url)
    downloads[str(made)] = url
    return made


def _matches(pattern: str) -> list[str]:
    with suppress(FileNotFoundError), reaching(pattern) as (system, path):
        system.invalidate_cache()
        return sorted(map(system.unstrip_protocol, system.glob(path)), key=natural_order)
    return []

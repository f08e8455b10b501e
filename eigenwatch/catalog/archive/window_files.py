"""The files of an archive's windows: their samples, and the sums computed from them."""

import errno
import hashlib
import json
import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.campaigns.store import open_store
from eigenwatch.catalog.schema.campaign import Setup
from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.catalog.storage.formats import StoredFormat
from eigenwatch.errors import InputError

SUMS_FORMAT = StoredFormat("window sums", 1)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


def short_key(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[
        :12
    ]


def window_store(root: Path, time: float, digest: str) -> Path:
    moment = datetime.fromtimestamp(time, UTC)
    return root / "windows" / f"{moment:%Y/%m/%d}" / f"{moment:%Y%m%dT%H%M%SZ}-{digest}.zarr"


def store_names(times: np.ndarray, digests: Iterable[str]) -> list[str]:
    """The paths of `window_store` from the archive, quickly for many datetime64."""
    stamps = (
        text.replace("-", "").replace(":", "")
        for text in np.datetime_as_string(times, "s").tolist()
    )
    return [
        f"windows/{stamp[:4]}/{stamp[4:6]}/{stamp[6:8]}/{stamp}Z-{digest}.zarr"
        for stamp, digest in zip(stamps, digests, strict=True)
    ]


def fragment_file(root: Path, slot: float, digest: str) -> Path:
    return root / "fragments" / window_store(root, slot, digest).with_suffix(".npz").name


def lacks_room(error: BaseException) -> bool:
    """Whether the disk that is written to is full or read-only."""
    return any(isinstance(each, OSError) and each.errno in _NO_ROOM for each in _causes(error))


def storage_failure(error: BaseException) -> str | None:
    """The system's words for it, if the storage has failed and not what is stored there."""
    for each in _causes(error):
        # A reader that follows a corrupt file's offsets gets EINVAL from its seek.
        if isinstance(each, OSError) and each.errno not in (None, errno.EINVAL):
            return each.strerror or type(each).__name__
        if isinstance(each, MemoryError):
            return "out of memory"
    return (str(error) or type(error).__name__) if isinstance(error, OSError) else None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def intact_setup(store: Path) -> Setup | None:
    """The window in a store, if all of it can be read and its checksums are right."""
    try:
        setup = open_store(store).setups[0]
        for start in range(0, setup.samples.n_rows, setup.samples.chunk_rows):
            setup.samples.read(start, start + 1)
    except (InputError, OSError):
        return None
    return setup


@contextmanager
def staging(root: Path) -> Iterator[Path]:
    """A place for a store whose name is not known yet. It is removed unless `publish` took it."""
    aside = Path(tempfile.mkdtemp(".partial", ".window.", root))
    try:
        yield aside / "window.zarr"
    finally:
        shutil.rmtree(aside, ignore_errors=True)


def publish(root: Path, staged: Path, store: Path) -> None:
    with atomic_write(store, overwrite=True) as place:
        staged.rename(place)
    sync(root, store)


def sync(root: Path, path: Path) -> None:
    """Force a file or a store to the disk, with the entries that lead to it from `root`."""
    above = [root / folder for folder in path.relative_to(root).parents]
    for each in (*(path.rglob("*") if path.is_dir() else ()), path, *above):
        if os.name == "nt" and each.is_dir():
            continue
        descriptor = os.open(each, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some shares sync no folders
                raise
        finally:
            os.close(descriptor)


def retire(index: ArchiveIndex, time: float, digest: str, fate: str) -> None:
    """Note a file for `clear_retired`. `fate` is "set aside", "delete" or "delete fragment"."""
    index.put("retired", [(time, digest, fate)])


def clear_retired(index: ArchiveIndex) -> None:
    """Take away what the index has let go of, so that no repair mistakes it for a window."""
    retired = index.rows("SELECT * FROM retired")
    with suppress(OSError):  # the list stays, so the next run tries again
        for time, digest, fate in retired:
            needed = "SELECT 1 FROM windows WHERE time = ? AND digest = ?"
            path = window_store(index.root, time, digest)
            if fate == "delete fragment":
                needed = "SELECT 1 FROM fragments WHERE slot = ? AND digest = ? AND state != 'used'"
                path = fragment_file(index.root, time, digest)
            if index.rows(needed, time, digest) or not path.exists():
                continue
            if fate == "set aside":
                set_aside(index.root, path)
            elif fate == "delete":
                with staging(index.root) as gone:
                    path.rename(gone)
            else:
                path.unlink()
        if retired:
            index.rows("DELETE FROM retired")


def set_aside(root: Path, store: Path) -> None:
    with atomic_write(root / "replaced" / store.name, overwrite=True) as place:
        store.rename(place)


def kept_arrays(
    root: Path, store: Path, recipe: Any, compute: Callable[[], dict[str, Any]]
) -> dict[str, np.ndarray]:
    """What `compute` makes of a window by `recipe`: from the archive, or computed and kept there.

    These can all be made again from the samples, so one that does not load is.
    """
    relative = store.relative_to(root / "windows")
    path = root / "covariances" / relative.parent / f"{relative.stem}-{short_key(recipe)}.npz"
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if archive["format"] == SUMS_FORMAT.version:
                return dict(archive)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        pass
    arrays: dict[str, Any] = {name: np.asarray(value) for name, value in compute().items()}
    with atomic_write(path, overwrite=True) as staged, staged.open("wb") as written:
        np.savez(written, format=SUMS_FORMAT.version, **arrays)
    return arrays

"""The archive's immutable pieces: each window's samples, and the sums computed from them."""

import errno
import hashlib
import json
import zipfile
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.catalog.storage.formats import StoredFormat

SUMS_FORMAT = StoredFormat("window sums", 1)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


def short_key(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[
        :12
    ]


def window_store(root: Path, time: float, digest: str) -> Path:
    moment = datetime.fromtimestamp(time, UTC)
    return root / "windows" / f"{moment:%Y/%m/%d}" / f"{moment:%Y%m%dT%H%M%SZ}-{digest}.zarr"


def lacks_room(error: BaseException | None) -> bool:
    """Is the archive's disk at fault, and not the user's file?"""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            return True
        error = error.__cause__
    return False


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

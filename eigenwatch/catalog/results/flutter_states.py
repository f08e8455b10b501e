"""The saved state of a flutter monitor: one npz file with a JSON header. Nothing is pickled."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.catalog.storage.formats import StoredFormat
from eigenwatch.catalog.storage.urls import fetched, is_file
from eigenwatch.errors import InputError

STATE_FORMAT = StoredFormat("flutter state", 2)
Part = Mapping[str, Mapping[str, Any]]


def save_state(
    path: str | os.PathLike[str],
    header: Mapping[str, Any],
    parts: Sequence[Part],
    *,
    overwrite: bool,
) -> None:
    """Each of `parts` has named groups of named arrays or numbers."""
    arrays = {
        f"{k}.{group}.{name}": value
        for k, part in enumerate(parts)
        for group, values in part.items()
        for name, value in values.items()
    }
    with atomic_write(path, overwrite=overwrite) as staged, staged.open("wb") as file:
        np.savez(file, header=json.dumps({**STATE_FORMAT.stamp(), **header}), **arrays)


@contextmanager
def load_state(path: str | os.PathLike[str]) -> Iterator[tuple[dict[str, Any], list[Part]]]:
    """The header and the parts. Whatever is amiss in them, here or in the block, is one error."""
    if not is_file(path):
        raise InputError(f"{path}: does not exist; give the file that a flutter monitor saved")
    try:
        parts: dict[int, dict[str, dict[str, Any]]] = {}
        with (
            fetched(path) as local,
            local.open("rb") as file,
            np.load(file, allow_pickle=False) as archive,
        ):
            header = json.loads(archive["header"].item())
            STATE_FORMAT.check(header, path)
            for key in set(archive) - {"header"}:
                (k, group, name), value = key.split("."), archive[key]
                values = parts.setdefault(int(k), {}).setdefault(group, {})
                values[name] = value if value.ndim else value.item()
        yield header, [parts[k] for k in sorted(parts)]
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: is no saved flutter state, or a damaged one; start again from the baseline"
        ) from error

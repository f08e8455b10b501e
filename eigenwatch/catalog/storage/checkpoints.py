"""Finished steps of a long computation, each in a file named by a digest of all that led to it.

Running the same job again finds them; any other job, or changed samples, cannot.
"""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.catalog.storage.formats import StoredFormat

CHECKPOINT_FORMAT = StoredFormat("checkpoint", 1)
Arrays = dict[str, Any]


def digest(*values: Any) -> str:
    """Of arrays, dataclasses, mappings, sequences and whatever else has a faithful repr."""
    hashed = sha256(repr(CHECKPOINT_FORMAT.stamp()).encode())
    pending = list(values)
    while pending:
        value = pending.pop()
        if isinstance(value, np.ndarray):
            hashed.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif is_dataclass(value):
            pending.append([getattr(value, each.name) for each in fields(value)])
        elif isinstance(value, Mapping):
            pending.append(sorted(value.items()))
        elif isinstance(value, list | tuple):
            pending += [*value, len(value)]
        else:
            hashed.update(f"{value!r};".encode())
    return hashed.hexdigest()[:32]


def cached(folder: Path | None, key: str, compute: Callable[[], Arrays]) -> Arrays:
    """The arrays stored under `key`, or else those that `compute` gives, which are then stored."""
    if folder is None:
        return compute()
    if (arrays := load_cached(folder, key)) is None:
        arrays = compute()
        store(folder, key, arrays)
    return arrays


def load_cached(folder: Path, key: str) -> Arrays | None:
    path = folder / f"{key}.npz"
    # A damaged checkpoint costs no more than the time to make it again.
    damage = suppress(OSError, ValueError, KeyError, EOFError, BadZipFile)
    with damage, path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        arrays = dict(stored)
        CHECKPOINT_FORMAT.check(json.loads(str(arrays.pop("format"))), path)
        return arrays
    return None


def store(folder: Path, key: str, arrays: Arrays) -> None:
    with atomic_write(folder / f"{key}.npz", overwrite=True) as staged:
        np.savez(staged, format=json.dumps(CHECKPOINT_FORMAT.stamp()), **arrays)

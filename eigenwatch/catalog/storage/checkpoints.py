"""Finished steps of a long computation, each in a file named by a digest of all that led to it.

Running the same job again finds them; any other job, or changed samples, cannot.
"""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.catalog.storage.formats import StoredFormat
from eigenwatch.catalog.storage.urls import Place, as_url, below, read_bytes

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


def cached(folder: Place | None, key: str, compute: Callable[[], Arrays]) -> Arrays:
    """The arrays stored under `key`, or else those that `compute` gives, which are then stored."""
    if folder is None:
        return compute()
    if (arrays := load_cached(folder, key)) is None:
        arrays = compute()
        store(folder, key, arrays)
    return arrays


def load_cached(folder: Place, key: str) -> Arrays | None:
    """The arrays under `key`, or None unless the folder has them whole."""
    name = f"{key}.npz"
    try:
        content = BytesIO(read_bytes(folder, name)) if as_url(folder) else None
    except FileNotFoundError:
        return None
    # Damage raises errors of many kinds, and costs no more than the time to make the step again.
    with (
        suppress(Exception),
        content or Path(folder, name).open("rb") as file,
        np.load(file, allow_pickle=False) as stored,
    ):
        arrays = dict(stored)
        CHECKPOINT_FORMAT.check(json.loads(str(arrays.pop("format"))), name)
        return arrays
    return None


def store(folder: Place, key: str, arrays: Arrays) -> None:
    with atomic_write(below(folder, f"{key}.npz"), overwrite=True) as staged:
        np.savez(staged, format=json.dumps(CHECKPOINT_FORMAT.stamp()), **arrays)

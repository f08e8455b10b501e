"""A tracker's saved state is one npz file with a JSON header. Nothing in it is pickled."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from eigenwatch.catalog.models.tracking import Model
from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.catalog.storage.formats import StoredFormat
from eigenwatch.catalog.storage.urls import fetched, is_file
from eigenwatch.errors import InputError
from eigenwatch.tasks.tracking.model import Mechanical, Modal
from eigenwatch.tasks.tracking.settings import Given

TRACKER_FORMAT = StoredFormat("tracker state", 1)
Groups = Mapping[str, Mapping[str, Any]]


def model_as_json(model: Model) -> dict[str, Any]:
    """Complex shapes become pairs of numbers."""
    described = asdict(model)
    if isinstance(model.structure, Modal):
        shapes = model.structure.shapes
        described["structure"]["shapes"] = np.stack([shapes.real, shapes.imag], axis=-1)
    return dict(json.loads(json.dumps(described, default=lambda value: value.tolist())))


def _model_from(described: dict[str, Any]) -> Model:
    fields = {
        name: tuple(value) if name in ("names", "numbers") else np.array(value, float)
        for name, value in described.pop("structure").items()
        if isinstance(value, list) or name == "ground"
    }
    structure: Any
    if described["kind"] == "modal":
        structure = Modal(**fields | {"shapes": np.dot(fields["shapes"], [1, 1j])})  # type: ignore[arg-type]
    else:
        structure = Mechanical(**fields | {"ground": bool(fields["ground"])})  # type: ignore[arg-type]
    given = Given(**_with_tuples(described.pop("given")))
    return Model(**_with_tuples(described), structure=structure, given=given)


def _with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(each) if isinstance(each, list) else each for name, each in values.items()}


def save_tracker_state(
    path: str | os.PathLike[str],
    header: Mapping[str, Any],
    model: Model,
    groups: Groups,
    *,
    overwrite: bool,
) -> None:
    """Each group has named arrays or numbers."""
    described = TRACKER_FORMAT.stamp() | dict(header) | {"model": model_as_json(model)}
    arrays = {f"{group}.{name}": each[name] for group, each in groups.items() for name in each}
    with atomic_write(path, overwrite=overwrite) as staged, staged.open("wb") as file:
        np.savez(file, header=json.dumps(described, default=int), **arrays)


@contextmanager
def load_tracker_state(
    path: str | os.PathLike[str],
) -> Iterator[tuple[dict[str, Any], Model, dict[str, dict[str, Any]]]]:
    """Whatever is amiss in the file, here or in the caller's block, becomes one error."""
    if not is_file(path):
        raise InputError(f"{path}: does not exist; give the file that a tracker saved")
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    try:
        with fetched(path) as local, Path(local).open("rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        header = json.loads(arrays.pop("header").item())
        TRACKER_FORMAT.check(header, path)
        for key, array in arrays.items():
            group, name = key.split(".")
            groups[group][name] = array if array.ndim else array.item()
        yield header, _model_from(header["model"]), groups
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        EOFError,
        BadZipFile,
    ) as error:
        raise InputError(
            f"{path}: is no saved tracker, or a damaged one; start again from the model"
        ) from error

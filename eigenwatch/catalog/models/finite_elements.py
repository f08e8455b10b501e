"""The finite-element model in which a change is located: built in, or the user's matrices."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse

from eigenwatch.catalog.models.matrices import read_matrices
from eigenwatch.catalog.models.model_keys import (
    BeamFile,
    ElementKind,
    ElementMatricesFile,
    ShearBuildingFile,
    sensor_positions,
)
from eigenwatch.errors import InputError
from eigenwatch.tasks.detection.elements import ElementModel, beam, shear_building
from eigenwatch.text.names import listed, name_key, natural_order, quoted, unique_names
from eigenwatch.text.toml_files import load_toml, resolve_path

_ASYMMETRY = 1e-5  # matrices that were exported as text keep about six digits
_USUAL_NAMES = {
    "mass": ("mass", "M"),
    "stiffness": ("stiffness", "K"),
    "elements": ("elements", "Ke"),
    "sensors": ("sensors",),
}


def load_element_model(path: str | os.PathLike[str], channels: Sequence[str]) -> ElementModel:
    """From a TOML file, or from one file with the variables mass, stiffness, elements, sensors."""
    if Path(path).suffix.lower() != ".toml":
        sources = dict.fromkeys(_USUAL_NAMES, Path(path).name)
        spec = ElementMatricesFile.model_validate({"kind": "matrices"} | sources)
        return _from_matrices(spec, path, channels)
    kind = load_toml(path, ElementKind).kind
    if kind == "shear_building":
        return _building(load_toml(path, ShearBuildingFile), path, channels)
    if kind == "beam":
        return _beam(load_toml(path, BeamFile), path, channels)
    return _from_matrices(load_toml(path, ElementMatricesFile), path, channels)


def _building(
    spec: ShearBuildingFile, path: str | os.PathLike[str], channels: Sequence[str]
) -> ElementModel:
    count = len(spec.mass)
    given = list(range(1, count + 1)) if spec.sensors is None else spec.sensors
    floors = sensor_positions(_per_channel(given, channels, path), count, "storeys", path)
    return shear_building(spec.mass, spec.stiffness, floors)


def _beam(spec: BeamFile, path: str | os.PathLike[str], channels: Sequence[str]) -> ElementModel:
    length, count = spec.length, spec.elements
    positions = _per_channel(spec.sensors, channels, path)
    if not ((positions >= 0) & (positions <= length)).all():
        raise InputError(f"{path}: sensors must be distances along the beam, from 0 to {length:g}")
    piers = np.array(spec.piers) * count / length
    if (np.abs(piers - piers.round()) > 0.01).any() or (piers > count - 0.5).any():
        raise InputError(
            f"{path}: piers must stand between two elements, at multiples of {length / count:g}; "
            "change the number of elements"
        )
    held = {
        end: [node for node, kind in zip((0, count), spec.ends, strict=True) if kind == end]
        for end in ("pinned", "clamped")
    }
    pinned = [*held["pinned"], *piers.round().astype(int)]
    return beam(length, count, pinned, held["clamped"], positions)


def _from_matrices(
    spec: ElementMatricesFile, path: str | os.PathLike[str], channels: Sequence[str]
) -> ElementModel:
    read = cache(read_matrices)

    def fetch(key: str, source: str) -> list[tuple[str, sparse.coo_array]]:
        written, _, variable = source.rpartition(":")
        if not written or not variable.isidentifier():
            written, variable = source, ""
        file = resolve_path(written, path)
        files = sorted(file.parent.glob(file.name), key=lambda f: natural_order(f.name))
        found = []
        for each in [file] if file.exists() or not files else files:
            content = read(each)
            name = next(
                (n for n in ([variable] if variable else ["", *_USUAL_NAMES[key]]) if n in content),
                None,
            )
            if name is None:
                raise InputError(
                    f"{each}: has no matrix {quoted(variable or key)}, but {listed(content)}; "
                    f"name the one meant in a TOML file, as {key} = '{each.name}:NAME'"
                )
            several = len(content[name]) > 1
            for k, matrix in enumerate(content[name]):
                if matrix.dtype.kind == "c" or not np.isfinite(matrix.data).all():
                    raise InputError(f"{each}: {key} must be real and finite; correct it")
                found.append(
                    (f"element {k + 1}" if several else name or each.stem, matrix.astype(float))
                )
        return found

    mass, stiffness = (fetch(key, getattr(spec, key))[0][1] for key in ("mass", "stiffness"))
    sources = spec.elements if isinstance(spec.elements, list) else [spec.elements]
    named = [pair for source in sources for pair in fetch("elements", source)]
    size = stiffness.shape[0]
    for name, matrix in [("mass", mass), ("stiffness", stiffness), *named]:
        _check_square(matrix, size, name, path)
    if not named or (spec.names and len(spec.names) != len(named)):
        raise InputError(
            f"{path}: has {len(named)} elements; give at least one, and a name for each"
        )

    given = (
        fetch("sensors", spec.sensors)[0][1].toarray() if isinstance(spec.sensors, str) else None
    )
    if given is not None and given.shape == (len(channels), size):
        sensors = given
    else:
        numbers = spec.sensors if given is None else given.ravel().tolist()
        dofs = _per_channel(numbers, channels, path)
        sensors = np.zeros((len(channels), size))
        columns = sensor_positions(np.abs(dofs), size, "degrees of freedom", path)
        sensors[np.arange(len(channels)), columns] = np.sign(dofs)
    names = unique_names(spec.names or [name for name, _ in named])
    return ElementModel(mass.tocsc(), stiffness.tocsc(), [m for _, m in named], names, sensors)


def _check_square(matrix: sparse.coo_array, size: int, name: str, path: object) -> None:
    if matrix.shape != (size, size):
        raise InputError(
            f"{path}: {name} is {matrix.shape[0]} × {matrix.shape[1]}; every matrix must be "
            f"{size} × {size}, as the stiffness, with elements placed at their degrees of freedom"
        )
    if abs(matrix - matrix.T).sum() > _ASYMMETRY * abs(matrix).sum():
        raise InputError(f"{path}: {name} is not symmetric; give both of its triangles")


def _per_channel(given: object, channels: Sequence[str], path: object) -> np.ndarray:
    if isinstance(given, dict):
        by_key = {name_key(name): value for name, value in given.items()}
        for name in (name for name in channels if name_key(name) not in by_key):
            raise InputError(f"{path}: sensors lacks the baseline's channel {quoted(name)}; add it")
        given = [by_key[name_key(name)] for name in channels]
    if not isinstance(given, list) or len(given) != len(channels):
        raise InputError(
            f"{path}: sensors must give a place for each of the baseline's {len(channels)} "
            f"channels ({listed(channels)}), in that order or by name"
        )
    return np.array(given, float)

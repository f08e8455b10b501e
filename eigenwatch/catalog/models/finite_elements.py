"""The finite-element model in which a change is located: built in, or the user's matrices."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveFloat
from scipy import sparse

from eigenwatch.catalog.models.matrices import read_matrices
from eigenwatch.errors import InputError
from eigenwatch.tasks.detection.elements import ElementModel, beam, shear_building
from eigenwatch.text.names import listed, name_key, natural_order, quoted, unique_names
from eigenwatch.text.toml_files import TomlTable, load_toml, resolve_path

_MOST_BUILT_IN = 1_000
_ASYMMETRY = 1e-5
End = Literal["pinned", "clamped", "free"]
_KEYS = {
    "shear_building": ({"mass", "stiffness"}, {"sensors"}),
    "beam": ({"length", "elements", "sensors"}, {"ends", "piers"}),
    "matrices": ({"mass", "stiffness", "elements", "sensors"}, {"names"}),
}
_USUAL_NAMES = {
    "mass": ("mass", "M"),
    "stiffness": ("stiffness", "K"),
    "elements": ("elements", "Ke"),
    "sensors": ("sensors",),
}


class ModelFile(TomlTable):
    """`excitation` and `damping` belong to tracking, so that one file can serve both."""

    kind: Literal["shear_building", "beam", "matrices"]
    mass: list[PositiveFloat] | str | None = None
    stiffness: list[PositiveFloat] | str | None = None
    elements: Annotated[int, Field(ge=2, le=_MOST_BUILT_IN)] | list[str] | str | None = None
    names: list[str] | None = None
    sensors: list[float] | dict[str, float] | str | None = None
    length: PositiveFloat | None = None
    ends: tuple[End, End] = ("pinned", "pinned")
    piers: list[PositiveFloat] = Field(default_factory=list)
    excitation: str | None = None
    damping: list[float] | None = None


def load_element_model(path: str | os.PathLike[str], channels: Sequence[str]) -> ElementModel:
    """From a TOML file, or from one file with the variables mass, stiffness, elements, sensors."""
    if Path(path).suffix.lower() != ".toml":
        sources = dict.fromkeys(_USUAL_NAMES, Path(path).name)
        return _from_matrices(
            ModelFile.model_validate({"kind": "matrices"} | sources), path, channels
        )
    spec = load_toml(path, ModelFile)
    needed, optional = _KEYS[spec.kind]
    for key in sorted(needed - spec.model_fields_set):
        raise InputError(f"{path}: the key {key} is missing; a {spec.kind} model needs it")
    for key in sorted(
        spec.model_fields_set - needed - optional - {"kind", "excitation", "damping"}
    ):
        raise InputError(f"{path}: the key {key} means nothing to a {spec.kind} model; remove it")
    build = {"shear_building": _building, "beam": _beam, "matrices": _from_matrices}[spec.kind]
    return build(spec, path, channels)


def _building(
    spec: ModelFile, path: str | os.PathLike[str], channels: Sequence[str]
) -> ElementModel:
    mass, stiffness = np.atleast_1d(spec.mass or []), np.atleast_1d(spec.stiffness or [])
    numbers = isinstance(spec.mass, list) and isinstance(spec.stiffness, list)
    if not numbers or not 0 < len(mass) == len(stiffness) <= _MOST_BUILT_IN:
        raise InputError(
            f"{path}: mass and stiffness must list one number for each storey, the lowest first, "
            f"for up to {_MOST_BUILT_IN:,} storeys"
        )
    given = list(range(1, len(mass) + 1)) if spec.sensors is None else spec.sensors
    storeys = _counted(_per_channel(given, channels, path), len(mass), "storeys", path)
    return shear_building(mass, stiffness, storeys.tolist())


def _beam(spec: ModelFile, path: str | os.PathLike[str], channels: Sequence[str]) -> ElementModel:
    length, count = spec.length or 0.0, spec.elements
    if not isinstance(count, int):
        raise InputError(
            f"{path}: elements is {quoted(count)}; give the number of a beam's elements"
        )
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
    spec: ModelFile, path: str | os.PathLike[str], channels: Sequence[str]
) -> ElementModel:
    read = cache(read_matrices)

    def fetch(key: str, source: object) -> list[tuple[str, sparse.coo_array]]:
        """`source` is FILE, FILE:VARIABLE or a pattern of files."""
        if not isinstance(source, str):
            raise InputError(f"{path}: {key} must name a file of matrices, as 'model.npz:K'")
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
        columns = _counted(np.abs(dofs), size, "degrees of freedom", path) - 1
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


def _counted(numbers: np.ndarray, count: int, what: str, path: object) -> np.ndarray:
    if ((numbers < 1) | (numbers > count) | (numbers % 1 != 0)).any():
        raise InputError(
            f"{path}: sensors must be {what}, counted from 1 to {count:,}; correct them"
        )
    return numbers.astype(int)

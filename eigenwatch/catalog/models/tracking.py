"""Read the model that `track` is given: a MODEL.toml, its keys as a mapping, or modes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.models import model_keys as files
from eigenwatch.catalog.models.modes import read_given_modes
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.model import (
    DAMPING,
    NOISE_LEVELS,
    STIFFNESS,
    Mechanical,
    Modal,
    Structure,
    tracked_building,
)
from eigenwatch.tasks.tracking.settings import Given
from eigenwatch.text.names import name_key, quoted
from eigenwatch.text.toml_files import check_table, load_toml, resolve_path

_MATRICES = ("mass", "damping", "stiffness")
_RESERVED = ("excitation", "noise")


@dataclass(frozen=True)
class Model:
    """`sensors` (from 0) and `quantities` are empty unless the file states them. `channels` names
    the rows of identified shapes, or the `sensors` if the file gave them by name."""

    origin: str
    kind: str
    structure: Structure
    given: Given
    sensors: tuple[int, ...] = ()
    quantities: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()


def read_model(model: Any) -> Model:
    if isinstance(model, xr.Dataset):
        return _identified(model, None, "the modes given", Given())
    if isinstance(model, Mapping):
        origin, read = "the model", partial(check_table, dict(model), origin="the model")
    else:
        origin, read = os.fspath(model), partial(load_toml, model)
        if Path(origin).is_dir() or Path(origin).suffix.lower() in (".json", ".csv"):
            return _identified(origin, None, origin, Given())
    table: Any = read(files.TRACKED_KINDS[read(files.TrackedKind).kind])
    if isinstance(table, files.ModalFile):
        return _modal(table, origin)
    if isinstance(table, files.TrackedBuildingFile):
        structure = _building(table, origin)
    else:
        structure = _matrices(table, origin)
    named = table.sensors if isinstance(table.sensors, dict) else {}
    sensors: list[int] = []
    if table.sensors is not None:
        what = "storeys" if table.kind == "shear_building" else "degrees of freedom"
        numbers = named.values() or table.sensors
        sensors = files.sensor_positions(numbers, len(structure.loads), what, origin)
    about = tuple(sensors), tuple(table.quantity or ()), tuple(named)
    return Model(origin, table.kind, structure, _given(table), *about)


def _given(table: files.Tunable) -> Given:
    steps = {
        STIFFNESS: table.stiffness_step,
        DAMPING: table.damping_step,
        NOISE_LEVELS: table.excitation_step,
    }
    spreads = {STIFFNESS: table.stiffness_spread, DAMPING: table.damping_spread}
    return Given(
        {group: step for group, step in steps.items() if step is not None},
        {group: spread for group, spread in spreads.items() if spread is not None},
        tuple(table.sensor_noise or ()),
        tuple(getattr(table, "excitation_level", None) or ()),
        table.noise_floor,
    )


def _positions(numbers: Sequence[int], count: int, key: str, origin: str) -> tuple[int, ...]:
    if max(numbers, default=0) > count:
        raise InputError(f"{origin}: {key} names number {max(numbers)}; count from 1 to {count}")
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{origin}: {key} names a number twice; give each once")
    return tuple(number - 1 for number in numbers)


def _building(table: files.TrackedBuildingFile, origin: str) -> Mechanical:
    n = len(table.mass)
    if len(table.damping) != n:
        raise InputError(
            f"{origin}: damping has {len(table.damping)} values; give one for each of {n} storeys"
        )
    forced = None
    if table.excitation != "ground":
        forced = _positions(table.forces or range(1, n + 1), n, "forces", origin)
    elif table.forces:
        raise InputError(f'{origin}: forces needs excitation = "floors"; change one of them')
    return tracked_building(
        table.mass,
        table.stiffness,
        table.damping,
        forced_floors=forced,
        track_mass=table.track_mass,
    )


def _array(rows: list[list[float]], width: int, place: str) -> Real:
    if any(len(row) != width for row in rows):
        raise InputError(f"{place} has a row that is not {width} long; give {width} values in each")
    return np.array(rows)


def _matrices(table: files.MatricesFile, origin: str) -> Mechanical:
    holders: list[files.Matrices] = [table, *table.parameters]
    stated = [getattr(holder, key) for holder in holders for key in _MATRICES]
    n = next((len(rows) for rows in stated if rows), 1)
    parts = np.zeros((len(_MATRICES), len(holders), n, n))
    for index, holder in enumerate(holders):
        where = f"{origin}: parameters[{index}]" if index else f"{origin}:"
        for part, key in zip(parts[:, index], _MATRICES, strict=True):
            if rows := getattr(holder, key):
                if len(rows) != n:
                    raise InputError(f"{where} {key} has {len(rows)} rows; give all matrices {n}")
                part[:] = _array(rows, n, f"{where} {key}")
            if np.abs(part - part.T).max() > 1e-6 * np.abs(part).max() and key == "mass":
                raise InputError(f"{where} mass is not symmetric; correct it")
        if index and not parts[:, index].any():
            raise InputError(f"{where} multiplies nothing; give it a mass, damping or stiffness")
    names = [parameter.name for parameter in table.parameters]
    keys = [*_RESERVED, *map(name_key, names)]
    if taken := [name for name in names if keys.count(name_key(name)) > 1]:
        raise InputError(f"{origin}: the parameter name {quoted(taken[0])} is taken; change it")
    ground = table.excitation == "ground"
    loads: Real = np.ones((n, 1)) if ground else np.eye(n)
    if table.loads:
        loads = _array(table.loads, n, f"{origin}: loads").T
    if not loads.any(axis=0).all():
        raise InputError(f"{origin}: a row of loads is all zeros; leave it out")
    start = np.array([parameter.start for parameter in table.parameters])
    structure = Mechanical(tuple(names), start, parts[0], parts[1], parts[2], loads, ground)
    mass, _, stiffness = structure.matrices(start)
    if np.linalg.eigvalsh(mass)[0] <= 0:
        raise InputError(
            f"{origin}: the mass matrix is not positive definite; give every dof a mass"
        )
    if np.linalg.eigvalsh(stiffness + stiffness.T)[-1] <= 0:
        raise InputError(f"{origin}: nothing has a positive stiffness; add a stiffness matrix")
    return structure


def _modal(table: files.ModalFile, origin: str) -> Model:
    written = (table.frequency_hz, table.damping_ratio, table.shapes)
    if table.modes is not None and not any(written):
        return _identified(resolve_path(table.modes, origin), table.select, origin, _given(table))
    frequency, damping, rows = written
    if table.modes is not None or table.select or not (frequency and damping and rows):
        raise InputError(
            f"{origin}: give either modes (the result of `identify`, with select if wanted), or "
            "frequency_hz, damping_ratio and shapes"
        )
    shapes = _array(rows, len(rows[0]), f"{origin}: shapes").T
    if not len(frequency) == len(damping) == len(rows) or not shapes.any(axis=0).all():
        raise InputError(f"{origin}: give every mode a frequency, a damping and a shape not zero")
    numbers = tuple(range(1, len(rows) + 1))
    structure = Modal(np.array(frequency), np.array(damping), shapes.astype(complex), numbers)
    return Model(origin, "modal", structure, _given(table))


def _identified(source: Any, select: Sequence[int] | None, origin: str, given: Given) -> Model:
    modes = read_given_modes(source)
    if modes.shapes is None:
        raise InputError(f"{modes.origin}: has no shapes; give the result of `identify -o`")
    count = len(modes.frequency)
    chosen = sorted(_positions(select or range(1, count + 1), count, "select", origin))
    numbers = tuple(k + 1 for k in chosen)
    deviations = np.abs(np.r_[modes.frequency_std[chosen], modes.damping_std[chosen]])
    structure = Modal(
        modes.frequency[chosen], modes.damping[chosen], modes.shapes[:, chosen], numbers, deviations
    )
    return Model(origin, "modal", structure, given, channels=tuple(modes.channels))

"""A finite-element model's modes, at the channels of a set of measured modes."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from eigenwatch.catalog.models.mode_tables import NodalModes, read_mode_table
from eigenwatch.catalog.models.uff_modes import read_uff_modes
from eigenwatch.catalog.readers.uff_sets import is_uff
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.shapes.nodes import PlacedSensors
from eigenwatch.text.names import listed, name_key, quoted

_ELEMENT_MODELS = (".toml", ".npz", ".mat", ".h5", ".hdf5")
# A model's modes are computed up to so many for each measured one, since tests miss some.
_MODES_PER_MEASURED, _FEWEST_MODES = 3, 20
# A free structure's rigid-body modes come out of a solver below this share of the highest.
_RIGID = 1e-4
# A sensor belongs to the nearest node within this share of the structure's size.
_NEAR = 0.05
_UNIT_RATIOS = (1.0, 1e-3, 1e-2, 0.1, 10.0, 1e2, 1e3, 0.0254, 0.3048)


@dataclass(frozen=True)
class ModelModes:
    """`shapes` is (mode, measured channel), NaN where the model says nothing of a channel.

    Unless the frequencies are `to_scale`, only their ratios have a meaning.
    """

    numbers: Indices
    frequency: Real
    damping: Real
    shapes: Complex
    to_scale: bool = True
    warnings: tuple[str, ...] = ()


class _Match(NamedTuple):
    """For each channel, the position of its node among the model's, or −1."""

    nodes: Indices
    warnings: tuple[str, ...] = ()


def read_model_modes(source: str | os.PathLike[str], measured: xr.Dataset) -> ModelModes:
    """From a table, a universal file with datasets 55, or an element model."""
    path, channels = Path(source), [str(name) for name in measured.channel.values]
    if path.suffix.lower() in _ELEMENT_MODELS:
        return _of_elements(path, channels, measured.sizes["mode"])
    given = read_uff_modes(path, channels) if is_uff(path) else read_mode_table(path, channels)
    shapes = np.full((len(given.frequency), len(channels)), np.nan, complex)
    match = _Match(np.zeros(0, int))
    if given.nodes:
        match = _matched_nodes(given, measured, path)
        shapes = _along_sensors(given.motion, match.nodes, measured)
    for column, values in given.at_channels.items():
        shapes[:, column] = values
    found = ModelModes(given.numbers, given.frequency, given.damping, shapes)
    return _elastic(replace(found, warnings=match.warnings), path)


def _of_elements(path: Path, channels: list[str], n_measured: int) -> ModelModes:
    from eigenwatch.catalog.models.finite_elements import load_element_model
    from eigenwatch.tasks.detection.elements import lowest_modes

    model = load_element_model(path, channels)
    squares, shapes = lowest_modes(model, max(_MODES_PER_MEASURED * n_measured, _FEWEST_MODES))
    frequency, at_sensors = np.sqrt(squares) / (2 * np.pi), (model.sensors @ shapes).T + 0j
    numbers = np.arange(1, len(squares) + 1)
    return ModelModes(numbers, frequency, np.nan * frequency, at_sensors, model.to_scale)


def _elastic(modes: ModelModes, path: Path) -> ModelModes:
    if not np.isfinite(modes.frequency).all() or modes.frequency.max(initial=0) <= 0:
        raise InputError(f"{path}: holds no mode with a frequency above 0 Hz; check its export")
    rising = np.argsort(modes.frequency, kind="stable")
    kept = rising[modes.frequency[rising] > _RIGID * modes.frequency.max()]
    numbers = modes.numbers
    if len(np.unique(numbers)) < len(numbers) or numbers.min() < 1:
        numbers = np.arange(1, len(numbers) + 1)
    parts = (numbers[kept], modes.frequency[kept], modes.damping[kept], modes.shapes[kept])
    return replace(ModelModes(*parts), warnings=modes.warnings)


def _along_sensors(motion: Complex, nodes: Indices, measured: xr.Dataset) -> Complex:
    directions = measured.channel_direction.values
    sensors = PlacedSensors(
        measured.channel_node.values, directions, measured.channel_quantity.values
    )
    # An axis that the model leaves out matters only to a sensor that has a part along it.
    parts = np.where(np.abs(directions) > 1e-6, motion[:, nodes] * directions, 0)
    return np.where(sensors.measure_motion() & (nodes >= 0), parts.sum(axis=2), np.nan)


def _matched_nodes(given: NodalModes, measured: xr.Dataset, path: Path) -> _Match:
    """By position where both have one: a model's node 5 is seldom the test's node 5."""
    names = [str(name) for name in measured.channel_node.values]
    if not any(names):
        raise InputError(
            f"{path}: gives the shapes at nodes, but the measured channels are on none; identify "
            "with a geometry, or give a table with one column for each channel"
        )
    if given.positions is not None and "node_position" in measured:
        known = dict(zip(measured.node.values, measured.node_position.values, strict=True))
        places = np.array([known.get(name, (np.nan,) * 3) for name in names])
        if np.isfinite(places).any():
            size = float(np.ptp(measured.node_position.values, axis=0).max())
            return _by_position(given, places, size, path)
    index = {name_key(name): k for k, name in enumerate(given.nodes)}
    nodes = np.array([index.get(name_key(name), -1) for name in names])
    if (nodes < 0).all():
        raise InputError(
            f"{path}: has none of the measured nodes ({listed(dict.fromkeys(names), 4)}); "
            "name them alike, or add the nodes' positions to the file"
        )
    return _Match(nodes)


def _by_position(given: NodalModes, places: Real, size: float, path: Path) -> _Match:
    assert given.positions is not None
    extent = float(np.ptp(given.positions, axis=0).max())
    wanted = size / extent if size and extent else 1.0
    placed = np.isfinite(places).all(axis=1)
    for unit in dict.fromkeys(
        [1.0, min(_UNIT_RATIOS, key=lambda each: abs(np.log(each / wanted)))]
    ):
        distance = np.array(
            [np.linalg.norm(unit * given.positions - place, axis=1) for place in places[placed]]
        )
        near = distance.min(axis=1) <= _NEAR * (size or unit * extent)
        # In the wrong unit, all sensors can lie near a few nodes in one corner of the model.
        distinct = len(set(distance.argmin(axis=1))) >= len(np.unique(places[placed], axis=0)) / 2
        if near.mean() > 0.5 and distinct:
            nodes = np.full(len(places), -1)
            nodes[placed] = np.where(near, distance.argmin(axis=1), -1)
            note = f"{path}: its coordinates were multiplied by {unit:g} to fit the geometry's"
            return _Match(nodes, () if unit == 1 else (note,))
    first = quoted(", ".join(f"{each:g}" for each in places[placed][0]))
    raise InputError(
        f"{path}: most sensors are near none of its nodes (one is at {first}); give the model and "
        "the geometry one origin and the same axes"
    )

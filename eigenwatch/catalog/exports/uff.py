"""Modes as a universal file: nodes (15), lines (82), surfaces (2412) and one dataset 55 a mode."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from eigenwatch.tasks.subspace.shapes import cartesian_motion

_TRACE_ENTRIES = 249  # a trace line holds at most 250, and a segment takes three
_SHELL_ELEMENTS = {3: 91, 4: 94}
_STRUCTURAL, _COMPLEX_EIGENVALUE, _COMPLEX = 1, 3, 5
_TRANSLATIONS = 2
_DATA_TYPES = {"displacement": 8, "velocity": 11, "acceleration": 12}


def write_uff(modes: xr.Dataset, path: Path) -> None:
    """Shapes as vectors at the sensors' nodes, or if those are unknown, at one node a channel."""
    placed = _placed_channels(modes)
    shapes = modes["shape"].transpose("mode", "channel").values
    datasets: list[tuple[int, list[str]]] = []
    note = "NONE"
    if "node_shape" in modes and np.isfinite(modes["node_shape"].values).any():
        names = [str(name) for name in modes["node"].values]
        vectors = modes["node_shape"].transpose("mode", "node", "axis").values
        datasets += _geometry(modes, dict(zip(names, _node_numbers(names), strict=True)))
    elif placed:
        names, directions = list(placed), modes["channel_direction"].values
        motions = [cartesian_motion(directions[at], shapes[:, at].T).T for at in placed.values()]
        vectors = np.stack(motions, axis=1)
    else:
        # Dataset 55 has scalars too, but not every reader takes them.
        names = [str(number) for number in range(1, shapes.shape[1] + 1)]
        vectors, note = shapes[:, :, None] * [0, 0, 1], "Node N is channel N, along Z"
    numbers = _node_numbers(names)
    datasets += [(55, _mode(modes, i, numbers, shape, note)) for i, shape in enumerate(vectors)]
    with path.open("w", encoding="ascii", newline="\n") as file:
        for kind, lines in datasets:
            file.writelines(f"{line}\n" for line in ("    -1", f"{kind:6d}", *lines, "    -1"))


def _placed_channels(modes: xr.Dataset) -> dict[str, list[int]]:
    """The channels of each node, if all have a node and measure motion in a known direction."""
    nodes = modes["channel_node"].values
    is_motion = set(modes["channel_quantity"].values) <= {"", *_DATA_TYPES}
    if not (is_motion and all(nodes) and np.isfinite(modes["channel_direction"].values).all()):
        return {}
    return {node: np.flatnonzero(nodes == node).tolist() for node in dict.fromkeys(nodes)}


def _node_numbers(names: list[str]) -> list[int]:
    """The nodes' own numbers if they all have one, or else 1, 2, … in their order."""
    if all(re.fullmatch(r"[1-9][0-9]{0,8}", name) for name in names):
        return [int(name) for name in names]
    return list(range(1, len(names) + 1))


def _geometry(modes: xr.Dataset, numbers: dict[str, int]) -> Iterator[tuple[int, list[str]]]:
    positions = modes["node_position"].transpose("node", "axis").values
    yield (
        15,
        [
            _integers([number, 0, 0, 1]) + _reals(position)
            for number, position in zip(numbers.values(), positions, strict=True)
        ],
    )
    # A 0 lifts the pen.
    trace = [n for line in modes.attrs.get("lines", []) for n in (*map(numbers.get, line), 0)]
    for label, part in enumerate(_batches(trace, _TRACE_ENTRIES), 1):
        rows = [_integers(row) for row in _batches(part, 8)]
        yield 82, [_integers([label, len(part), 1]), "Lines", *rows]
    faces = [
        face
        for surface in modes.attrs.get("surfaces", [])
        for face in _faces([numbers[name] for name in surface])
    ]
    if faces:
        yield (
            2412,
            [
                _integers(row)
                for label, face in enumerate(faces, 1)
                for row in ([label, _SHELL_ELEMENTS[len(face)], 1, 1, 1, len(face)], face)
            ],
        )


def _faces(corners: list[int]) -> list[list[int]]:
    if len(corners) <= 4:
        return [corners]
    return [[corners[0], *corners[i : i + 2]] for i in range(1, len(corners) - 1)]


def _mode(
    modes: xr.Dataset, index: int, numbers: list[int], shape: np.ndarray, note: str
) -> list[str]:
    number = int(modes["mode"].values[index])
    frequency, damping = (float(modes[name].values[index]) for name in ("frequency", "damping"))
    omega = 2 * math.pi * frequency
    pole = [-damping * omega, omega * math.sqrt(max(1 - damping**2, 0.0))]
    data_type = _DATA_TYPES.get(modes.attrs.get("quantity", ""), 0)
    grade = f", {modes['grade'].values[index]}" if "grade" in modes else ""
    lines = [
        f"Mode {number}: {frequency:.6g} Hz, damping {100 * damping:.4g} %{grade}",
        _text(f"Campaign {modes.attrs.get('name') or 'NONE'}"),
        _text(f"Eigenwatch {modes.attrs.get('eigenwatch_version', '')}"),
        "Unscaled shape; 0 where not measured",
        note,
        _integers([_STRUCTURAL, _COMPLEX_EIGENVALUE, _TRANSLATIONS, data_type, _COMPLEX, 3]),
        _integers([2, 6, 1, number]),
        _reals([*pole, 0, 0, 0, 0]),  # without a measured force, modal A and B are unknown
    ]
    for node, values in zip(numbers, shape, strict=True):
        if np.isfinite(values).any():
            known = np.where(np.isfinite(values), values, 0)
            lines += [_integers([node]), _reals(np.column_stack([known.real, known.imag]).flat)]
    return lines


def _batches(items: Sequence, size: int) -> list[Sequence]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _integers(values: Iterable[int]) -> str:
    return "".join(f"{value:10d}" for value in values)


def _reals(values: Iterable[float]) -> str:
    return "".join(f"{value if abs(value) > 1e-99 else 0.0:13.5E}" for value in values)


def _text(text: str) -> str:
    """One line of printable ASCII in which no reader finds the delimiter of datasets."""
    return re.sub(r"[^ -~]", "?", " ".join(text.split()))[:80]

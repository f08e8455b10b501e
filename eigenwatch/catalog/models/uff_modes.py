"""Modes in a universal file: one dataset 55 for each, with the nodes in dataset 15 or 2411.

After five lines of text, a dataset 55 has a line that describes its data, a line of whole numbers
and a line of real ones. Then follow each node's number and values.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eigenwatch.catalog.geometry.uff import read_uff_geometry
from eigenwatch.catalog.models.mode_tables import NodalModes
from eigenwatch.catalog.readers.uff_sets import index_sets, numbers_in
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex

_NORMAL_MODE, _COMPLEX_MODES = 2, (3, -3, 7)
_VECTORS = (2, 3)  # three translations, or those and three rotations
_COMPLEX = 5
_STRESS_STRAIN_AND_FORCES = (2, 3, 4, 9)
# What Eigenwatch's own export says when its channels are on no nodes.
_NODES_ARE_CHANNELS = b"Node N is channel N"


class _Mode(NamedTuple):
    number: int
    frequency: float
    damping: float
    motion: dict[str, Complex]
    by_channel: bool


def read_uff_modes(path: Path, channels: Sequence[str]) -> NodalModes:
    sets = list(index_sets(path))
    modes = []
    for each in (each for each in sets if each.kind == 55):
        try:
            modes += _mode_in(each.body(path))
        except (ValueError, IndexError, OverflowError) as error:
            raise InputError(
                f"{path}: the dataset 55 at byte {each.start:,} is damaged; export the modes again"
            ) from error
    if not modes:
        other = ", not 2414" if any(each.kind == 2414 for each in sets) else ""
        raise InputError(f"{path}: holds no mode shapes; export them as dataset 55{other}")
    nodes = list(dict.fromkeys(node for mode in modes for node in mode.motion))
    unknown = np.full(3, np.nan)
    motion = np.array([[mode.motion.get(node, unknown) for node in nodes] for mode in modes])
    numbers, frequency, damping = (np.array([mode[k] for mode in modes]) for k in range(3))
    if modes[0].by_channel and len(nodes) == len(channels):
        return NodalModes(numbers, frequency, damping, at_channels=dict(enumerate(motion.T[2])))
    positions = None
    if any(each.kind in (15, 2411) for each in sets):
        geometry, turned = read_uff_geometry(path)
        for k, node in enumerate(nodes):
            if node in turned:
                motion[:, k] = motion[:, k] @ turned[node]
        if set(nodes) <= geometry.nodes.keys():
            positions = np.array([geometry.nodes[node] for node in nodes])
    return NodalModes(numbers, frequency, damping, nodes, motion, positions)


def _mode_in(body: bytes) -> list[_Mode]:
    """The dataset's mode, or nothing if it holds other results."""
    lines = body.split(b"\n")
    _, analysis, form, quantity, kind, count = (int(each) for each in lines[5].split())
    if analysis not in (_NORMAL_MODE, *_COMPLEX_MODES) or form not in _VECTORS:
        return []
    if quantity in _STRESS_STRAIN_AND_FORCES:
        return []
    values = numbers_in(b"\n".join(lines[6:]))
    n_whole, n_real = int(values[0]), int(values[1])
    whole, real, rest = np.split(values[2:], [n_whole, n_whole + n_real])
    table = rest.reshape(-1, 1 + count * (2 if kind == _COMPLEX else 1))
    if count < 3 or not len(table) or (table[:, 0] % 1 != 0).any():
        raise ValueError("the values do not line up with the nodes")
    data = table[:, 1::2] + 1j * table[:, 2::2] if kind == _COMPLEX else table[:, 1:] + 0j
    if analysis == _NORMAL_MODE:
        frequency, damping = real[0], real[2] if n_real > 2 and real[2] else np.nan
    else:
        size = np.hypot(real[0], real[1])
        frequency, damping = size / (2 * np.pi), -real[0] / size if size else np.nan
    motion = {str(int(node)): row[:3] for node, row in zip(table[:, 0], data, strict=True)}
    by_channel = lines[4].startswith(_NODES_ARE_CHANNELS)
    return [_Mode(int(whole[1]) if n_whole > 1 else 0, frequency, damping, motion, by_channel)]

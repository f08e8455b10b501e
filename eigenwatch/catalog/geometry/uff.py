"""Geometry in a universal file.

Nodes are in datasets 15 and 2411, trace lines in 82, elements in 2412, and the coordinate systems
along which a node's sensors measure in 18 and 2420.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eigenwatch.catalog.geometry.tables import distinct_nodes
from eigenwatch.catalog.readers.uff_sets import GEOMETRY_SETS, index_sets, numbers_in
from eigenwatch.catalog.schema.campaign import Geometry, Vector
from eigenwatch.errors import InputError

_BEAMS = (11, 21, 22, 23, 24, 31, 32)
# Of each family of plates and shells, the linear, parabolic and cubic triangle and quadrilateral.
_FACES = {
    family + offset: corners
    for family in (40, 50, 60, 70, 90)
    for offset, corners in enumerate((3, 3, 3, 4, 4, 4), 1)
}


class _Frame(NamedTuple):
    """A coordinate system: its origin, and its axes as rows. `kind` 0 is Cartesian."""

    origin: np.ndarray
    axes: np.ndarray
    kind: int = 0

    def to_global(self, point: np.ndarray) -> np.ndarray:
        return self.origin + _cartesian(point, self.kind) @ self.axes

    def axes_at(self, position: np.ndarray) -> np.ndarray:
        """The directions of its three coordinates at a point."""
        if self.kind == 0:
            return self.axes
        x, y, z = self.axes @ (position - self.origin)
        turn, tilt = np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)
        out, up = np.array([np.cos(turn), np.sin(turn), 0]), np.array([0, 0, 1])
        around = np.cross(up, out)
        if self.kind == 1:
            return np.array([out, around, up]) @ self.axes
        radial = np.sin(tilt) * out + np.cos(tilt) * up
        return np.array([radial, np.cross(around, radial), around]) @ self.axes


_GLOBAL = _Frame(np.zeros(3), np.eye(3))


def read_uff_geometry(path: Path) -> tuple[Geometry, dict[str, np.ndarray]]:
    """The geometry, and the axes (as rows) of those nodes whose own axes are turned."""
    sets: dict[int, list[list[bytes]]] = defaultdict(list)
    for each in index_sets(path):
        if each.kind in GEOMETRY_SETS:
            sets[each.kind].append(each.body(path).splitlines())
    if not sets[15] and not sets[2411]:
        raise InputError(f"{path}: holds no nodes (dataset 15 or 2411); export the geometry too")
    try:
        frames = _frames(sets)
        placed = list(_nodes(sets, frames))
        lines, surfaces = _elements(sets[2412])
        lines = [pair for body in sets[82] for pair in _trace(body)] + lines
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(
            f"{path}: a dataset of its geometry is damaged; export it again"
        ) from error
    nodes = distinct_nodes((str(path), name, position) for name, position, _ in placed)
    if unknown := {name for chain in (*lines, *surfaces) for name in chain} - set(nodes):
        raise InputError(
            f"{path}: a line or element uses the node {min(unknown)}, which has no position; "
            "export all nodes"
        )
    turned = {name: axes for name, _, axes in placed if not np.allclose(axes, np.eye(3), atol=1e-6)}
    return Geometry(nodes, tuple(dict.fromkeys(lines)), tuple(surfaces)), turned


def _table(lines: list[bytes], width: int) -> np.ndarray:
    values = numbers_in(b"\n".join(lines)).reshape(-1, width)
    if not np.isfinite(values).all():
        raise ValueError("not a finite number")
    return values


def _integers(lines: list[bytes]) -> list[int]:
    return [int(word) for line in lines for word in line.split()]


def _cartesian(point: np.ndarray, kind: int) -> np.ndarray:
    """From (r, θ, z) if `kind` is 1, and from (r, θ, φ) if it is 2; angles are in degrees."""
    if kind == 0:
        return point
    radius, (first, second) = point[0], np.radians(point[1:])
    if kind == 1:
        return np.array([radius * np.cos(first), radius * np.sin(first), point[2]])
    flat = radius * np.sin(first)
    return np.array([flat * np.cos(second), flat * np.sin(second), radius * np.cos(first)])


def _frames(sets: dict[int, list[list[bytes]]]) -> dict[int, _Frame]:
    frames: dict[int, _Frame] = {}
    for body in sets[18]:  # each by its origin, a point on its x axis and one in its xz plane
        for at in range(0, len(body), 4):
            label, kind, parent, *_ = _integers(body[at : at + 1])
            points = _table(body[at + 2 : at + 4], 3)
            origin, on_x, in_xz = map(frames.get(parent, _GLOBAL).to_global, points)
            y = np.cross(in_xz - origin, on_x - origin)
            if not y.any():
                raise ValueError("the points are in line")
            axes = np.array([on_x - origin, y, np.cross(on_x - origin, y)])
            frames[label] = _Frame(origin, axes / np.linalg.norm(axes, axis=1)[:, None], kind)
    for body in sets[2420]:  # after the part's number and name, each by its axes and origin
        for at in range(2, len(body), 6):
            label, kind, *_ = _integers(body[at : at + 1])
            matrix = _table(body[at + 2 : at + 6], 3)
            frames[label] = _Frame(matrix[3], matrix[:3], kind)
    return frames


def _nodes(
    sets: dict[int, list[list[bytes]]], frames: dict[int, _Frame]
) -> Iterator[tuple[str, Vector, np.ndarray]]:
    for kind in (15, 2411):
        for row in (row for body in sets[kind] for row in _table(body, 7)):
            label, defined_in, measured_in = map(int, row[:3])
            # Dataset 2411 always has the part's own Cartesian coordinates.
            position = frames.get(defined_in, _GLOBAL).to_global(row[4:]) if kind == 15 else row[4:]
            x, y, z = position.tolist()
            yield str(label), (x, y, z), frames.get(measured_in, _GLOBAL).axes_at(position)


def _trace(body: list[bytes]) -> Iterator[tuple[str, str]]:
    """A 0 lifts the pen. Some programs pad the last line, so the count is followed."""
    points = _integers(body[2:])[: _integers(body[:1])[1]]
    return ((str(a), str(b)) for a, b in pairwise(points) if a and b and a != b)


def _elements(bodies: list[list[bytes]]) -> tuple[list[tuple[str, str]], list[tuple[str, ...]]]:
    """Beams and faces. Solids, springs and masses are not drawn."""
    lines: list[tuple[str, str]] = []
    surfaces = []
    for body in bodies:
        words, at = _integers(body), 0
        while at < len(words):
            kind, count = words[at + 1], words[at + 5]
            at += 9 if kind in _BEAMS else 6
            names = [str(number) for number in words[at : at + count]]
            if not 0 < count == len(names):
                raise ValueError("an element is cut short")
            at += count
            if kind in _BEAMS:
                lines += pairwise(names)
            elif kind in _FACES:  # the nodes between the corners are left out
                surfaces.append(tuple(names[:: count // _FACES[kind]]))
    return lines, surfaces

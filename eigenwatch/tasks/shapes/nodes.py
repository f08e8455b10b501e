"""The motion of every node, from the sensors' shapes and the constraints.

With u the motion of all nodes, u₀ what the sensors measure, and the columns of N the directions
that no sensor measures,

    u = u₀ + N z,    z minimises  |C u|² + ε |L u|² + ε² |z|².

C holds the constraints, and L the differences between neighbours that interpolation keeps small.
Because ε is tiny, each term only decides what the terms before it leave open. A measured direction
is never changed, so a sensor that contradicts the constraints stays in sight.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.shapes.constraints import Constraints
from eigenwatch.tasks.subspace.modal import DERIVATIVE_ORDER

# Sensors less than about 3° apart cannot tell two directions from one.
_DIRECTION_TOLERANCE = 0.025
# Small enough to disturb no constraint visibly, while its square still exceeds rounding.
_EPSILON = 1e-6
_NO_MOTION = 1e-7
# A node on no line takes its motion from the corners of about one cell around it.
_NEIGHBOURS = 4

# Positions in u, and rows of factors for them.
_Rows = tuple[Indices, Real]


class PlacedSensors(NamedTuple):
    """Each channel's node, direction (channel, axis; NaN if unknown) and quantity."""

    nodes: Sequence[str]
    directions: Real
    quantities: Sequence[str]

    def measure_motion(self) -> Mask:
        """A strain gauge has a place and a direction too, but does not measure motion."""
        moves = np.isin(self.quantities, ["", *DERIVATIVE_ORDER])
        return moves & np.isfinite(self.directions).all(axis=1)


class NodeMotion(NamedTuple):
    """`motion` is (shape, node, axis), NaN where nothing is known. `derived` is (node, axis).

    `misfit` is how far each shape breaks the constraints, over its largest motion.
    """

    motion: Complex
    derived: Mask
    with_sensor: Mask
    misfit: Real


@dataclass(frozen=True)
class Mesh:
    """Nodes by name, at `positions` (node, axis), and what joins and constrains them."""

    nodes: Sequence[str]
    positions: Real
    lines: Sequence[Sequence[str]] = ()
    surfaces: Sequence[Sequence[str]] = ()
    constraints: Constraints = field(default_factory=Constraints)

    @classmethod
    def of(cls, nodes: Sequence[str], positions: Real, attributes: Mapping[str, Any]) -> "Mesh":
        """With the lines, surfaces and constraints that a result's attributes hold."""
        joined = attributes.get("lines", ()), attributes.get("surfaces", ())
        return cls(
            nodes, positions, *joined, Constraints.from_stored(attributes.get("constraints"))
        )

    @cached_property
    def index(self) -> dict[str, int]:
        return {str(name): k for k, name in enumerate(self.nodes)}

    def numbered(self, groups: Sequence[Sequence[str]]) -> list[list[int]]:
        known = (group for group in groups if set(group) <= self.index.keys())
        return [[self.index[name] for name in group] for group in known]


def node_motion(mesh: Mesh, sensors: PlacedSensors, shapes: Complex) -> NodeMotion:
    """`shapes` is (shape, channel)."""
    # One more, irregular, shape shows which directions follow from any sensor at all.
    probe = 1.5 + np.sin(np.arange(shapes.shape[1]) ** 2 + 1.0)
    motion, seen, free = _measured(mesh, sensors, np.vstack([shapes, probe]).T)
    known, derived, misfit = seen, np.zeros_like(seen), np.zeros(len(shapes))
    if mesh.constraints:
        size = len(motion)
        firm, smooth = _matrix(_constraint_rows(mesh), size), _matrix(_smooth_rows(mesh), size)
        change = _completed(motion, sparse.block_diag(free, format="csc"), firm, smooth)
        motion = motion + change
        derived = np.abs(change[:, -1].reshape(-1, 3)) > _NO_MOTION
        fixed = mesh.numbered([mesh.constraints.fixed])[0]
        derived[fixed] |= ~seen[fixed]
        known = seen | derived
        largest = np.maximum(np.abs(motion).max(axis=0), np.finfo(float).tiny)
        misfit = (np.abs(firm @ motion).max(axis=0, initial=0) / largest)[:-1]
    by_node = motion[:, :-1].T.reshape(len(shapes), len(mesh.nodes), 3)
    with_sensor = np.asarray(seen.any(axis=1))
    return NodeMotion(np.where(known, by_node, np.nan), derived, with_sensor, misfit)


def _measured(
    mesh: Mesh, sensors: PlacedSensors, shapes: Complex
) -> tuple[Complex, Mask, list[Real]]:
    """u₀ as (node and axis, shape), the axes that sensors reach, and each node's block of N."""
    motion = np.zeros((len(mesh.nodes), 3, shapes.shape[1]), complex)
    seen = np.zeros(motion.shape[:2], bool)
    free: list[Real] = [np.eye(3)] * len(mesh.nodes)
    places = np.array([mesh.index.get(str(name), -1) for name in sensors.nodes], int)
    places[~sensors.measure_motion()] = -1
    for node in np.unique(places[places >= 0]):
        directions = sensors.directions[places == node]
        inverse = np.linalg.pinv(directions, _DIRECTION_TOLERANCE)
        motion[node] = inverse @ shapes[places == node]
        seen[node] = np.abs(directions).max(axis=0) > 1e-9
        free[node] = np.eye(3) - inverse @ directions
    return motion.reshape(-1, shapes.shape[1]), seen, free


def _completed(measured: Complex, free: Any, firm: Any, smooth: Any) -> Complex:
    from scipy.sparse.linalg import splu

    stiffness = firm.T @ firm + _EPSILON * (smooth.T @ smooth)
    # N is a projector here; the measured directions get a row of their own, and stay at zero.
    identity = sparse.eye_array(len(measured))
    system = free @ stiffness @ free + (identity - free) + _EPSILON**2 * identity
    load = np.ascontiguousarray(-(free @ (stiffness @ measured)))
    solved = splu(sparse.csc_array(system)).solve(load.view(float))
    return free @ np.ascontiguousarray(solved).view(complex)


def _constraint_rows(mesh: Mesh) -> Iterator[_Rows]:
    rules = mesh.constraints
    for node in mesh.numbered([rules.fixed])[0]:
        yield _axes([node], 3), np.eye(3)
    for equation in rules.equations:
        factors = np.array([[factor for _, _, factor in equation]])
        places = [3 * mesh.index[node] + axis for node, axis, _ in equation]
        yield np.array(places), factors / np.abs(factors).max()
    for nodes, n_axes in _rigid_groups(mesh):
        rigid = linalg.orth(_rigid_motions(mesh.positions[nodes], n_axes), rcond=1e-9)
        yield _axes(nodes, n_axes), np.eye(len(rigid)) - rigid @ rigid.T


def _rigid_groups(mesh: Mesh) -> list[tuple[list[int], int]]:
    """The nodes of each, and in how many axes it is rigid."""
    floors, bodies = mesh.constraints.rigid_floors, mesh.constraints.rigid_bodies
    return [(nodes, 2) for nodes in mesh.numbered(floors)] + [
        (nodes, 3) for nodes in mesh.numbered(bodies)
    ]


def _rigid_motions(positions: Real, n_axes: int) -> Real:
    """Translations and small rotations, as (node and axis, motion)."""
    arms = positions - positions.mean(axis=0)
    arms = arms / (np.abs(arms).max() or 1.0)
    turns = [np.cross(axis, arms) for axis in np.eye(3)[2 if n_axes == 2 else 0 :]]
    shifts = [np.broadcast_to(axis, arms.shape) for axis in np.eye(3)[:n_axes]]
    return np.array([each[:, :n_axes].ravel() for each in (*shifts, *turns)]).T


def _smooth_rows(mesh: Mesh) -> Iterator[_Rows]:
    # A rigid part whose rotation no sensor shows is drawn without one.
    for nodes, n_axes in _rigid_groups(mesh):
        yield _axes(nodes, n_axes), np.kron(np.eye(len(nodes)) - 1 / len(nodes), np.eye(n_axes))
    if not mesh.constraints.interpolate or not (edges := _edges(mesh)):
        return
    lengths = np.array([np.linalg.norm(np.subtract(*mesh.positions[list(e)])) for e in edges])
    typical = np.median(lengths) or 1.0
    # Springs of stiffness 1 / length give a straight line between measured nodes.
    for edge, length in zip(edges, np.maximum(lengths / typical, 1e-3), strict=True):
        yield _axes(edge, 3), np.hstack([np.eye(3), -np.eye(3)]) / np.sqrt(length)


def _edges(mesh: Mesh) -> list[tuple[int, ...]]:
    rings = [[*face, face[0]] for face in mesh.numbered(mesh.surfaces)]
    pairs = [pair for chain in (*mesh.numbered(mesh.lines), *rings) for pair in pairwise(chain)]
    for node in set(range(len(mesh.nodes))) - {node for pair in pairs for node in pair}:
        distance = np.linalg.norm(mesh.positions - mesh.positions[node], axis=1)
        pairs += [(node, int(k)) for k in np.argsort(distance, kind="stable")[: _NEIGHBOURS + 1]]
    return sorted({tuple(sorted(pair)) for pair in pairs if pair[0] != pair[1]})


def _axes(nodes: Sequence[int], n_axes: int) -> Indices:
    return (3 * np.array(nodes)[:, None] + np.arange(n_axes)).ravel()


def _matrix(blocks: Iterator[_Rows], size: int) -> Any:
    rows, columns, first = [np.zeros(0, int)], [np.zeros(0, int)], 0
    values: list[Real] = [np.zeros(0)]
    for places, factors in blocks:
        row, column = np.nonzero(factors)
        rows.append(first + row)
        columns.append(places[column])
        values.append(factors[row, column])
        first += len(factors)
    at = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), at), shape=(max(first, 1), size))

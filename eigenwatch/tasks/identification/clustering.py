"""Follow poles across model orders: a physical mode returns at order after order.

The distance between two poles adds their separation in the complex plane, in units of a tolerance
that widens with damping, and their shapes' disagreement. Poles nearer than 1 are neighbours.
"""

from dataclasses import dataclass
from statistics import median

import numpy as np

from eigenwatch.tasks.arrays import Indices, Mask, Real
from eigenwatch.tasks.identification.poles import Poles
from eigenwatch.tasks.subspace.modal import damping_of, unit_columns

POLE_TOLERANCE = 0.005
TOLERANCE_PER_DAMPING = 0.4
MAC_TOLERANCE = 0.2
MIN_MEMBERS = 3
_ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class Cluster:
    """Poles of one would-be mode, at most one an order, and the one that stands for them."""

    members: Indices
    chosen: int
    significance: float


def find_clusters(poles: Poles, usable: Mask) -> list[Cluster]:
    """Clusters, the densest first. Two poles of one order never share one: close modes stay two."""
    by_frequency = np.flatnonzero(usable)[np.argsort(np.abs(poles.value[usable]))]
    candidates = poles[by_frequency]
    closeness = _closeness(candidates)
    free = np.ones(len(by_frequency), bool)
    density = closeness.sum(axis=1).astype(float)
    clusters = []
    free &= np.count_nonzero(closeness, axis=1) > 1
    while free.any():
        seed = int(np.argmax(np.where(free, density, -1)))
        near = np.flatnonzero(free & (closeness[seed] > 0))
        near = near[np.argsort(-closeness[seed, near], kind="stable")]
        members = near[np.unique(candidates.order[near], return_index=True)[1]]
        if len(members) < MIN_MEMBERS:
            members = np.array([seed])
        else:
            clusters.append(_cluster(poles, by_frequency[members]))
        free[members] = False
        density -= closeness[members].sum(axis=0)
    return clusters


def _closeness(poles: Poles) -> Real:
    """1 − distance for neighbours and 0 for the rest; `poles` are sorted by frequency."""
    size = np.abs(poles.value)
    tolerance = size * (POLE_TOLERANCE + TOLERANCE_PER_DAMPING * np.abs(damping_of(poles.value)))
    closeness = np.zeros((len(size), len(size)), np.float32)
    shapes = np.ascontiguousarray(unit_columns(poles.shapes).T, np.complex64)
    for start in range(0, len(size), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        reach = [np.min(size[rows] - tolerance[rows]), np.max(size[rows] + tolerance[rows])]
        columns = slice(*np.searchsorted(size, reach))
        separation = np.abs(poles.value[rows, None] - poles.value[columns])
        distance = separation / np.minimum(tolerance[rows, None], tolerance[columns])
        distance += (1 - np.abs(shapes[rows].conj() @ shapes[columns].T) ** 2) / MAC_TOLERANCE
        closeness[rows, columns] = np.maximum(1 - distance, 0)
    return closeness


def _cluster(poles: Poles, members: Indices) -> Cluster:
    """Choose the most central of the members that no spurious neighbour disturbs."""
    significance = poles.significance[members]
    clean = members[significance >= median(significance.tolist())]
    values = poles.value[clean]
    chosen = clean[np.argmin(np.abs(values[:, None] - values).sum(axis=1))]
    return Cluster(members, int(chosen), median(poles.significance[clean].tolist()))

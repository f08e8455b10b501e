"""Finite-element models, and how their modes at the sensors move with each element's stiffness."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from eigenwatch.tasks.arrays import Real

_LARGEST_DENSE = 400
_RIGID = 1e-10  # of the highest eigenvalue wanted


@dataclass(frozen=True)
class ElementModel:
    """`sensors` (channel, dof) reads the channels; each of `elements` is a share of `stiffness`.

    A model that is not `to_scale` gives the ratios of its frequencies only.
    """

    mass: sparse.csc_array
    stiffness: sparse.csc_array
    elements: Sequence[sparse.coo_array]
    names: Sequence[str]
    sensors: Real
    to_scale: bool = True


def shear_building(
    mass: Sequence[float], stiffness: Sequence[float], floors: Sequence[int] = ()
) -> ElementModel:
    """Storeys from the ground up, with sensors on `floors`, which count from 0."""
    drifts = np.eye(len(mass)) - np.eye(len(mass), k=-1)
    elements = [
        sparse.coo_array(k * np.outer(d, d)) for k, d in zip(stiffness, drifts, strict=True)
    ]
    names = [f"storey {k + 1}" for k in range(len(mass))]
    sensors = np.eye(len(mass))[list(floors)]
    return ElementModel(sparse.csc_array(np.diag(mass)), _total(elements), elements, names, sensors)


def beam(
    length: float, n_elements: int, pinned: Sequence[int], clamped: Sequence[int], sensors: Real
) -> ElementModel:
    """A uniform Euler-Bernoulli beam, held at some nodes, with sensors at distances along it.

    Its mass and stiffness are 1: their sizes scale all frequencies alike and move no ratio.
    """
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    held = [2 * node for node in (*pinned, *clamped)] + [2 * node + 1 for node in clamped]
    free = np.delete(np.eye(2 * n_elements + 2), held, axis=1)
    ends = [sparse.csr_array(free[2 * k : 2 * k + 4]) for k in range(n_elements)]
    elements = [sparse.coo_array(end.T @ sparse.csr_array(bending) @ end) for end in ends]
    mass = _total([end.T @ sparse.csr_array(inertia / 420) @ end for end in ends])
    rows = []
    for position in sensors * n_elements / length:
        k = min(int(position), n_elements - 1)
        x = position - k
        hermite = [1 - 3 * x**2 + 2 * x**3, x * (1 - x) ** 2, 3 * x**2 - 2 * x**3, x**2 * (x - 1)]
        rows.append(hermite @ free[2 * k : 2 * k + 4])
    names = [f"element {k + 1}" for k in range(n_elements)]
    return ElementModel(mass, _total(elements), elements, names, np.array(rows), to_scale=False)


def lowest_modes(model: ElementModel, count: int) -> tuple[Real, Real]:
    """Squared angular frequencies and mass-normalised shapes, without rigid-body modes."""
    size = model.mass.shape[0]
    count = min(count, size)
    # Shifted and inverted, massless rotations and rigid-body modes are both harmless.
    shift = 1e-6 * model.stiffness.diagonal().sum() / model.mass.diagonal().sum()
    shifted = model.stiffness + shift * model.mass
    if size <= _LARGEST_DENSE or 2 * count >= size:
        inverses, shapes = linalg.eigh(model.mass.toarray(), shifted.toarray())
        inverses, shapes = inverses[-count:], shapes[:, -count:]
    else:
        inverses, shapes = sparse_linalg.eigsh(model.mass, count, shifted, v0=np.ones(size))
    massive = inverses > 1e-14 * inverses.max()
    squares, shapes = 1 / inverses[massive] - shift, shapes[:, massive] / np.sqrt(inverses[massive])
    order = np.argsort(squares)
    elastic = order[squares[order] > _RIGID * max(squares.max(), shift)]
    return squares[elastic], shapes[:, elastic]


def mode_sensitivities(model: ElementModel, square: float, shape: Real) -> tuple[Real, Real]:
    """d log ω (element) and d(sensors · shape) (channel, element) for a relative stiffening.

    The shape's comes from one bordered solve for each sensor, so no higher mode is left out.
    """
    forces = np.column_stack([element @ shape for element in model.elements])
    inertia = model.mass @ shape
    border = sparse.csc_array(square * inertia[:, None] / np.abs(shape).max())
    dynamic = model.stiffness - square * (1 + 1e-9) * model.mass
    system = sparse.block_array([[dynamic, border], [border.T, None]], format="csc")
    loads = np.vstack([model.sensors.T, np.zeros(len(model.sensors))])
    influence = sparse_linalg.splu(system).solve(loads)[:-1]
    return shape @ forces / (2 * square), -influence.T @ forces


def _total(parts: Sequence[sparse.sparray]) -> sparse.csc_array:
    return sparse.csc_array(sum(parts[1:], parts[0]))

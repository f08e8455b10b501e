"""Linear structures in modal coordinates, and their exact response to sampled forces.

    ż = μ z + participation · force,    displacement = 2 Re(shapes · z)

A force is held constant over each sample, for which z[k + 1] = λ z[k] + (λ − 1)/μ · participation ·
force[k] with λ = exp(μ / rate) is exact.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.subspace.modal import (
    DERIVATIVE_ORDER,
    damping_of,
    frequency_of,
    pole_of,
)


@dataclass(frozen=True)
class Structure:
    """One pole of each conjugate pair, with shapes (dof, mode) and participation (mode, force)."""

    poles: Complex
    shapes: Complex
    participation: Complex

    @property
    def frequency_hz(self) -> Real:
        return frequency_of(self.poles)

    @property
    def damping_ratio(self) -> Real:
        return damping_of(self.poles)


def modal_structure(
    frequency_hz: ArrayLike, damping_ratio: ArrayLike, shapes: ArrayLike
) -> Structure:
    """A structure for `simulate`, given by its modes.

    Force k drives mode k alone. The forces are scaled so that white noise gives every mode a
    similar acceleration.

    Parameters
    ----------
    frequency_hz, damping_ratio
        One for each mode. One damping ratio may stand for all.
    shapes
        As (degree of freedom, mode), real or complex.

    Examples
    --------
    >>> ew.modal_structure([2, 5], 0.01, [[1, 1], [1, -1]]).damping_ratio.round(3)
    array([0.01, 0.01])
    """
    omega = 2 * np.pi * np.atleast_1d(np.asarray(frequency_hz, float))
    damping = np.broadcast_to(np.asarray(damping_ratio, float), omega.shape)
    columns = np.asarray(shapes, complex)
    if np.any(omega <= 0) or np.any(np.abs(damping) >= 1):
        raise InputError("modes need frequencies above 0 and damping ratios between -1 and 1")
    if columns.ndim != 2 or columns.shape[1] != len(omega):
        raise InputError(f"shapes must be (dof, mode) with {len(omega)} modes, not {columns.shape}")
    poles = pole_of(omega / (2 * np.pi), damping)
    gain = np.sqrt(np.maximum(np.abs(damping), 1e-4) / omega)
    return Structure(poles, columns, np.diag(gain / (2j * poles.imag)))


def mechanical_structure(mass: ArrayLike, damping: ArrayLike, stiffness: ArrayLike) -> Structure:
    """The structure M q̈ + C q̇ + K q = force, for `simulate`.

    Parameters
    ----------
    mass, damping, stiffness
        Square matrices in consistent units. Any viscous damping below critical is allowed.

    Examples
    --------
    >>> ew.mechanical_structure([[1]], [[0.1]], [[4 * np.pi**2]]).frequency_hz.round(3)
    array([1.])
    """
    inverse_mass = np.linalg.inv(np.asarray(mass, float))
    n = len(inverse_mass)
    accelerations = -inverse_mass @ np.hstack([np.asarray(stiffness), np.asarray(damping)])
    poles, vectors = np.linalg.eig(np.vstack([np.eye(n, 2 * n, n), accelerations]))
    upper = np.flatnonzero(poles.imag > 0)
    if len(upper) != n:
        raise InputError("the structure has an overdamped or rigid-body mode; all must oscillate")
    upper = upper[np.argsort(np.abs(poles[upper]))]
    participation = np.linalg.inv(vectors)[upper, n:] @ inverse_mass
    return Structure(poles[upper], vectors[:n, upper], participation)


def respond(
    structure: Structure, forces: Real, rate_hz: float, quantity: str = "acceleration"
) -> Real:
    """The response (sample, dof) from rest to `forces` (sample, force)."""
    from scipy.signal import lfilter  # slow to import, and only simulations need it

    if quantity not in DERIVATIVE_ORDER:
        raise InputError(f"cannot simulate {quantity!r}; choose from {', '.join(DERIVATIVE_ORDER)}")
    derivative = DERIVATIVE_ORDER[quantity]
    poles = structure.poles
    steps = np.exp(poles / rate_hz)
    drive = ((steps - 1) / poles)[:, None] * structure.participation @ forces.T
    states = np.array([lfilter([0, 1], [1, -s], row) for s, row in zip(steps, drive, strict=True)])
    outputs = 2 * structure.shapes * poles**derivative
    response = states.real.T @ outputs.real.T - states.imag.T @ outputs.imag.T
    if quantity == "acceleration":
        response += forces @ (outputs / poles @ structure.participation).real.T
    return response

"""Two kinds of model can be tracked: M q̈ + C q̇ + K q = G w, and a sum of modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.detection.elements import shear_building
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of

STIFFNESS, DAMPING, NOISE_LEVELS = GROUPS = ("stiffness", "damping", "noise")
_LEAST_DAMPING_UNIT = 0.005  # a damping ratio near zero must still be able to move


@dataclass(frozen=True)
class Mechanical:
    """`mass`, `damping` and `stiffness` are (1 + parameter, dof, dof): a constant matrix, and the
    one that each parameter multiplies. `loads` (dof, source) says where each force acts or, on a
    moving `ground`, how far each degree of freedom follows it."""

    names: tuple[str, ...]
    start: Real
    mass: Real
    damping: Real
    stiffness: Real
    loads: Real
    ground: bool

    @property
    def groups(self) -> tuple[str, ...]:
        """Masses go with the stiffnesses: both move frequencies."""
        parts = zip(self.mass[1:], self.stiffness[1:], strict=True)
        return tuple(STIFFNESS if np.any(pair) else DAMPING for pair in parts)

    @property
    def units(self) -> Real:
        return np.zeros(len(self.names))

    @property
    def deviations(self) -> Real:
        return np.zeros(len(self.names))

    @property
    def n_reported(self) -> int:
        return self.mass.shape[1]

    def matrices(self, values: Real) -> tuple[Real, Real, Real]:
        """M, C and K at `values` (…, parameter)."""
        mass, damping, stiffness = (
            parts[0] + np.tensordot(values, parts[1:], 1)
            for parts in (self.mass, self.damping, self.stiffness)
        )
        return mass, damping, stiffness

    def normal_modes(self) -> tuple[Real, Real]:
        """Circular frequencies and shapes at the start. A rigid motion gets the next one."""
        mass, _, stiffness = self.matrices(self.start)
        squares, shapes = eigh((stiffness + stiffness.T) / 2, mass)
        flexible = squares > 1e-12 * squares[-1]
        return np.sqrt(np.where(flexible, squares, squares[flexible][0])), shapes

    def undamped_frequencies(self) -> Real:
        return self.normal_modes()[0] / (2 * np.pi)

    def frozen_modes(self, values: Real) -> tuple[Real, Real]:
        """Frequencies and damping ratios (sample, mode), rising; NaN for modes that only creep."""
        n, known = self.mass.shape[1], np.isfinite(values).all(axis=1)
        mass, damping, stiffness = self.matrices(values[known])
        dynamics = np.tile(np.eye(2 * n, k=n), (len(mass), 1, 1))
        dynamics[:, n:] = -np.linalg.solve(mass, np.concatenate([stiffness, damping], axis=2))
        poles = np.full((len(values), 2 * n), np.nan, complex)
        poles[known] = np.linalg.eigvals(dynamics)
        poles[~(poles.imag > 0)] = np.nan
        poles = np.take_along_axis(poles, np.argsort(np.abs(poles), axis=1)[:, :n], axis=1)
        return frequency_of(poles), damping_of(poles)


@dataclass(frozen=True)
class Modal:
    """x[k + 1] = Λ x[k] + σ w[k] and y[k] = 2 Re(shapes · x[k]) + ν v[k], with `shapes` fixed.

    Damping ratios walk on a linear scale, so that they can pass through zero into flutter. Modes of
    negative `numbers` come last, and are not reported. `start_std` is 0 where it is not known.
    """

    frequency_hz: Real
    damping_ratio: Real
    shapes: Complex  # (channel, mode)
    numbers: tuple[int, ...]
    start_std: Real | None = None

    @property
    def deviations(self) -> Real:
        """The standard deviations of the frequencies, then of the damping ratios."""
        return np.zeros(len(self.names)) if self.start_std is None else self.start_std

    @property
    def n_reported(self) -> int:
        return sum(number > 0 for number in self.numbers)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{letter}{number}" for letter in "fd" for number in self.numbers)

    @property
    def start(self) -> Real:
        return np.concatenate([self.frequency_hz, self.damping_ratio])

    @property
    def groups(self) -> tuple[str, ...]:
        return (STIFFNESS,) * len(self.numbers) + (DAMPING,) * len(self.numbers)

    @property
    def units(self) -> Real:
        unit = np.maximum(np.abs(self.damping_ratio), _LEAST_DAMPING_UNIT)
        return np.concatenate([np.zeros_like(unit), unit])

    def undamped_frequencies(self) -> Real:
        return np.sort(self.frequency_hz)

    def frozen_modes(self, values: Real) -> tuple[Real, Real]:
        return values[:, : len(self.numbers)], values[:, len(self.numbers) :]


Structure = Mechanical | Modal


@dataclass(frozen=True)
class SensorMap:
    """Which columns of a record are sensors, and which measure the sources (all of them or none).

    `places` has each sensor's degree of freedom, or its row of a modal model's shapes;
    `derivatives` is 0 for displacement, 1 for velocity and 2 for acceleration.
    """

    sensors: tuple[int, ...]
    places: tuple[int, ...]
    derivatives: tuple[int, ...]
    inputs: tuple[int, ...] = ()


def tracked_building(
    mass: Sequence[float],
    stiffness: Sequence[float],
    damping: Sequence[float],
    *,
    forced_floors: Indices | Sequence[int] | None = None,
    track_mass: bool = False,
) -> Mechanical:
    """A shear building with a damper beside each storey's spring.

    Without `forced_floors` (from 0), the ground shakes it.
    """
    n = len(mass)
    springs = [element.toarray() for element in shear_building(mass, [1.0] * n).elements]
    letters = "kcm" if track_mass else "kc"
    masses, dampers, stiffnesses = np.zeros((3, 1 + len(letters) * n, n, n))
    stiffnesses[1 : 1 + n] = dampers[1 + n : 1 + 2 * n] = springs
    if track_mass:
        masses[1 + 2 * n :] = [np.diag(floor) for floor in np.eye(n)]
    else:
        masses[0] = np.diag(mass)
    names = tuple(f"{letter}{storey + 1}" for letter in letters for storey in range(n))
    start = np.concatenate([stiffness, damping, mass], dtype=float)[: len(names)]
    loads = np.ones((n, 1)) if forced_floors is None else np.eye(n)[:, list(forced_floors)]
    return Mechanical(names, start, masses, dampers, stiffnesses, loads, forced_floors is None)

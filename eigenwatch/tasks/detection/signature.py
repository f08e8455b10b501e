"""The modal parameters that a record is tested against, and how a change of them is written.

A change is one complex row for each mode. Its first entry is log(μ / μ₀): the real part is the
relative change of frequency and the imaginary part that of the damping ratio. The others are the
shape's coordinates c in φ = φ₀ + Q c, with Q an orthonormal basis across φ₀.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Mask
from eigenwatch.tasks.subspace.modal import unit_columns


@dataclass(frozen=True)
class Signature:
    """Continuous-time poles, and shapes (channel, mode) of unit length."""

    poles: Complex
    shapes: Complex

    @cached_property
    def across(self) -> Complex:
        """Q as (mode, channel, coordinate): a Householder reflection, the same on every machine."""
        mirror = self.shapes.T.copy()
        mirror[:, 0] += np.exp(1j * np.angle(mirror[:, 0]))
        mirror = unit_columns(mirror.T).T
        reflection = np.eye(len(self.shapes)) - 2 * mirror[:, :, None] * mirror[:, None].conj()
        return reflection[:, :, 1:]

    def no_change(self) -> Complex:
        return np.zeros(self.shapes.T.shape, complex)

    def changed(self, change: Complex) -> tuple[Complex, Complex]:
        """The poles and shapes after `change`."""
        shapes = self.shapes + np.einsum("mca,ma->cm", self.across, change[:, 1:])
        return self.poles * np.exp(change[:, 0]), shapes

    def moved(self, change: Complex) -> "Signature":
        poles, shapes = self.changed(change)
        return Signature(poles, unit_columns(shapes))

    def change_to(self, poles: Complex, shapes: Complex) -> Complex:
        scaled = shapes / np.sum(self.shapes.conj() * shapes, axis=0)
        coordinates = np.einsum("mca,cm->ma", self.across.conj(), scaled)
        return np.column_stack([np.log(poles / self.poles), coordinates])

    def __getitem__(self, chosen: Indices | Mask) -> "Signature":
        return Signature(self.poles[chosen], self.shapes[:, chosen])


def join_signatures(parts: Sequence[Signature]) -> Signature:
    return Signature(np.concatenate([p.poles for p in parts]), np.hstack([p.shapes for p in parts]))

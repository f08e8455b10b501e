"""The shift equation O↑ F = O↓, solved by least squares for every model order at once.

O↑ is the observability matrix without its last block row, and O↓ without its first. With
O↑ = Q R, the state matrix of order n is Fₙ = Rₙ⁻¹ (Qᵀ O↓)ₙ, where the subscript means the leading
n × n corner. One factorisation therefore serves all orders.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from eigenwatch.tasks.arrays import Real

_QR_BLOCK = 32


@dataclass(frozen=True)
class Shift:
    """R and Qᵀ O↓ of some channels' rows, and their first block row."""

    triangle: Real
    shifted: Real
    output: Real


def shift_between(upper: Real, lower: Real, output: Real) -> Shift:
    """The equation `upper` · F = `lower`, whose rows the caller may have weighted."""
    # LAPACK's recursive QR never forms Q, and is three times as fast as the usual one.
    size = min(upper.shape)
    factors, reflectors, _ = lapack.dgeqrt(min(_QR_BLOCK, size), upper)
    rotated, _ = lapack.dgemqrt(factors[:, :size], reflectors, lower, trans="T")
    return Shift(np.triu(factors[:size]), rotated[:size], output)


def shift_of(rows: Real) -> Shift:
    """The equation of observability rows, given as (block row, channel, state)."""
    order = rows.shape[2]
    return shift_between(rows[:-1].reshape(-1, order), rows[1:].reshape(-1, order), rows[0])


def join_shifts(*parts: Shift) -> Shift:
    """The equation of all the parts' channels together."""
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return shift_between(*map(np.vstack, columns))


def state_matrix(shift: Shift, order: int) -> Real:
    corner = np.s_[:order, :order]
    return linalg.solve_triangular(
        shift.triangle[corner], shift.shifted[corner], check_finite=False
    )

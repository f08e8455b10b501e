"""The poles of the merged observability matrix, at every model order.

The references' rows enter the shift equation whitened by the covariance of their future. That
brings the poles close to the Cramér-Rao bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import linalg

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.merge import SetupObservability, StateBasis
from eigenwatch.tasks.subspace.hankel import whiten
from eigenwatch.tasks.subspace.shift import Shift, shift_between, state_matrix

# The references' errors are known and whitened; the moving channels' are neither.
_REFERENCE_WEIGHT = 3.0


@dataclass(frozen=True)
class ReferenceRows:
    """The references' rows O (block row, channel, state), and Wᵀ W O↑ for their weight W."""

    rows: Real
    duals: Real
    shift: Shift


@dataclass(frozen=True)
class Poles:
    """One pole of each conjugate pair, over orders, with its scaled shape in a column of `shapes`.

    `significance` is the canonical correlation that the pole explains and no other pole of its
    order does, over the noise floor. It is below 1 for poles that fit noise or split a mode.
    """

    order: Indices
    value: Complex
    shapes: Complex
    significance: Real

    def __getitem__(self, chosen: Indices | Mask) -> "Poles":
        return Poles(*(getattr(self, field.name)[..., chosen] for field in fields(self)))


def reference_rows(
    setups: Sequence[SetupObservability], anchors: Real, basis: StateBasis
) -> ReferenceRows:
    rows = np.sum([setup.reference_share for setup in setups], axis=0)
    stacked = (anchors @ rows).reshape(-1, basis.max_order)
    n = len(anchors)
    factor = basis.future_factor[:-n, :-n]
    upper, lower = whiten(factor, stacked[:-n]), whiten(factor, stacked[n:])
    signal = np.s_[..., : max(basis.signal_order, 2)]
    gain = _REFERENCE_WEIGHT * np.linalg.norm(rows[signal]) / np.linalg.norm(upper[signal])
    duals = gain**2 * whiten(factor, upper, transposed=True).reshape(len(rows) - 1, n, -1)
    shift = shift_between(gain * upper, gain * lower, rows[0])
    return ReferenceRows(rows, anchors.T @ duals, shift)


def model_orders(basis: StateBasis, step: int) -> Indices:
    return np.arange(max(step, 2), basis.max_order + 1, step)


def poles_at(orders: Indices, shift: Shift, basis: StateBasis, rate_hz: float) -> Poles:
    inverse = linalg.solve_triangular(basis.triangle, np.eye(basis.max_order))
    none = np.zeros(0)
    found = [Poles(none.astype(int), none + 0j, np.zeros((len(shift.output), 0), complex), none)]
    for order in orders:
        values, right = np.linalg.eig(state_matrix(shift, order))
        upper = np.flatnonzero(values.imag > 0)
        # In the real basis Re ψ, Im ψ, rows k and k + 1 of the inverse make the left eigenvector.
        real_basis = np.where(values.imag < 0, right.imag, right.real)
        duals = np.linalg.solve(real_basis, inverse[:order, :order])
        explained = np.sum((duals @ basis.evidence[:order, :order]) * duals, axis=1)
        sizes = np.sum(duals**2, axis=1)
        ratio = (explained[upper] + explained[upper + 1]) / (sizes[upper] + sizes[upper + 1])
        shapes = shift.output[:, :order] @ right[:, upper]
        poles = rate_hz * np.log(values[upper] + 0j)
        found.append(Poles(np.full(len(poles), order), poles, shapes, np.sqrt(np.abs(ratio))))
    return join_poles(*found)


def join_poles(*parts: Poles) -> Poles:
    """All the poles, by order and then frequency."""
    columns = ([getattr(part, field.name) for part in parts] for field in fields(Poles))
    poles = Poles(*(np.concatenate(column, axis=-1) for column in columns))
    return poles[np.lexsort((np.abs(poles.value), poles.order))]

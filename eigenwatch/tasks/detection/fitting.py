"""The parameters at which a record's residual vanishes: the minimiser of the χ² criterion."""

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.detection.pairing import HIGHEST_DAMPING, partners
from eigenwatch.tasks.detection.residual import Correlations, Filters, design_filters
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.tasks.subspace.modal import damping_of
from eigenwatch.tasks.subspace.shift import shift_between, state_matrix

# From the record's own poles a fit settles in two or three steps, or not at all.
_MOST_STEPS = 6
# In radians over the span of the block rows. The residual is nearly linear up to the longest step.
_SETTLED, _LONGEST_STEP = 0.01, 0.7
_SPARE_ORDERS = 4  # They take up noise that would otherwise bias the poles.


def fit_change(
    data: Correlations, signature: Signature, start: Complex | None = None
) -> tuple[Complex, Filters]:
    """Take Gauss-Newton steps from `start`. Return where they end, and the filters made there.

    A mode that the record does not show stays where it is.
    """
    change = nearest_poles(data, signature)[0] if start is None else start.copy()
    for _ in range(_MOST_STEPS):
        filters = design_filters(data, signature, change)
        step = bounded_step(data, signature, filters)
        if np.max(np.abs(step[:, 0]) * span_radians(data, signature)) < _SETTLED:
            return change, filters
        change = change + step
    return change, design_filters(data, signature, change)


def bounded_step(data: Correlations, signature: Signature, filters: Filters) -> Complex:
    """One Gauss-Newton step of the modes that are clear, no longer than it can be trusted."""
    step = filters.step(data.hankel) * (filters.clarity >= MIN_CLARITY)[:, None]
    length = np.abs(step[:, 0]) * span_radians(data, signature)
    return step / np.maximum(length / _LONGEST_STEP, 1)[:, None]


def span_radians(data: Correlations, signature: Signature) -> Real:
    return np.abs(signature.poles) * data.block_rows / data.rate_hz


def nearest_poles(data: Correlations, signature: Signature) -> tuple[Complex, Mask]:
    """The change to the record's own poles, and which modes have one. No large change misleads."""
    poles, shapes = record_poles(data, 2 * len(signature.poles))
    partner = partners(signature, poles, shapes)
    found, change = partner >= 0, signature.no_change()
    change[found] = signature[found].change_to(poles[partner[found]], shapes[:, partner[found]])
    return change, found


def record_poles(data: Correlations, least_order: int) -> tuple[Complex, Complex]:
    """The poles that stand out of the noise at one model order, and their shapes."""
    (vectors, values, _), n = np.linalg.svd(data.whitened), data.n_channels
    order = max(int(np.sum(values > data.floor)), least_order) + _SPARE_ORDERS
    order = min(order, len(values) - n)
    rows, factor = data.future_factor @ vectors[:, :order], data.future_factor[:-n, :-n]
    shift = shift_between(vectors[:-n, :order], np.linalg.solve(factor, rows[n:]), rows[:n])
    steps, states = np.linalg.eig(state_matrix(shift, order))
    duals = np.abs(np.linalg.pinv(states)) ** 2
    correlation = np.sqrt(duals @ values[:order] ** 2 / duals.sum(axis=1))
    poles = data.rate_hz * np.log(steps + 0j)
    kept = (steps.imag > 0) & (correlation > data.floor) & (damping_of(poles) < HIGHEST_DAMPING)
    return poles[kept], shift.output @ states[:, kept]

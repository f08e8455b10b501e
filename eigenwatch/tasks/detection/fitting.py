"""The parameters at which a record's residual vanishes: the minimiser of the χ² criterion."""

import numpy as np

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.detection.residual import Correlations, Filters, design_filters
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, mac, pair_modes

_MOST_STEPS = 6
_SETTLED, _LONGEST_STEP = 0.01, 0.7  # radians over the span of the block rows
_IN_PLACE, _ANY_MAC = 0.015, 1e-4
_SPARE_ORDERS = 4
_HIGHEST_DAMPING = 0.3


def fit_change(
    data: Correlations, signature: Signature, start: Complex | None = None
) -> tuple[Complex, Filters]:
    """Gauss-Newton steps from `start`. Returns where they end, and the filters made there.

    A mode that the record does not show stays where it is.
    """
    change = nearest_poles(data, signature) if start is None else start.copy()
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


def nearest_poles(data: Correlations, signature: Signature) -> Complex:
    """A start that large changes do not mislead: the record's own poles, paired with the modes."""
    poles, shapes = record_poles(data, 2 * len(signature.poles))
    agreement = mac(signature.shapes, shapes)
    wanted, own = frequency_of(signature.poles), frequency_of(poles)
    partner = pair_modes(wanted, own, agreement)
    if (partner >= 0).any():
        # When all frequencies move together, a mode's neighbour may land in its place.
        common = np.median((own[partner] / wanted)[partner >= 0])
        wanted = common * wanted
        partner = pair_modes(wanted, own, agreement)
    # A pole still in its place is the mode, whatever became of its shape: sensors get swapped.
    free = (partner[:, None] < 0) & ~np.isin(np.arange(len(own)), partner) & (agreement > _ANY_MAC)
    in_place = pair_modes(wanted, own, 1.0 * free * (np.abs(own / wanted[:, None] - 1) < _IN_PLACE))
    partner = np.maximum(partner, in_place)
    found, change = partner >= 0, signature.no_change()
    change[found] = signature[found].change_to(poles[partner[found]], shapes[:, partner[found]])
    return change


def record_poles(data: Correlations, least_order: int) -> tuple[Complex, Complex]:
    """The poles that stand out of the noise at one model order, and their shapes."""
    (vectors, values, _), n = np.linalg.svd(data.whitened), data.n_channels
    order = max(int(np.sum(values > data.floor)), least_order) + _SPARE_ORDERS
    order = min(order, len(values) - n)
    rows, factor = data.future_factor @ vectors[:, :order], data.future_factor[:-n, :-n]
    upper, lower = vectors[:-n, :order], np.linalg.solve(factor, rows[n:])
    steps, states = np.linalg.eig(np.linalg.lstsq(upper, lower)[0])
    duals = np.abs(np.linalg.pinv(states)) ** 2
    correlation = np.sqrt(duals @ values[:order] ** 2 / duals.sum(axis=1))
    poles = data.rate_hz * np.log(steps + 0j)
    kept = (steps.imag > 0) & (correlation > data.floor) & (damping_of(poles) < _HIGHEST_DAMPING)
    return poles[kept], rows[:n] @ states[:, kept]

"""Measures of poles and shapes. A pole is the continuous-time μ = rate · log λ, in rad/s."""

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Real

DERIVATIVE_ORDER = {"displacement": 0, "velocity": 1, "acceleration": 2}
# Below this MAC, two shapes differ more than they agree.
_PAIR_MAC = 0.5
# In log frequency. Damage, frost or a rough model moves a mode by less.
_PAIR_DISTANCE = 0.25


def frequency_of(poles: Complex) -> Real:
    """The undamped natural frequency in hertz."""
    return np.abs(poles) / (2 * np.pi)


def damping_of(poles: Complex) -> Real:
    """The signed damping ratio: negative for a mode that grows."""
    return -poles.real / np.abs(poles)


def pole_of(frequency_hz: Real, damping: Real) -> Complex:
    return 2 * np.pi * frequency_hz * (-damping + 1j * np.sqrt(1 - damping**2))


def unit_columns(shapes: Complex) -> Complex:
    return shapes / np.maximum(np.linalg.norm(shapes, axis=0), np.finfo(float).tiny)


def modal_observability(steps: Complex, shapes: Complex, block_rows: int) -> Complex:
    """Φ Δⁱ as (block row i, channel, mode), for discrete poles `steps` = exp(μ / rate)."""
    return shapes * steps ** np.arange(block_rows)[:, None, None]


def mac(first: Complex, second: Complex) -> Real:
    """The modal assurance criterion between every column of `first` and every one of `second`."""
    return np.minimum(np.abs(unit_columns(first).conj().T @ unit_columns(second)) ** 2, 1.0)


def mpc(shapes: Complex) -> Real:
    """Modal phase collinearity of each column: 1 if its entries lie on a line through 0."""
    return np.abs(np.sum(unit_columns(shapes) ** 2, axis=0)) ** 2


def mean_phase(shapes: Complex) -> Real:
    """The angle of the line through 0 that fits each column best."""
    return np.angle(np.sum(shapes**2, axis=0)) / 2


def mpd(shapes: Complex) -> Real:
    """Mean phase deviation of each column from its best line, in degrees, weighted by size."""
    turned = unit_columns(shapes) * np.exp(-1j * mean_phase(shapes))
    deviation = np.arctan2(np.abs(turned.imag), np.abs(turned.real))
    return np.degrees(np.average(deviation, axis=0, weights=np.abs(turned) + 1e-30))


def pair_modes(
    frequency: Real,
    other_frequency: Real,
    agreement: Real,
    *,
    reach: float = _PAIR_DISTANCE,
    least_mac: float = _PAIR_MAC,
) -> Indices:
    """For each mode, the index of its partner among the others, or −1.

    `agreement` is the MAC as (mode, other mode). Partners lie within `reach` in log frequency.
    """
    distance = np.abs(np.log(other_frequency / frequency[:, None]))
    allowed = (agreement > least_mac) & (distance < reach)
    return best_pairs(np.where(allowed, 1 - agreement + 2 * distance, np.inf))


def best_pairs(cost: Real) -> Indices:
    """For each row, the column that it is paired with, or −1. An infinite cost forbids a pair.

    The cheapest pairs are made first, so that a stray mode never displaces a good match.
    """
    partner, taken = np.full(len(cost), -1), set()
    rows, columns = np.nonzero(np.isfinite(cost))
    for k in np.argsort(cost[rows, columns], kind="stable"):
        if partner[rows[k]] < 0 and columns[k] not in taken:
            partner[rows[k]] = columns[k]
            taken.add(columns[k])
    return partner

"""Which of a record's poles are the baseline's modes.

A real record has more poles than the baseline has modes, and a weak mode is missing from some
records. Another pole that took its place would look like a large change. So a pole counts as a
mode only if its shape agrees, or if it lies just where the mode should be.
"""

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.subspace.modal import best_pairs, damping_of, mac, unit_columns

HIGHEST_DAMPING = 0.3  # Beyond it a pole makes no peak, and describes the background.
# Pairs of the least MAC and the largest distance in log frequency. Damage seldom moves one mode
# by 8 % against the others. A pole further away needs a shape that leaves no doubt.
_NEAR, _FAR = (0.7, 0.08), (0.95, 0.25)
# A pole this close, with much the same damping, is the mode whatever its shape: cables get swapped.
_IN_PLACE, _LIKE_DAMPING, _ANY_MAC = 0.015, 2.0, 1e-4
# Its shape then counts against it by no more than a distance of 5 % does against another pole.
_IN_PLACE_MISFIT = 0.1
# With fewer channels, any two shapes agree once the worst channel is left out.
_CHANNELS_TO_SPARE_ONE = 4
# A far shift of all frequencies must match this many more modes than no shift does. One pole with
# a like shape turns up by chance.
_MODES_FOR_A_SHIFT = 1.5
_WIDEST_SHIFT = np.log(3.0)


def partners(signature: Signature, poles: Complex, shapes: Complex) -> Indices:
    """For each mode, the index of its pole among `poles`, or −1."""
    if not len(poles) or not len(signature.poles):
        return np.full(len(signature.poles), -1)
    offset, agreement, alike = _compared(signature, poles, shapes)
    shift = _common_shift(offset, agreement)
    distance = np.abs(offset - shift)
    allowed = in_place = alike & (distance < _IN_PLACE) & (agreement > _ANY_MAC)
    for least_mac, reach in (_NEAR, _FAR):
        allowed = allowed | ((agreement > least_mac) & (distance < reach))
    misfit = np.where(in_place, _IN_PLACE_MISFIT * np.tanh((1 - agreement) / _IN_PLACE_MISFIT), 1)
    cost = np.minimum(misfit, 1 - agreement) + 2 * distance
    return best_pairs(np.where(allowed, cost, np.inf))


def still_paired(signature: Signature, change: Complex) -> Mask:
    """Whether each mode is still itself after `change`, and has not become another pole."""
    poles, shapes = signature.changed(change)
    own = partners(signature, poles, shapes) == np.arange(len(poles))
    return own & (np.abs(damping_of(poles)) < HIGHEST_DAMPING)


def _compared(signature: Signature, poles: Complex, shapes: Complex) -> tuple[Real, Real, Mask]:
    """As (mode, pole): the offset in log frequency, the shapes' agreement, and like damping."""
    offset = np.log(np.abs(poles) / np.abs(signature.poles)[:, None])
    wanted, found = damping_of(signature.poles)[:, None], damping_of(poles)
    alike = (found < _LIKE_DAMPING * wanted) & (wanted < _LIKE_DAMPING * found)
    return offset, _agreement(signature.shapes, unit_columns(shapes)), alike


def _agreement(wanted: Complex, found: Complex) -> Real:
    """The MAC or, where one faulty sensor spoils it, a stricter one of the other channels."""
    whole = mac(wanted, found)
    if len(wanted) < _CHANNELS_TO_SPARE_ONE:
        return whole
    terms = wanted.conj()[:, :, None] * found[:, None]
    rest = (1 - np.abs(wanted) ** 2)[:, :, None] * (1 - np.abs(found) ** 2)[:, None]
    without = np.abs(terms.sum(axis=0) - terms) ** 2 / np.maximum(rest, 1e-12)
    return np.maximum(whole, np.minimum(without.max(axis=0), 1) ** 4)


def _common_shift(offset: Real, agreement: Real) -> float:
    """The shift of all log frequencies that matches most modes, as weather or a loss makes one."""
    least_mac, reach = _NEAR
    shifts = np.append(0.0, offset[(agreement > least_mac) & (np.abs(offset) < _WIDEST_SHIFT)])
    distance = np.abs(offset - shifts[:, None, None])
    by_shape = np.where(agreement > least_mac, agreement * (1 - distance / reach), 0)
    matched = np.maximum(by_shape, (1 - distance / _IN_PLACE) / 2).max(axis=2).clip(0).sum(axis=1)
    doubt = _MODES_FOR_A_SHIFT * np.minimum(np.abs(shifts) / _FAR[1], 1)
    return float(shifts[np.argmax(matched - doubt)])

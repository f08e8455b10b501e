"""Which identified modes a baseline keeps, and which of those it tests.

Identification on pooled records can list a mode twice, a weak mode that most records lack, or a
rotor's harmonic as a broad mode. The single records tell these from modes that can be watched.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.detection.estimate import ChangeEstimate
from eigenwatch.tasks.detection.pairing import partners, still_paired
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.subspace.modal import mac

# A mode that is missing more often is so weak that, when it is found, it is often another pole.
TESTED_SHARE = 0.8
_KEPT_SHARE = 0.5
_FEWEST_TO_JUDGE = 4
# Weather moves all modes, and by like amounts. A machine's harmonic, or a pole that stands for
# several, moves by more than this, and several times as much as the steadier modes do.
_WANDERING, _TIMES_THE_STEADY = 0.015, 4.0
_UNFITTED = 2.0  # Poles of one model order scatter up to this much more than fitted ones.
_MAD_TO_STD = 1.4826
_SAME_SHAPE = 0.9
_CHANNELS_TO_TELL_SHAPES = 3

Poles = tuple[Complex, Complex]


@dataclass(frozen=True)
class ChosenModes:
    """The positions of the modes `kept`, their median `change`, and why each other is left out."""

    kept: Indices
    change: Complex
    reasons: dict[int, str]


def reliable_modes(log_frequency: Real, shown: Mask) -> Mask:
    """Which modes can be tested, from (mode, record)."""
    return (shown_share(shown) >= TESTED_SHARE) & ~wandering(log_frequency, shown)


def shown_share(shown: Mask) -> Real:
    """A record that shows no mode at all was too quiet, and speaks against none of them."""
    return shown.sum(axis=1) / max(shown.any(axis=0).sum(), 1)


def wandering(log_frequency: Real, shown: Mask, least: float = _WANDERING) -> Mask:
    judged = shown.sum(axis=1) >= _FEWEST_TO_JUDGE
    spread = np.zeros(len(shown))
    if not judged.any():
        return judged
    values = np.where(shown, log_frequency, np.nan)[judged]
    distance = np.abs(values - np.nanmedian(values, axis=1, keepdims=True))
    spread[judged] = _MAD_TO_STD * np.nanmedian(distance, axis=1)
    return spread > max(least, _TIMES_THE_STEADY * np.quantile(spread[judged], 0.25))


def choose_modes(
    identified: Signature, bands: Sequence[Indices], poles: Sequence[Sequence[Poles]]
) -> ChosenModes:
    """Leave out the worst mode and pair again, until all are sound. `poles` is (band, record).

    One at a time, because the two copies of a mode each get the pole in only some of the records.
    """
    kept, reasons = np.arange(len(identified.poles)), dict[int, str]()
    while True:
        paired = [
            _paired(identified[np.intersect1d(modes, kept)], records)
            for modes, records in zip(bands, poles, strict=True)
        ]
        changes, shown = (np.concatenate(each) for each in zip(*paired, strict=True))
        share, twin = shown_share(shown), _twins(identified[kept])
        faults = {
            "it is a second copy of another mode": twin,
            "too few of the records show it": (share < _KEPT_SHARE)
            & (shown.any(axis=0).sum() >= _FEWEST_TO_JUDGE),
            "its frequency wanders between the records, as a machine's harmonic does": wandering(
                changes[..., 0].real, shown, _UNFITTED * _WANDERING
            ),
        }
        reason = next((text for text, found in faults.items() if found.any()), None)
        if reason is None or len(kept) == 1:
            return ChosenModes(kept, median_change(changes, shown), reasons)
        worst = int(np.where(faults[reason], share, np.inf).argmin())
        reasons[int(kept[worst])] = reason
        kept = np.delete(kept, worst)


def without_hops(signature: Signature, records: Sequence[ChangeEstimate]) -> list[ChangeEstimate]:
    """The same estimates, in which a mode that has become another pole is not shown."""
    changes = np.stack([record.change for record in records], axis=1)
    centre = signature.moved(median_change(changes, np.column_stack([r.shown for r in records])))
    own = (still_paired(centre, centre.change_to(*signature.changed(r.change))) for r in records)
    return [replace(r, clarity=r.clarity * kept) for r, kept in zip(records, own, strict=True)]


def median_change(changes: Complex, shown: Mask) -> Complex:
    """Of changes (mode, record, parameter). It is zero for a mode that no record shows."""
    middle = np.zeros_like(changes[:, 0])
    for k in np.flatnonzero(shown.any(axis=1)):
        own = changes[k, shown[k]]
        middle[k] = np.median(own.real, axis=0) + 1j * np.median(own.imag, axis=0)
    return middle


def _paired(signature: Signature, records: Sequence[Poles]) -> tuple[Complex, Mask]:
    changes = np.stack([signature.no_change()] * len(records), axis=1)
    shown = np.zeros(changes.shape[:2], bool)
    for k, (poles, shapes) in enumerate(records):
        partner = partners(signature, poles, shapes)
        found = shown[:, k] = partner >= 0
        own = partner[found]
        changes[found, k] = signature[found].change_to(poles[own], shapes[:, own])
    return changes, shown


def _twins(signature: Signature) -> Mask:
    """Modes of one shape whose peaks overlap. No filter can read one and be blind to the other."""
    size, decay = np.abs(signature.poles), np.abs(signature.poles.real)
    width = decay[:, None] + decay
    if len(signature.shapes) < _CHANNELS_TO_TELL_SHAPES:
        width = np.minimum(decay[:, None], decay)
    alike = mac(signature.shapes, signature.shapes) > _SAME_SHAPE
    return np.sum(alike & (np.abs(size[:, None] - size) <= width), axis=1) > 1

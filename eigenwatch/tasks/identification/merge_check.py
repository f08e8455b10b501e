"""Did the merge's assumptions hold: one structure in all setups, and references that see it?"""

from collections.abc import Sequence

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.identification.channel_roles import Roles
from eigenwatch.tasks.identification.drift import steadied, well_seen
from eigenwatch.tasks.identification.planning import pooled_peaks
from eigenwatch.tasks.signal.survey import Survey

_MOVED_DEVIATIONS = 4.5
_SMALLEST_MOVE = 0.003  # relative; less does the merge no harm
_PEAK_TOLERANCE = 0.03
_LINE_TOLERANCE = 2.0


def frequency_moves(frequency: Real, std: Real, clarity: Real) -> Mask:
    """Where, in (setup, mode) tables, a frequency really differs from the other setups'."""
    moved = np.zeros(frequency.shape, bool)
    for k in range(frequency.shape[1]):
        clear = np.flatnonzero(well_seen(clarity[:, k]))
        if len(clear) < 2:
            continue
        others_std = 1.25 * np.median(std[clear, k]) / np.sqrt(len(clear) - 1)
        for j, own_std in zip(clear, steadied(std[clear, k]), strict=True):
            others = np.median(frequency[clear[clear != j], k])
            spread = np.hypot(own_std, others_std)
            limit = max(_MOVED_DEVIATIONS * spread, _SMALLEST_MOVE * others)
            moved[j, k] = abs(frequency[j, k] - others) > limit
    return moved


def missed_peaks(
    surveys: Sequence[Survey],
    roles: Sequence[Roles],
    segment: int,
    known: Real,
    half_widths: Real,
) -> Real:
    """Peaks of the moving sensors that neither the references nor a `known` frequency explain.

    Frequencies are in cycles per sample.
    """
    roving = [j for j, role in enumerate(roles) if role.moving]
    if not roving:
        return np.zeros(0)
    peaks = pooled_peaks([surveys[j] for j in roving], [roles[j].moving for j in roving], segment)
    seen = pooled_peaks(surveys, [role.references for role in roles], segment)
    centres = np.concatenate([known, seen])
    reach = np.maximum(_PEAK_TOLERANCE * centres, np.r_[2 * half_widths, np.zeros(len(seen))])
    near = np.abs(peaks[:, None] - centres) <= reach + _LINE_TOLERANCE / segment
    return peaks[~near.any(axis=1)]

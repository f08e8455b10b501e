"""Which candidates are modes, how firm each is, and for every other pole the reason why not.

A candidate is listed if anything speaks for it: it stands well above the noise, it lies under a
clear peak of the spectrum, or it repeats in the parts of the data. It is firm only if it repeats.
"""

import numpy as np
from numpy.typing import NDArray

from eigenwatch.tasks.arrays import Mask
from eigenwatch.tasks.identification.candidates import MIN_STABILITY, NO_CANDIDATE
from eigenwatch.tasks.identification.harmonics import are_harmonics, could_be_harmonics
from eigenwatch.tasks.identification.pole_tables import CandidateTable, PoleTable
from eigenwatch.tasks.identification.repetition import FIRM_SHARE
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY, within_wander
from eigenwatch.tasks.subspace.modal import damping_of, mac

Verdicts = NDArray[np.object_]

VERDICTS = {
    "mode": "kept: a structural mode",
    "harmonic": "listed apart: steady like a machine's line, not random like a mode",
    "out_of_band": "dropped: outside the frequency range analysed",
    "overdamped": "dropped: damped more than the limit",
    "unstable": "dropped: does not return at enough model orders",
    "noise": "dropped: hardly above the noise, under no peak, and not found again",
    "filter": "dropped: the edge of a low-pass filter, not a peak of the structure",
    "input": "dropped: an edge of the measured input's spectrum, not a peak of the structure",
    "split": "dropped: a weaker copy of a neighbouring mode",
    "removed": "dropped by the user",
}

# Without a sharp peak, a pole may be the colour of the forces. It is firm only if five parts in
# six and nearly all model orders show it. Traffic gives such poles, damped by 5 % and more.
_SHARP_DAMPING, _NEARLY_ALL = 0.05, 0.82
FIRM_STABILITY = 0.95
# The colour of forces is broader than this. So light a pole is a mode whose peak a neighbour hides.
_LIGHT_DAMPING = 0.02
# A short record allows few model orders, and noise spoils this many of them by chance.
_SPOILT_ORDERS = 2
# Poles of pure noise reach a significance of 1, and bursts lift a few of them this far.
_CLEAR_SIGNIFICANCE = 1.25
# The ends of a sweep ring with no sure damping. A mode that lies there has one.
_SURE_DEVIATIONS = 3.0
# Two poles with one shape are one mode if their peaks overlap, or if they are this close.
_SAME_SHAPE, _SAME_FREQUENCY = 0.9, 0.005
# With fewer channels, most shapes look alike.
_CHANNELS_TO_TELL_SHAPES = 3
# A symmetric structure has pairs of modes. More poles in one peak come from its forces.
_CROWD = 3
# Poles make one hump if they lie within so many of their joint half-widths. A pole rivals another
# if it has this share of its significance; the noise poles beside a true mode have far less.
_ONE_HUMP, _RIVAL = 1.5, 0.7
# A mode that really grows has this many times the energy in the last third as in the first.
_GROWN = 4.0


def judge_candidates(
    table: CandidateTable, on_input_edge: Mask, on_filter_edge: Mask | bool = False
) -> Verdicts:
    clear, repeats = table.significance >= _CLEAR_SIGNIFICANCE, table.repeat_share >= FIRM_SHARE
    # Where modes drift, the merge also makes poles that no setup has.
    shown = (table.repeat_share > 0) | (table.setup_clarity >= MIN_CLARITY).any(axis=0)
    rules = {
        "unstable": table.support < MIN_STABILITY,
        "split": table.copy,
        "noise": ~(shown & (clear | table.on_peak | repeats)),
        "harmonic": are_harmonics(table),
        "filter": on_filter_edge & ~table.on_peak,
        "input": on_input_edge & ~(damping_of(table.value) > _SURE_DEVIATIONS * table.damping_std),
    }
    verdicts = np.select(list(rules.values()), list(rules), "mode").astype(object)
    _drop_splits(table, verdicts)
    return verdicts


def grade_reasons(table: CandidateTable, verdicts: Verdicts) -> Verdicts:
    """Why each candidate is only tentative as a mode, or empty text if it is firm."""
    parts = "setups" if len(table.setup_clarity) > 1 else "stretches of the record"
    shown = [
        f"it shows in {f'only {round(share * count)}' if share else 'none'} of {count} {parts}"
        for share, count in zip(table.repeat_share, table.n_parts, strict=True)
    ]
    sharp = table.on_peak & (damping_of(table.value) < _SHARP_DAMPING)
    light = damping_of(table.value) < _LIGHT_DAMPING
    needed = np.where(sharp | light, FIRM_SHARE, _NEARLY_ALL)
    missing = np.round((1 - table.support) * table.n_orders)
    rules = [
        (verdicts != "mode", "it was not picked automatically"),
        (_crowded(table, verdicts), "several poles share its peak, as under footsteps or traffic"),
        (
            (table.value.real > 0) & ~(table.setup_growth.max(axis=0) > _GROWN),
            "its damping is negative, but the vibration does not grow",
        ),
        (table.repeat_share < needed, np.array(shown, object)),
        (
            ~sharp & (table.support < FIRM_STABILITY) & (missing > _SPOILT_ORDERS * table.on_peak),
            "it makes no sharp peak, and is missing at some model orders",
        ),
        (could_be_harmonics(table), "it is as steady as a machine's line"),
    ]
    masks, reasons = zip(*rules, strict=True)
    return np.select(masks, [np.asarray(each, object) for each in reasons], "")


def judge_poles(poles: PoleTable, candidates: Verdicts, max_damping: float) -> Verdicts:
    """A candidate's poles share its verdict."""
    overdamped = np.abs(damping_of(poles.value)) >= max_damping
    verdicts = np.select([~poles.in_band, overdamped], ["out_of_band", "overdamped"], "unstable")
    return np.where(
        poles.candidate == NO_CANDIDATE, verdicts, np.append(candidates, "")[poles.candidate]
    ).astype(object)


def _crowded(table: CandidateTable, verdicts: Verdicts) -> Mask:
    """Forces in a narrow band move a structure in many shapes at once, and each gets a pole.

    True modes that lie as close keep their shapes in every part, and such poles do not.
    """
    size, decay = np.abs(table.value), np.abs(table.value.real)
    rivals = np.abs(size[:, None] - size) < _ONE_HUMP * (decay[:, None] + decay)
    least = np.maximum(_RIVAL * table.significance, _CLEAR_SIGNIFICANCE)
    rivals &= table.significance > least[:, None]
    rivals &= ~np.isin(verdicts, ["unstable", "harmonic"]) & ~np.eye(len(size), dtype=bool)
    # The copies that a drifting mode leaves are accounted for.
    fickle = rivals & ~table.copy & (table.repeat_share < FIRM_SHARE)
    return (rivals.sum(axis=1) + 1 >= _CROWD) & fickle.any(axis=1)


def _drop_splits(table: CandidateTable, verdicts: Verdicts) -> None:
    """Two poles with one shape whose peaks overlap are one mode; the better attested stays."""
    size, decay = np.abs(table.value), np.abs(table.value.real)
    width = decay[:, None] + decay
    if len(table.shape) < _CHANNELS_TO_TELL_SHAPES:
        width = np.minimum(decay[:, None], decay)
    overlap = np.abs(size[:, None] - size) < np.maximum(width, _SAME_FREQUENCY * size)
    twins = overlap & (mac(table.weighted_shape, table.weighted_shape) > _SAME_SHAPE)
    if len(table.shape) >= _CHANNELS_TO_TELL_SHAPES:
        lines = verdicts == "harmonic"
        beside = within_wander(table.value, table.weighted_shape) & lines
        twins |= beside
        # The skirts of a wandering line get poles too. A mode that the machine excites repeats.
        skirts = beside.any(axis=1) & (verdicts == "mode") & (table.repeat_share < FIRM_SHARE)
        verdicts[skirts] = "split"
    for kind in ("mode", "harmonic"):
        kept: list[int] = []
        for k in np.lexsort((-table.significance, table.repeat_share < FIRM_SHARE)):
            if verdicts[k] == kind and twins[k, kept].any():
                verdicts[k] = "split"
            elif verdicts[k] == kind:
                kept.append(int(k))

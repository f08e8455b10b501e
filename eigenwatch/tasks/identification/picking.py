"""Which candidates are modes, and for every other pole the reason why not."""

import numpy as np
from numpy.typing import NDArray

from eigenwatch.tasks.arrays import Mask
from eigenwatch.tasks.identification.candidates import MIN_SIGNIFICANCE, MIN_SUPPORT, NO_CANDIDATE
from eigenwatch.tasks.identification.harmonics import are_harmonics
from eigenwatch.tasks.identification.pole_tables import CandidateTable, PoleTable
from eigenwatch.tasks.identification.setup_check import could_be_one_tone
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, mac, mpc, mpd

Verdicts = NDArray[np.object_]

VERDICTS = {
    "mode": "kept: a structural mode",
    "harmonic": "listed apart: steady like a machine's tone, not random like a mode",
    "out_of_band": "dropped: outside the frequency range analysed",
    "overdamped": "dropped: damped more than the limit",
    "unstable": "dropped: does not return at enough model orders",
    "noise": "dropped: explains no more of the data than noise would",
    "complex": "dropped: weak, and its shape's phases do not line up",
    "uncertain": "dropped: its frequency or damping is too uncertain",
    "input": "dropped: an edge of the measured input's spectrum, not a peak of the structure",
    "split": "dropped: a weaker copy of a neighbouring mode",
    "removed": "dropped by the user",
}

FIRM_SUPPORT, FIRM_SIGNIFICANCE = 0.9, 1.25
CLEAR_SIGNIFICANCE = 1.6
MIN_MPC, MAX_MPD = 0.5, 25.0
MAX_FREQUENCY_STD = 0.025  # relative
MAX_DAMPING_STD = 0.03
_FIRM_ALLOWANCE = 4.0  # blocks overstate the scatter under a sweep, which visits each mode once
_SURE_DEVIATIONS = 3.0
_SAME_SHAPE = 0.9
_SAME_FREQUENCY = 0.005
_CHANNELS_TO_TELL_SHAPES = 3


def judge_candidates(table: CandidateTable, on_input_edge: Mask) -> Verdicts:
    shapes = table.weighted_shape
    weak = table.significance < CLEAR_SIGNIFICANCE
    frequency_std = table.frequency_std / frequency_of(table.value)
    doubt = np.maximum(frequency_std / MAX_FREQUENCY_STD, table.damping_std / MAX_DAMPING_STD)
    needed = np.where(table.support >= FIRM_SUPPORT, MIN_SIGNIFICANCE, FIRM_SIGNIFICANCE)
    rules = {
        "unstable": table.support < MIN_SUPPORT,
        "noise": table.significance < needed,
        "split": table.copy,
        "harmonic": are_harmonics(table),
        "input": on_input_edge & ~(damping_of(table.value) > _SURE_DEVIATIONS * table.damping_std),
        "complex": weak & (mpc(shapes) < MIN_MPC) & (mpd(shapes) > MAX_MPD),
        "uncertain": doubt > np.where(~weak & (table.support >= FIRM_SUPPORT), _FIRM_ALLOWANCE, 1),
    }
    verdicts = np.select(list(rules.values()), list(rules), "mode").astype(object)
    _drop_splits(table, verdicts)
    return verdicts


def judge_poles(poles: PoleTable, candidates: Verdicts, max_damping: float) -> Verdicts:
    """A candidate's poles share its verdict."""
    overdamped = np.abs(damping_of(poles.value)) >= max_damping
    verdicts = np.select([~poles.in_band, overdamped], ["out_of_band", "overdamped"], "unstable")
    return np.where(
        poles.candidate == NO_CANDIDATE, verdicts, np.append(candidates, "")[poles.candidate]
    ).astype(object)


def _drop_splits(table: CandidateTable, verdicts: Verdicts) -> None:
    """Two poles with one shape whose peaks overlap are one mode; the more significant stays."""
    size, decay = np.abs(table.value), np.abs(table.value.real)
    width = decay[:, None] + decay
    if len(table.shape) < _CHANNELS_TO_TELL_SHAPES:
        width = np.minimum(decay[:, None], decay)
    overlap = np.abs(size[:, None] - size) < np.maximum(width, _SAME_FREQUENCY * size)
    twins = overlap & (mac(table.weighted_shape, table.weighted_shape) > _SAME_SHAPE)
    if len(table.shape) >= _CHANNELS_TO_TELL_SHAPES:
        twins |= could_be_one_tone(table.value, table.weighted_shape) & (verdicts == "harmonic")
    for kind in ("mode", "harmonic"):
        kept: list[int] = []
        for k in np.argsort(-table.significance, kind="stable"):
            if verdicts[k] == kind and twins[k, kept].any():
                verdicts[k] = "split"
            elif verdicts[k] == kind:
                kept.append(int(k))

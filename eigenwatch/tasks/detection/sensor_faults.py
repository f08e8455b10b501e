"""Tell a failed sensor from a changed structure."""

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.detection.baseline import Baseline
from eigenwatch.tasks.detection.chi_square import Verdict

_SURE_CHANGE, _FREQUENCIES_STAND = 1e-4, 1e-4
_EXPLAINED_SHARE = 0.85
_SMALLEST_GAIN_CHANGE = 0.2
_FEWEST_CHANNELS = 3


def failed_sensor(verdict: Verdict, baseline: Baseline) -> tuple[int, float] | None:
    """The channel whose gain alone explains a change of the shapes, and that gain.

    A loose cable, a dead amplifier or a sensor put back upside down scales one channel alike in
    all modes, and moves no frequency. Damage does neither.
    """
    frequency_p, _, shape_p = verdict.aspect_p
    projection, tested = baseline.projection, verdict.tested
    if shape_p > _SURE_CHANGE or frequency_p < _FREQUENCIES_STAND or tested.sum() < 2:
        return None
    if len(projection) < _FEWEST_CHANNELS or len(projection) < projection.shape[1]:
        return None
    signature = baseline.signature[tested]
    healthy, found = signature.shapes, signature.changed(verdict.deviation[tested])[1]
    misfits, gains = np.array([_misfit(healthy, found, c) for c in range(len(healthy))]).T
    whole = np.sum(1 - 1 / np.sum(np.abs(found) ** 2, axis=0))
    channel = int(misfits.argmin())
    alone = misfits[channel] < (1 - _EXPLAINED_SHARE) * whole
    if alone and abs(gains[channel] - 1) > _SMALLEST_GAIN_CHANGE:
        return channel, float(gains[channel])
    return None


def _misfit(healthy: np.ndarray, found: np.ndarray, channel: int) -> tuple[float, float]:
    """Σ (1 − MAC) once this channel has its best gain, and that gain."""
    others = np.arange(len(healthy)) != channel
    weights: Real = np.sum(np.abs(healthy[others]) ** 2, axis=0)
    scales = np.sum(healthy[others].conj() * found[others], axis=0) / weights
    own = healthy[channel]
    gain = np.sum(weights * own.conj() * found[channel] / scales).real / (
        weights @ np.abs(own) ** 2
    )
    changed = np.where(others[:, None], healthy, gain * healthy)
    overlap = np.abs(np.sum(changed.conj() * found, axis=0)) ** 2
    sizes = np.sum(np.abs(changed) ** 2, axis=0) * np.sum(np.abs(found) ** 2, axis=0)
    return float(np.sum(1 - overlap / sizes)), float(gain)

"""A record may have modes that a modal model leaves out. They are added to it, and not reported.

A strong mode that nothing explains would draw a weaker one of the model away from its own
frequency, or would be taken for noise that buries it.
"""

from dataclasses import replace

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.subspace.modal import mac, pair_modes
from eigenwatch.tasks.tracking.model import Modal, SensorMap
from eigenwatch.tasks.tracking.resonances import Resonances, find_resonances, window_length

_MOST_ADDED = 8  # each costs as much as one of the model's
_MOST_WINDOWS = 6
_LEAST_SHARE = 0.0005  # of the variance: weaker ones disappear in the model error
_HIGHEST_DAMPING = 0.08  # a broader peak is close enough to noise
# A mode of the model claims the resonance most like it, within this factor in frequency. Modes
# that were identified are closer to the truth than those that were typed in.
_REACH, _IDENTIFIED_REACH, _LEAST_MAC = 1.6, 1.25, 0.5
_SAME = 0.03  # two windows' estimates of one steady mode agree this well
# A mode of the model that moves is seen at two frequencies in one window, but not in most.
_MAJORITY = 0.6


def with_left_out_modes(
    model: Modal, sensor_map: SensorMap, rate_hz: float, samples: Real
) -> Modal:
    """`samples` (row, column) is the calibration window."""
    length = window_length(rate_hz / model.frequency_hz.min())
    count = int(np.clip(len(samples) // length, 2, _MOST_WINDOWS))
    length = min(length, len(samples) // 2)
    shapes, free = model.shapes[list(sensor_map.places)], []
    for start in np.linspace(0, len(samples) - length, count).astype(int):
        sensors = samples[start : start + length, list(sensor_map.sensors)]
        found = find_resonances(sensors, sensors[:, :0], rate_hz, len(model.numbers) + 2)
        if found is not None:
            found = found.only(found.share > _LEAST_SHARE)
            free.append(found.only(_unclaimed(model, shapes, found)))
    if len(free) < 2:
        return model
    first = free[0].only(free[0].damping < _HIGHEST_DAMPING)
    sightings = [
        (np.abs(np.log(each.frequency_hz / first.frequency_hz[:, None])) < _SAME).any(axis=1)
        for each in free
    ]
    steady = first.only(np.mean(sightings, axis=0) > _MAJORITY)
    added = steady.only(np.argsort(-steady.share)[:_MOST_ADDED])
    new_shapes = np.zeros((len(model.shapes), len(added.share)), complex)
    new_shapes[list(sensor_map.places)] = added.shapes
    n = len(model.numbers)
    deviations = np.reshape(model.deviations, (2, n))
    own = np.outer([_SAME / 3, 0], added.frequency_hz)
    return replace(
        model,
        frequency_hz=np.r_[model.frequency_hz, added.frequency_hz],
        damping_ratio=np.r_[model.damping_ratio, np.maximum(added.damping, 0)],
        shapes=np.hstack([model.shapes, new_shapes]),
        numbers=model.numbers + tuple(range(-1, -1 - len(added.share), -1)),
        start_std=np.hstack([deviations, own]).ravel(),
    )


def _unclaimed(model: Modal, shapes: np.ndarray, found: Resonances) -> Mask:
    if not len(found.share):
        return np.zeros(0, bool)
    reach = np.log(_IDENTIFIED_REACH if model.deviations.any() else _REACH)
    agreement = mac(shapes, found.shapes)
    partners = pair_modes(
        model.frequency_hz, found.frequency_hz, agreement, reach=reach, least_mac=_LEAST_MAC
    )
    # Whatever its shape, a resonance at a mode's own frequency is that mode.
    beside = np.abs(np.log(found.frequency_hz / model.frequency_hz[:, None])) < _SAME
    beside &= (agreement > _LEAST_MAC) | (partners < 0)[:, None]
    return ~np.isin(np.arange(len(found.share)), partners) & ~beside.any(axis=0)

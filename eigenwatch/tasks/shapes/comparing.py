"""Pair measured modes with a model's, and say whether two estimates of a mode agree."""

import numpy as np
from numpy.typing import NDArray

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.subspace.modal import pair_modes

# A model that has not been updated is often a third off in frequency.
MODEL_REACH = np.log(1.5)
# With no shape to confirm a pair, only a near frequency can.
_REACH_WITHOUT_SHAPES = np.log(1.15)
# Among twenty differences, chance exceeds three deviations in one comparison of twenty.
MOST_DEVIATIONS = 3.0
# The customary limit for calling two shapes the same.
LEAST_MAC = 0.8


def pair_with_model(frequency: Real, model_frequency: Real, agreement: Real) -> Indices:
    """`agreement` is the MAC as (mode, model's mode), or NaN if the model gives no shapes."""
    if np.isnan(agreement).all():
        alike = np.ones(agreement.shape)
        return pair_modes(frequency, model_frequency, alike, reach=_REACH_WITHOUT_SHAPES)
    return pair_modes(frequency, model_frequency, agreement, reach=MODEL_REACH)


def frequency_scale(frequency: Real, model_frequency: Real, agreement: Real) -> float:
    """The factor that fits a model's frequencies to the measured ones, if only their ratios hold.

    With few sensors, high modes look like low ones, so each alike pair is tried as the anchor.
    """
    best, most = 1.0, 0.0
    for mode, other in np.argwhere(agreement > LEAST_MAC / 2):
        scale = frequency[mode] / model_frequency[other]
        partner = pair_with_model(frequency, scale * model_frequency, agreement)
        paired = np.flatnonzero(partner >= 0)
        errors = np.log(frequency[paired] / (scale * model_frequency[partner[paired]]))
        merit = np.sum(agreement[paired, partner[paired]] - np.abs(errors))
        if merit > most + 1e-9:
            best, most = float(scale * np.exp(np.median(errors))), merit
    return best


def pair_verdicts(
    mac: Real, frequency_deviations: Real, damping_deviations: Real
) -> NDArray[np.object_]:
    """For each mode, with NaN as its MAC if it has no partner. Empty where nothing can be said."""
    differences = {
        "frequency": np.abs(frequency_deviations) > MOST_DEVIATIONS,
        "damping": np.abs(damping_deviations) > MOST_DEVIATIONS,
        "shape": mac < LEAST_MAC,
    }
    verdicts = np.where(np.isnan(frequency_deviations), "", "agree").astype(object)
    for k in range(len(mac)):
        if names := [name for name, differs in differences.items() if differs[k]]:
            verdicts[k] = f"differ in {' and '.join(names)}"
    return verdicts

"""How much a mode differs between the parts of the data, as it does with temperature.

The blocks of one setup cannot know of such changes. Where the parts differ by more than chance
allows, their scatter enters the mode's deviations, by the random-effects model of DerSimonian and
Laird.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from eigenwatch.tasks.arrays import Mask, Real

# Scatter is believed if chance gives as much this seldom. Believing all would widen the intervals
# of a structure that does not change, by a fifth with three setups.
_CHANCE = 0.01
# A mode's own scatter has few degrees of freedom, so that of all modes counts for this many more.
_SHARED_FREEDOM = 3
# A setup is named if it lies this many deviations and this share of the frequency from the others.
# Chance hardly gives the first, and less than the second does the merge no harm.
_MOVED_DEVIATIONS, _SMALLEST_MOVE = 4.5, 0.003


@dataclass(frozen=True)
class Pooled:
    """Per mode: the mean over the parts, its deviation, and the true scatter between the parts.

    `scatter` is 0 where chance explains the differences. All are NaN for a mode that no part shows.
    """

    mean: Real
    std: Real
    scatter: Real


def pool(values: Real, std: Real) -> Pooled:
    """Pool `values` (part, mode), which are NaN where a part does not show a mode."""
    seen = np.isfinite(values) & np.isfinite(std)
    values, count = np.where(seen, values, 0.0), seen.sum(axis=0)
    variance = np.ones(values.shape)
    for k in np.flatnonzero(count):
        variance[seen[:, k], k] = steadied(std[seen[:, k], k]) ** 2
    weights = seen / variance
    total = np.where(count, weights.sum(axis=0), np.nan)
    misfit = np.sum(weights * (values - np.sum(weights * values, axis=0) / total) ** 2, axis=0)
    freedom = np.maximum(count - 1, 0)
    factor = _dispersion(np.nan_to_num(misfit), freedom)
    spread = np.where(count > 1, total - np.sum(weights**2, axis=0) / total, total)
    excess = (factor - 1) * np.maximum(freedom, 1) / spread
    weights = seen / (variance + excess)
    total = weights.sum(axis=0)
    return Pooled(np.sum(weights * values, axis=0) / total, total**-0.5, np.sqrt(excess))


def _dispersion(misfit: Real, freedom: Real) -> Real:
    """Each mode's observed variance over the stated one, or 1 where chance explains it."""
    tested = freedom > 0
    ratio = misfit / np.maximum(freedom, 1)
    factor = np.where(special.chdtrc(np.maximum(freedom, 1), misfit) < _CHANCE, ratio, 1.0)
    if tested.sum() > 1:
        # One mode that moves far must not speak for all, so each counts for a bounded amount.
        bounded = np.minimum(misfit, special.chdtri(np.maximum(freedom, 1), _CHANCE))
        if special.chdtrc(freedom.sum(), bounded.sum()) < _CHANCE:
            shared = _SHARED_FREEDOM * bounded.sum() / freedom.sum()
            factor = np.maximum(factor, (misfit + shared) / (freedom + _SHARED_FREEDOM))
    return factor


def steadied(std: Real) -> Real:
    """One setup's few blocks may understate its scatter by chance; the typical setup's do not."""
    return np.maximum(std, max(float(np.median(std)), 1e-12))


def frequency_moves(frequency: Real, std: Real) -> Mask:
    """Where, in (setup, mode) tables, a frequency really differs from the other setups'.

    A frequency is NaN where the setup does not show the mode.
    """
    moved = np.zeros(frequency.shape, bool)
    for k in range(frequency.shape[1]):
        seen = np.flatnonzero(np.isfinite(frequency[:, k]))
        if len(seen) < 2:
            continue
        # A median is 1.25 times as uncertain as a mean.
        others_std = 1.25 * np.median(std[seen, k]) / np.sqrt(len(seen) - 1)
        for j, own_std in zip(seen, steadied(std[seen, k]), strict=True):
            others = np.median(frequency[seen[seen != j], k])
            limit = max(_MOVED_DEVIATIONS * np.hypot(own_std, others_std), _SMALLEST_MOVE * others)
            moved[j, k] = abs(frequency[j, k] - others) > limit
    return moved

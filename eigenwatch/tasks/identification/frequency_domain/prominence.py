"""Peaks of the first singular value that are plain to see, whatever their form.

Waves, walkers or a close neighbour can bend a mode's bell so far that no fit explains it. A peak's
height over the valleys beside it assumes no form, so it keeps such a mode from passing for noise.
"""

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.frequency_domain.spectra import Spectra

# A search through noise reaches 3.5 deviations above the mean, and the valleys lie 1.5 below it.
_DEVIATIONS = 5.0
# In a long record any ripple is significant, so a peak must also rise by 4 dB.
_LEAST_RISE = np.log(2.5)
# A valley is sought within this many independent values, or this share of the frequency.
_REACH_IN_VALUES, _REACH_IN_FREQUENCY = 4.0, 0.05
# The highest peak leaks ripples of up to this share of its height, which would pass for peaks.
_LEAKAGE = 3e-4


def prominent_peaks(spectra: Spectra, top: int) -> Real:
    """Their frequencies in radians per sample, below the bin `top`."""
    values = np.abs(np.linalg.eigvalsh(spectra.pooled[:top])[:, -1])
    level = np.log(np.maximum(values, _LEAKAGE * values.max()) + np.finfo(float).tiny)
    centres, resolution = spectra.centres[:top], spectra.resolution[:top]
    scatter = np.sqrt(2 * np.pi / (spectra.samples.sum() * resolution))
    needed = np.maximum(_DEVIATIONS * scatter, _LEAST_RISE)
    reach = np.maximum(_REACH_IN_VALUES * resolution, _REACH_IN_FREQUENCY * centres)
    tops = 1 + np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:]))
    found = []
    for k in tops:
        low, high = np.searchsorted(centres, [centres[k] - reach[k], centres[k] + reach[k]])
        if level[k] - max(_valley(level[low : k + 1][::-1]), _valley(level[k:high])) > needed[k]:
            found.append(centres[k])
    return np.array(found)


def _valley(side: Real) -> float:
    """The lowest level between a peak, which comes first, and the next higher one."""
    return float(side[np.maximum.accumulate(side) <= side[0]].min())

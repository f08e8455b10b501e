"""The baseline tests its own records, and widens its limits until they pass.

    p  →  p ** (1 / widening)

Each healthy record is tested against statistics learned without it. If the law is right, −ln p of
these tests is exponential with mean 1. The widening is the least factor by which −ln p must be
divided for none of the larger values to be surprising. Each kind of parameter has its own.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.detection.chi_square import judge
from eigenwatch.tasks.detection.estimate import ChangeEstimate
from eigenwatch.tasks.detection.population import fit_statistics
from eigenwatch.tasks.detection.sensor_faults import Sensors

FEWEST_TO_CHECK = 4  # The others must be enough to learn some scatter from.
_FOLDS = 20
# A law that is right is widened, and then slightly, for about one baseline in ten of each kind.
_SURPRISE = 0.025
_TOLERATED_SHARE = 0.005  # So few records may be odd without blunting the test for all others.


def held_out_p_values(
    records: Sequence[ChangeEstimate], temperatures: Real | None, sources: Indices, sensors: Sensors
) -> Real:
    """(record, kind of parameter), NaN where nothing was tested. `sources` number the files.

    The parts of one file are alike, so they are held out together if there are enough files.
    """
    p_values = np.full((len(records), 3), np.nan)
    if len(records) < FEWEST_TO_CHECK:
        return p_values
    folds = (sources if sources.max() + 1 >= FEWEST_TO_CHECK else np.arange(len(records))) % _FOLDS
    for fold in np.unique(folds):
        others = np.flatnonzero(folds != fold).tolist()
        known = None if temperatures is None else temperatures[others]
        healthy = fit_statistics([records[k] for k in others], known)
        for k in np.flatnonzero(folds == fold).tolist():
            temperature = np.nan if temperatures is None else temperatures[k]
            verdict = judge(records[k], healthy, temperature, sensors)
            p_values[k] = np.where(verdict.freedom > 0, verdict.aspect_p, np.nan)
    return p_values


def widening_for(p_values: Real) -> Real:
    """For each kind of parameter, from the held-out p-values."""
    widening = np.ones(p_values.shape[1])
    for k, column in enumerate(p_values.T):
        rising = np.sort(column[np.isfinite(column)])
        n = len(rising)
        ranks = np.arange(int(_TOLERATED_SHARE * n), n // 2)
        least = special.betaincinv(ranks + 1, n - ranks, _SURPRISE)
        widening[k] = np.max(np.log(rising[ranks]) / np.log(least), initial=1.0)
    return widening

"""How much healthy records scatter, learned from a few of them.

    misfit of mode m  ~  D_m · χ²(freedom)        1 / D_m  ~  χ²(d) / (d · D₀)

The dispersion D is the variance between records, over the variance that the blocks within one
record predict. It is 1 on a simulator, and 2 to 30 on a real bridge. Ten records say little about
one mode's D, so the modes share what they know, as far as they turn out to be alike. A grid of D₀
and d gives the posterior of each D. A new record then follows Student's law.
"""

import numpy as np
from scipy import special

from eigenwatch.tasks.arrays import Mask, Real

# Before any record is seen, deviations are taken as 1.5 times the stated ones, as on the Z24 bridge
# for its best modes. The prior of log D₀ is Student's, so that a few records can overrule it.
_PRIOR_DISPERSION, _PRIOR_WIDTH, _PRIOR_FREEDOM = 1.5**2, 0.6, 4
# Records cannot scatter much less than their own noise. If they seem to, some of them are copies.
_LEAST_DISPERSION = 0.7
_COMMON = np.geomspace(_LEAST_DISPERSION, 1e4, 96)[:, None, None]
_ALIKE = np.array([3.0, 6, 15, 50, 200, 1000])[:, None]
FEWEST_FREEDOM = 3.0  # With fewer, Student's law has no variance and no change could be sure.
# Until records show otherwise, the variance of a shape is taken to change by half between them.
_PRIOR_ROUGHNESS, _ROUGHNESS_FREEDOM = 0.4, 2
_MOST_SERIAL = 0.7  # Twelve records then still count as two for the mean.


def dispersions(misfit: Real, freedom: Real) -> tuple[Real, Real]:
    """Each mode's dispersion, and the degrees of freedom to which it is known."""
    shape, rate = (_ALIKE + freedom) / 2, (_ALIKE * _COMMON + misfit) / 2
    evidence = special.gammaln(shape) - special.gammaln(_ALIKE / 2) - shape * np.log(rate)
    evidence += _ALIKE / 2 * np.log(_ALIKE * _COMMON / 2)
    distance = np.log(_COMMON / _PRIOR_DISPERSION) / _PRIOR_WIDTH
    prior = -(_PRIOR_FREEDOM + 1) / 2 * np.log1p(distance**2 / _PRIOR_FREEDOM)
    weights = special.softmax(evidence.sum(axis=2, keepdims=True) + prior)
    # The mixture becomes one scaled inverse χ² law, with the same mean and variance of log D.
    logs = np.log(rate) - special.digamma(shape)
    mean = np.sum(weights * logs, axis=(0, 1))
    variance = np.sum(weights * ((logs - mean) ** 2 + special.polygamma(1, shape)), axis=(0, 1))
    half = np.maximum(1 / variance + 0.5, FEWEST_FREEDOM / 2)
    return np.maximum(np.exp(mean + special.digamma(half)) / half, _LEAST_DISPERSION), 2 * half


def roughness(squares: Real, used: Mask, size: int) -> float:
    """The variance of log D from record to record, from sums of `size` squares (mode, record).

    A shape has many coordinates, but on a real structure they go astray together.
    """
    logs = np.log(np.where(used, squares, 1) + np.finfo(float).tiny)
    counts = np.maximum(used.sum(axis=1), 1)
    left = (logs - np.sum(logs * used, axis=1, keepdims=True) / counts[:, None]) * used
    freedom = np.sum(counts - 1)
    by_chance = (freedom + np.sqrt(2 * freedom)) * special.polygamma(1, size / 2)
    beyond_chance = max(np.sum(left**2) - by_chance, 0.0)
    prior = _PRIOR_ROUGHNESS * _ROUGHNESS_FREEDOM
    return float((beyond_chance + prior) / (freedom + _ROUGHNESS_FREEDOM))


def serial_correlation(scores: Real) -> float:
    """How much each record resembles the one before, from (mode, record), less what chance gives.

    Parts of one record, or records of one afternoon, share their conditions and count for less.
    """
    count = np.count_nonzero(scores[:, 1:] * scores[:, :-1])
    if not count:
        return 0.0
    correlation = np.sum(scores[:, 1:] * scores[:, :-1]) / np.sum(scores**2)
    return float(np.clip(correlation + 1 / scores.shape[1] - count**-0.5, 0, _MOST_SERIAL))

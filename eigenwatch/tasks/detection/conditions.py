"""The conditions that move healthy frequencies: the temperature, and hidden ones.

A hidden condition is a pattern in which the frequencies move together. It is learned only if the
modes are more correlated than independent ones would be by chance. Large scatter alone is no
pattern: rejecting it would blind the test to a change of the mode that scatters most.
"""

from functools import lru_cache

import numpy as np

from eigenwatch.tasks.arrays import Complex, Real

FEWEST_FOR_CONDITIONS = 4  # A line through fewer records leaves too little to judge it by.
_FEWEST_BESIDE_A_KINK = 3
_MOST_HIDDEN = 3  # Such as temperature, its gradient, and load. More would hide real damage.
_HIDDEN_MARGIN = 1.6  # Over the largest eigenvalue that the records' own noise gives.
_CHANCE, _DRAWS = 0.002, 2_000  # Of learning a pattern from independent scatter.
_ALTERNATIONS = 8
_LOADING = 1e-9


def temperature_terms(temperatures: Real, kinked: bool | None) -> Real:
    """Columns for the regression: 1, then °C unless `kinked` is None, then maybe those below 0."""
    columns = [np.ones(len(temperatures)), temperatures, np.minimum(temperatures, 0)]
    return np.column_stack(columns[: {None: 1, False: 2, True: 3}[kinked]])


def kink_of(temperatures: Real | None) -> bool | None:
    """Whether a kink at freezing can be learned. None if not even a line can."""
    if temperatures is None or len(temperatures) < FEWEST_FOR_CONDITIONS:
        return None
    if not np.isfinite(temperatures).all() or np.ptp(temperatures) == 0:
        return None
    sides = (np.unique(temperatures[temperatures < 0]), np.unique(temperatures[temperatures > 0]))
    return min(map(len, sides)) >= _FEWEST_BESIDE_A_KINK


def least_squares(values: Complex, weights: Real, terms: Real) -> tuple[Complex, Real]:
    """For values (mode, record, value), each mode's coefficients and their covariance."""
    weighted = terms.T * weights[:, None]
    information = weighted @ terms
    information += _LOADING * information * np.eye(terms.shape[1])
    covariance = np.linalg.pinv(information, 1e-14, hermitian=True)
    return covariance @ weighted @ values, covariance


def hidden_conditions(values: Real, weights: Real, terms: Real) -> tuple[Real, Real]:
    """The conditions (record, condition) in log frequencies (mode, record), one after another.

    `weights` are the inverses of the records' own variances. Also returns the share of each mode's
    scatter that fitting the conditions takes away.
    """
    n_modes, n_records = weights.shape
    hidden: Real = np.zeros((n_records, 0))
    leverage: Real = np.zeros(n_modes)
    most = min(_MOST_HIDDEN, n_modes // 2, (n_records - terms.shape[1] - 1) // 2)
    for count in range(1, most + 1):
        known = np.hstack([terms, hidden])
        left = _left(values, weights, known) * np.sqrt(weights)
        noise = _HIDDEN_MARGIN * (np.sqrt(n_modes) + np.sqrt(n_records)) ** 2
        unit = left / (np.linalg.norm(left, axis=1, keepdims=True) + np.finfo(float).tiny)
        _, singular, right = np.linalg.svd(unit, full_matrices=False)
        # What the earlier conditions leave has fewer dimensions, and so correlates by itself.
        free = n_modes - count + 1
        chance = _largest_by_chance(free, n_records - known.shape[1]) * n_modes / free
        if np.linalg.norm(left, 2) ** 2 < noise or singular[0] ** 2 < chance:
            break
        hidden, leverage = _alternated(values, weights, terms, np.column_stack([hidden, right[0]]))
    return hidden, leverage


def _left(values: Real, weights: Real, terms: Real) -> Real:
    return values - (terms @ least_squares(values[..., None], weights, terms)[0].real)[..., 0]


def _alternated(values: Real, weights: Real, terms: Real, hidden: Real) -> tuple[Real, Real]:
    """Alternating least squares. A mode that scatters by itself counts for less."""
    count, leverage = hidden.shape[1], np.zeros(len(values))
    spare = np.maximum(np.count_nonzero(weights, axis=1) - terms.shape[1] - count, 1)
    for _ in range(_ALTERNATIONS):
        known = np.hstack([terms, hidden])
        coefficients = least_squares(values[..., None], weights, known)[0].real[..., 0]
        misfit = np.sum(weights * (values - coefficients @ known.T) ** 2, axis=1) / spare
        # Half of each mode's misfit is the typical one, or one mode would soon be the condition.
        trust = weights / np.maximum(misfit + np.median(misfit), 2)[:, None]
        rest, loadings = values - coefficients[:, :-count] @ terms.T, coefficients[:, -count:]
        hidden = least_squares(rest.T[..., None], trust.T, loadings)[0][..., 0].real
        hidden -= terms @ np.linalg.lstsq(terms, hidden)[0]
        hidden = np.linalg.qr(hidden)[0] * np.sqrt(len(terms) - terms.shape[1])
        leverage = np.sum(np.linalg.qr(loadings * np.sqrt(trust.mean(axis=1))[:, None])[0] ** 2, 1)
    return hidden, leverage


@lru_cache(maxsize=64)
def _largest_by_chance(n_modes: int, freedom: int) -> float:
    """The largest eigenvalue that the correlation matrix of independent modes seldom exceeds."""
    rng, size = np.random.default_rng(0), min(n_modes, freedom)
    # Bartlett's factor of a Wishart matrix costs the same for any number of records.
    draws = np.tril(rng.standard_normal((_DRAWS, n_modes, size)), -1)
    steps = np.arange(size)
    draws[:, steps, steps] = np.sqrt(rng.chisquare(freedom - steps, (_DRAWS, size)))
    draws /= np.linalg.norm(draws, axis=2, keepdims=True)
    return float(np.quantile(np.linalg.eigvalsh(draws.mT @ draws)[:, -1], 1 - _CHANCE))

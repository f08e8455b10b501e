"""The conditions under which one record was taken, and how much of its change they explain."""

from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.detection.conditions import temperature_terms
from eigenwatch.tasks.detection.estimate import ChangeEstimate
from eigenwatch.tasks.detection.laws import as_chi2, tail
from eigenwatch.tasks.detection.population import HealthyStatistics

_STRAY_DEVIATIONS = 3.5  # Of eight healthy modes, one strays so far in 1 record of 300.
_IMPLAUSIBLE = 1e-3  # Conditions as unlikely as this are no weather, and explain nothing.
# Beyond the temperatures learned, a slope is doubted by its own size, and by at least this share of
# the frequency per kelvin. That is twice what the modulus of concrete alone gives.
_LEAST_SLOPE = 5e-4
# Frozen asphalt and soil stiffen a bridge by several per cent within a few kelvin.
_FROST_SLOPE = 0.01


@dataclass(frozen=True)
class RecordConditions:
    """`hidden` are the hidden conditions that fit all frequencies. `chi2` says how odd they are.

    `fitted_terms` has those that fit all but one stray frequency. They serve the test. `terms` has
    only as much of them as can be believed, and serves the diagnosis, whose frequencies then have
    the further variance `doubt`. `unknown` (mode, kind of parameter) is that of extrapolation.
    """

    terms: Real
    fitted_terms: Real
    unknown: Real
    hidden: Real
    doubt: Real
    chi2: float = 0.0
    p_value: float = 1.0
    has_stray: bool = False


def conditions_of(
    estimate: ChangeEstimate,
    healthy: HealthyStatistics,
    temperature: float,
    tested: Mask,
    count: Real | float,
) -> RecordConditions:
    known, n_hidden = (
        temperature_terms(np.array([temperature]), healthy.kinked)[0],
        healthy.n_hidden,
    )
    usual, own = np.append(known, np.zeros(n_hidden)), estimate.pole_variance[:, 0]
    change = (estimate.change[:, 0] - (usual @ healthy.frequency.coefficients)[:, 0]).real
    unknown = _extrapolation(healthy, temperature, rising=change > 0)
    if not n_hidden or not tested.any():
        return RecordConditions(usual, usual, unknown, np.zeros(n_hidden), np.zeros(len(own)))

    factor, extra = healthy.frequency.variance(own, usual, count)
    weights = (factor * own + extra + unknown[:, 0])[tested] ** -0.5
    values, loadings = weights * change[tested], weights[:, None] * healthy.loadings[tested]
    hidden = np.linalg.lstsq(loadings, values)[0]
    free = np.maximum(1 - np.sum(loadings * np.linalg.pinv(loadings).T, axis=1), 1e-9)
    strays = np.abs(values - loadings @ hidden) / np.sqrt(free)
    chi2, p_value = _plausibility(values, loadings, healthy)
    has_stray = strays.max() >= _STRAY_DEVIATIONS and len(values) >= n_hidden + 2
    if has_stray:
        values, loadings = (np.delete(a, strays.argmax(), axis=0) for a in (values, loadings))
    fitted = np.linalg.lstsq(loadings, values)[0]
    # The worse the pattern fits, the less is put down to it.
    misfit = max(np.sum((values - loadings @ fitted) ** 2) / max(len(values) - n_hidden, 1), 1)
    trust = (_plausibility(values, loadings, healthy)[1] > _IMPLAUSIBLE) / misfit
    covariance = np.linalg.inv(np.eye(n_hidden) + trust * loadings.T @ loadings)
    believed = trust * covariance @ loadings.T @ values
    doubt = np.sum(healthy.loadings @ covariance * healthy.loadings, axis=1)
    terms = (np.append(known, believed), np.append(known, fitted))
    return RecordConditions(*terms, unknown, hidden, doubt, chi2, p_value, bool(has_stray))


def _plausibility(values: Real, loadings: Real, healthy: HealthyStatistics) -> tuple[float, float]:
    """Conditions far beyond the healthy records' are no excuse: a uniform loss looks like them."""
    n_records, count = healthy.hidden.shape
    inverse = np.linalg.pinv(loadings)
    hidden = inverse @ values
    # The healthy records' conditions have a typical record's error in them. This one's may be more.
    error = inverse @ inverse.T
    spread = (1 + 1 / n_records) * np.eye(count) + error @ np.linalg.solve(
        np.eye(count) + error, error
    )
    freedom = n_records - healthy.frequency.coefficients.shape[1] + count
    spare = max(freedom - count + 1, 1)
    chi2 = as_chi2(hidden @ np.linalg.solve(spread, hidden) * spare / freedom, count, spare)
    return float(chi2), float(tail(chi2, np.array(count)))


def _extrapolation(healthy: HealthyStatistics, temperature: float, rising: Mask) -> Real:
    """The variance that a temperature outside the learned ones adds to each kind of parameter."""
    edge = float(np.clip(temperature, *healthy.degrees))
    if np.isnan(edge) or edge == temperature:
        return np.zeros((len(rising), 3))
    there, here = temperature_terms(np.array([temperature, edge]), healthy.kinked)
    beyond = np.append(there - here, np.zeros(healthy.n_hidden))
    moves = [
        np.abs(beyond @ each.coefficients) ** 2
        for each in (healthy.frequency, healthy.damping, healthy.shape)
    ]
    variance = np.column_stack([each.sum(axis=1) / max(each.shape[1], 1) for each in moves])
    frost = 0.0 if healthy.kinked else max(min(edge, 0) - temperature, 0.0)
    variance[:, 0] = np.maximum(variance[:, 0], (_LEAST_SLOPE * (temperature - edge)) ** 2)
    variance[:, 0] += rising * (_FROST_SLOPE * frost) ** 2
    return variance

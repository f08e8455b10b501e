"""What healthy records are like: their mean, how conditions move it, and the scatter that is left.

Every parameter is regressed on the conditions: the temperature where it is known, with a kink at
freezing, and hidden conditions, which are directions in which the frequencies move together by
more than chance. Scatter between records beyond that within them is kept as excess variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.detection.estimate import ChangeEstimate
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY

FEWEST_FOR_CONDITIONS = 4
_MOST_HIDDEN = 3
_HIDDEN_MARGIN = 1.6  # over the largest eigenvalue that chance gives
_EXCESS_CHANCE = 0.002
_FEWEST_BESIDE_A_KINK = 3
_ALTERNATIONS = 8
_WELL_CLEAR = 1.5
_LOADING = 1e-9


@dataclass(frozen=True)
class Regression:
    """One aspect of each mode. `coefficients` is (mode, term, value) and `covariance` theirs.

    `excess` is a record's variance beyond its own estimate of it, known to `excess_freedom`.
    """

    coefficients: Complex
    covariance: Real
    excess: Real
    excess_freedom: Real

    def expected(self, terms: Real) -> tuple[Complex, Real]:
        """The healthy values under some conditions, and their variance."""
        return terms @ self.coefficients, self.covariance @ terms @ terms + self.excess


@dataclass(frozen=True)
class Population:
    """The terms are 1, then those of `temperature_terms`, then hidden conditions of unit variance.

    `shape_axes` (mode, coordinate, coordinate) whiten a typical record's shape errors; `shape`
    regresses the whitened values. `always_clear` modes stood well out in every record.
    """

    frequency: Regression
    damping: Regression
    shape: Regression
    shape_axes: Complex
    correlation: Real
    hidden: Real
    kinked: bool | None
    typical_variance: Real
    freedom: Real
    always_clear: Mask
    most_other_states: Real

    @property
    def n_hidden(self) -> int:
        return self.hidden.shape[1]

    @property
    def loadings(self) -> Real:
        """How each frequency moves with each hidden condition."""
        coefficients = self.frequency.coefficients[..., 0].real
        return coefficients[:, coefficients.shape[1] - self.n_hidden :]

    @property
    def steady(self) -> bool:
        """Are the records alike but for chance?"""
        return not self.n_hidden and not self.frequency.excess.any()


def temperature_terms(temperatures: Real, kinked: bool | None) -> Real:
    """Columns for the regression: none if `kinked` is None, else °C and maybe those below zero."""
    columns = [np.ones(len(temperatures)), temperatures, np.minimum(temperatures, 0)]
    return np.column_stack(columns[: {None: 1, False: 2, True: 3}[kinked]])


def fit_population(
    records: Sequence[ChangeEstimate], temperatures: Real | None = None
) -> Population:
    change, variance, covariance, freedom, clarity = (
        np.array([getattr(record, name) for record in records]).swapaxes(0, 1)
        for name in ("change", "pole_variance", "shape_covariance", "freedom", "clarity")
    )
    freedom = freedom[..., 0]
    clear = clarity >= MIN_CLARITY
    clear |= ~clear.any(axis=1, keepdims=True)
    kinked = kink_of(temperatures)
    degrees = np.zeros(len(records)) if temperatures is None else temperatures
    terms = temperature_terms(degrees, kinked)
    # A record's own variance is itself uncertain; weights from it alone would favour lucky ones.
    typical = np.nanmedian(np.where(clear[..., None], variance, np.nan), axis=1)
    weights = clear[..., None] / np.maximum(variance, (variance + typical[:, None]) / 2)
    frequency = change[..., :1].real
    hidden = _hidden_conditions(frequency, weights[..., 0], terms)
    terms = np.hstack([terms, hidden])

    shares = weights[..., 0] / weights[..., 0].sum(axis=1, keepdims=True)
    axes = _whitening_axes(np.einsum("mr,mrab->mab", shares, covariance), freedom.sum(axis=1))
    sizes = np.einsum("mab,mrbc,mac->mr", axes, covariance, axes.conj(), optimize=True).real
    sizes = sizes / max(axes.shape[1], 1) + np.finfo(float).eps
    lost = hidden.shape[1] / len(change)  # each hidden condition was fitted to the frequencies
    return Population(
        _regress(frequency, weights[..., 0], terms, 1 - lost),
        _regress(change[..., :1].imag, weights[..., 1], terms, 1),
        _regress(change[..., 1:] @ axes.mT, clear / sizes, terms, 2 * axes.shape[1]),
        axes,
        _mean_correlation(records, float(freedom.sum(axis=1).min())),
        hidden,
        kinked,
        typical,
        np.sum(freedom * clear, axis=1),
        clarity.min(axis=1) >= _WELL_CLEAR,
        np.max([record.n_other_states for record in records], axis=0),
    )


def exact_population(record: ChangeEstimate) -> Population:
    """No change at all, known without error."""
    population = fit_population([replace(record, change=0 * record.change)])
    exact = {
        name: replace(regression, covariance=0 * regression.covariance)
        for name, regression in vars(population).items()
        if isinstance(regression, Regression)
    }
    # Axes found in the record itself would favour the directions where it happens to be quiet.
    axes = np.zeros_like(population.shape_axes) + np.eye(population.shape_axes.shape[1])
    return replace(population, shape_axes=axes, **exact)  # type: ignore[arg-type]


def kink_of(temperatures: Real | None) -> bool | None:
    if temperatures is None or len(temperatures) < FEWEST_FOR_CONDITIONS:
        return None
    if not np.isfinite(temperatures).all() or np.ptp(temperatures) == 0:
        return None
    sides = (np.unique(temperatures[temperatures < 0]), np.unique(temperatures[temperatures > 0]))
    return min(map(len, sides)) >= _FEWEST_BESIDE_A_KINK


def _least_squares(values: Complex, weights: Real, terms: Real) -> tuple[Complex, Real]:
    """For values (mode, record, value), each mode's coefficients and their covariance."""
    weighted = terms.T * weights[:, None]
    information = weighted @ terms
    information += _LOADING * information * np.eye(terms.shape[1])
    covariance = np.linalg.pinv(information, 1e-14, hermitian=True)
    return covariance @ weighted @ values, covariance


def _regress(values: Complex, weights: Real, terms: Real, dimension: float) -> Regression:
    """`dimension` is the number of real values that a record contributes to each mode's misfit."""
    coefficients, covariance = _least_squares(values, weights, terms)
    squares = np.sum(np.abs(values - terms @ coefficients) ** 2, axis=2)
    # Both parts of a complex value share its variance.
    per_value = 2 if np.iscomplexobj(values) else 1
    misfit = per_value * np.sum(weights * squares, axis=1)
    spare = np.count_nonzero(weights, axis=1) - terms.shape[1]
    freedom = np.maximum(spare * dimension, 1e-9)
    significant = (spare * dimension > 0) & (special.chdtrc(freedom, misfit) < _EXCESS_CHANCE)
    mean_weight = weights.sum(axis=1) / np.count_nonzero(weights, axis=1)
    excess = np.where(significant, (misfit / freedom - 1) / mean_weight, 0.0)
    if significant.any():
        weights = weights / (1 + weights * excess[:, None])
        coefficients, covariance = _least_squares(values, weights, terms)
    return Regression(coefficients, covariance, excess, np.maximum(freedom, 1.0))


def _hidden_conditions(frequency: Real, weights: Real, terms: Real) -> Real:
    """(record, condition), by weighted alternating least squares, one condition after another."""
    n_modes, n_records = weights.shape
    hidden: Real = np.zeros((n_records, 0))
    most = min(_MOST_HIDDEN, n_modes // 2, (n_records - terms.shape[1] - 1) // 2)
    if n_records < FEWEST_FOR_CONDITIONS:
        return hidden
    values = frequency[..., 0]
    for count in range(1, most + 1):
        known = np.hstack([terms, hidden])
        left = values - (known @ _least_squares(frequency, weights, known)[0].real)[..., 0]
        _, singular, right = np.linalg.svd(left * np.sqrt(weights), full_matrices=False)
        if singular[0] ** 2 < _HIDDEN_MARGIN * (np.sqrt(n_modes) + np.sqrt(n_records)) ** 2:
            break
        hidden = np.column_stack([hidden, right[0]])
        for _ in range(_ALTERNATIONS):
            coefficients = _least_squares(frequency, weights, np.hstack([terms, hidden]))[0].real
            rest = values - coefficients[:, :-count, 0] @ terms.T
            loadings = coefficients[:, -count:, 0]
            hidden = _least_squares(rest.T[..., None], weights.T, loadings)[0][..., 0].real
            hidden -= terms @ np.linalg.lstsq(terms, hidden)[0]
            hidden = np.linalg.qr(hidden)[0] * np.sqrt(n_records - terms.shape[1])
    return hidden


def _whitening_axes(covariance: Complex, freedom: Real) -> Complex:
    n = covariance.shape[1]
    values, vectors = np.linalg.eigh(covariance)
    if n:
        # Few blocks make the smallest eigenvalues smaller than they are.
        shrinkage = np.clip(n / freedom, _LOADING, 1)[:, None] ** 2
        values = (1 - shrinkage) * values + shrinkage * values.mean(axis=1, keepdims=True)
    return vectors.conj().mT / np.sqrt(values)[..., None]


def _mean_correlation(records: Sequence[ChangeEstimate], freedom: float) -> Real:
    """Of the poles' errors. What could be chance is set to zero, and the rest kept invertible."""
    mean = np.mean([record.pole_correlation for record in records], axis=0)
    size = 2 * len(mean)
    flat = mean.reshape(size, size)
    flat = np.where(np.abs(flat) > 3 / np.sqrt(freedom), flat, 0.0)
    np.fill_diagonal(flat, 1.0)
    load = max(0.1 - np.linalg.eigvalsh(flat)[0], 0.0)
    return ((flat + load * np.eye(size)) / (1 + load)).reshape(mean.shape)

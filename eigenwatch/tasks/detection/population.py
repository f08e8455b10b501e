"""The healthy statistics: each parameter's mean, how conditions move it, and the scatter left.

Every parameter is regressed on the conditions. The variance of a new record is its own, from its
blocks, plus the excess that the healthy records showed between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.detection.conditions import hidden_conditions, least_squares
from eigenwatch.tasks.detection.conditions import kink_of as kink_of
from eigenwatch.tasks.detection.conditions import temperature_terms as temperature_terms
from eigenwatch.tasks.detection.estimate import ChangeEstimate
from eigenwatch.tasks.detection.reliability import reliable_modes
from eigenwatch.tasks.detection.scatter import dispersions, roughness, serial_correlation

_WELL_CLEAR = 1.5  # A signal-to-noise ratio that a quieter day does not bring below 1.
_STEADY_DISPERSION = 2.0  # Twelve records that differ by chance alone stay below it.
_EXACT_FREEDOM = 1e6
_LOADING = 1e-9


@dataclass(frozen=True)
class Regression:
    """One kind of parameter. `coefficients` is (mode, term, value) and `covariance` theirs.

    `dispersion` is the variance between records over a `typical` record's own, and is known to
    `freedom` degrees of freedom. `serial` is how many records count as one independent record.
    """

    coefficients: Complex
    covariance: Real
    typical: Real
    dispersion: Real
    freedom: Real
    serial: float = 1.0

    @property
    def excess(self) -> Real:
        return np.maximum(self.dispersion - 1, 0) * self.typical

    def variance(self, own: Real, terms: Real, count: Real | float = 1.0) -> tuple[Real, Real]:
        """The factor on a record's `own` variance, and the variance to add under `terms`.

        The excess may be the structure's, which no longer record averages out, or a fault of the
        own variance, which a noisier record has more of. The larger of the two is taken. `count`
        is the number of records in a mean.
        """
        shared = self.typical / np.maximum(count / self.serial, 1)
        excess = np.maximum(self.dispersion - 1, 0) * np.maximum(shared, own)
        return np.minimum(self.dispersion, 1), excess + self.covariance @ terms @ terms


@dataclass(frozen=True)
class HealthyStatistics:
    """The terms are 1, then those of `temperature_terms`, then hidden conditions of unit variance.

    `shape_axes` (mode, coordinate, coordinate) whiten a typical record's shape errors; `shape`
    regresses the whitened values. Only `reliable` modes are tested. `always_clear` ones stood well
    out in every record. `other_states` has the least and the most of them that a record showed.
    `degrees` are the lowest and highest temperature, or NaN. `widening` is the self-check's.
    """

    frequency: Regression
    damping: Regression
    shape: Regression
    shape_axes: Complex
    correlation: Real
    hidden: Real
    kinked: bool | None
    degrees: Real
    reliable: Mask
    always_clear: Mask
    other_states: Real
    steady: bool
    widening: Real

    @property
    def n_hidden(self) -> int:
        return self.hidden.shape[1]

    @property
    def loadings(self) -> Real:
        """How each frequency moves with each hidden condition."""
        coefficients = self.frequency.coefficients[..., 0].real
        return coefficients[:, coefficients.shape[1] - self.n_hidden :]


def fit_statistics(
    records: Sequence[ChangeEstimate], temperatures: Real | None = None
) -> HealthyStatistics:
    """Learn from the healthy `records`, which are best given in the order of time."""
    change, variance, covariance, freedom, clarity, states, shown = (
        np.array([getattr(record, name) for record in records]).swapaxes(0, 1)
        for name in (*list(vars(records[0]))[:-1], "shown")
    )
    reliable = reliable_modes(change[..., 0].real, shown)
    clear = shown | ~shown.any(axis=1, keepdims=True)
    kinked = kink_of(temperatures)
    degrees = np.full(len(records), np.nan) if temperatures is None else temperatures
    terms = temperature_terms(degrees, kinked)
    # A square over an estimated variance is on average larger than over the true one.
    variance = variance * (1 - 2 / np.maximum(freedom, 6)) ** -1
    frequency, kept = change[..., :1].real, np.ones(len(change))
    weights = _weights(variance[..., 0], clear)[1]
    hidden, leverage = hidden_conditions(frequency[reliable, :, 0], weights[reliable], terms)
    kept[reliable] -= leverage
    terms = np.hstack([terms, hidden])

    blocks = np.sum(freedom[..., 0] * clear, axis=1)
    shares = weights / weights.sum(axis=1, keepdims=True)
    axes = _whitening_axes(np.einsum("mr,mrab->mab", shares, covariance), blocks)
    sizes = np.einsum("mab,mrbc,mac->mr", axes, covariance, axes.conj(), optimize=True).real
    sizes = sizes / max(axes.shape[1], 1) + np.finfo(float).eps
    by_frequency = _regress(frequency, variance[..., 0], clear, terms, reliable, kept)
    unsteady = by_frequency.dispersion[reliable] > _STEADY_DISPERSION
    return HealthyStatistics(
        by_frequency,
        _regress(change[..., :1].imag, variance[..., 1], clear, terms, reliable),
        _regress(change[..., 1:] @ axes.mT, sizes, clear, terms, reliable),
        axes,
        _mean_correlation(records, float(blocks.min())),
        hidden,
        kinked,
        np.array([degrees.min(), degrees.max()]),
        reliable,
        clarity.min(axis=1) >= _WELL_CLEAR,
        np.array([states.min(axis=1), states.max(axis=1)]),
        not hidden.shape[1] and not unsteady.any() and bool(shown.all()),
        np.ones(3),
    )


def exact_statistics(record: ChangeEstimate) -> HealthyStatistics:
    """No change at all, known without error."""
    fitted, ones = fit_statistics([replace(record, change=0 * record.change)]), record.clarity**0
    frequency, damping, shape = (
        replace(
            each, covariance=0 * each.covariance, dispersion=ones, freedom=_EXACT_FREEDOM * ones
        )
        for each in (fitted.frequency, fitted.damping, fitted.shape)
    )
    # Axes found in the record itself would favour the directions where it happens to be quiet.
    axes = np.zeros_like(fitted.shape_axes) + np.eye(fitted.shape_axes.shape[1])
    return replace(fitted, frequency=frequency, damping=damping, shape=shape, shape_axes=axes)


def _weights(own: Real, clear: Mask) -> tuple[Real, Real]:
    """A typical record's variance, and each record's weight."""
    typical = np.nanmedian(np.where(clear, own, np.nan), axis=1)
    # A record's own variance is itself uncertain; weights from it alone would favour lucky ones.
    return typical, clear / np.maximum(own, (own + typical[:, None]) / 2)


def _regress(
    values: Complex, own: Real, clear: Mask, terms: Real, reliable: Mask, kept: Real | float = 1.0
) -> Regression:
    """`kept` is the share of each mode's scatter that the hidden conditions could not fit."""
    typical, weights = _weights(own, clear)
    n_modes, _, n_values = values.shape
    dispersion, freedom = np.ones(n_modes), np.ones(n_modes)
    if not n_values:
        return Regression(*least_squares(values, weights, terms), typical, dispersion, freedom)
    size = n_values * (2 if np.iscomplexobj(values) else 1)
    counts = np.maximum(clear.sum(axis=1), 1)
    variance, serial = own, 1.0
    for _ in range(2):
        left = values - terms @ least_squares(values, weights, terms)[0]
        squares = clear * np.sum(np.abs(left) ** 2, axis=2) / (n_values * variance)
        alike = serial_correlation((left[..., 0].real * np.sqrt(weights))[reliable])
        serial = (1 + alike) / (1 - alike)
        spare = np.maximum(counts - terms.shape[1], 0) * kept
        # The mean of records that are alike has taken up more of their scatter.
        mean_square = dispersion * squares.sum(axis=1) / np.maximum(spare, 1e-9)
        mean_square /= np.maximum(1 - (serial - 1) / np.maximum(counts - 1, 1), 0.5)
        rough = 0.0
        if size > 1:
            rough = roughness(squares[reliable], (clear & (spare > 0)[:, None])[reliable], size)
            # Student's law will add the roughness again, so it comes out of the mean.
            mean_square = mean_square / (1 + rough)
        known = spare / (1 / size + rough / 2) * (1 - alike**2) / (1 + alike**2)
        for group in (reliable, ~reliable):  # Modes that are not tested must not blunt the others.
            if group.any():
                misfit = (mean_square * known)[group]
                dispersion[group], freedom[group] = dispersions(misfit, known[group])
        freedom = 1 / (1 / freedom + rough / 2)
        excess = np.maximum(dispersion - 1, 0)[:, None] * np.maximum(typical[:, None], own)
        variance = np.minimum(dispersion, 1)[:, None] * own + excess
        weights = _weights(variance, clear)[1]
    coefficients, covariance = least_squares(values, weights, terms)
    return Regression(coefficients, covariance * serial, typical, dispersion, freedom, serial)


def _whitening_axes(covariance: Complex, freedom: Real) -> Complex:
    n = covariance.shape[1]
    values, vectors = np.linalg.eigh(covariance)
    if n:
        # Few blocks make the smallest eigenvalues smaller than they are.
        shrinkage = np.clip(n / freedom, _LOADING**0.5, 1)[:, None] ** 2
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

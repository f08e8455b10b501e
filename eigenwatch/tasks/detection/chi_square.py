"""The χ² tests of one record against the healthy population.

Each deviation is measured against a variance from the record's own blocks plus the baseline's. It
then follows Student's or Hotelling's law, and is mapped to the normal or χ² value of the same
probability, so that the modes' values add up. Frequencies, dampings and shapes are tested apart and
joined by Šidák's rule: the many shape parameters must not drown a change of one frequency.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.detection.estimate import ChangeEstimate
from eigenwatch.tasks.detection.population import Population, Regression, temperature_terms
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY

ASPECTS = ("frequency", "damping", "shape")
SMALLEST_P = 1e-300
_LOST_P = 1e-12
_FREEDOM_PER_COORDINATE = 5
_STRAY_DEVIATIONS = 3.5


@dataclass(frozen=True)
class Verdict:
    """`chi2` and `freedom` are by aspect, and `mode_p` by (mode, aspect).

    `deviation` is the change from the healthy value under the record's conditions, and `pole_std`
    and `shape_covariance` its spread. Modes that are not `tested` have no deviation; those `lost`
    are gone from their place although they were always there, and something new has come.
    """

    chi2: Real
    freedom: Real
    mode_p: Real
    directional_chi2: Real
    deviation: Complex
    pole_std: Real
    shape_covariance: Complex
    tested: Mask
    lost: Mask
    hidden: Real

    @property
    def aspect_p(self) -> Real:
        return tail(self.chi2, self.freedom)

    @property
    def p_value(self) -> float:
        joined = float(_sidak(self.aspect_p.min(), int(np.count_nonzero(self.freedom))))
        return min(joined, _LOST_P) if self.lost.any() else joined

    @property
    def mode_p_values(self) -> Real:
        joined = _sidak(self.mode_p.min(axis=1), 2 + (self.deviation.shape[1] > 1))
        return np.where(self.lost, _LOST_P, joined)


def judge(estimate: ChangeEstimate, healthy: Population, temperature: float = np.nan) -> Verdict:
    tested = estimate.clarity >= MIN_CLARITY
    known = temperature_terms(np.array([temperature]), healthy.kinked)[0]
    hidden, robust = _conditions(estimate, healthy, known, tested)
    terms = np.append(known, robust)
    deviation, variance, normal = estimate.change.copy(), estimate.pole_variance.copy(), []
    for part, (unit, regression) in enumerate(((1, healthy.frequency), (1j, healthy.damping))):
        expected, extra = regression.expected(terms)
        deviation[:, 0] = deviation[:, 0] - unit * expected[:, 0]
        freedom = _welch(variance[:, part], estimate.freedom[:, part], extra, regression, healthy)
        variance[:, part] += extra
        student = (deviation[:, 0] / unit).real / np.sqrt(variance[:, part])
        normal.append(np.where(tested, as_normal(student, freedom), 0.0))
    shape_chi2, shape_covariance = _test_shapes(estimate, healthy, terms, deviation)
    shape_chi2, n_shape = shape_chi2 * tested, 2 * (deviation.shape[1] - 1)

    std, scores = np.sqrt(variance), np.column_stack(normal)
    correlation, n = healthy.correlation[tested][:, :, tested], int(tested.sum())
    nuisance = np.zeros((n, 2, healthy.n_hidden))
    nuisance[:, 0] = healthy.loadings[tested] / std[tested, :1]
    weights = [rejecting(correlation[:, k, :, k], nuisance[:, k]) for k in (0, 1)]
    chi2 = [scores[tested, k] @ weights[k] @ scores[tested, k] for k in (0, 1)]
    chi2[0] += _chi2_of_conditions(hidden, healthy)
    mode_chi2 = np.column_stack([scores**2, shape_chi2])
    if healthy.n_hidden:
        # Alone, a frequency could always be put down to the conditions; the others must fix them.
        own = np.maximum(weights[0].diagonal(), 1e-9)
        mode_chi2[tested, 0] = np.where(
            (hidden == robust).all(),
            (weights[0] @ scores[tested, 0]) ** 2 / own,
            mode_chi2[tested, 0] * np.minimum(own, 1),
        )
    directional = shape_chi2.copy()
    directional[tested] += _directional(scores[tested], correlation, nuisance)
    arrived = estimate.n_other_states >= healthy.most_other_states + 2
    return Verdict(
        np.array([*chi2, shape_chi2.sum()]),
        n * np.array([1, 1, n_shape]),
        tail(mode_chi2, np.array([1, 1, n_shape])),
        directional,
        deviation * tested[:, None],
        std,
        shape_covariance,
        tested,
        ~tested & healthy.always_clear & arrived,
        hidden,
    )


def tail(chi2: Real, freedom: Real) -> Real:
    """The probability of so large a χ²; 1 where nothing was tested."""
    probability = special.chdtrc(np.maximum(freedom, 1), np.maximum(chi2, 0))
    return np.where(freedom > 0, np.maximum(probability, SMALLEST_P), 1.0)


def rejecting(correlation: Real, nuisance: Real) -> Real:
    """The inverse of `correlation`, made blind to the columns of `nuisance`."""
    inverse = np.linalg.inv(correlation)
    if not nuisance.any():
        return inverse
    seen = inverse @ nuisance
    return inverse - seen @ np.linalg.pinv(nuisance.T @ seen, 1e-12) @ seen.T


def _sidak(smallest: Real, count: int) -> Real:
    return -np.expm1(max(count, 1) * np.log1p(-np.minimum(smallest, 1 - 1e-16)))


def _conditions(
    estimate: ChangeEstimate, healthy: Population, known: Real, tested: Mask
) -> tuple[Real, Real]:
    """The hidden conditions that fit all the frequencies, and all but one that strays."""
    if not healthy.n_hidden:
        return np.zeros(0), np.zeros(0)
    expected, extra = healthy.frequency.expected(np.append(known, np.zeros(healthy.n_hidden)))
    weights = tested / np.sqrt(estimate.pole_variance[:, 0] + extra)
    values = weights * (estimate.change[:, 0] - expected[:, 0]).real
    loadings = weights[:, None] * healthy.loadings
    hidden = np.linalg.lstsq(loadings, values)[0]
    free = np.maximum(1 - np.sum(loadings * np.linalg.pinv(loadings).T, axis=1), 1e-9)
    strays = np.abs(values - loadings @ hidden) / np.sqrt(free)
    if strays.max() < _STRAY_DEVIATIONS or tested.sum() < healthy.n_hidden + 2:
        return hidden, hidden
    others = np.arange(len(values)) != strays.argmax()
    return hidden, np.linalg.lstsq(loadings[others], values[others])[0]


def _chi2_of_conditions(hidden: Real, healthy: Population) -> float:
    """Conditions far beyond the healthy records' are no excuse: a uniform loss looks like them."""
    n_records, count = healthy.hidden.shape
    if not count:
        return 0.0
    freedom = n_records - healthy.frequency.coefficients.shape[1] + count
    return float(_hotelling(hidden @ hidden * n_records / (n_records + 1), count, freedom, 1))


def _welch(
    own: Real, freedom: Real, extra: Real, regression: Regression, healthy: Population
) -> Real:
    """The degrees of freedom of the record's variance plus the baseline's."""
    theirs = np.where(regression.excess > 0, regression.excess_freedom, healthy.freedom)
    return (own + extra) ** 2 / (own**2 / freedom + extra**2 / theirs)


def as_normal(student: Real, freedom: Real) -> Real:
    probability = np.maximum(special.stdtr(freedom, -np.abs(student)), SMALLEST_P)
    return -np.sign(student) * special.ndtri(probability)


def _hotelling(squares: Real, size: int, freedom: Real | float, parts: int) -> Real:
    """The χ² as likely as Hotelling's T², of `size` real (1 part) or complex (2 parts) values."""
    spare = np.maximum(freedom - size + 1, 1.0)
    probability = special.fdtrc(parts * size, parts * spare, squares * spare / (size * freedom))
    return special.chdtri(parts * size, np.maximum(probability, SMALLEST_P))


def _test_shapes(
    estimate: ChangeEstimate, healthy: Population, terms: Real, deviation: Complex
) -> tuple[Real, Complex]:
    """Each mode's χ², and the covariance of its coordinates. Centres them in `deviation`.

    Few blocks cannot give the covariance of many coordinates. Along the baseline's axes they are
    nearly independent, so they are tested in groups that the blocks outnumber.
    """
    axes, size = healthy.shape_axes, healthy.shape_axes.shape[1]
    chi2 = np.zeros(len(axes))
    if not size:
        return chi2, estimate.shape_covariance
    expected, extra = healthy.shape.expected(terms)
    values = (axes @ deviation[:, 1:, None])[..., 0] - expected
    own = axes @ estimate.shape_covariance @ axes.conj().mT
    mean = np.einsum("maa->m", own).real / size
    freedom = _welch(mean, estimate.freedom[:, 0], extra, healthy.shape, healthy)
    covariance = own + (extra + 1e-12 * mean)[:, None, None] * np.eye(size)
    largest = max(int(np.median(estimate.freedom[:, 0]) / _FREEDOM_PER_COORDINATE), 1)
    grouped = np.zeros_like(covariance)
    for group in np.array_split(np.arange(size), -(-size // largest)):
        part = slice(group[0], group[-1] + 1)
        grouped[:, part, part] = covariance[:, part, part]
        solved = np.linalg.solve(covariance[:, part, part], values[:, part, None])[..., 0]
        squares = np.sum(values[:, part].conj() * solved, axis=1).real
        chi2 += _hotelling(squares, len(group), freedom, 2)
    back = np.linalg.inv(axes)
    deviation[:, 1:] = (back @ values[..., None])[..., 0]
    return chi2, back @ grouped @ back.conj().mT


def _directional(scores: Real, correlation: Real, nuisance: Real) -> Real:
    """The test along one mode's pole that takes all other modes to be unchanged."""
    size = scores.size
    weights = rejecting(correlation.reshape(size, size), nuisance.reshape(size, nuisance.shape[2]))
    pulls = (weights @ scores.ravel()).reshape(-1, 2, 1)
    own = np.einsum("mamb->mab", weights.reshape(correlation.shape)) + 1e-9 * np.eye(2)
    return np.sum(pulls * np.linalg.solve(own, pulls), axis=(1, 2))

"""The test of the mode shapes, which is blind to each sensor's gain and delay."""

from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.detection.estimate import ChangeEstimate
from eigenwatch.tasks.detection.laws import as_chi2
from eigenwatch.tasks.detection.population import HealthyStatistics

_FREEDOM_PER_COORDINATE = 5  # With fewer blocks for each, an inverted covariance is mostly noise.
_RANK_TOLERANCE = 1e-6
# A direction that the sensors' faults explain as well as this is theirs, and is not tested.
_LEAST_LEFT = 0.01


@dataclass(frozen=True)
class ShapeNoise:
    """What a healthy record's shape coordinates are `expected` to be, and how far they stray.

    `whitening` (mode, coordinate, coordinate) gives their real and imaginary parts unit variance,
    which is known to `freedom` degrees of freedom. It is zero for a mode that is not tested.
    """

    expected: Complex
    covariance: Complex
    whitening: Complex
    freedom: Real


@dataclass(frozen=True)
class ShapeTest:
    """`chi2` and `freedom` are of all modes. The others test each mode as the only one changed."""

    chi2: float
    freedom: int
    mode_chi2: Real
    mode_freedom: Real
    mode_squares: Real


def shape_noise(
    estimate: ChangeEstimate,
    healthy: HealthyStatistics,
    terms: Real,
    tested: Mask,
    count: Real | float,
    unknown: Real,
) -> ShapeNoise:
    """`unknown` is a variance to add, and `count` the number of records in a mean.

    Few blocks cannot give the covariance of many coordinates. Along the baseline's axes they are
    nearly independent, so they are taken in groups that the blocks outnumber.
    """
    axes, size = healthy.shape_axes, healthy.shape_axes.shape[1]
    if not size:
        return ShapeNoise(estimate.change[:, 1:], axes, axes, np.ones(len(axes)))
    own = axes @ estimate.shape_covariance @ axes.conj().mT
    mean = np.einsum("maa->m", own).real / size
    factor, extra = healthy.shape.variance(mean, terms, count)
    mean, extra = factor * mean, extra + unknown + 1e-9 * mean + np.finfo(float).eps
    blocks = estimate.freedom[:, 0]
    largest = max(
        int(np.median(blocks[tested] if tested.any() else 1) / _FREEDOM_PER_COORDINATE), 1
    )
    n_groups = -(-size // largest)
    group = np.arange(size) * n_groups // size
    covariance = factor[:, None, None] * own * (group[:, None] == group)
    covariance = covariance + extra[:, None, None] * np.eye(size)
    # Hotelling's law of the groups, as one F law with the same mean.
    blocks = np.maximum(blocks * (1 + extra / mean) ** 2, size / n_groups + 1)
    spare = blocks - size / n_groups
    within = 2 * (spare + 1) * n_groups
    scale = tested * np.sqrt(2 * spare / blocks * within / (within - 2))
    back = np.linalg.inv(axes)
    return ShapeNoise(
        (back @ (terms @ healthy.shape.coefficients)[..., None])[..., 0],
        back @ covariance @ back.conj().mT,
        scale[:, None, None] * np.linalg.solve(np.linalg.cholesky(covariance), axes),
        1 / (1 / within + 1 / healthy.shape.freedom),
    )


def judge_shapes(deviation: Complex, noise: ShapeNoise, nuisance: Complex | None) -> ShapeTest:
    """`nuisance` (mode, coordinate, direction) are changes of any real size to be blind to."""
    values = _parts(noise.whitening @ deviation[..., None])[..., 0]
    n_modes, size = values.shape
    tested = noise.whitening.any(axis=(1, 2))
    basis = np.zeros((n_modes, size, 0))
    if nuisance is not None and tested.any():
        columns = _parts(noise.whitening @ nuisance).reshape(n_modes * size, -1)
        columns /= np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
        left, singular, _ = np.linalg.svd(columns, full_matrices=False)
        basis = left[:, singular > _RANK_TOLERANCE].reshape(n_modes, size, -1)
    values = values - basis @ np.einsum("mak,ma->k", basis, values)
    # What is left of one mode has this covariance, whose eigenvalues lie between 0 and 1.
    shares, directions = np.linalg.eigh(np.eye(size) - basis @ basis.mT)
    seen = (shares > _LEAST_LEFT) & np.reshape(tested, (-1, 1))
    squares = np.einsum("mab,ma->mb", directions, values) ** 2 * seen
    ranks = seen.sum(axis=1).astype(float)
    alone = np.sum(squares / np.maximum(shares, _LEAST_LEFT), axis=1)
    left_over = np.sum(shares * seen, axis=1)
    return ShapeTest(
        float(as_chi2(squares.sum(axis=1), left_over, noise.freedom).sum()),
        round(left_over.sum()),
        as_chi2(alone, ranks, noise.freedom),
        ranks,
        alone - ranks,
    )


def _parts(values: Complex) -> Real:
    return np.concatenate([values.real, values.imag], axis=1)

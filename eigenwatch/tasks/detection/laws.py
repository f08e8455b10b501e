"""Tail probabilities, and the rules that join several tests into one."""

import numpy as np
from scipy import special

from eigenwatch.tasks.arrays import Real

SMALLEST_P = 1e-300


def tail(chi2: Real, freedom: Real) -> Real:
    """The probability of so large a χ². It is 1 where nothing was tested."""
    probability = special.chdtrc(np.maximum(freedom, 1e-3), np.maximum(chi2, 0))
    return np.where(freedom > 0, np.maximum(probability, SMALLEST_P), 1.0)


def as_normal(student: Real, freedom: Real) -> Real:
    """The normal value that is as likely as this value of Student's law."""
    probability = np.maximum(special.stdtr(freedom, -np.abs(student)), SMALLEST_P)
    return -np.sign(student) * special.ndtri(probability)


def as_chi2(squares: Real | float, size: Real | float, freedom: Real | float) -> Real:
    """The χ² that is as likely as a sum of `size` squares over a variance known to `freedom`."""
    count = np.maximum(size, 1e-3)
    probability = special.fdtrc(count, freedom, np.maximum(squares, 0) / count)
    return special.chdtri(count, np.maximum(probability, SMALLEST_P)) * (np.asarray(size) > 0)


def sidak(smallest: Real, count: Real | int) -> Real:
    """The probability that the smallest of `count` independent p-values is so small."""
    return -np.expm1(np.maximum(count, 1) * np.log1p(-np.minimum(smallest, 1 - 1e-16)))


def shared_level(p_values: Real, shares: Real) -> Real:
    """Šidák's rule along the last axis, where each test has its share of the level.

    A test that was not made has the p-value NaN, and leaves its share to the others.
    """
    made = np.isfinite(p_values) * shares
    return np.fmin.reduce(sidak(p_values, made.sum(axis=-1, keepdims=True) / shares), axis=-1)


def either(first: Real, second: Real) -> Real:
    """Join two tests of the same data by Cauchy's rule, which holds however they depend."""
    quantiles = [1 / np.tan(np.pi * np.clip(p, SMALLEST_P, 1 - 1e-9)) for p in (first, second)]
    return np.arctan2(2, quantiles[0] + quantiles[1]) / np.pi


def rejecting(correlation: Real, nuisance: Real) -> Real:
    """The inverse of `correlation`, made blind to the columns of `nuisance`."""
    inverse = np.linalg.inv(correlation)
    if not nuisance.any():
        return inverse
    seen = inverse @ nuisance
    return inverse - seen @ np.linalg.pinv(nuisance.T @ seen, 1e-12) @ seen.T

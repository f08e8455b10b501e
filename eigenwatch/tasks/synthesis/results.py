"""What a synthesis returns, and how constants are judged to be identifiable."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real

_VAGUE = 10.0  # a prior this many times a constant's size says nothing
_IDENTIFIED = 0.5  # of its size: a constant with a larger deviation is not known
_MISFIT = 1.5


@dataclass(frozen=True)
class Constants:
    """Named values and their covariance, in the record's units."""

    names: list[str]
    values: Real
    covariance: Real
    identifiable: Mask


@dataclass(frozen=True)
class Synthesis:
    """A compact model of (sample, output) values at the record's `rows`, which may be fractions.

    `courses` holds what changes with time, under the names of the stored variables.
    """

    rows: Real
    observed: Real
    fitted: Real
    noise_std: Real
    constants: Constants
    log_likelihood: float
    settings: dict[str, Any]
    courses: dict[str, Real] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def fisher_covariance(sensitivity: Real, sizes: Real) -> Real:
    """The covariance of constants of about these `sizes`, from (sample, constant) derivatives in
    units of the noise. What the samples cannot tell apart keeps a variance far above its size.
    """
    prior = _VAGUE * sizes
    root = np.linalg.qr(np.vstack([sensitivity * prior, np.eye(len(sizes))]), mode="r")
    spread = prior[:, None] * np.linalg.inv(root)
    return spread @ spread.T


def are_identified(covariance: Real, sizes: Real) -> Mask:
    return np.sqrt(np.abs(covariance.diagonal())) < _IDENTIFIED * sizes


def white_noise_std(samples: Real) -> Real:
    """Each column's noise from its third differences, in which a smooth signal leaves little."""
    steps = np.abs(np.diff(samples, 3, axis=0))
    medians = [np.median(c[np.isfinite(c)]) if np.isfinite(c).any() else np.nan for c in steps.T]
    # Coarsely rounded samples can have a median step of 0.
    return np.fmax(np.array(medians) / (0.6745 * np.sqrt(20)), 1e-6 * np.nanstd(samples, axis=0))


def misfit_warnings(observed: Real, fitted: Real, cure: str) -> list[str]:
    left = observed - fitted
    size = np.sqrt(np.nanmean(left**2, axis=0))
    ratio = np.max(size / np.fmax(white_noise_std(left), 1e-4 * np.nanstd(observed, axis=0)))
    if not ratio > _MISFIT:
        return []
    return [
        f"what the model leaves is {ratio:.3g} times the white noise, so its deviations are too "
        f"small; {cure}"
    ]

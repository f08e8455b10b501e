"""What a synthesis returns, and how constants are judged to be identifiable."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real

_VAGUE = 10.0  # a prior this many times a constant's size says nothing
_IDENTIFIED = 0.5  # of its size: a constant with a larger deviation is not known
_MISFIT = 1.5  # times the white noise, which is itself estimated to about 20 % in a short record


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
    # Not the median, which is 0 for coarsely rounded samples. Four fifths of a normal variable
    # lie within 1.28 deviations, and the differences have 20 times the samples' variance.
    sizes = [np.nanquantile(c, 0.8) if np.isfinite(c).any() else np.nan for c in steps.T]
    return np.fmax(np.array(sizes) / (1.2816 * np.sqrt(20)), 1e-6 * np.nanstd(samples, axis=0))


def misfit_of(observed: Real, fitted: Real) -> float:
    """What the model leaves over the white noise, in the worst channel."""
    left = observed - fitted
    size = np.sqrt(np.nanmean(left**2, axis=0))
    return float(np.max(size / np.fmax(white_noise_std(left), 1e-4 * np.nanstd(observed, axis=0))))


def fit_warnings(
    constants: Constants, misfit: float, cures: list[str], *, allowed_for: bool
) -> list[str]:
    """Too many terms, or too few, but never the advice for both.

    `cures` are for a misfit, and `allowed_for` says that the deviations already include it.
    """
    known = zip(constants.names, constants.identifiable, strict=True)
    unknown = [name for name, identifiable in known if not identifiable]
    warnings = []
    if unknown:
        warnings.append(
            f"the record cannot identify {', '.join(unknown)}; use fewer terms, a longer record or "
            "a livelier input"
        )
    if misfit > _MISFIT:
        effect = "allow for that" if allowed_for else "are too small"
        advice = f"; {', or '.join(cures)}" if cures and not unknown else ""
        warnings.append(
            f"what the model leaves is {misfit:.3g} times the white noise, and its deviations "
            f"{effect}{advice}"
        )
    return warnings

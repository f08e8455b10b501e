"""The χ² criterion of given modes on one record: its value, its minimiser and its profiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.detection.chi_square import Verdict, judge
from eigenwatch.tasks.detection.estimate import (
    ChangeEstimate,
    covariances_of,
    estimate_change,
    join_bands,
    read_scores,
)
from eigenwatch.tasks.detection.fitting import fit_change, record_poles, span_radians
from eigenwatch.tasks.detection.laws import as_normal
from eigenwatch.tasks.detection.population import exact_statistics
from eigenwatch.tasks.detection.residual import Correlations, design_filters
from eigenwatch.tasks.detection.signature import Signature, join_signatures
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.tasks.subspace.modal import pair_modes, unit_columns

OFFSETS = np.linspace(-4, 4, 9)  # in standard deviations
_FAR = 0.3  # radians
_WIDEST_STD = 0.025


@dataclass(frozen=True)
class Validation:
    """`given` is read through filters made at the given modes, `best` through the minimiser's.

    `grid` (mode, part, offset) has changes of frequency and damping about the minimiser, and
    `roots` the signed root of the criterion there, with all other parameters free.
    """

    signature: Signature
    given: ChangeEstimate
    best: ChangeEstimate
    grid: Real
    roots: Real


def validate_band(
    sums: BlockSums, poles: Complex, shapes: Complex | None, rate_hz: float
) -> Validation:
    """Without `shapes`, those that the record shows are taken."""
    lags = covariances_of(sums, rate_hz)
    data = lags.correlations()
    signature = Signature(
        poles, unit_columns(_shapes_near(data, lags.lags, poles) if shapes is None else shapes)
    )

    def read_at(change: Complex) -> ChangeEstimate:
        filters = design_filters(data, signature, change)
        return estimate_change(read_scores(sums, filters), filters, change)

    best = read_at(fit_change(data, signature)[0])
    best = replace(best, change=best.change * (best.clarity >= MIN_CLARITY)[:, None])
    start = signature.no_change()
    if shapes is None:
        start[:, 1:] = best.change[:, 1:]
    centres = np.column_stack([best.change[:, 0].real, best.change[:, 0].imag])
    grid = (
        centres[..., None]
        + np.minimum(np.sqrt(best.pole_variance), _WIDEST_STD)[..., None] * OFFSETS
    )
    roots = np.zeros_like(grid)
    # A score is blind to the other modes, so all modes move along their profiles at once.
    for part, unit in enumerate((1, 1j)):
        for k in range(len(OFFSETS)):
            change = best.change.copy()
            change[:, 0] += unit * (grid[:, part, k] - centres[:, part])
            there = read_at(change)
            miss = grid[:, part, k] - (there.change[:, 0] / unit).real
            roots[:, part, k] = as_normal(
                miss / np.sqrt(there.pole_variance[:, part]), best.freedom[:, part]
            )
    given, distance = replace(read_at(start), clarity=best.clarity), np.abs(best.change - start)
    # Filters made far from the record's modes read mostly noise, which would excuse any misfit.
    if np.max(distance[:, 0] * span_radians(data, signature)) > _FAR or distance.max() > _FAR:
        given = best
    return Validation(signature, given, best, grid, roots)


def join_validations(bands: Sequence[Validation]) -> Validation:
    return Validation(
        join_signatures([band.signature for band in bands]),
        join_bands([band.given for band in bands]),
        join_bands([band.best for band in bands]),
        np.concatenate([band.grid for band in bands]),
        np.concatenate([band.roots for band in bands]),
    )


def judge_given(found: Validation, pole_variance: Real, shape_covariance: Real | None) -> Verdict:
    """The criterion at the given modes, which have errors of their own with these covariances."""
    given, across = found.given, found.signature.across
    if shape_covariance is None:
        empty = given.shape_covariance[:, :0, :0]
        given = replace(given, change=given.change[:, :1], shape_covariance=empty)
        extra = empty
    else:
        # Deviations by channel miss how errors lean towards other modes; the record's own show it.
        sizes = np.einsum("mca,mcd,mda->m", across.conj(), shape_covariance, across).real
        own = np.einsum("maa->m", given.shape_covariance).real + np.finfo(float).tiny
        extra = given.shape_covariance * (sizes / own)[:, None, None]
    given = replace(
        given,
        pole_variance=given.pole_variance + pole_variance,
        shape_covariance=given.shape_covariance + extra,
    )
    return judge(given, exact_statistics(given))


def profile_interval(grid: Real, roots: Real, deviations: float) -> Real:
    """Where one profile crosses ∓`deviations`; NaN on a side where it never does."""
    rising = np.maximum.accumulate(roots)
    return np.interp([-deviations, deviations], rising, grid, left=np.nan, right=np.nan)


def _shapes_near(data: Correlations, lags: Real, poles: Complex) -> Complex:
    """Of the record's nearest poles, one to one; else the deflection at that frequency."""
    waves = np.exp(-1j * np.outer(poles.imag, np.arange(1, len(lags))) / data.rate_hz)
    shapes = np.linalg.svd(np.tensordot(waves, lags[1:], axes=1))[0][:, :, 0].T
    own, own_shapes = record_poles(data, 2 * len(poles))
    partner = pair_modes(np.abs(poles), np.abs(own), np.ones((len(poles), len(own))))
    shapes[:, partner >= 0] = own_shapes[:, partner[partner >= 0]]
    return shapes

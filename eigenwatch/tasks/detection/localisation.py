"""Which element's loss of stiffness explains a change best.

Element e moves the modal parameters along s. With C their covariance and δ their change, its test
is (sᵀ C⁻¹ δ)² / (sᵀ C⁻¹ s): the likelihood ratio of that element alone having changed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.detection.chi_square import Verdict
from eigenwatch.tasks.detection.elements import ElementModel, lowest_modes, mode_sensitivities
from eigenwatch.tasks.detection.laws import rejecting
from eigenwatch.tasks.detection.population import HealthyStatistics
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.subspace.modal import mac, pair_modes

_SPARE_MODES = 12
_PAIRED_MAC = 0.7
_STEP = 1e-6
# Two elements are alike if a loss this large in one differs too little from the other's.
_TELLING_LOSS, _TELLING_DEVIATIONS = 0.1, 4.0
_MAYBE_ALIKE, _SURELY_ALIKE = 0.9, 0.995


@dataclass(frozen=True)
class Sensitivity:
    """`change` (mode, parameter, element) for a relative stiffening; zero for unpaired modes.

    `frequency_ratio` is the model's over the measured, and `agreement` the MAC of their shapes.
    """

    change: Complex
    paired: Mask
    frequency_ratio: Real
    agreement: Real


def element_sensitivity(
    model: ElementModel, signature: Signature, projection: Real, derivatives: Indices
) -> Sensitivity:
    """`derivatives` says how often each channel differentiates the displacement."""
    n_modes, measured = len(signature.poles), np.abs(signature.poles)
    squares, shapes = lowest_modes(model, 2 * n_modes + _SPARE_MODES)
    gains = signature.poles ** derivatives[:, None]
    seen = [projection @ (gain[:, None] * (model.sensors @ shapes)) for gain in gains.T]
    agreement = np.vstack([mac(signature.shapes[:, [k]], seen[k]) for k in range(n_modes)])
    partner = _pair_at_any_scale(measured, np.sqrt(squares), agreement)
    change = np.zeros((*signature.no_change().shape, len(model.elements)), complex)
    for k in np.flatnonzero(partner >= 0):
        j, copies = partner[k], signature[np.full(len(model.elements), k)]
        by_frequency, by_shape = mode_sensitivities(model, squares[j], shapes[:, j])
        step = _STEP * projection @ (gains[:, [k]] * by_shape)
        up, down = (copies.change_to(copies.poles, seen[k][:, [j]] + s * step) for s in (1, -1))
        change[k] = (up - down).T / (2 * _STEP)
        change[k, 0] = by_frequency
    paired = partner >= 0
    return Sensitivity(
        change,
        paired,
        np.where(paired, np.sqrt(squares)[partner] / measured, np.nan),
        np.where(paired, agreement[np.arange(n_modes), partner], np.nan),
    )


def localise(
    verdict: Verdict, sensitivity: Sensitivity, healthy: HealthyStatistics
) -> tuple[Real, Real]:
    """Each element's relative change of stiffness, if it alone changed, and its deviation."""
    used = verdict.tested & sensitivity.paired
    both = np.concatenate([verdict.deviation[..., None], sensitivity.change], axis=2)
    axes = np.linalg.inv(np.linalg.cholesky(verdict.shape_covariance))
    whitened = _whitened(both, used, verdict.pole_std[:, 0], axes, healthy)
    information = np.sum(whitened[:, 1:] ** 2, axis=0) + np.finfo(float).tiny
    return whitened[:, 0] @ whitened[:, 1:] / information, information**-0.5


def element_groups(sensitivity: Sensitivity, healthy: HealthyStatistics) -> Indices:
    """A label for each element. Those that a typical record cannot tell apart share one."""
    std = np.sqrt(healthy.frequency.typical + healthy.frequency.excess)
    axes = healthy.shape_axes / np.sqrt(1 + healthy.shape.excess)[:, None, None]
    whitened = _whitened(sensitivity.change, sensitivity.paired, std, axes, healthy)
    if whitened.shape[1] == 1:
        return np.zeros(1, int)
    sizes = np.linalg.norm(whitened, axis=0) + np.finfo(float).tiny ** 0.5
    cosines = np.clip(whitened.T @ whitened / np.outer(sizes, sizes), -1, 1)
    apart = _TELLING_LOSS * np.minimum.outer(sizes, sizes) * np.sqrt(1 - cosines**2)
    alike = (cosines > _SURELY_ALIKE) | ((cosines > _MAYBE_ALIKE) & (apart < _TELLING_DEVIATIONS))
    distance = np.where(alike, 1 - cosines, 2.0)[np.triu_indices(len(sizes), 1)]
    labels = hierarchy.fcluster(hierarchy.linkage(distance, "complete"), 1.0, "distance")
    firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)[1:]
    return np.argsort(np.argsort(firsts))[inverse]


def _whitened(
    changes: Complex, used: Mask, std: Real, axes: Complex, healthy: HealthyStatistics
) -> Real:
    """Real columns of unit noise from (mode, parameter, column), blind to hidden conditions."""
    correlation = healthy.correlation[:, 0, :, 0][np.ix_(used, used)]
    weights = rejecting(correlation, (healthy.loadings / std[:, None])[used])
    values, vectors = np.linalg.eigh(weights)
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    shapes = np.sqrt(2) * (axes @ changes[:, 1:])[used].reshape(-1, changes.shape[2])
    return np.vstack([root @ (changes[:, 0].real / std[:, None])[used], shapes.real, shapes.imag])


def _pair_at_any_scale(measured: Real, modelled: Real, agreement: Real) -> Indices:
    """The best pairing when the model's frequencies may all be off by one factor."""
    agreement = np.where(agreement > _PAIRED_MAC, agreement, 0.0)
    best, best_merit = np.full(len(measured), -1), 0.0
    for k, j in np.argwhere(agreement):
        scaled = modelled * measured[k] / modelled[j]
        partner = pair_modes(measured, scaled, agreement)
        rows = np.flatnonzero(partner >= 0)
        misfit = np.abs(np.log(scaled[partner[rows]] / measured[rows]))
        # Few sensors see several modes alike; of equal pairings, take that of the lowest modes.
        merit = np.sum(agreement[rows, partner[rows]] - 2 * misfit - 1e-3 * partner[rows])
        if merit > best_merit:
            best, best_merit = partner, merit
    return best

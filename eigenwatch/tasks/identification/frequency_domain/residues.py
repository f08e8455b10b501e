"""Shapes at all channels, from the residues of the poles in each setup's covariances.

    R[i] w = Σ φₙ cₙ exp(μₙ i)

A weighted least-squares fit over the lags gives φ c for one pole and blocks its neighbours. The
references' part of it gives c, which holds the setup's excitation. Dividing by c puts the roving
channels of all setups on one scale.

One mode's decay keeps its shape. So the fit is made again with more weight on the later lags, and
the difference measures what a missed or misplaced neighbour adds, which no scatter would show.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.identification.frequency_domain.spectra import SetupLags, lag_window

_NEIGHBOURS = 16  # further poles hardly leak into the fit, and its cost grows with their square
# A soft start over two periods shuts out distant modes and drift, and white noise at lag 0.
_ONSET_PERIODS = 2.0
_TIME_CONSTANTS = 5.0  # after so many, a decay has fallen below 1 %
# Poles that are almost equal cannot be told apart; this bounds the noise that trying would add.
_RIDGE = 1e-3


@dataclass(frozen=True)
class Residues:
    """φ c as (block, scaled output, pole), and c as (block, pole); and both from the later lags."""

    shapes: Complex
    amplitudes: Complex
    late_shapes: Complex
    late_amplitudes: Complex


def lag_filters(poles: Complex, neighbours: Sequence[Mask], n_lags: int) -> Complex:
    """(usual or late, pole, lag): these take each pole's residue out, beside its neighbours'."""
    filters, window = np.zeros((2, len(poles), n_lags), complex), lag_window(n_lags)
    decays = np.exp(np.outer(-np.abs(poles.real) + 1j * poles.imag, np.arange(n_lags)))
    for k, pole in enumerate(poles):
        others = np.flatnonzero(neighbours[k])
        near = others[np.argsort(np.abs(poles[others] - pole))[:_NEIGHBOURS]]
        lasts = 1 / max(abs(pole.real), 1 / n_lags)
        count = int(np.clip(_TIME_CONSTANTS * lasts, min(32, n_lags), n_lags))
        onset = min(_ONSET_PERIODS * 2 * np.pi / pole.imag, lasts / 2)
        weights = window[:count] * np.sin(np.pi / 2 * np.minimum(np.arange(count) / onset, 1)) ** 2
        terms = decays[np.append(k, near), :count]
        for own, emphasis in zip(filters, (1, np.arange(count)), strict=True):
            weighted = terms.conj() * (weights * emphasis)
            gram = weighted @ terms.T
            gram += np.diag(_RIDGE * gram.diagonal() + np.finfo(float).tiny)
            own[k, :count] = np.linalg.inv(gram)[0] @ weighted
    return filters


def setup_residues(lags: SetupLags, filters: Complex, weights: Complex) -> Residues:
    """`weights` (reduced reference, pole) pass each pole's shape."""
    maps, (n_blocks, n_lags, n_columns, n_past) = lags.maps, lags.sums.shape
    scaled, weights = filters.reshape(-1, n_lags) * lags.per_pair, np.tile(weights, 2)
    parts = np.vstack([scaled.real, scaled.imag]) @ lags.sums.reshape(n_blocks, n_lags, -1)
    real, imag = parts.reshape(n_blocks, 2, len(scaled), n_columns, n_past).swapaxes(0, 1)
    residues = np.einsum("bmcp,pm->bcm", (real + 1j * imag)[..., : len(weights)], weights)
    shapes = residues[:, maps.outputs] * maps.scale[:, None]
    references = maps.anchors @ shapes[:, : maps.anchors.shape[1]]
    amplitudes, n = np.sum(weights.conj() * references, axis=1), filters.shape[1]
    return Residues(shapes[..., :n], amplitudes[:, :n], shapes[..., n:], amplitudes[:, n:])


def merged_shapes(setups: Sequence[Residues], n_references: int) -> tuple[Complex, Real]:
    """Scaled shapes (channel, pole), references first, and the mean square error of each entry."""
    parts = [_shape_at(setups, slice(n_references))]
    for setup in (each for each in setups if each.shapes.shape[1] > n_references):
        shape, variance = _shape_at([setup], slice(n_references, None))
        # A setup has few blocks, but its channels were scaled to a like noise, so they share.
        parts.append((shape, (variance + variance.mean(axis=0)) / 2))
    shapes, variances = zip(*parts, strict=True)
    return np.vstack(shapes), np.vstack(variances)


def _shape_at(setups: Sequence[Residues], channels: slice) -> tuple[Complex, Real]:
    shape, variance = shape_ratio(
        np.concatenate([setup.shapes[:, channels] for setup in setups]),
        np.concatenate([setup.amplitudes for setup in setups]),
    )
    late, _ = shape_ratio(
        np.concatenate([setup.late_shapes[:, channels] for setup in setups]),
        np.concatenate([setup.late_amplitudes for setup in setups]),
    )
    return shape, np.maximum(variance, np.abs(late - shape) ** 2)


def shape_ratio(shapes: Complex, amplitudes: Complex) -> tuple[Complex, Real]:
    """φ from the blocks' φ c and c, and its variance."""
    total = amplitudes.sum(axis=0) + np.finfo(float).tiny
    shape = shapes.sum(axis=0) / total
    errors = (shapes - shape * amplitudes[:, None]) / total
    return shape, np.sum(np.abs(errors) ** 2, axis=0) * len(errors) / (len(errors) - 1)

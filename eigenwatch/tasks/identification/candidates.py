"""Candidates: the clusters of poles that are steady enough to be examined as modes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.clustering import find_clusters
from eigenwatch.tasks.identification.merge import StateBasis
from eigenwatch.tasks.identification.planning import FrequencyBand
from eigenwatch.tasks.identification.poles import Poles, model_orders
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, mac
from eigenwatch.tasks.subspace.shift import Shift, state_matrix

NO_CANDIDATE = -1
# Below this share of the higher orders, a column of poles is too broken to be a mode.
MIN_STABILITY = 0.5
# Poles that fit noise reach a significance of 1.
MIN_SIGNIFICANCE = 1.05
# Weaker candidates are kept too, so that a peak of the spectrum or the user can still pick them.
_STABILITY_TO_EXAMINE, _SIGNIFICANCE_TO_EXAMINE = 0.25, 1.1
# No filter can part two poles within this share of their half-width that have this MAC.
_SAME_POLE, _SAME_SHAPE = 0.5, 0.9
# Neighbouring bands both see a mode on their border, and picking keeps one of the two.
_BORDER_OVERLAP = 1.01


@dataclass(frozen=True)
class Candidates:
    """`chosen` has the pole that stands for each, by frequency; `of_pole` gives each pole's one.

    `support` is the share of the `n_orders` higher orders at which a candidate has a pole.
    `states` has the eigenvectors in columns, padded to the highest order. Candidates outside the
    band are kept for the checks, which must tell all strong poles apart.
    """

    chosen: Poles
    support: Real
    significance: Real
    in_band: Mask
    states: Complex
    of_pole: Indices
    n_orders: int

    @cached_property
    def probable(self) -> Mask:
        """Those that can be told apart in one setup: no mere copies of others."""
        clear = (self.support >= MIN_STABILITY) & (self.significance >= MIN_SIGNIFICANCE)
        ranked = replace(self.chosen, significance=self.significance)
        return without_copies(ranked, clear, _SAME_POLE)


def without_copies(poles: Poles, among: Mask, reach: float) -> Mask:
    """Those `among` the poles with no stronger one of their shape within `reach` half-widths."""
    near = np.abs(poles.value[:, None] - poles.value) < reach * np.abs(poles.value.real)
    stronger = among & (poles.significance > poles.significance[:, None])
    return among & ~np.any(
        near & stronger & (mac(poles.shapes, poles.shapes) > _SAME_SHAPE), axis=1
    )


def within_band(poles: Complex, band: FrequencyBand, settings: IdentificationSettings) -> Mask:
    low = max(band.low_hz / _BORDER_OVERLAP, settings.min_frequency or 0.0)
    return (frequency_of(poles) >= low) & (frequency_of(poles) <= band.high_hz)


def find_candidates(
    poles: Poles,
    shift: Shift,
    basis: StateBasis,
    band: FrequencyBand,
    settings: IdentificationSettings,
) -> Candidates:
    orders = model_orders(basis, settings.order_step)
    first_counted = min(basis.signal_order, basis.max_order // 2)
    n_counted = max(int(np.sum(orders >= first_counted)), 1)
    clusters, support = [], []
    found = find_clusters(poles, np.abs(damping_of(poles.value)) < settings.max_damping)
    for cluster in sorted(found, key=lambda cluster: abs(poles.value[cluster.chosen])):
        share = np.sum(poles.order[cluster.members] >= first_counted) / n_counted
        if share >= _STABILITY_TO_EXAMINE or cluster.significance >= _SIGNIFICANCE_TO_EXAMINE:
            clusters.append(cluster)
            support.append(share)

    chosen = poles[np.array([cluster.chosen for cluster in clusters], int)]
    of_pole = np.full(len(poles.value), NO_CANDIDATE)
    states = np.zeros((basis.max_order, len(clusters)), complex)
    for k, cluster in enumerate(clusters):
        of_pole[cluster.members] = k
        matrix = state_matrix(shift, chosen.order[k])
        states[: len(matrix), k] = _eigenvector(matrix, np.exp(chosen.value[k] / band.rate_hz))
    chosen = replace(chosen, shapes=np.matmul(shift.output, states))
    significance = np.array([cluster.significance for cluster in clusters])
    in_band = within_band(chosen.value, band, settings)
    return Candidates(chosen, np.array(support), significance, in_band, states, of_pole, n_counted)


def _eigenvector(matrix: Real, value: complex) -> Complex:
    """Inverse iteration: far cheaper than keeping or recomputing all of an order's vectors."""
    factors = linalg.lu_factor(matrix - value * (1 + 1e-12) * np.eye(len(matrix)))
    vector = linalg.lu_solve(factors, linalg.lu_solve(factors, np.ones(len(matrix))))
    return vector / np.linalg.norm(vector)

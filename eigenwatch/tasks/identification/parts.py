"""Parts of the data, each identified by itself: the setups, or stretches of a single record.

A mode of the structure is found again in most parts. A pole that fits noise, one event or the
colour of the forces is not. The parts are made from the lag sums of the blocks, so no sample is
read again.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.identification import merge
from eigenwatch.tasks.identification.candidates import without_copies
from eigenwatch.tasks.identification.clustering import find_clusters
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.identification.poles import Poles, poles_at, reference_rows
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.tasks.subspace.modal import damping_of

# With four stretches, a mode may fail in one and still be in most.
_STRETCHES = 4
# If noise alone correlates a stretch's past and future more than this, halves are taken instead.
_NOISIEST_STRETCH = 0.7
# These orders above the number of clear singular values are enough to see which poles stay.
_SPARE_ORDERS = np.array([4, 8, 12, 16, 20])
# Two poles of one shape within one half-width make one peak, and count once.
_ONE_PEAK = 1.0
# A part is noisier than the whole, so it may put a mode somewhat above the limit on damping.
_DAMPING_ALLOWANCE = 1.5


def setup_poles(
    setup: SetupCovariances,
    hankel: merge.SetupHankel,
    settings: IdentificationSettings,
    rate_hz: float,
    highest_order: int = merge.HIGHEST_AUTOMATIC_ORDER,
) -> Poles:
    """The poles that stay over a few model orders, with shapes at all of the setup's outputs."""
    basis = merge.state_basis([hankel], lambda clear: min(clear + _SPARE_ORDERS[-1], highest_order))
    at_references = replace(setup.sums, sums=setup.sums.sums[:, :, : setup.n_references])
    own = merge.setup_observability(replace(setup, sums=at_references), hankel, basis)
    instruments = own.instruments.reshape(setup.block_rows, hankel.n_past, -1)
    first_row = setup.sums.covariances[1 : setup.block_rows + 1]
    shift = replace(
        reference_rows([own], setup.anchors, basis).shift,
        output=np.tensordot(first_row, instruments, ((0, 2), (0, 1))),
    )
    orders = basis.max_order - _SPARE_ORDERS[-1] + _SPARE_ORDERS
    poles = poles_at(orders[orders > 1], shift, basis, rate_hz)
    usable = np.abs(damping_of(poles.value)) < _DAMPING_ALLOWANCE * settings.max_damping
    clusters = find_clusters(poles, usable)
    chosen = poles[np.array([cluster.chosen for cluster in clusters], int)]
    chosen = replace(chosen, significance=np.array([cluster.significance for cluster in clusters]))
    return chosen[without_copies(chosen, np.ones(len(clusters), bool), _ONE_PEAK)]


def stretch_poles(
    setup: SetupCovariances,
    hankel: merge.SetupHankel,
    whole: merge.StateBasis,
    settings: IdentificationSettings,
    rate_hz: float,
) -> list[Poles]:
    """The poles of each stretch of one record."""
    sums, shares, found = setup.sums, _block_shares(setup, hankel, whole), []
    for start, stop in pairwise(_stretch_edges(setup, shares)):
        blocks = slice(start, stop + 1)  # a record's last block is its tail, which is not counted
        part = BlockSums(0, sums.sums[blocks], sums.pairs[blocks])
        # The whitening is that of the whole record, brought to the level of the stretch.
        level = shares[start:stop].sum() * sums.n_samples / max(part.n_samples, 1)
        stretch = replace(setup, sums=part, past=level * setup.past, future=level * setup.future)
        if part.n_samples > setup.block_rows and part.covariances.any():
            own = merge.setup_hankel(stretch, settings.weighting)
            found.append(setup_poles(stretch, own, settings, rate_hz, whole.max_order))
    return found


def _block_shares(
    setup: SetupCovariances, hankel: merge.SetupHankel, whole: merge.StateBasis
) -> Real:
    """Each block's share of the energy of the clear states, which all count alike.

    The plain energy would be that of the loudest motion, which may be a slow change of the load.
    """
    rows, clear = setup.block_rows, slice(max(whole.signal_order, 2))
    to_state = whole.to_state[clear]
    instruments = hankel.instruments((to_state @ hankel.weighted).T / whole.singular_values[clear])
    by_entry = (instruments @ to_state).reshape(rows, hankel.n_past, rows, -1)
    by_lag = np.zeros((2 * rows, len(setup.anchors), hankel.n_past))
    for column, entries in enumerate(by_entry):
        by_lag[column + 1 : column + 1 + rows] += entries.transpose(1, 2, 0)
    references = setup.sums.sums[:-1, :, : setup.n_references]
    energy = np.abs(np.einsum("blcp,lcp->b", references, setup.anchors.T @ by_lag))
    return (energy + 1e-6 * energy.mean()) / energy.sum()


def _stretch_edges(setup: SetupCovariances, shares: Real) -> Indices:
    """Stretches of blocks that hold like amounts of motion, so that none is only silence."""
    floor = merge.noise_correlation(
        len(setup.anchors), setup.past.shape[1], setup.block_rows, setup.sums.n_samples / _STRETCHES
    )
    count, amplitude = _STRETCHES if floor < _NOISIEST_STRETCH else 2, np.sqrt(shares)
    middles = (np.cumsum(amplitude) - amplitude / 2) / amplitude.sum()
    inner = np.searchsorted(middles, np.arange(1, count) / count)
    return np.unique(np.r_[0, np.clip(inner, 1, len(shares) - 1), len(shares)])

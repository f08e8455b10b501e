"""Each mode as one setup alone shows it.

The merged modes give the anchors' observability matrix Θ, and Γ = pinv(Θ) H0 is how the setup
excited them. A row ℓ of pinv(Θ↑) and a column z of pinv(Γ) both pass one mode and block the others,
so ℓ H0↓ z / ℓ H0↑ z is that mode's discrete pole in this setup, ℓ H0↑ z per block its energy, and
the first block row of Hⱼ z its shape.
"""

from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.identification.merge import SetupHankel, predicted_floor, setup_hankel
from eigenwatch.tasks.identification.uncertainty import block_variance, pole_changes
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.tasks.subspace.hankel import (
    future_covariance,
    hankel_products,
    whiten,
    whitening_factor,
)
from eigenwatch.tasks.subspace.modal import damping_of, mac, modal_observability

# A signal-to-noise ratio of 1 is the most that noise alone reaches.
MIN_CLARITY = 1.0
_RANK_TOLERANCE = 1e-9
# The poles into which a wandering line breaks up are this light, this near and this much alike.
_LINE_DAMPING, _LINE_WANDER, _LINE_MAC = 0.006, 0.04, 0.98
_CHANNELS_AT_ONCE = 64  # bounds the memory that a record of many channels needs


@dataclass(frozen=True)
class SetupCheck:
    """Per mode: its pole in one setup, how sure that and its shape are, and its excitation.

    `predictable` is the part of the modal states' `covariance` that the past explains; real parts
    come first, then imaginary ones. `floor` is the correlation that noise reaches. `unsteadiness`
    is the standard deviation of a mode's energy between blocks, over the mean. `growth` is its
    energy in the last third of the record over that in the first.
    """

    poles: Complex
    frequency_std: Real
    damping_std: Real
    shape_variance: Real
    predictable: Real
    covariance: Real
    floor: float
    unsteadiness: Real
    growth: Real
    block_seconds: float
    seconds: float

    @property
    def amplitude(self) -> Real:
        return _modal_size(self.predictable)

    @property
    def clarity(self) -> Real:
        """Each mode's correlation with the past, over that of noise."""
        return self.amplitude / _modal_size(self.covariance) / self.floor


def check_setup(
    setup: SetupCovariances,
    hankel: SetupHankel,
    poles: Complex,
    shapes: Complex,
    had_copies: Mask,
    rate_hz: float,
) -> SetupCheck:
    """`shapes` (channel, mode) are the scaled merged ones, references first.

    `had_copies` marks the poles that stand for several, as those of a wandering line may.
    """
    check = _check_apart(setup, hankel, poles, shapes, rate_hz)
    light = np.abs(damping_of(poles)) < _LINE_DAMPING
    one_line = within_wander(poles, shapes) & (light[:, None] | light)
    broken = light & (had_copies | (one_line.sum(axis=1) > 1))
    if not broken.any():
        return check
    from scipy.sparse.csgraph import connected_components  # slow to import

    n_groups, group = connected_components(one_line, directed=False)
    # A wandering line passes its energy between its poles, and only their sum is steady.
    firsts = np.unique(group, return_index=True)[1]
    centres = np.array([poles[group == k].mean() for k in range(n_groups)])
    # Whitened filters would take the rest of the line for noise and block it, so plain ones serve.
    unit = np.zeros_like(setup.future)
    unit[0] = np.eye(len(setup.anchors))
    plain = replace(setup, future=unit, parts=())
    joined = _check_apart(plain, setup_hankel(plain, "br"), centres, shapes[:, firsts], rate_hz)
    together = np.where(broken, joined.unsteadiness[group], np.inf)
    return replace(check, unsteadiness=np.minimum(check.unsteadiness, together))


def within_wander(poles: Complex, shapes: Complex) -> Mask:
    """Pairs of poles with one shape, no farther apart than a machine's speed wanders."""
    near = np.abs(np.log(np.abs(poles[:, None] / poles))) < _LINE_WANDER
    return near & (mac(shapes, shapes) > _LINE_MAC)


def _check_apart(
    setup: SetupCovariances, hankel: SetupHankel, poles: Complex, shapes: Complex, rate_hz: float
) -> SetupCheck:
    n_modes, rows, n_anchors = len(poles), setup.block_rows, len(setup.anchors)
    anchors = setup.anchors @ shapes[: setup.n_references]
    modal = modal_observability(np.exp(poles / rate_hz), anchors, rows)
    modal = modal.reshape(rows * n_anchors, n_modes)
    future = future_covariance(setup.future, rows)
    factor = whitening_factor(future.copy())
    # Real and imaginary parts stand for a mode and its conjugate.
    whitened = whiten(factor, np.hstack([modal.real, -modal.imag]))
    to_modes = _left_inverse(whitened, factor)
    left = _left_inverse(whitened[:-n_anchors], factor[:-n_anchors, :-n_anchors])
    left = (left[:n_modes] + 1j * left[n_modes:]).reshape(n_modes, rows - 1, n_anchors)
    instruments = hankel.instruments(np.linalg.pinv(to_modes @ hankel.weighted, _RANK_TOLERANCE))
    instruments = instruments.reshape(rows, hankel.n_past, 2 * n_modes)
    right = instruments[..., :n_modes] - 1j * instruments[..., n_modes:]

    # The whole record comes first, and then each block's deviation.
    anchored = replace(setup.sums, sums=setup.anchors @ setup.sums.sums[:, :, : setup.n_references])
    products = hankel_products(_whole_and_blocks(anchored), right)
    upper = np.einsum("mia,ibam->bm", left, products[:-1])
    lower = np.einsum("mia,ibam->bm", left, products[1:])
    steps = lower[0] / upper[0]
    own = rate_hz * np.log(steps)
    changes = pole_changes(own, rate_hz * (lower[1:] - steps * upper[1:]) / lower[0])

    first_rows = _first_rows(setup.sums, instruments)
    own_shapes = first_rows[..., :n_modes] - 1j * first_rows[..., n_modes:]
    to_modes_by_row = to_modes.reshape(2 * n_modes, rows, n_anchors)
    states = np.tensordot(to_modes_by_row, products[:, 1:], ((1, 2), (0, 2))).swapaxes(0, 1)
    shape_changes = own_shapes[1:] - first_rows[0] @ states

    shares = setup.sums.pairs[:-1, :1] / setup.sums.n_samples
    energy = np.abs(shares + upper[1:] / upper[0])
    seconds, third = setup.sums.n_samples / rate_hz, len(shares) // 3
    return SetupCheck(
        own,
        np.sqrt(block_variance(changes[0], axis=0)),
        np.sqrt(block_variance(changes[1], axis=0)),
        block_variance(np.abs(shape_changes), axis=0),
        to_modes @ hankel.whitened_gram @ to_modes.T,
        to_modes @ future @ to_modes.T,
        predicted_floor(1, hankel.n_past, rows, hankel.n_samples),
        np.sqrt(len(shares) * block_variance(energy / energy.sum(axis=0) - shares, axis=0)),
        energy[-third:].sum(axis=0) / (energy[:third].sum(axis=0) + 1e-300),
        seconds / len(shares),
        seconds,
    )


def _whole_and_blocks(sums: BlockSums) -> Real:
    return np.vstack([sums.covariances[None], sums.deviations()])


def _first_rows(sums: BlockSums, instruments: Real) -> Real:
    """The first block row of Hⱼ z, for the whole record and then for each block's deviation."""
    rows, parts = len(instruments), []
    for first in range(0, sums.sums.shape[2], _CHANNELS_AT_ONCE):
        some = replace(sums, sums=sums.sums[:, :, first : first + _CHANNELS_AT_ONCE])
        lags = _whole_and_blocks(some)[:, 1 : rows + 1]
        parts.append(np.tensordot(lags, instruments, ((1, 3), (0, 1))))
    return np.concatenate(parts, axis=1)


def _left_inverse(whitened: Real, factor: Real) -> Real:
    """The generalised least-squares inverse of factor · whitened."""
    sizes = np.linalg.norm(whitened, axis=0)
    inverse = np.linalg.pinv(whitened / sizes, _RANK_TOLERANCE) / sizes[:, None]
    return whiten(factor, inverse.T, transposed=True).T


def _modal_size(covariance: Real) -> Real:
    return np.sqrt(np.abs(covariance.diagonal().reshape(2, -1).sum(axis=0)))

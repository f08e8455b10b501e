"""Each mode as one setup's references alone show it.

The merged modes give the anchors' observability matrix Θ, and Γ = pinv(Θ) H0 is how the setup
excited them. A row ℓ of pinv(Θ↑) and a column z of pinv(Γ) both pass one mode and block the others,
so ℓ H0↓ z / ℓ H0↑ z is that mode's discrete pole in this setup, and ℓ H0↑ z per block its energy.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.identification.hankel import future_covariance, hankel_products
from eigenwatch.tasks.identification.merge import SetupHankel, predicted_floor
from eigenwatch.tasks.identification.modal import damping_of, mac, modal_observability
from eigenwatch.tasks.identification.uncertainty import block_variance, pole_changes

_RANK_TOLERANCE = 1e-9
_TONE_DAMPING, _TONE_WANDER, _TONE_MAC = 0.006, 0.04, 0.98


@dataclass(frozen=True)
class SetupCheck:
    """Per mode: its pole in one setup, and how it was excited there.

    `clarity` is the mode's correlation with the past over what noise reaches. `unsteadiness` is the
    standard deviation of its energy between blocks, over the mean.
    """

    poles: Complex
    frequency_std: Real
    amplitude: Real
    clarity: Real
    unsteadiness: Real
    block_seconds: float
    seconds: float


def check_setup(
    setup: SetupCovariances, hankel: SetupHankel, poles: Complex, shapes: Complex, rate_hz: float
) -> SetupCheck:
    """`shapes` (channel, mode) are the scaled merged ones, references first."""
    check = _check_apart(setup, hankel, poles, shapes, rate_hz)
    n_groups, group = connected_components(could_be_one_tone(poles, shapes), directed=False)
    if n_groups == len(poles):
        return check
    # A wandering tone passes its energy from one of its poles to another; only their sum is steady.
    firsts = np.unique(group, return_index=True)[1]
    centres = np.array([poles[group == k].mean() for k in range(n_groups)])
    joined = _check_apart(setup, hankel, centres, shapes[:, firsts], rate_hz)
    return replace(check, unsteadiness=np.minimum(check.unsteadiness, joined.unsteadiness[group]))


def could_be_one_tone(poles: Complex, shapes: Complex) -> Mask:
    """Pairs of nearby, barely damped poles with one shape."""
    light = np.abs(damping_of(poles)) < _TONE_DAMPING
    near = np.abs(np.log(np.abs(poles[:, None] / poles))) < _TONE_WANDER
    return near & np.outer(light, light) & (mac(shapes, shapes) > _TONE_MAC)


def _check_apart(
    setup: SetupCovariances, hankel: SetupHankel, poles: Complex, shapes: Complex, rate_hz: float
) -> SetupCheck:
    n_modes, rows = len(poles), setup.block_rows
    anchors = setup.anchors @ shapes[: setup.n_references]
    modal = modal_observability(np.exp(poles / rate_hz), anchors, rows)
    modal = (modal / np.linalg.norm(modal, axis=(0, 1))).reshape(rows * len(anchors), n_modes)
    # Real and imaginary parts stand for a mode and its conjugate.
    real = np.hstack([modal.real, -modal.imag])
    to_modes = np.linalg.pinv(real, _RANK_TOLERANCE)
    right = hankel.instruments(np.linalg.pinv(to_modes @ hankel.weighted, _RANK_TOLERANCE))
    left = np.linalg.pinv(real[: -len(anchors)], _RANK_TOLERANCE)
    right = (right[:, :n_modes] - 1j * right[:, n_modes:]).reshape(rows, hankel.n_past, n_modes)
    left = (left[:n_modes] + 1j * left[n_modes:]).reshape(n_modes, rows - 1, len(anchors))

    references = slice(setup.n_references)
    whole, blocks = setup.sums.covariances[None], setup.sums.deviations()
    products = hankel_products(setup.anchors @ np.vstack([whole, blocks])[:, :, references], right)
    upper = np.einsum("mia,ibam->bm", left, products[:-1])
    lower = np.einsum("mia,ibam->bm", left, products[1:])
    steps = lower[0] / upper[0]
    own = rate_hz * np.log(steps)
    frequency, _ = pole_changes(own, rate_hz * (lower[1:] - steps * upper[1:]) / lower[0])

    predicted, total = (
        np.sum((to_modes @ covariance) * to_modes, axis=1).reshape(2, n_modes).sum(axis=0)
        for covariance in (hankel.whitened_gram, future_covariance(setup.future, rows))
    )
    floor = predicted_floor(1, hankel.n_past, rows, hankel.n_samples)
    shares = setup.sums.pairs[:-1, :1] / setup.sums.n_samples
    energy = np.abs(shares + upper[1:] / upper[0])
    energy = energy / energy.sum(axis=0) - shares
    seconds = setup.sums.n_samples / rate_hz
    return SetupCheck(
        own,
        np.sqrt(block_variance(frequency, axis=0)),
        np.sqrt(predicted),
        np.sqrt(predicted / total) / floor,
        np.sqrt(len(blocks) * block_variance(energy, axis=0)),
        seconds / len(blocks),
        seconds,
    )

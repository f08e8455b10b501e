"""Right-normalisation: one observability matrix from setups that were excited differently.

With H0ⱼ the Hankel matrix of setup j's anchors and Hⱼ that of its moving channels,

    W [H0₁ W₁ … H0_J W_J] = U S Vᵀ,    Cⱼ = S^(−1/2) Uᵀ W H0ⱼ Wⱼ,    Oⱼ = Hⱼ Wⱼ pinv(Cⱼ).

The excitation of setup j is all in Cⱼ, so every Oⱼ is in the same basis. The weights W whiten
future and past (CVA), the past alone (UPC), or nothing (the balanced realisation).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.subspace.hankel import (
    block_hankel,
    future_covariance,
    past_covariance,
    whiten,
    whitening_factor,
)

# Higher orders cost more than all the rest, and hold over fifty modes already.
HIGHEST_AUTOMATIC_ORDER = 160
# Spare orders give noise poles of its own, so that it leaves the modes alone.
_SPARE_ORDERS = 30
_CHANNELS_AT_ONCE = 64  # the Hankel matrix of 1,000 channels would take 200 MB
_RANK_TOLERANCE = 1e-14  # of the Gram matrix, so 1e-7 in singular values
# Correlations end at 1, so the floor of a short record must leave room for its modes.
_HIGHEST_PREDICTED_FLOOR = 0.4
# In a single decay all is predictable, friction and rattle too. Repetition must then judge.
_HIGHEST_OBSERVED_FLOOR = 0.5


@dataclass(frozen=True)
class SetupHankel:
    """One setup's anchor Hankel matrix H0 Wⱼ, with Wⱼ = `factor`⁻ᵀ · `projector` (None: identity).

    `whitened_gram` is the Gram matrix of H0 with its past whitened, whatever Wⱼ is.
    """

    weighted: Real
    factor: Real | None
    projector: Real | None
    whitened_gram: Real
    future: Real
    n_past: int
    n_samples: float
    whiten_future: bool

    def instruments(self, columns: Real) -> Real:
        """Wⱼ · columns."""
        if self.projector is not None:
            columns = self.projector @ columns
        return columns if self.factor is None else whiten(self.factor, columns, transposed=True)


@dataclass(frozen=True)
class StateBasis:
    """What the setups share: `to_state` = S^(−1/2) Uᵀ W and the anchors' observability matrix.

    With that matrix whitened and written as Q · `triangle`, `evidence` is Qᵀ M Mᵀ Q for the
    whitened Hankel matrix M, in units of the squared noise floor. `future_factor` whitens the
    anchors' future.
    """

    to_state: Real
    singular_values: Real
    n_samples: float
    triangle: Real
    evidence: Real
    signal_order: int
    future_factor: Real

    @property
    def max_order(self) -> int:
        return len(self.singular_values)


@dataclass(frozen=True)
class SetupObservability:
    """A setup's rows (block row, channel, state), and the instruments that make them from Hⱼ.

    The references' rows are the setup's `share`, to be added over setups.
    """

    moving: Real
    reference_share: Real
    instruments: Real
    pooled_instruments: Real
    share: float


def setup_hankel(setup: SetupCovariances, weighting: str) -> SetupHankel:
    references = setup.sums.covariances[:, : setup.n_references]
    hankel = block_hankel(setup.anchors @ references, setup.block_rows)
    factor = whitening_factor(past_covariance(setup.past, setup.block_rows))
    whitened = whiten(factor, hankel.T).T
    weighted, weight = (hankel, None) if weighting == "br" else (whitened, factor)
    projector = None
    if setup.parts:
        projector = _reduce_parts(weighted, setup, weighting)
        weighted = weighted @ projector
    gram, n_past, n_samples = whitened @ whitened.T, setup.past.shape[1], setup.sums.n_samples
    return SetupHankel(
        weighted, weight, projector, gram, setup.future, n_past, n_samples, weighting == "cva"
    )


def automatic_order(n_peaks: int, n_clear: int) -> int:
    """Well above the order that the spectrum's peaks, or the clear singular values, ask for."""
    return 2 * max(n_clear, 2 * n_peaks) + _SPARE_ORDERS


def state_basis(setups: Sequence[SetupHankel], max_order: int | Callable[[int], int]) -> StateBasis:
    """The joint decomposition, cut at `max_order`.

    That may be a function of the number of singular values above the noise.
    """
    lengths = np.array([setup.n_samples for setup in setups])
    shares = lengths / lengths.sum()
    anchors = np.tensordot(shares, [setup.future for setup in setups], axes=1)
    future = whitening_factor(future_covariance(anchors, len(anchors)))
    pooled = np.tensordot(shares, [setup.whitened_gram for setup in setups], axes=1)
    whitened = whiten(future, whiten(future, pooled).T)
    squares, vectors = _descending_eigh(whitened)

    floor = noise_floor(squares, sum(s.n_past for s in setups), len(anchors), lengths.sum())
    signal_order = int(np.sum(squares > floor**2))
    if callable(max_order):
        max_order = min(max_order(signal_order), HIGHEST_AUTOMATIC_ORDER)

    balanced = not setups[0].whiten_future
    if balanced or setups[0].projector is not None:
        gram = np.tensordot(shares, [s.weighted @ s.weighted.T for s in setups], axes=1)
        gram = gram if balanced else whiten(future, whiten(future, gram).T)
        squares, vectors = _descending_eigh(gram)
    rank = int(np.sum(squares > _RANK_TOLERANCE * squares[0]))
    columns = (setup.weighted.shape[1] for setup in setups)
    order = min(max_order, rank, len(future) - anchors.shape[1], *columns)
    values, vectors = np.sqrt(squares[:order]), vectors[:, :order]
    dual = vectors if balanced else whiten(future, vectors, transposed=True)
    observability = (whiten(future, vectors) if balanced else vectors) * np.sqrt(values)
    directions, triangle = np.linalg.qr(observability)
    evidence = directions.T @ whitened @ directions / floor**2
    to_state = (dual / np.sqrt(values)).T
    n_samples = float(lengths.sum())
    return StateBasis(to_state, values, n_samples, triangle, evidence, signal_order, future)


def setup_observability(
    setup: SetupCovariances, hankel: SetupHankel, basis: StateBasis
) -> SetupObservability:
    references, moving = np.split(setup.sums.covariances, [setup.n_references], axis=1)
    controllability = basis.to_state @ hankel.weighted
    share = hankel.n_samples / basis.n_samples
    pooled = hankel.instruments(controllability.T / basis.singular_values * share)
    own = hankel.instruments(_right_inverse(controllability)) if moving.size else pooled
    return SetupObservability(
        _hankel_times(moving, own, setup.block_rows),
        _hankel_times(references, pooled, setup.block_rows),
        own,
        pooled,
        share,
    )


def _reduce_parts(hankel: Real, setup: SetupCovariances, weighting: str) -> Real:
    """Columns that turn each part of `hankel` into its observability matrix over its noise."""
    if weighting == "cva":
        hankel = whiten(whitening_factor(future_covariance(setup.future, setup.block_rows)), hankel)
    columns = np.arange(hankel.shape[1]).reshape(setup.block_rows, -1)
    projectors = []
    for part in (columns[:, part].ravel() for part in setup.parts):
        _, values, right = np.linalg.svd(hankel[:, part], full_matrices=False)
        kept = -(-len(values) // 2)
        noise = values[kept:].mean() + np.sqrt(_RANK_TOLERANCE) * values[0]
        projectors.append(np.zeros((hankel.shape[1], kept)))
        projectors[-1][part] = right[:kept].T / noise
    projector = np.hstack(projectors)
    return projector / np.linalg.norm(projector, axis=0).max()


def _hankel_times(covariances: Real, instruments: Real, block_rows: int) -> Real:
    rows = np.empty((block_rows, covariances.shape[1], instruments.shape[1]))
    for first in range(0, covariances.shape[1], _CHANNELS_AT_ONCE):
        some = slice(first, first + _CHANNELS_AT_ONCE)
        product = block_hankel(covariances[:, some], block_rows) @ instruments
        rows[:, some] = product.reshape(rows[:, some].shape)
    return rows


def _right_inverse(matrix: Real) -> Real:
    """The pseudo-inverse of a wide matrix, whatever the sizes of its rows."""
    sizes = np.linalg.norm(matrix, axis=1)
    rows = matrix / sizes[:, None]
    return linalg.cho_solve((whitening_factor(rows @ rows.T), True), rows).T / sizes


def _descending_eigh(gram: Real) -> tuple[Real, Real]:
    squares, vectors = np.linalg.eigh(gram)
    return np.maximum(squares[::-1], 0.0), vectors[:, ::-1]


def noise_reach(n_anchors: float, n_past: float) -> float:
    """The largest singular value of a random matrix of anchors × past channels, with a margin.

    At each frequency, the noise in a whitened Hankel matrix is such a matrix.
    """
    return float(np.sqrt(n_anchors) + np.sqrt(n_past) + 1.0)


def noise_correlation(n_anchors: int, n_past: int, block_rows: int, n_samples: float) -> float:
    """The canonical correlation up to which steady noise alone reaches."""
    return noise_reach(n_anchors, n_past) * float(np.sqrt(block_rows / n_samples))


def predicted_floor(n_anchors: int, n_past: int, block_rows: int, n_samples: float) -> float:
    floor = noise_correlation(n_anchors, n_past, block_rows, n_samples)
    return min(floor, _HIGHEST_PREDICTED_FLOOR)


def noise_floor(
    squares: Real,
    n_past: int,
    block_rows: int,
    n_samples: float,
    highest: float = _HIGHEST_OBSERVED_FLOOR,
) -> float:
    """Where bursts make the predicted floor too hopeful, the median singular value shows it."""
    n_anchors = len(squares) // block_rows
    few, many = sorted([n_anchors, n_past])
    entry = np.sqrt(np.median(squares[: n_past * block_rows]) / (many - few / 3))
    observed = min(float(noise_reach(n_anchors, n_past) * entry), highest)
    return max(observed, predicted_floor(n_anchors, n_past, block_rows, n_samples))

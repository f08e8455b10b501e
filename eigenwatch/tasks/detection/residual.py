"""The subspace residual ζ = Sᵀ H V, and the filters that turn it into changes of the parameters.

S is the left kernel of the modes' observability matrix O(θ), so E ζ = 0 whatever the excitation.
V has one column z for each mode, with H z = that mode's column of O. A change δ of the mode moves
Sᵀ H z by J δ; with S whitened by the future's covariance, the score pinv(J) Sᵀ H z estimates δ.

States that the data shows beyond the modes (weak modes, harmonics, coloured forces) join O before S
and V are made, so they cannot pass for a change.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.identification.merge import noise_floor, predicted_floor
from eigenwatch.tasks.subspace.hankel import (
    block_hankel,
    future_covariance,
    past_covariance,
    whiten,
    whitening_factor,
)
from eigenwatch.tasks.subspace.modal import modal_observability

_RANK_TOLERANCE = 1e-10
_HIGHEST_FLOOR = 0.7  # A canonical correlation above this is a state, however rough the record.
_SURELY_A_STATE = 1.1  # Times the noise floor, which noise alone overshoots by a few per cent.
_MOST_OTHER_STATES = 1 / 3  # Of the dimensions that the modes leave. The residual needs the rest.


@dataclass(frozen=True)
class Correlations:
    """The covariances of a record's future with its past, and of each with itself."""

    hankel: Real
    future: Real
    past: Real
    n_channels: int
    n_samples: float
    rate_hz: float

    @property
    def block_rows(self) -> int:
        return len(self.hankel) // self.n_channels

    @cached_property
    def future_factor(self) -> Real:
        return whitening_factor(self.future.copy())

    @cached_property
    def past_factor(self) -> Real:
        return whitening_factor(self.past.copy())

    @cached_property
    def whitened(self) -> Real:
        return whiten(self.future_factor, whiten(self.past_factor, self.hankel.T).T)

    @cached_property
    def floor(self) -> float:
        """The canonical correlation up to which noise reaches."""
        squares = np.maximum(np.linalg.eigvalsh(self.whitened @ self.whitened.T)[::-1], 0)
        return noise_floor(
            squares, self.n_channels, self.block_rows, self.n_samples, _HIGHEST_FLOOR
        )

    @property
    def n_states(self) -> int:
        """How many states stand out of the noise."""
        return int(np.sum(linalg.svdvals(self.whitened) > _SURELY_A_STATE * self.floor))


@dataclass(frozen=True)
class Covariances:
    """A record's covariances (lag, channel, channel), plain and as if padded with zeros."""

    lags: Real
    padded: Real
    n_samples: float
    rate_hz: float

    def correlations(self) -> Correlations:
        rows, n_channels = len(self.lags) // 2, self.lags.shape[1]
        own = (future_covariance(self.padded, rows), past_covariance(self.padded, rows))
        hankel = block_hankel(self.lags, rows)
        return Correlations(hankel, *own, n_channels, self.n_samples, self.rate_hz)


@dataclass(frozen=True)
class Filters:
    """`kernel` is Sᵀ, `jacobian` is J (mode, residual, parameter), `instruments` is V.

    `amplitude` (mode, future) reads from H z how strongly a mode is present: 1 in the data that
    the filters were made from. `clarity` is each mode's signal-to-noise ratio in that data.
    """

    kernel: Real
    jacobian: Complex
    instruments: Complex
    amplitude: Complex
    clarity: Real
    n_other_states: int

    @cached_property
    def readers(self) -> Complex:
        """(mode, amplitude and then parameters, future): all that is read from H z."""
        gram = self.jacobian.conj().mT @ self.jacobian
        # Loaded for a shape that has turned so far that its coordinates no longer describe it.
        gram = gram * (1 + _RANK_TOLERANCE * np.eye(gram.shape[1]))
        scores = np.linalg.solve(gram, self.jacobian.conj().mT) @ self.kernel
        return np.concatenate([self.amplitude[:, None], scores], axis=1)

    def step(self, hankel: Real) -> Complex:
        """The change, from the parameters of these filters, that one Hankel matrix shows."""
        read = np.einsum("maf,fm->ma", self.readers, hankel @ self.instruments)
        return read[:, 1:] / read[:, :1]


def design_filters(data: Correlations, signature: Signature, change: Complex) -> Filters:
    """Filters for the parameters `change` away from `signature`, weighted for `data`."""
    rows, n_modes, factor = data.block_rows, len(signature.poles), data.future_factor
    poles, shapes = signature.changed(change)
    steps = np.exp(poles / data.rate_hz)
    modal = modal_observability(steps, shapes, rows)
    flat = modal.reshape(-1, n_modes)
    # Real and imaginary parts stand for a mode and its conjugate.
    modes = whiten(factor, np.hstack([flat.real, -flat.imag]))
    others = _other_states(data, modes)
    directions, triangle = linalg.qr(np.hstack([modes, others]))
    n_states = triangle.shape[1]
    to_states = np.linalg.pinv(triangle[:n_states], _RANK_TOLERANCE) @ directions[:, :n_states].T
    excitation = to_states @ data.whitened
    sizes = np.linalg.norm(to_states, axis=1)
    inverse = np.linalg.pinv(excitation / sizes[:, None], _RANK_TOLERANCE) / sizes
    instruments = whiten(data.past_factor, inverse[:, : 2 * n_modes], transposed=True)
    readers = whiten(factor, to_states[: 2 * n_modes].T, transposed=True).T
    kernel = whiten(factor, directions[:, n_states:], transposed=True).T

    by_pole = modal * np.arange(rows)[:, None, None] * poles / data.rate_hz
    by_shape = (steps ** np.arange(rows)[:, None]).T[:, :, None, None] * signature.across[:, None]
    derivatives = np.concatenate([by_pole.transpose(2, 0, 1)[..., None], by_shape], axis=3)

    def per_mode(squares: Real) -> Real:
        return squares[:n_modes] + squares[n_modes : 2 * n_modes]

    correlation = np.sqrt(per_mode(np.sum(excitation**2, axis=1)) / per_mode(sizes**2))
    floor = predicted_floor(1, len(shapes), rows, data.n_samples)
    floor *= data.floor / predicted_floor(len(shapes), len(shapes), rows, data.n_samples)
    return Filters(
        kernel,
        kernel @ derivatives.reshape(n_modes, len(flat), -1),
        instruments[:, :n_modes] - 1j * instruments[:, n_modes:],
        (readers[:n_modes] + 1j * readers[n_modes:]) / 2,
        correlation / floor,
        others.shape[1],
    )


def _other_states(data: Correlations, modes: Real) -> Real:
    """What is left of the whitened Hankel matrix beside the modes, in both of its spaces.

    A change of the modes leaves nothing, for it does not raise the matrix's rank.
    """
    columns = np.linalg.qr(modes)[0]
    excitation = columns.T @ data.whitened
    rows = np.linalg.qr(excitation.T)[0]
    rest = data.whitened - columns @ excitation
    rest -= rest @ rows @ rows.T
    gram = rest @ rest.T
    least = (_SURELY_A_STATE * data.floor) ** 2
    if not lapack.dpotrf(least * np.eye(len(gram)) - gram)[1]:  # the usual case, told cheaply
        return rest[:, :0]
    squares, vectors = np.linalg.eigh(gram)
    count = int(np.sum(squares > least))
    count = min(count, int(_MOST_OTHER_STATES * (len(modes) - modes.shape[1])))
    return vectors[:, len(vectors) - count :]

"""The resonances of a short window of a record, found without the tracked model.

    y[k] = Σ A[j] y[k − j] + Σ B[j] u[k − j] + e[k]

This autoregression is fitted by least squares, with the order chosen from the data. Its poles are
the resonances, and each one's share of the variance tells a mode from a pole that shapes noise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of

# A window of this many periods gives a frequency to a few percent, even at 10 % of damping.
WINDOW_PERIODS, _SHORTEST_WINDOW = 24, 120
_POLES_PER_MODE, _LEAST_LAGS = 6, 4  # two for the mode; the others shape the noise
_ROWS_PER_UNKNOWN = 5  # with fewer, a fit of noise has sharp poles
_ORDER_PENALTY = 3.0  # for each unknown: between Akaike's 2, which overfits, and Schwarz's
_RIDGE = 1e-7  # keeps a record without noise from making the equations singular


@dataclass(frozen=True)
class Resonances:
    """`share` is of the standardised sensors' variance; `shapes` is (sensor, resonance)."""

    frequency_hz: Real
    damping: Real
    share: Real
    shapes: Complex

    def only(self, chosen: Mask | Indices) -> "Resonances":
        return Resonances(*(each[..., chosen] for each in vars(self).values()))


def window_length(period: float) -> int:
    """`period` is that of the slowest mode, in samples."""
    return int(max(WINDOW_PERIODS * period, _SHORTEST_WINDOW))


def find_resonances(sensors: Real, inputs: Real, rate_hz: float, n_modes: int) -> Resonances | None:
    """About `n_modes` are expected. None if gaps leave too few samples."""
    (outputs, scales), (drives, _) = _standardised(sensors), _standardised(inputs)
    whole = outputs[np.isfinite(outputs).all(axis=1)]
    # More sensors than modes add unknowns, and no information.
    basis = np.linalg.eigh(whole.T @ whole)[1][:, ::-1][:, : n_modes + 1]
    n, width = basis.shape[1], basis.shape[1] + drives.shape[1]
    wanted = max(-(-_POLES_PER_MODE * (n_modes + 1) // n), _LEAST_LAGS)
    n_lags = min(wanted, len(whole) // (_ROWS_PER_UNKNOWN * width))
    if n_lags < 2:
        return None
    # Each row has the newest inputs, then lag after lag of outputs and inputs, then the outputs.
    lagged = sliding_window_view(np.hstack([outputs @ basis, drives]), n_lags + 1, axis=0)
    rows = np.roll(lagged[:, :, ::-1].mT.reshape(len(lagged), -1), -n, axis=1)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < _ROWS_PER_UNKNOWN // 2 * rows.shape[1]:
        return None
    root = np.linalg.cholesky(rows.T @ rows / len(rows) + _RIDGE * np.eye(rows.shape[1]))

    def criterion(size: int) -> float:
        rest = root[-n:, size:]
        return len(rows) * np.linalg.slogdet(rest @ rest.T)[1] + _ORDER_PENALTY * size * n

    first = drives.shape[1]
    size = min((first + width * lags for lags in range(2, n_lags + 1)), key=criterion)
    weights = solve_triangular(root[:size, :size].T, root[-n:, :size].T).T
    past = np.flatnonzero(np.arange(size - first) % width < n) + first
    companion = np.eye(len(past), k=-n)
    companion[:n] = weights[:, past]
    steps, vectors = np.linalg.eig(companion)
    coordinates = np.linalg.pinv(vectors) @ rows[:, past].T
    kept = steps.imag > 0
    shapes, poles = basis @ vectors[:n, kept], np.log(steps[kept].astype(complex)) * rate_hz
    power = 2 * np.mean(np.abs(coordinates[kept]) ** 2, axis=1) * np.sum(np.abs(shapes) ** 2, 0)
    share = power / max(np.count_nonzero(scales), 1)
    return Resonances(frequency_of(poles), damping_of(poles), share, scales[:, None] * shapes)


def _standardised(samples: Real) -> tuple[Real, Real]:
    """A channel that is constant, or missing for half the window, becomes zeros of scale 0."""
    masked = np.ma.masked_invalid(samples)
    scales = masked.std(axis=0).filled(0.0) * (2 * masked.count(axis=0) > len(samples))
    centred = samples - masked.mean(axis=0).filled(0.0)
    return np.where(scales > 0, centred / np.where(scales > 0, scales, 1), 0.0), scales

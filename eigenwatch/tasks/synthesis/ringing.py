"""The courses of a free decay and their deviations, from the fit that `decays` made.

A filter whose terms may wander lets a weak mode take over the errors of a strong neighbour, so a
free decay is described by the fit itself. The filter only carries on from its end.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.synthesis.coloured import colour_of, correlated_products
from eigenwatch.tasks.synthesis.compiled_ekf import GROWTH, TURN
from eigenwatch.tasks.synthesis.decays import Decays
from eigenwatch.tasks.synthesis.series import Series, layout

_STRETCHES = 16  # of the fit: the residual's level is measured in each, for it fades too


@dataclass(frozen=True)
class Ringing:
    """`courses` are those of `series.oscillations`. `noise` is each sample's deviation."""

    courses: dict[str, Real]
    trend: Real
    noise: Real
    end: Series


def follow_decays(samples: Real, decays: Decays) -> Ringing:
    rows = np.arange(len(samples)) - decays.onset
    time = np.maximum(rows, 0)[:, None] / decays.length
    waves, trend = decays.parts(len(samples))
    left = samples - trend - waves.real.sum(axis=1)
    seen, window = np.isfinite(left), max(decays.length // _STRETCHES, 32)
    level, share = (
        ndimage.uniform_filter1d(np.nan_to_num(x), window) for x in (left**2, 1.0 * seen)
    )
    noise = np.sqrt(np.maximum(level / np.maximum(share, 1 / window), 1e-12))
    covariance = _covariance(decays, waves, left, noise)

    powers, slopes = time ** np.arange(3), np.arange(3) * time ** np.array([0, 0, 1])
    log_std = np.sqrt(np.abs(np.einsum("ti,kij,tj->tk", powers, covariance[:, ::2, ::2], powers)))
    turn_std = np.sqrt(
        np.abs(np.einsum("ti,kij,tj->tk", slopes, covariance[:, 1::2, 1::2], slopes))
    )
    amplitude, turn = np.abs(waves), (slopes @ decays.polynomials.imag.T) / decays.length
    # Where a term does not sound its glide means nothing, and its frequency returns to the mean.
    weights = amplitude**2 / np.sum(amplitude**2, axis=0)
    mean, silence = np.sum(weights * turn, axis=0), 1 / (1 + (amplitude / noise[:, None]) ** 2)
    turn_std /= decays.length
    mean_std = np.sqrt(np.sum(weights * (turn_std**2 + (turn - mean) ** 2), axis=0))
    courses = {
        "amplitude": amplitude,
        "amplitude_std": amplitude * np.minimum(log_std, 1),
        "phase": np.angle(waves),
        "turn": turn + silence * (mean - turn),
        "turn_std": turn_std + silence * (mean_std - turn_std),
    }
    shown = {name: each[:, decays.rings] for name, each in courses.items()}
    return Ringing(
        shown, trend + waves[:, ~decays.rings].real.sum(axis=1), noise, _end(shown, trend, noise)
    )


def _covariance(decays: Decays, waves: np.ndarray, left: Real, noise: Real) -> Real:
    """For each term, of the real and imaginary parts of its polynomial's coefficients in turn."""
    rows, count = slice(decays.onset, decays.onset + decays.length), waves.shape[1]
    time = np.arange(decays.length)[:, None] / decays.length
    factors = np.repeat(time ** np.arange(3), 2, axis=1) * np.tile([1, 1j], 3)
    moves = (waves[rows, :, None] * factors[:, None]).real.reshape(decays.length, -1)
    moves = np.hstack([moves, time ** np.arange(len(decays.trend))]) * np.isfinite(left[rows, None])
    sizes = np.linalg.norm(moves, axis=0) + 1e-300
    pulls = np.linalg.pinv(moves / sizes, 1e-9).T[:, : 6 * count] / sizes[: 6 * count]
    whole = correlated_products(pulls * noise[rows, None], colour_of(left[rows] / noise[rows]))
    return np.einsum("kikj->kij", whole.reshape(count, 6, count, 6))


def _end(courses: dict[str, Real], trend: Real, noise: Real) -> Series:
    """The filter's prior for the sample after the last."""
    amplitude, turn = courses["amplitude"][-1], courses["turn"][-1]
    terms, growth = layout([1] * len(turn), 0, 0), np.log(amplitude / courses["amplitude"][-2])
    at, mean, std = terms[:-1, 1], np.zeros(terms[-1, 1] + 1), np.zeros(terms[-1, 1] + 1)
    phasor = amplitude * np.exp(growth + 1j * (courses["phase"][-1] + turn))
    mean[at], mean[at + 1], mean[at + GROWTH], mean[at + TURN] = (
        phasor.real,
        phasor.imag,
        growth,
        turn,
    )
    std[at] = std[at + 1] = courses["amplitude_std"][-1]
    std[at + GROWTH] = std[at + TURN] = courses["turn_std"][-1]
    mean[-1], std[-1] = trend[-1], noise[-1] * np.sqrt(_STRETCHES / len(noise))
    # Without new samples, what is known is lost again in about the time that it took to learn.
    return Series(terms, mean, np.diag(std**2), std**2 / len(noise), float(noise[-1] ** 2))

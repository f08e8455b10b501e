"""A series of elementary models: its states, and how the compiled filter is run over a record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from eigenwatch.tasks.arrays import Indices, Mask, Real
from eigenwatch.tasks.synthesis import compiled_ekf as kernels
from eigenwatch.tasks.synthesis.compiled_ekf import (
    EXPONENTIAL,
    OVERTONE,
    POLYNOMIAL,
    SINUSOID,
    TURN,
)

_BLOCK = 2048  # samples whose covariances are held at once
_CAUTION = 10.0  # the error of linearising persists over about so many samples


@dataclass(frozen=True)
class Series:
    """Terms, as `kernels` describes them, with their states' prior and each step's variance.

    `noise` is the samples' variance, and `tick` one sample in the polynomial's unit of time.
    A `caution` of 0 gives the plain extended filter.
    """

    terms: Indices
    mean: Real
    covariance: Real
    drift: Real
    noise: float
    tick: float = 1.0
    caution: float = _CAUTION

    def firsts(self, *kinds: int) -> Indices:
        """Where the terms of these kinds begin among the states."""
        return self.terms[np.isin(self.terms[:, 0], kinds), 1]


@dataclass(frozen=True)
class Observations:
    """Samples (NaN is missing), with the input and the noise variance over the usual one.

    A sinusoid that leaves the corridor around its column of `guides` is put back.
    """

    samples: Real
    inputs: Real
    bursts: Real
    guides: Real | None = None
    corridors: Real | None = None

    def cut(self, rows: slice) -> "Observations":
        guides = None if self.guides is None else self.guides[rows]
        parts = self.samples[rows], self.inputs[rows], self.bursts[rows]
        return Observations(*parts, guides, self.corridors)


@dataclass(frozen=True)
class Smoothed:
    """States as (sample, state). `beside` is each one's covariance with the next state."""

    mean: Real
    variance: Real
    beside: Real
    end: Series


def layout(multiples: Sequence[int], n_exponentials: int, degree: int) -> Indices:
    """The terms of sinusoids, exponentials and a polynomial, in this order.

    A multiple of 1 is a free sinusoid; a higher one is an overtone of the free one before it.
    """
    rows, at, turn = [], 0, 0
    for multiple in multiples:
        turn = at + TURN if multiple == 1 else turn
        rows.append((SINUSOID if multiple == 1 else OVERTONE, at, turn, multiple))
        at += 5 if multiple == 1 else 3
    rows += [(EXPONENTIAL, at + 3 * k, 0, 0) for k in range(n_exponentials)]
    return np.array([*rows, (POLYNOMIAL, at + 3 * n_exponentials, degree, 0)], np.int64)


def with_background(series: Series, background: Series) -> Series:
    """The sinusoids of `series`, and the other terms of `background`."""
    size = series.firsts(EXPONENTIAL, POLYNOMIAL)[0]
    return Series(
        np.vstack(
            [series.terms[series.terms[:, 1] < size], background.terms + np.r_[0, size, 0, 0]]
        ),
        np.append(series.mean[:size], background.mean),
        block_diag(series.covariance[:size, :size], background.covariance),
        np.append(series.drift[:size], background.drift),
        series.noise,
        background.tick,
    )


def run_filter(
    series: Series, data: Observations, history: tuple[Real, Real, Mask] | None = None
) -> tuple[Series, float, float]:
    """The series after the data, and the sums of log S and of e²/S over the innovations."""
    size = len(series.mean)
    mean, covariance = series.mean.copy(), series.covariance.copy()
    history = history or (np.empty((0, size)), np.empty((0, size, size)), np.empty((0, 0), bool))
    arguments = *_arguments(series, data), mean, covariance, _scratch(size), history
    logs, squares = kernels.forward(*arguments)
    return replace(series, mean=mean, covariance=covariance), logs, squares


def run_smoother(series: Series, data: Observations) -> Smoothed:
    """Smooth. The filter runs twice, so that memory grows with the states and not their square."""
    length, size = len(data.samples), len(series.mean)
    blocks = [slice(start, start + _BLOCK) for start in range(0, length, _BLOCK)]
    starts = [series]
    for block in blocks:
        starts.append(run_filter(starts[-1], data.cut(block))[0])
    means, spread = np.empty((length, size)), np.zeros((length, 2, size))
    covariances = np.empty((min(length, _BLOCK), size, size))
    later = np.zeros(size), np.zeros((size, size))
    for start, block in zip(starts[-2::-1], blocks[::-1], strict=True):
        jumps = np.zeros((_BLOCK, len(series.terms)), bool)
        part, history = data.cut(block), (means[block], covariances, jumps)
        run_filter(start, part, history)
        kernels.backward(*_arguments(series, part), *later, _scratch(size), history, spread[block])
    return Smoothed(means, np.abs(spread[:, 0]), spread[:, 1], starts[-1])


def oscillations(terms: Indices, mean: Real, variance: Real, beside: Real) -> dict[str, Real]:
    """The sinusoids' amplitudes, phases and turns per sample, from states along the last axis."""
    _, at, turn, multiple = terms[terms[:, 0] <= OVERTONE].T
    phasor = mean[..., at] + 1j * mean[..., at + 1]
    phase = np.angle(phasor)
    cos, sin = np.cos(phase), np.sin(phase)
    radial = cos**2 * variance[..., at] + sin**2 * variance[..., at + 1]
    return {
        "amplitude": np.abs(phasor),
        "amplitude_std": np.sqrt(np.abs(radial + 2 * cos * sin * beside[..., at])),
        "phase": phase,
        # Samples cannot tell a turn from its opposite, or from one a full circle larger.
        "turn": np.abs(np.angle(np.exp(1j * multiple * mean[..., turn]))),
        "turn_std": multiple * np.sqrt(variance[..., turn]),
    }


def _arguments(series: Series, data: Observations) -> tuple[Any, Any]:
    guides = np.empty((0, 0)) if data.guides is None else data.guides
    corridors = np.empty(0) if data.corridors is None else data.corridors
    arrays = (data.samples, data.inputs, data.bursts, guides)
    tick, noise, caution = float(series.tick), float(series.noise), float(series.caution)
    model = series.terms, tick, noise, series.drift, caution, corridors
    # One type for each argument, or the kernels would be compiled again.
    return model, tuple(np.require(each, float, ["C", "W"]) for each in arrays)


def _scratch(size: int) -> tuple[Indices, Real, Real, Real]:
    entries = size * (size + 4)
    places = np.empty((2, entries), np.int64)
    return places, np.empty(entries), np.empty((size, size)), np.empty((4, size))

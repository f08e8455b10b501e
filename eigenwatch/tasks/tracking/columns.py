"""Which of several readings of a record's columns explains the record best."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.calibration import calibrate
from eigenwatch.tasks.tracking.model import Structure, Wiring
from eigenwatch.tasks.tracking.problem import pose

_ITERATIONS = 12
_INPUT_LAGS = 8
_CLEAR_LEAD = 30.0  # in log-likelihood


def best_wiring(
    structure: Structure, wirings: Sequence[Wiring], rate_hz: float, samples: Real, threads: int = 1
) -> Wiring | None:
    """The first of those that are not clearly beaten, or None if they differ in their inputs."""
    if len(wirings) == 1:
        return wirings[0]

    def score_of(wiring: Wiring) -> float:
        # All must be scored on the same samples.
        problem = replace(pose(structure, wiring, rate_hz, samples), silence=0)
        fit = calibrate(problem, problem.data(samples), iterations=_ITERATIONS)
        # Inputs need a likelihood too, or the scores would not be those of the same numbers.
        inputs = sum(_autoregressive_likelihood(samples[:, column]) for column in wiring.inputs)
        return fit.log_likelihood + inputs

    with ThreadPoolExecutor(threads) as pool:
        scores = list(pool.map(score_of, wirings))
    rivals = [
        w for w, score in zip(wirings, scores, strict=True) if score >= max(scores) - _CLEAR_LEAD
    ]
    return rivals[0] if len({wiring.inputs for wiring in rivals}) == 1 else None


def _autoregressive_likelihood(signal: Real) -> float:
    windows = sliding_window_view(signal - np.nanmean(signal), _INPUT_LAGS + 1)
    windows = windows[np.isfinite(windows).all(axis=1)]
    variance = np.nanvar(signal)
    if len(windows) > 4 * _INPUT_LAGS:
        past, present = windows[:, :-1], windows[:, -1]
        errors = present - past @ np.linalg.lstsq(past, present)[0]
        variance = max(np.mean(errors**2), 1e-12 * variance)
    return float(-0.5 * np.isfinite(signal).sum() * (np.log(2 * np.pi * variance) + 1))

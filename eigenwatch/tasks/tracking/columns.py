"""Where a record's columns can be read in several ways, the likelihood chooses one."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.calibration import calibrate
from eigenwatch.tasks.tracking.model import SensorMap, Structure
from eigenwatch.tasks.tracking.problem import pose

_ITERATIONS = 12
_INPUT_LAGS = 8
_CLEAR_LEAD = 30.0  # in log-likelihood; fits that have not settled differ by less


def best_sensor_map(
    structure: Structure,
    sensor_maps: Sequence[SensorMap],
    rate_hz: float,
    samples: Real,
    threads: int = 1,
) -> SensorMap | None:
    """The first of those that are not clearly beaten, or None if they differ in their inputs."""
    if len(sensor_maps) == 1:
        return sensor_maps[0]

    def score_of(sensor_map: SensorMap) -> float:
        problem = pose(structure, sensor_map, rate_hz, samples)
        fit = calibrate(problem, problem.data(samples), iterations=_ITERATIONS)
        # Inputs need a likelihood too, or the scores would not be those of the same numbers.
        inputs = sum(_autoregressive_likelihood(samples[:, column]) for column in sensor_map.inputs)
        return fit.log_likelihood + inputs

    with ThreadPoolExecutor(threads) as pool:
        scores = list(pool.map(score_of, sensor_maps))
    rivals = [
        w
        for w, score in zip(sensor_maps, scores, strict=True)
        if score >= max(scores) - _CLEAR_LEAD
    ]
    return rivals[0] if len({sensor_map.inputs for sensor_map in rivals}) == 1 else None


def _autoregressive_likelihood(signal: Real) -> float:
    windows = sliding_window_view(signal - np.nanmean(signal), _INPUT_LAGS + 1)
    windows = windows[np.isfinite(windows).all(axis=1)]
    variance = np.nanvar(signal)
    if len(windows) > 4 * _INPUT_LAGS:
        past, present = windows[:, :-1], windows[:, -1]
        errors = present - past @ np.linalg.lstsq(past, present)[0]
        variance = max(np.mean(errors**2), 1e-12 * variance)
    return float(-0.5 * np.isfinite(signal).sum() * (np.log(2 * np.pi * variance) + 1))

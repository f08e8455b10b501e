"""Whether the tracked model explains the record, window by window.

Two things are asked. A Kalman filter that follows the estimates must predict the sensors, with
errors no larger than it expects. And the tracked frequencies must agree with the resonances that
the window shows when it is fitted without the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.decimation import decimate, input_rows
from eigenwatch.tasks.subspace.modal import best_pairs
from eigenwatch.tasks.tracking.cpu import innovations
from eigenwatch.tasks.tracking.kernels.states import OUTLIER
from eigenwatch.tasks.tracking.model import STIFFNESS, Modal
from eigenwatch.tasks.tracking.problem import Problem
from eigenwatch.tasks.tracking.resonances import Resonances, find_resonances

_SETTLING = 0.1  # of a window, in which the Kalman filter forgets its start
_UNPREDICTED = 0.75  # of a sensor's variance; a model that is right leaves under half
_OVERCONFIDENT = 4.0  # errors of twice the expected size make the band too narrow to use
_SAMPLES_PER_PERIOD = 5  # of the highest frequency of interest, in the independent fit
_BULK = 0.9  # of a window's power: what lies below it is of interest, whatever the model says
# Any resonance of this share and damping confirms a mode. Only a clear one contradicts it.
_FAINT_SHARE, _FAINT_DAMPING = 0.001, 0.6
_CLEAR_SHARE, _CLEAR_DAMPING = 0.1, 0.3
# Beside the band and the resonance's own width. Windows scatter by a few percent, and a model with
# few parameters cannot place every mode exactly.
_TOLERANCE = 0.08


@dataclass(frozen=True)
class WindowCheck:
    """Samples `start` to `stop`, the independent frequency of each mode or NaN, and the `fault`
    in words, which is empty if there is none."""

    start: int
    stop: int
    frequency_hz: Real
    fault: str


@dataclass(frozen=True)
class UnexplainedStretch:
    start: int
    stop: int
    fault: str


def decimate_with_gaps(samples: Real, factor: int) -> Real:
    """A value is missing if any that went into it is."""
    if factor == 1:
        return samples
    gaps = ~np.isfinite(samples)
    kept = decimate(np.where(gaps, 0.0, samples), factor)
    before = np.cumsum(np.pad(gaps, ((1, 0), (0, 0))), axis=0)
    starts = np.arange(len(kept)) * factor
    kept[before[starts + input_rows(0, 1, factor)[1]] > before[starts]] = np.nan
    return kept


def window_starts(n_samples: int, length: int) -> list[int]:
    """Windows overlap by half, and the last one ends with the record."""
    last = max(n_samples - length, 0)
    return [*range(0, last - length // 8, length // 2), last]


def check_window(
    problem: Problem, centre: Real, start: int, data: Real, mean: Real, std: Real
) -> WindowCheck:
    """`mean` and `std` are the estimates (sample, parameter) for the rows `data`, and `centre` has
    the coordinates of the parameters that do not walk."""
    structure, n = problem.structure, problem.n_sensors
    unknown = np.full(len(structure.undamped_frequencies()), np.nan)
    heard = np.isfinite(data[:, :n]).any(axis=1)
    known = np.isfinite(mean).all(axis=1)
    if (heard & known).mean() < 0.5:
        return WindowCheck(start, start + len(data), unknown, "")
    latest = np.maximum.accumulate(np.where(known, np.arange(len(mean)), known.argmax()))
    mean, std = mean[latest], std[latest]
    some = np.flatnonzero(heard)[:: max(heard.sum() // 16, 1)]
    tracked = structure.frozen_modes(mean[some, : len(structure.names)])[0]
    stiff = problem.members(STIFFNESS)
    band = np.median(std[:, stiff] / mean[:, stiff]) * (2 if isinstance(structure, Modal) else 1)
    found = _resonances(problem, data, np.fmax.reduce(tracked, axis=None))
    frequency, fault = (unknown, "") if found is None else _compare(tracked, band, found, problem)
    fault = _fault_of_predictions(problem, centre, data, mean) or fault
    return WindowCheck(start, start + len(data), frequency, fault)


def unexplained_stretches(checks: Sequence[WindowCheck]) -> list[UnexplainedStretch]:
    """One window may fail by chance, so it takes two in a row, unless there is no other."""
    failing = np.array([False, *(bool(check.fault) for check in checks), False])
    edges = np.flatnonzero(np.diff(failing)).reshape(-1, 2)
    stretches = []
    for first, stop in edges[edges[:, 1] - edges[:, 0] >= min(len(checks), 2)]:
        opening, closing = checks[first], checks[stop - 1]
        margin = (opening.stop - opening.start) // 4
        stretches.append(
            UnexplainedStretch(
                opening.start + margin * bool(first),
                closing.stop - margin * bool(stop < len(checks)),
                checks[(first + stop - 1) // 2].fault,
            )
        )
    return stretches


def _fault_of_predictions(problem: Problem, centre: Real, data: Real, mean: Real) -> str:
    path, n = np.tile(centre, (len(data), 1)), problem.n_sensors
    # An estimate has seen its own sample, so each sample is predicted from the one before.
    path[:, : mean.shape[1]] = problem.coordinates(np.vstack([mean[:1], mean[:-1]]))
    errors, variances = innovations(problem, data, path, 0 * centre[None])
    kept = slice(int(_SETTLING * len(data)), None)
    readings = np.ma.masked_invalid(data[kept, :n])
    with np.errstate(all="ignore"):
        squares = np.minimum(errors[0, kept] ** 2 / variances[0, kept], OUTLIER)
        # Weighed by the level, so that neither a spike nor the loudest moment decides alone.
        weights = 1 / data[kept, problem.level_columns] ** 2
        left = (np.ma.array(errors[0, kept], mask=readings.mask) ** 2 * weights).sum(axis=0)
        shares = left / (readings.anom(axis=0) ** 2 * weights).sum(axis=0)
    if not np.ma.array(squares, mask=readings.mask).mean() < _OVERCONFIDENT:
        return "the prediction errors are over twice as large as the filter assumes"
    return "the model predicts little of the signal" if shares.mean() > _UNPREDICTED else ""


def _resonances(problem: Problem, data: Real, highest_hz: float) -> Resonances | None:
    n, n_inputs = problem.n_sensors, len(problem.sensor_map.inputs)
    rate_hz, columns = 1 / problem.system.interval, data[:, : n + n_inputs].copy()
    columns[:, n:][data[:, n + n_inputs : n + 2 * n_inputs] > 0] = np.nan
    centred = np.ma.masked_invalid(columns[:, :n] / problem.scales[:n]).anom(axis=0).filled(0.0)
    power = np.cumsum(np.sum(np.abs(np.fft.rfft(centred, axis=0)) ** 2, axis=1))
    bulk_hz = np.searchsorted(power, _BULK * power[-1]) * rate_hz / len(data)
    frequencies = problem.structure.undamped_frequencies()
    top_hz = np.nanmax([highest_hz, bulk_hz, frequencies[-1]])
    factor = max(int(rate_hz / (_SAMPLES_PER_PERIOD * top_hz)), 1)
    slow = decimate_with_gaps(columns, factor)
    found = find_resonances(slow[:, :n], slow[:, n:], rate_hz / factor, len(frequencies))
    return found and found.only((found.share > _FAINT_SHARE) & (found.damping < _FAINT_DAMPING))


def _compare(tracked: Real, band: float, found: Resonances, problem: Problem) -> tuple[Real, str]:
    """`tracked` is (sample, mode), and NaN while a mode only creeps."""
    logs, structure = np.log(found.frequency_hz), problem.structure
    low, high = (np.log(each.reduce(tracked))[:, None] for each in (np.fmin, np.fmax))
    outside = np.nan_to_num(np.maximum(low - logs, logs - high), nan=np.inf)
    tolerance = _TOLERANCE + band + np.abs(found.damping) / 2
    # Of two resonances equally near, the stronger one is the mode.
    cost = np.abs(logs - (low + high) / 2) - _TOLERANCE / 4 * np.log(found.share)
    partners = best_pairs(np.where(outside < tolerance, cost, np.inf))
    frequency = np.r_[found.frequency_hz, np.nan][partners]
    clear = (found.share > _CLEAR_SHARE) & (found.damping < _CLEAR_DAMPING)
    spare = np.flatnonzero(clear & ~(outside < tolerance).any(axis=0))
    alone = np.flatnonzero(partners[: structure.n_reported] < 0)
    if not (len(spare) and len(alone)):
        return frequency, ""
    distances = outside[np.ix_(alone, spare)]
    mode, other = np.unravel_index(distances.argmin(), distances.shape)
    mode, seen = alone[mode], found.frequency_hz[spare[other]]
    frequency[mode] = seen
    number = structure.numbers[mode] if isinstance(structure, Modal) else mode + 1
    middle = np.exp(low + high)[mode, 0] ** 0.5
    where = f"is tracked at {middle:.3g} Hz" if np.isfinite(middle) else "does not oscillate"
    return frequency, f"mode {number} {where}, but the record resonates at {seen:.3g} Hz"

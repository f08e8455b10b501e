"""This module puts a structure, its sensors and a record's scale as the kernels want them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from eigenwatch.tasks.arrays import Indices, Mask, Real
from eigenwatch.tasks.tracking.kernels.layout import FIRST_LEVEL, SHAKING, System
from eigenwatch.tasks.tracking.levels import (
    LevelMeter,
    fit_meter,
    glitches_of,
    level_span,
    share_below,
    without_drift,
)
from eigenwatch.tasks.tracking.model import NOISE_LEVELS, Mechanical, Modal, SensorMap, Structure

INTENSITIES = ("excitation", "noise")
_NUISANCE_START = (1.0, 1.0, 1.0, 0.0, 0.0)
# Fits converge from noise that is too large, for the likelihood is smooth there.
_FIRST_NOISE_SHARE = 0.3
# A modal model explains nothing far below its lowest mode, and that mode would be drawn to whatever
# lies there. A running mean of this length removes it, and leaves poles and shapes as they are. It
# blurs the damping a little, so it is used only if the drift has this share of a channel's
# variance, which is more than the tail of a mode with 10 % of damping.
_DRIFT_PERIODS, _DRIFT = 1, 0.05
_START_AMPLITUDE = 3.0  # of the first state, in standard deviations of the record


@dataclass(frozen=True)
class Problem:
    """The parameters that can walk come first and have `names`; the others' `groups` are empty.

    `offsets` and `scales` are the means and standard deviations of the sensors, then the inputs.
    `state_root` times its transpose is the covariance of the state before the first sample.
    """

    structure: Structure
    sensor_map: SensorMap
    system: System
    names: tuple[str, ...]
    groups: tuple[str, ...]
    offsets: Real
    scales: Real
    state_root: Real
    period: float  # of the slowest mode, in samples
    meter: LevelMeter
    drift_span: int  # of the running mean that is taken from the samples; 0 for none
    even_pace: bool = False  # the walk's steps do not follow the shaking

    def members(self, *groups: str) -> Indices:
        return np.flatnonzero(np.isin(self.groups, groups))

    def values(self, coordinates: Real) -> Real:
        start, unit = self.system.start, self.system.unit
        return np.where(unit, start + unit * coordinates, start * np.exp(coordinates * (unit == 0)))

    def coordinates(self, values: Real) -> Real:
        """The inverse of `values`, for (…, the first parameters)."""
        start, unit = (each[: values.shape[-1]] for each in (self.system.start, self.system.unit))
        ratios = np.where(unit, 1.0, values / np.where(unit, 1.0, start))
        return np.where(unit, (values - start) / np.where(unit, unit, 1.0), np.log(ratios))

    @property
    def reported(self) -> list[str]:
        """The `names` but those of modes that the model left out."""
        return reported_names(self.structure)

    @property
    def level_columns(self) -> slice:
        """Where the sensors' levels are in a row of data."""
        return slice(self.n_sensors + 3 * self.system.n_sources, SHAKING)

    @property
    def history(self) -> int:
        """How many earlier samples a row of data depends on."""
        return self.meter.history + 2 * self.drift_span

    @property
    def n_sensors(self) -> int:
        return len(self.sensor_map.sensors)

    @property
    def levels(self) -> slice:
        """Where each source's or mode's level of excitation is among the parameters."""
        first = self.system.n_structural + FIRST_LEVEL
        return slice(first, first + (self.system.n_sources or self.system.n_dofs))

    @property
    def gains(self) -> slice:
        """What each sensor reads of a mechanical model's motion."""
        return slice(-3 * self.n_sensors, -2 * self.n_sensors)

    @property
    def model_errors(self) -> slice:
        """The part of each sensor's noise that follows its level."""
        return slice(-2 * self.n_sensors, -self.n_sensors)

    @property
    def sensor_noises(self) -> slice:
        return slice(-self.n_sensors, None)

    def data(self, samples: Real, n_earlier: int = 0) -> Real:
        """Rows of a record as the kernels read them. A missing input is an unknown one.

        The first `n_earlier` samples only give the levels their past; `history` are enough.
        """
        n, columns = self.n_sensors, [*self.sensor_map.sensors, *self.sensor_map.inputs]
        centred: Real = samples[:, columns] - self.offsets
        centred[~np.isfinite(centred)] = np.nan
        glitches = _glitches(self.structure, n, centred, self.meter.span)
        skipped = np.where(glitches, centred / self.scales, 0.0)
        centred = without_drift(np.where(glitches, np.nan, centred), self.drift_span)
        levels = self.meter.measure(centred[:, :n] / self.scales[:n], skipped[:, :n])
        readings = np.where(levels.quiet[:, None], np.nan, centred[:, :n])
        known, unknown = np.zeros((2, len(samples), self.system.n_sources))
        if self.sensor_map.inputs:
            known = np.nan_to_num(centred[:, n:])
            sizes = np.maximum(levels.shaking[:, None], np.abs(skipped[:, n:])) * self.scales[n:]
            unknown = np.isnan(centred[:, n:]) * sizes**2
        before = np.pad(known, ((1, 0), (0, 0)))[:-1]
        pace = np.ones(len(samples)) if self.even_pace else levels.pace
        parts = readings, known, unknown, before, levels.response, levels.shaking, pace
        return np.ascontiguousarray(np.column_stack(parts)[n_earlier:])


def reported_names(structure: Structure) -> list[str]:
    if isinstance(structure, Mechanical):
        return [*structure.names, INTENSITIES[0]]
    pairs = zip(structure.names, 2 * structure.numbers, strict=True)
    return [*(name for name, number in pairs if number > 0), *INTENSITIES]


def pose(structure: Structure, sensor_map: SensorMap, rate_hz: float, samples: Real) -> Problem:
    """`samples` (row, column) is the calibration window, which sets offsets and scales."""
    used = samples[:, [*sensor_map.sensors, *sensor_map.inputs]]
    used = np.where(np.isfinite(used), used, np.nan)
    frequencies, n_sensors = structure.undamped_frequencies(), len(sensor_map.sensors)
    period = rate_hz / frequencies[0]
    glitches = _glitches(structure, n_sensors, used - np.nanmedian(used, 0), level_span(period))
    # A channel that shows nothing but glitches would be left without a scale.
    used[glitches & (np.nanstd(np.where(glitches, np.nan, used), axis=0) > 0)] = np.nan
    # A plain mean would mistake the unfinished cycles at both ends for an offset.
    taper = np.hanning(len(used) + 2)[1:-1, None] * np.isfinite(used)
    offsets = (taper * np.nan_to_num(used)).sum(axis=0) / taper.sum(axis=0)
    drifts = isinstance(structure, Modal) and share_below(used - offsets, 1 / (3 * period)) > _DRIFT
    drift_span = round(_DRIFT_PERIODS * period) if drifts else 0
    centred = without_drift(used - offsets, drift_span)
    scales = np.nanstd(centred, axis=0)
    p = len(structure.names)
    if isinstance(structure, Modal):
        fields, levels, root = _modal_parts(structure, sensor_map, rate_hz, scales)
    else:
        fields, levels, root = _mechanical_parts(structure, sensor_map, scales)
    noises = np.tile(_FIRST_NOISE_SHARE / np.sqrt(2) * scales[:n_sensors], 2)
    directions = np.zeros(2 * len(levels) * fields["modal"])
    gains = np.ones(n_sensors)
    start = np.concatenate([structure.start, _NUISANCE_START, levels, directions, gains, noises])
    unit = np.concatenate([structure.units, start[p:] == 0])
    system = System(n_structural=p, interval=1 / rate_hz, start=start, unit=unit, **fields)
    # The measured levels are rough, so a factor on the unknown excitation walks. So does one on
    # what a few modes leave unexplained.
    walking = (NOISE_LEVELS,) * (2 if system.modal else 1)
    groups = (*structure.groups, *walking, *[""] * (len(start) - p - len(walking)))
    names = (*structure.names, *INTENSITIES[: len(walking)])
    meter = fit_meter((centred / scales)[:, :n_sensors], period, len(frequencies))
    return Problem(
        structure,
        sensor_map,
        system,
        names,
        groups,
        offsets,
        scales,
        root,
        period,
        meter,
        drift_span,
    )


def _glitches(structure: Structure, n_sensors: int, centred: Real, span: int) -> Mask:
    """A measured force has none, for a hammer's blow lasts only a sample or two."""
    found = glitches_of(centred, span)
    found[:, n_sensors:] &= isinstance(structure, Mechanical) and structure.ground
    return found


def _sensor_table(sensor_map: SensorMap, seen: np.ndarray) -> Indices:
    states = np.argsort(~seen, axis=1, kind="stable")
    table = np.column_stack([sensor_map.places, sensor_map.derivatives, seen.sum(axis=1), states])
    return np.ascontiguousarray(table, np.int64)


def _modal_parts(
    structure: Modal, sensor_map: SensorMap, rate_hz: float, scales: Real
) -> tuple[dict, Real, Real]:
    shapes, n = structure.shapes[list(sensor_map.places)], len(structure.numbers)
    omega = 2 * np.pi * structure.frequency_hz
    amplitudes = 0.5 / (np.abs(shapes) / scales[:, None]).max(axis=0)
    levels = amplitudes * np.sqrt(np.minimum(2 * structure.units[n:] * omega / rate_hz, 1))
    fields = {
        "modal": True,
        "n_dofs": n,
        "n_sources": 0,
        "n_states": 2 * n,
        "n_drives": 2 * n,
        "band": 0,
        "mass_band": -1,
        "terms": np.zeros((0, 3), np.int64),
        "factors": np.zeros(0),
        "sensors": _sensor_table(sensor_map, np.ones((len(shapes), 2 * n), bool)),
        "shapes": np.ascontiguousarray(2 * np.hstack([shapes.real, -shapes.imag])),
    }
    return fields, levels, np.diag(np.tile(_START_AMPLITUDE * amplitudes, 2))


def _mechanical_parts(
    structure: Mechanical, sensor_map: SensorMap, scales: Real
) -> tuple[dict, Real, Real]:
    (n, n_sources), n_sensors = structure.loads.shape, len(sensor_map.sensors)
    mass, (omega, shapes) = structure.matrices(structure.start)[0], structure.normal_modes()
    shapes /= np.abs(shapes).max(axis=0)
    # Each mode is given the amplitude at which it alone would explain the largest reading.
    amplitudes = (scales[:n_sensors, None] / omega ** np.c_[list(sensor_map.derivatives)]).max(
        axis=0
    )
    levels = np.full(n_sources, amplitudes[0] * omega[0] ** 2)
    if not structure.ground:
        levels /= np.abs(np.linalg.solve(mass, structure.loads)).max(axis=0)
    if sensor_map.inputs:
        levels = scales[n_sensors:]
    root = block_diag(shapes * amplitudes, shapes * amplitudes * omega, np.diag(levels))
    fields = _terms(structure, sensor_map) | {
        "modal": False,
        "n_dofs": n,
        "n_sources": n_sources,
        "n_states": 2 * n + n_sources,
        "n_drives": 2 * n_sources,
        "shapes": np.zeros((0, 0)),
    }
    return fields, _FIRST_NOISE_SHARE * levels, _START_AMPLITUDE * root


def _terms(structure: Mechanical, sensor_map: SensorMap) -> dict:
    n, n_sources = structure.loads.shape
    loads = -structure.mass @ structure.loads
    if not structure.ground:
        loads = np.zeros_like(loads)
        loads[0] = structure.loads
    parts = np.concatenate([structure.stiffness, structure.damping, loads], axis=2)
    coupled = bool((structure.mass * (1 - np.eye(n))).any())
    pattern = np.asarray(parts.any(axis=0) | coupled)
    if structure.mass[1:].any():
        parts, mass_band = np.concatenate([parts, structure.mass], axis=2), int(coupled) * n
    else:
        parts, mass_band = np.linalg.solve(structure.mass[0], parts), -1
    parameters, rows, columns = np.nonzero(parts)
    linked = np.nonzero(pattern[:, :n] | pattern[:, n : 2 * n])
    if structure.ground:  # an absolute acceleration is the springs' and dampers' force alone
        pattern[:, 2 * n :] = False
    states = np.arange(2 * n + n_sources)
    seen = [
        pattern[dof] if derivative == 2 else states == dof + derivative * n
        for dof, derivative in zip(sensor_map.places, sensor_map.derivatives, strict=True)
    ]
    return {
        "band": int(np.abs(linked[0] - linked[1]).max()),
        "mass_band": mass_band,
        "terms": np.ascontiguousarray(np.column_stack([rows, columns, parameters - 1]), np.int64),
        "factors": parts[parameters, rows, columns],
        "sensors": _sensor_table(sensor_map, np.array(seen)),
    }

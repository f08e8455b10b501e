"""A structure, its sensors and a record's scale, put as the kernels want them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.tracking.kernels.layout import FIRST_LEVEL, System
from eigenwatch.tasks.tracking.model import NOISE_LEVELS, Mechanical, Modal, Structure, Wiring

_INTENSITIES = ("excitation", "noise")
_NUISANCE_START = (1.0, 1.0, 1.0, 0.0, 0.0)
# Fits converge from noise that is too large, for the likelihood is smooth there.
_FIRST_NOISE_SHARE = 0.3
_SILENT, _ONSET = 0.15, 0.4  # in standard deviations of the record
_SHORTEST_SILENCE = 25  # samples
_START_AMPLITUDE = 3.0  # of the first state, in standard deviations of the record


@dataclass(frozen=True)
class Problem:
    """The parameters that can walk come first and have `names`; the others' `groups` are empty.

    `offsets` and `scales` are the means and standard deviations of the sensors, then the inputs.
    `state_root` times its transpose is the covariance of the state before the first sample.
    """

    structure: Structure
    wiring: Wiring
    system: System
    names: tuple[str, ...]
    groups: tuple[str, ...]
    offsets: Real
    scales: Real
    state_root: Real
    period: float  # of the slowest mode, in samples
    silence: int  # samples before unmeasured shaking sets in, which are predicted through

    def members(self, *groups: str) -> Indices:
        return np.flatnonzero(np.isin(self.groups, groups))

    def values(self, coordinates: Real) -> Real:
        start, unit = self.system.start, self.system.unit
        return np.where(unit, start + unit * coordinates, start * np.exp(coordinates * (unit == 0)))

    @property
    def levels(self) -> slice:
        """Where each source's or mode's level of excitation is among the parameters."""
        first = self.system.n_structural + FIRST_LEVEL
        return slice(first, first + (self.system.n_sources or self.system.n_dofs))

    @property
    def sensor_noises(self) -> slice:
        return slice(-len(self.wiring.sensors), None)

    def data(self, samples: Real, first_sample: int = 0) -> Real:
        """Rows of a record as the kernels read them. A missing input is an unknown one."""
        n_sensors, n_sources = len(self.wiring.sensors), self.system.n_sources
        centred = samples[:, [*self.wiring.sensors, *self.wiring.inputs]] - self.offsets
        data = np.zeros((len(samples), n_sensors + 2 * n_sources))
        data[:, :n_sensors] = centred[:, :n_sensors]
        data[: max(self.silence - first_sample, 0), :n_sensors] = np.nan
        if self.wiring.inputs:
            inputs = centred[:, n_sensors:]
            unknown = np.isnan(inputs) * self.scales[n_sensors:] ** 2
            data[:, n_sensors:] = np.hstack([np.nan_to_num(inputs), unknown])
        return data


def pose(structure: Structure, wiring: Wiring, rate_hz: float, samples: Real) -> Problem:
    """`samples` (row, column) is the opening of the record, which sets offsets and scales."""
    used = samples[:, [*wiring.sensors, *wiring.inputs]]
    # A plain mean would mistake the unfinished cycles at both ends for an offset.
    taper = np.hanning(len(used) + 2)[1:-1, None] * np.isfinite(used)
    offsets = (taper * np.nan_to_num(used)).sum(axis=0) / taper.sum(axis=0)
    scales = np.nanstd(used, axis=0)
    n_sensors, p = len(wiring.sensors), len(structure.names)
    if isinstance(structure, Modal):
        fields, levels, root = _modal_parts(structure, wiring, rate_hz, scales)
    else:
        fields, levels, root = _mechanical_parts(structure, wiring, scales)
    noises = _FIRST_NOISE_SHARE * scales[:n_sensors]
    directions = np.zeros(2 * len(levels) * fields["modal"])
    start = np.concatenate([structure.start, _NUISANCE_START, levels, directions, noises])
    unit = np.concatenate([structure.units, start[p:] == 0])
    system = System(n_structural=p, interval=1 / rate_hz, start=start, unit=unit, **fields)
    # Unknown excitation may swell and fade, and with it what a few modes leave unexplained.
    walking = (NOISE_LEVELS,) * (2 if system.modal else 0 if wiring.inputs else 1)
    groups = (*structure.groups, *walking, *[""] * (len(start) - p - len(walking)))
    names = (*structure.names, *_INTENSITIES[: len(walking)])
    period = rate_hz / structure.undamped_frequencies()[0]
    silence = 0 if wiring.inputs else _leading_silence(used / scales, period)
    return Problem(structure, wiring, system, names, groups, offsets, scales, root, period, silence)


def _leading_silence(standardised: Real, period: float) -> int:
    """The level of excitation walks and cannot leap, so a filter that has listened to the silence
    before an earthquake would put its onset down to the structure."""
    at_rest = np.nan_to_num(standardised[:_SHORTEST_SILENCE]).mean(axis=0)
    power = np.nan_to_num((standardised - at_rest) ** 2).mean(axis=1)
    onset = int(np.argmax(power > _ONSET**2))
    long = max(period, _SHORTEST_SILENCE) <= onset <= len(power) - 2 * _SHORTEST_SILENCE
    heard = np.isfinite(standardised[:onset]).all()  # a gap is no silence
    return onset if long and heard and power[:onset].mean() < _SILENT**2 else 0


def _sensor_table(wiring: Wiring, seen: np.ndarray) -> Indices:
    states = np.argsort(~seen, axis=1, kind="stable")
    table = np.column_stack([wiring.places, wiring.derivatives, seen.sum(axis=1), states])
    return np.ascontiguousarray(table, np.int64)


def _modal_parts(
    structure: Modal, wiring: Wiring, rate_hz: float, scales: Real
) -> tuple[dict, Real, Real]:
    shapes, n = structure.shapes[list(wiring.places)], len(structure.numbers)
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
        "sensors": _sensor_table(wiring, np.ones((len(shapes), 2 * n), bool)),
        "shapes": np.ascontiguousarray(2 * np.hstack([shapes.real, -shapes.imag])),
    }
    return fields, levels, np.diag(np.tile(_START_AMPLITUDE * amplitudes, 2))


def _mechanical_parts(
    structure: Mechanical, wiring: Wiring, scales: Real
) -> tuple[dict, Real, Real]:
    (n, n_sources), n_sensors = structure.loads.shape, len(wiring.sensors)
    mass, (omega, shapes) = structure.matrices(structure.start)[0], structure.normal_modes()
    shapes /= np.abs(shapes).max(axis=0)
    # Each mode is given the amplitude at which it alone would explain the largest reading.
    amplitudes = (scales[:n_sensors, None] / omega ** np.c_[list(wiring.derivatives)]).max(axis=0)
    levels = np.full(n_sources, amplitudes[0] * omega[0] ** 2)
    if not structure.ground:
        levels /= np.abs(np.linalg.solve(mass, structure.loads)).max(axis=0)
    if wiring.inputs:
        levels = scales[n_sensors:]
    root = block_diag(shapes * amplitudes, shapes * amplitudes * omega, np.diag(levels))
    fields = _terms(structure, wiring) | {
        "modal": False,
        "n_dofs": n,
        "n_sources": n_sources,
        "n_states": 2 * n + n_sources,
        "n_drives": 2 * n_sources,
        "shapes": np.zeros((0, 0)),
    }
    return fields, _FIRST_NOISE_SHARE * levels, _START_AMPLITUDE * root


def _terms(structure: Mechanical, wiring: Wiring) -> dict:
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
        for dof, derivative in zip(wiring.places, wiring.derivatives, strict=True)
    ]
    return {
        "band": int(np.abs(linked[0] - linked[1]).max()),
        "mass_band": mass_band,
        "terms": np.ascontiguousarray(np.column_stack([rows, columns, parameters - 1]), np.int64),
        "factors": parts[parameters, rows, columns],
        "sensors": _sensor_table(wiring, np.array(seen)),
    }

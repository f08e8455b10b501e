"""`track` reads a record matched to the model, checked, and decimated if that is due."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.catalog.models.sensor_matching import possible_sensor_maps
from eigenwatch.catalog.models.tracking import Model
from eigenwatch.catalog.schema.campaign import Campaign, Channel, Setup
from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.channel_roles import Roles
from eigenwatch.tasks.signal.decimation import decimated_length, input_rows
from eigenwatch.tasks.subspace.modal import pole_of
from eigenwatch.tasks.subspace.shapes import derivatives_to_common, quantity_gains
from eigenwatch.tasks.tracking.fit_check import decimate_with_gaps
from eigenwatch.tasks.tracking.model import Modal, SensorMap, Structure
from eigenwatch.workflows.common.channels import open_with_inputs
from eigenwatch.workflows.common.records import Rows, SetupRows, has_mixed_units

FEWEST_SAMPLES = 50  # fewer do not determine the noise levels
# The calibration window spans 60 periods, in which a walk's steps show. The limits, in samples,
# keep the noise levels precise and the fit within some seconds.
_CALIBRATION_PERIODS, _CALIBRATION_LIMITS = 60, (2000, 12_000)
_BLOCKS_PER_CALIBRATION = 20  # how finely the start of the shaking is found
_SAMPLES_PER_PERIOD = 6  # of a modal model's highest mode, which leaves it room to double


@dataclass(frozen=True)
class MatchedChannels:
    """A record's channels, with the readings of them that their names and count allow."""

    name: str
    place: str
    channels: Sequence[Channel]
    structure: Structure
    sensor_maps: list[SensorMap]
    recorded_hz: float
    decimation: int

    @property
    def rate_hz(self) -> float:
        return self.recorded_hz / self.decimation

    @property
    def block(self) -> int:
        period = self.rate_hz / self.structure.undamped_frequencies()[0]
        wanted = np.clip(_CALIBRATION_PERIODS * period, *_CALIBRATION_LIMITS)
        return int(wanted) // _BLOCKS_PER_CALIBRATION

    @property
    def n_calibration(self) -> int:
        return self.block * _BLOCKS_PER_CALIBRATION

    def times(self, samples: np.ndarray | np.integer | int) -> Real:
        """The seconds at which samples of these numbers lie, after decimation."""
        first, stop = input_rows(0, 1, self.decimation)
        return np.divide(samples * self.decimation + (stop - first - 1) / 2, self.recorded_hz)

    def check_length(self, n_samples: int, model: Model) -> None:
        if n_samples < FEWEST_SAMPLES:
            raise InputError(
                f"{self.place}: has {n_samples} samples at {self.rate_hz:g} Hz; "
                f"tracking needs at least {FEWEST_SAMPLES}"
            )
        frequencies = self.structure.undamped_frequencies()
        # A structure may have modes too fast to be seen, but a modal model has no use for them.
        needed = frequencies[-1 if isinstance(self.structure, Modal) else 0]
        if needed >= self.rate_hz / 2 or frequencies[0] * n_samples < self.rate_hz:
            raise InputError(
                f"{self.place}: {n_samples / self.rate_hz:.4g} s at {self.rate_hz:g} "
                f"Hz cannot show the modes of {model.origin}, from {frequencies[0]:.4g} to "
                f"{frequencies[-1]:.4g} Hz; check the rate, and the model's units"
            )


@dataclass(frozen=True)
class DecimatedRows:
    """Rows for a worker to load and decimate."""

    rows: Rows
    decimation: int

    def load(self) -> Real:
        return decimate_with_gaps(self.rows.load(), self.decimation)


@dataclass(frozen=True)
class Tracked:
    """One record that is to be tracked."""

    record: SetupRows
    matched: MatchedChannels

    @property
    def n_samples(self) -> int:
        return decimated_length(self.record.n_rows, self.matched.decimation)

    def stretch(self, start: int, stop: int) -> DecimatedRows:
        rows = input_rows(start, min(stop, self.n_samples), self.matched.decimation)
        return DecimatedRows(self.record.rows(*rows), self.matched.decimation)


def open_tracked(
    source: Source,
    model: Model,
    inputs: Selection | None,
    decimation: int | None,
    options: RecordOptions,
) -> tuple[Campaign, list[Tracked]]:
    campaign, names = open_with_inputs(source, None if says_none(inputs) else inputs, options)
    return campaign, [
        _tracked(setup, model, None if inputs is None else named, decimation)
        for setup, named in zip(campaign.setups, names, strict=True)
    ]


def says_none(inputs: Selection | None) -> bool:
    return isinstance(inputs, str) and inputs.strip().lower() == "none"


def _tracked(
    setup: Setup, model: Model, inputs: list[str] | None, decimation: int | None
) -> Tracked:
    columns = tuple(range(len(setup.channels)))
    record = SetupRows(setup, columns, Roles(columns, (), ()), has_mixed_units(Campaign((setup,))))
    matched = match_channels(model, setup.channels, setup.rate_hz, inputs, decimation, record.place)
    tracked = Tracked(record, replace(matched, name=setup.name))
    matched.check_length(tracked.n_samples, model)
    return tracked


def match_channels(
    model: Model,
    channels: Sequence[Channel],
    rate_hz: float,
    inputs: list[str] | None,
    decimation: int | None,
    place: str,
) -> MatchedChannels:
    structure, sensor_maps = model.structure, possible_sensor_maps(model, channels, inputs, place)
    if isinstance(structure, Modal):
        structure = _as_recorded(structure, model, sensor_maps[0], channels, place)
        highest = structure.undamped_frequencies()[-1]
        decimation = decimation or max(int(rate_hz / _SAMPLES_PER_PERIOD / highest), 1)
    n_sensors, given = len(sensor_maps[0].sensors), model.given
    n_sources = 0 if isinstance(structure, Modal) else structure.loads.shape[1]
    for key, count in (("sensor_noise", n_sensors), ("excitation_level", n_sources)):
        if len(getattr(given, key)) not in (0, 1, count):
            raise InputError(f"{model.origin}: {key} needs one value, or {count}; correct it")
    factor = int(decimation or 1)
    return MatchedChannels(place, place, channels, structure, sensor_maps, rate_hz, factor)


def _as_recorded(
    structure: Modal, model: Model, sensor_map: SensorMap, channels: Sequence[Channel], place: str
) -> Modal:
    """`identify` gives shapes in one quantity, whatever each sensor measured."""
    shapes, places = structure.shapes.copy(), list(sensor_map.places)
    if not (seen := shapes[places].any(axis=0)).all():
        raise InputError(
            f"{place}: no channel moves in mode {structure.numbers[seen.argmin()]} of "
            f"{model.origin}; leave that mode out"
        )
    if model.channels:
        derivatives = derivatives_to_common([channels[k].quantity for k in sensor_map.sensors])
        poles = pole_of(structure.frequency_hz, structure.damping_ratio)
        shapes[places] = shapes[places] / quantity_gains(poles, derivatives)
    return replace(structure, shapes=shapes)

"""A record as `track` reads it: matched to the model, checked, and decimated if that is due."""

from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.catalog.models.sensor_matching import possible_wirings
from eigenwatch.catalog.models.tracking import Model
from eigenwatch.catalog.schema.campaign import Campaign, Setup
from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.channel_roles import Roles
from eigenwatch.tasks.signal.decimation import decimate, decimated_length, input_rows
from eigenwatch.tasks.subspace.modal import pole_of
from eigenwatch.tasks.subspace.shapes import derivatives_to_common, quantity_gains
from eigenwatch.tasks.tracking.model import Modal, Structure, Wiring
from eigenwatch.text.names import quoted
from eigenwatch.workflows.common.channels import open_with_inputs
from eigenwatch.workflows.common.records import Rows, SetupRows, has_mixed_units

FEWEST_SAMPLES = 50
_OPENING_SAMPLES, _OPENING_PERIODS, _LONGEST_OPENING = 2000, 60, 12_000
_SAMPLES_PER_PERIOD = 6  # of a modal model's highest mode, after decimation


@dataclass(frozen=True)
class Stretch:
    """Rows for a worker to load and decimate."""

    rows: Rows
    decimation: int

    def load(self) -> Real:
        samples = self.rows.load()
        if self.decimation == 1:
            return samples
        gaps, kept = np.isnan(samples), decimate(np.nan_to_num(samples), self.decimation)
        before = np.cumsum(np.pad(gaps, ((1, 0), (0, 0))), axis=0)
        starts = np.arange(len(kept)) * self.decimation
        kept[before[starts + input_rows(0, 1, self.decimation)[1]] > before[starts]] = np.nan
        return kept


@dataclass(frozen=True)
class Tracked:
    """One record, with the readings of its columns that names and counts allow."""

    record: SetupRows
    structure: Structure
    wirings: list[Wiring]
    decimation: int

    @property
    def rate_hz(self) -> float:
        return self.record.setup.rate_hz / self.decimation

    @property
    def n_samples(self) -> int:
        return decimated_length(self.record.n_rows, self.decimation)

    @property
    def n_opening(self) -> int:
        period = self.rate_hz / self.structure.undamped_frequencies()[0]
        wanted = np.clip(_OPENING_PERIODS * period, _OPENING_SAMPLES, _LONGEST_OPENING)
        return min(int(wanted), self.n_samples)

    @property
    def times(self) -> Real:
        first, stop = input_rows(0, 1, self.decimation)
        rows = np.arange(self.n_samples) * self.decimation + (stop - first - 1) / 2
        return rows / self.record.setup.rate_hz

    def stretch(self, start: int, stop: int) -> Stretch:
        rows = input_rows(start, min(stop, self.n_samples), self.decimation)
        return Stretch(self.record.rows(*rows), self.decimation)


def open_tracked(
    source: Source,
    model: Model,
    inputs: Selection | None,
    decimation: int | None,
    options: RecordOptions,
) -> tuple[Campaign, list[Tracked]]:
    no_inputs = isinstance(inputs, str) and inputs.strip().lower() == "none"
    campaign, names = open_with_inputs(source, None if no_inputs else inputs, options)
    return campaign, [
        _tracked(setup, model, None if inputs is None else named, decimation)
        for setup, named in zip(campaign.setups, names, strict=True)
    ]


def _tracked(
    setup: Setup, model: Model, inputs: list[str] | None, decimation: int | None
) -> Tracked:
    columns, structure = tuple(range(len(setup.channels))), model.structure
    record = SetupRows(setup, columns, Roles(columns, (), ()), has_mixed_units(Campaign((setup,))))
    wirings = possible_wirings(model, setup.channels, inputs, record.place)
    frequencies = structure.undamped_frequencies()
    if isinstance(structure, Modal):
        structure = _as_recorded(structure, model, wirings[0], record)
        decimation = decimation or max(
            int(setup.rate_hz / _SAMPLES_PER_PERIOD / frequencies[-1]), 1
        )
    tracked = Tracked(record, structure, wirings, int(decimation or 1))
    if tracked.n_samples < FEWEST_SAMPLES:
        raise InputError(
            f"{record.place}: has {tracked.n_samples} samples at {tracked.rate_hz:g} Hz; "
            f"tracking needs at least {FEWEST_SAMPLES}"
        )
    # A structure may have modes too fast to be seen, but a modal model has no use for them.
    needed = frequencies[-1 if isinstance(structure, Modal) else 0]
    if needed >= tracked.rate_hz / 2 or frequencies[0] * tracked.n_samples < tracked.rate_hz:
        raise InputError(
            f"{record.place}: {tracked.n_samples / tracked.rate_hz:.4g} s at {tracked.rate_hz:g} "
            f"Hz cannot show the modes of {model.origin}, from {frequencies[0]:.4g} to "
            f"{frequencies[-1]:.4g} Hz; check the rate, and the model's units"
        )
    n_sensors, given = len(wirings[0].sensors), model.given
    n_sources = 0 if isinstance(structure, Modal) else structure.loads.shape[1]
    for key, count in (("sensor_noise", n_sensors), ("excitation_level", n_sources)):
        if len(getattr(given, key)) not in (0, 1, count):
            raise InputError(f"{model.origin}: {key} needs one value, or {count}; correct it")
    return tracked


def _as_recorded(structure: Modal, model: Model, wiring: Wiring, record: SetupRows) -> Modal:
    """`identify` gives shapes in one quantity, whatever each sensor measured."""
    shapes, places = structure.shapes.copy(), list(wiring.places)
    if not (seen := shapes[places].any(axis=0)).all():
        raise InputError(
            f"{record.place}: no channel moves in mode {structure.numbers[seen.argmin()]} of "
            f"{model.origin}; leave that mode out"
        )
    if model.channels:
        derivatives = derivatives_to_common([record.channels[k].quantity for k in wiring.sensors])
        poles = pole_of(structure.frequency_hz, structure.damping_ratio)
        shapes[places] = shapes[places] / quantity_gains(poles, derivatives)
    return replace(structure, shapes=shapes)


def check_opening(samples: Real, wiring: Wiring, names: list[str], place: str) -> None:
    for column in (*wiring.sensors, *wiring.inputs):
        values = samples[np.isfinite(samples[:, column]), column]
        if len(values) < FEWEST_SAMPLES // 2 or not 1e-60 < np.ptp(values) < 1e60:
            raise InputError(
                f"{place}: {quoted(names[column])} is missing, constant or out of range in the "
                f"first {len(samples):,} samples, which set the noise levels; leave it out with "
                "--drop, or cut the record's start"
            )

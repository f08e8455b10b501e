"""`Tracker` follows a model's parameters sample by sample."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from eigenwatch.catalog.channels.selection import find_column, selected_items, unknown_channel
from eigenwatch.catalog.models.tracking import Model, read_model
from eigenwatch.catalog.results.files import Modes
from eigenwatch.catalog.results.tracker_states import load_tracker_state, save_tracker_state
from eigenwatch.catalog.schema.campaign import Channel
from eigenwatch.catalog.schema.record_options import Selection
from eigenwatch.catalog.schema.units import quantity_of, si_factor, split_unit
from eigenwatch.cluster.blas import one_blas_thread
from eigenwatch.errors import InputError
from eigenwatch.python_calls import for_python, one_rate
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.filters import ParticleSet
from eigenwatch.tasks.tracking.outcome import TrackedRecord, blank_record, joined_records
from eigenwatch.tasks.tracking.problem import reported_names
from eigenwatch.tasks.tracking.settings import TrackingSettings
from eigenwatch.workflows.tracking.dataset import series_dataset
from eigenwatch.workflows.tracking.following import FollowedStream, StreamState
from eigenwatch.workflows.tracking.preparation import tuned_from
from eigenwatch.workflows.tracking.records import match_channels, says_none
from eigenwatch.workflows.tracking.track import check_size

_PLACE = "the stream"
_MOST_WARNINGS_KEPT = 100


class Tracker:
    """Follows the parameters of a model through a stream of samples, and can be saved and resumed.

    The first estimates come when a calibration window is complete: 60 periods of the slowest mode,
    and at least 2,000 samples. From then on each sample gives its estimate at once.

    Parameters
    ----------
    model
        As for `track`.
    channels
        The columns' names, with units if wanted ("ground [g]"), or how many there are.
    rate, rate_hz
        The sampling rate in hertz, under either name.
    inputs, filter, particles, seed, bandwidths, shrink, decimation
        As for `track`.

    Attributes
    ----------
    warnings
        The latest of what `feed` has warned of.

    Examples
    --------
    >>> tracker = ew.Tracker(modes, channels=3, rate=20, filter="joint", particles=128)
    >>> tracker.feed(record[:2000]).sizes["time"]
    2000
    >>> tracker.save("tracker.npz")
    >>> ew.Tracker.resume("tracker.npz").feed(record[2000]).frequency.values.round()
    array([[2., 5.]])
    """

    @for_python
    def __init__(
        self,
        model: Modes | Mapping[str, object],
        *,
        channels: int | Sequence[str],
        rate: float | None = None,
        rate_hz: float | None = None,
        inputs: Selection | None = None,
        filter: str = "decoupled",
        particles: int | None = None,
        seed: int = 0,
        bandwidths: Sequence[float] | None = None,
        shrink: bool = True,
        decimation: int | None = None,
    ) -> None:
        factors = None if bandwidths is None else tuple(map(float, bandwidths))
        settings = TrackingSettings(filter, particles, 1, seed, factors, shrink, decimation)
        rate = one_rate(rate, rate_hz)
        if rate is None or not 0 < rate < np.inf:
            raise InputError(f"{_PLACE}: has no sampling rate; give one above 0 Hz with --rate")
        if isinstance(channels, int | np.integer):
            channels = [f"ch{k}" for k in range(channels)]
        labels = [channels] if isinstance(channels, str) else list(map(str, channels))
        named = input_names(inputs, [split_unit(label)[0] for label in labels], _PLACE)
        self._begin(read_model(model), settings, labels, float(rate), named)

    def _begin(
        self,
        model: Model,
        settings: TrackingSettings,
        labels: list[str],
        rate_hz: float,
        inputs: list[str] | None,
    ) -> None:
        check_size(model, settings)
        channels = [
            Channel(name, unit, quantity_of(unit)) for name, unit in map(split_unit, labels)
        ]
        if len({channel.name for channel in channels}) < max(len(channels), 1):
            raise InputError(f"{_PLACE}: needs channels, each with a name of its own; rename them")
        matched = match_channels(model, channels, rate_hz, inputs, settings.decimation, _PLACE)
        matched.check_length(matched.n_calibration, model)
        factors = np.array([si_factor(channel.unit) or 1.0 for channel in channels])
        none = np.zeros((0, len(channels)))
        self.channels, self.rate_hz = labels, rate_hz
        self.warnings: list[str] = []
        self._model, self._inputs = model, inputs
        self._gains = factors if len(set(factors)) > 1 else np.ones(len(factors))
        state = StreamState(none, none, none, np.zeros((0, 2, 0)))
        self._stream = FollowedStream(matched, settings, model.given, state)

    def __repr__(self) -> str:
        doing = "tracking" if self.calibrated else "calibrating"
        return f"<Tracker of {len(self.channels)} channels, {doing} at {self.time_s:g} s>"

    @property
    def time_s(self) -> float:
        """How long a stream has been fed."""
        return self._stream.state.n_rows / self.rate_hz

    @property
    def calibrated(self) -> bool:
        """Whether samples give their estimates at once."""
        return self._stream.tuned is not None

    @for_python
    def feed(self, samples: ArrayLike) -> xr.Dataset:
        """Take the next row or rows (sample, channel), in which NaN marks a gap.

        Returns the new estimates, with the variables of `track`. There are none while the first
        calibration window fills, and then all of its estimates at once.
        """
        try:
            rows = np.asarray(samples, float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the samples are not all numbers ({error}); feed NaN for a gap"
            ) from None
        width = len(self.channels)
        if rows.ndim < 2 and (width == 1 or rows.size in (0, width)):
            rows = rows.reshape(-1, width)
        if rows.ndim != 2 or rows.shape[1] != width:
            raise InputError(
                f"the samples have the shape {rows.shape}; feed rows of {width} channels"
            )
        return self._as_dataset(self._advance(rows))

    @for_python
    def flush(self) -> xr.Dataset:
        """Calibrate on the samples so far, if that is still due, and give their estimates."""
        return self._as_dataset(self._advance(None))

    @for_python
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Store all that `resume` needs, the model included, as one npz file."""
        stream = self._stream
        groups = {"state": vars(stream.state), "found": stream.found}
        groups["particles"] = vars(stream.particles) if stream.particles else {}
        header = self._described() | {"warnings": self.warnings}
        save_tracker_state(path, header, self._model, groups, overwrite=overwrite)

    @classmethod
    def resume(cls, path: str | os.PathLike[str]) -> "Tracker":
        """The tracker that was saved at `path`. If samples were lost, feed as many rows of NaN."""
        tracker = cls.__new__(cls)
        with load_tracker_state(path) as (header, model, groups):
            factors = header["settings"].pop("bandwidths")
            settings = TrackingSettings(**header["settings"], bandwidths=factors and tuple(factors))
            tracker._begin(model, settings, header["channels"], header["rate_hz"], header["inputs"])
            stream, tracker.warnings = tracker._stream, list(header["warnings"])
            stream.state, stream.found = StreamState(**groups["state"]), groups["found"]
            if stream.found:
                about = stream.state.window, stream.matched, settings, model.given
                tuned = stream.tuned = tuned_from(stream.found, *about)
                stream.particles = ParticleSet(**groups["particles"])
                _check_particles(stream.particles, tuned.first_particles(tuned.plan(0)))
        return tracker

    def _described(self) -> dict[str, Any]:
        settings = replace(self._stream.settings, particles=self._stream.settings.n_particles)
        return {
            "channels": self.channels,
            "rate_hz": self.rate_hz,
            "inputs": self._inputs,
            "settings": asdict(settings),
        }

    def _advance(self, rows: Real | None) -> TrackedRecord:
        stream, matched = self._stream, self._stream.matched
        stream.checks, stream.remarks = [], []
        with one_blas_thread():  # on matrices this small, threads only wait for each other
            parts = stream.calibrate_now() if rows is None else stream.feed(rows * self._gains)
        self.warnings = [*self.warnings, *stream.remarks][-_MOST_WARNINGS_KEPT:]
        nothing = blank_record(matched.structure, matched.sensor_maps[0], stream.state.raw[:0])
        return joined_records(parts or [nothing])

    def _as_dataset(self, part: TrackedRecord) -> xr.Dataset:
        stream = self._stream
        numbers = np.arange(-len(part.missing), 0) + stream.state.n_estimated
        names, times = reported_names(self._model.structure), stream.matched.times(numbers)
        series = series_dataset(self._model, names, [times], [part])
        return series.drop_vars("record").assign_attrs(warnings=stream.remarks)


def input_names(inputs: Selection | None, names: list[str], place: str) -> list[str] | None:
    """None if the inputs are to be recognised."""
    if inputs is None or says_none(inputs):
        return None if inputs is None else []
    columns = {
        str(item): find_column(item, names, place, "--inputs")
        for item in selected_items(inputs, names)
    }
    for item, column in columns.items():
        if column is None:
            raise unknown_channel(item, names, place, "--inputs")
    return [names[column] for column in columns.values() if column is not None]


def _check_particles(saved: ParticleSet, fresh: ParticleSet) -> None:
    """The kernels check no index."""
    for name in ("particles", "log_weights", "ancestors", "centre"):
        ours, theirs = getattr(fresh, name), getattr(saved, name)
        if (ours.shape, ours.dtype) != (np.shape(theirs), np.asarray(theirs).dtype):
            raise ValueError(f"{name} does not fit the model")
    if not np.isin(saved.ancestors, fresh.ancestors).all():
        raise ValueError("a particle has no ancestor")

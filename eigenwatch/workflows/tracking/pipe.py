"""`track -` follows rows that arrive on standard input."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from io import BufferedIOBase
from pathlib import Path
from types import FrameType
from typing import Any

import xarray as xr

from eigenwatch.catalog.channels.selection import ChannelChooser
from eigenwatch.catalog.readers.text.pipe import ORIGIN, live_rows
from eigenwatch.catalog.results.tracker_states import model_as_json
from eigenwatch.catalog.schema.campaign import Channel
from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.units import split_unit
from eigenwatch.catalog.storage.urls import is_file
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.fit_check import WindowCheck
from eigenwatch.tasks.tracking.outcome import TrackedRecord, joined_records, with_checks
from eigenwatch.workflows.tracking.dataset import FinishedRecord, track_dataset
from eigenwatch.workflows.tracking.stream import Tracker, input_names

_LIVE_OPTIONS = {"rate", "channels", "drop", "encoding"}


@dataclass
class PipeRun:
    """`settings` are the keywords of `Tracker`. The `listener` gets estimates as they are made.

    They are kept for a result only if `keep` is set, for a stream may have no end.
    """

    model: Path
    settings: dict[str, Any]
    options: RecordOptions
    inputs: Selection | None
    state: Path | None
    listener: Callable[[xr.Dataset], None]
    keep: bool
    _tracker: Tracker = field(init=False)
    _parts: list[TrackedRecord] = field(default_factory=list)
    _checks: list[WindowCheck] = field(default_factory=list)

    def follow(self, stream: BufferedIOBase) -> xr.Dataset | None:
        """Until the stream ends or the run is stopped. The result, if one was to be kept."""
        for name in sorted(self.options.keys() - _LIVE_OPTIONS):
            raise InputError(f"--{name.replace('_', '-')} does not apply to {ORIGIN}; leave it out")
        if not self.options.get("rate"):
            raise InputError(f"{ORIGIN}: states no sampling rate; give it with --rate")
        arriving = live_rows(stream, self._choose, self.options.get("encoding"), with_units=True)
        with suppress(KeyboardInterrupt), _on_stop_signals(signal.default_int_handler):
            for rows in arriving:
                with _stop_held():
                    self._advance(rows)
        if not hasattr(self, "_tracker"):
            raise InputError(f"{ORIGIN}: was interrupted before its first row")
        followed = self._tracker._stream
        if self.state:
            self._tracker.save(self.state, overwrite=True)
        elif not self._tracker.calibrated:
            followed.matched.check_length(followed.n_samples, self._tracker._model)
            self._advance(None)
        return self._result() if self.keep else None

    def _choose(self, labels: list[str]) -> list[int]:
        names = [split_unit(label)[0] for label in labels]
        columns, _ = ChannelChooser(1).choose(tuple(map(Channel, names)), self.options, ORIGIN)
        inputs = input_names(self.inputs, names, ORIGIN)
        self._tracker = fresh = Tracker(
            self.model,
            channels=[labels[k] for k in columns],
            rate=self.options.get("rate"),
            inputs=None if inputs is None else [f"name:{name}" for name in inputs],
            **self.settings,
        )
        if self.state and is_file(self.state):
            self._tracker = Tracker.resume(self.state)
            if _identity(self._tracker) != _identity(fresh):
                raise InputError(
                    f"{self.state}: was saved with another model, other channels or other "
                    "settings; repeat those, or name a new file"
                )
        return columns

    def _advance(self, rows: Real | None) -> None:
        part = self._tracker._advance(rows)
        self.listener(self._tracker._as_dataset(part))
        if self.keep:
            self._parts.append(part)
            self._checks += self._tracker._stream.checks

    def _result(self) -> xr.Dataset:
        followed, whole = self._tracker._stream, joined_records(self._parts)
        if followed.tuned is None or not len(whole.missing):
            saved = f"; its samples are saved in {self.state}" if self.state else ""
            raise InputError(f"{ORIGIN}: ended before there were estimates to report{saved}")
        first = followed.state.n_estimated - len(whole.missing)
        checks = [
            replace(each, start=max(each.start - first, 0), stop=each.stop - first)
            for each in self._checks
        ]
        tuned = replace(followed.tuned, lead_in=followed.state.calibrated_at)
        matched = replace(followed.matched, name=ORIGIN)
        record = FinishedRecord(matched, tuned, with_checks(whole, checks), first)
        return track_dataset("", self._tracker._model, [record], {"device": "cpu"})


def _identity(tracker: Tracker) -> dict[str, Any]:
    """A model's file may have moved."""
    return tracker._described() | model_as_json(replace(tracker._model, origin=""))


@contextmanager
def _on_stop_signals(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Ctrl-C, and the signal with which a service or a batch job is ended."""
    numbers = signal.SIGINT, signal.SIGTERM
    possible = threading.current_thread() is threading.main_thread()
    usual = {number: signal.signal(number, handler) for number in numbers if possible}
    try:
        yield
    finally:
        for number, each in usual.items():
            signal.signal(number, each)


@contextmanager
def _stop_held() -> Iterator[None]:
    """A stop takes effect after the block, so that no half-updated state is saved."""
    received: list[int] = []
    with _on_stop_signals(lambda number, _: received.append(number)):
        yield
    if received:
        raise KeyboardInterrupt

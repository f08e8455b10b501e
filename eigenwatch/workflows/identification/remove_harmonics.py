"""Take a machine's tones out of records. Workers find them, and subtract them as they read."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.runner import Runner
from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.harmonics.removal import Tone, find_tones, fit_amplitudes
from eigenwatch.tasks.signal.decimation import USABLE_BAND
from eigenwatch.tasks.signal.spectrum import shown_channels
from eigenwatch.tasks.synthesis.sampling import decimated_rows, factor_for
from eigenwatch.workflows.common.records import Rows, SetupRows
from eigenwatch.workflows.common.survey import Surveyed, survey_records
from eigenwatch.workflows.synthesis.records import load_decimated, whole_columns

_CHANNELS_PER_TASK = 8
_HEADROOM = 1.5  # a tone somewhat above the highest mode wanted still passes the modes' filter
_TRACK_POINTS = 50


@dataclass(frozen=True)
class _Wave:
    """A tone in the record's own rows. `amplitudes` is (knot, column of the setup)."""

    tone: Tone
    amplitudes: Complex


@dataclass(frozen=True)
class _QuietRows(Rows):
    """`first` is where the rows begin in the record."""

    waves: tuple[_Wave, ...] = ()
    first: int = 0

    def load(self) -> Real:
        values = super().load()
        rows = self.first + np.arange(len(values))
        columns = slice(None) if self.columns is None else list(self.columns)
        for wave in self.waves if len(rows) else ():
            values = values - wave.tone.wave(wave.amplitudes[:, columns], rows)
        return values

    def part(self, start: int, stop: int) -> Self:
        return replace(super().part(start, stop), first=self.first + start)


@dataclass(frozen=True)
class _QuietRecord(SetupRows):
    waves: tuple[_Wave, ...] = ()

    def rows(self, start: int, stop: int) -> Rows:
        waves = []
        for wave in self.waves:
            near = wave.tone.knots_around(start, stop)
            waves.append(_Wave(wave.tone.cut(near), wave.amplitudes[near]))
        return _QuietRows(**vars(super().rows(start, stop)), waves=tuple(waves), first=start)


def remove_tones(
    surveyed: Surveyed, runner: Runner, max_frequency: float | None
) -> tuple[Surveyed, list[dict[str, Any]]]:
    """The records without their tones, surveyed again, and a description of each tone."""
    graph, wanted, factors = Graph(), [], []
    for record in surveyed.records:
        rate = record.setup.rate_hz
        factor = factor_for(_HEADROOM * (max_frequency or rate), rate, record.n_rows)
        shown = shown_channels(record.roles.references + record.roles.moving)
        tones = graph.add("find-tones", _find, whole_columns(record, shown), factor)
        every = range(len(record.columns))
        groups = [every[k : k + _CHANNELS_PER_TASK] for k in every[::_CHANNELS_PER_TASK]]
        fits = [
            graph.add("fit-tones", _fit, whole_columns(record, g), factor, tones) for g in groups
        ]
        wanted.append(graph.add("join-tones", _join, tones, fits))
        factors.append(factor)
    found = runner.compute(graph, wanted, "Tracking tones")
    records, removed = [], []
    for record, factor, fitted in zip(surveyed.records, factors, found, strict=True):
        waves = [_at_full_rate(wave, record, factor) for wave in fitted]
        records.append(_QuietRecord(**vars(record), waves=tuple(waves)))
        waves.sort(key=lambda wave: wave.tone.turns.mean())
        removed += [_describe(wave, record) for wave in waves]
    if not removed:
        return surveyed, []
    return replace(survey_records(records, runner), warnings=surveyed.warnings), removed


def _find(rows: Rows, factor: int) -> list[Tone]:
    highest = np.pi if factor == 1 else 2 * np.pi * USABLE_BAND
    return find_tones(load_decimated(rows, factor), 0.0, highest)


def _fit(rows: Rows, factor: int, tones: list[Tone]) -> list[Complex]:
    if not tones:
        return []
    rest, amplitudes = load_decimated(rows, factor), []
    for tone in tones:
        amplitudes.append(fit_amplitudes(rest, tone))
        rest = rest - tone.wave(amplitudes[-1], np.arange(len(rest)))
    return amplitudes


def _join(tones: list[Tone], fits: list[list[Complex]]) -> list[_Wave]:
    return [_Wave(tone, np.hstack(parts)) for tone, *parts in zip(tones, *fits, strict=True)]


def _at_full_rate(wave: _Wave, record: SetupRows, factor: int) -> _Wave:
    tone = wave.tone
    rows = decimated_rows(1, factor) + factor * tone.rows
    amplitudes = np.zeros((len(rows), len(record.setup.channels)), complex)
    amplitudes[:, list(record.columns)] = wave.amplitudes
    return _Wave(replace(tone, rows=rows, turns=tone.turns / factor), amplitudes)


def _describe(wave: _Wave, record: SetupRows) -> dict[str, Any]:
    rate, size = record.setup.rate_hz, np.abs(wave.amplitudes)
    hertz, channel = wave.tone.turns * rate / (2 * np.pi), int(size.mean(axis=0).argmax())
    size = size[:, channel]
    sounding = hertz[size > 0.1 * np.quantile(size, 0.9)]
    points = np.unique(np.linspace(0, len(hertz) - 1, _TRACK_POINTS).astype(int))
    return {
        "setup": record.setup.name,
        "frequency_hz": float(np.median(sounding)),
        "min_frequency_hz": float(sounding.min()),
        "max_frequency_hz": float(sounding.max()),
        "channel": record.setup.channels[channel].name,
        "track": {
            "time_s": (wave.tone.rows[points] / rate).tolist(),
            "frequency_hz": hertz[points].tolist(),
            "amplitude": size[points].tolist(),
        },
    }

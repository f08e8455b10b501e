"""Find the sensors' wrong gains and clocks in an analysis, correct the records, and say so."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eigenwatch.catalog.schema.campaign import Samples
from eigenwatch.catalog.storage.samples import ArraySamples
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.pole_tables import in_phase
from eigenwatch.tasks.identification.sensors.clocks import find_clocks
from eigenwatch.tasks.identification.sensors.gains import Disagreement, find_disagreements
from eigenwatch.tasks.identification.sensors.views import join_views
from eigenwatch.tasks.signal.resampling import Clock, values_at
from eigenwatch.tasks.subspace.shapes import derivatives_to_common
from eigenwatch.text.names import listed, quoted
from eigenwatch.workflows.common.records import SetupRows
from eigenwatch.workflows.identification.analysis import PoleAnalysis

_MOST_NAMED = 6
_MARGIN = 16  # rows that the interpolation reads on either side


@dataclass(frozen=True)
class _CorrectedSamples:
    """Row k of a column is the recorded one at `first` + k + `late` + `drift` · k, over `gain`."""

    recorded: Samples
    n_rows: int
    first: int
    gain: Real
    late: Real
    drift: Real

    @property
    def chunk_rows(self) -> int:
        return self.recorded.chunk_rows

    def read(self, start: int, stop: int) -> np.ndarray:
        start, stop = self.first + start, self.first + min(stop, self.n_rows)
        values, n_rows = self.recorded.read(start, stop) / self.gain, self.recorded.n_rows
        moved = np.flatnonzero((self.late != 0) | (self.drift != 0))
        if not len(moved) or stop <= start:
            return values
        # The rows around these are read once, for all the channels.
        reach = np.abs(self.late).max() + np.abs(self.drift).max() * stop
        low = max(start - math.ceil(reach) - 2 * _MARGIN, 0)
        around = self.recorded.read(low, min(stop + math.ceil(reach) + 2 * _MARGIN, n_rows))
        for column in moved:
            step, own = 1 / (1 + self.drift[column]), around[:, [column]] / self.gain[column]
            clock = Clock.even((low - self.late[column]) * step, step, len(own))
            read = ArraySamples(own).read
            values[:, column] = values_at(read, len(own), clock, np.arange(start, stop) * 1.0)[:, 0]
        return values


@dataclass
class SensorFaults:
    """What is known of each setup's columns. Delays are in seconds at the start of the record."""

    records: list[SetupRows]
    synchronise: bool
    gains: list[Real] = field(init=False)
    delays: list[Real] = field(init=False)
    drifts: list[Real] = field(init=False)
    disagreements: dict[int, Disagreement] = field(default_factory=dict)

    def __post_init__(self) -> None:
        widths = [len(record.setup.channels) for record in self.records]
        self.gains = [np.ones(width) for width in widths]
        self.delays = [np.zeros(width) for width in widths]
        self.drifts = [np.zeros(width) for width in widths]

    def learn(self, analysis: PoleAnalysis, setups: list[int]) -> bool:
        """Add what an analysis of these setups shows. True if the records then need correcting."""
        records, surveys = analysis.surveyed.records, analysis.surveyed.surveys
        views = [
            join_views(each) for each in zip(*(r.views for r in analysis.results), strict=True)
        ]
        changed = False
        for j, record, view in zip(setups, records, views, strict=True):
            outputs = record.roles.outputs
            derivatives = derivatives_to_common([record.channels[k].quantity for k in outputs])
            shapes = in_phase(view.shapes, view.poles, derivatives)
            clocks = find_clocks(view, shapes, record.n_rows / record.setup.rate_hz)
            if not self.synchronise:  # the records stay as they are, and show the same again
                self.delays[j][:], self.drifts[j][:] = 0, 0
            columns = [record.columns[k] for k in outputs]
            self.delays[j][columns] += clocks.delay
            self.drifts[j][columns] += clocks.drift
            changed |= self.synchronise and clocks.faulty
        if changed:
            return True
        sizes = [
            np.sqrt(survey.bands.variances.sum(axis=0) / survey.segments)[list(r.roles.references)]
            for survey, r in zip(surveys, records, strict=True)
        ]
        for found in find_disagreements(views, np.array(sizes)):
            record = records[found.setup]
            columns = [record.columns[k] for k in record.roles.references]
            if found.gains is not None:
                self.gains[found.setup][columns] *= found.gains
                changed = True
                found = replace(found, gains=self.gains[found.setup][columns])
            self.disagreements[found.setup] = found
        return changed

    def corrected(self, j: int) -> SetupRows:
        record, gain = self.records[j], self.gains[j]
        late, drift = (self.synchronise * each[j] for each in (self.delays, self.drifts))
        late, first, last = late * record.setup.rate_hz, 0, record.n_rows
        if late.any() or drift.any():
            first = _MARGIN + 1 + math.ceil(np.max(-late / (1 + drift), initial=0))
            last = int(np.min((last - _MARGIN - 2 - late) / (1 + drift), initial=last))
        elif (gain == 1).all():
            return record
        samples = _CorrectedSamples(record.setup.samples, last - first, first, gain, late, drift)
        return replace(record, setup=replace(record.setup, samples=samples))

    def attributes(self) -> dict[str, list[dict[str, Any]]]:
        gains, clocks = [], []
        for record, *each in zip(self.records, self.gains, self.delays, self.drifts, strict=True):
            for channel, gain, delay, drift in zip(record.setup.channels, *each, strict=True):
                place = {"setup": record.setup.name, "channel": channel.name}
                if gain != 1:
                    gains.append(place | {"gain": float(gain)})
                if delay or drift:
                    timing = {"delay_s": float(delay), "drift_ppm": 1e6 * float(drift)}
                    clocks.append(place | timing | {"corrected": self.synchronise})
        return {"reference_gains": gains, "clocks": clocks}

    def warnings(self) -> list[str]:
        found = [self.disagreements[j] for j in sorted(self.disagreements)]
        return [
            *_misfit_warning([each for each in found if each.gains is None], self.records),
            *_gain_warning([each for each in found if each.gains is not None], self.records),
            *self._clock_warning(),
        ]

    def _clock_warning(self) -> list[str]:
        clocks = self.attributes()["clocks"]
        if not clocks:
            return []
        named = [
            (f"{quoted(each['setup'])}: " if self.records[1:] else "") + _clock_text(each)
            for each in clocks
        ]
        cure = "this distorts the shapes and may split modes; correct it with --synchronise"
        return [
            f"the channels do not share one clock ({_first_few(named)}); "
            + ("they were synchronised before the analysis" if self.synchronise else cure)
        ]


def _clock_text(clock: dict[str, Any]) -> str:
    delay, drift, faults = 1e3 * clock["delay_s"], clock["drift_ppm"], []
    if delay:
        faults.append(f"is {abs(delay):.3g} ms {'late' if delay > 0 else 'early'}")
    if drift:
        faults.append(f"drifts by {drift:+,.{0 if abs(drift) >= 10 else 1}f} ppm")
    return f"{quoted(clock['channel'])} {' and '.join(faults)}"


def _misfit_warning(found: list[Disagreement], records: list[SetupRows]) -> list[str]:
    if not found:
        return []
    record, trusted = records[found[0].setup], quoted(records[found[0].other].setup.name)
    others = listed(records[each.setup].setup.name for each in found[1:])
    return [
        f"{record.place}: the shapes at the references {listed(_reference_names(record))} differ "
        f"from those in {trusted}{f' (as do those in {others})' if found[1:] else ''}, and no gain "
        "explains it; the merge cannot be trusted, so check that these sensors stayed in place "
        "and are not swapped"
    ]


def _gain_warning(found: list[Disagreement], records: list[SetupRows]) -> list[str]:
    """One warning for all setups, because a sensor that is turned over often stays so."""
    if not found:
        return []
    first, record = found[0], records[found[0].setup]
    wrong = _wrong_gains(first, record)
    faults = " and ".join(
        f"the reference {quoted(name)} has {gain:.3g} times the gain"
        + " (turned over)" * (gain < 0)
        for name, gain in wrong.items()
    )
    text = f"{record.place}: {faults} that it has in {quoted(records[first.other].setup.name)}"
    more = [
        f"{quoted(name)} has {gain:.3g} times in {quoted(records[each.setup].setup.name)}"
        for each in found[1:]
        for name, gain in _wrong_gains(each, records[each.setup]).items()
    ]
    text += f" (and {_first_few(more)})" * bool(more) + "; this was corrected for the merge"
    if not all(each.sure for each in found):
        names = _reference_names(record)
        rest = listed(name for name in names if name not in wrong)
        text += (
            f". But {'two' if len(names) == 2 else len(names)} references cannot tell which is "
            f"wrong: if it is {rest}, that setup's roving channels are off by that factor"
        )
    if len(records) == 2:
        text += ". Two setups cannot tell in which of them the fault lies"
    return [text]


def _reference_names(record: SetupRows) -> list[str]:
    return [record.channels[k].name for k in record.roles.references]


def _wrong_gains(found: Disagreement, record: SetupRows) -> dict[str, float]:
    gains = [] if found.gains is None else found.gains.tolist()
    pairs = zip(_reference_names(record), gains, strict=False)
    return {name: gain for name, gain in pairs if gain != 1}


def _first_few(items: list[str]) -> str:
    rest = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + f", and {rest} more" * (rest > 0)

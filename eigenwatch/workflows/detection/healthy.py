"""A baseline in use: which records it accepts, how one is tested, and what it says of itself."""

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.baselines import (
    BaselineSource,
    as_baseline,
    decode_baseline,
    is_first_edition,
)
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.detection.baseline import Baseline
from eigenwatch.tasks.detection.chi_square import ASPECT_SHARES, ASPECTS
from eigenwatch.tasks.detection.laws import shared_level
from eigenwatch.tasks.detection.outcome import RecordVerdict, assess, typical_verdict
from eigenwatch.tasks.detection.sensor_faults import SensorFault
from eigenwatch.tasks.detection.wording import describe_fault, describe_reach, listed
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.text.names import quoted
from eigenwatch.workflows.common.fixed_sensors import (
    check_gaps,
    check_length,
    constant_columns,
    partly_aligned,
)
from eigenwatch.workflows.common.records import SetupRows

USUAL_ALPHA = 0.01
_CHECK_ALPHA = 0.05
# At this widening an alarm at 1 % needs a p-value of one in a million. The law no longer describes
# the records, and most likely they are not all of one healthy state.
_FAILED_WIDENING = 3.0


@dataclass(frozen=True)
class AcceptedRecord:
    """The rows of the channels that can be read, and the baseline's numbers for those channels."""

    rows: SetupRows
    channels: list[int]
    left_out: list[SensorFault]


@dataclass(frozen=True)
class Healthy:
    """A baseline as it was given, and its name for messages."""

    dataset: xr.Dataset
    name: str

    @cached_property
    def baseline(self) -> Baseline:
        return decode_baseline(self.dataset)

    @cached_property
    def channels(self) -> list[str]:
        return [str(name) for name in self.dataset.channel.values]

    def accept(self, record: SetupRows, silent: Collection[str] = ()) -> AcceptedRecord:
        """The record's channels that this baseline has, but for those named as `silent`."""
        whose = f"the baseline {self.name}".strip()
        rows, found = partly_aligned(record, self.channels, self.dataset.attrs["rate_hz"], whose)
        check_length(rows, [model.band for model in self.baseline.bands])
        dead = {k for k, channel in enumerate(rows.channels) if channel.name in silent}
        left_out = [SensorFault(k, "missing") for k in range(len(self.channels)) if k not in found]
        left_out += [SensorFault(found[k], "dead") for k in sorted(dead)]
        _check_some_left(record.place, self.baseline, left_out)
        live = [channel for k, channel in enumerate(found) if k not in dead]
        return AcceptedRecord(rows.without(dead), live, left_out)

    def test(
        self,
        record: SetupRows,
        sums_of: Callable[[SetupRows, int, int], BlockSums],
        temperature: float,
        silent: Collection[str] = (),
    ) -> RecordVerdict:
        """`sums_of(rows, decimation, n_lags)` gives the lag sums of all channels with all."""
        accepted, sums = self.accept(record, silent), []
        past = self.baseline.projection[:, accepted.channels]
        for model in self.baseline.bands:
            raw = sums_of(accepted.rows, model.band.decimation, model.band.n_lags)
            sums.append(replace(raw, sums=raw.sums @ past.T))
        about = (accepted.channels, accepted.left_out, record.place)
        return outcome_of(sums, self.baseline, temperature, *about)

    def sensor_faults(self, outcome: RecordVerdict) -> list[dict[str, Any]]:
        n_live = len(self.channels) - len(outcome.left_out)
        return [
            vars(fault)
            | {
                "channel": self.channels[fault.channel],
                "message": describe_fault(fault, quoted(self.channels[fault.channel]), n_live),
            }
            for fault in outcome.sensor_faults
        ]

    @cached_property
    def detectable(self) -> Real:
        """(mode, frequency and damping): what a typical record shows at the usual level."""
        return typical_verdict(self.baseline).detectable(USUAL_ALPHA)

    @cached_property
    def self_check(self) -> dict[str, Any]:
        """The verdict of the baseline on its own records, as plain values."""
        baseline, hertz = self.baseline, self.dataset.frequency.values
        healthy, joined = baseline.statistics_by_temperature, joined_p_values(baseline)[1]
        n, alarms = int(np.isfinite(joined).sum()), int(np.sum(joined < _CHECK_ALPHA))
        widest = float(healthy.widening.max())
        counted = f"{alarms} of {n} held-out parts of the healthy records alarm at 5 %"
        wider = listed(np.array(ASPECTS)[healthy.widening > 1].tolist())
        if not n:
            verdict, again = "unchecked", "Learn the baseline again when there are more records."
            message = "There is too little data for the self-check, so the limits are cautious."
        elif widest > _FAILED_WIDENING:
            worst = quoted(str(self.dataset.record_name.values[np.nanargmin(joined)]))
            verdict = "failed"
            message = f"Self-check failed: {counted}, so the limits for {wider} are far wider."
            again = (
                f"Learn the baseline again without {worst} if that record is not healthy, or else "
                "with more records and their temperatures."
            )
        elif widest > 1:
            verdict, again = "widened", ""
            message = (
                f"Self-check: {counted}. Some differ more in {wider} than chance allows, so those "
                "limits were widened."
            )
        else:
            verdict, message, again = "passed", f"Self-check passed: {counted}.", ""
        if is_first_edition(self.dataset) and verdict != "failed":
            again = _first_edition_advice(int(np.sum(~healthy.reliable)))
        return {
            "verdict": verdict,
            "message": message,
            "learn_again": again,
            "reach": describe_reach(self.detectable[:, 0], hertz),
            "held_out": n,
            "held_out_alarms": alarms,
            "widening": dict(zip(ASPECTS, healthy.widening.tolist(), strict=True)),
        }

    @property
    def warnings(self) -> list[str]:
        """What a test with this baseline must say first."""
        check, unreliable = self.self_check, not self.baseline.statistics.reliable.all()
        stale = is_first_edition(self.dataset) and unreliable
        if check["verdict"] in ("failed", "unchecked") or stale:
            return [f"{self.name or 'the baseline'}: {check['message']} {check['learn_again']}"]
        return []


def _first_edition_advice(n_unreliable: int) -> str:
    if n_unreliable:
        return (
            f"Learn the baseline again: an earlier release made it, and {n_unreliable} of its "
            "modes are too unreliable to be tested."
        )
    return "An earlier release made this baseline. Learn it again if healthy records alarm."


def joined_p_values(baseline: Baseline) -> Real:
    """The held-out p-value of each healthy record, without and with temperatures, unwidened."""
    return shared_level(baseline.held_out_p_values, ASPECT_SHARES)


def open_baselines(given: BaselineSource | Sequence[BaselineSource]) -> list[Healthy]:
    items: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise InputError("no baseline is given; make one with `baseline`")
    return [
        Healthy(as_baseline(item), os.fspath(item) if isinstance(item, str | os.PathLike) else "")
        for item in items
    ]


def outcome_of(
    sums: Sequence[BlockSums],
    baseline: Baseline,
    temperature: float,
    channels: Sequence[int],
    left_out: Sequence[SensorFault],
    place: str,
) -> RecordVerdict:
    """From each band's sums of some of the baseline's `channels` with its components."""
    projection = baseline.projection[:, channels]
    for each in sums:
        check_gaps(each, place)
    dead = [SensorFault(channels[k], "dead") for k in constant_columns(sums[-1], projection)]
    _check_some_left(place, baseline, [*left_out, *dead])
    projected = [replace(each, sums=projection @ each.sums) for each in sums]
    return assess(projected, baseline, temperature, [*left_out, *dead])


def _check_some_left(place: str, baseline: Baseline, left_out: Sequence[SensorFault]) -> None:
    if left_out and not len(baseline.remaining([fault.channel for fault in left_out])):
        raise InputError(
            f"{place}: {len(left_out)} of the baseline's {baseline.projection.shape[1]} channels "
            "are constant or missing, so nothing can be tested; check the logger"
        )

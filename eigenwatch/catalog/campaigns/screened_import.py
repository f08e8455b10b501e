"""Stream a record into chunks, screening it and settling its rate on the way."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from eigenwatch.catalog.campaigns.chunking import RawSamples, open_gaps, write_samples
from eigenwatch.catalog.campaigns.findings import (
    RATE_TOLERANCE,
    SAMPLE_KINDS,
    rate_findings,
    sample_findings,
    stamp_findings,
    timing_findings,
)
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.schema.campaign import Finding, Setup
from eigenwatch.catalog.schema.limits import check_lost_rows
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.samples import ArraySamples, Scaling
from eigenwatch.errors import InputError
from eigenwatch.tasks.signal.screening import Runs
from eigenwatch.tasks.signal.screening_times import Timing, survey_times, tidy_rate

_STAMPS_IN_MEMORY = 16 << 20


def take_in(record: Record, options: RecordOptions, folder: Path | None) -> Setup:
    """The setup of a record, with its samples in `folder`, or in memory if that is None."""
    first = next(record.blocks, None)
    if first is None or not len(first.values):
        raise InputError(f"{record.origin}: holds no samples; check that the recording ran")
    record = replace(record, blocks=chain([first], record.blocks))
    if first.times is None or not record.times_in_seconds:
        _settle_rate(record, options, None)  # a missing rate is refused before a long read

    n_channels = len(record.channels)
    unstamped = Runs()
    with tempfile.SpooledTemporaryFile(_STAMPS_IN_MEMORY) as stamps:
        samples, screen = write_samples(_values(record, stamps, unstamped), n_channels, folder)
        timing = _survey(stamps)
    rate_hz, findings = _settle_rate(record, options, timing)
    if first.times is not None and not options.get("ignore_times"):
        findings += stamp_findings(timing, unstamped, samples.n_rows)
    if timing and not options.get("ignore_times"):
        findings += timing_findings(timing, rate_hz)
        if len(timing.gap_rows):
            longest = int(timing.gap_rows[np.argmax(timing.lost)])
            check_lost_rows(timing.lost.sum(dtype=float), samples.n_rows, longest, record.origin)
            samples, screen = open_gaps(samples, timing.gap_rows, timing.lost, n_channels)

    faults = screen.faults()
    findings += sample_findings(
        faults, record.channels, samples.n_rows, rate_hz, record.calibration
    )
    earlier = [finding for finding in record.findings if finding.kind not in SAMPLE_KINDS]
    return Setup(
        name=record.name,
        rate_hz=rate_hz,
        channels=record.channels,
        samples=_readable(samples, record.calibration, any(each.infinite for each in faults)),
        origin=record.origin,
        start_time=record.start_time,
        findings=(*earlier, *record.late_findings, *findings),
    )


def _values(record: Record, stamps: IO[bytes], unstamped: Runs) -> Iterator[np.ndarray]:
    """The blocks' values, while their time stamps go to `stamps`."""
    for values, times in record.blocks:
        if values.shape[1:] != (len(record.channels),):
            raise InputError(
                f"{record.origin}: has {len(record.channels)} channel names for samples of shape "
                f"{values.shape}; give one name for each column"
            )
        if times is not None:
            if (blank := np.isnan(times)).any():
                unstamped.add(blank & ~np.isnan(values).all(axis=1), stamps.tell() // 8)
            stamps.write(np.asarray(times, np.float64).tobytes())
        # zarr has no floats wider than 64 bits.
        yield values.astype(np.float64) if values.dtype.itemsize > 8 else values


def _survey(stamps: IO[bytes]) -> Timing | None:
    def read(start: int, stop: int) -> np.ndarray:
        stamps.seek(8 * start)
        return np.frombuffer(stamps.read(8 * (stop - start)), np.float64)

    return survey_times(read, stamps.tell() // 8)


def _settle_rate(
    record: Record, options: RecordOptions, timing: Timing | None
) -> tuple[float, list[Finding]]:
    """The user's rate, or else the one that the file states, or else that of its time stamps."""
    given, stated, stamped = options.get("rate"), record.rate_hz, None
    if stated is not None and not 0 < stated < math.inf:
        stated = None
    tolerance = RATE_TOLERANCE
    if timing and record.times_in_seconds:
        stamped = tidy_rate(timing.step, timing.relative_error)
        tolerance += timing.relative_error
    rate_hz = given or stated or stamped
    if rate_hz is None:
        cause = "does not state its sampling rate"
        if not record.times_in_seconds:
            cause += ", and its time or index column has no unit"
        raise InputError(f"{record.origin}: {cause}; give the rate with --rate")
    user = "the given rate" if given else "the file's stated rate"
    findings = list(rate_findings(rate_hz, user, {"the file says": stated}))
    if not findings and not options.get("ignore_times"):
        findings += rate_findings(rate_hz, user, {"the time stamps say": stamped}, tolerance)
    return float(rate_hz), findings


def _readable(samples: RawSamples, calibration: Scaling | None, infinite: bool) -> RawSamples:
    if not isinstance(samples, ArraySamples):
        return replace(samples, calibration=calibration, has_infinities=infinite)
    values = calibration.apply(samples.values) if calibration else samples.values
    return ArraySamples(np.where(np.isinf(values), np.nan, values) if infinite else values)

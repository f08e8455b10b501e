"""Settle a record's rate and start, and put its rows on an even clock."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from eigenwatch.catalog.campaigns.findings import RATE_TOLERANCE, rate_findings
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.seekable import ReadRows, SeekableBlocks
from eigenwatch.catalog.readers.stamped_rows import RowReader, StampedRows, stamped_rows
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.tasks.signal.resampling import values_at
from eigenwatch.tasks.signal.screening_times import survey_times, tidy_rate
from eigenwatch.text.names import counted

__all__ = ["RowReader", "Settled", "check_rate_known", "settle_times"]

_STAMPS_AT_ONCE = 1 << 18
# The oscillator of a cheap logger may miss its nominal rate by this share.
_NOMINAL_ERROR = 0.1
# Steps without a unit that are longer than this are as likely milliseconds, from 20 kHz down.
_DOUBTFUL_STEP = 0.051


@dataclass(frozen=True)
class Settled:
    """`blocks` has the raw rows to keep instead of the file's, or is None if those are right."""

    rate_hz: float
    start_time: datetime | None
    findings: tuple[Finding, ...]
    blocks: SeekableBlocks | None = None


def check_rate_known(record: Record, options: RecordOptions, has_stamps: bool) -> None:
    """Refuse a record whose rate cannot be known, before it is read."""
    if not has_stamps or not record.times_in_seconds:
        _rate(record, options, None, 0)


def settle_times(
    record: Record, options: RecordOptions, rows: RowReader, read_stamps: ReadRows | None
) -> Settled:
    """What the user, the file and its stamps say of a record's time. A missing stamp is NaN."""
    if read_stamps is None or options.get("ignore_times"):
        rate_hz, findings = _rate_without_clock(record, options, read_stamps, rows.n_rows)
        return Settled(rate_hz, record.start_time, tuple(findings))
    stamped = stamped_rows(rows, read_stamps, record.origin, record.time_origin)
    rate_hz, findings = _rate(record, options, stamped, rows.n_rows)
    result = stamped.rows
    if stamped.is_uneven:
        # Stamps that have no unit, or that the rate overrules, still show where the rows lie.
        agrees = record.times_in_seconds and _is_near(rate_hz, stamped.rate(), _NOMINAL_ERROR)
        if agrees or (stamped.timing and _is_near(stamped.rate() * stamped.timing.step, 1, 0.01)):
            result = _resampled(stamped, 1 / (rate_hz if agrees else stamped.rate()))
        else:
            stamped = replace(stamped, is_uneven=False)
    findings += [
        *stamped.findings,
        *_unstamped(rows, read_stamps),
        *stamped.timing_findings(rate_hz),
    ]
    start = record.start_time
    if start and stamped.first < 0 and record.times_in_seconds and record.start_is_stamped:
        start += timedelta(seconds=stamped.first)
    blocks = SeekableBlocks(result.n_rows, len(record.channels), result.read)
    return Settled(rate_hz, start, tuple(findings), None if result is rows else blocks)


def _is_near(first: float, second: float, tolerance: float) -> bool:
    return math.isclose(first, second, rel_tol=tolerance)


def _resampled(stamped: StampedRows, step: float) -> RowReader:
    clock, (read, n_rows) = stamped.clock, stamped.rows
    assert clock
    first, last = clock.time_at(np.array([0.0, n_rows - 1]))

    def read_even(start: int, stop: int) -> np.ndarray:
        return values_at(read, n_rows, clock, first + step * np.arange(start, stop))

    return RowReader(read_even, int((last - first) / step + 1e-3) + 1)


def _rate_without_clock(
    record: Record, options: RecordOptions, read_stamps: ReadRows | None, n_rows: int
) -> tuple[float, list[Finding]]:
    """Stamps that are ignored still give the rate if nothing else does."""
    if read_stamps and record.times_in_seconds and not (options.get("rate") or _stated(record)):
        timing = survey_times(read_stamps, n_rows)
        rate = tidy_rate(timing.step, timing.relative_error) if timing else None
        record = replace(record, rate_hz=rate)
    return _rate(record, options, None, n_rows)


def _stated(record: Record) -> float | None:
    return record.rate_hz if record.rate_hz and 0 < record.rate_hz < math.inf else None


def _rate(
    record: Record, options: RecordOptions, stamped: StampedRows | None, n_rows: int
) -> tuple[float, list[Finding]]:
    """The user's rate, or else that of good time stamps, or else the one that the file states."""
    given, stated, measured = options.get("rate"), _stated(record), None
    tolerance = RATE_TOLERANCE
    if stamped and stamped.timing and record.times_in_seconds:
        measured = stamped.rate()
        tolerance += stamped.timing.relative_error
        # A step of milliseconds that was taken for seconds agrees with the rate that is known.
        if record.assumed_step and _is_near(1000 * measured, given or stated or 0, _NOMINAL_ERROR):
            measured *= 1000
    rate_hz = given or stated or measured
    if rate_hz is None:
        cause = "does not state its sampling rate"
        if not record.times_in_seconds:
            cause += ", and its time or index column has no unit"
        raise InputError(f"{record.origin}: {cause}; give the rate with --rate")
    if not given and stated and measured and not _is_near(stated, measured, tolerance):
        assert stamped
        if _stamps_win(stated, measured, stamped, n_rows):
            user = "the time stamps' rate"
            return measured, list(rate_findings(measured, user, {"the file says": stated}))
    user = "the given rate" if given else "the file's stated rate"
    findings = list(rate_findings(rate_hz, user, {"the file says": stated}))
    if not findings:
        findings += rate_findings(rate_hz, user, {"the time stamps say": measured}, tolerance)
    if not (given or stated) and (record.assumed_step or 0) > _DOUBTFUL_STEP:
        message = (
            f"the times have no unit and are read as seconds, which gives {rate_hz:g} Hz; "
            "if they are milliseconds, give --rate"
        )
        findings.append(Finding("rate", "", message))
    return float(rate_hz), findings


def _stamps_win(stated: float, measured: float, stamped: StampedRows, n_rows: int) -> bool:
    """A header gives the rate that was asked for, and a clock the rate that was reached.

    But some programs only compute their stamps: by adding a rounded step, or by spreading the
    rows over a duration that includes the last step.
    """
    step = 1 / measured
    for digits in (1, 2, 3):
        unit = 10.0 ** (math.floor(math.log10(step * 1.0001)) + 1 - digits)
        if _is_near(round(step / unit) * unit, step, 1e-6):
            if abs(1 / stated - step) < 0.99 * unit and _is_near(stated, measured, _NOMINAL_ERROR):
                return False
            break
    if _is_near(stated, measured, 1.5 / n_rows):
        return False
    is_clean = stamped.is_uneven or not (stamped.timing and stamped.timing.jitter)
    return is_clean or _is_near(stated, measured, _NOMINAL_ERROR)


def _unstamped(rows: RowReader, read_stamps: ReadRows) -> Iterator[Finding]:
    """A finding for stray rows with values but no time. Some loggers stamp only every so many."""
    starts = range(0, rows.n_rows, _STAMPS_AT_ONCE)
    blank = {
        start: missing
        for start in starts
        if (
            missing := np.isnan(read_stamps(start, min(start + _STAMPS_AT_ONCE, rows.n_rows)))
        ).any()
    }
    stray: list[int] = []
    for start, missing in blank.items():
        first, last = np.flatnonzero(missing)[[0, -1]]
        has_values = ~np.isnan(rows.read(start + first, start + last + 1)).all(axis=1)
        stray.extend(start + first + np.flatnonzero(missing[first : last + 1] & has_values))
        if len(stray) >= rows.n_rows / 4:
            return
    if stray:
        yield Finding(
            "no time stamp",
            "",
            f"{counted(len(stray), 'row')} with values but no time, first row {stray[0] + 1:,}; "
            "if they are settings or totals, remove them",
        )

"""Dates and times of day, in their common spellings, as seconds."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigenwatch.catalog.readers.text.cells import COMPACT_STAMP, RESPELLINGS
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.errors import InputError
from eigenwatch.text.names import quoted

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY_SECONDS = 86400
_PARTS = (
    r"(?i)^(?P<day>.*?)[t_, -]*(?:(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?P<zone>[+-][\d:]+)?)?$"
)
_MONTHS = "jan feb mar|mär apr may|mai jun jul aug sep oct|okt nov dec|dez".split()  # noqa: SIM905


class StampParser:
    """Turns the stamps of one record, block after block, into seconds since the first.

    Where 01/02 may be January or February, the times between rows are still clear, so only
    `start_time` stays unknown, with a finding that says so.
    """

    def __init__(self, origin: str, date_format: str | None) -> None:
        self.start_time: datetime | None = None
        self.findings: list[Finding] = []
        self._origin, self._format = origin, date_format
        self._first: int | None = None  # in nanoseconds
        self._first_days: list[int | None] = []
        self._is_iso = True
        self._last_seconds = 0.0

    @property
    def first_seconds(self) -> float:
        """The first stamp, in seconds since 1970 or since midnight."""
        return (self._first or 0) / 1e9

    def seconds(self, stamps: pa.Array) -> np.ndarray:
        """Seconds since the record's first stamp; NaN for an empty one."""
        stamps = pc.utf8_trim_whitespace(stamps.fill_null(""))
        present = np.asarray(pc.not_equal(stamps, ""))
        seconds = np.full(len(stamps), np.nan)
        if present.any():
            nanoseconds, period = self._nanoseconds(stamps.filter(present))
            if self._first is None:
                self._first = int(nanoseconds[0])
                if not period and not self.findings:
                    self.start_time = _EPOCH + timedelta(microseconds=self._first // 1000)
            elapsed = (nanoseconds - self._first) / 1e9
            if period:  # a time of day starts again at midnight
                elapsed = np.unwrap(np.append(self._last_seconds, elapsed), period=period)[1:]
                self._last_seconds = elapsed[-1]
            seconds[present] = elapsed
        return seconds

    def _nanoseconds(self, stamps: pa.Array) -> tuple[np.ndarray, int]:
        """The stamps, and the seconds after which they repeat if they have no date."""
        if self._format:
            return self._by_format(stamps), 0 if re.search("%[dj]", self._format) else _DAY_SECONDS
        if self._is_iso:
            for zone in (None, "UTC"):
                with suppress(pa.ArrowInvalid):
                    return np.asarray(stamps.cast(pa.timestamp("ns", zone)).cast(pa.int64())), 0
            self._is_iso = False
        spelt = stamps
        for pattern, replacement in (*RESPELLINGS, (f"^{COMPACT_STAMP}", r"\1-\2-\3 \4:\5:\6")):
            if re.match(pattern, stamps[0].as_py()):
                spelt = pc.replace_substring_regex(spelt, pattern, replacement)
        parts = pc.extract_regex(spelt, _PARTS)
        hour, minute, second = (
            _integers(parts.field(name)) for name in ("hour", "minute", "second")
        )
        fraction = pc.utf8_slice_codeunits(pc.utf8_rpad(parts.field("fraction"), 9, "0"), 0, 9)
        half = pc.utf8_lower(parts.field("half"))
        hour = np.where(pc.equal(half, ""), hour, hour % 12 + 12 * np.asarray(pc.equal(half, "pm")))
        if (bad := (minute > 59) | (second > 60)).any():
            raise self._unreadable(stamps[int(np.argmax(bad))].as_py())
        seconds = 3600 * hour + 60 * minute + second - _each_distinct(parts.field("zone"), _zone)
        period = 0
        if pc.any(pc.not_equal(parts.field("day"), "")).as_py():
            seconds += _DAY_SECONDS * _each_distinct(parts.field("day"), self._day_number)
        elif pc.all(pc.equal(parts.field("second"), "")).as_py():
            seconds, period = seconds // 60, 3600  # a spreadsheet's mm:ss.0
        else:
            period = _DAY_SECONDS
        return seconds * 10**9 + _integers(fraction), period

    def _by_format(self, stamps: pa.Array) -> np.ndarray:
        import pandas as pd

        try:
            moments = pd.to_datetime(
                stamps.to_pylist(), format=self._format, utc=True, errors="coerce"
            )
        except (ValueError, re.error) as error:
            raise InputError(
                f"{self._origin}: --date-format is wrong ({error}); correct it"
            ) from error
        if moments.hasnans:
            raise self._unreadable(stamps[int(np.argmax(moments.isna()))].as_py())
        return np.asarray(moments.as_unit("ns").asi8)

    def _day_number(self, text: str) -> int:
        """Days since 1970. Of two readings, that nearer to the record's first day."""
        days = _readings(text)
        if not self._first_days:
            self._first_days = days
            if len({day for day in days if day is not None}) > 1:
                message = (
                    f"in {quoted(text)} the day or the month may come first, so the start time is "
                    "left open; --date-format settles it"
                )
                self.findings.append(Finding("date", "", message))
        spans = [
            day - first
            for day, first in zip(days, self._first_days, strict=True)
            if day is not None and first is not None
        ]
        if not spans:
            raise self._unreadable(text)
        return next(day for day in self._first_days if day is not None) + min(spans, key=abs)

    def _unreadable(self, text: str) -> InputError:
        return InputError(
            f"{self._origin}: the time stamp {quoted(text)} cannot be read; correct it, or give "
            "its spelling with --date-format, such as '%d/%m/%Y %H:%M:%S.%f'"
        )


def parse_moment(text: str) -> datetime | None:
    """The moment that a line of a header names, or None if it names none clearly."""
    parser = StampParser("", None)
    with suppress(InputError):
        parser.seconds(pa.array([" ".join(text.split())]))
    return parser.start_time


def _integers(digits: pa.Array) -> np.ndarray:
    return np.asarray(pc.utf8_slice_codeunits(pc.utf8_lpad(digits, 1, "0"), 0, 9).cast(pa.int64()))


def _each_distinct(texts: pa.Array, convert: Callable[[str], int]) -> np.ndarray:
    encoded = texts.dictionary_encode()
    values = np.array([convert(text) for text in encoded.dictionary.to_pylist()], np.int64)
    return values[np.asarray(encoded.indices)]


def _zone(text: str) -> int:
    digits = text[1:].replace(":", "").ljust(4, "0")
    return (-60 if text.startswith("-") else 60) * (60 * int(digits[:2]) + int(digits[2:4]))


def _readings(text: str) -> list[int | None]:
    """The day's number if the day comes before the month, and if after; None if it cannot."""
    numbers = re.findall(r"[0-9]{1,9}", text)
    named = [i for i, name in enumerate(_MONTHS, 1) if re.search(name, text, re.IGNORECASE)]
    if named and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return [_day(year, str(named[0]), day)] * 2
    if len(numbers) != 3:
        return [None, None]
    first, second, third = numbers
    if len(first) == 4:
        return [_day(first, second, third)] * 2
    # Nobody who writes dots puts the month first.
    return [_day(third, second, first), None if "." in text else _day(third, first, second)]


def _day(year: str, month: str, day: str) -> int | None:
    full_year = int(year) if len(year) > 2 else 1970 + (int(year) - 70) % 100
    if not 1700 < full_year < 2250:  # what nanoseconds in 64 bits can hold
        return None
    try:
        return (date(full_year, int(month), int(day)) - _EPOCH.date()).days
    except ValueError:
        return None

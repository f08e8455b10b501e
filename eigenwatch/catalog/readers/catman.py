"""HBK catman's binary files (.bin): a header for each channel, then each channel's samples.

The layout was checked against APReader, which is no dependency since it brings OpenCV with it and
may ask questions on the terminal.
"""

import struct
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, Any, NamedTuple

from eigenwatch.catalog.readers.metadata import rate_from_step
from eigenwatch.catalog.readers.record import Record, values_in_file
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.readers.time_columns import with_own_clock
from eigenwatch.catalog.readers.time_names import mentions_time
from eigenwatch.catalog.schema.limits import check_channel_count
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.units import quantity_of
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import decode_label
from eigenwatch.text.names import quoted

_RESERVED_TEXTS = 32
_PRECISION_AT = 140  # in a channel's extended header
_TYPES = {0: "<f8", 1: "<f4", 2: "<u2"}
_DAY_ZERO = datetime(1899, 12, 30, tzinfo=UTC)


class _ChannelHeader(NamedTuple):
    name: str
    unit: str
    n_rows: int
    start_days: float
    step_ms: float
    dtype: str


def read_catman(path: Path, options: RecordOptions) -> Record:
    """The channels of a file, without its time channels."""
    series = []
    with path.open("rb") as file:
        _, position = _numbers(file, "hi")
        for _ in range(1 + _RESERVED_TEXTS):
            _text(file)
        count, _ = _numbers(file, "hi")
        check_channel_count(count, str(path))
        file.seek(4 * count + 4, 1)
        for header in [_channel_header(file, path) for _ in range(count)]:
            if header.n_rows > 0:
                channel, position = _series(header, file, path, position)
                series.append(channel)
    if (missing := position - path.stat().st_size) > 0:
        raise InputError(f"{path}: is cut short by {missing:,} bytes; copy the file again")
    clocks = [
        each for each in series if quantity_of(each.unit) == "time" and mentions_time(each.name)
    ]
    sensors = [_timed(each, clocks) for each in series if each not in clocks]
    return combine_series(sensors, str(path), options)


def _timed(sensor: SeparateChannel, clocks: list[SeparateChannel]) -> SeparateChannel:
    clock = next((each for each in clocks if each.n_rows == sensor.n_rows and each.gain == 1), None)
    if sensor.rate_hz or not clock:
        return sensor
    return with_own_clock(sensor, clock.read, clock.name, clock.unit)


def _numbers(file: IO[bytes], codes: str) -> tuple[Any, ...]:
    return struct.unpack(f"<{codes}", file.read(struct.calcsize(f"<{codes}")))


def _text(file: IO[bytes], length_code: str = "H") -> str:
    (length,) = _numbers(file, length_code)
    text = file.read(min(length, 1 << 16))
    file.seek(length - len(text), 1)
    return decode_label(text)


def _channel_header(file: IO[bytes], path: Path) -> _ChannelHeader:
    _, n_rows = _numbers(file, "hi")
    name, unit, _ = _text(file), _text(file), _text(file)
    kind, _, _, size = _numbers(file, "hhdH2x")
    extended = file.read(size).ljust(_PRECISION_AT + 1, b"\0")
    if kind and n_rows:
        raise InputError(f"{path}: {quoted(name)} holds text or objects; export the sensors alone")
    (n_points,) = _numbers(file, "2xB")  # of a linearisation that is already applied
    file.seek(8 * n_points + 2, 1)
    _text(file)  # a formula
    _text(file, "I")  # the sensor's description
    start_days, step_ms = struct.unpack_from("<dd", extended)
    return _ChannelHeader(name, unit, n_rows, start_days, step_ms, _TYPES[extended[_PRECISION_AT]])


def _series(
    header: _ChannelHeader, file: IO[bytes], path: Path, position: int
) -> tuple[SeparateChannel, int]:
    """The channel whose samples are at `position`, and the position of the next one's."""
    gain, offset = 1.0, 0.0
    if header.dtype == "<u2":  # the counts span the range that stands before them
        file.seek(position)
        offset, highest = _numbers(file, "dd")
        gain, position = (highest - offset) / 32767, position + 16
    channel = SeparateChannel(
        header.name,
        header.n_rows,
        values_in_file(path, position, header.dtype),
        rate_from_step(header.step_ms / 1000, digits=7),
        unit=header.unit,
        gain=gain,
        offset=offset,
    )
    if 3e4 < header.start_days < 8e4:
        start = _DAY_ZERO + timedelta(seconds=round(header.start_days * 86400, 3))
        channel = replace(channel, start_time=start)
    return channel, position + header.n_rows * int(header.dtype[-1])

"""A record from channels that a file keeps apart, each with its own rate, start and length."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from eigenwatch.catalog.channels.selection import ChannelChooser
from eigenwatch.catalog.readers.record import Block, Record, check_real, make_channels, row_ranges
from eigenwatch.catalog.readers.seekable import SeekableBlocks, source_chunks, values_of
from eigenwatch.catalog.schema.campaign import Channel, Finding, Vector
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.samples import Scaling, gap_type
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, quoted


@dataclass(frozen=True)
class SeparateChannel:
    """One channel. `read(start, stop)` gives raw values; value = raw · gain + offset.

    `vector` is the array that it reads. One that stays in its file makes the record seekable.
    """

    name: str
    n_rows: int
    read: Callable[[int, int], np.ndarray]
    rate_hz: float | None = None
    start_time: datetime | None = None
    unit: str = ""
    quantity: str = ""
    node: str = ""
    direction: Vector | None = None
    gain: float = 1.0
    offset: float = 0.0
    vector: Any = None
    delay_s: float = 0.0
    times: Callable[[int, int], np.ndarray] | None = None
    file: str = ""
    event: str = ""

    @classmethod
    def of(cls, name: str, vector: Any, **described: Any) -> "SeparateChannel":
        """The series of anything that slices like an array and has one long side."""
        shape = vector.shape
        long = int(np.argmax(shape))

        def read(start: int, stop: int) -> np.ndarray:
            index = tuple(slice(start, stop) if i == long else 0 for i in range(len(shape)))
            return values_of(vector[index])

        return cls(name, math.prod(shape), read, vector=vector, **described)


def combine_series(
    series: Sequence[SeparateChannel], origin: str, options: RecordOptions
) -> Record:
    """The channels side by side. One that starts late or ends early has a gap there."""
    named = make_channels(origin, [each.name for each in series], [each.unit for each in series])
    channels = tuple(
        replace(
            channel,
            quantity=each.quantity or channel.quantity,
            node=each.node,
            direction=each.direction,
        )
        for channel, each in zip(named, series, strict=True)
    )
    # Channels that the user leaves out may have any rate and length.
    used = {i: series[i] for i in _wanted(channels, options, origin)}
    rate_hz = _one_rate(list(used.values()), origin)
    starts = [each.start_time for each in used.values() if each.start_time]
    start_time = min(starts, default=None)
    delays = {
        i: (each.start_time - start_time).total_seconds() * rate_hz
        if each.start_time and start_time and rate_hz
        else 0.0
        for i, each in used.items()
    }
    findings = tuple(
        Finding(
            "skew",
            channels[i].name,
            f"is sampled {delay - round(delay):+.2f} steps from the others; that is not corrected",
        )
        for i, delay in delays.items()
        if abs(delay - round(delay)) > 0.05
    )
    first_rows = {i: round(delay) for i, delay in delays.items()}
    n_rows = max(first_rows[i] + each.n_rows for i, each in used.items())
    _check_overlap(used, first_rows, origin)
    calibration = Scaling(tuple(s.gain for s in series), tuple(s.offset for s in series))
    is_scaled = any(each.gain != 1 or each.offset != 0 for each in series)
    return Record(
        origin,
        channels,
        _blocks(used, first_rows, n_rows, len(series), origin),
        rate_hz,
        start_time,
        calibration=calibration if is_scaled else None,
        findings=findings,
    )


def _wanted(channels: tuple[Channel, ...], options: RecordOptions, origin: str) -> list[int]:
    # Names that a manifest gives are not known yet; a wrong one is refused later.
    with suppress(InputError):
        return ChannelChooser(1).choose(channels, options, origin)[0]
    with suppress(InputError):
        return ChannelChooser(1).choose(channels, {"drop": options.get("drop")}, origin)[0]
    return list(range(len(channels)))


def _one_rate(series: list[SeparateChannel], origin: str) -> float | None:
    rated = [(each.rate_hz, each.name) for each in series if each.rate_hz]
    for rate, _ in rated:
        if not math.isclose(rate, rated[0][0], rel_tol=1e-7):
            alike = listed((other for each, other in rated if each == rate), 4)
            raise InputError(
                f"{origin}: {quoted(rated[0][1])} has {rated[0][0]:g} Hz but {alike} {rate:g} Hz; "
                "keep the channels of one rate with --channels or --drop"
            )
    return rated[0][0] if rated else None


def _check_overlap(
    used: dict[int, SeparateChannel], first_rows: dict[int, int], origin: str
) -> None:
    latest = max(used, key=lambda i: first_rows[i])
    earliest = min(used, key=lambda i: first_rows[i] + used[i].n_rows)
    if first_rows[latest] >= first_rows[earliest] + used[earliest].n_rows > 0:
        raise InputError(
            f"{origin}: {quoted(used[latest].name)} starts after {quoted(used[earliest].name)} "
            "ends; keep channels that were recorded together with --channels or --drop"
        )


def _blocks(
    used: dict[int, SeparateChannel],
    first_rows: dict[int, int],
    n_rows: int,
    width: int,
    origin: str,
) -> Iterator[Block]:
    def read(first: int, end: int) -> np.ndarray:
        length = end - first
        parts = {}
        for i, each in used.items():
            start, stop = (min(max(row - first_rows[i], 0), each.n_rows) for row in (first, end))
            if stop > start:
                parts[i] = each.read(start, stop)
                check_real(parts[i].dtype, f"{origin}, {quoted(each.name)}")
        dtype = np.result_type(*parts.values()) if parts else np.dtype(np.float32)
        is_whole = len(parts) == len(used) and all(len(part) == length for part in parts.values())
        block = (
            np.zeros((width, length), dtype)
            if is_whole
            else np.full((width, length), np.nan, gap_type(dtype))
        )
        for i, part in parts.items():
            skip = max(first_rows[i] - first, 0)
            block[i, skip : skip + len(part)] = part
        return block.T

    vectors = [each.vector for each in used.values()]
    if any(each is None or isinstance(each, np.ndarray) for each in vectors):
        return (Block(read(rows.start, rows.stop)) for rows in row_ranges(n_rows, width))
    chunks = source_chunks(vectors, int(np.argmax(vectors[0].shape)))
    return SeekableBlocks(n_rows, width, read, chunks=chunks)

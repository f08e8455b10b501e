"""A record from channels that a file keeps apart, each with its own rate, start and length."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from eigenwatch.catalog.channels.selection import ChannelChooser, UnreadChannel
from eigenwatch.catalog.readers.record import Block, Record, check_real, make_channels, row_ranges
from eigenwatch.catalog.readers.seekable import SeekableBlocks, source_chunks, values_of
from eigenwatch.catalog.readers.time_base import Aligned, time_base
from eigenwatch.catalog.readers.time_names import is_surely_time
from eigenwatch.catalog.schema.campaign import Channel, Finding, Vector
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.samples import Scaling, gap_type
from eigenwatch.errors import InputError
from eigenwatch.tasks.signal.resampling import Clock
from eigenwatch.text.names import listed, name_key, quoted


@dataclass(frozen=True)
class SeparateChannel:
    """One channel. `read(start, stop)` gives raw values; value = raw · gain + offset.

    `vector` is the array that it reads. One that stays in its file makes the record seekable.
    Its first sample is `delay_s` after `start_time`. Its later ones follow `times(start, stop)` if
    it has stamps, or else `clock`, or else `rate_hz`. Files of one `event` make one setup.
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
    times_in_seconds: bool = True
    clock: Clock | None = None
    findings: tuple[Finding, ...] = ()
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
    """The channels on one time base. One that starts late or ends early has a gap there."""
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
    used = {
        i: replace(series[i], name=channels[i].name) for i in _wanted(channels, options, origin)
    }
    base = time_base(used, origin, options.get("rate"), not options.get("ignore_times"))
    findings = base.findings
    if base.slow:
        message = (
            f"{listed(channels[i].name for i in base.slow)} left out, since "
            f"{next(iter(base.slow.values()))}; --channels chooses the slower ones"
        )
        findings += (Finding("slow channels", "", message),)
    channels = tuple(
        channel
        if i in base.channels
        else UnreadChannel(**vars(channel), reason=base.slow.get(i, "some channels were not read"))
        for i, channel in enumerate(channels)
    )
    calibration = Scaling(tuple(s.gain for s in series), tuple(s.offset for s in series))
    is_scaled = any(each.gain != 1 or each.offset != 0 for each in series)
    return Record(
        origin,
        channels,
        _blocks(used, base.channels, len(series), origin),
        base.rate_hz,
        base.start_time,
        calibration=calibration if is_scaled else None,
        findings=findings,
        is_plain=False,
    )


def _wanted(channels: tuple[Channel, ...], options: RecordOptions, origin: str) -> list[int]:
    """The chosen sensors, and any channel of times, which positions do not count."""
    stated = name_key(str(options.get("time_column", "")))
    times = [
        i
        for i, channel in enumerate(channels)
        if name_key(channel.name) == stated or (stated != "none" and is_surely_time(channel.name))
    ]
    sensors = [i for i in range(len(channels)) if i not in times]
    # Names that a manifest gives are not known yet; a wrong one is refused later.
    for choice in (options, RecordOptions(drop=options.get("drop"))):
        with suppress(InputError):
            chosen = ChannelChooser(1).choose([channels[i] for i in sensors], choice, origin)[0]
            return sorted(times + [sensors[i] for i in chosen])
    return list(range(len(channels)))


def _blocks(
    used: dict[int, SeparateChannel], aligned: dict[int, Aligned], width: int, origin: str
) -> Iterator[Block]:
    n_rows = max(each.first_row + each.rows.n_rows for each in aligned.values())

    def read(first: int, end: int) -> np.ndarray:
        length = end - first
        parts = {}
        for i, each in aligned.items():
            start, stop = (
                min(max(row - each.first_row, 0), each.rows.n_rows) for row in (first, end)
            )
            if stop > start:
                parts[i] = each.rows.read(start, stop)
                check_real(parts[i].dtype, f"{origin}, {quoted(used[i].name)}")
        dtype = np.result_type(*parts.values()) if parts else np.dtype(np.float32)
        is_whole = len(parts) == len(aligned) and all(len(p) == length for p in parts.values())
        block = (
            np.zeros((width, length), dtype)
            if is_whole
            else np.full((width, length), np.nan, gap_type(dtype))
        )
        for i, part in parts.items():
            skip = max(aligned[i].first_row - first, 0)
            block[i, skip : skip + len(part)] = part
        return block.T

    # A worker opens the record anew, and would go through all the stamps each time.
    vectors: list[Any] = [None if used[i].times else used[i].vector for i in aligned]
    if any(each is None or isinstance(each, np.ndarray) for each in vectors):
        return (Block(read(rows.start, rows.stop)) for rows in row_ranges(n_rows, width))
    chunks = source_chunks(vectors, int(np.argmax(vectors[0].shape)))
    return SeekableBlocks(n_rows, width, read, chunks=chunks)

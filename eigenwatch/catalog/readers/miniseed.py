"""miniSEED 2 and 3, through libmseed. Records are indexed first, and unpacked when read."""

import os
from bisect import bisect_left, bisect_right
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pymseed import MS3Record, sourceid2nslc

from eigenwatch.catalog.readers.separate_channels import SeparateChannel
from eigenwatch.catalog.schema.limits import check_lost_rows
from eigenwatch.catalog.storage.samples import gap_type
from eigenwatch.errors import InputError
from eigenwatch.text.names import quoted


class _Packet(NamedTuple):
    """One miniSEED record: its time in nanoseconds, its samples, and where it is."""

    start: int
    n_rows: int
    rate_hz: float
    path: Path
    offset: int
    size: int


def miniseed_series(paths: list[Path]) -> list[SeparateChannel]:
    """The channels in these files, in counts. Time between a channel's records is a gap."""
    packets: dict[str, list[_Packet]] = defaultdict(list)
    for path in paths:
        offset = 0
        with MS3Record.from_file(os.fspath(path)) as records:
            for record in records:
                if record.samprate > 0 and record.samplecnt:  # the others are the logger's messages
                    packet = _Packet(
                        record.starttime,
                        record.samplecnt,
                        record.samprate,
                        path,
                        offset,
                        record.reclen,
                    )
                    packets[record.sourceid].append(packet)
                offset += record.reclen
        if offset != path.stat().st_size:
            raise InputError(
                f"{path}: the record at byte {offset:,} is cut short; copy the file again"
            )
    return [_series(_name(source), sorted(each)) for source, each in packets.items()]


def _name(source: str) -> str:
    try:
        return ".".join(part or "" for part in sourceid2nslc(source))
    except ValueError:
        return source


def _series(name: str, packets: list[_Packet]) -> SeparateChannel:
    first = packets[0]
    kept, starts, stops = [first], [0], [first.n_rows]
    for packet in packets[1:]:
        last = kept[-1]
        if packet[:3] == last[:3]:
            continue  # telemetry sends some records twice
        # Against the record before, so that a clock's slow drift does not become gaps.
        lost = round((packet.start - last.start) * 1e-9 * first.rate_hz) - last.n_rows
        if lost < 0 or abs(packet.rate_hz / first.rate_hz - 1) > 1e-4:
            raise InputError(
                f"{packet.path}: the record of {quoted(name)} at byte {packet.offset:,} overlaps "
                "the one before or has another rate; merge the traces first, as ObsPy does"
            )
        kept.append(packet)
        starts.append(stops[-1] + lost)
        stops.append(starts[-1] + packet.n_rows)
    n_samples = sum(packet.n_rows for packet in kept)
    longest = int(np.argmax(np.subtract([*starts[1:], stops[-1]], stops)))
    check_lost_rows(stops[-1] - n_samples, n_samples, stops[longest], str(first.path))

    def read(start: int, stop: int) -> np.ndarray:
        wanted = range(bisect_right(stops, start), bisect_left(starts, stop))
        parts = {
            max(starts[i] - start, 0): _unpack(kept[i])[
                max(start - starts[i], 0) : stop - starts[i]
            ]
            for i in wanted
        }
        if sum(map(len, parts.values())) == stop - start:
            return np.concatenate(list(parts.values()))
        values = np.full(stop - start, np.nan, gap_type(np.result_type(np.int16, *parts.values())))
        for row, part in parts.items():
            values[row : row + len(part)] = part
        return values

    start_time = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=first.start // 1000)
    return SeparateChannel(name, stops[-1], read, first.rate_hz, start_time, unit="counts")


def _unpack(packet: _Packet) -> np.ndarray:
    with packet.path.open("rb") as file:
        file.seek(packet.offset)
        record = MS3Record.parse(file.read(packet.size), unpack_data=True)
    return np.array(record.np_datasamples)

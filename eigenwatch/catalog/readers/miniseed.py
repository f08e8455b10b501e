"""miniSEED 2 and 3 and full SEED, through libmseed. Records are unpacked when they are read."""

import mmap
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pymseed import MS3Record, sourceid2nslc

from eigenwatch.catalog.readers.packets import Packet, channel_of_packets
from eigenwatch.catalog.readers.separate_channels import SeparateChannel
from eigenwatch.errors import InputError

_SHORTEST_RECORD, _LONGEST_RECORD = 128, 1 << 16
_DATA_RECORD = re.compile(rb"[\d \0]{6}[DRQM][ \0].{12}(\x07.|.\x07|\x08.|.\x08)", re.DOTALL)


def miniseed_series(paths: list[Path]) -> list[SeparateChannel]:
    """The channels in these files, in counts. Time between a channel's records is a gap."""
    packets: dict[str, list[Packet]] = defaultdict(list)
    for path in paths:
        for offset, record in _records(path):
            if record.samprate > 0 and record.samplecnt:  # the others are the logger's messages
                unpack = partial(_unpack, path, offset, record.reclen)
                packet = Packet(record.starttime, record.samplecnt, record.samprate, path, unpack)
                packets[_source(record, path, offset)].append(packet)
    return [channel_of_packets(_name(source), each) for source, each in packets.items()]


def _records(path: Path) -> Iterator[tuple[int, Any]]:
    """The data records and their places. A full SEED volume has control headers among them."""
    offset = 0
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content[6:7] == b"V":
            while offset < len(content):
                if not _DATA_RECORD.match(content[offset : offset + 22]):
                    offset += _SHORTEST_RECORD
                    continue
                record = MS3Record.parse(content[offset : offset + _LONGEST_RECORD])
                yield offset, record
                offset += record.reclen
        else:
            with MS3Record.from_file(os.fspath(path)) as records:
                for record in records:
                    yield offset, record
                    offset += record.reclen
        if offset != len(content):
            raise InputError(
                f"{path}: the record at byte {offset:,} is cut short; copy the file again"
            )


def _source(record: Any, path: Path, offset: int) -> str:
    try:
        return str(record.sourceid)
    except UnicodeDecodeError:  # some loggers leave stray bytes in the codes
        codes = _bytes(path, offset + 8, 12)
        parts = (codes[10:], codes[:5], codes[5:7], codes[7:10])
        return ".".join(part.decode("ascii", "ignore").strip() for part in parts)


def _name(source: str) -> str:
    try:
        return ".".join(part or "" for part in sourceid2nslc(source))
    except ValueError:
        return source


def _bytes(path: Path, offset: int, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(size)


def _unpack(path: Path, offset: int, size: int) -> np.ndarray:
    record = MS3Record.parse(_bytes(path, offset, size), unpack_data=True)
    return np.array(record.np_datasamples)

"""One channel from packets of samples that each carry their own time, as seismic formats do."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eigenwatch.catalog.readers.separate_channels import SeparateChannel
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.limits import check_lost_rows
from eigenwatch.catalog.storage.samples import gap_type
from eigenwatch.errors import InputError
from eigenwatch.tasks.signal.resampling import Clock
from eigenwatch.text.names import counted, quoted

# A receiver that finds its satellites again sets the clock by less than this many seconds.
_CLOCK_STEP = 2.0
# Some loggers write the measured rate into each packet. More than this is another setting.
_RATE_DRIFT = 1e-2
# miniSEED 2 rounds its times to this many seconds.
_TIME_RESOLUTION = 1e-4


class Packet(NamedTuple):
    """`start` is in nanoseconds since 1970, and `unpack` gives the samples."""

    start: int
    n_rows: int
    rate_hz: float
    path: Path
    unpack: Callable[[], np.ndarray]


def channel_of_packets(name: str, packets: list[Packet]) -> SeparateChannel:
    """The channel, in counts. Time between packets is a gap, and an overlap is read once."""
    first, *later = sorted(packets, key=lambda packet: packet[:3])
    kept, starts, stops, overlap = [first], [0], [first.n_rows], 0
    for packet in later:
        last = kept[-1]
        if packet[:3] == last[:3]:
            continue  # telemetry sends some packets twice
        # Against the packet before, so that a clock's slow drift does not become gaps.
        lost = round((packet.start - last.start) * 1e-9 * last.rate_hz) - last.n_rows
        _check_follows(name, packet, last, -lost)
        overlap += min(max(-lost, 0), packet.n_rows)
        if lost + packet.n_rows > 0 and lost + last.n_rows > 0:
            kept.append(packet)
            starts.append(stops[-1] + lost)
            stops.append(starts[-1] + packet.n_rows)
    n_samples = sum(packet.n_rows for packet in kept)
    longest = int(np.argmax(np.subtract([*starts[1:], stops[-1]], stops)))
    check_lost_rows(stops[-1] - n_samples, n_samples, stops[longest], str(first.path))

    def read(start: int, stop: int) -> np.ndarray:
        wanted = range(bisect_right(stops, start), bisect_left(starts, stop))
        parts = [
            (
                max(starts[i] - start, 0),
                kept[i].unpack()[max(start - starts[i], 0) : stop - starts[i]],
            )
            for i in wanted
        ]
        if not overlap and sum(len(part) for _, part in parts) == stop - start:
            return np.concatenate([part for _, part in parts])
        dtype = gap_type(np.result_type(np.int16, *(part for _, part in parts)))
        values = np.full(stop - start, np.nan, dtype)
        for row, part in parts:
            values[row : row + len(part)] = part
        return values

    message = f"its packets overlap by {counted(overlap, 'sample')}; the later ones are kept"
    return SeparateChannel(
        name,
        stops[-1],
        read,
        first.rate_hz,
        datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=first.start // 1000),
        unit="counts",
        clock=_clock(kept, starts, stops[-1]),
        findings=(Finding("overlap", name, message),) * bool(overlap),
    )


def _check_follows(name: str, packet: Packet, last: Packet, overlap: int) -> None:
    if abs(packet.rate_hz / last.rate_hz - 1) > _RATE_DRIFT:
        raise InputError(
            f"{packet.path}: {quoted(name)} changes from {last.rate_hz:g} to {packet.rate_hz:g} "
            "Hz; split the file there"
        )
    if overlap > _CLOCK_STEP * last.rate_hz:
        shared = last.unpack()[-overlap:][: packet.n_rows]
        if not np.array_equal(shared, packet.unpack()[: len(shared)]):
            raise InputError(
                f"{packet.path}: packets of {quoted(name)} overlap by {overlap / last.rate_hz:g} s "
                "with different samples; merge the traces first, as ObsPy does"
            )


def _clock(packets: list[Packet], starts: list[int], n_rows: int) -> Clock | None:
    """The packets' own times, if they drift from the stated rate by more than their rounding."""
    step = 1 / packets[0].rate_hz
    rows = np.array([*starts, n_rows], float)
    times = np.array([(packet.start - packets[0].start) * 1e-9 for packet in packets])
    times = np.append(times, times[-1] + packets[-1].n_rows / packets[-1].rate_hz)
    drifts = np.abs(times - rows * step).max() > 2 * _TIME_RESOLUTION
    return Clock(rows, times) if drifts else None

"""Güralp's GCF and Kinemetrics' EVT files, through ObsPy, which the extra `seismic` installs."""

import warnings
from datetime import UTC
from pathlib import Path
from typing import Any

from eigenwatch.catalog.readers.formats import needs_extra
from eigenwatch.catalog.readers.packets import Packet, channel_of_packets
from eigenwatch.catalog.readers.separate_channels import SeparateChannel
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.limits import check_unstreamed_size
from eigenwatch.errors import InputError

_GCF_BLOCK_BYTES = 1024


def gcf_series(path: Path) -> list[SeparateChannel]:
    """The streams in a GCF file, in counts."""
    if path.stat().st_size % _GCF_BLOCK_BYTES:
        raise InputError(f"{path}: its last block is cut short; copy the file again")
    packets: dict[str, list[Packet]] = {}
    for trace in _traces(path, "GCF", "GCF"):
        if trace.stats.sampling_rate > 0 and len(trace):
            start, rate = trace.stats.starttime.ns, trace.stats.sampling_rate
            packet = Packet(start, len(trace), rate, path, trace.data.view)
            packets.setdefault(trace.id, []).append(packet)
    return [channel_of_packets(name, each) for name, each in packets.items()]


def evt_series(path: Path) -> list[SeparateChannel]:
    """The channels in an EVT file, in counts as in the other seismic formats."""
    series = []
    for trace in _traces(path, "Kinemetrics EVT", "KINEMETRICS_EVT"):
        stats = trace.stats
        message = f"is in counts; by the file's header, one count is {stats.calib:.6g} m/s²"
        series.append(
            SeparateChannel.of(
                trace.id,
                trace.data,
                rate_hz=stats.sampling_rate,
                start_time=stats.starttime.datetime.replace(tzinfo=UTC),
                unit="counts",
                findings=(Finding("calibration", trace.id, message),),
            )
        )
    return series


def _traces(path: Path, title: str, obspy_name: str) -> Any:
    check_unstreamed_size(8 * path.stat().st_size, str(path), "convert it to miniSEED")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about header fields that are not used
        try:
            import obspy
        except ImportError:
            raise needs_extra(path, title, "seismic") from None
        # Given a name, ObsPy would expand its wildcards, or download it if it looks like a URL.
        with path.open("rb") as file:
            return obspy.read(file, format=obspy_name, check_compression=False)

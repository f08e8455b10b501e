"""The flutter test on rows that arrive on standard input."""

import math
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedIOBase

from eigenwatch.catalog.channels.references import RATE_TOLERANCE
from eigenwatch.catalog.channels.selection import ChannelChooser
from eigenwatch.catalog.readers.text.pipe import ORIGIN, live_rows
from eigenwatch.catalog.schema.campaign import Channel
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.workflows.common.fixed_sensors import matching_columns
from eigenwatch.workflows.flutter.dataset import MonitoredRecord
from eigenwatch.workflows.flutter.monitor import FlutterMonitor
from eigenwatch.workflows.flutter.records import Listener, run_stream

_LIVE_OPTIONS = {"rate", "channels", "drop", "encoding"}


def run_live(
    monitor: FlutterMonitor, stream: BufferedIOBase, options: RecordOptions, listener: Listener
) -> MonitoredRecord:
    """Until the stream ends or the user interrupts. Rows are in the baseline's units."""
    for name in sorted(options.keys() - _LIVE_OPTIONS):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {ORIGIN}; leave it out")
    rate = options.get("rate") or monitor.rate_hz
    if not math.isclose(rate, monitor.rate_hz, rel_tol=RATE_TOLERANCE):
        raise InputError(
            f"{ORIGIN}: its rate is {rate:g} Hz, but that of the baseline is {monitor.rate_hz:g} "
            "Hz; resample it, or correct --rate"
        )

    def choose(names: list[str]) -> list[int]:
        columns, chosen = ChannelChooser(1).choose(tuple(map(Channel, names)), options, ORIGIN)
        own = [channel.name for channel in chosen]
        return [columns[k] for k in matching_columns(own, monitor.channels, ORIGIN, "the baseline")]

    def pieces() -> Iterator[Real]:
        with suppress(KeyboardInterrupt):
            for rows in live_rows(stream, choose, options.get("encoding")):
                yield rows * monitor.si_factors

    return run_stream(monitor, ORIGIN, pieces(), listener)

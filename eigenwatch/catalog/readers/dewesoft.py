"""Dewesoft files, through the vendor's library, which the extra `dewesoft` installs."""

import locale
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.channels.selection import selected_items
from eigenwatch.catalog.readers.formats import needs_extra
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.limits import check_unstreamed_size
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.text.names import listed, name_key


def read_dewesoft(path: Path, options: RecordOptions) -> Record:
    """The synchronous channels. Those of a bus or a GPS are read if `--channels` names them."""
    with _opened(path) as file:
        asked = {
            name_key(str(item)) for item in selected_items(options.get("channels"), list(file))
        }
        names = [*file.sync_channels, *(n for n in file.async_channels if name_key(n) in asked)]
        read = [
            name for name in names if file[name].array_size == 1 and file[name].number_of_samples
        ]
        size = 16 * sum(file[name].number_of_samples for name in read)
        check_unstreamed_size(size, str(path), "export it as HDF5 or TDMS")
        series = [_series(name, file[name], file.info.start_store_time) for name in read]
        others = [name for name in file if name not in read]
    record = combine_series(series, str(path), options)
    if others:
        message = f"{listed(others, 4)} left out, as not sampled in step; --channels reads them"
        record = replace(record, findings=(*record.findings, Finding("slow channels", "", message)))
    return record


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The library sets the process's locale to "C", in which Python would open text as ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        from dwdatareader import DWFile
    except ImportError:
        raise needs_extra(path, "Dewesoft", "dewesoft") from None
    try:
        with DWFile(str(path)) as file:
            yield file
    finally:
        locale.setlocale(locale.LC_ALL, before)


def _series(name: str, channel: Any, start: Any) -> SeparateChannel:
    times, values = channel.scaled()
    series = SeparateChannel.of(name, values, start_time=start, unit=channel.unit)
    steps = np.diff(times)
    # Storing on a trigger leaves pauses, even in a synchronous channel.
    if len(steps) and np.ptp(steps) < 1e-3 * steps[0] and channel.sample_rate:
        return replace(series, rate_hz=float(channel.sample_rate), delay_s=float(times[0]))
    return replace(series, times=SeparateChannel.of("", times).read)

"""Keep a stream of rows in a scratch file, so that its columns can be read apart."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from eigenwatch.catalog.channels.selection import UnreadChannel
from eigenwatch.catalog.readers.record import Block, Record, row_ranges
from eigenwatch.catalog.readers.separate_channels import SeparateChannel
from eigenwatch.catalog.schema.limits import check_free_space
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Indices

# A channel with a value in at most this share of the rows has only those rows as its samples.
SPARSE_SHARE = 0.75


class Spool:
    """All rows of a record: `values` as (row, channel), and `times` if it has stamps."""

    def __init__(self, record: Record) -> None:
        self.record, width, n_rows, has_times = record, len(record.channels), 0, False
        with tempfile.TemporaryFile() as file:
            for values, times in record.blocks:
                has_times = times is not None
                rows = np.column_stack([values] if times is None else [values, times]).astype(float)
                check_free_space(Path(tempfile.gettempdir()), rows.nbytes, record.origin)
                file.write(rows.tobytes())
                n_rows += len(rows)
            if not n_rows:
                raise InputError(f"{record.origin}: holds no samples; check that the recording ran")
            file.flush()
            table = np.asarray(np.memmap(file, float, "r", shape=(n_rows, width + has_times)))
        self.values, self.times = table[:, :width], table[:, width] if has_times else None

    def part(self, rows: Indices | None = None) -> Record:
        """The record of these rows, or of all."""

        def blocks() -> Iterator[Block]:
            for span in row_ranges(
                len(self.values if rows is None else rows), self.values.shape[1]
            ):
                picked = span if rows is None else rows[span]
                yield Block(self.values[picked], None if self.times is None else self.times[picked])

        return replace(self.record, blocks=blocks(), is_plain=False)


def channels_of(record: Record, options: RecordOptions) -> list[SeparateChannel]:
    """The channels of a record, each with its own stamps. Its findings go with the first."""
    spool, series = Spool(record), []
    # A column that only counts rows says nothing about another file or sensor.
    is_timed = record.times_in_seconds or record.assumed_step is not None
    for i, channel in enumerate(record.channels):
        values, times = spool.values[:, i], spool.times if is_timed else None
        present = np.flatnonzero(~np.isnan(values))
        if times is not None and len(present) > 1 and is_sparse(~np.isnan(values)):
            values, times = values[present], times[present]
        elif len(present):  # a shorter column ends in empty cells
            values = values[: present[-1] + 1]
        if not isinstance(channel, UnreadChannel):
            scale = record.calibration
            series.append(
                SeparateChannel.of(
                    channel.name,
                    values,
                    rate_hz=record.rate_hz or options.get("rate"),
                    start_time=record.start_time,
                    unit=channel.unit,
                    quantity=channel.quantity,
                    node=channel.node,
                    direction=channel.direction,
                    gain=scale.gain[i] if scale else 1.0,
                    offset=scale.offset[i] if scale else 0.0,
                    delay_s=0.0 if record.start_is_stamped else record.time_origin,
                    times=None if times is None else SeparateChannel.of("", times).read,
                    times_in_seconds=record.times_in_seconds,
                )
            )
    series[0] = replace(series[0], findings=(*record.findings, *record.late_findings))
    return series


def is_sparse(present: np.ndarray) -> bool:
    """Whether a column has values only now and then, and not long stretches with gaps between."""
    places = np.flatnonzero(present)
    if len(places) < 2:
        return False
    stretches = 1 + int(np.count_nonzero(np.diff(places) > 1))
    return len(places) <= SPARSE_SHARE * int(places[-1] - places[0] + 1) and (
        stretches >= 8 or len(places) < 4 * stretches
    )

"""Stream a record into chunks, screening it and settling its rate on the way."""

import math
from pathlib import Path

import numpy as np

from eigenwatch.catalog.campaign import Setup
from eigenwatch.catalog.options import RecordOptions
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.samples import ArraySamples, StoredSamples, chunk_rows_for, write_chunk
from eigenwatch.errors import InputError


def take_in(record: Record, options: RecordOptions, folder: Path | None) -> Setup:
    """The setup of a record, with its samples in `folder`, or in memory if that is None."""
    rate = options.get("rate") or record.rate_hz
    if rate is None or not math.isfinite(rate):
        raise InputError(f"{record.origin}: does not state its sampling rate; give it with --rate")
    values = np.concatenate([block.values for block in record.blocks])
    if folder is None:
        samples = ArraySamples(values)
    else:
        folder.mkdir(parents=True)
        rows = chunk_rows_for(values.shape[1], values.dtype)
        for index, start in enumerate(range(0, len(values), rows)):
            write_chunk(folder, index, values[start : start + rows], rows)
        samples = StoredSamples(str(folder), *values.shape, rows, values.dtype.str)
    return Setup(record.name, rate, record.channels, samples, record.origin, record.start_time)

"""Records from what Python users hold: arrays, DataFrames, xarray objects and setups."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from eigenwatch.catalog.readers.record import (
    Record,
    channels_are_rows,
    check_real,
    make_channels,
    matrix_blocks,
    record_of_fields,
)
from eigenwatch.catalog.readers.seekable import SeekableBlocks, SourceChunks
from eigenwatch.catalog.readers.time_columns import split_clock
from eigenwatch.catalog.schema.campaign import Setup
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.samples import StoredSamples, gap_type
from eigenwatch.errors import InputError


def read_object(data: Any, origin: str, options: RecordOptions) -> Record:
    """The record in an array, a dict of arrays, or a pandas or xarray object."""
    # An object can only be of a library that is already imported.
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas and isinstance(data, pandas.DataFrame | pandas.Series):
        from eigenwatch.catalog.readers.dataframes import read_frame

        return read_frame(pandas.DataFrame(data), origin, options)
    if xarray and isinstance(data, xarray.DataArray | xarray.Dataset):
        from eigenwatch.catalog.readers.netcdf import read_labelled

        return read_labelled(data, origin, options)
    if isinstance(data, Mapping):
        from eigenwatch.catalog.readers.variables import read_variables

        return read_variables({str(k): np.asarray(v) for k, v in data.items()}, origin, options)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(gap_type(data.dtype)), np.nan)
    if not hasattr(data, "shape") or not hasattr(data, "dtype"):
        raise InputError(
            f"{origin}: a {type(data).__name__} is not a record; "
            "give a path, an array, a DataFrame or an xarray object"
        )
    return read_matrix(data, origin, options)


def read_matrix(matrix: Any, origin: str, options: RecordOptions) -> Record:
    """The record in a plain matrix, or in an array with one named field a channel."""
    if matrix.dtype.names:
        return split_clock(record_of_fields(matrix, origin), options)
    check_real(matrix.dtype, origin)
    count, blocks = matrix_blocks(matrix, channels_are_rows(matrix.shape, origin, options))
    return split_clock(Record(origin, make_channels(origin, count), blocks), options)


def record_of_setup(setup: Setup) -> Record:
    """A setup as a record again, with its raw values, for copying into a store."""
    samples = setup.samples
    stored = samples if isinstance(samples, StoredSamples) else None
    read = stored.read_raw if stored else samples.read
    edges = range(0, samples.n_rows, samples.chunk_rows)
    blocks = SeekableBlocks(samples.n_rows, len(setup.channels), read, None, SourceChunks(edges))
    return Record(
        setup.origin or setup.name,
        setup.channels,
        blocks,
        setup.rate_hz,
        start_time=setup.start_time,
        calibration=stored.calibration if stored else None,
        findings=setup.findings,
        name=setup.name,
    )

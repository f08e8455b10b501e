"""xarray objects, and the NetCDF files that xarray opens."""

import warnings
from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.readers import metadata
from eigenwatch.catalog.readers.record import (
    Record,
    channels_are_rows,
    check_real,
    closing_with,
    make_channels,
    matrix_blocks,
)
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.readers.time_columns import (
    is_time_name,
    split_clock,
    stamp_with,
    stamp_with_dates,
)
from eigenwatch.catalog.readers.time_names import mentions_time
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.formats import KIND_KEY
from eigenwatch.catalog.storage.samples import Scaling
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, quoted, suggestion


def read_netcdf(path: Path, options: RecordOptions) -> Record:
    """The record in a NetCDF file. `--variable group/name` reaches into a group."""
    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    group, _, variable = (options.get("variable") or "").rpartition("/")
    where: dict[str, Any] = {"group": group} if group else {}
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about conventions, in variables that may not be used
        # From an open file scipy reads a copy; a map of it could not be closed while in use.
        source = stack.enter_context(path.open("rb")) if engine == "scipy" else path
        dataset = stack.enter_context(
            xr.open_dataset(source, engine=engine, cache=False, decode_timedelta=False, **where)
        )
        if kind := dataset.attrs.get(KIND_KEY):
            raise InputError(f"{path}: holds {kind}, not a time series; give the records")
        return closing_with(
            read_labelled(dataset, str(path), options | {"variable": variable}), stack
        )


def read_labelled(data: xr.DataArray | xr.Dataset, origin: str, options: RecordOptions) -> Record:
    """The record in a matrix with a time dimension, or in variables along one."""
    arrays = [data] if isinstance(data, xr.DataArray) else _signals(data, origin, options)
    first = arrays[0]
    time = _time_dimension(first, origin, options)
    around = [
        first.attrs,
        data.attrs,
        {str(k): v.values for k, v in data.variables.items() if not v.ndim}
        if isinstance(data, xr.Dataset)
        else {},
    ]
    if first.ndim == 2:
        record = _of_matrix(first, time, origin)
    else:
        series = [
            SeparateChannel.of(
                "" if each.name is None else str(each.name),
                each.variable,
                unit=(metadata.find_units(each.attrs, 1) or [""])[0],
            )
            for each in arrays
        ]
        record = combine_series(series, origin, options)
    record = replace(
        record,
        rate_hz=next(filter(None, map(metadata.find_rate, around)), None),
        start_time=next(filter(None, map(metadata.find_start, around)), None),
    )
    if isinstance(data, xr.Dataset) and not options.get("variable"):
        record = replace(record, findings=record.findings + _slower_variables(data, first))
    everything = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    clocks = {
        name: each
        for name, each in everything.items()
        if each.dims == (time,) and (name == time or _is_time(name, each))
    }
    for name, clock in clocks.items():
        read = SeparateChannel.of(str(name), clock).read
        if clock.dtype.kind in "mM":
            record = stamp_with_dates(record, read)
        elif clock.dtype.kind in "fiu":
            record = stamp_with(record, read, str(name), str(clock.attrs.get("units", "")))
        break
    return split_clock(record, options)


def _slower_variables(dataset: xr.Dataset, signal: xr.DataArray) -> tuple[Finding, ...]:
    """A finding for the variables along other dimensions, such as a slower time."""
    names = [
        name
        for name, each in dataset.data_vars.items()
        if each.size > 1 and each.dtype.kind in "fiu" and not set(each.dims) & set(signal.dims)
        if any(dim in dataset.coords or mentions_time(str(dim)) for dim in each.dims)
    ]
    message = f"{listed(names)} left out, as not sampled with the others; --variable chooses them"
    return (Finding("slow channels", "", message),) if names else ()


def _is_time(name: Hashable, variable: Any) -> bool:
    return variable.dtype.kind in "mM" or is_time_name(str(name))


def _signals(dataset: xr.Dataset, origin: str, options: RecordOptions) -> list[xr.DataArray]:
    numeric = {
        str(name): each
        for name, each in dataset.data_vars.items()
        if each.ndim and each.dtype.kind in "fiuc" and not _is_time(name, each)
    }
    if wanted := options.get("variable"):
        for name in wanted.split(","):
            if name not in numeric:
                raise InputError(
                    f"{origin}: has no variable {quoted(name)}; {suggestion(name, list(numeric))}"
                )
        numeric = {name: numeric[name] for name in wanted.split(",")}
    if not numeric:
        raise InputError(
            f"{origin}: holds no samples; for those in a group, pass --variable GROUP/NAME"
        )
    longest = max(max(each.shape) for each in numeric.values())
    signals = [each for each in numeric.values() if max(each.shape) == longest]
    if len(signals) > 1 and (signals[0].ndim > 1 or len({each.dims for each in signals}) > 1):
        names = listed(each.name for each in signals)
        raise InputError(f"{origin}: holds several variables, {names}; choose with --variable")
    return signals


def _time_dimension(array: xr.DataArray, origin: str, options: RecordOptions) -> Hashable:
    in_rows = channels_are_rows(array.shape, origin, options)
    check_real(array.dtype, origin)
    for name in array.dims:
        if str(name).lower() in ("frequency", "freq", "f"):
            raise InputError(
                f"{origin}: is a function of frequency, a spectrum; give a time series"
            )
        if _is_time(name, array[name]) and not options.get("channels_in"):
            return name
    return array.dims[in_rows]


def _of_matrix(array: xr.DataArray, time: Hashable, origin: str) -> Record:
    across = next(name for name in array.dims if name != time)
    count, blocks = matrix_blocks(array.variable, array.dims[0] != time)
    described = {
        str(name): each.values for name, each in array.coords.items() if each.dims == (across,)
    }
    names = metadata.find_names(described | array.attrs, count)
    if str(across) in described:
        labels = described[str(across)]
        counted = labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(count))
        names = names if counted else metadata.texts(labels) or [str(label) for label in labels]
    units = metadata.find_units(described, count) or metadata.find_units(array.attrs, count)
    calibration = None
    if "channel_gain" in described:  # a setup of a store, opened with xarray
        gain, offset = (
            tuple(described[key].tolist()) for key in ("channel_gain", "channel_offset")
        )
        calibration = Scaling(gain, offset)
    return Record(
        origin, make_channels(origin, names or count, units), blocks, calibration=calibration
    )

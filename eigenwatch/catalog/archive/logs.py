"""Logs of temperature and the like: tables of times and values, in one file or many."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from eigenwatch.catalog.archive.log_tables import LogTable, read_log_table
from eigenwatch.catalog.archive.patterns import matching_files
from eigenwatch.catalog.archive.site_file import LogEntry, Site
from eigenwatch.catalog.readers.files import one_line_errors
from eigenwatch.catalog.schema.units import in_celsius, temperature_scale
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.monitoring.environment import Log
from eigenwatch.text.names import listed, name_key, quoted

TEMPERATURE = "temperature"
_PLAUSIBLE_DEGREES = (-90.0, 150.0)  # beyond, a logger's code for "no value"
_PLAUSIBLE_KELVIN = (200.0, 350.0)


def read_log(site: Site, entry: LogEntry) -> Log:
    """A file that is missing is an empty log, as it may come later. Equal times are averaged."""
    parts = [_read(Path(name), site, entry) for name in matching_files(site, entry.file)]
    times, values = np.concatenate([np.zeros((2, 0)), *parts], axis=1)
    if entry.name == TEMPERATURE:
        values[(values < _PLAUSIBLE_DEGREES[0]) | (values > _PLAUSIBLE_DEGREES[1])] = np.nan
    return as_log(times, values)


def as_log(times: Real, values: Real) -> Log:
    known = np.isfinite(times + values)
    distinct, which = np.unique(times[known], return_inverse=True)
    return Log(distinct, np.bincount(which, values[known]) / np.bincount(which))


def seconds_of(times: np.ndarray) -> Real:
    """Since 1970, from datetime64."""
    return (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _read(path: Path, site: Site, entry: LogEntry) -> Real:
    if path.suffix.lower() == ".nc":
        return _from_netcdf(path, entry)
    if (table := read_log_table(path, entry.date_format)) is None:
        return np.zeros((2, 0))
    column = list(table.labels)[_chosen(list(table.labels.values()), entry, path)]
    scale = temperature_scale(table.labels[column]) or temperature_scale(table.units[column])
    values = _converted(table.values(column), scale, entry)
    return np.array([_instants(table, site, entry), values])


def _converted(values: Real, scale: str, entry: LogEntry) -> Real:
    """The log of temperatures in °C. Values that only kelvin explains need no unit."""
    if entry.name != TEMPERATURE:
        return values
    known = values[np.isfinite(values)]
    is_kelvin = (known > _PLAUSIBLE_KELVIN[0]) & (known < _PLAUSIBLE_KELVIN[1])
    if not scale and len(np.unique(known[is_kelvin])) > 1 and is_kelvin.mean() > 0.5:
        scale = "K"
    return in_celsius(values, scale)


def _instants(table: LogTable, site: Site, entry: LogEntry) -> Real:
    seconds = table.seconds
    if table.offset is not None and (table.is_absolute or not entry.timezone):
        return seconds - table.offset
    # In the hour that repeats, summer time lasts until the clock steps back.
    stepped_back = np.maximum.accumulate(np.r_[-np.inf, seconds[:-1]]) >= seconds
    local = pd.to_datetime(seconds, unit="s").tz_localize(
        site.zone(entry.timezone), ambiguous=~stepped_back, nonexistent="NaT"
    )
    return seconds_of(local.tz_convert(None).to_numpy())


def _from_netcdf(path: Path, entry: LogEntry) -> Real:
    """Sensors along further dimensions are averaged."""
    import xarray as xr

    with one_line_errors(path, "NetCDF"), xr.open_dataset(path) as dataset:
        names = [str(name) for name, each in dataset.data_vars.items() if "time" in each.dims]
        series = dataset[names[_chosen(names, entry, path)]]
        scale = temperature_scale(str(series.attrs.get("units", "")))
        series = series.mean([dim for dim in series.dims if dim != "time"])
        return np.array(
            [seconds_of(series.time.values), _converted(series.values.astype(float), scale, entry)]
        )


def _chosen(names: list[str], entry: LogEntry, path: Path) -> int:
    keys, wanted = [name_key(name) for name in names], name_key(entry.column or entry.name)
    found = [k for k, key in enumerate(keys) if key == wanted] or [
        k for k, key in enumerate(keys) if re.match(rf"{re.escape(wanted)}(,|\(|\[|°)", key)
    ]
    if not found and entry.column is None and entry.name == TEMPERATURE:
        warm = [k for k, name in enumerate(names) if "temp" in keys[k] or temperature_scale(name)]
        found = warm if len(warm) == 1 else []
    if found or (entry.column is None and len(names) == 1):
        return found[0] if found else 0
    raise InputError(
        f"{path}: has no column {quoted(entry.column or entry.name)}, but {listed(names)}; "
        "name the one meant as the log's column"
    )

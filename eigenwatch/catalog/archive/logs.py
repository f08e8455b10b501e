"""Logs of temperature and the like: tables of times and values, in one file or many."""

import glob
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from eigenwatch.catalog.archive.site_file import LogEntry, Site
from eigenwatch.catalog.geometry.cells import read_lines
from eigenwatch.catalog.readers.files import one_line_errors
from eigenwatch.catalog.readers.text.cells import parse_number
from eigenwatch.catalog.readers.text.stamps import StampParser
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.monitoring.environment import Log
from eigenwatch.text.names import listed, name_key, quoted

TEMPERATURE = "temperature"
_PLAUSIBLE_DEGREES = (-90.0, 150.0)  # beyond, a logger's code for "no value"


def matching_files(site: Site, pattern: str) -> list[str]:
    """Sorted absolute paths. The site's own folder may have brackets or stars in its name."""
    folder, written = site.origin.parent, str(Path(pattern.strip().replace("\\", "/")).expanduser())
    names = glob.glob(written, root_dir=folder, recursive=True)  # noqa: PTH207 (Path.glob is slow)
    return sorted(names if Path(written).is_absolute() else (f"{folder}/{name}" for name in names))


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
    lines = read_lines(path)
    first = next((k for k, line in enumerate(lines) if line.cells[0][:1].isdigit()), len(lines))
    rows = lines[first:]
    if not rows:
        return np.zeros((2, 0))
    count = max(len(row.cells) for row in rows)
    headings = [line.cells for line in lines[:first] if len(line.cells) == count]
    names = headings[0] if headings else [f"column {k + 1}" for k in range(count)]
    n_time = (
        2 if count > 2 and ":" in "".join(rows[0].cells[1:2]) else 1
    )  # a date and a time of day
    column = n_time + _chosen(names[n_time:], entry, path)
    cells = [row.cells[column] if column < len(row.cells) else "" for row in rows]
    numbers = [parse_number(cell, None) for cell in cells]
    if None in numbers:
        rows[numbers.index(None)].number(cells[numbers.index(None)])
    stamps = [" ".join(row.cells[:n_time]) for row in rows]
    return np.array([_instants(stamps, path, site, entry), numbers], float)


def _instants(stamps: list[str], path: Path, site: Site, entry: LogEntry) -> Real:
    parser = StampParser(str(path), entry.date_format)
    elapsed = parser.seconds(pa.array(stamps))
    if parser.start_time is None:
        raise InputError(
            f"{path}: its first time, {quoted(stamps[0])}, is no certain date; give the log a "
            "date_format, such as '%d/%m/%Y %H:%M'"
        )
    seconds = parser.start_time.timestamp() + elapsed
    if pd.Series(stamps[:1]).str.contains(r"(?i):\d\d(?:\.\d+)? ?(?:z|utc|gmt|[+-][\d:]+)$")[0]:
        return seconds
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
        series = series.mean([dim for dim in series.dims if dim != "time"])
        return np.array([seconds_of(series.time.values), series.values], float)


def _chosen(names: list[str], entry: LogEntry, path: Path) -> int:
    keys, wanted = [name_key(name) for name in names], name_key(entry.column or entry.name)
    found = [k for k, key in enumerate(keys) if wanted in (key, key.split("(")[0].split("[")[0])]
    if found or (entry.column is None and len(names) == 1):
        return found[0] if found else 0
    raise InputError(
        f"{path}: has no column {quoted(entry.column or entry.name)}, but {listed(names)}; "
        "name the one meant as the log's column"
    )

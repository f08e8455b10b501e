"""This module declares the variables of tracked parameters, and reads and writes their files."""

import csv
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from eigenwatch.catalog.exports.tables import as_rows
from eigenwatch.catalog.results.files import load_result, store_in
from eigenwatch.catalog.storage.formats import RESULT_FORMATS

TRACK_FORMAT = RESULT_FORMATS["track"]
TRACK_NAME = "track.zarr"

_BY_PARAMETER, _BY_MODE = ("time", "parameter"), ("time", "mode")
# name: (dimensions, unit, meaning)
TRACK_VARIABLES = {
    "mean": (_BY_PARAMETER, "", "mean of the particles"),
    "std": (_BY_PARAMETER, "", "standard deviation of the particles"),
    "low": (_BY_PARAMETER, "", "smallest value among the particles"),
    "high": (_BY_PARAMETER, "", "largest value among the particles"),
    "frequency": (_BY_MODE, "Hz", "undamped natural frequency, with the means frozen"),
    "damping": (_BY_MODE, "1", "signed damping ratio, with the means frozen"),
    "effective_size": (("time",), "1", "effective sample size, summed over the seeds"),
    "log_likelihood": (("time",), "1", "log-density of the sample, given those before it"),
    "collapsed": (("time",), "", "no particles were left to give an estimate"),
    "missing": (("time",), "", "no sensor had a signal, so the estimate is a prediction"),
    "unexplained": (("time",), "", "the model does not explain the record here"),
    "window_frequency": (_BY_MODE, "Hz", "found without the model, at the middle of each window"),
    "signal": (("time", "sensor"), "", "the sensors' samples, after decimation"),
}


def load_track(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open stored tracks, and refuse any other kind of result.

    Parameters
    ----------
    path
        A store, or the folder that `eigenwatch track -o` wrote.

    Returns
    -------
    The dataset that `track` gave.

    Examples
    --------
    >>> ew.save(ew.track(record[:300], modes, rate=20, particles=64), "track.zarr")
    >>> ew.load_track("track.zarr").sizes["time"]
    300
    """
    return load_result(store_in(path, TRACK_NAME), TRACK_FORMAT)


def by_record(result: xr.Dataset) -> list[tuple[dict, xr.Dataset]]:
    """Each record's entry in `attrs["records"]`, with its stretch of the result."""
    return [
        (entry, result.isel(time=result.record.values == index).sel(parameter=list(entry["steps"])))
        for index, entry in enumerate(result.attrs["records"])
    ]


def track_columns(result: xr.Dataset, names: Iterable[str]) -> dict[str, np.ndarray]:
    """A user's text never starts a heading, so none is taken for a formula."""
    columns = {"time_s": result.time.values}
    for name in names:
        variable = result[name]
        if variable.ndim == 1:
            columns[name] = variable.values
        else:
            pairs = zip(result[variable.dims[1]].values, variable.values.T, strict=True)
            columns |= {f"{name}:{label}": values for label, values in pairs}
    return columns


def write_track_csv(result: xr.Dataset, path: Path) -> None:
    """One row a sample. A stored result may lack the later variables."""
    names = [name for name in TRACK_VARIABLES if name in result and name != "signal"]
    columns = {"record": result.record.values} | track_columns(result, names)
    rows = as_rows(columns)
    encoding = "ascii" if "".join(columns).isascii() else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerow(rows[0])
        csv.writer(file).writerows(rows[1:])

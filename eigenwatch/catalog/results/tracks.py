"""Tracked parameters: their variables, and their files."""

import csv
import os
from pathlib import Path

import xarray as xr

from eigenwatch.catalog.exports.tables import as_rows
from eigenwatch.catalog.results.files import load_result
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
    "collapsed": (("time",), "", "no cloud was left to give an estimate"),
    "missing": (("time",), "", "no sensor had a value, so the estimate is a prediction"),
}


def load_track(path: str | os.PathLike[str]) -> xr.Dataset:
    """The result in a store, or in the folder that `eigenwatch track -o` wrote."""
    inside = Path(path) / TRACK_NAME
    return load_result(inside if inside.is_dir() else path, TRACK_FORMAT)


def by_record(result: xr.Dataset) -> list[tuple[dict, xr.Dataset]]:
    """Each record's entry in `attrs["records"]`, with its stretch of the result."""
    return [
        (entry, result.isel(time=result.record.values == index).sel(parameter=list(entry["steps"])))
        for index, entry in enumerate(result.attrs["records"])
    ]


def write_track_csv(result: xr.Dataset, path: Path) -> None:
    """One row a sample. A user's text never starts a cell, so none is taken for a formula."""
    columns = {"record": result.record.values, "time_s": result.time.values}
    for name, (dims, _, _) in TRACK_VARIABLES.items():
        if len(dims) == 1:
            columns[name] = result[name].values
        else:
            labels, values = result[dims[1]].values, result[name].values.T
            columns |= {f"{name}:{label}": each for label, each in zip(labels, values, strict=True)}
    rows = as_rows(columns)
    encoding = "ascii" if "".join(columns).isascii() else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerow(rows[0])
        csv.writer(file).writerows(rows[1:])

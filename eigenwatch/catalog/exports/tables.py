"""Modes as rows of cells, and the CSV file that holds them."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

Rows = list[list[Any]]

_MODE_COLUMNS = {
    "frequency": "frequency_hz",
    "frequency_std": "frequency_std_hz",
    "damping": "damping_ratio",
    "damping_std": "damping_std",
    "mpc": "mpc",
    "mpd": "mpd_degrees",
}
_GRADE_COLUMNS = ("grade", "grade_reason")


def mode_rows(modes: xr.Dataset, between: dict[str, Any] | None = None) -> Rows:
    """A heading, then one row for each mode, with the columns `between` before its grade."""
    columns = {"mode": modes["mode"].values}
    columns |= {title: modes[name].values for name, title in _MODE_COLUMNS.items() if name in modes}
    # The grade comes last, so that programs which count columns find the others in their places.
    grades = {name: modes[name].values for name in _GRADE_COLUMNS if name in modes}
    return as_rows(columns | (between or {}) | grades)


def shape_parts(modes: xr.Dataset) -> dict[str, np.ndarray]:
    """The shapes' parts and their deviations, each as (mode, channel)."""
    shape = modes["shape"].transpose("mode", "channel").values
    parts = {"real": shape.real, "imag": shape.imag}
    for part in ("real_std", "imag_std"):
        if f"shape_{part}" in modes:
            parts[part] = modes[f"shape_{part}"].transpose("mode", "channel").values
    return parts


def as_rows(columns: dict[str, Any]) -> Rows:
    """A heading and rows of plain values. What is not a finite number becomes None."""
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    cells = [
        [None if isinstance(x, float) and not math.isfinite(x) else x for x in r] for r in rows
    ]
    return [list(columns), *cells]


def write_csv(modes: xr.Dataset, path: Path) -> None:
    """One row for each mode, with its shape in columns named `shape_real:CHANNEL` and so on.

    A user's text never starts a cell, so no spreadsheet takes a channel's name for a formula.
    """
    shapes = {
        f"shape_{part}:{channel}": values[:, column]
        for part, values in shape_parts(modes).items()
        for column, channel in enumerate(modes["channel"].values)
    }
    rows = mode_rows(modes, shapes)
    # Excel needs the byte-order mark to read anything beyond ASCII, and splits an unquoted cell
    # at a semicolon where that is its separator.
    is_ascii = all(title.isascii() for title in shapes)
    risky = any(mark in title for title in shapes for mark in ";\t")
    with path.open("w", newline="", encoding="ascii" if is_ascii else "utf-8-sig") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow(rows[0])
        csv.writer(file).writerows(rows[1:])

"""Modes that a user brings: a result, the JSON of `identify`, or a table."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.readers.mode_headings import mode_columns
from eigenwatch.catalog.readers.small_tables import read_lines, units_below
from eigenwatch.catalog.results.files import load_modes
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.text.decoding import MAX_TYPED_BYTES, read_small_text

_JSON_KEYS = {
    "frequency": "frequency_hz",
    "frequency_std": "frequency_std_hz",
    "damping": "damping_ratio",
    "damping_std": "damping_std",
}
_HIGHEST_DAMPING = 0.5


@dataclass(frozen=True)
class GivenModes:
    """By rising frequency. An unknown deviation is 0. Shapes are (channel, mode), if given."""

    origin: str
    frequency: Real
    frequency_std: Real
    damping: Real
    damping_std: Real
    shapes: Complex | None
    shape_variance: Real | None
    channels: list[str]


def read_given_modes(given: Any) -> GivenModes:
    if isinstance(given, xr.Dataset):
        return _from_dataset(given, "the modes given")
    path = Path(os.fspath(given))
    if path.is_dir() or not path.exists():
        return _from_dataset(load_modes(path), str(path))
    if path.suffix.lower() == ".nc":
        raise InputError(f"{path}: give the modes as the folder of `identify -o`, or as a table")
    return _from_json(path) if path.suffix.lower() == ".json" else _from_table(path)


def _from_dataset(modes: xr.Dataset, origin: str) -> GivenModes:
    columns = {name: modes[name].values for name in _JSON_KEYS if name in modes}
    parts = {f"{p}_std": modes.get(f"shape_{p}_std") for p in ("real", "imag")}
    if "shape" in modes:
        parts |= {"real": modes["shape"].real, "imag": modes["shape"].imag}
    shapes = {name: part.values for name, part in parts.items() if part is not None}
    return _checked(
        origin, columns, shapes, [str(c) for c in modes.channel.values] if shapes else []
    )


def _from_json(path: Path) -> GivenModes:
    try:
        content = json.loads(read_small_text(path, MAX_TYPED_BYTES))
        modes = content["modes"]

        def column(key: str) -> Real:
            return np.array([mode[key] for mode in modes], float)

        columns = {name: column(key) for name, key in _JSON_KEYS.items() if key in modes[0]}
        parts = ("real", "imag", "real_std", "imag_std")
        shapes = {part: column(f"shape_{part}") for part in parts if f"shape_{part}" in modes[0]}
        count = shapes["real"].shape[1] if "real" in shapes else 0
        channels = [str(name) for name in content.get("channels", (f"ch{k}" for k in range(count)))]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not modes as `identify --json` prints them ({error}); save that output"
        ) from error
    return _checked(str(path), columns, shapes, channels)


def _from_table(path: Path) -> GivenModes:
    """A heading, then a row for each mode; shapes in columns `shape_real:CHANNEL` and so on."""
    lines = read_lines(path)
    found = [mode_columns(line.cells) for line in lines]
    first = next((k for k, named in enumerate(found) if "frequency" in named), None)
    if first is None:
        raise InputError(f"{path}: has no heading; name its columns frequency_hz and damping_ratio")
    heading = lines[first]
    units, rows = units_below(lines, lines[first + 1 :])
    if units.get(found[first]["frequency"], "").lower() not in ("", "hz", "-", "1/s", "cyc/sec"):
        raise InputError(f"{heading.place}: its frequencies are not in Hz; convert them")

    def column(k: int, *, optional: bool = False) -> Real:
        cells = [(row, row.cells[k] if k < len(row.cells) else "") for row in rows]
        percent = re.search(r"(?i)%|percent|pct", heading.cells[k] + units.get(k, ""))
        return np.array(
            [
                np.nan
                if optional and not cell
                else row.number(cell.removesuffix("%").strip())
                / (100 if percent or "%" in cell else 1)
                for row, cell in cells
            ]
        )

    columns = {name: column(k, optional="std" in name) for name, k in found[first].items()}
    shapes: dict[str, dict[str, Real]] = {}
    for k, title in enumerate(heading.cells):
        if match := re.fullmatch(r"shape_(real|imag)(_std)?:(.*)", title, re.IGNORECASE):
            part = (match[1] + (match[2] or "")).lower()
            values = column(k, optional=bool(match[2])) * (100 if "%" in title else 1)
            shapes.setdefault(part, {})[match[3]] = values
    channels = list(shapes.get("real", ()))
    if any(list(part) != channels for part in shapes.values()):
        raise InputError(
            f"{heading.place}: the shapes' parts must name the same channels, in order"
        )
    parts = {name: np.transpose(list(part.values())) for name, part in shapes.items()}
    return _checked(str(path), columns, parts, channels)


def _checked(
    origin: str, columns: dict[str, Real], shapes: dict[str, Real], channels: list[str]
) -> GivenModes:
    if "frequency" not in columns or "damping" not in columns or not len(columns["frequency"]):
        raise InputError(f"{origin}: needs at least one mode, with frequency_hz and damping_ratio")
    frequency, damping = columns["frequency"], columns["damping"]
    if frequency.ndim != 1 or not (np.isfinite(frequency) & (frequency > 0)).all():
        raise InputError(f"{origin}: every frequency must be above 0 Hz; correct it")
    if damping.shape != frequency.shape or not (np.abs(damping) < _HIGHEST_DAMPING).all():
        raise InputError(f"{origin}: damping must be a ratio; write 2 % as 0.02 or as 2%")
    if len(np.unique(frequency)) < len(frequency) and "real" not in shapes:
        raise InputError(f"{origin}: two modes have one frequency; give their shapes, or drop one")
    rising = np.argsort(frequency, kind="stable")
    values = {name: np.nan_to_num(columns.get(name, 0 * frequency))[rising] for name in _JSON_KEYS}
    if "real" not in shapes:
        return GivenModes(origin, **values, shapes=None, shape_variance=None, channels=[])
    if any(part.shape != (len(frequency), len(channels)) for part in shapes.values()):
        raise InputError(
            f"{origin}: each shape needs one value for each of {len(channels)} channels"
        )
    shape = (shapes["real"] + 1j * shapes.get("imag", 0))[rising].T
    if not (np.isfinite(shape).all() and shape.any(axis=0).all()):
        raise InputError(f"{origin}: a shape is zero or has no value; correct it")
    zero = 0 * shapes["real"]
    variance = sum(np.nan_to_num(shapes.get(f"{part}_std", zero)) ** 2 for part in ("real", "imag"))
    variance = np.asarray(variance)[rising].T
    return GivenModes(origin, **values, shapes=shape, shape_variance=variance, channels=channels)

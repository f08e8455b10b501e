"""Modes of many windows as tracks over time, explained by the logs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.archive.logs import TEMPERATURE, as_log, seconds_of
from eigenwatch.catalog.archive.variables import SITE_FORMAT, site_variables
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.monitoring.environment import Log, best_lag, explain
from eigenwatch.tasks.monitoring.linking import NO_TRACK, WindowModes, link_modes

_PER_MODE = ("frequency", "frequency_std", "damping", "damping_std")


def follow_modes(
    modes: xr.Dataset, *, logs: Mapping[str, Any] | None = None, lag_hours: float | None = None
) -> xr.Dataset:
    """Link modes that were identified window by window, elsewhere, into tracks.

    modes: has `frequency` along `time` (UTC) and one more dimension, padded with NaN; `damping`,
        `frequency_std`, `damping_std` and `shape` (with a `channel` dimension) count if present.
    logs: series along their own `time`, by name. That named "temperature" gets a kink at 0 °C.
    lag_hours: by how much the structure follows the temperature; by default the best fit.
    """
    if "frequency" not in modes or "time" not in modes.frequency.dims or modes.frequency.ndim != 2:
        raise InputError("modes must have a variable frequency along time and one more dimension")
    modes = modes.sortby("time").transpose("time", ..., "channel", missing_dims="ignore")
    columns = {name: modes[name].values for name in _PER_MODE if name in modes}
    if "shape" in modes:
        columns |= {
            "shape_real": modes["shape"].values.real,
            "shape_imag": modes["shape"].values.imag,
        }
    channels = [str(name) for name in modes.channel.values] if "shape" in modes else []
    windows = [
        {name: values[k, present] for name, values in columns.items()} | {"channels": channels}
        for k, present in enumerate(columns["frequency"] > 0)
    ]
    series = {name: xr.DataArray(log) for name, log in (logs or {}).items()}
    logged = {name: as_log(seconds_of(s[s.dims[0]].values), s.values) for name, s in series.items()}
    times = seconds_of(modes.time.values)
    return tracked_dataset(times, times, windows, logged, lag_hours, np.ones(len(times), bool))


def linked_modes(windows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Tables (window, track), and `channels`, from each window's modes as the archive has them."""
    channels = list(
        dict.fromkeys(name for window in windows for name in window.get("channels", ()))
    )
    found = [_window_modes(window, channels) for window in windows]
    labels = link_modes(found)
    shape = (len(windows), max((own.max(initial=NO_TRACK) for own in labels), default=NO_TRACK) + 1)
    tables: dict[str, Any] = {name: np.full(shape, np.nan) for name in _PER_MODE}
    shapes = np.full((*shape, max(len(channels), 1)), np.nan, complex)
    for k, (window, own) in enumerate(zip(windows, labels, strict=True)):
        linked = own != NO_TRACK
        shapes[k, own[linked]] = found[k].shapes.T[linked]
        for name in tables.keys() & window.keys():
            tables[name][k, own[linked]] = np.array(window[name], float)[linked]
    unlinked = np.array([np.sum(own == NO_TRACK) for own in labels], int)
    return tables | {
        "shape": shapes[..., : len(channels)],
        "unlinked": unlinked,
        "channels": channels,
    }


def tracked_dataset(
    times: Real,
    middles: Real,
    windows: Sequence[Mapping[str, Any]],
    logs: Mapping[str, Log],
    lag_hours: float | None,
    healthy: Mask,
) -> xr.Dataset:
    """The logs are read at the windows' `middles`, and their effect is fitted where `healthy`."""
    values = linked_modes(windows)
    channels, frequency = values.pop("channels"), values["frequency"]
    at = {name: log.at(middles) for name, log in logs.items()}
    at = {name: each for name, each in at.items() if np.isfinite(each).any()}
    others, degrees = [each for name, each in at.items() if name != TEMPERATURE], None
    if TEMPERATURE in at:
        if lag_hours is None:
            fitted = [each[healthy] for each in others]
            lag_hours = best_lag(frequency[healthy], middles[healthy], logs[TEMPERATURE], fitted)
        values["temperature"] = degrees = logs[TEMPERATURE].lagged(lag_hours).at(middles)
    values["expected_frequency"] = expected = explain(frequency, degrees, others, healthy)
    values["frequency_residual"] = frequency / expected - 1
    values["logged"] = np.reshape(list(at.values()), (len(at), len(times))).T
    coordinates = {
        "time": (times * 1e6).round().astype("datetime64[us]").astype("datetime64[ns]"),
        "mode": np.arange(1, frequency.shape[1] + 1),
        "channel": np.array(channels, object),
        "log": np.array(list(at), object),
    }
    attributes = SITE_FORMAT.stamp() | {"name": "", "lag_hours": lag_hours or 0.0, "warnings": []}
    return xr.Dataset(site_variables(values), coordinates, attributes)


def _window_modes(window: Mapping[str, Any], channels: list[str]) -> WindowModes:
    frequency = np.array(window.get("frequency", ()), float)
    shapes = np.full((max(len(channels), 1), len(frequency)), np.nan if channels else 1, complex)
    if channels and len(frequency):
        real, imag = (np.array(window[f"shape_{part}"], float).T for part in ("real", "imag"))
        shapes[[channels.index(name) for name in window["channels"]]] = real + 1j * imag
    return WindowModes(
        frequency, np.array(window.get("frequency_std", 0 * frequency), float), shapes
    )

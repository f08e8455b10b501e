"""Modes of many windows as tracks over time, explained by the logs."""

from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, groupby, islice
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from eigenwatch.catalog.archive.logs import TEMPERATURE, as_log, seconds_of
from eigenwatch.catalog.archive.variables import SITE_FORMAT, site_variables
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.monitoring.environment import Log, best_lag, explain
from eigenwatch.tasks.monitoring.linking import NO_TRACK, FoundModes, link_modes

_PER_MODE = ("frequency", "frequency_std", "damping", "damping_std")
_WINDOWS_AT_ONCE = 64
_SHAPE_TYPE = "<c16"


def follow_modes(
    modes: xr.Dataset, *, logs: Mapping[str, Any] | None = None, lag_hours: float | None = None
) -> xr.Dataset:
    """Link modes that were identified window by window, elsewhere, into tracks.

    Parameters
    ----------
    modes
        Has `frequency` along `time` (UTC) and one more dimension, padded with NaN. `damping`,
        `frequency_std`, `damping_std` and `shape` (with a `channel` dimension) count if present.
    logs
        Series along their own `time`, by name. That named "temperature" gets a kink at 0 °C.
    lag_hours
        By how much the structure follows the temperature; by default the best fit.

    Returns
    -------
    A dataset like that of `open_site`, along `time` and `mode`.

    Examples
    --------
    >>> import xarray as xr
    >>> time = np.arange("2026-03-01", "2026-03-07", dtype="datetime64[D]")
    >>> found = xr.Dataset({"frequency": (("time", "k"), [[2.0, 5.0], [5.01, 2.01]] * 3)})
    >>> ew.follow_modes(found.assign_coords(time=time)).frequency.values[1].tolist()
    [2.01, 5.01]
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
    everywhere = np.ones(len(times), bool)
    return tracked_dataset(times, times, windows, logged, lag_hours, [(everywhere, everywhere)])


def linked_modes(windows: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Tables (window, track), and `channels`, from each window's modes as the archive has them."""
    counts, channels, columns, shapes = _gathered(windows)
    window = np.repeat(np.arange(len(counts)), counts)
    labels = link_modes(
        FoundModes(window, columns["frequency"], columns["frequency_std"], shapes.T)
    )
    linked, size = labels != NO_TRACK, (len(counts), labels.max(initial=NO_TRACK) + 1)
    tables: dict[str, Any] = {}
    for name, values in (columns | {"shape": shapes[:, : len(channels)]}).items():
        tables[name] = np.full(size + values.shape[1:], np.nan, values.dtype)
        tables[name][window[linked], labels[linked]] = values[linked]
    unlinked = np.bincount(window[~linked], minlength=len(counts))
    return tables | {"unlinked": unlinked, "channels": channels}


def _gathered(
    windows: Iterable[Mapping[str, Any]],
) -> tuple[list[int], list[str], dict[str, Real], Complex]:
    """Each window's number of modes, all channels, and the modes one after another.

    Windows with the same channels are converted many at a time, for there may be years of them.
    """
    counts: list[int] = []
    parts: dict[str, list[Real]] = {name: [np.zeros(0)] for name in _PER_MODE}
    shapes: list[tuple[list[str], Complex]] = []
    for names, alike in groupby(windows, lambda window: window.get("channels", [])):
        while batch := list(islice(alike, _WINDOWS_AT_ONCE)):
            sizes = [len(window.get("frequency", ())) for window in batch]
            counts += sizes
            for name, own in parts.items():
                pairs = zip(batch, sizes, strict=True)
                each = chain.from_iterable(window.get(name, [None] * n) for window, n in pairs)
                own.append(np.array(list(each), float))
            packed = np.frombuffer(b"".join(map(_shape_bytes, batch)), _SHAPE_TYPE)
            shapes.append((names, packed.reshape(sum(sizes), len(names))))
    channels = list(dict.fromkeys(name for names, _ in shapes for name in names))
    table = np.full((sum(counts), max(len(channels), 1)), np.nan if channels else 1, complex)
    done = 0
    for names, values in shapes:
        table[done : done + len(values), [channels.index(name) for name in names]] = values
        done += len(values)
    return counts, channels, {name: np.concatenate(own) for name, own in parts.items()}, table


def shapes_as_text(shapes: Complex) -> str:
    """(mode, channel) for the index. Written as digits, they would slow down every report."""
    return b64encode(shapes.astype(_SHAPE_TYPE).tobytes()).decode()


def _shape_bytes(window: Mapping[str, Any]) -> bytes:
    if "shape" in window:
        return b64decode(window["shape"])
    # As archive format 1 has them.
    real, imag = (np.array(window.get(f"shape_{part}", ()), float) for part in ("real", "imag"))
    return (real + 1j * imag).astype(_SHAPE_TYPE).tobytes()


def as_dates(seconds: ArrayLike) -> np.ndarray:
    """From seconds since 1970."""
    return (
        (np.asarray(seconds, float) * 1e6).round().astype("datetime64[us]").astype("datetime64[ns]")
    )


def tracked_dataset(
    times: Real,
    middles: Real,
    windows: Iterable[Mapping[str, Any]],
    logs: Mapping[str, Log],
    lag_hours: float | None,
    eras: Sequence[tuple[Mask, Mask]],
) -> xr.Dataset:
    """The logs are read at the windows' `middles`.

    `eras` has the windows of each era, and the healthy ones to which the logs' effect is fitted.
    """
    values = linked_modes(windows)
    channels, frequency = values.pop("channels"), values["frequency"]
    at = {name: log.at(middles) for name, log in logs.items()}
    at = {name: each for name, each in at.items() if np.isfinite(each).any()}
    others, degrees = [each for name, each in at.items() if name != TEMPERATURE], None
    if TEMPERATURE in at:
        if lag_hours is None:
            healthy = max((healthy for _, healthy in eras), key=np.count_nonzero)
            fitted = [each[healthy] for each in others]
            lag_hours = best_lag(frequency[healthy], middles[healthy], logs[TEMPERATURE], fitted)
        values["temperature"] = degrees = logs[TEMPERATURE].lagged(lag_hours).at(middles)
    values["expected_frequency"] = expected = np.full(frequency.shape, np.nan)
    for within, healthy in eras:
        expected[within] = explain(frequency, degrees, others, healthy)[within]
    values["frequency_residual"] = frequency / expected - 1
    values["logged"] = np.reshape(list(at.values()), (len(at), len(times))).T
    coordinates = {
        "time": as_dates(times),
        "mode": np.arange(1, frequency.shape[1] + 1),
        "channel": np.array(channels, object),
        "log": np.array(list(at), object),
    }
    attributes = SITE_FORMAT.stamp() | {"name": "", "lag_hours": lag_hours or 0.0, "warnings": []}
    return xr.Dataset(site_variables(values), coordinates, attributes)

"""From a site's settings to the stages that are run, and the baseline that they need."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.logs import TEMPERATURE
from eigenwatch.catalog.archive.site_file import Site
from eigenwatch.catalog.archive.window_files import short_key, window_store
from eigenwatch.catalog.results.baselines import load_baseline
from eigenwatch.catalog.results.files import save_result
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.monitoring.environment import Log, best_lag
from eigenwatch.workflows.detection.baseline import baseline, evenly
from eigenwatch.workflows.detection.detect import Healthy
from eigenwatch.workflows.flutter.monitor import FlutterMonitor
from eigenwatch.workflows.monitoring.mode_tracks import linked_modes
from eigenwatch.workflows.monitoring.window import WindowStages

_MOST_LEARNED, _EXTREMES = 160, 10


def first_recipe(site: Site, ledger: ArchiveIndex) -> WindowStages:
    """All stages that need no baseline from the archive itself."""
    selection = RecordOptions(channels=site.channels, drop=site.drop)
    try:
        settings = IdentificationSettings(**site.identify.model_dump())
    except InputError as error:
        raise InputError(
            f"{site.origin}: in [identify], {str(error).removeprefix('--')}"
        ) from error
    keys, track = {"modes": short_key(["modes", selection, site.identify.model_dump()])}, {}
    if site.track:
        model = site.path(site.track.model)
        if not model.is_file():
            raise InputError(
                f"{model}: does not exist; correct the model in [track] of {site.origin}"
            )
        track = {"model": model, "particles": site.track.particles}
        content = hashlib.sha256(model.read_bytes()).hexdigest()
        keys["track"] = short_key(["track", selection, content, site.track.particles])
    recipe = WindowStages(ledger.root, selection, settings, keys, track=track)
    if site.baseline:
        return with_baseline(recipe, site, load_baseline(site.path(site.baseline)))
    return recipe


def with_baseline(recipe: WindowStages, site: Site, dataset: xr.Dataset) -> WindowStages:
    healthy = Healthy(dataset, "")
    healthy.baseline.prepared()
    content = [
        dataset[name].values.tobytes() for name in ("pole", "record_change", "record_temperature")
    ]
    identity = [recipe.selection, hashlib.sha256(b"".join(content)).hexdigest()]
    keys, monitor = recipe.keys | {"damage": short_key(["damage", identity])}, None
    if site.flutter:
        options = site.flutter.model_dump()
        monitor = FlutterMonitor(
            dataset, false_alarm_time=options.pop("false_alarm_seconds"), **options
        )
        keys["flutter"] = short_key(["flutter", identity, site.flutter.model_dump()])
    return replace(recipe, keys=keys, healthy=healthy, flutter=monitor)


def temperatures_at(middles: Real, logs: Mapping[str, Log], lag_hours: float) -> Real:
    if TEMPERATURE not in logs:
        return np.full(len(middles), np.nan)
    return logs[TEMPERATURE].lagged(lag_hours).at(middles)


def stated_lag(site: Site) -> float | None:
    return next((entry.lag_hours for entry in site.logs if entry.name == TEMPERATURE), None)


def learned_baseline(
    site: Site, ledger: ArchiveIndex, recipe: WindowStages, logs: Mapping[str, Log], runner: Any
) -> xr.Dataset | None:
    """That of the healthy period, once it is over and analysed. `runner` starts a cluster."""
    assert site.healthy is not None
    start, end = site.instant(site.healthy.start), site.instant(site.healthy.end, end=True)
    analysed = {
        row[0]: row for row in ledger.summaries(recipe.keys["modes"]) if start <= row[0] <= end
    }
    over = ledger.rows("SELECT 1 FROM windows WHERE time + 2 * seconds > ? LIMIT 1", end)
    if not over or not all(row[4] for row in analysed.values()):
        return None
    query = "SELECT time, digest, time + seconds / 2 FROM windows WHERE time BETWEEN ? AND ?"
    windows = [
        row for row in ledger.rows(query + " ORDER BY time", start, end) if not analysed[row[0]][3]
    ]
    if not windows:
        raise InputError(f"{site.origin}: the healthy period has no sound window; choose another")
    middles = np.array([middle for _, _, middle in windows])
    plain = temperatures_at(middles, logs, 0).round(1)
    key = short_key([windows, recipe.keys["modes"], stated_lag(site), plain.tolist()])
    path = ledger.root / "baselines" / f"{key}.zarr"
    if not path.exists():
        lag = stated_lag(site)
        if lag is None and np.isfinite(plain).any():
            found = ledger.values(recipe.keys["modes"], start, end)
            frequency = linked_modes([found[time] for time, _, _ in windows])["frequency"]
            lag = best_lag(frequency, middles, logs[TEMPERATURE], [])
        degrees = temperatures_at(middles, logs, lag or 0)
        chosen = _representative(degrees)
        learned = baseline(
            [window_store(ledger.root, *windows[k][:2]) for k in chosen],
            min_frequency=site.identify.min_frequency,
            max_frequency=site.identify.max_frequency,
            temperatures=degrees[chosen] if np.isfinite(degrees[chosen]).all() else None,
            cluster=runner(len(chosen)),
            **recipe.selection,
        )
        save_result(learned.assign_attrs(lag_hours=lag or 0.0), path)
    return load_baseline(path)


def _representative(degrees: Real) -> list[int]:
    """Windows spread over the period, with its coldest and warmest."""
    known = np.flatnonzero(np.isfinite(degrees))
    if 2 * len(known) < len(degrees):
        return evenly(range(len(degrees)), _MOST_LEARNED)
    rising = known[np.argsort(degrees[known], kind="stable")].tolist()
    return sorted(
        {*evenly(known.tolist(), _MOST_LEARNED), *rising[:_EXTREMES], *rising[-_EXTREMES:]}
    )

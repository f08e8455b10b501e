"""From a site's settings to the stages that are run on its windows."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.logs import TEMPERATURE
from eigenwatch.catalog.archive.site_file import Site
from eigenwatch.catalog.archive.window_files import short_key
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.monitoring.environment import Log
from eigenwatch.workflows.detection.healthy import Healthy
from eigenwatch.workflows.flutter.monitor import FlutterMonitor
from eigenwatch.workflows.monitoring.window import WindowStages

# The automatic highest order leaves 30 to spare, so a mode still shows at seven orders or more.
_ORDER_STEP = 4


def common_stages(site: Site, index: ArchiveIndex) -> WindowStages:
    """All stages that need no baseline."""
    selection = RecordOptions(channels=site.channels, drop=site.drop)
    step = 2 if site.identify.max_order else _ORDER_STEP
    try:
        settings = IdentificationSettings(**site.identify.model_dump(), order_step=step)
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
    return WindowStages(index.root, selection, settings, keys, track=track)


def with_baseline(
    plan: WindowStages, site: Site, dataset: xr.Dataset, predecessor: xr.Dataset | None = None
) -> WindowStages:
    """The results that a `predecessor` from the same windows gave are kept under its name."""
    named = dataset if predecessor is None else predecessor
    healthy = Healthy(dataset, "")
    healthy.baseline.prepared()
    content = [
        named[name].values.tobytes() for name in ("pole", "record_change", "record_temperature")
    ]
    identity = [plan.selection, hashlib.sha256(b"".join(content)).hexdigest()]
    keys, monitor = plan.keys | {"damage": short_key(["damage", identity])}, None
    if site.flutter:
        options = site.flutter.model_dump()
        monitor = FlutterMonitor(
            dataset, false_alarm_time=options.pop("false_alarm_seconds"), **options
        )
        keys["flutter"] = short_key(["flutter", identity, site.flutter.model_dump()])
    return replace(plan, keys=keys, healthy=healthy, flutter=monitor)


def temperatures_at(middles: Real, logs: Mapping[str, Log], lag_hours: float) -> Real:
    if TEMPERATURE not in logs:
        return np.full(len(middles), np.nan)
    return logs[TEMPERATURE].lagged(lag_hours).at(middles)


def stated_lag(site: Site) -> float | None:
    return next((entry.lag_hours for entry in site.logs if entry.name == TEMPERATURE), None)

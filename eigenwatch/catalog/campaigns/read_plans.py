"""Turn a source into a list of setups to read, before any sample is touched."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eigenwatch.catalog.campaigns.outside_sources import (
    ForeignStore,
    RemoteFile,
    open_any_store,
    sources_at,
)
from eigenwatch.catalog.campaigns.store import is_store
from eigenwatch.catalog.geometry.placement import Placement
from eigenwatch.catalog.readers.files import ChannelFiles, parts_of
from eigenwatch.catalog.readers.neighbours import folder_setups, grouped_files
from eigenwatch.catalog.readers.record import as_utc, unnamed
from eigenwatch.catalog.readers.uff_sets import is_uff
from eigenwatch.catalog.schema.campaign import Campaign, Channel, Setup
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.urls import as_url
from eigenwatch.errors import InputError
from eigenwatch.text.names import name_key, natural_order, suggestion

if TYPE_CHECKING:
    from eigenwatch.catalog.channels.sensors import Sensor


@dataclass(frozen=True)
class SetupPlan:
    """One setup to be: files, an object in memory or a finished `Setup`, and how to read it.

    `fields` are the single numbers that a file keeps with one of its runs, such as the airspeed.
    `order` names the channels by their position, as a geometry from pyOMA2 does.
    """

    source: Any
    name: str
    options: RecordOptions
    sensors: tuple[tuple["Sensor", bool], ...] = ()
    start_time: datetime | None = None
    fields: Mapping[str, float] = field(default_factory=dict)
    order: tuple[str, ...] = ()

    def describe(self, channels: tuple[Channel, ...], origin: str) -> tuple[Channel, ...]:
        """The source's channels with what the manifest says of them."""
        channels = _in_order(channels, self.order, origin)
        if not self.sensors:
            return channels
        from eigenwatch.catalog.channels.sensors import describe_channels

        return describe_channels(channels, self.sensors, origin)


def _in_order(
    channels: tuple[Channel, ...], order: tuple[str, ...], origin: str
) -> tuple[Channel, ...]:
    """The channels with the names in `order`, unless the file has names from it already."""
    is_unnamed = all(channel.name == unnamed(i) for i, channel in enumerate(channels))
    shared = {name_key(each.name) for each in channels} & set(map(name_key, order))
    if not order or (shared and not is_unnamed):
        return channels
    if len(order) != len(channels):
        raise InputError(
            f"{origin}: has {len(channels)} channels, but the geometry names {len(order)}; "
            "list one name for each channel in its sheet 'sensors names'"
        )
    return tuple(replace(each, name=name) for each, name in zip(channels, order, strict=True))


@dataclass
class CampaignPlan:
    """The setups to read, and what belongs to the whole campaign."""

    setups: list[SetupPlan] = field(default_factory=list)
    name: str = ""
    placement: Placement | None = None


def plan_campaign(source: Any, options: RecordOptions) -> CampaignPlan:
    """The plan for one source, or for a list of them."""
    items = list(source) if isinstance(source, list | tuple) else [source]
    if items and _is_plain_numbers(items[0]):
        items = [np.array(source, float)]
    items = [each for item in items for each in _at_url(item)]
    paths = (_expand(Path(i)) if isinstance(i, str | os.PathLike) else [i] for i in items)
    plan = _plan_all([each for matches in paths for each in matches], options)
    if not plan.setups:
        raise InputError("no record was given; name a store, a manifest or record files")
    if geometry := options.get("geometry"):
        from eigenwatch.catalog.geometry.sources import load_geometry

        plan.placement = load_geometry(path := _expand(Path(geometry))[0])
        plan.setups = _with_orders(plan.setups, path)
    if plan.placement:
        placed = tuple((sensor, False) for sensor in plan.placement.sensors)
        plan.setups = [replace(each, sensors=placed + each.sensors) for each in plan.setups]
    return plan


def _with_orders(setups: list[SetupPlan], geometry: Path) -> list[SetupPlan]:
    from eigenwatch.catalog.geometry.sources import sensor_orders

    orders = sensor_orders(geometry)
    if len(orders) > 1 and len(orders) != len(setups):
        raise InputError(
            f"{geometry}: names the sensors of {len(orders)} setups, but {len(setups)} are given; "
            "give one record for each"
        )
    return (
        [replace(each, order=orders[i % len(orders)]) for i, each in enumerate(setups)]
        if orders
        else setups
    )


def _at_url(item: Any) -> list[Any]:
    return sources_at(url) if (url := as_url(item)) else [item]


def _plan_all(items: list[Any], options: RecordOptions) -> CampaignPlan:
    plan = CampaignPlan()
    for item in grouped_files(items, options):
        part = _plan_one(item, f"setup {len(plan.setups) + 1}", options)
        plan.setups += part.setups
        plan.name = plan.name or part.name
        plan.placement = plan.placement or part.placement
    return plan


def _is_plain_numbers(item: Any) -> bool:
    if isinstance(item, list | tuple) and item:
        item = item[0]
    return isinstance(item, Number)


def _expand(path: Path) -> list[Path]:
    """The path, or the files that its wildcards match with `run2` before `run10`."""
    if os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        return [path]
    if matches := glob.glob(str(path)):  # noqa: PTH207 (the pattern may be absolute)
        return [Path(match) for match in sorted(matches, key=natural_order)]
    cure = "check the path"
    if path.parent.is_dir():
        near = suggestion(path.name, [each.name for each in path.parent.iterdir()])
        cure = near if near.endswith("?") else cure
    raise InputError(f"{path}: no such file or folder; {cure}")


def _plan_one(item: Any, default_name: str, options: RecordOptions) -> CampaignPlan:
    if isinstance(item, ChannelFiles):
        return CampaignPlan([SetupPlan(item, _name_of(item), options)])
    if isinstance(item, Path):
        if item.suffix.lower() == ".toml":
            return _plan_manifest(item, options)
        if not is_store(item):
            return CampaignPlan(_plan_file(item, options), placement=_own_geometry(item))
        item = open_any_store(item)
    if isinstance(item, Campaign):
        setups = [SetupPlan(setup, setup.name, options) for setup in item.setups]
        return CampaignPlan(setups, item.name, Placement(item.geometry) if item.geometry else None)
    name = item.name if isinstance(item, Setup | ForeignStore | RemoteFile) else default_name
    return CampaignPlan([SetupPlan(item, name, options)])


def _plan_file(path: Path, options: RecordOptions) -> list[SetupPlan]:
    """One setup for a file or a folder, or one for each run or record inside it."""
    stem = Path(re.sub(r"(?i)\.(gz|zip)$", "", path.name)).stem or path.resolve().name
    if path.is_dir():
        groups = folder_setups(path, options)
        if len(groups) > 1:
            return [SetupPlan(files, files[0].stem, options) for files in groups]
    elif parts := parts_of(path, options):
        return [
            SetupPlan(
                path,
                f"{stem} {part.name}".strip(),
                options | {"variable": part.variable},
                fields=part.fields,
            )
            for part in parts
        ]
    return [SetupPlan(path, stem, options)]


def _name_of(files: ChannelFiles) -> str:
    return files[0].stem if len(files) == 1 else files[0].resolve().parent.name


def _own_geometry(path: Path) -> Placement | None:
    if not path.is_file() or not is_uff(path):
        return None
    from eigenwatch.catalog.geometry.sources import geometry_in_record

    return geometry_in_record(path)


def _plan_manifest(path: Path, options: RecordOptions) -> CampaignPlan:
    from eigenwatch.catalog.campaigns.manifest import load_manifest
    from eigenwatch.catalog.geometry.sources import geometry_in_manifest
    from eigenwatch.text.toml_files import resolve_path

    manifest = load_manifest(path)
    plan = CampaignPlan(name=manifest.name or path.stem)
    if manifest.geometry and not options.get("geometry"):
        plan.placement = geometry_in_manifest(manifest.geometry, path)
    common = [(sensor, False) for sensor in manifest.all_sensors(path)]
    for entry in manifest.setups:
        url = as_url(entry.file)
        files = [] if url else _expand(resolve_path(entry.file, path))
        if any(file.suffix.lower() == ".toml" for file in files):
            raise InputError(f"{path}: the setup {entry.file} is a manifest; name a record file")
        items: list[Any] = _at_url(url) if url else list(files)
        part = _plan_all(items, manifest.options() | entry.options() | options)
        sensors = (*common, *((sensor, True) for sensor in entry.all_sensors(path)))
        start = as_utc(entry.start_time) if entry.start_time else None
        plan.setups += [
            replace(each, name=entry.name or each.name, sensors=sensors, start_time=start)
            for each in part.setups
        ]
        plan.placement = plan.placement or part.placement
    if manifest.geometry and manifest.geometry.file and not options.get("geometry"):
        plan.setups = _with_orders(plan.setups, resolve_path(manifest.geometry.file, path))
    return plan

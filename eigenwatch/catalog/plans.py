"""Turn a source into a list of setups to read, before any sample is touched."""

import glob
import os
import re
from dataclasses import dataclass, field
from datetime import datetime
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eigenwatch.catalog.campaign import Campaign, Channel, Geometry, Setup
from eigenwatch.catalog.names import suggestion
from eigenwatch.catalog.options import RecordOptions
from eigenwatch.catalog.readers.record import as_utc
from eigenwatch.catalog.store import is_store, open_store
from eigenwatch.errors import InputError

if TYPE_CHECKING:
    from eigenwatch.catalog.sensors import Sensor


@dataclass(frozen=True)
class SetupPlan:
    """One setup to be: a path, an object in memory or a finished `Setup`, and how to read it."""

    source: Any
    name: str
    options: RecordOptions
    sensors: tuple[tuple["Sensor", bool], ...] = ()
    start_time: datetime | None = None

    def describe(self, channels: tuple[Channel, ...], origin: str) -> tuple[Channel, ...]:
        """The source's channels with what the manifest says of them."""
        if not self.sensors:
            return channels
        from eigenwatch.catalog.sensors import describe_channels

        return describe_channels(channels, self.sensors, origin)


@dataclass
class CampaignPlan:
    """The setups to read, and what belongs to the whole campaign."""

    setups: list[SetupPlan] = field(default_factory=list)
    name: str = ""
    geometry: Geometry | None = None


def plan_campaign(source: Any, options: RecordOptions) -> CampaignPlan:
    """The plan for one source, or for a list of them."""
    items = list(source) if isinstance(source, list | tuple) else [source]
    if items and _is_plain_numbers(items[0]):
        items = [np.array(source, float)]
    plan = CampaignPlan()
    for item in items:
        for each in _expand(Path(item)) if isinstance(item, str | os.PathLike) else [item]:
            part = _plan_one(each, f"setup {len(plan.setups) + 1}", options)
            plan.setups += part.setups
            plan.name = plan.name or part.name
            plan.geometry = plan.geometry or part.geometry
    if not plan.setups:
        raise InputError("no record was given; name a store, a manifest or record files")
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


def natural_order(text: str) -> list[str | int]:
    """A sort key that compares runs of digits as numbers."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text))]


def _plan_one(item: Any, default_name: str, options: RecordOptions) -> CampaignPlan:
    if isinstance(item, Path):
        if item.suffix.lower() == ".toml":
            return _plan_manifest(item, options)
        if not is_store(item):
            stem = Path(item.name.removesuffix(".gz")).stem or item.resolve().name
            return CampaignPlan([SetupPlan(item, stem, options)])
        item = open_store(item)
    if isinstance(item, Campaign):
        setups = [SetupPlan(setup, setup.name, options) for setup in item.setups]
        return CampaignPlan(setups, item.name, item.geometry)
    name = item.name if isinstance(item, Setup) else default_name
    return CampaignPlan([SetupPlan(item, name, options)])


def _plan_manifest(path: Path, options: RecordOptions) -> CampaignPlan:
    from eigenwatch.catalog.manifest import load_manifest
    from eigenwatch.catalog.toml_files import resolve_path

    manifest = load_manifest(path)
    plan = CampaignPlan(name=manifest.name or path.stem)
    for entry in manifest.setups:
        merged = manifest.options() | entry.options() | options
        sensors = [(sensor, False) for sensor in manifest.sensors]
        sensors += [(sensor, True) for sensor in entry.sensors]
        start = as_utc(entry.start_time) if entry.start_time else None
        for file in _expand(resolve_path(entry.file, path)):
            if file.suffix.lower() == ".toml":
                raise InputError(f"{path}: the setup {file} is a manifest; name a record file")
            plan.setups += [
                SetupPlan(each.source, entry.name or each.name, merged, tuple(sensors), start)
                for each in _plan_one(file, "", merged).setups
            ]
    return plan

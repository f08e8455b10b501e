"""Join the fragments of each slot of the clock into a window.

A fragment that comes late is laid over the window that is already there. So neither the files nor
the fragments that were used need to be kept.
"""

import hashlib
import json
import math
import time
import zipfile
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.archive.file_times import iso
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.site_file import Site
from eigenwatch.catalog.archive.window_files import (
    fragment_file,
    lacks_room,
    publish,
    retire,
    short_key,
    staging,
    window_store,
)
from eigenwatch.catalog.campaigns.screened_import import take_in
from eigenwatch.catalog.campaigns.store import describe_store, open_store, samples_folder
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.catalog.storage.samples import gap_type
from eigenwatch.errors import InputError
from eigenwatch.text.names import natural_order
from eigenwatch.workflows.monitoring.fragments import DESCRIBED
from eigenwatch.workflows.monitoring.work import SiteWork

# A shorter window would be much less certain than the others, and upset their rhythm.
_LEAST_SHARE = 0.5
# Names give whole seconds, so files that follow each other may seem to leave a little out.
_FULL_SHARE = 0.98


@dataclass(frozen=True)
class _Layer:
    """One channel's samples from `start` on."""

    described: dict[str, Any]
    start: float
    rate_hz: float
    values: np.ndarray


def join_fragments(site: Site, index: ArchiveIndex, work: SiteWork) -> int:
    """Make the windows that are due, and count those that are new or have changed."""
    count, length = 0, site.window_seconds or 0.0
    jobs = list(_due_joins(index, length, patient=work.waits_for(-math.inf, math.inf)))
    for batch, results in work.batches("join", _join, (index.root, length), jobs):
        with index.transaction():
            for (slot, parts, held), result in zip(batch, results, strict=True):
                if isinstance(result, str):
                    work.postpone(slot, result)
                    continue
                digest, seconds, findings = result
                if digest != held:
                    written = max(part["written"] for part in parts)
                    window = (slot, digest, parts[0]["file"], seconds, written, findings)
                    index.put("windows", [window])
                    count += 1
                if held:
                    is_own = any(part["state"] == "used" for part in parts)
                    retire(index, slot, held, "delete" if is_own else "set aside")
                for part in parts:
                    retire(index, slot, part["digest"], "delete fragment")
                index.rows("UPDATE fragments SET state = 'used' WHERE slot = ?", slot)
    return count


def _due_joins(index: ArchiveIndex, length: float, *, patient: bool) -> Iterator[tuple[Any, ...]]:
    """A slot that lacks some time or a channel waits while more may come."""
    slots = index.rows("SELECT DISTINCT slot FROM fragments WHERE state = 'new' ORDER BY slot")
    shared, awaited = set(index.fact("shared names") or ()), set[str]()

    def parts_of(slot: float | None) -> list[dict[str, Any]]:
        keys = ("file", "digest", "names", "label", "seconds", "written", "state")
        query = f"SELECT {', '.join(keys)} FROM fragments WHERE slot = ? ORDER BY start, file"
        parts = [dict(zip(keys, row, strict=True)) for row in index.rows(query, slot)]
        for part in parts:
            own = json.loads(part["names"])
            by_file = len(own) == 1 and own[0] in shared and part["label"]
            part["names"] = {name: part["label"] if by_file else name for name in own}
        return parts

    for (slot,) in slots:
        parts = parts_of(slot)
        before = parts_of(index.rows("SELECT MAX(slot) FROM fragments WHERE slot < ?", slot)[0][0])
        covered = dict.fromkeys(awaited | {n for p in before for n in p["names"].values()}, 0.0)
        for part in parts:
            for name in part["names"].values():
                covered[name] = covered.get(name, 0.0) + part["seconds"] / length
        query = "SELECT 1 FROM fragments WHERE slot > ? AND file_start >= ? LIMIT 1"
        recent = 0 <= time.time() - max(part["written"] for part in parts) < length
        passed = index.rows(query, slot, slot + _FULL_SHARE * length) and not patient
        if min(covered.values()) < _FULL_SHARE and recent and not passed:
            awaited = set(covered)
            continue
        awaited = set()
        held = index.rows("SELECT digest FROM windows WHERE time = ?", slot)
        if held or max(covered.values()) >= _LEAST_SHARE:
            yield slot, parts, held[0][0] if held else None
        else:
            index.rows("UPDATE fragments SET state = 'too little' WHERE slot = ?", slot)


def _join(
    archive: tuple[Path, float], slot: float, parts: list[dict[str, Any]], held: str | None
) -> tuple[str, float, str] | str:
    """The digest, length and findings of the slot's window; or why it has to wait."""
    root, length = archive
    try:
        # The order of channels from several files must not depend on which file came first.
        by_name = len({tuple(part["names"].values()) for part in parts}) > 1
        layers = list(_layers(root, slot, parts, held))
        series = _side_by_side(layers, slot + length, by_name=by_name)
        content = [
            (each.name, each.rate_hz, each.read(0, each.n_rows).tobytes()) for each in series
        ]
        digest = short_key([(*named, hashlib.sha256(data).hexdigest()) for *named, data in content])
        with staging(root) as staged:
            record = combine_series(series, parts[0]["file"], {})
            Path(folder := samples_folder(staged, 0)).mkdir(parents=True)
            setup = take_in(replace(record, name=iso(slot)), {}, folder)
            describe_store(Campaign((setup,), "", None), staged)
            publish(root, staged, window_store(root, slot, digest))
    except (InputError, OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        if lacks_room(error):
            raise
        return f"the window at {iso(slot)} cannot be put together ({error})"
    findings = json.dumps([asdict(finding) for finding in setup.findings])
    return digest, setup.samples.n_rows / setup.rate_hz, findings


def _layers(
    root: Path, slot: float, parts: list[dict[str, Any]], held: str | None
) -> Iterator[_Layer]:
    """The window that is there already, and then the fragments that it lacks."""
    if held:
        setup = open_store(window_store(root, slot, held)).setups[0]
        values = setup.samples.read(0, setup.samples.n_rows)
        start = setup.start_time.timestamp() if setup.start_time else slot
        used = [part["names"] for part in parts if part["state"] == "used"]
        names = {old: new for each in used for old, new in each.items()}
        for channel, column in zip(setup.channels, values.T, strict=True):
            described = {key: getattr(channel, key) for key in DESCRIBED}
            described["name"] = names.get(channel.name, channel.name)
            yield _Layer(described, start, setup.rate_hz, column)
    for part in (each for each in parts if each["state"] != "used"):
        path = fragment_file(root, slot, part["digest"])
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            about, values = json.loads(stored["described"].item()), stored["values"]
        for channel, column in zip(about["channels"], values.T, strict=True):
            described = channel | {"name": part["names"][channel["name"]]}
            yield _Layer(described, about["start"], about["rate_hz"], column)


def _side_by_side(layers: list[_Layer], latest: float, *, by_name: bool) -> list[SeparateChannel]:
    """Each channel from its layers, over the time that any of them covers."""
    first = min(layer.start for layer in layers)
    last = min(max(layer.start + len(layer.values) / layer.rate_hz for layer in layers), latest)
    names = list(dict.fromkeys(layer.described["name"] for layer in layers))
    if by_name:
        names.sort(key=natural_order)
    series = []
    for name in names:
        own = [layer for layer in layers if layer.described["name"] == name]
        rate = own[-1].rate_hz
        own = [layer for layer in own if math.isclose(layer.rate_hz, rate, rel_tol=1e-4)]
        begins = min(layer.start for layer in own)
        begins -= round((begins - first) * rate) / rate
        dtype = gap_type(np.result_type(*(layer.values for layer in own)))
        values = np.full(round((last - first) * rate), np.nan, dtype)
        for layer in own:
            place = values[round((layer.start - begins) * rate) :][: len(layer.values)]
            place[:] = layer.values[: len(place)]
        described = {key: own[-1].described[key] for key in DESCRIBED[1:]}
        described["direction"] = described["direction"] and tuple(described["direction"])
        moment = datetime.fromtimestamp(begins, UTC)
        series.append(
            SeparateChannel.of(name, values, rate_hz=rate, start_time=moment, **described)
        )
    return series

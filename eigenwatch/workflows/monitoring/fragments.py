"""Windows by time: files are cut into fragments along the clock.

A slot is one window's length of the clock, counted from midnight UTC. `joining` makes a window of
each slot's fragments.
"""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from eigenwatch.catalog.archive.file_times import iso, stamp_pattern
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.site_file import Site
from eigenwatch.catalog.archive.window_files import (
    fragment_file,
    retire,
    short_key,
    sync,
)
from eigenwatch.catalog.schema.campaign import Setup
from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.catalog.storage.formats import StoredFormat

FRAGMENT_FORMAT = StoredFormat("fragment", 1)
_DATE_IN_NAME = re.compile(r"(?<!\d)(?:19|20)\d\d[\d_\-T:.]{4,}")
DESCRIBED = ("name", "unit", "quantity", "node", "direction")


@dataclass(frozen=True)
class Fragment:
    """The part of one file that lies in one slot. `label` is what the file's name calls it."""

    slot: float
    start: float
    seconds: float
    digest: str
    names: tuple[str, ...]
    label: str


def label_of(site: Site, file: str) -> str:
    """What is left of a file's path without its time, its suffix and the folders of all files."""
    stamp = stamp_pattern(site.timestamp).findall(file) if site.timestamp else []
    file = file.replace(stamp[-1], "") if stamp else _DATE_IN_NAME.sub("", file)
    common = set.intersection(*(set(site.path(each).parts) for each in site.patterns))
    *folders, name = PurePosixPath(file).parts or ("",)
    parts = [each for each in folders if each not in common and re.search(r"[^\W\d_]", each)]
    parts.append(re.sub(r"(\.[A-Za-z]\w{0,7})+$", "", name).strip(" _-."))
    return "/".join(filter(None, parts))


def cut(root: Path, setup: Setup, start: float, length: float, label: str) -> Iterator[Fragment]:
    """Store the fragments of a record that begins at `start`, for windows of `length` seconds."""
    rate, n_rows = setup.rate_hz, setup.samples.n_rows
    channels = [{key: getattr(channel, key) for key in DESCRIBED} for channel in setup.channels]
    for k in range(math.floor(start / length), math.ceil((start + n_rows / rate) / length)):
        first, stop = (min(max(round((j * length - start) * rate), 0), n_rows) for j in (k, k + 1))
        values = setup.samples.read(first, stop)
        if not np.isfinite(values).any():
            continue
        begins = start + first / rate
        described = json.dumps({"channels": channels, "start": begins, "rate_hz": rate})
        # Two dead sensors write the same file, and yet neither is a copy of the other.
        own = label if np.nanmin(values) == np.nanmax(values) else ""
        digest = short_key([hashlib.sha256(values.tobytes()).hexdigest(), described, own])
        path = fragment_file(root, k * length, digest)
        with atomic_write(path, overwrite=True) as staged, staged.open("wb") as file:
            np.savez(file, format=FRAGMENT_FORMAT.version, described=described, values=values)
        sync(root, path)
        names = tuple(channel.name for channel in setup.channels)
        yield Fragment(k * length, begins, len(values) / rate, digest, names, label)


def enter_fragments(
    site: Site,
    index: ArchiveIndex,
    file: str,
    about: tuple[float, float, float, str],
    fragments: Sequence[Fragment],
) -> str | None:
    """Index a file's fragments, or say why it is refused.

    `about` is the file's start, its length, when it was written, and how it was read.
    """
    (start, seconds), fresh = about[:2], []
    shared = set(index.fact("shared names") or ())
    query = (
        "SELECT file, digest, names, label, file_start, file_seconds FROM fragments WHERE slot = ?"
    )
    for each in fragments:
        retire(
            index, each.slot, each.digest, "delete fragment"
        )  # unless the index comes to need it
    for each in fragments:
        others = index.rows(query, each.slot)
        if each.digest in (row[1] for row in others):
            continue
        fresh.append(each)
        for other, _, names, label, other_start, other_seconds in others:
            overlap = min(start + seconds, other_start + other_seconds) - max(start, other_start)
            alike = set(each.names) & set(json.loads(names))
            if other == file or not alike or 2 * overlap <= min(seconds, other_seconds):
                continue
            if len(each.names) == 1 and each.label != label:
                shared |= alike
            elif site.path(other).exists():
                return (
                    f"{file}: has the time and the channels of {other}, {iso(start)}, but other "
                    "content; remove the wrong one and touch the other"
                )
    for each in fresh:
        place = (each.slot, file, each.start)
        query = "SELECT digest FROM fragments WHERE slot = ? AND file = ? AND start = ?"
        for (digest,) in index.rows(query, *place):
            retire(index, each.slot, digest, "delete fragment")
        content = (each.seconds, each.digest, json.dumps(each.names), each.label)
        index.put("fragments", [(*place, *content, *about, "new")])
    if shared:
        index.set_fact("shared names", sorted(shared))
    return None


def forget_window(index: ArchiveIndex, time: float) -> None:
    """Let go of a window and its fragments, so that it is made afresh from the files."""
    for (digest,) in index.rows("SELECT digest FROM windows WHERE time = ?", time):
        retire(index, time, digest, "set aside")
    for (digest,) in index.rows("SELECT digest FROM fragments WHERE slot = ?", time):
        retire(index, time, digest, "delete fragment")
    index.rows("DELETE FROM windows WHERE time = ?", time)
    index.rows("DELETE FROM fragments WHERE slot = ?", time)

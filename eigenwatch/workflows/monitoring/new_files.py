"""Find a site's new and changed files, and add them to its archive."""

import hashlib
import json
import os
import stat
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, cast

from eigenwatch.catalog.archive.file_times import instants_in, iso, likelier
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.logs import matching_files
from eigenwatch.catalog.archive.site_file import Site
from eigenwatch.catalog.archive.window_files import lacks_room, short_key, window_store
from eigenwatch.catalog.campaigns.opening import gather_campaign, open_campaign
from eigenwatch.catalog.campaigns.store import describe_store, open_store
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.errors import InputError


@dataclass(frozen=True)
class Arrival:
    """A file, by its name from the site's folder. It has a `reason` if it cannot be taken."""

    file: str
    path: str
    signature: str
    written: float
    time: float | None = None
    reason: str | None = None
    digest: str = ""
    seconds: float = 0.0
    findings: str = "[]"


def reading_key(site: Site) -> str:
    """The settings that decide what a file holds, and when."""
    return short_key([site.reading_options(), site.timestamp, site.timezone])


def find_arrivals(site: Site, ledger: ArchiveIndex) -> list[Arrival]:
    reading, folder, now = reading_key(site), f"{site.origin.parent}/", time.time()
    seen = dict(ledger.rows("SELECT file, signature FROM files WHERE reading = ?", reading))
    patterns = [site.records] if isinstance(site.records, str) else site.records
    paths = sorted({path for pattern in patterns for path in matching_files(site, pattern)})
    archive, arrivals = f"{os.path.normpath(ledger.root)}/", []
    names = [
        os.fsencode(path.removeprefix(folder)).decode(errors="backslashreplace") for path in paths
    ]
    for path, file in zip(paths, names, strict=True):
        status = _status(path)
        if status is None or seen.get(file) == _signature(status):
            continue
        settled = not 0 <= now - status.st_mtime < site.settle_seconds
        if (
            stat.S_ISREG(status.st_mode)
            and settled
            and not os.path.normpath(path).startswith(archive)
        ):
            arrivals.append(Arrival(file, path, _signature(status), status.st_mtime))
    present = set(names)
    with ledger.transaction():
        for (file,) in ledger.rows("SELECT file FROM files WHERE reason IS NOT NULL"):
            if file not in present:
                ledger.rows("DELETE FROM files WHERE file = ?", file)
    return _timed(arrivals, names, site) if site.timestamp else arrivals


def take_file(
    arrival: Arrival, root: Path, options: dict[str, Any], reading: str
) -> Arrival | None:
    """Store a file's samples. None if it changed meanwhile: it is still being written."""
    if arrival.reason:
        return arrival
    try:
        return _stored(arrival, root, options, reading)
    except (InputError, OSError) as error:
        if lacks_room(error) or str(error).startswith(str(root)):
            raise
        reason = str(error).replace(arrival.path, arrival.file)
        return replace(arrival, reason=reason) if _unchanged(arrival) else None


def record_arrivals(site: Site, ledger: ArchiveIndex, arrivals: Sequence[Arrival]) -> int:
    """Enter taken files in the ledger, and count the windows that are new or replaced."""
    reading, count = reading_key(site), 0
    with ledger.transaction():
        for each in arrivals:
            stale = "SELECT time FROM files WHERE file = ? AND reading != ?"
            ledger.rows(
                f"DELETE FROM windows WHERE file = ? AND time IN ({stale})",
                each.file,
                each.file,
                reading,
            )
            reason, held = (
                each.reason,
                ledger.rows("SELECT digest, file FROM windows WHERE time = ?", each.time),
            )
            if reason is None and not (held and held[0][0] == each.digest):
                if held and held[0][1] != each.file and site.path(held[0][1]).exists():
                    reason = (
                        f"{each.file}: has the time of {held[0][1]}, {iso(each.time or 0)}, "
                        "but other content; remove the wrong one and touch the other"
                    )
                else:
                    window = (
                        each.time,
                        each.digest,
                        each.file,
                        each.seconds,
                        each.written,
                        each.findings,
                    )
                    ledger.put("windows", [window])
                    count += 1
            ledger.put(
                "files", [(each.file, each.signature, reading, each.time, each.digest, reason)]
            )
    return count


def _status(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)  # noqa: PTH116 (a Path for each of years of files is slow)
    except OSError:
        return None


def _signature(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _timed(arrivals: list[Arrival], names: Sequence[str], site: Site) -> list[Arrival]:
    form, zone = site.timestamp or "", site.zone()

    def instants(file: str) -> list[float]:
        return instants_in(file if "/" in form else Path(file).name, form, zone)

    ranks: dict[str, int] = {}
    timed = []
    for arrival in arrivals:
        try:
            own = instants(arrival.file)
        except InputError as error:
            timed.append(replace(arrival, reason=str(error)))
            continue
        if len(own) > 1 and not ranks:
            ranks = _ranks_among_twins(names, instants)
        timed.append(
            replace(arrival, time=likelier(own, arrival.written, ranks.get(arrival.file, 0)))
        )
    return timed


def _ranks_among_twins(names: Sequence[str], instants: Any) -> dict[str, int]:
    """Of files that name one time, a logger gives the later a suffix."""
    counts: Counter[float] = Counter()
    ranks = {}
    for name in sorted(names, key=lambda name: (len(name), name)):
        try:
            first = instants(name)[0]
        except InputError:
            continue
        ranks[name] = counts[first]
        counts[first] += 1
    return ranks


def _stored(arrival: Arrival, root: Path, options: dict[str, Any], reading: str) -> Arrival:
    with Path(arrival.path).open("rb") as file:
        digest = short_key([hashlib.file_digest(file, "sha256").hexdigest(), reading])
    source, start = arrival.path, arrival.time
    if start is None:
        campaign = open_campaign(source, **options)
        if campaign.setups[0].start_time is None:
            raise InputError(f"{source}: does not say when it starts; give the site a timestamp")
        start = campaign.setups[0].start_time.timestamp()
    store = window_store(root, start, digest)
    if not store.exists():
        with atomic_write(store, overwrite=False) as staged:
            campaign = gather_campaign(source, cast(RecordOptions, options), staged)
            describe_store(campaign, staged)
            if not _unchanged(arrival):
                raise InputError(f"{source}: is still being written")
    else:
        campaign = open_store(store)
    setup = campaign.setups[0]
    findings = json.dumps([asdict(finding) for finding in setup.findings])
    seconds = setup.samples.n_rows / setup.rate_hz
    return replace(arrival, time=start, digest=digest, seconds=seconds, findings=findings)


def _unchanged(arrival: Arrival) -> bool:
    status = _status(arrival.path)
    return status is not None and _signature(status) == arrival.signature

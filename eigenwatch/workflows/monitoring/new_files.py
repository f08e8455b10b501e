"""Find a site's new and changed files, and add them to its archive."""

import hashlib
import json
import os
import stat
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, cast

from eigenwatch.catalog.archive.file_times import instants_in, iso, likelier
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.patterns import OnError, matching_files
from eigenwatch.catalog.archive.site_file import Site
from eigenwatch.catalog.archive.window_files import (
    clear_retired,
    intact_setup,
    lacks_room,
    publish,
    retire,
    short_key,
    staging,
    storage_failure,
    sync,
    window_store,
)
from eigenwatch.catalog.campaigns.opening import gather_campaign
from eigenwatch.catalog.campaigns.store import describe_store
from eigenwatch.catalog.schema.campaign import Setup
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.workflows.monitoring.fragments import (
    Fragment,
    cut,
    enter_fragments,
    forget_window,
    label_of,
)
from eigenwatch.workflows.monitoring.joining import join_fragments
from eigenwatch.workflows.monitoring.work import SiteWork

# Over so many seconds the temperature moves a structure's modes, and a test comes seldom.
_LONG_FILE = 3 * 3_600
_WINDOW_HINT = 'set window = "10min" in the site file'


@dataclass(frozen=True)
class Arrival:
    """A file, by its name from the site's folder.

    It has a `reason` if its content cannot be used, and a `failure` if the storage has failed.
    """

    file: str
    path: str
    signature: str
    written: float
    time: float | None = None
    reason: str | None = None
    failure: str | None = None
    digest: str = ""
    seconds: float = 0.0
    findings: str = "[]"
    n_channels: int = 0
    n_records: int = 1
    fragments: tuple[Fragment, ...] = ()


def reading_key(site: Site) -> str:
    """The settings that decide what a file holds, and when."""
    by_time = [site.window_seconds] if site.window else []
    return short_key([site.reading_options(), site.timestamp, site.timezone, *by_time])


def ingest(site: Site, index: ArchiveIndex, work: SiteWork) -> int:
    """Take in what is new, and count the windows that are new or replaced."""

    def unlisted(error: OSError) -> None:
        work.postpone(
            None, f"{error.filename or site.records}: cannot be listed ({error.strerror})"
        )

    count, jobs = 0, [(arrival,) for arrival in find_arrivals(site, index, unlisted)]
    if index.rows("SELECT 1 FROM windows LIMIT 1") and not (index.root / "windows").is_dir():
        # A new folder would hide the old one, or be hidden by it, when its disk is back.
        lost = f"{index.root / 'windows'}: is missing; bring it back, or run `repair-archive`"
        for (arrival,) in jobs:
            work.postpone(arrival.time, lost)
        return 0
    for _, taken in work.batches("ingest", take_file, (site, index.root), jobs):
        with index.transaction():
            count += sum(_enter(site, index, work, each) for each in taken if each)
    if site.window:
        count += join_fragments(site, index, work)
    clear_retired(index)
    if not work.postponed and not index.rows("SELECT 1 FROM files LIMIT 1"):
        work.warnings.append(f"no file matches {site.records!r} in {site.origin.parent}")
    return count


def record_files(site: Site, on_error: OnError = None) -> dict[str, str]:
    """The paths of the site's records, by their names from its folder."""
    folder = f"{site.origin.parent}/"
    paths = sorted(
        {path for pattern in site.patterns for path in matching_files(site, pattern, on_error)}
    )
    return {
        os.fsencode(path.removeprefix(folder)).decode(errors="backslashreplace"): path
        for path in paths
    }


def find_arrivals(site: Site, index: ArchiveIndex, on_error: OnError = None) -> list[Arrival]:
    reading, now, files = reading_key(site), time.time(), record_files(site, on_error)
    seen = dict(index.rows("SELECT file, signature FROM files WHERE reading = ?", reading))
    archive, arrivals = f"{os.path.normpath(index.root)}/", []
    for file, path in files.items():
        try:
            status = _status(path)
        except OSError as error:
            if file not in seen:
                arrivals.append(Arrival(file, path, "", now, failure=storage_failure(error)))
            continue
        if status is None or seen.get(file) == _signature(status):
            continue
        settled = not 0 <= now - status.st_mtime < site.settle_seconds
        if (
            stat.S_ISREG(status.st_mode)
            and settled
            and not os.path.normpath(path).startswith(archive)
        ):
            arrivals.append(Arrival(file, path, _signature(status), _written(path, status)))
    with index.transaction():
        for (file,) in index.rows("SELECT file FROM files WHERE reason IS NOT NULL"):
            if file not in files:
                index.rows("DELETE FROM files WHERE file = ?", file)
    return _timed(arrivals, list(files), site) if site.timestamp else arrivals


def take_file(archive: tuple[Site, Path], arrival: Arrival) -> Arrival | None:
    """Store a file's samples. None if it changed meanwhile: it is still being written."""
    if arrival.reason or arrival.failure:
        return arrival
    # A library may report a failed read as a damaged file, so only a second refusal counts.
    for _ in range(2):
        try:
            return _stored(arrival, *archive)
        except (InputError, OSError, MemoryError) as error:
            if lacks_room(error):
                raise
            if failure := storage_failure(error):
                return replace(arrival, failure=failure)
            if "; make room" in str(error):  # a reader has foreseen a full disk
                return replace(arrival, failure=str(error).split(": ", 1)[-1])
            reason = str(error).replace(arrival.path, arrival.file)
        try:
            if not _unchanged(arrival):
                return None
        except OSError as error:
            return replace(arrival, failure=storage_failure(error))
    return replace(arrival, reason=reason)


def _enter(site: Site, index: ArchiveIndex, work: SiteWork, each: Arrival) -> bool:
    """Enter a taken file in the index, and say whether it is a new window by itself."""
    if each.failure:
        work.postpone(each.time, f"{each.file}: could not be taken in ({each.failure})")
        return False
    reading, reason, new = reading_key(site), each.reason, False
    _forget_other_readings(index, each, reading)
    if each.n_records > 1:
        work.warnings.append("of a file that holds several records, only the first is used")
    if reason is None and site.window:
        about = (each.time or 0.0, each.seconds, each.written, reading)
        reason = enter_fragments(site, index, each.file, about, each.fragments)
    elif reason is None:
        new, reason = _enter_window(site, index, each)
        if new and each.seconds >= _LONG_FILE:
            work.warnings.append(
                f"a file of several hours is one window; to test more often, {_WINDOW_HINT}"
            )
    index.put("files", [(each.file, each.signature, reading, each.time, each.digest, reason)])
    return new


def _enter_window(site: Site, index: ArchiveIndex, each: Arrival) -> tuple[bool, str | None]:
    assert each.time is not None
    for digest, file in index.rows("SELECT digest, file FROM windows WHERE time = ?", each.time):
        if digest == each.digest:
            return False, None
        if file != each.file and site.path(file).exists():
            retire(index, each.time, each.digest, "delete")
            cure = f"to put files of one channel each side by side, {_WINDOW_HINT}"
            if each.n_channels > 1:
                cure = f"if it holds other sensors, {_WINDOW_HINT}; else keep only the right file"
            moment = iso(each.time)
            return (
                False,
                f"{each.file}: has the time of {file}, {moment}, but other content; {cure}",
            )
        retire(index, each.time, digest, "set aside")
    window = (each.time, each.digest, each.file, each.seconds, each.written, each.findings)
    index.put("windows", [window])
    return True, None


def _forget_other_readings(index: ArchiveIndex, each: Arrival, reading: str) -> None:
    """A file that was read with other settings, such as a wrong time zone, loses its windows."""
    stale = index.rows(
        "SELECT w.time FROM files f JOIN windows w USING (time, file) "
        "WHERE file = ?1 AND reading != ?2 AND f.digest = w.digest "
        "UNION SELECT slot FROM fragments WHERE file = ?1 AND reading != ?2",
        each.file,
        reading,
    )
    for fragment in each.fragments:
        query = "SELECT slot FROM fragments WHERE slot = ? AND reading != ? LIMIT 1"
        stale += index.rows(query, fragment.slot, reading)
    for (moment,) in stale:
        forget_window(index, moment)


def _status(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)  # noqa: PTH116 (a Path for each of years of files is slow)
    except FileNotFoundError:
        return None


def _written(path: str, status: os.stat_result) -> float:
    """A link to an old file has arrived when it was made."""
    with suppress(OSError):
        return max(status.st_mtime, os.lstat(path).st_mtime)
    return status.st_mtime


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


def _stored(arrival: Arrival, site: Site, root: Path) -> Arrival:
    with Path(arrival.path).open("rb") as file:
        digest = short_key([hashlib.file_digest(file, "sha256").hexdigest(), reading_key(site)])
    arrival, start = replace(arrival, digest=digest), arrival.time
    if start is not None and not site.window:
        store = window_store(root, start, digest)
        if store.exists() and (setup := intact_setup(store)):
            sync(root, store)
            return _described(arrival, setup)
    with staging(root) as staged:
        options = cast(RecordOptions, site.reading_options())
        campaign = gather_campaign(arrival.path, options, staged)
        setup = campaign.setups[0]
        if start is None:
            if setup.start_time is None:
                raise InputError(
                    f"{arrival.path}: does not say when it starts; give the site a timestamp"
                )
            start = setup.start_time.timestamp()
        fragments: tuple[Fragment, ...] = ()
        if length := site.window_seconds:
            fragments = tuple(cut(root, setup, start, length, label_of(site, arrival.file)))
        else:
            timed = replace(setup, start_time=datetime.fromtimestamp(start, UTC))
            describe_store(replace(campaign, setups=(timed, *campaign.setups[1:])), staged)
        if not _unchanged(arrival):
            raise InputError(f"{arrival.path}: is still being written")
        if not site.window:
            publish(root, staged, window_store(root, start, digest))
    return _described(
        replace(arrival, time=start, fragments=fragments, n_records=len(campaign.setups)), setup
    )


def _described(arrival: Arrival, setup: Setup) -> Arrival:
    return replace(
        arrival,
        seconds=setup.samples.n_rows / setup.rate_hz,
        findings=json.dumps([asdict(finding) for finding in setup.findings]),
        n_channels=len(setup.channels),
    )


def _unchanged(arrival: Arrival) -> bool:
    status = _status(arrival.path)
    return status is not None and _signature(status) == arrival.signature

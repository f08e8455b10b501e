"""Mend an archive: rebuild a lost index from the windows, and take corrupt windows in again."""

import json
import os
import re
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from eigenwatch.catalog.archive.file_times import instants_in, iso
from eigenwatch.catalog.archive.index import (
    INDEX_NAME,
    ArchiveIndex,
    DamagedIndexError,
    open_index,
)
from eigenwatch.catalog.archive.lock import locked, plain_disk_errors
from eigenwatch.catalog.archive.site_file import Site, load_site
from eigenwatch.catalog.archive.window_files import (
    clear_retired,
    intact_setup,
    sync,
    window_store,
)
from eigenwatch.catalog.campaigns.store import open_store
from eigenwatch.cluster.options import Cluster
from eigenwatch.errors import InputError
from eigenwatch.workflows.monitoring.event_log import LOG_NAME, restore_events
from eigenwatch.workflows.monitoring.fragments import forget_window
from eigenwatch.workflows.monitoring.monitor import working
from eigenwatch.workflows.monitoring.new_files import ingest, record_files
from eigenwatch.workflows.monitoring.window import LOST
from eigenwatch.workflows.monitoring.work import SiteWork

_STORE_NAME = re.compile(r"(\d{8}T\d{6})Z-([0-9a-f]{12})\.zarr")
_NEW_INDEX = "index.rebuilt"


def repair_archive(
    site: str | os.PathLike[str],
    *,
    processes: bool = False,
    cluster: Cluster = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Check every window of a site's archive, and mend what can be mended.

    A lost or damaged index is rebuilt from the windows and the log of events; the next `monitor`
    then analyses the windows again. A corrupt window is taken in again from its file.

    Parameters
    ----------
    site
        The SITE.toml.
    processes, cluster, progress
        As for `monitor`.

    Returns
    -------
    Whether the index was `rebuilt`, the number of `windows`, the times of those `restored` from
    their files and of those `lost`, and `warnings`.

    Examples
    --------
    >>> np.save("20260301T1200.npy", record)
    >>> lines = ['archive = "archive"', 'records = "2026*.npy"', 'timestamp = "%Y%m%dT%H%M"']
    >>> _ = Path("site.toml").write_text("\\n".join([*lines, "rate_hz = 20"]))
    >>> _ = ew.monitor("site.toml")
    >>> Path("archive/index.sqlite").unlink()
    >>> ew.repair_archive("site.toml")["windows"]
    1
    """
    described = load_site(site)
    root = described.path(described.archive)
    if not ((root / INDEX_NAME).exists() or (root / "windows").is_dir()):
        raise InputError(f"{root}: is no archive, so there is nothing to repair; check the path")
    with plain_disk_errors(root), locked(root):
        rebuilt = not _is_sound(root)
        warnings = _rebuild(described, root) if rebuilt else []
        (root / "windows").mkdir(exist_ok=True)
        with working(described, cluster, progress, processes) as (index, work):
            clear_retired(index)
            _enter_stores(described, index)
            restored, lost = _take_again(described, index, work)
            if lost:
                warnings.append(
                    f"the samples of {len(lost):,} window(s) are lost, the first at {lost[0]}; put "
                    "their files back and repair again. Results that they had are kept"
                )
            return {
                "rebuilt": rebuilt,
                "windows": index.rows("SELECT COUNT(*) FROM windows")[0][0],
                "restored": restored,
                "lost": lost,
                "warnings": warnings + work.all_warnings(),
            }


def _is_sound(root: Path) -> bool:
    path = root / INDEX_NAME
    if not (path.exists() and path.stat().st_size):
        return False
    with suppress(DamagedIndexError), open_index(root) as index:
        return index.rows("PRAGMA integrity_check(1)") == [("ok",)]
    return False


def _rebuild(site: Site, root: Path) -> list[str]:
    """The new index takes the old one's place only when it is whole."""
    for leftover in root.glob(f"{_NEW_INDEX}*"):
        leftover.unlink()
    with open_index(root, writable=True, name=_NEW_INDEX) as index:
        _enter_stores(site, index)
        with index.transaction():
            damaged = restore_events(index)
            index.close_history()
    # The old index's journal would be rolled back into the new one.
    for old in (root / f"{INDEX_NAME}-journal", root / INDEX_NAME):
        if old.exists():
            old.replace(root / f"damaged-{old.name}")
    (root / _NEW_INDEX).replace(root / INDEX_NAME)
    sync(root, root / INDEX_NAME)
    lost = f"{root / LOG_NAME}: {damaged} line(s) are damaged, so their alarms may be sent again"
    return [lost] if damaged else []


def _enter_stores(site: Site, index: ArchiveIndex) -> None:
    """Enter the stores that the index lacks. Of several with one time, the newest counts."""
    held = {int(time // 1) for (time,) in index.rows("SELECT time FROM windows")}
    taken = {Path(file).name for (file,) in index.rows("SELECT file FROM files")}
    files = {Path(file).name: file for file in record_files(site, lambda _: None)}
    stores = [
        (store.stat().st_mtime, store, match)
        for store in index.root.glob("windows/*/*/*/*.zarr")
        if (match := _STORE_NAME.fullmatch(store.name))
    ]
    with index.transaction():
        for written, store, match in sorted(stores, key=lambda each: each[:2], reverse=True):
            time = datetime.strptime(match[1], "%Y%m%dT%H%M%S").replace(tzinfo=UTC).timestamp()
            if time in held:
                continue
            source, seconds, findings, exact = "", 0.0, "[]", []
            with suppress(InputError, OSError, ValueError, LookupError):  # then it is taken again
                setup = open_store(store).setups[0]
                described = json.loads((store / "zarr.json").read_bytes())["attributes"]["setups"]
                source, seconds = described[0]["source"], setup.samples.n_rows / setup.rate_hz
                findings = json.dumps([asdict(finding) for finding in setup.findings])
                exact = [setup.start_time.timestamp()] if setup.start_time else []
                exact += instants_in(source, site.timestamp, site.zone()) if site.timestamp else []
            # Archive format 1 left a store behind when its file was given another time.
            if source in taken and not site.window and _has_window(index, files.get(source)):
                continue
            held.add(int(time))
            if not site.window:  # a store's name has whole seconds only
                time = next((each for each in exact if each // 1 == time), time)
            window = (time, match[2], files.get(source, source), seconds, written, findings)
            index.put("windows", [window])


def _has_window(index: ArchiveIndex, file: str | None) -> bool:
    return bool(index.rows("SELECT 1 FROM windows WHERE file = ? LIMIT 1", file))


def _take_again(site: Site, index: ArchiveIndex, work: SiteWork) -> tuple[list[str], list[str]]:
    """The times of the corrupt windows that their files have restored, and of the others."""
    rows = index.rows("SELECT * FROM windows ORDER BY time")
    jobs = [row[:2] for row in rows]
    intact = [ok for _, oks in work.batches("check", _is_intact, index.root, jobs) for ok in oks]
    corrupt = [row for row, ok in zip(rows, intact, strict=True) if not ok]
    with index.transaction():
        index.rows("DELETE FROM remarks WHERE stage = ?", LOST)
        for time, _, file, *_ in corrupt:
            index.rows(
                "DELETE FROM files WHERE file = ?2 OR time = ?1 "
                "OR file IN (SELECT file FROM fragments WHERE slot = ?1)",
                time,
                file,
            )
            if site.window:  # or the new window would be laid over the corrupt one
                forget_window(index, time)
        # A fragment that is missing keeps its slot waiting, and is cut again from its file.
        index.rows(
            "DELETE FROM files WHERE file IN (SELECT file FROM fragments WHERE state = 'new')"
        )
    clear_retired(index)
    ingest(site, index, work)
    restored, lost = [], []
    with index.transaction():
        for row in corrupt:
            now = index.rows("SELECT * FROM windows WHERE time = ?", row[0]) or [row]
            if setup := intact_setup(window_store(index.root, *now[0][:2])):
                seconds = setup.samples.n_rows / setup.rate_hz
                index.rows("UPDATE windows SET seconds = ? WHERE time = ?", seconds, row[0])
                index.rows("DELETE FROM results WHERE time = ? AND fault = ?", row[0], LOST)
                restored.append(iso(row[0]))
            else:
                index.put("windows", now)
                index.put("remarks", [(LOST, *now[0][:2], "", "")])
                lost.append(iso(row[0]))
    return restored, lost


def _is_intact(root: Path, time: float, digest: str) -> bool:
    return intact_setup(window_store(root, time, digest)) is not None

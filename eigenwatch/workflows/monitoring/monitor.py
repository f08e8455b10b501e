"""Bring a site's archive and its analysis up to date, and say how the structure is."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from datetime import date, datetime
from typing import Any

from eigenwatch.catalog.archive.analyses import TESTS, load_analysis
from eigenwatch.catalog.archive.file_times import iso
from eigenwatch.catalog.archive.index import ArchiveIndex, check_archive_folder, open_index
from eigenwatch.catalog.archive.lock import ArchiveBusyError, locked, plain_disk_errors, running
from eigenwatch.catalog.archive.site_file import Site, load_site
from eigenwatch.catalog.archive.window_files import window_store
from eigenwatch.catalog.campaigns.store import open_store
from eigenwatch.cluster.blas import one_blas_thread
from eigenwatch.cluster.options import Cluster, ClusterOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import name_key, quoted, suggestion
from eigenwatch.workflows.monitoring.analysis import Analysis
from eigenwatch.workflows.monitoring.delivery import call_heartbeat, deliver
from eigenwatch.workflows.monitoring.event_log import add_event, read_events, write_log
from eigenwatch.workflows.monitoring.events import raise_events
from eigenwatch.workflows.monitoring.new_files import ingest
from eigenwatch.workflows.monitoring.status import Postponed, Review
from eigenwatch.workflows.monitoring.window import is_name
from eigenwatch.workflows.monitoring.work import SiteWork

Moment = str | date | datetime | None
# A batch of windows takes seconds, and the wait for a cluster's workers some minutes.
_LONGEST_STANDSTILL = 3_600.0


def monitor(
    site: str | os.PathLike[str],
    *,
    start: Moment = None,
    end: Moment = None,
    processes: bool = False,
    cluster: Cluster = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Add a site's new files to its archive, analyse them, and raise and deliver events.

    Parameters
    ----------
    site
        The SITE.toml.
    start, end
        Analyse just the windows of this period, and those afresh. A time without a zone is the
        site's.
    processes
        SiteWork through a large backlog in processes, as the command does. A script must then guard
        its work with `if __name__ == "__main__"`.
    cluster, progress
        As for `identify`.

    Returns
    -------
    The `status`, whose `state` is "learning", "ok", "alarm" or "blind"; the counts `ingested`,
    `analysed` and `postponed`; the files `quarantined`; this run's `events` and the `alarms` among
    them; `warnings`; and whether another run was `busy` with the archive.

    Examples
    --------
    >>> np.save("20260301T1200.npy", record)
    >>> lines = ['archive = "archive"', 'records = "2026*.npy"', 'timestamp = "%Y%m%dT%H%M"']
    >>> _ = Path("site.toml").write_text("\\n".join([*lines, "rate_hz = 20"]))
    >>> summary = ew.monitor("site.toml")
    >>> summary["analysed"], summary["status"]["state"]
    (1, 'learning')
    """
    described = load_site(site)
    period = _period(described, start, end)
    root = described.path(described.archive)
    summary: dict[str, Any] = {"status": None, "ingested": 0, "analysed": 0, "postponed": 0}
    summary |= {name: [] for name in ("quarantined", "alarms", "events", "warnings")}
    with plain_disk_errors(root):
        check_archive_folder(root)
        root.mkdir(parents=True, exist_ok=True)
        try:
            with locked(root), working(described, cluster, progress, processes) as (index, work):
                return summary | _update(described, index, work, period) | {"busy": False}
        except ArchiveBusyError as busy:
            return summary | _while_busy(described, busy.since) | {"busy": True}


@contextmanager
def working(
    site: Site, cluster: Cluster, progress: bool, processes: bool
) -> Iterator[tuple[ArchiveIndex, SiteWork]]:
    """The index and the means to run tasks, for whoever holds the archive's lock."""
    with (
        open_index(site.path(site.archive), writable=True) as index,
        running(index) as mark,
        one_blas_thread(),
        ExitStack() as stack,
    ):
        options = cluster if isinstance(cluster, ClusterOptions) else ClusterOptions(cluster)
        patient = Postponed.of(index).is_recent(site)
        yield index, SiteWork(options, progress, processes, (site.origin, mark), stack, patient)


def quarantined(index: ArchiveIndex) -> list[dict[str, str]]:
    query = "SELECT file, reason FROM files WHERE reason IS NOT NULL ORDER BY file"
    return [{"file": file, "reason": reason} for file, reason in index.rows(query)]


def _update(
    site: Site, index: ArchiveIndex, work: SiteWork, period: tuple[float, float] | None
) -> dict[str, Any]:
    analysis = Analysis(site, index, work)
    ingested = ingest(site, index, work)
    analysis.run(period)
    n_postponed = _note_postponed(index, work)
    review = Review(site, index, load_analysis(site, index))
    raise_events(review)
    if fresh := read_events(index, "NOT reported"):
        write_log(index)
    failures = deliver(site, index)
    # An outside service should also notice when records or alerts do not get through.
    if not (failures or n_postponed):
        failures = call_heartbeat(site)
    status = review.status()
    index.rows("UPDATE events SET reported = 1 WHERE NOT reported")
    return {
        "status": status,
        "ingested": ingested,
        "analysed": len({moment for moment, _ in analysis.done}),
        "postponed": n_postponed,
        "quarantined": quarantined(index),
        "alarms": [event for event in fresh if event["kind"] in TESTS],
        "events": fresh,
        "warnings": [*_doubts(review, status), *work.all_warnings(), *failures],
    }


def _note_postponed(index: ArchiveIndex, work: SiteWork) -> int:
    if not work.postponed:
        index.set_fact("postponed", None)
        return 0
    times = [moment for moment, _ in dict.fromkeys(work.postponed)]
    since = min(Postponed.of(index).since, time.time())
    index.set_fact("postponed", asdict(Postponed(times, work.postponed[-1][1], since)))
    return len(times)


def _doubts(review: Review, status: dict[str, Any]) -> Iterator[str]:
    if review.blindness:
        yield review.blind_words()
    elif status["state"] == "learning" and review.era.era.healthy:
        yield "the healthy period is not over, so nothing is tested for damage yet"
    if (check := status["self_check"]) and check["verdict"] in ("failed", "unchecked"):
        yield f"{check['message']} {check['learn_again']}"
    yield from _unknown_channels(review.site, review.index)
    if count := len(review.whole.times) - len(review.line.times):
        yield (
            f"{count:,} record(s) are dated {iso(review.misdated)} or later, in the future, and do "
            "not count for the status; check the logger's clock"
        )


def _unknown_channels(site: Site, index: ArchiveIndex) -> Iterator[str]:
    """A window may lack a channel that is named. If the oldest and newest do, it is a slip."""
    named = [each for each in (*(site.channels or ()), *(site.drop or ())) if is_name(each)]
    query = "SELECT time, digest FROM windows ORDER BY time {} LIMIT 1"
    ends = [row for order in ("ASC", "DESC") if named for row in index.rows(query.format(order))]
    with suppress(InputError, OSError):  # the analysis tells of a window that cannot be read
        setups = [open_store(window_store(index.root, *row)).setups[0] for row in ends]
        there = list(dict.fromkeys(each.name for setup in setups for each in setup.channels))
        for name in map(str, named if there else ()):
            if name_key(name) not in map(name_key, there):
                cure = suggestion(name, there)
                yield f"{site.origin}: no channel is named {quoted(name)}; {cure}"


def _while_busy(site: Site, since: float) -> dict[str, Any]:
    """The status as the archive has it. A run that stands still leaves the site blind."""
    message = "another run is making the first analysis"
    status: dict[str, Any] = {"state": "learning", "last_tested": None, "message": message}
    root, limit = site.path(site.archive), site.alerts.silence_seconds or math.inf
    with suppress(InputError), open_index(root) as index:
        index.rows("BEGIN")
        status = Review(site, index, load_analysis(site, index)).status()
    if time.time() - since < min(_LONGEST_STANDSTILL, limit):
        return {"status": status}
    reason = (
        f"another run has held the lock of {root} without progress since {iso(since // 1)}; "
        "end that process if it hangs"
    )
    events, failures = [], []
    with suppress(InputError), open_index(root, writable=True) as index:
        with index.transaction():
            if not read_events(index, "kind = 'blind' AND time = ?", since // 1):
                message = f"the structure is not being watched: {reason}"
                routes = site.alerts.routes()
                events = [add_event(index, "blind", since // 1, message, routes, subject="lock")]
                index.rows("UPDATE events SET reported = 1 WHERE id = ?", events[0]["id"])
        write_log(index)
        failures = deliver(site, index)
    status |= {"state": "blind", "watched": False, "message": f"nothing is being tested: {reason}"}
    return {"status": status, "events": events, "warnings": [reason, *failures]}


def _period(site: Site, start: Moment, end: Moment) -> tuple[float, float] | None:
    def instant(moment: Moment, option: str) -> float:
        if moment is None:
            return math.inf if option == "--to" else -math.inf
        if isinstance(moment, str):
            try:
                moment = (date if len(moment) <= 10 else datetime).fromisoformat(moment)
            except ValueError:
                raise InputError(
                    f"{option} is {moment!r}; write 2026-03-01 or 2026-03-01T12:00"
                ) from None
        return site.instant(moment, end=option == "--to")

    period = (instant(start, "--from"), instant(end, "--to"))
    if period[0] > period[1]:
        raise InputError("--from is later than --to; swap them")
    return None if start is None and end is None else period

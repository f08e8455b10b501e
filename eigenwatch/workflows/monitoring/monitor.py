"""Bring a site's archive and its analysis up to date."""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from eigenwatch.catalog.archive.index import (
    LOCK_NAME,
    ArchiveIndex,
    check_archive_folder,
    open_index,
)
from eigenwatch.catalog.archive.logs import read_log
from eigenwatch.catalog.archive.site_file import Site, load_site
from eigenwatch.catalog.archive.window_files import lacks_room, short_key
from eigenwatch.catalog.storage.json_values import plain
from eigenwatch.cluster.blas import one_blas_thread
from eigenwatch.cluster.config import ClusterFile
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster, ClusterOptions
from eigenwatch.cluster.runner import Runner, connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.monitoring.environment import Log
from eigenwatch.workflows.monitoring import events
from eigenwatch.workflows.monitoring import new_files as intake
from eigenwatch.workflows.monitoring.stages import (
    first_recipe,
    learned_baseline,
    stated_lag,
    temperatures_at,
    with_baseline,
)
from eigenwatch.workflows.monitoring.window import HERE, WindowStages, analyse_window

Moment = str | date | datetime | None
_WORTH_A_CLUSTER, _WORTH_PROCESSES = 4, 48  # windows
_BATCH_PER_THREAD = 24
_SAME_TEMPERATURE = 0.05


@dataclass
class _Work:
    """Runs tasks in batches, starting a cluster only once there is enough to do."""

    options: ClusterOptions
    progress: bool
    processes: bool
    stack: ExitStack
    started: Runner | None = None
    warnings: list[str] = field(default_factory=list)

    def runner(self, n_tasks: int) -> Runner:
        options = self.options
        if self.started is None:
            if options == ClusterOptions() and n_tasks < _WORTH_A_CLUSTER:
                return HERE
            # A window is many small steps, at which threads would wait for each other.
            if options.cluster is None and self.processes and n_tasks >= _WORTH_PROCESSES:
                options = replace(options, cluster=ClusterFile(kind="local", keep_stages=False))
            self.started = self.stack.enter_context(connect(options, progress=self.progress))
        return self.started

    def batches(
        self, name: str, task: Callable[..., Any], shared: Any, jobs: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[Sequence[Any], list[Any]]]:
        """Each batch's jobs with their results, which are kept before the next batch starts."""
        done = 0
        while done < len(jobs):
            runner, graph = self.runner(len(jobs)), Graph()
            batch = jobs[done : done + _BATCH_PER_THREAD * runner.n_threads]
            common = graph.share("settings", shared)
            wanted = [graph.add(name, task, common, *job) for job in batch]
            done += len(batch)
            yield batch, runner.compute(graph, wanted, f"{name}: {done:,} of {len(jobs):,}")


def monitor(
    site: str | os.PathLike[str],
    *,
    start: Moment = None,
    end: Moment = None,
    processes: bool = False,
    cluster: Cluster = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Add the new files of `site`, a SITE.toml, to its archive, and analyse what lacks a result.

    start, end: analyse just the windows of this period, and those afresh. A time without a zone
        is the site's.
    processes: work through a large backlog in processes, as the command does. A script must then
        guard its work with `if __name__ == "__main__"`.
    cluster, progress: as for `identify`.

    Returns the counts `ingested` and `analysed`, the files `quarantined`, this run's `events` and
    the `alarms` among them, `warnings`, and whether another run was `busy` with the archive.
    """
    described = load_site(site)
    period = _period(described, start, end)
    root = described.path(described.archive)
    summary: dict[str, Any] = {"ingested": 0, "analysed": 0, "busy": False}
    summary |= {name: [] for name in ("quarantined", "alarms", "events", "warnings")}
    with ExitStack() as stack:
        stack.enter_context(_plain_disk_errors(root))
        check_archive_folder(root)
        root.mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(FileLock(root / LOCK_NAME, timeout=0))
        except Timeout:
            return summary | {"busy": True}
        ledger = stack.enter_context(open_index(root, writable=True))
        stack.enter_context(one_blas_thread())
        options = cluster if isinstance(cluster, ClusterOptions) else ClusterOptions(cluster)
        work = _Work(options, progress, processes, stack)
        return summary | _update(described, ledger, work, period)


def read_logs(site: Site, warnings: list[str]) -> dict[str, Log]:
    """A log that cannot be read must not stop the watch."""
    logs = {}
    for entry in site.logs:
        try:
            logs[entry.name] = read_log(site, entry)
        except InputError as error:
            warnings.append(f"{error}; the log {entry.name} is not used meanwhile")
        else:
            warnings += [] if len(logs[entry.name].times) else [f"{entry.file}: has no entry yet"]
    return logs


def _update(
    site: Site, ledger: ArchiveIndex, work: _Work, period: tuple[float, float] | None
) -> dict[str, Any]:
    recipe, logs = first_recipe(site, ledger), read_logs(site, work.warnings)
    _clear_leftovers(ledger)
    ingested, jobs = 0, [(arrival,) for arrival in intake.find_arrivals(site, ledger)]
    reading = (ledger.root, site.reading_options(), intake.reading_key(site))
    for _, taken in work.batches("ingest", _take, reading, jobs):
        ingested += intake.record_arrivals(site, ledger, [each for each in taken if each])
    if not ledger.rows("SELECT 1 FROM files LIMIT 1"):
        work.warnings.append(f"no file matches {site.records!r} in {site.origin.parent}")

    analysed: set[tuple[float, str]] = set()
    if site.healthy:
        period_of_health = (
            site.instant(site.healthy.start),
            site.instant(site.healthy.end, end=True),
        )
        _analyse(site, ledger, work, recipe, logs, analysed, period_of_health, afresh=False)
        if (learned := learned_baseline(site, ledger, recipe, logs, work.runner)) is None:
            work.warnings.append(
                "the healthy period is not over, so nothing is tested for damage yet"
            )
        else:
            recipe = with_baseline(recipe, site, learned)
    _label(site, ledger, recipe)
    _analyse(site, ledger, work, recipe, logs, analysed, period, afresh=period is not None)

    events.raise_events(site, ledger, recipe.keys)
    if fresh := events.read_events(ledger, "NOT reported"):
        events.write_log(ledger)
    failures = events.deliver(site, ledger)
    query = "SELECT file, reason FROM files WHERE reason IS NOT NULL ORDER BY file"
    with ledger.transaction():
        ledger.rows("UPDATE events SET reported = 1 WHERE NOT reported")
        ledger.set_fact("running", False)
    return {
        "ingested": ingested,
        "analysed": len({time for time, _ in analysed}),
        "quarantined": [{"file": file, "reason": reason} for file, reason in ledger.rows(query)],
        "alarms": [event for event in fresh if event["kind"] in events.ALARM_KINDS],
        "events": fresh,
        "warnings": work.warnings + failures,
    }


def _take(reading: tuple[Any, ...], arrival: intake.Arrival) -> intake.Arrival | None:
    return intake.take_file(arrival, *reading)


def _analyse(
    site: Site,
    ledger: ArchiveIndex,
    work: _Work,
    recipe: WindowStages,
    logs: Mapping[str, Log],
    analysed: set[tuple[float, str]],
    period: tuple[float, float] | None,
    *,
    afresh: bool,
) -> None:
    """Run the stages that windows in `period` lack, and add them to `analysed`."""
    windows = ledger.rows("SELECT time, digest, time + seconds / 2 FROM windows ORDER BY time")
    times, middles = (np.array([row[k] for row in windows]) for k in (0, 2))
    lag = recipe.healthy.dataset.attrs.get("lag_hours", stated_lag(site)) if recipe.healthy else 0
    degrees = temperatures_at(middles, logs, lag or 0)
    inside = (times >= period[0]) & (times <= period[1]) if period else np.ones(len(times), bool)
    due = {}
    for stage, key in recipe.keys.items():
        rows = ledger.summaries(key)
        lacking = np.array(
            [not row[4] or (afresh and (row[0], stage) not in analysed) for row in rows], bool
        )
        if stage == "damage":  # a log may come later than its windows
            used = np.array([row[1] for row in rows], float)
            lacking |= np.isfinite(degrees) & ~(np.abs(used - degrees) <= _SAME_TEMPERATURE)
        due[stage] = lacking & inside
    jobs = [
        (*windows[k][:2], [stage for stage in due if due[stage][k]], float(degrees[k]))
        for k in np.flatnonzero(np.any(list(due.values()), axis=0))
    ]
    for batch, results in work.batches("analyse", analyse_window, recipe, jobs):
        with ledger.transaction():
            for (time, digest, _, temperature), stages in zip(batch, results, strict=True):
                for stage, each in stages.items():
                    row = (
                        digest,
                        temperature,
                        each.score,
                        each.fault,
                        json.dumps(plain(each.value)),
                    )
                    ledger.put("results", [(recipe.keys[stage], time, *row)])
                    analysed.add((time, stage))


def _label(site: Site, ledger: ArchiveIndex, recipe: WindowStages) -> None:
    names = {"channels", "drop", "identify", "baseline", "healthy", "flutter", "track"}
    settings = site.model_dump(mode="json", include=names, by_alias=True, exclude_none=True)
    label = short_key(recipe.keys)
    with ledger.transaction():
        if not ledger.rows("SELECT 1 FROM analyses WHERE label = ?", label):
            ledger.put("analyses", [(label, json.dumps(settings), json.dumps(recipe.keys))])
        ledger.set_fact("analysis", label)


def _clear_leftovers(ledger: ArchiveIndex) -> None:
    if ledger.fact("running"):
        for pattern in (".*.partial", "baselines/.*.partial", "*/*/*/*/.*.partial"):
            for folder in ledger.root.glob(pattern):
                shutil.rmtree(folder, ignore_errors=True)
    ledger.set_fact("running", True)


def _period(site: Site, start: Moment, end: Moment) -> tuple[float, float] | None:
    def instant(moment: Moment, option: str) -> float:
        if moment is None:
            return np.inf if option == "--to" else -np.inf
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


@contextmanager
def _plain_disk_errors(root: os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not lacks_room(error) and not isinstance(error, PermissionError | NotADirectoryError):
            raise
        raise InputError(
            f"{root}: cannot be written ({error.strerror}); make room or give the right to, and "
            "run again. What was finished is kept"
        ) from error

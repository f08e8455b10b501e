"""Run the stages that a site's windows lack, era by era."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from eigenwatch.catalog.archive.analyses import AnalysedEra, save_analysis
from eigenwatch.catalog.archive.file_times import iso
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.logs import TEMPERATURE, read_log
from eigenwatch.catalog.archive.site_file import Era, Site
from eigenwatch.catalog.archive.window_files import storage_failure
from eigenwatch.catalog.results.baselines import load_baseline
from eigenwatch.catalog.storage.json_values import plain
from eigenwatch.errors import InputError
from eigenwatch.tasks.monitoring.environment import Log
from eigenwatch.workflows.monitoring.learning import Learner, NoBaselineError
from eigenwatch.workflows.monitoring.stages import (
    common_stages,
    stated_lag,
    temperatures_at,
    with_baseline,
)
from eigenwatch.workflows.monitoring.window import (
    LOST,
    StageResult,
    WindowStages,
    analyse_window,
    is_passed_over,
)
from eigenwatch.workflows.monitoring.work import SiteWork

# In °C. A log's later entries move the interpolated value a little, which is not worth a new test.
_SAME_TEMPERATURE = 0.05
_Span = tuple[float, float]


def read_logs(site: Site) -> tuple[dict[str, Log], list[str], str | None]:
    """The logs, warnings, and why the temperatures are out of reach. A bad log stops nothing."""
    logs, warnings, failure = {}, [], None
    for entry in site.logs:
        try:
            logs[entry.name] = read_log(site, entry)
        except (InputError, OSError) as error:
            if entry.name == TEMPERATURE and (cause := storage_failure(error)):
                failure = f"{entry.file}: could not be read ({cause})"
            else:
                warnings.append(f"{error}; the log {entry.name} is not used meanwhile")
        else:
            warnings += [] if len(logs[entry.name].times) else [f"{entry.file}: has no entry yet"]
    return logs, warnings, failure


@dataclass
class Analysis:
    """`done` has the time and the stage of each result of this run."""

    site: Site
    index: ArchiveIndex
    work: SiteWork
    done: set[tuple[float, str]] = field(default_factory=set)

    def __post_init__(self) -> None:
        """Settings that cannot be used are refused here, before any work."""
        site = self.site
        self._common = common_stages(site, self.index)
        self._given = {
            era.baseline: with_baseline(self._common, site, load_baseline(site.path(era.baseline)))
            for era in site.eras()
            if era.baseline
        }
        self._logs, warnings, failure = read_logs(site)
        self.work.warnings += warnings
        self._lacks_temperatures = bool(failure) and self.work.patient
        if failure:
            self.work.postpone(None, failure)

    def run(self, period: _Span | None) -> None:
        """Of a `period`, analyse all windows afresh, and no others."""
        plans = [(era, *self._plan(era)) for era in self.site.eras()]
        unsure = any(
            era.healthy and not plan.healthy and self.work.waits_for(*era.healthy)
            for era, plan, _ in plans
        )
        # A baseline that is only out of reach must not make the site seem to learn again.
        if not (unsure and self.index.fact("analysis")):
            eras = [
                AnalysedEra(era, plan.keys, _self_check(plan), obstacle)
                for era, plan, obstacle in plans
            ]
            save_analysis(self.site, self.index, eras)
        start, end = period or (-np.inf, np.inf)
        for era, plan, _ in plans:
            span = (max(start, era.start), min(end, era.end))
            self._analyse(plan, span, era.tested_from, afresh=period is not None)

    def _plan(self, era: Era) -> tuple[WindowStages, str | None]:
        """The era's stages, and why it has no baseline although it should."""
        if not era.healthy:
            return self._given.get(era.baseline or "", self._common), None
        self._analyse(self._common, era.healthy, era.tested_from, afresh=False)
        learner = Learner(self.site, self.index, self.work, self._common, self._logs)
        try:
            return learner.stages(*era.healthy) or self._common, None
        except NoBaselineError as error:
            return self._common, f"no baseline can be learned: {error}"

    def _analyse(
        self, plan: WindowStages, span: _Span, tested_from: float, *, afresh: bool
    ) -> None:
        query = "SELECT time, digest, time + seconds / 2 FROM windows WHERE time BETWEEN ? AND ?"
        windows = self.index.rows(query + " ORDER BY time", *span)
        times, middles = (np.array([row[k] for row in windows]) for k in (0, 2))
        stated = stated_lag(self.site)
        lag = plan.healthy.dataset.attrs.get("lag_hours", stated) if plan.healthy else 0
        degrees = temperatures_at(middles, self._logs, lag or 0)
        lost = np.isin(times, [row[0] for row in self.index.remarks(LOST, *span)])
        due = {}
        for stage, key in plan.keys.items():
            rows = self.index.summaries(key, *span)
            lacking = np.array([not row[4] for row in rows], bool)
            if afresh:
                lacking |= (
                    np.array([(row[0], stage) not in self.done for row in rows], bool) & ~lost
                )
            if stage == "damage":  # a log may come later than its windows
                used = np.array([row[1] for row in rows], float)
                lacking |= (
                    np.isfinite(degrees) & ~(abs(used - degrees) <= _SAME_TEMPERATURE) & ~lost
                )
                lacking &= not self._lacks_temperatures
            due[stage] = lacking & (stage in self._common.keys or times >= tested_from)
        jobs = []
        with self.index.transaction():
            for k in np.flatnonzero(np.any(list(due.values()), axis=0)):
                stages = [stage for stage in due if due[stage][k]]
                job = (windows[k][0], windows[k][1], stages, float(degrees[k]))
                if lost[k]:
                    self._keep(plan, job, dict.fromkeys(job[2], StageResult({}, fault=LOST)))
                else:
                    jobs.append(job)
        for batch, outcomes in self.work.batches("analyse", analyse_window, plan, jobs):
            with self.index.transaction():
                for job, (results, failure) in zip(batch, outcomes, strict=True):
                    self._keep(plan, job, results)
                    if failure:
                        self.work.postpone(job[0], failure)

    def _keep(
        self,
        plan: WindowStages,
        job: tuple[float, str, list[str], float],
        results: Mapping[str, StageResult],
    ) -> None:
        time, digest, _, temperature = job
        for stage, each in results.items():
            key, value = plan.keys[stage], json.dumps(plain(each.value))
            self.index.put(
                "results", [(key, time, digest, temperature, each.score, each.fault, value)]
            )
            self.index.rows("DELETE FROM remarks WHERE stage = ? AND time = ?", key, time)
            self.index.put("remarks", [(key, time, digest, *remark) for remark in each.remarks])
            self.done.add((time, stage))
            if each.fault and is_passed_over(each.fault):
                self.work.passed_over.setdefault(time, f"{iso(time)}: {each.fault}")


def _self_check(plan: WindowStages) -> dict[str, object] | None:
    return plain(plan.healthy.self_check) if plan.healthy else None

"""What an archive's results say over time: which windows were tested, and the incidents."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eigenwatch.catalog.archive.alerts import Alerts
from eigenwatch.catalog.archive.analyses import TESTS, AnalysedEra
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.monitoring.episodes import find_episodes
from eigenwatch.workflows.monitoring.window import NO_SIGNAL, is_passed_over

# Archive format 1 did not count a window beyond the baseline's temperatures, and said so thus.
_OUTSIDE = "outside the temperatures learned"


@dataclass(frozen=True)
class Incident:
    """An episode, a silence or a blind spell. One event tells of it, at the time `confirmed`.

    Late files may move it. So an event at any time in `reach` is taken to be its own.
    `flagged` are the times of an alarm's windows, whose results are under the stage `key`.
    """

    kind: str
    subject: str
    start: float
    confirmed: float
    end: float
    reach: tuple[float, float]
    is_open: bool = False
    reason: str = ""
    key: str = ""
    flagged: Sequence[float] = ()


@dataclass
class Timeline:
    """One entry a window. A window is `watched` if all that could be asked of it was done.

    `faults` say why a window that was analysed is not watched, and `remarks` what is wrong with the
    sensors of one that is. `scores` are those of the tests, or NaN.
    """

    times: Real
    watched: Mask
    tested: Mask
    faults: list[str]
    remarks: list[str]
    scores: dict[str, Real]
    incidents: list[Incident] = field(default_factory=list)


def read_timeline(index: ArchiveIndex, eras: Sequence[AnalysedEra], alerts: Alerts) -> Timeline:
    parts = [_of_era(index, era) for era in eras]
    latest = max((k for k, (part, _) in enumerate(parts) if len(part.times)), default=0)
    incidents = [
        incident
        for k, (era, (part, noted)) in enumerate(zip(eras, parts, strict=True))
        for incident in _episodes(part, noted, era, alerts, current=k == latest)
    ]
    lines = [part for part, _ in parts]
    whole = Timeline(
        np.concatenate([each.times for each in lines]),
        np.concatenate([each.watched for each in lines]),
        np.concatenate([each.tested for each in lines]),
        [fault for each in lines for fault in each.faults],
        [remark for each in lines for remark in each.remarks],
        {test: np.concatenate([each.scores[test] for each in lines]) for test in TESTS},
    )
    whole.incidents = incidents + list(_past_blind_spells(whole, alerts.persistence))
    return whole


_Noted = dict[tuple[str, str], list[int]]  # the windows of each kind and subject of remark


def _of_era(index: ArchiveIndex, analysed: AnalysedEra) -> tuple[Timeline, _Noted]:
    era, keys = analysed.era, analysed.keys
    rows = {stage: index.summaries(key, era.start, era.end) for stage, key in keys.items()}
    times = np.array([row[0] for row in rows["modes"]], float)
    noted: _Noted = {}
    first_faults: dict[int, str] = {}
    for k, fault in ((k, r[3]) for each in rows.values() for k, r in enumerate(each) if r[3]):
        first_faults.setdefault(k, fault)
    for k, fault in first_faults.items():
        if not is_passed_over(fault):
            remark = ("conditions", "") if fault == _OUTSIDE else ("sensor", fault)
            noted.setdefault(remark, []).append(k)
    remarks = index.remarks(keys["damage"], era.start, era.end) if "damage" in keys else []
    for time, kind, subject in remarks:
        noted.setdefault((kind, subject), []).append(int(np.searchsorted(times, time)))

    tests = [test for test in TESTS if test in keys]
    to_test = (times >= era.tested_from) & bool(tests)
    faults = [""] * len(times)
    for k in first_faults:
        own = [rows[stage][k][3] for stage in (tests if to_test[k] else ["modes"])]
        # While no test runs, a dead channel leaves the others' modes.
        faults[k] = next((f for f in own if f and (to_test[k] or not f.startswith(NO_SIGNAL))), "")
    if analysed.obstacle and era.healthy:
        for k in np.flatnonzero(times > era.healthy[1]).tolist():
            faults[k] = analysed.obstacle
    done = {stage: np.array([row[4] for row in each], bool) for stage, each in rows.items()}
    analysed_now = np.where(
        to_test, np.all([done[t] for t in tests or rows], axis=0), done["modes"]
    )
    watched = analysed_now & np.array([not fault for fault in faults], bool)
    scores = {test: np.full(len(times), np.nan) for test in TESTS}
    for test in tests:
        scores[test] = np.array([None if row[3] else row[2] for row in rows[test]], float)
        scores[test][~to_test] = np.nan
    scores["flutter"][[k for k in first_faults if rows["modes"][k][3]]] = np.nan
    texts = [""] * len(times)
    for (kind, subject), windows in sorted(noted.items()):
        for k in windows if kind == "sensor" else ():
            texts[k] += "" if subject == faults[k] else "; " * bool(texts[k]) + subject
    return Timeline(times, watched, watched & to_test, faults, texts, scores), noted


def _episodes(
    line: Timeline, noted: _Noted, era: AnalysedEra, alerts: Alerts, *, current: bool
) -> Iterator[Incident]:
    def found(kind: str, subject: str, times: Real, flags: Mask, run: int) -> Iterator[Incident]:
        for each in find_episodes(flags, run):
            lead, *own = times[[max(each.first - run, 0), each.first, each.confirmed, each.last]]
            start, confirmed, end = map(float, own)
            more: dict[str, Any] = {"is_open": current and each.last == len(times) - 1}
            more["key"] = era.keys.get("flutter" if kind == "flutter" else "damage", "")
            if kind in TESTS:
                within = slice(each.first, each.last + 1)
                more["flagged"] = times[within][flags[within]].tolist()
                more["is_open"] = current and each.is_open(len(times), run)
            yield Incident(kind, subject, start, confirmed, end, (float(lead), end), **more)

    for (kind, subject), windows in sorted(noted.items()):
        flags = np.zeros(len(line.times), bool)
        flags[windows] = True
        # A gain or a delay is an estimate, which may be off in one window. A dead channel is not.
        is_plain = subject.startswith(NO_SIGNAL) or subject == line.faults[windows[0]]
        run = 1 if kind == "sensor" and is_plain else alerts.persistence
        yield from found(kind, subject, line.times, flags, run)
    p_values, flutter = (line.scores[test] for test in TESTS)
    counted = np.isfinite(p_values)
    changed = p_values[counted] <= alerts.alpha
    yield from found("damage", "", line.times[counted], changed, alerts.persistence)
    counted = np.isfinite(flutter)
    yield from found("flutter", "", line.times[counted], flutter[counted] > 0, 1)


def _past_blind_spells(line: Timeline, persistence: int) -> Iterator[Incident]:
    """Between two windows that were watched there is at most one, whatever its causes."""
    watched = np.flatnonzero(line.watched)
    failed = np.array([k for k, fault in enumerate(line.faults) if fault], int)
    following = np.searchsorted(watched, failed)
    for gap, first, count in zip(*np.unique(following, True, False, True), strict=True):
        if count >= persistence and gap < len(watched):
            own = failed[first : first + count]
            start, confirmed, end = line.times[own[[0, persistence - 1, -1]]].tolist()
            before = float(line.times[watched[gap - 1]]) if gap else -math.inf
            reach = (before, math.nextafter(line.times[watched[gap]], -math.inf))
            reason = untested_reason(line.faults[own[persistence - 1]])
            yield Incident("blind", "", start, confirmed, end, reach, reason=reason)


def untested_reason(fault: str) -> str:
    return f"the records cannot be tested ({fault})"

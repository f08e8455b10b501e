"""Answer the owner's question: is the structure being watched, and is it all right now?"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigenwatch.catalog.archive.analyses import TESTS, AnalysedEra
from eigenwatch.catalog.archive.file_times import iso
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.site_file import Site
from eigenwatch.tasks.monitoring.episodes import silence_limit, silences
from eigenwatch.workflows.monitoring.event_log import Told, read_events, told_of
from eigenwatch.workflows.monitoring.timeline import Incident, read_timeline, untested_reason

# Until three records show the logger's rhythm, a daily one must be allowed for.
_FIRST_SILENCE = 3 * 86_400.0
# A share that is back within this time, or by the next run, is not worth an alert.
_PATIENCE = 1_800.0
# A wrong time zone puts a record less far ahead, and mends itself when that time has come.
_CLOCK_JUMP = 86_400.0
# A file may be copied once or twice by mistake. More copies in a row come from a stuck logger.
_STUCK_COPIES = 3
_STUCK = "they are the same, sample for sample; check the logger"


@dataclass(frozen=True)
class Postponed:
    """The records that the last run could not read, and when runs began to fail so."""

    times: Sequence[float] = ()
    reason: str = ""
    since: float = math.inf

    @classmethod
    def of(cls, index: ArchiveIndex) -> "Postponed":
        return cls(**index.fact("postponed") or {})

    def is_recent(self, site: Site) -> bool:
        return time.time() - self.since < min(_PATIENCE, site.alerts.silence_seconds or math.inf)


class Review:
    """The state of a site, from its archive and the present time.

    `clock` is the present by the records' own clock, which goes on when they stop coming.
    `blindness` is why nothing is tested now, and is empty if something is.
    `whole` has all windows, and `line` leaves out those from `misdated` on.
    """

    def __init__(self, site: Site, index: ArchiveIndex, eras: Sequence[AnalysedEra]) -> None:
        self.site, self.index, self.postponed = site, index, Postponed.of(index)
        self.line = self.whole = read_timeline(index, eras, site.alerts)
        self.misdated = _misdated_from(index)
        if self.misdated < math.inf:
            end = math.nextafter(self.misdated, -math.inf)
            sound = [replace(e, era=replace(e.era, end=min(e.era.end, end))) for e in eras]
            self.line = read_timeline(index, sound, site.alerts)
        self._discount_copies()
        self.incidents = list(self.line.incidents)
        times = self.line.times
        self.clock = float(times[-1]) if len(times) else time.time()
        self.era = next(each for each in reversed(eras) if each.era.start <= self.clock)
        self.blindness = self._blindness(self._overdue())

    def status(self) -> dict[str, Any]:
        line, events = self.line, read_events(self.index)
        open_now = {
            each.kind: (each, told_of(each, events)) for each in self.incidents if each.is_open
        }
        alarm = next((open_now[kind] for kind in TESTS if kind in open_now), None)
        told = alarm[1] if alarm else Told([])
        blind = self.blind_words()
        if alarm and not (blind and told.acknowledgement):
            state, message = "alarm", _alarm_words(*alarm) + (f". Also, {blind}" if blind else "")
        elif blind:
            state, message = "blind", blind + (f". Also, {_alarm_words(*alarm)}" if alarm else "")
            told = open_now["blind"][1] if "blind" in open_now else Told([])
        elif "damage" not in self.era.keys:
            state, message = "learning", self._learning_words()
        else:
            state, message = "ok", self._calm_words()
        return {
            "state": state,
            "last_tested": iso(line.times[line.tested][-1]) if line.tested.any() else None,
            "last_record": iso(line.times[-1]) if len(line.times) else None,
            "message": message,
            "watched": not blind,
            "event": told.events[-1]["id"] if told.events else None,
            "acknowledged": told.acknowledgement is not None,
            "sensor_faults": line.remarks[-1].split("; ") if any(line.remarks[-1:]) else [],
            "self_check": self.era.self_check,
        }

    def blind_words(self) -> str:
        if not self.blindness:
            return ""
        line = self.line
        lacks_flutter = any(line.faults[-1:]) and np.isfinite(line.scores["damage"][-1])
        partly = lacks_flutter and self.blindness == untested_reason(line.faults[-1])
        if partly and line.faults[-1] != _STUCK:
            return f"only damage is being tested, not flutter: {line.faults[-1]}"
        return f"nothing is being tested: {self.blindness}"

    def _discount_copies(self) -> None:
        """A test of the same samples again says nothing about the structure now."""
        line = self.line
        query = "SELECT time, digest FROM windows WHERE time < ? AND digest != ? ORDER BY time DESC"
        for _, digest in self.index.rows(f"{query} LIMIT 1", self.misdated, ""):
            other = self.index.rows(f"{query} LIMIT 1", self.misdated, digest)
            copies = np.flatnonzero(line.times > (other[0][0] if other else -math.inf))[1:]
            for k in copies.tolist() if len(copies) >= _STUCK_COPIES else ():
                line.watched[k] = line.tested[k] = False
                line.faults[k] = line.faults[k] or _STUCK

    def _overdue(self) -> str:
        """Note the logger's silences, and say whether it is silent now."""
        query = (
            "SELECT slot, MAX(file_seconds), MAX(written) FROM fragments "
            "WHERE ABS(start - file_start) < 1 GROUP BY slot"
        )
        records = self.index.rows(query) if self.site.window else []
        records = records or self.index.rows(
            "SELECT time, seconds, arrived FROM windows ORDER BY 1"
        )
        if not records:
            return ""
        times, seconds, arrived = np.array([row for row in records if row[0] < self.misdated]).T
        limit = self.site.alerts.silence_seconds or silence_limit(times, seconds)
        for last in times[silences(times, limit)].tolist():
            self.incidents.append(Incident("silence", "", last, last, last, (last - limit, last)))
        # A date in the future, from a clock that jumped, must not pass for a sign of life for ever.
        # Nor must files that keep coming with old dates, for they say nothing about the present.
        now, last = time.time(), float(times[-1])
        past = np.flatnonzero(times <= now + 60)
        signs = np.r_[times[past[-1:]], arrived[past[-1] if len(past) else 0 :]]
        latest = signs[signs <= now + 60].max() if signs.min() <= now + 60 else now
        if now - latest <= (limit if limit < math.inf else _FIRST_SILENCE):
            return ""
        self.incidents.append(Incident("silence", "", last, last, last, (last, last), True))
        self.clock += now - latest if len(self.line.times) else 0
        return f"no record has followed that of {iso(last)}"

    def _blindness(self, overdue: str) -> str:
        line, era, needed = self.line, self.era, self.site.alerts.persistence
        last = float(line.times[line.watched][-1]) if line.watched.any() else -math.inf
        later = np.flatnonzero(line.times > last).tolist()
        newest = float(line.times[-1]) if len(line.times) else self.clock
        failed = [(float(line.times[k]), line.faults[k]) for k in later if line.faults[k]]
        failed = sorted(failed + self._unusable_files(last))
        waiting = {float(line.times[k]) for k in later if not line.faults[k]}
        waiting |= {each for each in self.postponed.times if each > last}
        n_waiting = len(waiting) + sum(map(math.isnan, self.postponed.times))
        # Records whose times are unknown may be the very ones that seem to be lacking.
        is_cut_off = any(map(math.isnan, self.postponed.times)) and (overdue or not len(line.times))
        is_due = "damage" in era.keys
        if is_due and not line.tested[line.times >= era.era.start].any():
            needed = 1  # "ok" takes at least one test
        subject, moment, is_event = "", newest, True
        if era.obstacle:
            reason = era.obstacle
        elif len(failed) >= needed:
            moment, reason = failed[needed - 1][0], untested_reason(failed[-1][1])
        elif len(failed) + n_waiting >= needed or is_cut_off:
            reason = f"the newest records wait ({self.postponed.reason or 'for a whole run'})"
            is_event = bool(self.postponed.times) and not self.postponed.is_recent(self.site)
        elif overdue:
            reason = overdue
        elif not len(line.times) and (is_due or (era.era.healthy or [math.inf])[-1] < self.clock):
            subject, reason = "no record", f"no record has come from {self.site.records!r}"
        else:
            return ""
        if is_event:
            start = failed[0][0] if failed else newest
            spell = Incident(
                "blind", subject, start, moment, self.clock, (last, math.inf), True, reason
            )
            self.incidents.append(spell)
        return reason

    def _unusable_files(self, after: float) -> list[tuple[float, str]]:
        """Those that made no window, with the reason."""
        refused = self.index.rows(
            "SELECT time, MIN(reason) FROM files WHERE reason IS NOT NULL AND time > ? "
            "AND time < ? AND time NOT IN (SELECT time FROM windows) GROUP BY time",
            after,
            self.misdated,
        )
        length = self.site.window_seconds or 0
        query = "SELECT DISTINCT slot FROM fragments WHERE state = 'too little' AND slot > ?"
        short = "the files fill less than half of each window; set a shorter window"
        return refused + [(slot, short) for (slot,) in self.index.rows(query, after + length)]

    def _learning_words(self) -> str:
        if not (healthy := self.era.era.healthy):
            return "no healthy period or baseline is set, so nothing is tested for damage"
        return (
            f"nothing is tested for damage until the healthy period ends, at {iso(healthy[1] // 1)}"
        )

    def _calm_words(self) -> str:
        alerts, p_values = self.site.alerts, self.line.scores["damage"]
        recent = p_values[np.isfinite(p_values)][-alerts.persistence :]
        if count := int(np.cumprod(recent[::-1] <= alerts.alpha).sum()):
            return f"the last {count} record(s) look changed; an alarm takes {alerts.persistence}"
        if (self.era.self_check or {}).get("verdict") == "failed":
            return "no large change is found; a small one may be missed, for the self-check failed"
        return "no lasting change is found"


def _misdated_from(index: ArchiveIndex) -> float:
    """From when on the windows are dated by a clock that jumped ahead, and has been put right."""
    first, arrived = index.rows(
        "SELECT MIN(time), MIN(arrived) FROM windows WHERE time > ?", time.time() + _CLOCK_JUMP
    )[0]
    query = "SELECT time, arrived FROM windows WHERE time < ? ORDER BY time DESC LIMIT 1"
    for moment, later in index.rows(query, first) if first else ():
        if first - moment > _CLOCK_JUMP and later > arrived:
            return float(first)
    return math.inf


def _alarm_words(alarm: Incident, told: Told) -> str:
    what = told.events[-1]["message"] if told.events else f"the {alarm.kind} test alarms"
    words = f"{what}; the episode began at {iso(alarm.start)}"
    if told.acknowledgement:
        note = told.acknowledgement["note"]
        words += f"; acknowledged{f' ({note})' if note else ''}"
    return words

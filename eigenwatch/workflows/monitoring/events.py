"""Raise an event for each incident, a new one when damage grows, and reminders while it lasts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from eigenwatch.catalog.archive.analyses import TESTS
from eigenwatch.catalog.archive.file_times import iso
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.tasks.detection.wording import describe_change
from eigenwatch.tasks.monitoring.growth import KINDS, ChangeHistory, change_history, next_growth
from eigenwatch.workflows.monitoring.event_log import add_event, instant_of, read_events, told_of
from eigenwatch.workflows.monitoring.status import Review
from eigenwatch.workflows.monitoring.timeline import Incident
from eigenwatch.workflows.monitoring.window import NO_SIGNAL, sensor_subject

_MESSAGES = {
    "conditions": "the temperature is outside what the baseline has seen; the damage test goes on "
    "with wider limits",
    "silence": "no record has followed this one in time",
}
_ADVICE = {
    "blind": "Check the logger, its sensors and the storage. Damage would now go unnoticed.",
    "flutter": "Damping this low lets vibration build up. Reduce the load or the wind's effect.",
}
_REMINDED = (*TESTS, "blind", "sensor")


def raise_events(review: Review) -> None:
    """An incident that already has an event gets no second, however late files change it."""
    raising = _Raising(review)
    with review.index.transaction():
        for incident in review.incidents:
            raising.tell(incident)


class _Raising:
    def __init__(self, review: Review) -> None:
        self.review, self.index, self.alerts = review, review.index, review.site.alerts
        self.events = read_events(self.index)
        # What an earlier Eigenwatch, or a lost index, has dealt with.
        self.told_until: float = self.index.fact("told until") or -math.inf
        postponed = review.postponed
        self.awaited = postponed.times if postponed.is_recent(review.site) else ()

    def tell(self, incident: Incident) -> None:
        is_past = not incident.is_open and incident.end <= self.told_until
        if is_past and incident.kind not in TESTS:
            return
        if not told_of(incident, self.events).events:
            if self._may_move(incident.reach[0], incident.confirmed, incident.kind):
                return
            message, details = _described(incident, self.index)
            if advice := advice_on(incident, self.index, incident.confirmed):
                details["advice"] = advice
            self._add(incident.kind, incident.confirmed, message, details)
        if incident.kind == "damage" and not is_past:
            self._tell_growth(incident)
        if incident.is_open and incident.kind in _REMINDED and not self.awaited:
            self._remind(incident)

    def _may_move(self, start: float, end: float, kind: str) -> bool:
        """Whether a record that the next run will read may give the event another time."""
        if kind == "silence":
            times = self.review.line.times
            end = float(np.min(times[times > end], initial=math.inf))
        return any(not (moment < start or moment > end) for moment in self.awaited)

    def _add(self, kind: str, moment: float, message: str, details: Mapping[str, Any]) -> None:
        routes = self.alerts.routes()
        self.events.append(add_event(self.index, kind, moment, message, routes, **details))

    def _tell_growth(self, incident: Incident) -> None:
        times, run = np.array(incident.flagged), self.alerts.persistence
        history = flagged_changes(incident, self.index)
        told = [
            int(np.abs(times - max(instant_of(event), incident.confirmed)).argmin())
            for event in told_of(incident, self.events).events
        ]
        first = max(max(told) + 1, int(np.searchsorted(times, self.told_until, "right")))
        while found := next_growth(history, told, first, run):
            position, kind, mode = found
            if self._may_move(times[max(told)], times[position], "damage"):
                return
            before, now = history.level(max(told), 1), history.level(position, run)
            message = "the structure has changed further, at " + (
                f"{history.frequencies[mode]:.4g} Hz ({change_words(kind, now[kind, mode])}"
                + (f", after {_amount(kind, before[kind, mode])})" if kind < 3 else ")")
            )
            details = {
                "mode_hz": history.frequencies[mode],
                "aspect": KINDS[kind],
                "frequency_change": now[0, mode],
                "advice": advice_on(incident, self.index, times[position]),
                "follows": told_of(incident, self.events).events[0]["id"],
            }
            self._add("damage", float(times[position]), message, details)
            told, first = [*told, position], position + 1

    def _remind(self, incident: Incident) -> None:
        """Only the latest reminder is raised, so that a backlog sends one and not hundreds."""
        told, interval = told_of(incident, self.events), 3_600 * self.alerts.remind_hours
        if told.acknowledgement or not interval:
            return
        last = max(self.told_until, *map(instant_of, [*told.events, *told.reminders]))
        if (count := (self.review.clock - last) // interval) >= 1:
            event = told.events[-1]
            message = f"still, since {iso(incident.start)}: {event['message']}"
            details = {"event": event["id"], "about": incident.kind}
            self._add("reminder", last + count * interval, message, details)


def advice_on(incident: Incident, index: ArchiveIndex, moment: float) -> str:
    """What to check, going by the incident's window at `moment`."""
    if incident.kind == "damage":
        return " ".join(describe_change(index.values(incident.key, moment, moment)[moment]))
    return _ADVICE.get(incident.kind, "")


def flagged_changes(incident: Incident, index: ArchiveIndex) -> ChangeHistory:
    values = index.values(incident.key, incident.start, incident.end)
    return change_history([values[time] for time in incident.flagged])


def change_words(kind: int, size: float) -> str:
    """Of one of `KINDS`, as a `ChangeHistory` measures it."""
    return (
        "the mode is not found" if KINDS[kind] == "lost" else f"{KINDS[kind]} {_amount(kind, size)}"
    )


def _amount(kind: int, size: float) -> str:
    if np.isnan(size):
        return "no test"
    return (f"{size:+.2%}", f"{100 * size:+.2f} points", f"MAC {1 - size**2:.2f}")[kind]


def _described(incident: Incident, index: ArchiveIndex) -> tuple[str, dict[str, Any]]:
    kind, subject, moment = incident.kind, incident.subject, incident.confirmed
    if kind == "blind":
        return f"the structure is not being watched: {incident.reason}", {"subject": subject}
    if kind == "sensor":
        is_channel = subject.startswith((NO_SIGNAL, "channel "))
        what = "a fault of the measurement" if is_channel else "a record could not be analysed"
        value = index.values(incident.key, moment, moment).get(moment, {})
        for fault in value.get("sensor_faults", ()):
            if sensor_subject(fault) == subject:
                details = {key: fault[key] for key in ("channel", "gain", "delay_s")}
                return f"{what}: {fault['message']}", details | {"subject": subject}
        return f"{what}: {subject}", {"subject": subject}
    if kind not in TESTS:
        return _MESSAGES[kind], {}
    value = index.values(incident.key, moment, moment)[moment]
    if kind == "flutter":
        first = value["alarms"][0]
        details = {key: first.get(key) for key in ("mode_hz", "critical", "oscillation_hz")}
        if hertz := details["oscillation_hz"]:
            return f"an oscillation at {hertz:.4g} Hz does not die away", details
        mode = f"the mode at {first['mode_hz']:.4g} Hz"
        return f"the damping of {mode} is below {first['critical']:.2%}", details
    k, aspect = value["changed_mode"] - 1, value["changed_aspect"]
    sizes = change_history([value]).sizes[0, :, k]
    amount = change_words(KINDS.index(aspect), sizes[KINDS.index(aspect)])
    hertz = value["frequency"][k]
    details = {"mode_hz": hertz, "aspect": aspect, "frequency_change": sizes[0]}
    return f"the structure has changed, most surely at {hertz:.4g} Hz ({amount})", details

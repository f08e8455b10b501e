"""Events as the index and `events.jsonl` hold them."""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from eigenwatch.catalog.archive.file_times import iso
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.window_files import sync
from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.catalog.storage.json_values import plain
from eigenwatch.workflows.monitoring.timeline import Incident

LOG_NAME = "events.jsonl"
ACKNOWLEDGEMENT = "acknowledgement"
Event = dict[str, Any]
_COLUMNS = ("id", "kind", "time", "raised", "message")
_ROUNDING = 1e-5  # of a time that is written as text, in seconds


@dataclass(frozen=True)
class Told:
    """An incident's own events, the reminders of it, and the acknowledgement that still holds."""

    events: list[Event]
    reminders: Sequence[Event] = ()
    acknowledgement: Event | None = None


def instant_of(event: Event, key: str = "time") -> float:
    return datetime.fromisoformat(event[key]).timestamp()


def told_of(incident: Incident, events: Sequence[Event]) -> Told:
    first, last = incident.reach[0] - _ROUNDING, incident.reach[1] + _ROUNDING
    if incident.kind == "blind":  # its reach ends just before the next one's begins
        last -= 2 * _ROUNDING
    own = [
        event
        for event in events
        if (event["kind"], event["subject"]) == (incident.kind, incident.subject)
        and first <= instant_of(event) <= last
    ]
    names = [event["id"] for event in own]
    about = [event for event in events if event.get("event") in names] if own else []
    # Whoever acknowledges an episode has not seen what is raised afterwards.
    seen = [e for e in about if e["kind"] == ACKNOWLEDGEMENT and names[-1] in e["covers"]]
    reminders = [event for event in about if event["kind"] == "reminder"]
    return Told(own, reminders, seen[-1] if seen else None)


def add_event(
    index: ArchiveIndex,
    kind: str,
    moment: float,
    message: str,
    routes: Sequence[str],
    **details: Any,
) -> Event:
    """Enter an event, to be delivered by `routes`."""
    count = index.rows("SELECT COUNT(*) FROM events WHERE kind = ? AND time = ?", kind, moment)
    name = f"{kind}-{iso(moment)}-{count[0][0]}"
    content = json.dumps(plain({"subject": ""} | details))
    reported = kind == ACKNOWLEDGEMENT
    index.put("events", [(name, kind, moment, time.time(), message, content, reported)])
    index.put("deliveries", [(name, route) for route in routes])
    return read_events(index, "id = ?", name)[0]


def read_events(index: ArchiveIndex, condition: str = "1", *values: Any) -> list[Event]:
    query = f"SELECT id, kind, time, raised, message, details FROM events WHERE {condition}"
    rows = index.rows(query + " ORDER BY time, id", *values)
    return [
        dict(zip(_COLUMNS, (name, kind, iso(moment), iso(round(raised)), message), strict=True))
        | json.loads(details)
        for name, kind, moment, raised, message, details in rows
    ]


def write_log(index: ArchiveIndex) -> None:
    """The log is also the copy from which a lost index gets its events back."""
    with atomic_write(index.root / LOG_NAME, overwrite=True) as staged:
        staged.write_text("".join(json.dumps(event) + "\n" for event in read_events(index)))
    sync(index.root, index.root / LOG_NAME)


def restore_events(index: ArchiveIndex) -> int:
    """Enter the log's events as delivered, and return how many of its lines are damaged."""
    path, damaged = index.root / LOG_NAME, 0
    for line in path.read_bytes().splitlines() if path.exists() else ():
        try:
            event = json.loads(line)
            details = {key: value for key, value in event.items() if key not in _COLUMNS}
            # Archive format 1 had a fault's subject only in its message.
            fault = event["message"].partition(": ")[2] if event["kind"] == "sensor" else ""
            times = (instant_of(event), instant_of(event, "raised"))
            row = (event["id"], event["kind"], *times, event["message"])
        except (ValueError, LookupError, TypeError, AttributeError):
            damaged += 1
        else:
            index.put("events", [(*row, json.dumps({"subject": fault} | details), True)])
    return damaged

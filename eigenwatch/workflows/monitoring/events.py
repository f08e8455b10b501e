"""Events: each raised once, logged, and delivered until it has arrived."""

import http.client
import json
import subprocess
import time
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from eigenwatch.catalog.archive.file_times import iso
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.site_file import Site
from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.tasks.monitoring.episodes import find_episodes, silence_limit, silences
from eigenwatch.workflows.monitoring.window import OUTSIDE

ALARM_KINDS = ("damage", "flutter")
LOG_NAME = "events.jsonl"
_DELIVERY_SECONDS = 30
# (kind, subject, time of the episode's start less its lead, of its confirmation, of its end)
_Candidate = tuple[str, str, float, float, float]


def raise_events(site: Site, ledger: ArchiveIndex, keys: Mapping[str, str]) -> None:
    """An episode that already has an event gets no second, however late files change it."""
    known = ledger.rows("SELECT kind, json_extract(details, '$.subject'), time FROM events")
    routes = [route for route in ("webhook", "command") if getattr(site.alerts, route)]
    with ledger.transaction():
        for kind, subject, start, moment, end in [
            *_episodes(site, ledger, keys),
            *_silences(site, ledger),
        ]:
            if any(old[:2] == (kind, subject) and start <= old[2] <= end for old in known):
                continue
            message, details = _described(kind, subject, moment, ledger, keys)
            name = (
                f"{kind}-{iso(moment)}-{sum(old[0] == kind and old[2] == moment for old in known)}"
            )
            known.append((kind, subject, moment))
            content = json.dumps(details | {"subject": subject})
            ledger.put("events", [(name, kind, moment, time.time(), message, content, 0)])
            ledger.put("deliveries", [(name, route) for route in routes])


def read_events(ledger: ArchiveIndex, condition: str = "1") -> list[dict[str, Any]]:
    query = f"SELECT id, kind, time, raised, message, details FROM events WHERE {condition}"
    return [
        {
            "id": name,
            "kind": kind,
            "time": iso(moment),
            "raised": iso(round(raised)),
            "message": message,
        }
        | {key: value for key, value in json.loads(details).items() if key != "subject"}
        for name, kind, moment, raised, message, details in ledger.rows(
            query + " ORDER BY time, id"
        )
    ]


def write_log(ledger: ArchiveIndex) -> None:
    with atomic_write(ledger.root / LOG_NAME, overwrite=True) as staged:
        staged.write_text("".join(json.dumps(event) + "\n" for event in read_events(ledger)))


def deliver(site: Site, ledger: ArchiveIndex) -> list[str]:
    """Send what is due, in order, and say what failed: that is tried again by the next run."""
    failures = []
    for route, send in (("webhook", _post), ("command", _run)):
        due = read_events(ledger, f"id IN (SELECT event FROM deliveries WHERE route = '{route}')")
        for k, event in enumerate(due if getattr(site.alerts, route) else ()):
            try:
                send(site, json.dumps({"site": site.name or site.origin.stem} | event).encode())
            except (
                OSError,
                ValueError,
                subprocess.SubprocessError,
                http.client.HTTPException,
            ) as error:
                failures.append(
                    f"the {route} failed ({error}); {len(due) - k} event(s) wait for the next run"
                )
                break
            ledger.rows("DELETE FROM deliveries WHERE event = ? AND route = ?", event["id"], route)
    return failures


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """A redirected POST loses its body, and would pass for delivered."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _post(site: Site, body: bytes) -> None:
    headers = {"Content-Type": "application/json"}
    request = urllib.request.Request(site.alerts.webhook or "", body, headers)
    try:
        urllib.request.build_opener(_NoRedirect).open(request, timeout=_DELIVERY_SECONDS).close()
    except urllib.error.HTTPError as error:
        error.close()
        raise


def _run(site: Site, body: bytes) -> None:
    """No shell: the event goes to standard input, and nothing of it into the command."""
    options: dict[str, Any] = {"cwd": site.origin.parent, "timeout": _DELIVERY_SECONDS}
    subprocess.run(
        site.alerts.command or [], input=body, check=True, capture_output=True, **options
    )


def _episodes(site: Site, ledger: ArchiveIndex, keys: Mapping[str, str]) -> Iterator[_Candidate]:
    def found(
        kind: str, subject: str, flags: Sequence[tuple[float, bool]], run: int
    ) -> Iterator[_Candidate]:
        for each in find_episodes(np.array([flag for _, flag in flags], bool), run):
            positions = (max(each.first - run, 0), each.confirmed, each.last)
            start, moment, end = (flags[k][0] for k in positions)
            yield kind, subject, start, moment, end

    rows = {stage: ledger.summaries(key) for stage, key in keys.items()}
    faults = [
        (each[0][0], next((row[3] for row in each if row[3] and row[3] != OUTSIDE), None))
        for each in zip(*rows.values(), strict=True)
    ]
    for subject in sorted({fault for _, fault in faults if fault}):
        yield from found("sensor", subject, [(t, fault == subject) for t, fault in faults], 1)
    alerts, unsound = site.alerts, {moment for moment, fault in faults if fault}
    tested = [row for row in rows.get("damage", ()) if row[2] is not None and row[0] not in unsound]
    outside = [(row[0], row[3] == OUTSIDE) for row in tested]
    yield from found("conditions", "", outside, alerts.persistence)
    changed = [(row[0], row[2] <= alerts.alpha) for row in tested if not row[3]]
    yield from found("damage", "", changed, alerts.persistence)
    low = [(row[0], row[2] > 0) for row in rows.get("flutter", ()) if row[2] is not None]
    yield from found("flutter", "", [each for each in low if each[0] not in unsound], 1)


def _silences(site: Site, ledger: ArchiveIndex) -> Iterator[_Candidate]:
    windows = ledger.rows("SELECT time, seconds, arrived FROM windows ORDER BY time")
    if not windows:
        return
    times, seconds, arrived = np.array(windows).T
    limit = site.alerts.silence_seconds or silence_limit(times, seconds)
    for k in silences(times, limit):
        yield "silence", "", times[k] - limit, times[k], times[k]
    if time.time() - max(arrived.max(), times[-1]) > limit:
        yield "silence", "", times[-1], times[-1], times[-1]


def _described(
    kind: str, subject: str, moment: float, ledger: ArchiveIndex, keys: Mapping[str, str]
) -> tuple[str, dict[str, Any]]:
    if kind not in ALARM_KINDS:
        return {
            "sensor": f"a fault of the measurement, not of the structure: {subject}",
            "conditions": "the temperature is outside what the baseline has seen; no damage alarm "
            "is raised meanwhile",
            "silence": "no record has followed this one in time",
        }[kind], {}
    value = ledger.values(keys[kind], moment, moment)[moment]
    if kind == "flutter":
        first = value["alarms"][0]
        message = (
            f"the damping of the mode at {first['mode_hz']:.4g} Hz is below {first['critical']:.2%}"
        )
        return message, {key: first[key] for key in ("mode_hz", "critical")}
    k, aspect = value["changed_mode"] - 1, value["changed_aspect"]
    details = {
        "mode_hz": value["frequency"][k],
        "aspect": aspect,
        "frequency_change": value["frequency_change"][k],
    }
    amount = f"frequency {details['frequency_change']:+.2%}" if aspect == "frequency" else aspect
    return (
        f"the structure has changed, most surely at {details['mode_hz']:.4g} Hz ({amount})",
        details,
    )

"""Record that someone has taken charge of an event."""

import os
import time
from typing import Any

from eigenwatch.catalog.archive.index import INDEX_NAME, open_index
from eigenwatch.catalog.archive.lock import plain_disk_errors
from eigenwatch.catalog.archive.site_file import load_site
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, quoted
from eigenwatch.workflows.monitoring.event_log import (
    ACKNOWLEDGEMENT,
    add_event,
    read_events,
    write_log,
)


def acknowledge(site: str | os.PathLike[str], event: str, *, note: str = "") -> dict[str, Any]:
    """Stop the reminders of an event's episode, and keep a note with it.

    The state stays "alarm" while the change lasts, and a change that grows raises a new event.

    Parameters
    ----------
    site
        The SITE.toml.
    event
        The `id` of the event, or of a reminder of it.
    note
        What was found or done, for the log and the report.

    Returns
    -------
    The acknowledgement, as the log of events has it.

    Examples
    --------
    >>> lines = ['archive = "archive"', 'records = "none/*"', "healthy.from = 2020-01-01"]
    >>> _ = Path("site.toml").write_text("\\n".join([*lines, "healthy.to = 2020-06-30"]))
    >>> blind = ew.monitor("site.toml")["events"][0]
    >>> ew.acknowledge("site.toml", blind["id"], note="The logger comes on Monday")["note"]
    'The logger comes on Monday'
    """
    described = load_site(site)
    root = described.path(described.archive)
    if not (root / INDEX_NAME).is_file():
        raise InputError(f"{root}: is no archive; run `monitor` first")
    # One short transaction needs no lock, so a long run does not keep anybody waiting.
    with plain_disk_errors(root), open_index(root, writable=True) as index:
        with index.transaction():
            events = {each["id"]: each for each in read_events(index, "kind != ?", ACKNOWLEDGEMENT)}
            if (found := events.get(event.strip())) is None:
                known = (
                    f"the latest are {listed(list(events)[::-1], 4)}" if events else "it has none"
                )
                raise InputError(f"{root}: has no event {quoted(event)}; {known}")
            covers = [found.get("event", found["id"])]
            first = events.get(covers[0], found).get("follows", covers[0])
            covers += [name for name, each in events.items() if each.get("follows") == first]
            message = f"{covers[0]} is acknowledged" + (f": {note}" if note else "")
            details = {"event": covers[0], "covers": covers, "note": note}
            entry = add_event(index, ACKNOWLEDGEMENT, time.time() // 1, message, (), **details)
        write_log(index)
    return entry

"""The Z24 bridge played as a site, with a record every hour and a run after each."""

import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import dask

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.measured_sets.records import Z24_RATE_HZ, Z24_RESERVED, z24_setups

START, HEALTHY_RECORDS = datetime(1998, 8, 1), 6
SITE = f"""archive = "archive"
records = "incoming/*.mat"
rate_hz = {Z24_RATE_HZ}
timestamp = "%Y%m%dT%H%M"
healthy = {{from = {START.isoformat()}, to = {START.date()}T{HEALTHY_RECORDS - 1:02}:30:00}}
"""


def play(folder, scenarios):
    """For each scenario, the state after it and its events, each with the number of its record."""
    (folder / "incoming").mkdir(parents=True)
    (folder / "site.toml").write_text(SITE)
    hour = 0
    for scenario in scenarios:
        events, paths = [], z24_setups(scenario)
        for number, path in enumerate(paths, 1):
            name = f"{START + timedelta(hours=hour):%Y%m%dT%H%M}.mat"
            (folder / "incoming" / name).symlink_to(path)
            with dask.config.set(scheduler="synchronous"):
                summary = ew.monitor(folder / "site.toml")
            events += [(number, event) for event in summary["events"]]
            hour += 1
        yield scenario, len(paths), summary["status"]["state"], events


def main(reserved):
    plays = [(8, *Z24_RESERVED)] if reserved else [(2, 5, 6), (2, 3, 4, 5, 6, 7), (8, 9)]
    for scenarios in plays:
        print(
            f"Z24 as a site, healthy on the first {HEALTHY_RECORDS} records of scenario "
            f"{scenarios[0]:02}. Reminders are left out.\n"
        )
        with tempfile.TemporaryDirectory() as folder:
            rows = [
                (f"{scenario:02}", count, state, _listed(events))
                for scenario, count, state, events in play(Path(folder), scenarios)
            ]
        print_table(("scenario", "records", "state after it", "events"), rows)
        print()


def _listed(events):
    told = (
        f"record {k}, {e['kind']}: {e['message']}" for k, e in events if e["kind"] != "reminder"
    )
    return "; ".join(told) or "none"

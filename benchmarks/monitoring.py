"""A monitoring archive's pace, and the simulated year: python -m benchmarks.monitoring [PART ...]

Times are of the whole command, in a process of its own.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import eigenwatch as ew
from benchmarks import damage_cases
from benchmarks.cases import print_table
from benchmarks.processes import EIGENWATCH, measure
from benchmarks.site_cases import Logger
from eigenwatch.catalog.archive.index import open_index
from eigenwatch.catalog.archive.site_file import load_site
from eigenwatch.workflows.monitoring import demo
from eigenwatch.workflows.monitoring import new_files as intake


def run(logger):
    """The summary, the seconds, and the peak memory of all its processes in MB."""
    cost = measure(*EIGENWATCH, "monitor", logger.site, "--json")
    return json.loads(cost.output), cost.seconds, cost.megabytes


def site_with_baseline(folder, n_channels, samples):
    logger = Logger(folder, 'baseline = "B"', damage_cases.eight_modes(n_channels), samples)
    healthy = damage_cases.learn([logger.record(10**6 + k) for k in range(6)])
    ew.save(healthy, folder / "B")
    return logger


def pace(folder):
    for count in (100, 400):
        logger = site_with_baseline(folder / str(count), 8, 65_536)
        logger.write(range(count))
        summary, seconds, peak = run(logger)
        assert summary["analysed"] == count
        yield f"{count} windows of 8 × 65,536", f"{count / seconds:.1f} a second, {peak:,.0f} MB"


def pad_archive(logger, count):
    """Enter the first window again for each earlier hour, each with a file of its own.

    A run reads nothing of old windows but their rows and their files' status.
    """
    paths = [logger.path(-hour) for hour in range(1, count)]
    for path in paths:
        path.touch()
    site = load_site(logger.site)
    with open_index(logger.folder / "archive", writable=True) as ledger:
        arrivals, reading = intake.find_arrivals(site, ledger), intake.reading_key(site)
        window, results = (
            ledger.rows("SELECT * FROM windows")[0],
            ledger.rows("SELECT * FROM results"),
        )
        with ledger.transaction():
            for each in arrivals:
                ledger.put(
                    "files", [(each.file, each.signature, reading, each.time, window[1], None)]
                )
                ledger.put("windows", [(each.time, window[1], each.file, *window[3:])])
                ledger.put("results", [(row[0], each.time, *row[2:]) for row in results])


def increment(folder):
    loggers, times = {}, {}
    for count in (100, 10_000):
        loggers[count] = logger = site_with_baseline(folder / str(count), 8, 65_536)
        logger.write([0])
        logger.run()
        pad_archive(logger, count)
    for hour in range(1, 6):
        for count, logger in loggers.items():
            logger.write([hour])
            summary, seconds, _ = run(logger)
            assert (summary["ingested"], summary["analysed"]) == (1, 1)
            times.setdefault(count, []).append(seconds)
    few, many = (np.median(each) for each in times.values())
    yield "one new file, 100 windows archived", f"{few:.2f} s"
    yield "one new file, 10,000 archived", f"{many:.2f} s, {many / few:.2f} times that"


def year(folder):
    logger = Logger(folder / "unused")
    logger.site = demo.write_year(folder)
    alarms = np.array([alarm["time"][:-1] for alarm in run(logger)[0]["alarms"]], "datetime64[h]")
    history = logger.history()
    swing = (history.frequency.max("time") / history.frequency.min("time") - 1).values
    yield "the year's range of each frequency", f"{swing.min():.0%} to {swing.max():.0%}"
    yield "alarms before the settlement", np.sum(alarms < demo.SETTLEMENT)
    yield (
        "alarms after it, at",
        ", ".join(map(str, alarms[alarms >= demo.SETTLEMENT] - demo.SETTLEMENT)),
    )
    yield "lag found", f"{history.lag_hours:g} h"


def main():
    parts = {part.__name__: part for part in (increment, pace, year)}

    def rows():
        for name in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as folder:
                yield from parts[name](Path(folder))

    print_table(("measure", "result"), rows())


if __name__ == "__main__":
    main()

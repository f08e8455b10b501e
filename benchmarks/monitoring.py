"""A monitoring archive's pace, and the simulated year: python -m benchmarks.monitoring [PART ...]

Times are of the whole command, in a process of its own. `pace` and `report` also run the first
release, which they take from the repository's history.
"""

import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

import eigenwatch as ew
from benchmarks import damage_cases
from benchmarks.cases import print_table
from benchmarks.processes import measure
from benchmarks.site_cases import Logger, healthy_until
from eigenwatch.catalog.archive.index import open_index
from eigenwatch.catalog.archive.site_file import load_site
from eigenwatch.workflows.monitoring import demo
from eigenwatch.workflows.monitoring import new_files as intake

FIRST_RELEASE = "3fcfdf6"


def first_release(folder):
    """The folder from which it is imported."""
    command = ["git", "archive", FIRST_RELEASE, "eigenwatch"]
    packed = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder / "release")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "release"], check=True)
    return folder / "release"


def run(logger, *options, package=Path(__file__).parents[1]):
    """The summary, the seconds, and the peak memory of all its processes in MB."""
    command = (sys.executable, "-P", "-m", "eigenwatch", "monitor", logger.site, "--json", *options)
    cost = measure(*command, env=os.environ | {"PYTHONPATH": str(package)})
    return json.loads(cost.output), cost.seconds, cost.megabytes


def site_with_baseline(folder, n_channels, samples):
    logger = Logger(folder, 'baseline = "B"', damage_cases.eight_modes(n_channels), samples)
    healthy = damage_cases.learn([logger.record(10**6 + k) for k in range(6)])
    ew.save(healthy, folder / "B")
    return logger


def learned_site(folder, package, samples, hours):
    """Eight modes in eight channels, with a baseline from its first six windows."""
    logger = Logger(folder, healthy_until(6), damage_cases.eight_modes(8), samples)
    logger.write(range(hours))
    run(logger, package=package)
    return logger


def pace(folder, counts=(400,)):
    packages = {"now": Path(__file__).parents[1], "the first release": first_release(folder)}
    for count in counts:
        paces = []
        for name, package in packages.items():
            logger = learned_site(folder / f"{count} {name}", package, 65_536, 7)
            logger.write(range(7, 7 + count))
            summary, seconds, peak = run(logger, package=package)
            assert (summary["analysed"], summary["warnings"]) == (count, [])
            paces.append(f"{name} {count / seconds:.1f} a second, {peak:,.0f} MB")
            shutil.rmtree(logger.folder)
        yield f"{count} windows of 8 × 65,536", "; ".join(paces)


def repeat_windows(logger, count):
    """Enter the archive's windows and results again and again, for the hours after them."""
    with closing(sqlite3.connect(logger.folder / "archive" / "index.sqlite")) as index, index:
        windows, results = (
            index.execute(f"SELECT * FROM {table}").fetchall() for table in ("windows", "results")
        )
        for shift in 3_600 * np.arange(len(windows), count, len(windows), float):
            later = [(row[0] + shift, *row[1:]) for row in windows]
            index.executemany("INSERT INTO windows VALUES (?, ?, ?, ?, ?, ?)", later)
            later = [(row[0], row[1] + shift, *row[2:]) for row in results]
            index.executemany("INSERT INTO results VALUES (?, ?, ?, ?, ?, ?, ?)", later)


def report(folder, count=50_000):
    """What `-o` adds to a run that finds nothing new. Each version reads an archive of its own."""
    costs = []
    for name, package in (("now", Path(__file__).parents[1]), ("old", first_release(folder))):
        logger = learned_site(folder / name, package, 32_768, 20)
        repeat_windows(logger, count)
        runs = [run(logger, *options, package=package) for options in ((), ("-o", folder / name))]
        assert [summary["analysed"] for summary, _, _ in runs] == [0, 0]
        costs.append([runs[1][1] - runs[0][1], runs[1][1], runs[1][2]])
    for k, (what, unit) in enumerate([("added time", "s"), ("whole run", "s"), ("memory", "MB")]):
        now, before = costs[0][k], costs[1][k]
        yield (
            f"`-o` on {count:,} windows, {what}",
            f"{now:,.1f} {unit}, {now / before:.2f} of the first release's {before:,.1f} {unit}",
        )


def pad_archive(logger, count):
    """Enter the first window again for each earlier hour, each with a file of its own.

    A run reads nothing of old windows but their rows and their files' status.
    """
    paths = [logger.path(-hour) for hour in range(1, count)]
    for path in paths:
        path.touch()
    site = load_site(logger.site)
    with open_index(logger.folder / "archive", writable=True) as index:
        arrivals, reading = intake.find_arrivals(site, index), intake.reading_key(site)
        window, results = (
            index.rows("SELECT * FROM windows")[0],
            index.rows("SELECT * FROM results"),
        )
        with index.transaction():
            for each in arrivals:
                index.put(
                    "files", [(each.file, each.signature, reading, each.time, window[1], None)]
                )
                index.put("windows", [(each.time, window[1], each.file, *window[3:])])
                index.put("results", [(row[0], each.time, *row[2:]) for row in results])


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
    parts = {part.__name__: part for part in (increment, pace, report, year)}

    def rows():
        for name in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as folder:
                yield from parts[name](Path(folder))

    print_table(("measure", "result"), rows())


if __name__ == "__main__":
    main()

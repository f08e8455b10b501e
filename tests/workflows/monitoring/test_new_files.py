"""Files as loggers really leave them."""

import os
import shutil
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr

import eigenwatch as ew
from benchmarks.site_cases import Logger
from eigenwatch.workflows.monitoring import new_files as intake
from eigenwatch.workflows.monitoring import window


@pytest.fixture
def logger(tmp_path):
    return Logger(tmp_path / "site [1]")


def hours(history):
    return history.time.dt.hour.values.tolist()


def test_only_what_is_new_is_analysed_and_late_files_take_their_place(logger):
    logger.write([0, 1, 3])
    assert logger.counts() == (3, 3)
    assert logger.counts() == (0, 0)
    logger.write([2])
    logger.path(0).touch()
    logger.path(1).unlink()
    assert logger.counts() == (1, 1)
    history = logger.history()
    assert hours(history) == [0, 1, 2, 3]
    np.testing.assert_allclose(
        history.frequency.mean("time"), logger.structure.frequency_hz, rtol=0.005
    )
    stored = ew.open(logger.folder / "archive" / history.store.values[1]).setups[0]
    np.testing.assert_array_equal(stored.samples.read(0, logger.samples), logger.record(1))


def test_copies_conflicts_and_replacements(logger):
    logger.write([0, 1])
    logger.run()
    before = logger.history()
    shutil.copy(logger.path(0), logger.path(0).with_stem(logger.path(0).stem + " copy"))
    np.save(logger.path(0).with_stem(logger.path(0).stem + "_other"), logger.record(8))
    np.save(logger.path(1), logger.record(9))
    summary = logger.run()
    assert (summary["ingested"], summary["analysed"]) == (1, 1)
    (conflict,) = summary["quarantined"]
    assert conflict["file"].endswith("_other.npy")
    assert "but other content" in conflict["reason"]
    assert (logger.history().frequency == before.frequency).all("mode").values.tolist() == [
        True,
        False,
    ]


def test_unreadable_files_are_left_in_quarantine_until_they_change(logger):
    logger.write([0, 1])
    whole = logger.path(1).read_bytes()
    logger.path(1).write_bytes(whole[:5_000])
    (logger.folder / "incoming" / "notes.txt").write_text("1 2 3")
    for ingested in (1, 0):
        summary = logger.run()
        assert summary["ingested"] == ingested
        reasons = [each["reason"] for each in summary["quarantined"]]
        assert ("has no time written as" in reasons[0], "cut short" in reasons[1]) == (True, True)
    assert logger.path(1).read_bytes() == whole[:5_000]
    logger.path(1).write_bytes(whole)
    (logger.folder / "incoming" / "notes.txt").unlink()
    summary = logger.run()
    assert (summary["ingested"], summary["quarantined"]) == (1, [])


def test_a_file_that_grows_while_it_is_read_waits_for_the_next_run(logger, monkeypatch):
    path, record = logger.path(0).with_suffix(".csv"), logger.record(0)
    np.savetxt(path, record[:4_000], delimiter=",")
    describe = intake.describe_store

    def describe_while_growing(*arguments):
        with path.open("a") as file:
            np.savetxt(file, record[4_000:], delimiter=",")
        describe(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(intake, "describe_store", describe_while_growing)
        summary = logger.run()
    assert (summary["ingested"], summary["quarantined"]) == (0, [])
    assert logger.counts() == (1, 1)
    assert logger.history().seconds == len(record) / 50


def test_files_can_be_left_to_settle(logger):
    logger.configure("settle_seconds = 600")
    logger.write([0, 1])
    os.utime(logger.path(0), (0, logger.path(0).stat().st_mtime - 700))
    assert logger.counts() == (1, 1)


def test_the_clock_goes_back_and_forward(logger):
    logger.configure('timezone = "Europe/Zurich"')
    names = (
        "20251026T013000",
        "20251026T023000",
        "20251026T023000_1",
        "20251026T033000",
        "20260329T023000",
    )
    for seed, name in enumerate(names):
        np.save(logger.folder / "incoming" / f"{name}.npy", logger.record(seed))
    assert "skipped" in logger.run()["quarantined"][0]["reason"]
    assert hours(logger.history()) == [23, 0, 1, 2]


def test_a_logger_that_overwrites_the_repeated_hour_loses_no_window(logger):
    logger.configure('timezone = "Europe/Zurich"')
    path = logger.folder / "incoming" / "20251026T023000.npy"
    for hour in (0, 1):
        np.save(path, logger.record(hour))
        os.utime(path, (0, datetime(2025, 10, 26, hour, 33, tzinfo=UTC).timestamp()))
        logger.run()
    assert hours(logger.history()) == [0, 1]


def test_a_corrected_time_zone_moves_the_windows(logger):
    logger.write([3, 4, 5])
    logger.run()
    logger.configure('timezone = "Etc/GMT-1"')
    logger.run()
    assert hours(logger.history()) == [2, 3, 4]


def test_other_settings_use_the_kept_covariances_and_earlier_results_remain(logger, monkeypatch):
    logger.write(range(3))
    logger.run()
    first = logger.history()
    monkeypatch.setattr(window, "add_lag_sums", None)
    monkeypatch.setattr(window, "survey_records", None)
    logger.configure('[identify]\nweighting = "br"\nmax_order = 30')
    assert logger.counts(start="2026-03-01T01:00") == (0, 2)
    assert logger.counts() == (0, 1)
    assert logger.counts(start="2026-03-01", end="2026-03-01T00:30") == (0, 1)
    second = logger.history()
    assert 0 < np.abs(second.frequency / first.frequency - 1).max() < 0.01
    assert second.analyses[second.analysis]["identify"]["max_order"] == 30
    xr.testing.assert_equal(logger.history(analysis=first.analysis), first)
    logger.configure("")
    assert logger.counts() == (0, 0)

"""Long files are cut, short ones joined, and files of one channel put side by side."""

import os
import time

import numpy as np
import pytest
import xarray as xr

import eigenwatch as ew
from benchmarks.site_cases import Logger
from eigenwatch.scratch import scratch_folder

MINUTE = 3_000  # rows


@pytest.fixture
def logger(tmp_path):
    return Logger(tmp_path, 'window = "1min"', samples=3 * MINUTE)


def save(logger, values, row, prefix="pier", *, age=0):
    minute, second = divmod(row // 50, 60)
    path = logger.folder / "incoming" / f"{prefix}_20260301T00{minute:02}{second:02}.npy"
    np.save(path, values)
    os.utime(path, (0, time.time() - age))
    return path


def windows(logger):
    stores = (logger.folder / "archive" / name for name in logger.history().store.values)
    setups = [ew.open(store).setups[0] for store in stores]
    return [setup.samples.read(0, setup.samples.n_rows) for setup in setups]


def test_a_long_file_is_cut_and_only_what_it_gains_is_analysed(logger):
    record = logger.record(0)
    save(logger, record[: 2 * MINUTE + 500], 0)
    assert logger.counts() == (2, 2)
    save(logger, record, 0)
    assert logger.counts() == (1, 1)
    np.testing.assert_array_equal(windows(logger), record.reshape(3, MINUTE, 4))
    assert logger.history().time.dt.minute.values.tolist() == [0, 1, 2]
    assert not list(logger.folder.glob("archive/fragments/*"))
    logger.configure('window = "3min"')
    assert logger.counts() == (1, 1)
    np.testing.assert_array_equal(windows(logger), [record])


def test_short_files_are_joined_in_any_order_even_when_the_first_are_gone(logger):
    record = logger.record(0)[:MINUTE]
    paths = [save(logger, record[row : row + 750], row) for row in (0, 2_250, 750)]
    assert logger.counts() == (0, 0)  # the rest may still come
    save(logger, record[:750], MINUTE)
    assert logger.counts() == (1, 1)
    assert np.isnan(windows(logger)[0]).any(axis=1).nonzero()[0].tolist() == [*range(1_500, 2_250)]
    for path in paths:
        path.unlink()
    save(logger, record[1_500:2_250], 1_500)
    assert logger.counts() == (1, 1)
    np.testing.assert_array_equal(windows(logger), [record])
    assert len(list(logger.folder.glob("archive/windows/*/*/*/*"))) == 1


def test_files_of_one_channel_are_put_side_by_side(logger):
    record = logger.record(0)[: 2 * MINUTE]
    save(logger, record[:MINUTE, 1], 0, "deck2")
    logger.run()
    for column, name in ((2, "deck10"), (0, "deck1")):
        save(logger, record[:MINUTE, column], 0, name)
    save(logger, record[MINUTE:, 0], MINUTE, "deck1")
    assert logger.counts() == (1, 1)
    for column, name in ((2, "deck10"), (1, "deck2")):
        save(logger, record[MINUTE:, column], MINUTE, name)
    summary = logger.run()
    assert (summary["ingested"], summary["quarantined"]) == (1, [])
    assert logger.history().channel.values.tolist() == ["deck1", "deck2", "deck10"]
    np.testing.assert_array_equal(windows(logger), record[:, :3].reshape(2, MINUTE, 3))


def test_a_copy_is_passed_over_and_other_content_for_the_same_time_is_refused(logger):
    record = logger.record(0)
    for prefix, values in (("a", record[:MINUTE]), ("b", record[:MINUTE]), ("c", record[-MINUTE:])):
        save(logger, values, 0, prefix)
    (refused,) = logger.run()["quarantined"]
    assert refused["file"].startswith("incoming/c_")
    np.testing.assert_array_equal(windows(logger), [record[:MINUTE]])


def test_files_too_short_for_the_window_leave_the_site_blind(logger):
    for k in range(3):
        save(logger, logger.record(0)[:500], 5 * k * MINUTE, age=100)
    status = logger.run()["status"]
    assert (status["state"], "set a shorter window" in status["message"]) == ("blind", True)


def test_a_corrupt_window_is_joined_again(logger):
    record = logger.record(0)[: 2 * MINUTE]
    for row in range(0, 2 * MINUTE, 2_000):
        save(logger, record[row : row + 2_000], row)
    logger.run()
    min(logger.folder.glob("archive/windows/**/c.0.0")).write_bytes(b"")
    assert ew.repair_archive(logger.site)["restored"] == ["2026-03-01T00:00:00Z"]
    assert logger.counts() == (0, 0)
    (logger.folder / "archive" / "index.sqlite").unlink()
    ew.repair_archive(logger.site)
    assert logger.counts() == (0, 2)
    np.testing.assert_array_equal(windows(logger), record.reshape(2, MINUTE, 4))


def test_without_a_window_a_long_file_and_a_second_channel_get_a_hint(logger):
    logger.site.write_text(logger.site.read_text().replace("50", "0.1").split("window")[0])
    for name, column in zip("ab", logger.record(0).T, strict=False):
        save(logger, column, 0, name)
    summary = logger.run()
    assert 'window = "10min"' in summary["warnings"][0]
    assert "side by side, set window" in summary["quarantined"][0]["reason"]


@pytest.mark.parametrize("more", ["", 'window = "1min"'])
def test_a_time_from_inside_the_file_leaves_no_temporary_copy(logger, more):
    logger.site.write_text(f'archive = "archive"\nrecords = "incoming/*"\n{more}')
    times = np.datetime64("2026-03-01T12:00", "ns") + np.arange(MINUTE) * np.timedelta64(20, "ms")
    record = xr.Dataset({"a": ("time", logger.record(0)[:MINUTE, 0])}, {"time": times})
    record.to_dataframe().to_csv(logger.folder / "incoming" / "latest.csv")
    before = set(scratch_folder().iterdir())
    assert logger.counts() == (1, 1)
    assert logger.history().time.values == times[:1]
    assert set(scratch_folder().iterdir()) == before
    assert not list(logger.folder.glob("archive/.*"))

"""Archives that are damaged, and those of the first format."""

import json
import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import eigenwatch as ew
from benchmarks.site_cases import Logger, kinds
from eigenwatch.tasks.simulation.ambient import ambient_record


def test_a_lost_or_damaged_index_is_rebuilt_and_no_event_comes_again(watched, cli):
    watched.write([0, 1], watched.scaled(0.92))
    watched.write([2])
    watched.run()
    watched.write([2], watched.scaled(0.92))  # the store that it replaces must not come back
    ew.acknowledge(watched.site, watched.run()["alarms"][0]["id"], note="seen")
    before, index = watched.history(), watched.folder / "archive" / "index.sqlite"
    watched.path(2).unlink()
    for spoil in (
        index.unlink,
        lambda: index.write_bytes(b"\1" * 5_000),
        lambda: index.write_text(""),
    ):
        spoil()
        assert "`repair-archive`" in cli("monitor", watched.site).error()
        summary = cli("repair-archive", watched.site, "--json").json()
        assert (summary["rebuilt"], summary["windows"], summary["lost"]) == (True, 3, [])
    summary = watched.run()
    assert (summary["ingested"], summary["analysed"], summary["events"]) == (0, 3, [])
    assert summary["status"] == before.status
    xr.testing.assert_equal(watched.history().drop_vars("file"), before.drop_vars("file"))


def test_a_corrupt_window_is_taken_in_again_and_one_without_a_file_keeps_its_results(watched):
    watched.write(range(3))
    watched.run()
    before = watched.history()
    chunks = sorted(watched.folder.glob("archive/windows/**/c.0.0"))
    whole = chunks[0].read_bytes()
    for chunk in chunks[:2]:
        chunk.write_bytes(bytes(len(whole)))
    watched.path(1).unlink()
    shutil.rmtree(watched.folder / "archive" / "covariances")
    summary = watched.run(start="2026-03-01")
    assert (summary["postponed"], "`repair-archive`" in summary["warnings"][-1]) == (2, True)
    summary = ew.repair_archive(watched.site)
    assert [time[11:13] for time in summary["restored"] + summary["lost"]] == ["00", "01"]
    assert (summary["rebuilt"], chunks[0].read_bytes()) == (False, whole)
    summary = watched.run(start="2026-03-01")
    assert (summary["analysed"], summary["postponed"], summary["events"]) == (2, 0, [])
    xr.testing.assert_equal(watched.history(), before)


@pytest.fixture
def first_format(tmp_path, no_cluster):
    """Written by version 0.1: healthy until 5 h, a dead channel, a silence, and a fall of 4 %."""
    with tarfile.open(Path(__file__).parents[2] / "stored" / "site-1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    text = (tmp_path / "site.toml").read_text()
    logger = Logger(tmp_path)
    logger.site.write_text(text + "silence_seconds = 1e10")  # the sample's age is no silence
    return logger


def test_an_archive_of_the_first_format_goes_on_with_its_whole_history(first_format):
    logger, told = first_format, (first_format.folder / "told").read_text()

    def write(hours, factor):
        shapes = [[1, 1], [0.8, -0.3], [0.4, -1]]
        structure = ew.modal_structure(np.array([5, 7.5]) * factor, 0.02, shapes)
        for hour in hours:
            record = ambient_record(structure, range(3), 4_096, 40, np.random.default_rng(hour))
            np.save(logger.path(hour), 25 * record / record.std())

    before = logger.history()
    assert before.event_kind.values.tolist() == ["sensor", "silence", "damage"]
    assert (before.sizes["time"], int(before.p_value.count())) == (12, 9)
    write([17], 0.96)
    summary = logger.run()
    assert (summary["ingested"], summary["analysed"], summary["events"]) == (1, 1, [])
    assert (summary["status"]["state"], (logger.folder / "told").read_text()) == ("alarm", told)
    for name in ("frequency", "p_value", "event_id"):
        xr.testing.assert_equal(logger.history()[name][: len(before[name])], before[name])
    write([18, 19, 20], 0.9)
    assert kinds(logger.run()) == ["damage"]
    (logger.folder / "archive" / "index.sqlite").unlink()
    ew.repair_archive(logger.site)
    assert kinds(logger.run()) == []
    lines = (logger.folder / "told").read_text().splitlines()
    assert [json.loads(line)["kind"] for line in lines] == ["sensor", "silence", "damage", "damage"]


def test_what_the_first_format_stored_of_an_io_error_is_analysed_again(first_format):
    with closing(sqlite3.connect(first_format.folder / "archive" / "index.sqlite")) as index, index:
        index.execute(
            "UPDATE results SET fault = 'no such file or folder; check the path', score = NULL, "
            "value = '{}' WHERE time = (SELECT MAX(time) FROM windows)"
        )
    assert first_format.counts() == (0, 1)
    assert first_format.history().p_value[-1] < 0.001

"""Kills, I/O errors, full disks, overlapping runs and workers that see other disks."""

import errno
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from filelock import FileLock

import eigenwatch as ew
from benchmarks.site_cases import Logger, kinds
from benchmarks.site_faults import assert_same, copy_of, eventful_site
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.workflows.monitoring import status


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    logger = eventful_site(tmp_path_factory.mktemp("site"))
    logger.run()
    return logger


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.monte_carlo
def test_runs_with_kills_and_io_errors_at_random_moments_end_as_an_undisturbed_one():
    command = [sys.executable, "-m", "benchmarks.site_faults", "2", "2"]
    subprocess.run(command, cwd=Path(__file__).parents[3], check=True)


@pytest.mark.parametrize("stopped", ["index.sqlite", "windows/**/c.0.0", "covariances/**/*.npz"])
def test_a_full_disk_is_an_error_that_loses_nothing(undisturbed, tmp_path, stopped):
    """A limit on the size of files stops the index, the samples or the covariances."""
    logger = copy_of(undisturbed, tmp_path / "copy")
    largest = max(path.stat().st_size for path in undisturbed.folder.glob(f"archive/{stopped}"))
    limit = 2_000 if stopped == "index.sqlite" else largest - 1
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
    try:
        with pytest.raises(ew.InputError, match=r"archive.*(cannot be written|free some space)"):
            logger.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)
    assert len(logger.run()["quarantined"]) == 1
    assert_same(logger, undisturbed)


def test_windows_that_are_hidden_for_a_run_are_analysed_by_the_next(watched, monkeypatch):
    watched.write(range(3))
    watched.run()
    watched.configure("[identify]\nmax_order = 30")
    watched.write(range(3, 6))
    windows = watched.folder / "archive" / "windows"
    hidden = windows.rename(watched.folder / "hidden")
    summary = watched.run()
    assert (summary["postponed"], summary["status"]["state"], kinds(summary)) == (6, "blind", [])
    with monkeypatch.context() as patch:
        patch.setattr(status, "_PATIENCE", 0)  # as if it had lasted
        assert kinds(watched.run()) == ["blind"]
    hidden.rename(windows)
    summary = watched.run()
    assert (summary["ingested"], summary["analysed"], summary["quarantined"]) == (3, 6, [])
    assert (summary["status"]["state"], kinds(summary)) == ("ok", [])


def test_a_file_that_cannot_be_read_is_not_quarantined_and_holds_no_alarm_for_ever(
    watched, monkeypatch
):
    def failing(path, *arguments, opening=Path.open, **options):
        if path == watched.path(1):
            raise OSError(errno.EIO, "Input/output error")
        return opening(path, *arguments, **options)

    watched.write(range(4), watched.scaled(0.92))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", failing)
        summary = watched.run()
        assert (summary["quarantined"], summary["status"]["state"]) == ([], "alarm")
        assert "Input/output error" in summary["warnings"][-1]
        patch.setattr(status, "_PATIENCE", 0)
        assert kinds(watched.run()) == ["damage"]
    summary = watched.run()
    assert (summary["ingested"], summary["events"]) == (1, [])


def test_a_window_is_on_the_disk_before_the_index_names_it(tmp_path, monkeypatch):
    logger, synced, unsynced = Logger(tmp_path, samples=2_048), set(), []

    def put(index, table, rows, putting=ArchiveIndex.put):
        if table == "windows":
            paths = [index.root, index.root / "windows", *(index.root / "windows").rglob("*")]
            unsynced.append([path for path in paths if path.stat().st_ino not in synced])
        putting(index, table, rows)

    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(ArchiveIndex, "put", put)
    logger.write([0])
    logger.run()
    assert unsynced == [[]]


def test_workers_that_do_not_see_the_archive_do_no_work(tmp_path, loopback_cluster, monkeypatch):
    logger = Logger(tmp_path, samples=2_048)
    logger.write([0])
    # They share this process, so what they would find on a disk of their own is simulated.
    exists = Path.exists
    monkeypatch.setattr(Path, "exists", lambda path: exists(path) and ".run-" not in path.name)
    with pytest.raises(ew.InputError, match=r"archive: the worker tcp://\S+ does not see it"):
        ew.monitor(logger.site, cluster=loopback_cluster(1))
    with pytest.raises(ew.InputError, match="archive: a worker does not see it"):
        logger.run()
    assert not (tmp_path / "archive" / "windows").exists()


def test_a_run_steps_aside_while_another_holds_the_archive_and_says_if_that_lasts(watched, cli):
    watched.write([0])
    watched.run()
    with FileLock(watched.folder / "archive" / "lock"):
        summary = watched.run()
        assert (summary["busy"], summary["status"]["state"], summary["warnings"]) == (
            True,
            "ok",
            [],
        )
        mark = watched.folder / "archive" / ".run-1"
        mark.touch()
        os.utime(mark, (0, time.time() - 7_200))
        summary = watched.run()
        assert (summary["status"]["state"], kinds(summary)) == ("blind", ["blind"])
        assert "has held the lock" in summary["warnings"][0]
        assert kinds(watched.run()) == []
        report = watched.folder / "out" / "report.html"
        assert cli("monitor", watched.site, "-o", report.parent, "--fail-on-alarm").status == 3
        assert "Blind. Nothing is being tested: another run" in report.read_text()
    assert watched.run()["status"]["state"] == "ok"


def test_a_folder_of_other_things_is_not_made_an_archive(tmp_path):
    logger = Logger(tmp_path)
    logger.site.write_text(logger.site.read_text().replace('"archive"', '"."'))
    with pytest.raises(ew.InputError, match="is no archive"):
        logger.run()

"""Fixtures for all tests."""

import gc
import json
import os
import tarfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest
from hypothesis import settings

from benchmarks.measured_sets import records
from eigenwatch.cli.app import run
from tests.slurm import running_slurm, why_no_slurm

# The same examples on every run and machine, and no test that depends on the clock.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # as the command does; searching the libraries for cycles is slow


def _folder_or_skip(find):
    try:
        return find()
    except records.AbsentError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def shared_data() -> Path:
    """The folder of small public records, which are not part of the repository."""
    return _folder_or_skip(records.data_folder)


@pytest.fixture(scope="session")
def fetched_records() -> Path:
    """The folder of Z24 and the other records that may not be passed on."""
    return _folder_or_skip(records.records_folder)


@pytest.fixture
def version_1(tmp_path_factory):
    """A sample of each stored format: two modes, at 5 and 7.5 Hz, in two channels at 40 Hz."""
    folder = tmp_path_factory.mktemp("stored")
    with tarfile.open(Path(__file__).parent / "stored" / "version-1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(folder)
    return folder


@dataclass(frozen=True)
class Outcome:
    """What a command line did."""

    status: int
    stdout: str
    stderr: str

    def json(self) -> Any:
        """The one JSON object of a command that succeeded."""
        assert self.status == 0, self.stderr
        return json.loads(self.stdout)

    def error(self) -> str:
        """The one line of a command that refused its input."""
        assert self.status == 2, self.stdout + self.stderr
        assert self.stdout == ""
        assert len(self.stderr.splitlines()) == 1, self.stderr
        return self.stderr.strip()


@pytest.fixture
def cli(capsys: pytest.CaptureFixture[str]) -> Callable[..., Outcome]:
    """Run the command in this process: `cli("info", path, "--json").json()`."""

    def run_command(*arguments: object) -> Outcome:
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run_command


@pytest.fixture
def loopback_cluster():
    """Start a Dask cluster of so many workers on loopback, until the test ends."""
    from distributed import LocalCluster

    with ExitStack() as stack:

        def start(n_workers, *, processes=False):
            cluster = LocalCluster(
                n_workers=n_workers,
                threads_per_worker=1,
                processes=processes,
                protocol="tcp",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
            return stack.enter_context(cluster)

        yield start


@pytest.fixture
def no_cluster():
    """Run graphs in the test's own thread, for commands whose cluster is beside the point."""
    import dask

    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="session")
def slurm_daemons():
    """Each pytest process has a Slurm of its own, on free ports."""
    if reason := why_no_slurm():
        (pytest.fail if os.environ.get("EIGENWATCH_REQUIRE_SLURM") else pytest.skip)(reason)
    with running_slurm() as started:
        yield started


@pytest.fixture
def slurm(slurm_daemons, monkeypatch, tmp_path):
    """A real Slurm with an empty queue. The test runs in its own folder, where jobs leave logs."""
    monkeypatch.setenv("SLURM_CONF", str(slurm_daemons.conf))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)
    yield slurm_daemons
    slurm_daemons.cancel_all()

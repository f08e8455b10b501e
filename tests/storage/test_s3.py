"""Stores, record files, results and stages on an S3 server on loopback."""

import os
import signal
import subprocess
import sys
import uuid

import fsspec
import numpy as np
import pytest
import xarray as xr

import eigenwatch as ew
from benchmarks.cases import five_modes
from eigenwatch.catalog.storage.urls import locate
from tests.storage.servers import BUCKET, client_settings, free_port, require_s3, s3_server

pytestmark = [
    pytest.mark.storage,
    pytest.mark.usefixtures("no_cluster"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning"),
]
VALUES = ew.simulate(five_modes(5), rate=50, samples=70_000).setups[0].samples.values
KILLED_AT_THE_SECOND_CHUNK = """
import signal, sys
import eigenwatch as ew
from eigenwatch.catalog.campaigns import chunking
write = chunking.write_chunk
chunking.write_chunk = lambda f, k, *a: signal.raise_signal(9) if k else write(f, k, *a)
ew.ingest("record.npy", sys.argv[1], rate=50, overwrite=True)
"""


@pytest.fixture(scope="module")
def s3():
    require_s3()
    with s3_server("127.0.0.1", free_port()) as endpoint, pytest.MonkeyPatch.context() as patch:
        for name, value in client_settings(endpoint).items():
            patch.setenv(name, value)
        yield fsspec.filesystem("s3", use_listings_cache=False)


@pytest.fixture
def place(s3, tmp_path, monkeypatch):
    """A new prefix, and a current folder with a record, in which nothing else may appear."""
    monkeypatch.chdir(tmp_path)
    np.save("record.npy", VALUES)
    yield f"{BUCKET}/{uuid.uuid4().hex}"
    assert [path.name for path in tmp_path.iterdir()] == ["record.npy"]


def samples(source):
    return ew.open(source).setups[0].samples.read(0, len(VALUES))


def remains(s3, place):
    return [name for name in s3.find(place) if "partial" in name or "probe" in name]


def test_ingest_and_overwrite(s3, place, cli):
    store = f"{place}/a.zarr"
    assert cli("ingest", "record.npy", "--rate=50", "-o", store, "--json").json()["store"] == store
    np.testing.assert_array_equal(xr.open_zarr(store, group="setup_000").samples, VALUES)
    assert "already exists" in cli("ingest", "record.npy", "--rate=50", "-o", store).error()
    ew.ingest(-VALUES[:500], store, rate=50, overwrite=True)
    np.testing.assert_array_equal(samples(store), -VALUES[:500])
    assert len(s3.glob(f"{store}/setup_000/samples/c.*")) == 1
    ew.ingest(store, store, drop=[0], overwrite=True)
    np.testing.assert_array_equal(samples(store), -VALUES[:500, 1:])
    assert not remains(s3, place)


def test_a_killed_upload_is_no_store_and_spares_the_old_one(s3, place, cli):
    store = f"{place}/a.zarr"

    def kill_an_upload():
        done = subprocess.run([sys.executable, "-c", KILLED_AT_THE_SECOND_CHUNK, store])
        assert done.returncode == -signal.SIGKILL
        assert remains(s3, place)

    kill_an_upload()
    assert "cut short" in cli("info", store).error()
    ew.ingest(-VALUES, store, rate=50)
    kill_an_upload()
    np.testing.assert_array_equal(samples(store), -VALUES)
    ew.ingest("record.npy", store, rate=50, overwrite=True)
    np.testing.assert_array_equal(samples(store), VALUES)
    assert not remains(s3, place)


def test_a_failure_while_the_old_store_is_replaced_keeps_the_new_one(s3, place, monkeypatch):
    store = f"{place}/a.zarr"
    ew.ingest(VALUES[:500], store, rate=50)
    with monkeypatch.context() as patch:
        patch.setattr(locate(store)[0], "copy", lambda *_, **__: 1 / 0)
        with pytest.raises(ew.InputError, match=r"whole at .*a\.zarr\.partial"):
            ew.ingest(-VALUES[:500], store, rate=50, overwrite=True)
    np.testing.assert_array_equal(samples(f"{store}.partial"), -VALUES[:500])


def test_record_files_results_and_stages(s3, place, cli):
    s3.put_file("record.npy", f"{place}/raw/run.npy")
    command = ["identify", f"{place}/raw/*.npy", "--rate=50", "--keep-stages", f"{place}/stages"]
    done = cli(*command, "-o", f"{place}/modes")
    assert done.status == 0, done.stderr
    assert f"{place}/modes" in done.stdout + done.stderr
    expected = ew.identify("record.npy", rate=50)
    np.testing.assert_allclose(ew.load(f"{place}/modes").frequency, expected.frequency)
    assert b"<html" in s3.cat_file(f"{place}/modes/report.html")
    assert "already exists" in cli(*command, "-o", f"{place}/modes").error()

    stages = {name: s3.info(name)["LastModified"] for name in s3.find(f"{place}/stages")}
    assert len(stages) >= 2
    assert cli(*command, "-o", f"{place}/modes", "--overwrite").status == 0
    assert {name: s3.info(name)["LastModified"] for name in stages} == stages
    assert cli("export", f"{place}/modes", "-o", f"{place}/modes.csv").status == 0
    assert s3.cat_file(f"{place}/modes.csv") == s3.cat_file(f"{place}/modes/modes.csv")
    assert not remains(s3, place)


def test_baselines(place, cli):
    baseline = f"{place}/baseline.zarr"
    assert cli("baseline", "record.npy", "--rate=50", "-o", baseline).status == 0
    tested = cli("detect", "record.npy", "--rate=50", "--baseline", baseline, "--json").json()
    assert [each["alarm"] for each in tested["records"]] == [False]


def test_another_program_s_store(place):
    data = xr.Dataset({"a": (("time", "channel"), VALUES)}, attrs={"rate_hz": 50})
    data.to_zarr(f"{place}/theirs.zarr", zarr_format=2, encoding={"a": {"chunks": (9000, 5)}})
    np.testing.assert_array_equal(samples(f"{place}/theirs.zarr"), VALUES)


@pytest.mark.parametrize("command", ["ingest", "identify"])
def test_a_mistyped_bucket_is_not_created(s3, place, cli, command):
    error = cli(command, "record.npy", "--rate=50", "-o", "s3://brigde/a.zarr").error()
    assert "s3://brigde/a.zarr: cannot be written" in error
    assert s3.ls("") == ["bridge"]


def test_a_dead_endpoint_gets_one_line(place):
    settings = client_settings(f"http://127.0.0.1:{free_port()}") | {"AWS_MAX_ATTEMPTS": "1"}
    command = [sys.executable, "-m", "eigenwatch", "ingest", "record.npy", "--rate=50", "-o", place]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 2
    [line] = done.stderr.splitlines()
    assert "cannot be reached" in line

import shutil
import uuid
from io import BytesIO
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr

import eigenwatch as ew
from eigenwatch.text.places import as_url
from tests.catalog.records import FREQUENCIES, RATE, three_modes

VALUES = np.random.default_rng(0).standard_normal((70_000, 3))


@pytest.fixture
def url():
    url = f"memory://{uuid.uuid4().hex}/bridge.zarr"
    ew.ingest(VALUES, url, rate=50)
    yield url
    fsspec.filesystem("memory").rm(url.rpartition("/")[0], recursive=True)


def samples(source):
    return ew.open(source).setups[0].samples.read(0, len(VALUES))


def test_a_store_at_a_url_is_one_that_xarray_reads(url):
    np.testing.assert_array_equal(samples(url), VALUES)
    np.testing.assert_array_equal(xr.open_zarr(url, group="setup_000", chunks=None).samples, VALUES)


def test_urls_on_the_command_line_and_in_a_manifest(cli, url, tmp_path):
    assert cli("ingest", url, "-o", f"file://{tmp_path}/copy.zarr", "--json").json()["store"] == (
        f"file://{tmp_path}/copy.zarr"
    )
    archive = shutil.make_archive(tmp_path / "all", "zip", tmp_path, "copy.zarr")
    chained = f"zip://copy.zarr::file://{archive}"
    assert cli("info", chained, "--json").json()["setups"][0]["samples"] == len(VALUES)
    manifest = tmp_path / "campaign.toml"
    manifest.write_text(f'[[setups]]\nfile = "{url}"')
    for source in (Path(chained), manifest):
        np.testing.assert_array_equal(samples(source), VALUES)
    stored = ew.open(chained).setups[0].samples
    assert stored.checksums(0, 2) == ew.open(tmp_path / "copy.zarr").setups[0].samples.checksums(
        0, 2
    )


def test_only_a_store_is_overwritten_and_only_when_asked(url):
    with pytest.raises(ew.InputError, match="already exists"):
        ew.ingest(-VALUES, url, rate=50)
    with pytest.raises(ew.InputError, match="is not a store"):
        ew.ingest(-VALUES, url.rpartition("/")[0], rate=50, overwrite=True)
    np.testing.assert_array_equal(samples(url), VALUES)
    ew.ingest(-VALUES, url, rate=50, overwrite=True)
    np.testing.assert_array_equal(samples(url), -VALUES)


def test_mistakes_are_named(cli, url):
    assert "no store can be read there" in cli("info", url + "x").error()
    assert "install the fsspec package" in cli("info", "absent://bridge.zarr").error()
    fsspec.filesystem("memory").rm(f"{url}/setup_000/samples/c.1.0")
    assert "rows 65,536 to 69,999 is missing" in cli("info", url).error()


@pytest.mark.parametrize(
    "spelling", ["s3://b/a.zarr/", Path("s3://b/a.zarr"), Path("s3://b/a.zarr").resolve()]
)
def test_a_url_stays_one_whatever_path_makes_of_it(spelling, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s3:/b/a.zarr").mkdir(parents=True)
    assert as_url(spelling) == "s3://b/a.zarr"


def test_results_stages_and_record_files_at_urls(cli, url, tmp_path, monkeypatch, no_cluster):
    monkeypatch.chdir(tmp_path)
    folder, system = url.rpartition("/")[0], fsspec.filesystem("memory")
    np.savetxt(text := BytesIO(), three_modes(5000), delimiter=",")
    np.savez(packed := BytesIO(), samples=three_modes(5000))
    system.pipe({f"{folder}/a.csv": text.getvalue(), f"{folder}/b.npz": packed.getvalue()})
    options = ["--rate", RATE, "--keep-stages", f"{folder}/stages", "-o", f"{folder}/modes"]
    assert cli("identify", f"{folder}/*.csv", *options).status == 0
    np.testing.assert_allclose(ew.load(f"{folder}/modes").frequency, FREQUENCIES, rtol=0.02)
    assert system.glob(f"{folder}/stages/*.npz")
    for name in ("a.csv", "b.npz"):
        assert ew.open(f"{folder}/{name}", rate=1).setups[0].origin.startswith(f"{folder}/{name}")
        assert cli("info", f"{folder}/{name}").error().startswith(f"error: {folder}/{name}")
    assert "URL" in cli("identify", url, "--performance-report", f"{folder}/a.html").error()
    assert not list(tmp_path.iterdir())


def test_the_remains_of_an_upload_are_replaced_and_other_files_never(url):
    system = fsspec.filesystem("memory")
    system.rm(f"{url}/zarr.json")
    ew.ingest(-VALUES, url, rate=50)
    np.testing.assert_array_equal(samples(url), -VALUES)
    system.pipe(f"{url}.partial/mine.csv", b"1")
    with pytest.raises(ew.InputError, match="in the way"):
        ew.ingest(VALUES, url, rate=50, overwrite=True)
    with pytest.raises(ew.InputError, match="is not a store"):
        ew.ingest(VALUES, f"{url}.partial/mine.csv", rate=50, overwrite=True)
    assert system.cat(f"{url}.partial/mine.csv") == b"1"

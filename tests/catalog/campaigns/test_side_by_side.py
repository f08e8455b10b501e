"""Records read in pieces, in place and by workers come out as those read from start to end."""

import os
import pickle
import threading
from collections import Counter
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, get_task_stream

import eigenwatch as ew
from eigenwatch.catalog.campaigns import screened_import, setup_reading, side_by_side
from eigenwatch.catalog.campaigns.in_place import InPlaceSamples
from eigenwatch.catalog.storage import samples as stored
from eigenwatch.scratch import scratch_folder
from tests.catalog.records import FREQUENCIES, RATE, read, three_modes


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Chunks of 1,024 rows, pieces of a few chunks, and no file counts as small."""
    monkeypatch.setattr(stored, "_CHUNK_BYTES", 1)
    monkeypatch.setattr(side_by_side, "_SMALL_CAMPAIGN_BYTES", 0)
    for module in (screened_import, setup_reading, side_by_side):
        monkeypatch.setattr(module, "VALUES_PER_PIECE", 15_000)


@pytest.fixture(scope="module")
def faulty():
    """Every kind of fault, across the borders of pieces."""
    values = np.random.default_rng(0).normal(size=(20_000, 7))
    values[2000:9000, 1] = values[12_280:12_290, 1] = np.nan
    values[:, 2], values[:, 3], values[:, 4] = 9.81, values[:, 3].clip(-2, 2), values[:, 0]
    values[[7000, 15_000, 16_000], 5] = 40, -40, np.inf
    values[2000:9500, 6] = 0.5
    return values


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["a"] = values


def save_zarr(path, values, **options):
    xr.Dataset({"a": (("time", "channel"), values)}).to_zarr(
        path, encoding={"a": {"chunks": (3000, 4)}}, consolidated=False, **options
    )


FORMS = {
    "rows.npy": np.save,
    "columns.npy": lambda path, values: np.save(path, np.asfortranarray(values.astype(">f8"))),
    "wide.npy": lambda path, values: np.save(path, np.ascontiguousarray(values.T)),
    "a.h5": save_hdf5,
    "xarray.zarr": save_zarr,
    "old.zarr": lambda path, values: save_zarr(path, values, zarr_format=2),
    "array.zarr": lambda path, values: zarr.create_array(path, data=values, chunks=(999, 7)),
    "group.zarr": lambda path, values: zarr.open_group(path, zarr_format=2).create_array(
        "run/a", data=values
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_seekable_source_is_screened_in_pieces_and_stays_in_place(tmp_path, faulty, name):
    FORMS[name](tmp_path / name, faulty)
    before, (whole, expected) = set(scratch_folder().rglob("*")), read(faulty, rate=50)
    setup, values = read(tmp_path / name, rate=50)
    assert len({finding.kind for finding in whole.findings}) == 7
    assert setup.findings == whole.findings
    np.testing.assert_array_equal(values, expected)
    assert isinstance(setup.samples, InPlaceSamples)
    assert set(scratch_folder().rglob("*")) == before
    chosen = pickle.loads(pickle.dumps(ew.open(setup, channels=[5, 0]).setups[0].samples))
    np.testing.assert_array_equal(chosen.read(2990, 17_000), expected[2990:17_000, [0, 5]])
    copy = ew.ingest(tmp_path / name, tmp_path / "copy", rate=50).setups[0]
    assert copy.findings == whole.findings
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "copy/setup_000/samples")[:], faulty)


def test_a_file_that_changes_after_it_was_screened_is_refused(tmp_path, faulty, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", faulty)
    setup = ew.open("a.npy", rate=50).setups[0]
    assert setup.origin == "a.npy"
    monkeypatch.setattr(side_by_side, "_SMALL_CAMPAIGN_BYTES", 32 << 20)
    small = ew.open("a.npy", rate=50).setups[0]
    np.save("a.npy", -faulty)
    os.utime("a.npy", (0, 0))
    with pytest.raises(ew.InputError, match="has changed"):
        setup.samples.read(0, 10)
    assert ew.open("a.npy", rate=50).setups[0].samples.read(0, 1)[0, 0] == -faulty[0, 0]
    Path("a.npy").unlink()
    with pytest.raises(ew.InputError, match="is gone"):
        setup.samples.read(0, 10)
    np.testing.assert_array_equal(small.samples.read(0, 10), faulty[:10])


def test_integers_become_floats_in_every_piece_if_one_has_a_gap(tmp_path):
    counts = (100 * three_modes(30_000)).astype("i2")
    expected = np.where(np.arange(30_000)[:, None] < 29_000, counts, np.nan)

    class EndsInAGap:
        shape, dtype = counts.shape, counts.dtype

        def __getitem__(self, rows):
            return counts[rows] if rows.stop <= 29_000 else expected[rows]

    ew.ingest(EndsInAGap(), tmp_path / "a.zarr", rate=50)
    np.testing.assert_array_equal(read(tmp_path / "a.zarr")[1], expected)


def counted(values, chunks, log):
    """A lazy array that notes in `log` each chunk that is computed, and the thread that did it."""

    def note(part, block_id=None):
        with Path(log).open("a") as file:
            print(f"{block_id};{threading.current_thread().name}", file=file)
        return part

    return da.from_array(values, chunks).map_blocks(note, meta=values[:0])


@pytest.mark.parametrize("chunks", [(700, 3), (7001, 1), (20_000, 3)])
@pytest.mark.parametrize("lost", [0, 50])
def test_a_lazy_array_s_chunks_are_computed_at_most_three_times(tmp_path, chunks, lost, no_cluster):
    values, rows = three_modes(20_000), np.arange(20_000)
    time = (rows + lost * (rows > 9000)) / RATE
    lazy = counted(values, chunks, tmp_path / "log")
    modes = ew.identify(xr.DataArray(lazy, {"time": time}, ("time", "c")))
    counts = Counter(line.partition(";")[0] for line in (tmp_path / "log").read_text().splitlines())
    assert len(counts) == lazy.npartitions
    assert max(counts.values()) <= 3
    expected = ew.identify(xr.DataArray(values, {"time": time}, ("time", "c")))
    np.testing.assert_allclose(modes.frequency, expected.frequency, rtol=1e-7)


def test_workers_read_files_and_lazy_arrays(tmp_path, loopback_cluster):
    values = three_modes(20_000)
    np.savetxt(tmp_path / "a.csv", values[:5000], delimiter=",")
    np.save(tmp_path / "b.npy", values)
    log = tmp_path / "computed"
    lazy = counted(values, 5000, log)
    with Client(loopback_cluster(2)), get_task_stream() as stream:
        sources = [tmp_path / "a.csv", tmp_path / "b.npy", lazy]
        ew.ingest(sources, tmp_path / "all.zarr", rate=RATE)
        persisted = ew.identify(da.from_array(values, 5000).persist(), rate=RATE)
    names = Counter(str(task["key"][0]).partition("-")[0] for task in stream.data)
    assert (names["read"], names["screen"]) == (2, 8)
    assert log.read_text().count("MainThread") == 1  # the first rows, to find a time column
    for setup in ew.open(tmp_path / "all.zarr").setups:
        np.testing.assert_allclose(setup.samples.read(0, 20_000), values[: setup.samples.n_rows])
    np.testing.assert_allclose(persisted.frequency, FREQUENCIES, rtol=0.01)


def test_a_full_temporary_folder_gets_one_line(tmp_path, cli, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    np.savetxt(tmp_path / "a.csv", three_modes(2000), delimiter=",")
    monkeypatch.setattr(stored, "write_checked", full)
    assert "TMPDIR" in cli("info", tmp_path / "a.csv", "--rate=50").error()
    assert (
        "No space" in cli("ingest", tmp_path / "a.csv", "--rate=50", "-o", tmp_path / "s").error()
    )
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]

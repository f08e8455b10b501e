"""Finished stages are found again exactly when they would come out the same."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import zarr

import eigenwatch as ew
from benchmarks.cases import five_modes
from eigenwatch.catalog.storage.samples import StoredSamples
from eigenwatch.cluster.graph import Graph
from eigenwatch.tasks.signal.trend import Trend
from eigenwatch.workflows.common import covariances, records, stages, survey
from eigenwatch.workflows.common.channels import open_records

pytestmark = pytest.mark.usefixtures("no_cluster")


@pytest.fixture
def store(tmp_path):
    campaign = ew.simulate(five_modes(5), rate=50, samples=10_000, moving=[[3], [4]])
    ew.ingest(campaign, tmp_path / "campaign.zarr")
    return tmp_path / "campaign.zarr"


@pytest.fixture
def resume(tmp_path, monkeypatch):
    """Identify with kept stages; returns the modes and the number of stretches read."""
    reads, load = [], records.Rows.load
    monkeypatch.setattr(records.Rows, "load", lambda rows: reads.append(1) or load(rows))

    def identify(source, **settings):
        reads.clear()
        cluster = ew.ClusterOptions(keep_stages=tmp_path / "stages")
        return ew.identify(source, cluster=cluster, **settings), len(reads)

    return identify


def test_other_orders_read_no_sample_even_after_a_move(store, resume):
    assert resume(store)[1] > 0
    moved = shutil.move(store, store.with_name("moved.zarr"))
    modes, n_read = resume(moved, max_order=30, order_step=1)
    assert n_read == 0
    xr.testing.assert_equal(modes, ew.identify(moved, max_order=30, order_step=1))


@pytest.mark.parametrize("settings", [{"block_rows": 30}, {"decimation": 2}, {"drop": "0"}])
def test_other_settings_do_not_find_them(store, resume, settings):
    resume(store)
    xr.testing.assert_equal(resume(store, **settings)[0], ew.identify(store, **settings))


def test_one_changed_sample_or_another_version_does_not_find_them(store, resume, monkeypatch):
    before, n_all = resume(store)
    zarr.open_array(store / "setup_001" / "samples", mode="r+")[5000, 3] += 1
    after, n_read = resume(store)
    assert 0 < n_read < n_all
    assert not after.equals(before)
    xr.testing.assert_equal(after, ew.identify(store))
    monkeypatch.setattr("eigenwatch.catalog.storage.formats.__version__", "99.0")
    assert resume(store)[1] == n_all


def test_arrays_are_known_by_their_values(resume):
    values = ew.simulate(five_modes(5), rate=50, samples=10_000).setups[0].samples.values
    assert resume(values, rate=50)[1] > 0
    assert resume(values.copy(), rate=50)[1] == 0
    assert resume(values[::-1], rate=50)[1] > 0


def test_damaged_or_pickled_stages_are_made_again(store, resume, tmp_path):
    expected, n_all = resume(store)
    first, *others = (tmp_path / "stages").iterdir()
    np.savez(first, format=np.array([print], object))
    for path in others:
        path.write_bytes(path.read_bytes()[:-100])
    modes, n_read = resume(store)
    assert n_read == n_all
    xr.testing.assert_equal(modes, expected)


def test_no_changed_byte_of_a_stage_file_is_an_error_or_another_result(tmp_path):
    files, trend = stages._Files(Trend), Trend(3, 1.0, 2.0, np.ones(2), np.zeros(2))
    files.save(tmp_path, "key", trend)
    whole = (tmp_path / "key.npz").read_bytes()
    for place in range(0, len(whole), 7):
        changed = whole[:place] + bytes([whole[place] ^ 0x5D]) + whole[place + 1 :]
        (tmp_path / "key.npz").write_bytes(changed)
        assert repr(files.load(tmp_path, "key")) in ("None", repr(trend))


def test_a_file_that_is_read_in_place_is_known_by_its_values(resume, tmp_path):
    values = ew.simulate(five_modes(5), rate=50, samples=10_000).setups[0].samples.values.copy()
    for name, is_new in (("a.npy", True), ("b.npy", False), ("a.npy", True)):
        values[9_999, 4] += is_new
        np.save(tmp_path / name, values)
        assert (resume(tmp_path / name, rate=50)[1] > 0) == is_new


@pytest.mark.parametrize("settings", [{}, {"decimation": 2}, {"inputs": "0"}])
def test_pieces_and_sections_change_nothing(store, resume, monkeypatch, settings):
    expected = ew.identify(store, **settings)
    monkeypatch.setattr(covariances, "_rows_per_piece", lambda *_: 700)
    monkeypatch.setattr(covariances, "_PIECES_PER_SECTION", 5)
    monkeypatch.setattr(
        "eigenwatch.workflows.identification.analysis.pieces_per_task", lambda *_: 3
    )
    monkeypatch.setattr(survey, "_MOST_TASKS", 4)
    xr.testing.assert_allclose(resume(store, **settings)[0], expected, rtol=1e-5, atol=1e-7)


def test_a_long_record_resumes_within_itself(store, resume, monkeypatch):
    monkeypatch.setattr(covariances, "_rows_per_piece", lambda *_: 1000)
    monkeypatch.setattr(covariances, "_PIECES_PER_SECTION", 2)
    summed, chunk_sums = [], covariances.chunk_sums

    def cut_off(*arguments):
        if summed.append(1) or len(summed) == 6:
            raise TimeoutError
        return chunk_sums(*arguments)

    monkeypatch.setattr(covariances, "chunk_sums", cut_off)
    setup = ew.open(store).setups[0]
    with pytest.raises(TimeoutError):
        resume(setup)
    assert resume(setup)[1] == 10 - 4


def test_ten_terabytes_take_fewer_than_100_000_tasks(store):
    [record, _] = open_records(store, None, {})[1]
    samples = StoredSamples("nowhere", 10**11 // 16, 4, 65_536, "<f4")
    campaign = [replace(record, setup=replace(record.setup, samples=samples))] * 100
    summing = covariances.LagSumPlan(1, 100, 8, pieces=records.pieces_per_task(campaign, 200))
    graph = Graph()
    covariances.add_lag_sums(graph, campaign[0], None, np.eye(4), summing)
    assert 200 < 100 * len(graph.tasks) < 100_000

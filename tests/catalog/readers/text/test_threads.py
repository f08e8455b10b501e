"""A worker parses text in its own thread, and any other process parses ahead."""

import numpy as np
import pytest

import eigenwatch as ew


@pytest.mark.parametrize("threads", ["1", "2"])
def test_a_file_of_many_pieces_keeps_its_rows_in_order(threads, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    values, path = np.random.default_rng(0).normal(size=(60_000, 8)), tmp_path / "long.csv"
    np.savetxt(path, values, delimiter=",")
    samples = ew.open(path, rate=50).setups[0].samples
    np.testing.assert_array_equal(samples.read(0, samples.n_rows), values)

"""What the kernels are built from: elementary functions, random numbers and the cache."""

import importlib.util
import sys

import numpy as np
import pytest
from numba import njit
from scipy.stats import kstest

from eigenwatch.tasks.tracking.kernels.draws import fill_normal, subkey
from eigenwatch.tasks.tracking.kernels.elementary import exp, log, on_circle
from eigenwatch.tasks.tracking.kernels.lanes import LANES, view


@njit
def elementary(given):
    out = np.empty((len(given) // LANES, 7, LANES))
    values, results = view(given, 0, 1), view(out, 0, 7)
    for block in range(len(out)):
        results[block, 0], results[block, 1] = exp(values[block]), log(values[block])
        results[block, 2], results[block, 3] = on_circle(values[block])
        fill_normal(view(out, 7 * block + 4, 1), 2, 11, block)
    return out, subkey(1234567, 0), subkey(1234567, 1)


def test_elementary_functions_and_draws():
    rng = np.random.default_rng(0)
    given = np.r_[rng.uniform(-3, 3, 16_000), 10 ** rng.uniform(-300, 2.8, 15_998), 0, 1]
    out, *keys = elementary(given)
    exps, logs, cosines, sines, first, second, _ = out.transpose(1, 0, 2).reshape(7, -1)
    np.testing.assert_allclose(exps, np.exp(given), rtol=1e-13)
    np.testing.assert_allclose(logs[given > 0], np.log(given[given > 0]), rtol=1e-14)
    assert np.isnan(logs[given <= 0]).all()
    np.testing.assert_allclose(cosines + 1j * sines, np.exp(2j * np.pi * (given % 1)), atol=5e-15)
    # SplitMix64's published first outputs for this seed.
    assert [key % 2**64 for key in keys] == [6457827717110365317, 3203168211198807973]
    assert min(kstest(each, "norm").pvalue for each in (first, second)) > 0.001
    neighbours = [first[1:], second[1:], first[:-1], second[:-1]]
    np.testing.assert_allclose(np.corrcoef(neighbours), np.eye(4), atol=0.025)


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_run_from_an_installation_that_cannot_be_written(
    tmp_path, monkeypatch, home_is_writable
):
    # Files where the folders would be stop even an administrator from writing there.
    (tmp_path / "__pycache__").touch()
    if not home_is_writable:
        (tmp_path / "home").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "installed.py").write_text(
        "from eigenwatch.tasks.tracking.kernels.compiling import kernel\n"
        "twice = kernel(lambda x: 2 * x)\n"
    )
    spec = importlib.util.spec_from_file_location("installed", tmp_path / "installed.py")
    hits = []
    for _ in range(2):
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "installed", module)
        spec.loader.exec_module(module)
        assert module.twice(4) == 8
        hits.append(sum(module.twice.stats.cache_hits.values()))
    assert hits == [0, home_is_writable]

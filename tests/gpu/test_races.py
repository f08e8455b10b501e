"""The kernel on real threads under ThreadSanitizer. It takes long, so only `.ci/gpu` runs it."""

import os
import sys

import pytest

from eigenwatch.gpu.filters import sweep_on_gpu
from eigenwatch.tasks.tracking import filters
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.tasks.tracking.filters import advance, advance_batch
from tests.gpu.host_cupy import RaceError, SanitisedCupy
from tests.gpu.tools import assert_same, need_program, started

pytestmark = pytest.mark.skipif(
    not os.environ.get("EIGENWATCH_REQUIRE_CUDA_TOOLS"), reason="run by .ci/gpu"
)
RESAMPLE_BELOW = 0.98  # so high that three samples are enough to resample


@pytest.fixture
def sanitised(built_kernels, monkeypatch):
    need_program("g++")
    monkeypatch.setattr(filters, "RESAMPLE_BELOW", RESAMPLE_BELOW)
    monkeypatch.setitem(sys.modules, "cupy", SanitisedCupy(built_kernels))
    return sys.modules["cupy"]


@pytest.mark.parametrize(
    ("kind", "name", "n_chains"),
    [
        ("ground", "decoupled", 1),  # two blocks share the chain
        ("ground", "decoupled", 2),  # a block each
        ("seven storeys", "plain", 1),
        ("modes", "convolution", 1),
    ],
)
def test_no_race(sanitised, kind, name, n_chains):
    jobs = [started(kind, name, 304, 3, seed, bandwidths=(1, 1, 4)) for seed in range(n_chains)]
    for job, found in zip(jobs, advance_batch(jobs, sweep_on_gpu), strict=True):
        assert (found[1].effective_size < RESAMPLE_BELOW * 304).any()  # or nothing is resampled
        assert_same(found, advance(*job, sweep_on_cores))


@pytest.mark.parametrize(
    "barrier",
    [
        "__syncthreads();  // weights",
        "__syncthreads();  // moved",
        "while (count_of(&header.concluded) < phase) give_way()",
    ],
)
def test_a_missing_barrier_is_caught(sanitised, barrier):
    sanitised.edit = lambda source: source.replace(barrier, "")
    with pytest.raises(RaceError):
        advance(*started("ground", "decoupled", 304, 3), sweep_on_gpu)

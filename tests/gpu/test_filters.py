"""The CUDA sources, driven by the real driver, against the CPU's kernels on the same draws."""

import numpy as np
import pytest

from eigenwatch.gpu import devices, sizes
from eigenwatch.gpu.filters import sweep_on_gpu
from eigenwatch.gpu.lag_sums import lag_sums_on_gpu
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.tasks.tracking.filters import advance, advance_batch
from tests.gpu.tools import assert_same, started


@pytest.mark.parametrize(
    ("kind", "name", "options"),
    [
        (
            "ground",
            "decoupled",
            {"particles": 304},
        ),  # more than a block of threads, and no multiple
        ("stiff", "decoupled", {"n_samples": 40}),
        ("forces and masses", "decoupled", {}),
        ("matrices, measured", "joint", {"n_samples": 30}),
        ("modes", "joint", {}),
        ("seven storeys", "decoupled", {"n_samples": 6}),  # its matrices are in the device's memory
        (
            "seven modes",
            "convolution",
            {"bandwidths": (1, 1, 1.5), "n_samples": 5, "particles": 304},
        ),
        ("measured ground, one sensor", "plain", {}),
        ("modes", "convolution", {"bandwidths": (1, 0.7, 1.5), "n_samples": 8}),
        ("modes", "convolution", {"bandwidths": (0.3, 1, 1.5), "n_samples": 5, "shrink": False}),
    ],
)
def test_gpu_matches_cpu(any_gpu, kind, name, options):
    job = started(kind, name, **options)
    expected = advance(*job, sweep_on_cores)
    assert (expected[1].effective_size < 0.9 * job[1].particles).any()  # or nothing is resampled
    assert_same(advance(*job, sweep_on_gpu), expected)


@pytest.mark.parametrize(("kind", "name"), [("ground", "decoupled"), ("modes", "convolution")])
def test_order_of_threads_does_not_matter(host_cupy, kind, name):
    job = started(kind, name, 304, 3, bandwidths=(1, 1, 4))
    host_cupy.falling = True
    assert_same(advance(*job, sweep_on_gpu), advance(*job, sweep_on_cores))


def test_copies_do_not_grow_with_the_samples(host_cupy):
    problem, plan, cloud, data = started("ground", "decoupled")
    advance(problem, plan, cloud, data[:1], sweep_on_gpu)
    copies = host_cupy.copies_to_host, host_cupy.copies_to_device
    advance(problem, plan, cloud, data[:5], sweep_on_gpu)
    assert (host_cupy.copies_to_host, host_cupy.copies_to_device) == tuple(2 * n for n in copies)
    assert len(host_cupy.launches) == 2
    assert host_cupy.launches[-1].barriers <= 5 * 20


def test_a_batch_gives_each_chain_the_cpus_result_whatever_else_is_in_it(any_gpu):
    jobs = [
        started("ground", "decoupled", 304, n_samples, seed=seed, unit=unit)
        for seed, (n_samples, unit) in enumerate([(5, 1), (2, 1e3), (7, 1e-4), (4, 1)])
    ]
    jobs[3][3][1:, 0] = 1e200  # this chain's arithmetic fails
    jobs.append(started("modes", "joint"))
    together = advance_batch(jobs, sweep_on_gpu)
    for k in (0, 1, 2, 4):
        assert_same(together[k], advance(*jobs[k], sweep_on_cores))
    # Alone it has more blocks, and every bit is the same.
    alone = advance(*jobs[2], sweep_on_gpu)
    np.testing.assert_array_equal(alone[1].statistics, together[2][1].statistics)


def test_a_large_model_takes_no_more_blocks_than_the_memory_holds():
    shape = sizes.kernel_shape(*started("seven storeys", "decoupled", 2048)[:2])
    needed = shape.chain_bytes(100) + 3 * shape.block_bytes
    gpu = devices.Gpu("Small", "70", 2**30, 80, int(needed / 0.8) + 8)
    assert sizes.blocks_per_chain(gpu, shape, 1, 100) == 3
    assert sizes.batch_capacity(gpu, shape, 100) == 1


def test_a_run_can_move_between_devices(any_gpu):
    problem, plan, cloud, data = started("ground", "decoupled")
    halfway, _ = advance(problem, plan, cloud, data[:3], sweep_on_cores)
    rest = problem, plan, halfway, data[3:6]
    assert_same(advance(*rest, sweep_on_gpu), advance(*rest, sweep_on_cores))


@pytest.mark.parametrize("n_lags", [7, 230])
def test_lag_sums_on_the_gpu(any_gpu, n_lags):
    rng = np.random.default_rng(0)
    block, past = rng.standard_normal((1000 + n_lags - 1, 3)), rng.standard_normal((1000, 2))
    expected = [block[lag : lag + 1000].T @ past for lag in range(n_lags)]
    np.testing.assert_allclose(lag_sums_on_gpu(block, past, n_lags), expected, atol=1e-10)

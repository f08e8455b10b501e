"""The CUDA sources, driven by the real driver, against the CPU's kernels on the same draws."""

import numpy as np
import pytest

from eigenwatch.gpu.filters import sweep_on_gpu
from eigenwatch.gpu.lag_sums import lag_sums_on_gpu
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.tasks.tracking.filters import Plan, advance, first_cloud
from tests.tasks.tracking.problems import posed


def started(kind, name, particles=48, n_samples=11, **options):
    problem, data, centre = posed(kind, n_samples)
    plan = Plan(name, particles, np.full(len(problem.names), 0.02), (5,), **options)
    return problem, plan, first_cloud(problem, plan, centre, 0.1 + 0 * centre), data


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        for name, values in vars(theirs).items():
            floor = 1e-10 * np.abs(values).max()
            np.testing.assert_allclose(vars(ours)[name], values, 1e-8, floor, err_msg=name)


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
    copies, launches = (host_cupy.copies_to_host, host_cupy.copies_to_device), host_cupy.launches
    advance(problem, plan, cloud, data[:5], sweep_on_gpu)
    assert (host_cupy.copies_to_host, host_cupy.copies_to_device) == tuple(2 * n for n in copies)
    assert host_cupy.launches == 6 * launches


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

"""Tools that some tests need. EIGENWATCH_REQUIRE_CUDA_TOOLS makes their absence a failure."""

import os
import shutil
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from eigenwatch.tasks.tracking.filters import Plan, first_particles
from tests.tasks.tracking.problems import posed


def give_up(reason):
    (pytest.fail if os.environ.get("EIGENWATCH_REQUIRE_CUDA_TOOLS") else pytest.skip)(reason)


def need_program(name):
    if sys.platform != "linux" or not shutil.which(name):
        give_up(f"the CUDA sources are run on the host only under Linux with {name}")


def need_cupy():
    if not find_spec("cupy"):
        give_up("no CuPy and NVRTC to check against: pip install cupy-cuda13x nvidia-cuda-nvrtc")
    import cupy

    return cupy


def started(kind, name, particles=48, n_samples=11, seed=5, unit=1.0, **options):
    """The arguments of `advance`, but for the engine."""
    problem, data, centre = posed(kind, n_samples, unit)
    plan = Plan(name, particles, np.full(len(problem.names), 0.02), (seed,), **options)
    return problem, plan, first_particles(problem, plan, centre, 0.1 + 0 * centre), data


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        for name, values in vars(theirs).items():
            floor = 1e-10 * np.abs(values).max()
            np.testing.assert_allclose(vars(ours)[name], values, 1e-8, floor, err_msg=name)

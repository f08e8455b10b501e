"""Tools that some tests need. EIGENWATCH_REQUIRE_CUDA_TOOLS makes their absence a failure."""

import os
import shutil
import sys
from importlib.util import find_spec

import pytest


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

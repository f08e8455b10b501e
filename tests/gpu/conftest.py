import sys

import pytest

from eigenwatch.gpu import devices
from tests.gpu.host_cupy import HostCupy
from tests.gpu.tools import need_program


@pytest.fixture(scope="session")
def built_kernels(tmp_path_factory):
    return tmp_path_factory.mktemp("kernels")


@pytest.fixture
def host_cupy(built_kernels, monkeypatch):
    """`import cupy` gives a stand-in that runs the CUDA sources on the host."""
    need_program("g++")
    monkeypatch.setitem(sys.modules, "cupy", HostCupy(built_kernels))
    return sys.modules["cupy"]


@pytest.fixture(params=["emulated", pytest.param("device", marks=pytest.mark.gpu)])
def any_gpu(request):
    if request.param == "emulated":
        request.getfixturevalue("host_cupy")
    elif reason := devices.why_no_gpu():
        pytest.skip(reason)

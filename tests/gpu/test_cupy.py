"""What can be asked of the real CuPy and NVRTC without a GPU."""

import inspect
from functools import partial, reduce

import pytest

from benchmarks.gpu_launches import compile_for, shape_for
from benchmarks.track_cases import building, flutter
from eigenwatch.gpu import devices
from eigenwatch.gpu.filters import OPTIONS
from eigenwatch.gpu.sizes import TEAM
from tests.gpu.host_cupy import DeviceArray, HostCupy
from tests.gpu.tools import need_cupy


@pytest.mark.parametrize("architecture", ["sm_70", "sm_80", "sm_90"])
@pytest.mark.parametrize(
    ("make", "name"),
    [(building, "decoupled"), (flutter, "convolution"), (partial(building, storeys=32), "joint")],
)
def test_the_kernel_compiles(make, name, architecture):
    need_cupy()
    from cupy.cuda import nvrtc

    if architecture == "sm_70" and nvrtc.getVersion() >= (13, 0):
        pytest.skip("CUDA 13 does not compile for the V100")
    stack, _, registers = compile_for(shape_for(make(0, seconds=1), name), architecture)
    assert TEAM * registers <= 65_536  # or a block cannot be launched
    assert stack < 2048


@pytest.mark.parametrize(
    ("path", "arguments", "options"),
    [
        ("asarray", ["array"], {}),
        ("asnumpy", ["array"], {}),
        ("empty", ["size"], {}),
        ("zeros", ["shape"], {}),
        ("concatenate", ["arrays"], {}),
        ("fft.rfft", ["array", "size"], {"axis": 1}),
        ("fft.irfft", ["array", "size"], {"axis": 0}),
        ("lib.stride_tricks.sliding_window_view", ["array", "size"], {"axis": 0}),
    ],
)
def test_cupy_takes_the_calls_that_the_stand_in_does(path, arguments, options):
    function = reduce(getattr, path.split("."), need_cupy())
    inspect.signature(function).bind(*arguments, **options)


def test_cupy_has_what_the_stand_in_has():
    cupy = need_cupy()
    own = {"__module__", "__dict__", "__weakref__"}
    assert [name for name in set(vars(DeviceArray)) - own if not hasattr(cupy.ndarray, name)] == []
    assert cupy.RawModule(code="", options=OPTIONS).options == OPTIONS
    assert callable(cupy.RawModule.get_function)
    assert all(hasattr(cupy.cuda.runtime, name) for name in vars(HostCupy(None).cuda.runtime))
    assert cupy.get_default_memory_pool().free_bytes


def test_the_search_for_a_gpu_agrees_with_cupy():
    assert (devices.why_no_gpu() is None) == need_cupy().is_available()

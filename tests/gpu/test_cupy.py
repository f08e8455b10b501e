"""What can be asked of the real CuPy and NVRTC without a GPU."""

import inspect
from functools import reduce

import pytest

from benchmarks.track_cases import building, flutter
from benchmarks.track_registers import ARCHITECTURES, compile_for, source_for
from eigenwatch.gpu import devices
from eigenwatch.gpu.filters import KERNELS, OPTIONS
from tests.gpu.host_cupy import DeviceArray
from tests.gpu.tools import need_cupy


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize(("make", "name"), [(building, "decoupled"), (flutter, "convolution")])
def test_sources_compile(make, name, architecture):
    need_cupy()
    usage = compile_for(source_for(make(0, seconds=2), name), architecture)
    assert set(KERNELS) <= set(usage)
    # A block has 65,536 registers; a kernel that needs more for its team cannot be launched.
    assert all(256 * usage[kernel][-1] <= 65_536 for kernel in KERNELS if "conclude" in kernel)


@pytest.mark.parametrize(
    ("path", "arguments", "options"),
    [
        ("asarray", ["array"], {}),
        ("asnumpy", ["array"], {}),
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
    assert callable(cupy.cuda.runtime.getDeviceProperties)


def test_the_search_for_a_gpu_agrees_with_cupy():
    assert (devices.why_no_gpu() is None) == need_cupy().is_available()

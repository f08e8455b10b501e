"""A stand-in for the part of CuPy that Eigenwatch calls, which runs the kernels on the host.

It is as strict as a GPU where that can be: device and host arrays do not mix, a kernel's arguments
must have the sizes that it declares, and every copy to the host is counted.
"""

import ctypes
import io
import os
import platform
import re
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from threading import Lock
from types import SimpleNamespace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

HEADER = Path(__file__).with_name("host_cuda.h")
PROPERTIES = {"name": b"Host", "major": 8, "minor": 0}
FAILURES = {-1: "the arguments do not fit the kernel", -2: "threads wait for others in vain"}
_SAMPLES_IN_HEADER = 12
_ONE_AT_A_TIME = Lock()


def on_device(function):
    def call(*arguments, **options):
        options = {name: unwrapped(value) for name, value in options.items()}
        return DeviceArray(function(*map(unwrapped, arguments), **options))

    return call


def unwrapped(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was given to the device")
    if isinstance(value, list):
        return [unwrapped(each) for each in value]
    return value.memory if isinstance(value, DeviceArray) else value


class DeviceArray:
    __cuda_array_interface__ = None
    __getitem__, __matmul__, conj, reshape, transpose = (
        on_device(getattr(np.ndarray, name))
        for name in ("__getitem__", "__matmul__", "conj", "reshape", "transpose")
    )
    mT = property(on_device(np.matrix_transpose))
    shape = property(lambda self: self.memory.shape)

    def __init__(self, memory):
        self.memory = memory

    def __len__(self):
        return len(self.memory)

    def __array__(self, *_, **__):
        raise TypeError("a device array was given to the host")


@dataclass(frozen=True)
class Launch:
    blocks: int
    threads: int
    chains: int
    chain_samples: int
    barriers: int


class HostCupy:
    """`folder` keeps the compiled kernels. `edit` changes their source, to put a fault in."""

    def __init__(self, folder, multiprocessors=2, memory_bytes=2**30):
        self.folder, self.falling, self.edit, self.optimisation = folder, False, str, "-O0"
        self.launches, self.copies_to_host, self.copies_to_device = [], 0, 0
        self.properties = PROPERTIES | {
            "multiProcessorCount": multiprocessors,
            "totalGlobalMem": memory_bytes,
        }
        runtime = SimpleNamespace(
            getDeviceCount=lambda: 1,
            getDevice=lambda: 0,
            getDeviceProperties=lambda _: self.properties,
            memGetInfo=lambda: (self.properties["totalGlobalMem"],) * 2,
            driverGetVersion=lambda: 12_040,
            runtimeGetVersion=lambda: 12_090,
        )
        self.cuda = SimpleNamespace(runtime=runtime)
        self.fft = SimpleNamespace(rfft=on_device(np.fft.rfft), irfft=on_device(np.fft.irfft))
        tricks = SimpleNamespace(sliding_window_view=on_device(sliding_window_view))
        self.lib = SimpleNamespace(stride_tricks=tricks)
        self.zeros, self.concatenate = on_device(np.zeros), on_device(np.concatenate)
        self.conjugate = on_device(np.conjugate)

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0)

    def empty(self, size):
        assert 8 * size <= self.properties["totalGlobalMem"], "out of memory"
        return DeviceArray(np.full(size, np.nan))

    def asarray(self, array):
        self.copies_to_device += 1
        return DeviceArray(np.array(array))

    def asnumpy(self, array):
        self.copies_to_host += 1
        return array.memory.copy()

    def RawModule(self, *, code, options):
        return SimpleNamespace(get_function=partial(self._kernel, code, options))

    def _build(self, code, name, options):
        shared = r"\1& \2 = *(\1*)host::me->block->shared;"
        code = re.sub(r"__shared__ (\w+) (\w+);", shared, self.edit(code))
        source = "\n".join([HEADER.read_text(), code, f"LAUNCHER({name})"])
        path = self.folder / sha256(f"{source}{options}".encode()).hexdigest()
        if not path.exists():
            # The fortified longjmp refuses to change stacks.
            command = ["g++", *options, "-U_FORTIFY_SOURCE", "-fno-strict-aliasing", "-xc++", "-"]
            built = subprocess.run(
                [*command, "-o", path], input=source, capture_output=True, text=True
            )
            assert built.returncode == 0, built.stderr
        return path

    def _kernel(self, code, options, name):
        path = self._build(code, name, [*options, self.optimisation, "-shared", "-fPIC"])
        launcher = ctypes.CDLL(str(path)).launch
        launcher.restype = ctypes.c_longlong

        def launch(grid, block, args):
            values = [np.array(self._by_value(each)) for each in args]
            sizes = (ctypes.c_int * len(args))(*(each.itemsize for each in values))
            addresses = (ctypes.c_void_p * len(args))(*(each.ctypes.data for each in values))
            with _ONE_AT_A_TIME:
                barriers = launcher(*grid, *block, len(args), sizes, addresses, self.falling)
            if barriers < 0:
                raise RuntimeError(FAILURES[barriers])
            lengths = args[0].memory[:, _SAMPLES_IN_HEADER]
            threads = grid[0] * block[0]
            self.launches.append(Launch(*grid, threads, len(lengths), lengths.sum(), barriers))

        return launch

    @staticmethod
    def _by_value(argument):
        if isinstance(argument, np.generic):
            return argument
        assert argument.memory.flags.c_contiguous
        return np.uintp(argument.memory.ctypes.data)


class RaceError(Exception):
    """ThreadSanitizer's report."""


class SanitisedCupy(HostCupy):
    """Each launch is a process, whose real threads ThreadSanitizer watches."""

    def _kernel(self, code, options, name):
        flags = ["-O0", "-g1", "-fsanitize=thread", "-DREAL_THREADS", "-pthread"]
        program = self._build(code, name, [*options, *flags])

        def launch(grid, block, args):
            given = [np.array([*grid, *block, len(args)], np.int64)]
            for each in args:
                scalar = isinstance(each, np.generic)
                given += (
                    [np.int64(-1), each] if scalar else [np.int64(each.memory.nbytes), each.memory]
                )
            ended = subprocess.run(
                [*_without_random_addresses(), program],
                input=b"".join(each.tobytes() for each in given),
                capture_output=True,
                env=os.environ | {"TSAN_OPTIONS": "halt_on_error=1 atexit_sleep_ms=0"},
                timeout=600,
            )
            if b"ThreadSanitizer: data race" in ended.stderr:
                raise RaceError(ended.stderr.decode())
            assert ended.returncode == 0, ended.stderr.decode()
            results = io.BytesIO(ended.stdout)
            for each in args:
                if isinstance(each, DeviceArray):
                    assert results.readinto(each.memory) == each.memory.nbytes

        return launch


@cache
def _without_random_addresses():
    """Older sanitizers cannot start where Linux randomises addresses widely."""
    command = ["setarch", platform.machine(), "-R"]
    allowed = shutil.which("setarch") and subprocess.run([*command, "true"], capture_output=True)
    return command if allowed and allowed.returncode == 0 else []

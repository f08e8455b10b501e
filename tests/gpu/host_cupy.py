"""A stand-in for the part of CuPy that Eigenwatch calls, which runs the kernels on the host.

It is as strict as a GPU where that can be: device and host arrays do not mix, a kernel's arguments
must have the sizes that it declares, and every copy to the host is counted.
"""

import ctypes
import re
import subprocess
from hashlib import sha256
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

HEADER = Path(__file__).with_name("host_cuda.h")
PROPERTIES = {"name": b"Host", "major": 8, "minor": 0, "totalGlobalMem": 2**30}
FAILURES = {1: "the arguments do not fit the kernel", 2: "threads left others at a barrier"}


def on_device(function):
    def call(*arguments, **options):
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


class HostCupy:
    """`folder` keeps the compiled kernels."""

    def __init__(self, folder):
        self.folder, self.falling = folder, False
        self.launches = self.copies_to_host = self.copies_to_device = 0
        runtime = SimpleNamespace(
            getDeviceCount=lambda: 1, getDeviceProperties=lambda _: PROPERTIES
        )
        self.cuda = SimpleNamespace(runtime=runtime)
        self.fft = SimpleNamespace(rfft=on_device(np.fft.rfft), irfft=on_device(np.fft.irfft))
        tricks = SimpleNamespace(sliding_window_view=on_device(sliding_window_view))
        self.lib = SimpleNamespace(stride_tricks=tricks)
        self.zeros, self.concatenate = on_device(np.zeros), on_device(np.concatenate)

    def asarray(self, array):
        self.copies_to_device += 1
        return DeviceArray(np.array(array))

    def asnumpy(self, array):
        self.copies_to_host += 1
        return array.memory.copy()

    def RawModule(self, *, code, options):
        launchers = [f"LAUNCHER({name})" for name in re.findall(r"(\w+)\(ARGUMENTS\)", code)]
        source = "\n".join([HEADER.read_text(), code, *launchers])
        path = self.folder / f"{sha256(source.encode()).hexdigest()}.so"
        if not path.exists():
            command = ["g++", *options, "-O0", "-shared", "-fPIC", "-xc++", "-", "-o", path]
            built = subprocess.run(command, input=source, capture_output=True, text=True)
            assert built.returncode == 0, built.stderr
        library = ctypes.CDLL(str(path))
        return SimpleNamespace(get_function=lambda name: self._kernel(library[f"launch_{name}"]))

    def _kernel(self, launcher):
        def launch(grid, block, args):
            self.launches += 1
            values = [np.array(self._by_value(each)) for each in args]
            sizes = (ctypes.c_int * len(args))(*(each.itemsize for each in values))
            addresses = (ctypes.c_void_p * len(args))(*(each.ctypes.data for each in values))
            status = launcher(*grid, *block, len(args), sizes, addresses, self.falling)
            if status:
                raise RuntimeError(FAILURES[status])

        return launch

    @staticmethod
    def _by_value(argument):
        if isinstance(argument, np.generic):
            return argument
        assert argument.memory.flags.c_contiguous
        return np.uintp(argument.memory.ctypes.data)

"""NumPy's npy and npz files. Nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from eigenwatch.catalog.readers.memory import read_matrix
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.variables import read_variables
from eigenwatch.catalog.schema.limits import check_unstreamed_size
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError


class _MappedArray:
    """An npy file that is mapped anew for each read, so that read pages do not stay in memory."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._path, self.shape, self.dtype = path, shape, dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(np.load(self._path, mmap_mode="r", allow_pickle=False)[index])


def read_npy(path: Path, options: RecordOptions) -> Record:
    """The matrix in an npy file."""
    with path.open("rb") as file:
        shape, dtype = _header(file)
        missing = file.tell() + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if dtype.hasobject:
        raise InputError(
            f"{path}: holds pickled objects, which can run code; save an array of numbers"
        )
    if missing > 0:
        raise InputError(f"{path}: is cut short by {missing:,} bytes; copy the file again")
    return read_matrix(_MappedArray(path, shape, dtype), str(path), options)


def read_npz(path: Path, options: RecordOptions) -> Record:
    """The record among the arrays of an npz file. Pickled entries are passed over."""
    tree = {}
    size = 0
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                shape, dtype = _header(file)
            size += math.prod(shape) * dtype.itemsize
            check_unstreamed_size(size, str(path), "save the samples as npy, which is streamed")
            with archive.open(name) as file:
                tree[name.removesuffix(".npy")] = None if dtype.hasobject else npy.read_array(file)
    return read_variables(tree, str(path), options)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first_version = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (
        npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    )(file)
    return shape, dtype

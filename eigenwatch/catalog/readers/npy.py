"""NumPy's npy files. Nothing is ever unpickled."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy

from eigenwatch.catalog.readers.memory import read_matrix
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError


@dataclass(frozen=True)
class _ArrayInFile:
    """An npy file that is opened anew for each read, so that read pages do not stay in memory."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    order: Literal["C", "F"]
    dtype: np.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        if isinstance(index, slice) and self.order == "C":
            start, stop, _ = index.indices(self.shape[0])
            rows = np.empty((max(stop - start, 0), *self.shape[1:]), self.dtype)
            with self.path.open("rb") as file:
                file.seek(self.offset + start * math.prod(self.shape[1:]) * self.dtype.itemsize)
                if file.readinto(rows.reshape(-1).view(np.uint8).data) < rows.nbytes:
                    raise EOFError("it ends early")
            return rows
        whole = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(whole[index])


def read_npy(path: Path, options: RecordOptions) -> Record:
    """The matrix in an npy file."""
    with path.open("rb") as file:
        shape, by_columns, dtype = _whole_header(file)
        offset = file.tell()
    missing = offset + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if dtype.hasobject:
        raise InputError(
            f"{path}: holds pickled objects, which can run code; save an array of numbers"
        )
    if missing > 0:
        raise InputError(f"{path}: is cut short by {missing:,} bytes; copy the file again")
    matrix = _ArrayInFile(path, offset, shape, "F" if by_columns else "C", dtype)
    return read_matrix(matrix, str(path), options)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    shape, _, dtype = _whole_header(file)
    return shape, dtype


def _whole_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_first_version = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)

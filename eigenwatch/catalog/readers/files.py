"""Pick the reader for a file."""

from pathlib import Path

import numpy as np

from eigenwatch.catalog.options import RecordOptions
from eigenwatch.catalog.readers.memory import read_matrix
from eigenwatch.catalog.readers.record import Record
from eigenwatch.errors import InputError


def read_file(path: Path, options: RecordOptions) -> Record:
    """The record in an npy file or a text file of plain numbers."""
    try:
        if path.suffix.lower() == ".npy":
            matrix = np.load(path, mmap_mode="r", allow_pickle=False)
        else:
            matrix = np.loadtxt(path, delimiter="," if path.suffix.lower() == ".csv" else None)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path}: cannot be read ({error}); check the file") from error
    return read_matrix(matrix, str(path), options)

"""NumPy's npz files. Nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path

from numpy.lib import format as npy

from eigenwatch.catalog.readers.npy import _header
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.runs import Part, run_label
from eigenwatch.catalog.readers.variable_tree import Tree, runs_in
from eigenwatch.catalog.readers.variables import read_variables
from eigenwatch.catalog.schema.limits import check_unstreamed_size
from eigenwatch.catalog.schema.record_options import RecordOptions


def read_npz(path: Path, options: RecordOptions) -> Record:
    """The record among the arrays of an npz file."""
    return read_variables(_tree(path), str(path), options)


def npz_runs(path: Path, options: RecordOptions) -> list[Part]:
    """The runs in an npz file, whose arrays are named after them."""
    with zipfile.ZipFile(path) as archive:
        labels = {run_label(name) for name in archive.namelist()} - {""}
    return runs_in(_tree(path), str(path), options) if len(labels) > 1 else []


def _tree(path: Path) -> Tree:
    """Pickled entries are passed over."""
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
    return tree

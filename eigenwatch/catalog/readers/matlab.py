"""MATLAB files up to v7. Those of v7.3 are HDF5."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.readers.metadata import texts
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.variables import read_variables
from eigenwatch.catalog.schema.limits import check_unstreamed_size
from eigenwatch.catalog.schema.record_options import RecordOptions


def read_matlab(path: Path, options: RecordOptions) -> Record:
    """The record among the variables of a MAT file."""
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, such as tables, that scipy passes over
        size = sum(8 * math.prod(shape) for _, shape, _ in whosmat(file))
        check_unstreamed_size(size, str(path), "save it with -v7.3, which is streamed")
        file.seek(0)
        content = loadmat(file, simplify_cells=True)
    variables = {name: value for name, value in content.items() if not name.startswith("__")}
    return read_variables(as_tree(variables), str(path), options)


def as_tree(value: Any) -> Any:
    """Struct arrays and cell arrays as dicts with the keys 1, 2, …; cells of text stay lists."""
    if isinstance(value, dict):
        return {name: as_tree(item) for name, item in value.items()}
    if hasattr(value, "_fieldnames"):
        return {name: as_tree(getattr(value, name)) for name in value._fieldnames}
    if isinstance(value, np.ndarray) and value.dtype.names:
        return None  # an object of a MATLAB class
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if not isinstance(value, list):
        return value
    items = ["" if isinstance(each, np.ndarray) and not each.size else each for each in value]
    if all(isinstance(each, str) for each in items):
        return texts(items)
    if all(isinstance(each, np.ndarray) for each in items):  # one channel a cell
        return {str(number): {"data": as_tree(each)} for number, each in enumerate(items, 1)}
    return {str(number): as_tree(each) for number, each in enumerate(items, 1)}

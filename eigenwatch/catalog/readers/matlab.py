"""MATLAB files up to v7, and the objects in those of any version. Files of v7.3 are HDF5."""

import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.readers.matlab_outline import outline_of
from eigenwatch.catalog.readers.metadata import texts
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.runs import Part, run_label
from eigenwatch.catalog.readers.variable_tree import Tree, runs_in
from eigenwatch.catalog.readers.variables import read_variables
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.units import SI_UNITS, quantity_of

# A file is loaded once for all its runs if keeping it costs no more memory than this.
_KEPT_BYTES = 256 << 20


def read_matlab(path: Path, options: RecordOptions) -> Record:
    """The record among the variables of a MAT file."""
    return read_variables(_tree(path, keep=bool(options.get("variable"))), str(path), options)


def matlab_runs(path: Path, options: RecordOptions) -> list[Part]:
    """The runs in a MAT file. One of plain matrices is not loaded for this."""
    outline = outline_of(path)
    if not outline.has_containers and sum(bool(run_label(name)) for name in outline.names) < 2:
        return []
    return runs_in(_tree(path, keep=True), str(path), options)


def _tree(path: Path, *, keep: bool) -> Tree:
    outline, status = outline_of(path), path.stat()
    load = _load if keep and outline.n_bytes <= _KEPT_BYTES else _load.__wrapped__
    return load(path.resolve(), outline.has_objects, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=1)
def _load(path: Path, has_objects: bool, _version: tuple[int, int]) -> Tree:
    from scipy.io import loadmat

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about variables that may not be used
        content = with_objects(path) if has_objects else loadmat(file)
    return as_tree({name: value for name, value in content.items() if not name.startswith("__")})


def with_objects(path: Path, names: list[str] | None = None) -> dict[str, Any]:
    """Variables with their strings, dates and tables, which only mat-io decodes."""
    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes that it leaves as they are
        # mat-io sets this option when it is imported, which must not reach the user's own frames.
        with pd.option_context("future.infer_string", True):
            from matio import load_from_mat

            return load_from_mat(str(path), variable_names=names)


def as_tree(value: Any) -> Any:
    """Struct arrays and cell arrays as dicts with the keys 1, 2, …; cells of text stay lists."""
    if isinstance(value, dict):
        return _from_testlab({str(name): as_tree(item) for name, item in value.items()})
    if hasattr(value, "columns"):  # a table, or a timetable with its times as the index
        columns = {"time": value.index} if value.index.dtype.kind in "mM" else {}
        return as_tree({name: np.asarray(v) for name, v in (columns | dict(value.items())).items()})
    if isinstance(value, np.ndarray):
        return _from_array(value)
    if not isinstance(value, list):
        return None if hasattr(value, "tocsr") else value  # a sparse matrix is no record
    items = [as_tree(each) for each in value]
    items = ["" if isinstance(each, np.ndarray) and not each.size else each for each in items]
    if all(isinstance(each, str) for each in items):
        return texts(items)
    if len(items) == 1:
        return items[0]
    if all(isinstance(each, np.ndarray) for each in items):  # one channel or one run a cell
        return {str(number): {"data": each} for number, each in enumerate(items, 1)}
    return {str(number): each for number, each in enumerate(items, 1)}


def _from_array(array: np.ndarray) -> Any:
    if fields := array.dtype.names:
        if type(array) is not np.ndarray:
            return None  # an object of a MATLAB class
        return as_tree([{name: each[name] for name in fields} for each in array.ravel("F")])
    if array.dtype.kind in "OUT":
        items = array.ravel("F").tolist()
        return as_tree(items[0] if len(items) == 1 else items)
    return array.squeeze()


def _from_testlab(struct: dict[str, Any]) -> dict[str, Any]:
    """Simcenter Testlab keeps its values in SI units, beside the unit that it displays them in."""
    x, y = struct.get("x_values"), struct.get("y_values")
    if not (isinstance(x, dict) and isinstance(y, dict) and "increment" in x and "values" in y):
        return struct

    def label(axis: dict[str, Any]) -> str:
        return str((axis.get("quantity") or {}).get("label") or "")

    if quantity_of(label(x) or "s") != "time":
        return {"function of": label(x)}
    return {
        "values": y["values"],
        "dt": x["increment"],
        "start_offset": x.get("start_value", 0.0),
        "unit": SI_UNITS.get(quantity_of(label(y)), ""),
        "name": (struct.get("function_record") or {}).get("name"),
    }

"""Dense and sparse matrices in npz, npy, MATLAB and Matrix Market files. Nothing is unpickled."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from eigenwatch.catalog.readers.files import one_line_errors
from eigenwatch.errors import InputError
from eigenwatch.text.names import natural_order

Matrices = dict[str, list[sparse.coo_array]]
_HDF5_MARK = b"MATLAB 7.3"


def read_matrices(path: Path) -> Matrices:
    """Each variable's matrices: one, or a stack's or cell array's. A lone one has no name."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"{path}: does not exist; check the path")
    if suffix not in (".npz", ".npy", ".mat", ".mtx", ".mm", ".gz"):
        raise InputError(f"{path}: is no npz, npy, mat or Matrix Market (mtx) file; give one")
    with one_line_errors(path, "matrices"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about MATLAB objects that scipy passes over
        variables = _variables(path, suffix)
        found = {
            name: _as_matrices(variables[name]) for name in sorted(variables, key=natural_order)
        }
    return {name: matrices for name, matrices in found.items() if matrices}


def _variables(path: Path, suffix: str) -> dict[str, Any]:
    if suffix == ".npy":
        return {"": np.load(path, allow_pickle=False)}
    if suffix == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            if {"format", "shape", "data"} <= set(archive):
                return {"": sparse.load_npz(path)}
            return dict(archive)
    if suffix != ".mat":
        return {"": io.mmread(path)}
    with path.open("rb") as file:
        if file.read(len(_HDF5_MARK)) == _HDF5_MARK:
            return _hdf5_variables(path)
    return {name: value for name, value in io.loadmat(path).items() if not name.startswith("__")}


def _hdf5_variables(path: Path) -> dict[str, Any]:
    import h5py

    def value_of(node: Any) -> Any:
        if isinstance(node, h5py.Group):
            if "MATLAB_sparse" not in node.attrs:
                return None
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            parts: list[Any] = [
                node[name][()] if name in node else [] for name in ("data", "ir", "jc")
            ]
            return sparse.csc_array(tuple(parts), shape)
        values = node[()]
        if values.dtype == object:
            return [value_of(node.file[reference]) for reference in values.ravel()]
        return None if node.attrs.get("MATLAB_class") == b"char" else values.T

    with h5py.File(path, "r") as file:
        hard = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        return {name: value_of(file[name]) for name in hard if not name.startswith("#")}


def _as_matrices(value: Any) -> list[sparse.coo_array]:
    if sparse.issparse(value):
        return [sparse.coo_array(value)]
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel())
    if isinstance(value, list):
        return [matrix for item in value for matrix in _as_matrices(item)]
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iufc" or value.ndim > 3:
        return []
    if value.ndim < 3:
        return [sparse.coo_array(np.atleast_2d(value))]
    # NumPy users stack along the first axis and MATLAB users along the last.
    first = value.shape[1] == value.shape[2] and np.allclose(
        value, value.mT, 0, 1e-6 * np.ptp(value)
    )
    return [sparse.coo_array(matrix) for matrix in (value if first else np.moveaxis(value, 2, 0))]

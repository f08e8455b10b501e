"""HDF5 files: plain ones, NetCDF-4, and MATLAB's v7.3. Large arrays are read in pieces."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eigenwatch.catalog.readers.matlab import as_tree
from eigenwatch.catalog.readers.record import Record, closing_with
from eigenwatch.catalog.readers.variables import read_variables
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.samples import gap_type
from eigenwatch.errors import InputError
from eigenwatch.text.names import natural_order

_SMALL_VALUES = 16384
_DEEPEST = 12


def read_hdf5(path: Path, options: RecordOptions) -> Record:
    """The record among the datasets of an HDF5 file."""
    with ExitStack() as stack:
        file = stack.enter_context(h5py.File(path, "r"))
        if "_NCProperties" in file.attrs or _has_attribute(file, "_Netcdf4Dimid"):
            from eigenwatch.catalog.readers.netcdf import read_netcdf

            return read_netcdf(path, _in_group(file, options))
        if _has_attribute(file, "pandas_type"):
            raise InputError(
                f"{path}: is a pandas store, which may hold pickles; save the frame as Parquet"
            )
        is_matlab = _has_attribute(file, "MATLAB_class")
        tree = as_tree(_matlab_value(file, 0)) if is_matlab else _tree(file, 0)
        return closing_with(read_variables(tree, str(path), options), stack)


def _in_group(file: h5py.File, options: RecordOptions) -> RecordOptions:
    """Point `variable` into the NetCDF group that it names, or that is all the file holds."""
    members = _members(file)
    wanted = options.get("variable") or (next(iter(members)) if len(members) == 1 else "")
    is_group = isinstance(members.get(wanted), h5py.Group)
    return options | {"variable": f"{wanted}/"} if is_group else options


def _has_attribute(file: h5py.File, name: str) -> bool:
    return any(name in item.attrs for item in _members(file).values())


def _members(group: h5py.Group) -> dict[str, Any]:
    """A group's own members in natural order. Links, which may leave the file, are not followed."""
    names = list(group)
    if not group["."].id.get_create_plist().get_link_creation_order():
        names.sort(key=natural_order)
    return {
        name: group[name]
        for name in names
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and not name.startswith("#")
    }


def _tree(group: h5py.Group, depth: int) -> dict[str, Any]:
    tree = dict(group.attrs)
    for name, item in _members(group).items():
        if isinstance(item, h5py.Group):
            tree[name] = _tree(item, depth + 1) if depth < _DEEPEST else None
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            is_setting = item.size == 1 or (item.dtype.kind in "OS" and item.size <= _SMALL_VALUES)
            tree[name] = item[()] if is_setting else _with_gaps(item)
    return tree


class _Masked:
    """A dataset in which the value that it declares as missing reads as NaN."""

    def __init__(self, dataset: h5py.Dataset, codes: np.ndarray) -> None:
        self._dataset, self._codes = dataset, codes.astype(dataset.dtype)
        self.shape, self.dtype, self.attrs = dataset.shape, gap_type(dataset.dtype), dataset.attrs

    def __getitem__(self, index: Any) -> np.ndarray:
        values = self._dataset[index]
        return np.where(np.isin(values, self._codes), np.nan, values.astype(self.dtype))


def _with_gaps(dataset: h5py.Dataset) -> h5py.Dataset | _Masked:
    codes = np.ravel(dataset.attrs.get("_FillValue", dataset.attrs.get("missing_value", [])))
    is_coded = codes.size and codes.dtype.kind in "fiu" and dataset.dtype.kind in "fiu"
    return _Masked(dataset, codes) if is_coded else dataset


class _Transposed:
    """A dataset as MATLAB sees it, which stores arrays with their dimensions reversed."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape[::-1], dataset.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index, slice(None))
        return np.asarray(self._dataset[index[::-1]]).T


def _matlab_value(item: Any, depth: int) -> Any:
    """A variable as scipy would give it from an older file, but with large arrays left on disk."""
    if depth > _DEEPEST:
        return None
    if isinstance(item, h5py.Group):
        members = _members(item)
        fields = {name: _matlab_value(each, depth + 1) for name, each in members.items()}
        # A struct array keeps, for each field, references to the values of all its elements.
        if depth and members and all("MATLAB_class" not in m.attrs for m in members.values()):
            return [
                dict(zip(fields, each, strict=True)) for each in zip(*fields.values(), strict=True)
            ]
        return fields
    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if item.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in item.attrs:
        return ""
    if item.dtype.names:  # real and imaginary parts
        return np.broadcast_to(np.complex128(0), item.shape[::-1])
    if item.size > _SMALL_VALUES * (64 if kind == "char" else 1):
        return _Transposed(item) if item.dtype.kind in "fiu" and kind != "char" else None
    values = item[()].T
    if item.dtype == h5py.ref_dtype:
        return [_matlab_value(item.file[each], depth + 1) for each in values.ravel(order="F")]
    if kind == "char":
        rows = [
            row.astype("<u2").tobytes().decode("utf-16-le", "replace")
            for row in np.atleast_2d(values)
        ]
        return rows[0] if len(rows) == 1 else rows
    return values.squeeze()

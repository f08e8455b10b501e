"""HDF5 files: plain ones, NetCDF-4, and MATLAB's v7.3. Large arrays are read in pieces."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eigenwatch.catalog.readers.matlab import as_tree, with_objects
from eigenwatch.catalog.readers.record import Record, closing_with
from eigenwatch.catalog.readers.runs import Part
from eigenwatch.catalog.readers.variable_tree import Tree, runs_in
from eigenwatch.catalog.readers.variables import read_variables
from eigenwatch.catalog.schema.limits import MAX_NESTING, check_claim, check_unstreamed_size
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.samples import gap_type
from eigenwatch.errors import InputError
from eigenwatch.text.names import natural_order, quoted

_SMALL_VALUES = 16384
_DECODED_CLASSES = ("string", "datetime", "duration", "table", "timetable")


def read_hdf5(path: Path, options: RecordOptions) -> Record:
    """The record among the datasets of an HDF5 file."""
    with ExitStack() as stack:
        file = stack.enter_context(h5py.File(path, "r"))
        if _is_netcdf(file):
            from eigenwatch.catalog.readers.netcdf import read_netcdf

            _plain_tree(file, _Walk(path, loops_are_fatal=True), 0)  # xarray checks no limit
            return read_netcdf(path, _in_group(file, options))
        return closing_with(read_variables(_tree(file, path), str(path), options), stack)


def hdf5_runs(path: Path, options: RecordOptions) -> list[Part]:
    """The runs among the datasets of an HDF5 file."""
    with h5py.File(path, "r") as file:
        return [] if _is_netcdf(file) else runs_in(_tree(file, path), str(path), options)


def _is_netcdf(file: h5py.File) -> bool:
    return "_NCProperties" in file.attrs or _has_attribute(file, "_Netcdf4Dimid")


def _tree(file: h5py.File, path: Path) -> Tree:
    if _has_attribute(file, "pandas_type"):
        raise InputError(
            f"{path}: is a pandas store, which may hold pickles; save the frame as Parquet"
        )
    if not _has_attribute(file, "MATLAB_class"):
        return _plain_tree(file, _Walk(path), 0)
    variables, decoded = {}, []
    for name, item in _members(file).items():
        walk = _Walk(path, loops_are_fatal=True)
        variables[name] = _matlab_value(item, walk, 1)
        decoded += [name] * walk.has_objects
    if decoded:
        size = sum(each.nbytes for each in _stored_values(file))
        check_unstreamed_size(size, str(path), "save the samples as a plain matrix")
        variables |= {k: v for k, v in with_objects(path, decoded).items() if k in decoded}
    return as_tree(variables)


def _stored_values(file: h5py.File) -> Iterator[h5py.Dataset]:
    """The datasets in which MATLAB keeps the content of its cells and objects."""
    return (each for each in file.get("#refs#", {}).values() if isinstance(each, h5py.Dataset))


class _Walk:
    """What was met on the way through a file. Links may lead to a group again, or in a loop."""

    def __init__(self, path: Path, *, loops_are_fatal: bool = False) -> None:
        self._path, self._loops_are_fatal = path, loops_are_fatal
        self._seen: set[Any] = set()
        self.has_objects = False

    def enters(self, item: h5py.Group | h5py.Dataset, depth: int) -> bool:
        """Whether a group or a cell is met for the first time."""
        is_new = item.id not in self._seen
        if depth > MAX_NESTING or (self._loops_are_fatal and not is_new):
            raise InputError(
                f"{self._path}: its groups are linked in a loop or nested more than {MAX_NESTING} "
                "deep; save the samples alone"
            )
        self._seen.add(item.id)
        return is_new

    def check(self, dataset: h5py.Dataset) -> None:
        """Refuse a dataset that claims far more values than the file has."""
        is_dimension = "This is a netCDF dimension" in str(dataset.attrs.get("NAME"))
        if not dataset.is_virtual and not is_dimension:
            place = f"{self._path}, {quoted(dataset.name or 'a dataset')}"
            check_claim(dataset.shape, dataset.dtype.itemsize, dataset.id.get_storage_size(), place)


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


def _plain_tree(group: h5py.Group, walk: _Walk, depth: int) -> dict[str, Any]:
    if not walk.enters(group["."], depth):
        return {}
    tree = dict(group.attrs)
    for name, item in _members(group).items():
        if isinstance(item, h5py.Group):
            tree[name] = _plain_tree(item, walk, depth + 1)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            walk.check(item)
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


def _matlab_value(item: Any, walk: _Walk, depth: int) -> Any:
    """A variable as dicts, lists and arrays, with the large arrays left on disk."""
    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
        walk.has_objects |= kind in _DECODED_CLASSES
        return None
    if isinstance(item, h5py.Group):
        walk.enters(item, depth)
        members = _members(item)
        fields = {name: _matlab_value(each, walk, depth + 1) for name, each in members.items()}
        # A struct array keeps, for each field, references to the values of all its elements.
        if members and all("MATLAB_class" not in m.attrs for m in members.values()):
            return [
                dict(zip(fields, each, strict=True)) for each in zip(*fields.values(), strict=True)
            ]
        return fields
    if item.attrs.get("MATLAB_empty"):
        return ""
    walk.check(item)
    if item.dtype.names:  # real and imaginary parts
        return np.broadcast_to(np.complex128(0), item.shape[::-1])
    if item.size > _SMALL_VALUES * (64 if kind == "char" else 1):
        return _Transposed(item) if item.dtype.kind in "fiu" and kind != "char" else None
    values = item[()].T
    if item.dtype == h5py.ref_dtype:
        walk.enters(item, depth)
        return [_matlab_value(item.file[each], walk, depth + 1) for each in values.ravel("F")]
    if kind == "char":
        rows = [
            row.astype("<u2").tobytes().decode("utf-16-le", "replace")
            for row in np.atleast_2d(values)
        ]
        return rows[0] if len(rows) == 1 else rows
    return values.squeeze()

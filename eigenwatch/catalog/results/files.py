"""Results on disk: an xarray dataset as one versioned zarr store."""

import os
import re
from pathlib import Path
from typing import TypeAlias

import xarray as xr

from eigenwatch.catalog.campaigns.store import check_replaceable, is_store
from eigenwatch.catalog.results.modes import MODES_FORMAT
from eigenwatch.catalog.storage.atomic import atomic_write, sweep_partial
from eigenwatch.catalog.storage.formats import StoredFormat, result_format
from eigenwatch.catalog.storage.urls import as_url, below, fetched, shown
from eigenwatch.catalog.storage.zarr_writer import ZarrTree
from eigenwatch.errors import InputError

MODES_NAME = "modes.zarr"
# The result of `identify`, its store, or the folder that holds the store.
Modes: TypeAlias = xr.Dataset | str | os.PathLike[str]


def save_result(
    result: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Store a result or a baseline as zarr.

    Parameters
    ----------
    result
        Any dataset that Eigenwatch gave.
    path
        The store to write: a path or a URL.
    overwrite
        Replace a store that is already there.

    Examples
    --------
    >>> ew.save(modes, "modes.zarr")
    >>> ew.load("modes.zarr").frequency.equals(modes.frequency)
    True
    """
    check_replaceable(path, overwrite=overwrite)
    sweep_partial(path)
    for name in result.variables:
        if not re.fullmatch(r"\w[\w .-]*", str(name)):
            raise InputError(f"{path}: a variable cannot be stored as {name!r}; rename it")
    labels = " ".join(str(name) for name in result.coords if name not in result.dims)
    with atomic_write(path, overwrite=overwrite) as staged:
        tree = ZarrTree(staged)
        for name, variable in result.drop_encoding().variables.items():
            if variable.dtype.kind in "mM":
                variable = xr.conventions.encode_cf_variable(variable)
            tree.add_array(str(name), variable.values, [*map(str, variable.dims)], variable.attrs)
        tree.close(result.attrs | ({"coordinates": labels} if labels else {}))


def load_result(path: str | os.PathLike[str], stored_format: StoredFormat | None) -> xr.Dataset:
    """The result at a path or a URL, if it is of this format; or of any, without one."""
    if not is_store(path) and as_url(path):
        kind = stored_format.kind if stored_format else "result"
        raise InputError(f"{shown(path)}: no store is there; give a {kind} store")
    with fetched(path) as root:
        return _load_folder(root, stored_format)


def _load_folder(root: Path, stored_format: StoredFormat | None) -> xr.Dataset:
    path = root
    kind = stored_format.kind if stored_format else "result"
    if not is_store(root):
        problem = "is not a zarr store" if root.exists() else "does not exist"
        raise InputError(f"{path}: {problem}; give a {kind} store")
    try:
        with xr.open_zarr(root, chunks=None) as dataset:
            (stored_format or result_format(dataset.attrs, path)).check(dataset.attrs, path)
            for name, variable in dataset.variables.items():
                if (
                    variable.size
                    and not root.joinpath(str(name), "c", *"0" * variable.ndim).exists()
                ):
                    raise OSError(f"the values of {name} are missing")
            loaded = dataset.load().drop_encoding()
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: is damaged ({error}); restore it or compute it again") from error
    for name, variable in loaded.variables.items():
        if variable.dtype.kind == "T":
            loaded[name] = variable.copy(data=variable.values.astype(object))
    return loaded


def load_modes(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open stored modes, and refuse any other kind of result.

    Parameters
    ----------
    path
        A store, or the folder that `eigenwatch identify -o` wrote.

    Returns
    -------
    The dataset that `identify` gave.

    Examples
    --------
    >>> ew.save(modes, "modes.zarr")
    >>> ew.load_modes("modes.zarr").sizes["mode"]
    2
    """
    return load_result(store_in(path, MODES_NAME), MODES_FORMAT)


def store_in(path: str | os.PathLike[str], name: str) -> str | os.PathLike[str]:
    """The store of this name in the folder at `path` if it has one, or else `path` itself."""
    inside = below(path, name)
    return inside if Path(inside).is_dir() or is_store(inside) else path


def as_modes(modes: Modes) -> xr.Dataset:
    return modes if isinstance(modes, xr.Dataset) else load_modes(modes)

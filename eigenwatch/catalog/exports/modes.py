"""Export modes in the format that the file's suffix names."""

import os
from importlib import import_module
from pathlib import Path

import xarray as xr

from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.errors import InputError

# suffix: the module and function that write it, imported when needed
_WRITERS = {
    ".csv": ("tables", "write_csv"),
    ".xlsx": ("workbook", "write_xlsx"),
    ".nc": ("netcdf", "write_netcdf"),
    ".uff": ("uff", "write_uff"),
    ".unv": ("uff", "write_uff"),
}


def export_modes(
    modes: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write `modes` to `path` as CSV, xlsx, NetCDF (.nc) or UFF 55 (.uff, .unv), by its suffix.

    An existing file is replaced only with `overwrite`, and only once the new one is complete.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path}: its suffix names no export; end it in {', '.join(_WRITERS)}")
    if Path(path).is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    module, function = _WRITERS[suffix]
    write = getattr(import_module(f"eigenwatch.catalog.exports.{module}"), function)
    with atomic_write(path, overwrite=overwrite) as staged:
        write(modes, staged)

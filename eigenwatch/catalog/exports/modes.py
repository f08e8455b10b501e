"""Export modes in the format that the file's suffix names."""

import os
from importlib import import_module
from pathlib import Path

from eigenwatch.catalog.results.files import Modes, as_modes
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


def export_modes(modes: Modes, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write modes as CSV, xlsx, NetCDF or UFF 55.

    Parameters
    ----------
    modes
        The result of `identify`, or its folder.
    path
        The file to write. Its suffix chooses the format: .csv, .xlsx, .nc, .uff or .unv.
    overwrite
        Replace a file that is already there, once the new one is complete.

    Examples
    --------
    >>> ew.export(modes, "modes.csv")
    >>> Path("modes.csv").read_text().split(",")[:2]
    ['mode', 'frequency_hz']
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path}: its suffix names no export; end it in {', '.join(_WRITERS)}")
    if Path(path).is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    module, function = _WRITERS[suffix]
    write = getattr(import_module(f"eigenwatch.catalog.exports.{module}"), function)
    with atomic_write(path, overwrite=overwrite) as staged:
        write(as_modes(modes), staged)

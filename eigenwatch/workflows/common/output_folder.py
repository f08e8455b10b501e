"""Write a run's files into a folder: all of them, or none."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

from eigenwatch.catalog.results.files import MODES_NAME, Modes, as_modes, save_result
from eigenwatch.catalog.storage.atomic import atomic_write, check_writable, sweep_partial
from eigenwatch.catalog.storage.uploads import check_reachable
from eigenwatch.catalog.storage.urls import as_url, below
from eigenwatch.errors import InputError
from eigenwatch.report import MODE_PICTURES
from eigenwatch.workflows.common.early_drawing import start_pictures

REPORT_NAME = "report.html"
TABLE_NAME = "modes.csv"
MODE_FILES = (MODES_NAME, TABLE_NAME, REPORT_NAME, *MODE_PICTURES)
Content = str | bytes | Callable[[Path], object]


def write_modes(modes: Modes, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write modes as zarr and CSV, with the HTML report and its pictures.

    Parameters
    ----------
    modes
        The result of `identify`, or its folder.
    folder
        A path or a URL. Other files there are left alone.
    overwrite
        Replace files of the same names.

    Examples
    --------
    >>> ew.write_modes(modes, "results")
    >>> Path("results/report.html").exists()
    True
    """
    check_folder(folder, MODE_FILES, overwrite=overwrite)
    from eigenwatch.report.pages.modes.pictures import picture_contents

    modes = as_modes(modes)
    pictures = cache(start_pictures(picture_contents(modes)))
    from eigenwatch.catalog.exports.modes import export_modes
    from eigenwatch.report.pages.modes.page import modes_page

    def write_picture(path: Path) -> None:
        path.write_bytes(pictures()[path.name])

    files: dict[str, Content] = {
        MODES_NAME: partial(save_result, modes),
        TABLE_NAME: partial(export_modes, modes),
        REPORT_NAME: modes_page(modes),
        **dict.fromkeys(MODE_PICTURES, write_picture),
    }
    write_files(folder, files, overwrite=overwrite)


def check_folder(folder: str | os.PathLike[str], names: Iterable[str], *, overwrite: bool) -> None:
    """Refuse, before the work is done, a folder that could not take these files."""
    if url := as_url(folder):
        check_reachable(url)
    else:
        existing = next(path for path in (Path(folder), *Path(folder).parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing}: is a file; name a folder for the results")
        if not os.access(existing, os.W_OK):
            raise InputError(f"{existing}: cannot be written; choose another folder")
    for name in names:
        check_writable(below(folder, name), overwrite=overwrite)


def write_files(
    folder: str | os.PathLike[str], files: Mapping[str, Content], *, overwrite: bool
) -> None:
    """`files` maps names to text, to bytes, or to a function that writes to a path."""
    sweep_partial(below(folder, REPORT_NAME))
    with ExitStack() as stack:
        for name, content in files.items():
            staged = stack.enter_context(atomic_write(below(folder, name), overwrite=overwrite))
            if callable(content):
                content(staged)
            else:
                staged.write_bytes(content.encode() if isinstance(content, str) else content)

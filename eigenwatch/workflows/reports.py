"""Write a result of any of the tests as a store and a report."""

import os
from functools import partial
from importlib import import_module

import xarray as xr

from eigenwatch.catalog.results.files import save_result
from eigenwatch.catalog.storage.formats import KIND_KEY
from eigenwatch.errors import InputError
from eigenwatch.workflows.common.output_folder import (
    REPORT_NAME,
    check_folder,
    write_files,
    write_modes,
)

_PAGES = ("damage", "validation", "flutter", "site")


def files_of(kind: str) -> tuple[str, str]:
    return f"{kind}.zarr", REPORT_NAME


def write_report(
    result: xr.Dataset, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a result and its report into `folder`.

    It may be one of `identify`, `detect`, `validate`, `flutter`, `open_site` or `follow_modes`.
    Other files there are left alone. Files of the same names are replaced only with `overwrite`.
    """
    kind = result.attrs.get(KIND_KEY)
    if kind == "modes":
        return write_modes(result, folder, overwrite=overwrite)
    if kind not in _PAGES:
        raise InputError(f"there is no report of {kind or 'such a dataset'}; store it with `save`")
    check_folder(folder, files_of(kind), overwrite=overwrite)
    page = getattr(import_module(f"eigenwatch.report.pages.{kind}"), f"{kind}_page")(result)
    contents = (partial(save_result, result), page)
    return write_files(
        folder, dict(zip(files_of(kind), contents, strict=True)), overwrite=overwrite
    )

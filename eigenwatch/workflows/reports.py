"""Write any result as a store and a report."""

import os
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.util import find_spec

import xarray as xr

from eigenwatch.catalog.results.files import save_result
from eigenwatch.catalog.storage.formats import KIND_KEY, RESULT_FORMATS
from eigenwatch.errors import InputError
from eigenwatch.workflows.common.output_folder import (
    REPORT_NAME,
    check_folder,
    write_files,
    write_modes,
)


def files_of(kind: str) -> tuple[str, str]:
    return f"{kind.replace(' ', '-')}.zarr", REPORT_NAME


def write_report(
    result: xr.Dataset | Sequence[xr.Dataset] | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write a result and its report, as the command's `-o` does.

    Parameters
    ----------
    result
        The result of any analysis, or the store or folder that holds it.
    folder
        Where to write. Other files there are left alone.
    overwrite
        Replace files of the same names.

    Examples
    --------
    >>> ew.write_report(modes, "results")
    >>> Path("results/report.html").exists()
    True
    """
    from eigenwatch.workflows.files import load

    found = load(result) if isinstance(result, str | os.PathLike) else result
    parts = list(found) if isinstance(found, Sequence) else [found]
    kinds = {getattr(each, "attrs", {}).get(KIND_KEY) for each in parts}
    if kinds == {"compact model"}:
        from eigenwatch.workflows.synthesis.synthesize import write_compact_models

        return write_compact_models(parts, folder, overwrite=overwrite)
    if len(parts) != 1:
        raise InputError("a report is of one result, or of the list that `synthesize` gave")
    (kind,), (dataset,) = kinds, parts
    if kind == "modes":
        return write_modes(dataset, folder, overwrite=overwrite)
    if kind == "track":
        from eigenwatch.workflows.tracking.track import write_track

        return write_track(dataset, folder, overwrite=overwrite)
    # Every other kind has a page of its name: `damage_page` in `report.pages.damage`.
    name = str(kind).replace(" ", "_").replace("-", "_")
    if kind not in RESULT_FORMATS or not find_spec(f"eigenwatch.report.pages.{name}"):
        raise InputError(f"there is no report of {kind or 'such a dataset'}; store it with `save`")
    files = files_of(str(kind))
    check_folder(folder, files, overwrite=overwrite)
    page = getattr(import_module(f"eigenwatch.report.pages.{name}"), f"{name}_page")(dataset)
    contents = (partial(save_result, dataset), page)
    return write_files(folder, dict(zip(files, contents, strict=True)), overwrite=overwrite)

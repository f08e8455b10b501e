"""Open records, and save, load and export results, under their short public names."""

import os
from pathlib import Path
from typing import Any

from eigenwatch.catalog.campaigns.opening import open_campaign
from eigenwatch.catalog.campaigns.store import is_store
from eigenwatch.catalog.exports.modes import export_modes
from eigenwatch.catalog.results.compact_models import MODELS_NAME, load_compact_models
from eigenwatch.catalog.results.files import load_result, save_result
from eigenwatch.catalog.storage.formats import RESULT_FORMATS
from eigenwatch.errors import InputError

open = open_campaign
save = save_result
export = export_modes


def load(path: str | os.PathLike[str]) -> Any:
    """Open a stored result or baseline of any kind.

    Parameters
    ----------
    path
        A store, or the folder that any command's `-o` wrote.

    Returns
    -------
    What the command's function gave: a dataset, or a list of them for `synthesize`.

    Examples
    --------
    >>> ew.write_report(modes, "results")
    >>> ew.load("results").frequency.values.round(1)
    array([2., 5.])
    """
    if is_store(Path(path)):
        return load_result(path, None)
    names = [MODELS_NAME, *(f"{kind}.zarr" for kind in RESULT_FORMATS)]
    inside = [name for name in names if Path(path, name).is_dir()]
    if inside[1:]:
        raise InputError(f"{path}: holds several results; name one of {', '.join(inside)} in it")
    store = Path(path, *inside)
    return load_compact_models(store) if store.name == MODELS_NAME else load_result(store, None)

"""Open records, and save, load and export results, under their short public names."""

import os
from typing import Any

from eigenwatch.catalog.campaigns.opening import open_campaign
from eigenwatch.catalog.campaigns.store import is_store
from eigenwatch.catalog.exports.modes import export_modes
from eigenwatch.catalog.results.compact_models import MODELS_NAME, load_compact_models
from eigenwatch.catalog.results.files import load_result, save_result, store_in
from eigenwatch.catalog.storage.formats import RESULT_FORMATS
from eigenwatch.catalog.storage.urls import below, name_of, shown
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
    if is_store(path):
        return load_result(path, None)
    names = [MODELS_NAME, *(f"{kind.replace(' ', '-')}.zarr" for kind in RESULT_FORMATS)]
    inside = [name for name in names if store_in(path, name) is not path]
    if inside[1:]:
        raise InputError(
            f"{shown(path)}: holds several results; name one of {', '.join(inside)} in it"
        )
    store = below(path, inside[0]) if inside else path
    return load_compact_models(store) if name_of(store) == MODELS_NAME else load_result(store, None)

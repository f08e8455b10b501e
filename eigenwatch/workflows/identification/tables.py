"""Modes as plain tables."""

import os
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from eigenwatch.catalog.exports.tables import mode_rows
from eigenwatch.catalog.results.files import Modes, as_modes
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.subspace import modal

if TYPE_CHECKING:
    import pandas as pd


def mode_table(modes: Modes) -> "pd.DataFrame":
    """The modes as a table, with the columns of `modes.csv` apart from the shapes.

    Parameters
    ----------
    modes
        The result of `identify`, or its folder.

    Returns
    -------
    One row for each mode, indexed by the mode's number.

    Examples
    --------
    >>> ew.mode_table(modes).frequency_hz.round(1).to_dict()
    {1: 2.0, 2: 5.0}
    """
    import pandas as pd

    heading, *rows = mode_rows(as_modes(modes))
    table = pd.DataFrame(rows, columns=heading).set_index("mode")
    unknown = [name for name in table if table[name].isna().all()]
    return table.astype(dict.fromkeys(unknown, float))


def mac(first: ArrayLike | Modes, second: ArrayLike | Modes | None = None) -> Real:
    """The modal assurance criterion between two sets of mode shapes.

    Parameters
    ----------
    first, second
        Shapes as (channel, mode), real or complex; one shape; or results of `identify`.
        Two results are compared on the channels that have the same name in both.
        Without `second`, the shapes of `first` are compared with each other.

    Returns
    -------
    One row for each mode of `first`: 1 for the same shape, 0 for orthogonal ones.

    Examples
    --------
    >>> ew.mac([[1], [1]], [[2, 1], [2, -1]]).round(3)
    array([[1., 0.]])
    """
    left, right = _shapes(first), _shapes(first if second is None else second)
    if "channel" in left.coords and "channel" in right.coords:
        left, right = xr.align(left, right, exclude="mode")
        if not len(left):
            raise InputError("the shapes share no channel; give the channels the same names")
    if len(left) != len(right):
        raise InputError(
            f"first has {len(left)} channels and second {len(right)}; "
            "give both as (channel, mode), on the same channels"
        )
    return modal.mac(left.values, right.values)


def _shapes(given: ArrayLike | Modes) -> xr.DataArray:
    if isinstance(given, xr.Dataset | str | os.PathLike):
        given = as_modes(given)["shape"]
    if isinstance(given, xr.DataArray) and "channel" in given.dims and given.ndim <= 2:
        return (given if given.ndim == 2 else given.expand_dims("mode")).transpose("channel", ...)
    values = np.asarray(given)
    if values.ndim not in (1, 2) or values.dtype.kind not in "iufc":
        raise InputError("shapes must be numbers as (channel, mode), or a result of identify")
    return xr.DataArray(values.reshape(len(values), -1) + 0j, dims=("channel", "mode"))

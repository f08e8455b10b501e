"""The type of everything that can be given as records."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union

from eigenwatch.catalog.schema.campaign import Campaign, Setup

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from xarray import Dataset


class ArrayTable(Protocol):
    """A NumPy or Dask array, a pandas frame or series, or an xarray DataArray."""

    def __array__(self) -> Any: ...


OneSource: TypeAlias = Union[
    str, PathLike[str], Campaign, Setup, ArrayTable, "Dataset", Mapping[str, "ArrayLike"]
]
# A list gives the setups of one campaign. A list of numbers, or of rows, is one record.
Source: TypeAlias = OneSource | Sequence[OneSource | float | Sequence[float]]

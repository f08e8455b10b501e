"""Write the metadata and the small arrays of a zarr 3 hierarchy.

Through zarr's own asynchronous API each array costs milliseconds, more than a window's analysis
can spare. Every chunk is written, with a checksum, so that damage cannot pass for fill values.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from eigenwatch.catalog.storage.urls import Place, as_url, write_bytes
from eigenwatch.errors import InputError

METADATA_NAME = "zarr.json"
_FILL_VALUES = {"f": "NaN", "c": [0.0, 0.0], "i": 0, "u": 0, "b": False, "T": ""}


def write_checked(place: Place, content: Any) -> None:
    """A chunk as zarr's `crc32c` codec leaves it. `content` is bytes, or an array of them."""
    checksum = checksum_of(content)
    if url := as_url(place):
        write_bytes(url, bytes(content) + checksum)
        return
    with Path(place).open("wb") as file:
        file.write(content)
        file.write(checksum)


def checksum_of(content: Any) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(4, "little")


class ZarrTree:
    """Add groups and arrays by their paths from `root`, then `close` it."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._nodes: dict[str, dict[str, Any]] = {}

    def add_group(self, name: str, attributes: Mapping[str, Any]) -> None:
        self._nodes[name] = self._write_node(name, "group", attributes=dict(attributes))

    def add_array(
        self,
        name: str,
        values: np.ndarray,
        dimensions: Sequence[str],
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        """As one chunk. Objects are stored as text."""
        if values.dtype.kind in "OUS":
            values = values.astype(np.dtypes.StringDType())
        chunk = [max(size, 1) for size in values.shape]
        self.describe_array(name, values.shape, chunk, values.dtype, dimensions, attributes)
        if values.size:
            path = self._root.joinpath(name, "c", *"0" * values.ndim)
            path.parent.mkdir(parents=True, exist_ok=True)
            write_checked(path, _encoded(values))

    def describe_array(
        self,
        name: str,
        shape: Sequence[int],
        chunk: Sequence[int],
        dtype: np.dtype,
        dimensions: Sequence[str],
        attributes: Mapping[str, Any] | None = None,
        separator: str = "/",
    ) -> None:
        """Only the metadata, for chunks that are written apart."""
        if dtype.kind not in _FILL_VALUES:
            raise InputError(f"{name}: values of the type {dtype} cannot be stored; convert them")
        serializer = {"name": "bytes", "configuration": {"endian": "little"}}
        if dtype.kind == "T":
            serializer = {"name": "vlen-utf8", "configuration": {}}
        self._nodes[name] = self._write_node(
            name,
            "array",
            shape=list(shape),
            data_type="string" if dtype.kind == "T" else dtype.name,
            chunk_grid={"name": "regular", "configuration": {"chunk_shape": list(chunk)}},
            chunk_key_encoding={"name": "default", "configuration": {"separator": separator}},
            fill_value=_FILL_VALUES[dtype.kind],
            codecs=[serializer, {"name": "crc32c"}],
            attributes=dict(attributes or {}),
            dimension_names=list(dimensions),
        )

    def close(self, attributes: Mapping[str, Any]) -> None:
        """The root also gets a copy of all other metadata, which xarray looks for."""
        listing = {"kind": "inline", "must_understand": False, "metadata": self._nodes}
        self._write_node("", "group", attributes=dict(attributes), consolidated_metadata=listing)

    def _write_node(self, name: str, kind: str, **fields: Any) -> dict[str, Any]:
        node = {"zarr_format": 3, "node_type": kind, **fields}
        (self._root / name).mkdir(parents=True, exist_ok=True)
        (self._root / name / METADATA_NAME).write_text(json.dumps(node, default=_as_json))
        return node


def _encoded(values: np.ndarray) -> bytes:
    if values.dtype.kind != "T":
        return values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    texts = [text.encode() for text in values.ravel().tolist()]
    sized = (len(text).to_bytes(4, "little") + text for text in texts)
    return len(texts).to_bytes(4, "little") + b"".join(sized)


def _as_json(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise InputError(f"the attribute {value!r} cannot be stored; make it text or a number")
    return value.tolist()

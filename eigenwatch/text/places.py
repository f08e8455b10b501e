"""The spelling of a place, which is a local path or an fsspec URL such as s3://bucket/bridge.zarr.

`Path` makes one slash of a URL's two. Every function here takes that spelling too, so that a URL
can never become a local folder named `s3:`.
"""

import os
import re
from pathlib import Path
from typing import Any, TypeAlias

Place: TypeAlias = str | os.PathLike[str]
# These have buckets instead of folders, and asking them for a folder would create a bucket.
OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "abfs", "abfss", "az", "oss", "oci")
_IN_OBJECT_STORE = re.compile(rf"(?:^|/)((?:\w+::)*(?:{'|'.join(OBJECT_STORES)}):/.*)")


def as_url(source: Any) -> str | None:
    """The URL that `source` spells, also after `Path` has folded it or put a folder before it."""
    if not isinstance(source, str | os.PathLike):
        return None
    text = os.fspath(source)
    if not re.match(r"(\w+::)*[a-zA-Z]\w+:/", text) or os.path.exists(text):  # noqa: PTH110
        if not (found := _IN_OBJECT_STORE.search(text)):
            return None
        text = found[1]
    text = re.sub(r"(^|::)(\w+):/(?!/)", r"\1\2://", text)
    return re.sub(r"(^|::)file://(?!/)", r"\1file:///", text).rstrip("/")


def shown(place: Place) -> str:
    """A place as its user wrote it."""
    return as_url(place) or str(place)


def absolute(place: Place) -> str:
    """A place that means the same in any folder."""
    return as_url(place) or str(Path(place).absolute())


def below(place: Place, path: str) -> str:
    """In a chain such as zip://bridge.zarr::s3://bucket/all.zip, the path is the first link's."""
    if not (url := as_url(place)):
        return str(Path(place, path))
    links = url.split("::")
    first = next(k for k, link in enumerate(links) if ":" in link)
    links[first] = re.sub(r"^(\w+):/*$", r"\1:/", links[first]) + f"/{path}"
    return "::".join(links)


def name_of(place: Place) -> str:
    """The last part of a place's path."""
    if url := as_url(place):
        place = next(link for link in url.split("::") if ":" in link).partition("?")[0]
    return Path(place).name

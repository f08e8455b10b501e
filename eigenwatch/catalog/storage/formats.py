"""The kind and format version that everything Eigenwatch stores carries in its attributes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from eigenwatch.errors import InputError
from eigenwatch.version import __version__

KIND_KEY = "eigenwatch_kind"
VERSION_KEY = "eigenwatch_format"


@dataclass(frozen=True)
class StoredFormat:
    """A kind of stored thing, such as "campaign" or "modes", and its newest format version."""

    kind: str
    version: int

    def stamp(self) -> dict[str, Any]:
        """The attributes to store."""
        return {KIND_KEY: self.kind, VERSION_KEY: self.version, "eigenwatch_version": __version__}

    def check(self, attrs: Mapping[str, Any], origin: object) -> int:
        """Return the format version in `attrs`; refuse another kind or a newer version."""
        kind, version = attrs.get(KIND_KEY), attrs.get(VERSION_KEY)
        if kind is None or not str(version).isdecimal():
            raise InputError(
                f"{origin}: was not written by Eigenwatch; give a {self.kind} store that was"
            )
        if kind != self.kind:
            raise InputError(f"{origin}: is a {kind} store; give a {self.kind} store here")
        if int(str(version)) > self.version:
            raise InputError(
                f"{origin}: has {kind} format {version}, and Eigenwatch {__version__} reads up to "
                f"{self.version}; upgrade Eigenwatch"
            )
        return int(str(version))


# Those that are one dataset. Raise a version here, and migrate in `results.load_result`.
RESULT_FORMATS = {
    kind: StoredFormat(kind, 1)
    for kind in (
        *("modes", "baseline", "damage", "validation", "flutter", "site"),
        *("track", "compact model", "prediction", "flutter speed", "inspection", "comparison"),
    )
}


def result_format(attrs: Mapping[str, Any], origin: object) -> StoredFormat:
    if attrs.get(KIND_KEY) not in RESULT_FORMATS:
        raise InputError(f"{origin}: is no result of Eigenwatch's; open records with `open`")
    return RESULT_FORMATS[attrs[KIND_KEY]]

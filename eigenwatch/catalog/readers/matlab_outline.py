"""Walk the headers of a MAT file of version 5 to 7 before a library loads it.

SciPy follows nested structs by recursion in C, and believes every size that a header claims.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from eigenwatch.catalog.schema.limits import MAX_NESTING, check_unstreamed_size
from eigenwatch.errors import InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_CONTAINERS = (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE)


@dataclass
class Outline:
    """The names of a file's variables, and the memory that they take when loaded."""

    names: list[str] = field(default_factory=list)
    n_bytes: int = 0
    has_containers: bool = False
    has_objects: bool = False


class _Bytes:
    """The bytes of one variable, in order."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._piece, self._at = pieces, b"", 0
        self.position = 0

    def read(self, count: int, *, keep: bool = True) -> bytes:
        self.position += count
        parts = []
        while count > (left := len(self._piece) - self._at):
            parts += [self._piece[self._at :]] * keep
            count -= left
            self._piece, self._at = next(self._pieces, None), 0  # type: ignore[assignment]
            if self._piece is None:
                raise EOFError("a variable ends early")
        self._at += count
        return b"".join([*parts, self._piece[self._at - count : self._at]]) if keep else b""


def outline_of(path: Path) -> Outline:
    """The outline of a file. One that is nested too deeply or claims too much is refused."""
    outline = Outline()
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if header[126:] not in (b"IM", b"MI"):  # version 4 has plain matrices alone
            return outline
        order = "<" if header[126:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _MATRIX:
                file.seek(-8, 1)
            if kind in (_MATRIX, _COMPRESSED):
                _walk(_Bytes(_pieces(file, end, kind == _COMPRESSED)), order, outline, path)
            file.seek(end)
    return outline


def _pieces(file: IO[bytes], end: int, is_compressed: bool) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    while piece := file.read(min(1 << 14, end - file.tell())):
        yield inflater.decompress(piece) if is_compressed else piece


def _walk(content: _Bytes, order: str, outline: Outline, path: Path) -> None:
    def element(*, keep: bool = True) -> tuple[int, int, bytes]:
        """The type, size and data of the next element. Of a matrix, the tag alone is read."""
        tag = content.read(8)
        kind, size = struct.unpack(f"{order}II", tag)
        if kind >> 16:  # up to four bytes sit in the tag itself
            return kind & 0xFFFF, kind >> 16, tag[4 : 4 + (kind >> 16)]
        if kind == _MATRIX:
            return kind, size, b""
        return kind, size, content.read(size + -size % 8, keep=keep and size < 1 << 16)[:size]

    ends: list[int] = []
    while True:
        kind, size, _ = element(keep=False)
        if kind == _MATRIX and size:
            end = content.position + size
            array_class = struct.unpack(f"{order}I", element()[2][:4])[0] & 0xFF
            if array_class != _OPAQUE:  # an object has no dimensions
                sides = element()[2]
                count = math.prod(struct.unpack(f"{order}{len(sides) // 4}I", sides))
                outline.n_bytes += size if array_class == _SPARSE else 8 * count
                cure = "save it with -v7.3, which is streamed"
                check_unstreamed_size(outline.n_bytes, str(path), cure)
            name = element()[2].decode("latin-1")
            outline.names += [] if ends else [name]
            outline.has_objects |= array_class == _OPAQUE
            if array_class in _CONTAINERS:
                outline.has_containers = True
                ends.append(end)
            elif ends:
                content.read(end - content.position, keep=False)
        if len(ends) > MAX_NESTING:
            raise InputError(
                f"{path}: has structs or cells nested more than {MAX_NESTING} deep; "
                "save the samples alone"
            )
        while ends and content.position >= ends[-1]:
            ends.pop()
        if not ends:
            return

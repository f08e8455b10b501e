"""The datasets of a universal file (UFF), each between two lines that hold only -1."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from eigenwatch.catalog.schema.limits import MAX_LINE_BYTES
from eigenwatch.errors import InputError

SIGNATURE = re.compile(rb"(?:\xef\xbb\xbf)?\s*?    -1 *\r*\n +\d+b?\s")
GEOMETRY_SETS = {15, 18, 82, 2411, 2412, 2420}
_END = re.compile(rb"\n {4}-1 *\r*(?:\n|\Z)")
_FUNCTION_HEADER_LINES = 11
_SCAN_BYTES = 1 << 18
# Fixed-width numbers may touch; the sign or the end of the exponent then separates them.
_NUMBER = re.compile(rb"[+-]?(?:\d*\.?\d+\.?(?:E[+-]?\d+?(?=\d\.|\D|$))?|NAN|INF)|\S")


class UffSet(NamedTuple):
    """A dataset's number, and the bytes that its body takes. Of a function (58), `header` has
    the lines before its values, and `byte_order` is "<" or ">" if those are binary.
    """

    kind: int
    start: int
    stop: int
    header: list[bytes]
    byte_order: str

    def body(self, path: Path) -> bytes:
        with path.open("rb") as file:
            file.seek(self.start)
            return file.read(self.stop - self.start)


def is_uff(path: Path) -> bool:
    """Whether a file starts like a universal file."""
    try:
        with path.open("rb") as file:
            return SIGNATURE.match(file.read(1024)) is not None
    except OSError:
        return False


def number_words(text: bytes) -> list[bytes]:
    """The numbers in Fortran's output, as Python spells them."""
    return _NUMBER.findall(text.upper().replace(b"D", b"E"))


def numbers_in(text: bytes) -> np.ndarray:
    """The values in Fortran's output."""
    try:
        return np.array(text.split(), float)
    except ValueError:
        return np.array(number_words(text), float)


def index_sets(path: Path) -> Iterator[UffSet]:
    """All datasets of a file, without their values."""
    with path.open("rb") as file:
        while line := file.readline(MAX_LINE_BYTES):
            if not (opening := line.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\x1a\0")):
                continue
            position = file.tell() - len(line)
            fields = file.readline(MAX_LINE_BYTES).split()
            if opening != b"-1" or not fields or not re.fullmatch(rb"\d{1,6}[bB]?", fields[0]):
                raise _damaged(path, position)
            kind = int(fields[0].rstrip(b"bB"))
            header = [
                file.readline(MAX_LINE_BYTES) for _ in range(_FUNCTION_HEADER_LINES * (kind == 58))
            ]
            start, byte_order = file.tell(), ""
            if fields[0].isdigit():
                stop = _skip_text(file)
            else:
                byte_order, stop = _skip_binary(file, fields, path)
            if stop is None:
                raise _damaged(path, position)
            yield UffSet(kind, start, stop, header, byte_order)


def _damaged(path: Path, position: int) -> InputError:
    return InputError(
        f"{path}: the UFF dataset at byte {position:,} is cut short or damaged; copy the file again"
    )


def _skip_text(file: IO[bytes]) -> int | None:
    """Move past the closing line, and return where it starts."""
    position = file.tell() - 1
    while True:
        file.seek(position)
        block = file.read(_SCAN_BYTES)
        is_last = len(block) < _SCAN_BYTES
        match = _END.search(block)
        if match and (is_last or match.end() < len(block)):
            file.seek(position + match.end())
            return position + match.start() + 1
        if is_last:
            return None
        position += _SCAN_BYTES - 256


def _skip_binary(file: IO[bytes], fields: list[bytes], path: Path) -> tuple[str, int | None]:
    if len(fields) < 5 or not fields[4].isdigit() or len(fields[4]) > 12:
        return "", None
    if fields[1] not in (b"1", b"2") or fields[2] != b"2":
        raise InputError(f"{path}: its binary numbers are not IEEE 754; export it as ASCII UFF")
    stop = file.seek(int(fields[4]), 1)
    closing = file.readline(256).strip() or file.readline(256).strip()
    return "<" if fields[1] == b"1" else ">", stop if closing == b"-1" else None

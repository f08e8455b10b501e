"""A text file, gzipped or not and in any encoding, as pieces of UTF-8 that end with a line."""

import codecs
import gzip
import re
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from eigenwatch.catalog.schema.limits import MAX_HEADER_LINES, MAX_LINE_BYTES
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import Encoding, detect_encoding

GZIP_MARK = b"\x1f\x8b"
_PIECE_BYTES = 1 << 20
_HEAD_BYTES = 4 << 20
HEAD_LINES = MAX_HEADER_LINES + 200


class TextPiece(NamedTuple):
    """Whole lines that end in \\n, except perhaps the file's last. Lines count from 1."""

    first_line: int
    content: bytes

    def lines(self) -> list[str]:
        return self.content.decode("utf-8", "replace").removesuffix("\n").split("\n")


class TextFile:
    """`head` has the first lines; `pieces` streams the file from any line on."""

    def __init__(self, path: Path, stated_encoding: str | None) -> None:
        self.path = path
        with closing(self._raw()) as raw:
            start = next(raw, b"")
        if not start.strip():
            raise InputError(f"{path}: is empty; check that the recording ran")
        self.encoding: Encoding = detect_encoding(start, path, stated_encoding)
        if not self.encoding.name.startswith(("utf-16", "utf-32")) and _is_binary(start):
            raise InputError(
                f"{path}: is neither text nor a binary format that Eigenwatch knows; "
                "export the record as CSV, MAT, HDF5, TDMS or UFF"
            )
        self._drops_quotes = False
        self._padding: tuple[re.Pattern[bytes], bytes] | None = None
        self.head = self._head()
        # A spreadsheet that took each line for one cell saves it in quotes.
        later = [line for line in self.head[len(self.head) // 2 :] if line]
        if later and all(re.fullmatch(r'"(?:[^"]|"")+"', line) for line in later):
            self._drops_quotes = any(re.search(r"[;\t]|\..*,.*\.|(,.*){2}", line) for line in later)
            self.head = self._head()

    def pad_rows(self, delimiter: str, n_cells: int, width: int) -> None:
        """Give every row of `n_cells` cells empty ones up to `width`."""
        mark = re.escape(delimiter).encode()
        row = rb"(?m)^(?:[^%b\n]*%b){%d}[^%b\n]*$" % (mark, mark, n_cells - 1, mark)
        self._padding = re.compile(row), rb"\g<0>" + delimiter.encode() * (width - n_cells)
        self.head = self._head()

    @staticmethod
    @contextmanager
    def opened(path: Path) -> Iterator[IO[bytes] | gzip.GzipFile]:
        """The bytes of a file, unpacked if it is gzipped."""
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(GZIP_MARK) else file

    def _head(self) -> list[str]:
        lines: list[str] = []
        size = 0
        for piece in self.pieces(1):
            lines += piece.lines()[: HEAD_LINES - len(lines)]
            size += len(piece.content)
            if len(lines) >= HEAD_LINES or size >= _HEAD_BYTES:
                break
        return lines

    def pieces(self, first_line: int) -> Iterator[TextPiece]:
        """The file from `first_line` on."""
        for piece in self._pieces():
            if self._padding:
                piece = piece._replace(
                    content=self._padding[0].sub(self._padding[1], piece.content)
                )
            skip = first_line - piece.first_line
            if skip <= 0:
                yield piece
            elif len(parts := piece.content.split(b"\n", skip)) > skip and parts[-1]:
                yield TextPiece(first_line, parts[-1])

    def _pieces(self) -> Iterator[TextPiece]:
        line, rest = 1, b""
        for block in self._utf8():
            content = rest + (block.replace(b'"', b"") if self._drops_quotes else block)
            # A \r at the very end may be the first half of a line end.
            whole = len(content.rstrip(b"\r")) if content.endswith(b"\r") else len(content)
            whole = max(whole, len(content) - 2)
            content, held = _plain_line_ends(content[:whole]), content[whole:]
            self._check_length(content, line)
            end = content.rfind(b"\n") + 1
            rest = content[end:] + held
            if end:
                yield TextPiece(line, content[:end])
                # Several times as fast as bytes.count, which would take a tenth of the reading.
                line += int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))
        if rest := _plain_line_ends(rest).rstrip(b"\x1a\0"):  # a card's unwritten rest
            yield TextPiece(line, rest)

    def _check_length(self, content: bytes, line: int) -> None:
        if len(content) > MAX_LINE_BYTES and content.find(b"\n", 0, MAX_LINE_BYTES + 1) < 0:
            raise InputError(
                f"{self.path}, line {line:,}: is longer than the limit of {MAX_LINE_BYTES >> 20} "
                "MiB; save the record with one row for each instant and one column for each channel"
            )

    def _utf8(self) -> Iterator[bytes]:
        if self.encoding.name in ("utf-8", "utf-8-sig"):
            for index, block in enumerate(self._raw()):
                yield block if index else block.removeprefix(codecs.BOM_UTF8)
            return
        is_wide = self.encoding.name.startswith(("utf-16", "utf-32"))
        decoder = codecs.getincrementaldecoder(self.encoding.name)(
            "strict" if is_wide else "replace"
        )
        try:
            for block in self._raw():
                yield decoder.decode(block).encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            raise InputError(
                f"{self.path}: is cut short or is not {self.encoding.name} text; "
                "copy it again, or name its encoding with --encoding"
            ) from error

    def _raw(self) -> Generator[bytes, None, None]:
        with self.opened(self.path) as source:
            try:
                while block := source.read(_PIECE_BYTES):
                    yield block
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise InputError(
                    f"{self.path}: its gzip stream is cut short or damaged; copy the file again"
                ) from error


def _plain_line_ends(content: bytes) -> bytes:
    if b"\r" not in content:
        return content
    content = content.replace(b"\r\n", b"\n")
    # Text that went through two conversions ends its lines in \r\r\n.
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def _is_binary(start: bytes) -> bool:
    sample = start[:4096]
    return len(re.findall(rb"[\x00-\x08\x0e-\x19]", sample)) > 0.02 * len(sample)

"""Parse a text table's body at pyarrow's speed, and cell by cell only where pyarrow gives up."""

import os
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import starmap

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from eigenwatch.catalog.readers.text.cells import is_word
from eigenwatch.catalog.readers.text.dialect import BLANKS, split_line
from eigenwatch.catalog.readers.text.layout import TableLayout
from eigenwatch.catalog.readers.text.rows import Parsed, RowParser
from eigenwatch.catalog.readers.text.stream import TextFile, TextPiece
from eigenwatch.catalog.schema.limits import MAX_IDLE_BYTES
from eigenwatch.errors import InputError
from eigenwatch.text.names import quoted

_THREADS = 2
_FOOTER_ROWS = 16
_PIECES_AHEAD = 6
# Lines that are read cell by cell take at least so many times as long.
_SLOWER = 32
_FORTRAN_EXPONENTS = bytes.maketrans(b"Dd", b"Ee")


def parse_body(
    text: TextFile, parser: RowParser, delimiter: str, header_marks: tuple[bytes, ...] = ()
) -> Iterator[Parsed]:
    """The rows of the body, a piece at a time.

    A piece with one of `header_marks` has rows that only look like samples.
    """
    layout = parser.layout
    n_cells = len(split_line(text.head[layout.first_row], delimiter))
    quick = _QuickParser(layout, n_cells, delimiter, parser.decimal)

    idle = 0

    def finished(piece: TextPiece, parsed: Parsed | None) -> Parsed:
        nonlocal idle
        cost = 1
        if parsed is not None and not any(mark in piece.content for mark in header_marks):
            if not parsed.blank.all():
                parser.check_no_footer()
        else:
            lines, cost = enumerate(piece.lines(), piece.first_line), _SLOWER
            parsed = parser.parse((number, split_line(line, delimiter)) for number, line in lines)
        idle = idle + cost * len(piece.content) if parsed.blank.all() else 0
        if idle > MAX_IDLE_BYTES:
            raise InputError(
                f"{text.path}, line {piece.first_line:,}: ends a stretch of megabytes without a "
                "number; remove it, or write NaN for lost samples"
            )
        if not piece.content.endswith(b"\n") and len(parsed.values):
            _check_last_line(piece, text, layout, delimiter)
        return parsed

    pieces = text.pieces(layout.first_row + 1)
    if layout.width == 1:  # pandas writes a lone NaN as ""
        pieces = (each._replace(content=each.content.replace(b'""', b"nan")) for each in pieces)
    yield from starmap(finished, _attempts(quick, pieces))


def _attempts(
    quick: "_QuickParser", pieces: Iterator[TextPiece]
) -> Iterator[tuple[TextPiece, Parsed | None]]:
    """Other threads parse ahead, except in a cluster's worker, which keeps to its one core."""
    if os.environ.get("OMP_NUM_THREADS") == "1":
        yield from ((piece, quick.parse(piece.content)) for piece in pieces)
        return
    ahead: deque[tuple[TextPiece, Future[Parsed | None]]] = deque()
    with ThreadPoolExecutor(_THREADS, "eigenwatch-text") as pool:
        for piece in pieces:
            ahead.append((piece, pool.submit(quick.parse, piece.content)))
            if len(ahead) > _PIECES_AHEAD:
                first, attempt = ahead.popleft()
                yield first, attempt.result()
        yield from ((piece, attempt.result()) for piece, attempt in ahead)


class _QuickParser:
    """pyarrow on one piece. It gives None for anything but regular rows of plain numbers."""

    def __init__(
        self, layout: TableLayout, n_cells: int, delimiter: str, decimal: str | None
    ) -> None:
        self._layout, self._delimiter = layout, delimiter
        names = [str(i) for i in range(max(n_cells, layout.needed))]
        types = {
            name: pa.float64()
            if i in layout.numbers
            else pa.string()
            if i < layout.width
            else pa.null()
            for i, name in enumerate(names)
        }
        self._only_numbers = len(layout.numbers) == layout.width
        self._options = {
            "read_options": csv.ReadOptions(
                column_names=names, use_threads=False, block_size=1 << 24
            ),
            "parse_options": csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=layout.width > 1
            ),
        }
        # If the first rows had only whole numbers, the mark is not known yet.
        self._conversions = [
            csv.ConvertOptions(
                column_types=types,
                null_values=[""],
                strings_can_be_null=True,
                decimal_point=mark,
                check_utf8=bool(layout.stamps or layout.texts),
            )
            for mark in decimal or (".," if delimiter != "," else ".")
        ]

    def parse(self, content: bytes) -> Parsed | None:
        if self._delimiter == BLANKS:
            content = _single_blanks(content)
        if self._only_numbers and (b"D" in content or b"d" in content):
            content = content.translate(_FORTRAN_EXPONENTS)
        if not self._only_numbers and _needs_care(content):
            return None
        if (table := self._table(pa.py_buffer(content))) is None:
            return None
        layout = self._layout
        values = np.empty((len(layout.numbers), table.num_rows))
        for row, column in zip(values, layout.numbers, strict=True):
            row[:] = _floats(table.column(column))
        blank = np.zeros(table.num_rows, bool)
        if all(column.null_count for column in table.columns):
            blank = np.all([np.asarray(column.is_null()) for column in table.columns], axis=0)

        def joined(columns: list[int]) -> pa.Array:
            parts = (table.column(i).combine_chunks().fill_null("") for i in columns)
            return pc.binary_join_element_wise(*parts, " ")

        stamps = joined(layout.stamps) if layout.stamps else None
        if stamps is not None and any(map(is_word, stamps[-_FOOTER_ROWS:].to_pylist())):
            return None
        return Parsed(values.T, stamps, blank, tuple(map(joined, layout.texts)))

    def _table(self, content: pa.Buffer) -> pa.Table | None:
        for conversion in self._conversions:
            with suppress(pa.ArrowInvalid):
                return csv.read_csv(content, convert_options=conversion, **self._options)
        return None


def _floats(column: pa.ChunkedArray) -> np.ndarray:
    # Straight from the buffers: pyarrow's own conversion imports pandas, which takes longer
    # than reading most files.
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    validity, data = array.buffers()
    values = np.frombuffer(data or b"", np.float64, len(array))
    if not array.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=len(array), bitorder="little")
    return np.where(valid, values, np.nan)


def _needs_care(content: bytes) -> bool:
    """Whether text columns may hide a comment, or an open quote that swallows lines."""
    if any(mark in content for mark in (b"#", b"%", b"!", b"//")):
        return True
    return b'"' in content and any(line.count(b'"') % 2 for line in content.split(b"\n"))


def _single_blanks(content: bytes) -> bytes:
    """One space between cells, and none around them."""
    content = content.replace(b"\t", b" ").removesuffix(b"\n")
    codes = np.frombuffer(b"\n" + content + b"\n", np.uint8)
    is_extra = (codes[1:] == ord(" ")) & ((codes[:-1] == ord(" ")) | (codes[:-1] == ord("\n")))
    return codes[1:][~is_extra].tobytes().replace(b" \n", b"\n")


def _check_last_line(piece: TextPiece, text: TextFile, layout: TableLayout, delimiter: str) -> None:
    """Refuse a file that ends inside a number, where all others have the same length."""

    def decimals(line: str) -> int | None:
        cells = split_line(line, delimiter)
        if len(cells) != layout.width or layout.numbers[-1] != layout.width - 1:
            return None
        return len(re.sub(r"^[^.,]*", "", cells[-1].strip()))

    line = piece.lines()[-1]
    others = [
        decimals(each) for each in text.head[layout.first_row : -1] if "nan" not in each.lower()
    ]
    usual, last = {count for count in others if count}, decimals(line)
    is_fixed = len(usual) == 1 and sum(map(bool, others)) >= 50
    if (
        is_fixed
        and last is not None
        and last < min(usual)
        and re.search(r"[\d.,eE+-]$", line)
        and 0 not in others
    ):
        raise InputError(
            f"{text.path}, line {piece.first_line:,}: the file ends inside the number "
            f"{quoted(split_line(line, delimiter)[-1])}; copy it again, or remove that line"
        )

"""Everything the command prints. Users' text is never read as markup or as terminal codes."""

import json
import re
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from eigenwatch.catalog.storage.json_values import plain


def printable(text: object) -> str:
    """The text on one line, without control characters."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", str(text))


def print_line(text: str = "") -> None:
    """One line of the result, on standard output."""
    print(printable(text))


def print_note(text: str) -> None:
    """One line of progress or warning, on standard error."""
    print(printable(text), file=sys.stderr)


def print_error(text: str) -> None:
    """The one line that says why a command failed."""
    print_note(f"error: {text}")


def print_json(content: Mapping[str, Any]) -> None:
    """One JSON object, with null for NaN and infinities."""
    print(json.dumps(plain(content), allow_nan=False))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], *, left: Collection[int] = ()
) -> None:
    """A table whose cells are never cut or wrapped. Columns in `left` hold text, not numbers."""
    from rich.cells import cell_len

    lines = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        padding = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = (
            cell + space if column in left else space + cell
            for column, (cell, space) in enumerate(zip(line, padding, strict=True))
        )
        print("  ".join(cells).rstrip())

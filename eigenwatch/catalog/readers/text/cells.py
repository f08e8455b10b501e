"""What one cell of a table is: a number, a time stamp, a missing value or text."""

import math
import re
from enum import Enum
from functools import lru_cache


class Kind(Enum):
    EMPTY = "empty"
    MISSING = "missing"
    NUMBER = "number"
    STAMP = "stamp"
    TEXT = "text"


_MISSING = re.compile(
    r"[+-]?nan(\(\w*\))?|#?n/?a|<na>|null|none|nat|-{1,3}|[—–?]|\*+|#(nv|value!|div/0!|num!)|"
    r"-?1[.,]#(qnan|ind)0*",
    re.IGNORECASE,
)
_INFINITE = re.compile(r"[+-]?(inf(inity)?|∞|1[.,]#inf0*)", re.IGNORECASE)
_TO_ASCII = str.maketrans("−－＋．０１２３４５６７８９", "--+.0123456789")
_GROUP_MARKS = " '’\xa0\u202f"


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Fortran writes D for E, and drops the letter before an exponent of three digits.
    return re.compile(
        rf"(?P<sign>[+-]?)(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}{_GROUP_MARKS}][0-9]{{3}})+)"
        rf"(?:[{decimal}](?P<fraction>[0-9]*))?"
        rf"(?:[EeDdQq](?P<exponent>[+-]?[0-9]+)|(?<=[0-9]{{2}})(?P<bare>[+-][0-9]{{3}}))?"
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DAY = (
    rf"(?:[a-z]{{2,9}},? )?(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}\.?|"
    rf"\d{{1,4}}\.?[-/ ]?{_MONTH}[-/ ]?\d{{1,4}}|{_MONTH}[-/ ]\d{{1,2}}[-/, ]+\d{{2,4}})"
)
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,:]\d+)? ?(?:[ap]m)? ?(?:z|utc|gmt)?(?:[+-]\d\d(?::?\d\d)?)?"
COMPACT_STAMP = r"((?:19|20)\d\d)([01]\d)([0-3]\d)[Tt_ ]?([0-2]\d)([0-5]\d)([0-5]\d)"
_STAMP = re.compile(
    rf"{_DAY}(?:[t_, -]+{_CLOCK})?|{_CLOCK}|{COMPACT_STAMP}(?:[.,]\d+)?z?", re.IGNORECASE
)

# Rarer spellings and what they become, in the syntax that Python and pyarrow share.
RESPELLINGS = (
    (r"^(\d+) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일]", r"\1-\2-\3"),
    (r"^(\d+[-/.]\d+[-/.]\d+[T_ ]\d\d?)[-.](\d\d)[-.](\d\d)", r"\1:\2:\3"),
    (r"^0 days (\d)", r"\1"),
)


def clean(cell: str) -> str:
    """The cell without the blanks and invisible marks around it."""
    return cell.strip().strip("\ufeff\u200b")


def parse_number(cell: str, decimal: str | None) -> float | None:
    """The value of a cell: NaN if it is empty or marked missing, None if it is no number.

    `decimal` None takes either mark for the decimal one.
    """
    text = clean(cell).removeprefix("'").translate(_TO_ASCII)
    match = _NUMBERS[decimal or _last_mark(text)].fullmatch(text)
    if match and (match["whole"] or match["fraction"]) and (match["fraction"] or not match["bare"]):
        whole = re.sub(r"\D", "", match["whole"])
        exponent = match["exponent"] or match["bare"] or 0
        return float(f"{match['sign']}{whole}.{match['fraction'] or 0}e{exponent}")
    if not text or _MISSING.fullmatch(text):
        return math.nan
    if _INFINITE.fullmatch(text):
        return -math.inf if text.startswith("-") else math.inf
    return None


def _last_mark(text: str) -> str:
    return "," if text.rfind(",") > text.rfind(".") else "."


@lru_cache(maxsize=1 << 12)
def kind_of(cell: str) -> Kind:
    """The kind of a cell, whichever its decimal mark."""
    text = clean(cell)
    if not text:
        return Kind.EMPTY
    if len(text) > 400:
        return Kind.TEXT
    if len(text) >= 4 and _STAMP.fullmatch(_respelt(" ".join(text.split()))):
        return Kind.STAMP
    value = parse_number(text, None)
    if value is None:
        return Kind.TEXT
    return Kind.MISSING if math.isnan(value) else Kind.NUMBER


def _respelt(text: str) -> str:
    for pattern, replacement in RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text


def is_word(cell: str) -> bool:
    """Whether a cell is text without any digit, such as `Total`."""
    return not re.search(r"\d", cell) and kind_of(cell) is Kind.TEXT


def is_comment(line: str) -> bool:
    """Whether a line, or its first cell, starts like a comment."""
    return line.lstrip().startswith(("#", "%", "//", "!")) and not _MISSING.match(line.lstrip())

"""Lines as microcontrollers print them: `09:30:00.010 -> X: 0.12, Y: -0.03 m/s^2`."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from eigenwatch.catalog.readers.text.cells import Kind, is_comment, kind_of
from eigenwatch.catalog.schema.units import is_unit

_STAMP = r"(?:\d[\d/.-]{5,9}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
# A terminal program puts the time before each line that it receives.
_PREFIX = re.compile(rf"\s*(?:\[\s*({_STAMP})\s*\]:?|({_STAMP})\s*(?:-+>|=>|>+|: | - ))\s*")
_BARE_STAMP = re.compile(rf"\s*({_STAMP})[\s,;|]+")
_LABELLED = re.compile(r"(?:[^\W\d]\w*(?: \d+)?|[\])]) ?[:=]\s*[-+(\[]*\.?\d")
_WITH_UNIT = re.compile(r"(?:^|[,;\s])[-+]?[\d.]+ ?([^\W\deE][^\s,;]*)\s*(?=[,;\t]|$)")
_COLONS = re.compile(r"\w+(?::\w\w){2,}\S*?(?=[\s,;]|$)")  # times of day and network addresses
_PLAIN_NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")
_CHECKSUM = re.compile(r"\*[0-9A-Fa-f]{2}\s*$")  # as in NMEA sentences
_PYTHON_BYTES = re.compile(r"b'(.*?)(?:\\r)?(?:\\n)?'\s*")
_ALL_GLUED = re.compile(r"\s*(?:[A-Za-z]+[-+]?\d+(?:\.\d+)?(?:[\s,;]+|$))+")  # as in X0.12 Y-3
# A layout must have this share of the lines, which leaves room for messages between them.
_USUAL_SHARE = 0.6


def _number(decimal: str) -> re.Pattern[str]:
    # The 1 of `Sensor 1:` is part of a label, and the 2 of `m/s^2` part of a unit.
    return re.compile(
        rf"(?i)(?<![\w.^])(?!(?<=[a-z] )\d+ ?[:=])(?<!s-)"
        rf"([-+]?(?:\d+[{decimal}]\d+|\.\d+|\d+\.?)(?:e[-+]?\d+)?|-?\b(?:nan|inf|ovf)\b)"
    )


_NUMBERS = {".": _number("."), ",": _number(",")}


class LabelledLine(NamedTuple):
    """`form` has the name and the unit of each value. `text` is the line without its stamp."""

    stamp: str
    form: tuple[tuple[str, str], ...]
    values: list[float]
    text: str


def are_labelled(lines: Sequence[str]) -> bool:
    """Whether most lines have a terminal's prefix, or labels or units in their cells."""
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    return len(lines) > 0 and sum(map(is_labelled, lines)) >= _USUAL_SHARE * len(lines)


def is_labelled(line: str) -> bool:
    """Whether splitting a line at a separator would leave numbers inside text."""
    if _PREFIX.match(line) or (line.count(".") > 1 and _ALL_GLUED.fullmatch(line[:2000])):
        return True
    line = _COLONS.sub("", line[:2000]).lstrip(" ,;\t")
    numbers = list(_NUMBERS["."].finditer(line))
    labels = list(_LABELLED.finditer(line))
    if (
        labels
        and numbers
        and (labels[0].start() < numbers[0].start() or 2 * len(labels) > len(numbers))
    ):
        return True
    with_units = sum(map(is_unit, _WITH_UNIT.findall(line)))
    return with_units > 1 and 2 * with_units >= len(numbers)


def hides_signal(rows: Sequence[Sequence[str]]) -> bool:
    """Whether a column of text has a signal in it, as `<0.12`, `X0.12` or `0.12*4F` have."""
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
    kinds = [kind_of(column[len(column) // 2]) for column in columns]
    if Kind.STAMP in kinds:
        return False
    for column in (each for each, kind in zip(columns, kinds, strict=True) if kind is Kind.TEXT):
        parts = [_PLAIN_NUMBER.split(_CHECKSUM.sub("", cell)) for cell in column]
        around, count = Counter(tuple(each[::2]) for each in parts).most_common(1)[0]
        if count >= _USUAL_SHARE * len(rows) and len(around) in (2, 3):
            values = [float(each[-2]) for each in parts if tuple(each[::2]) == around]
            falls = sum(after < before for before, after in pairwise(values))
            if len(set(values)) > max(count / 4, 4) and falls > count / 10:
                return True
    return False


def decimal_in(lines: Sequence[str]) -> str:
    """A comma is the decimal mark if no number has a point and something else separates them."""
    text = "\n".join(_PREFIX.sub("", line, count=1) for line in lines)
    if re.search(r"\d\.\d|\d,\d+,[-\d]|,-", text) or not re.search(r"\d,\d", text):
        return "."
    return "," if re.search(r"\d,\d+[^\n]*?[;\t ][^\n]*?\d,\d|[ :=]-?0,\d\d", text) else "."


def split_labelled(line: str, decimal: str) -> LabelledLine:
    """The stamp, the labels and the values of one line."""
    prefix = _PREFIX.match(line) or _BARE_STAMP.match(line)
    text = line[prefix.end() :] if prefix else line
    bare = _CHECKSUM.sub("", quoted[1] if (quoted := _PYTHON_BYTES.fullmatch(text)) else text)
    if _ALL_GLUED.fullmatch(bare):
        bare = re.sub(r"([A-Za-z]+)(?=[-+.\d])", r"\1:", bare)
    parts = _NUMBERS[decimal].split(bare)
    values = [
        float("nan" if "o" in each.lower() else each.replace(",", ".")) for each in parts[1::2]
    ]
    stamp = next(filter(None, prefix.groups())) if prefix else ""
    return LabelledLine(stamp, _form(tuple(each.strip() for each in parts[0::2])), values, text)


@lru_cache(maxsize=1024)
def _form(between: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    """The name and unit of each value, from the text before, between and after the values."""
    labels, units = [between[0]], []
    for at, text in enumerate(between[1:], 2):
        word, rest = re.match(r"([^\s,;|]*)(.*)", text).groups()  # type: ignore[union-attr]
        is_label = at < len(between) and not rest  # as `g` in `a 1 g 2`
        has_unit = word not in "-" and is_unit(word) and not (is_label and between[0])
        units.append(word.strip("[]()") if has_unit else "")
        labels.append(rest if has_unit else text)
    names = [label.strip(" \t,;|:=>$*\"'{}").strip("([").strip(" :=") for label in labels[:-1]]
    names = [re.sub(r"^\W+", "", name) if re.search(r"\w", name) else "" for name in names]
    if units and not any(units[:-1]):
        units = units[-1:] * len(units)
    # In `Rotation X: 1, Y: 2`, the first word belongs to every label.
    if names and (first := re.fullmatch(r"(.+?)[\s:]+(\w)", names[0])):
        names = [
            f"{first[1]} {name}" if len(name) == 1 else name for name in [first[2], *names[1:]]
        ]
    # In `acc: 1, 2, 3`, one label stands for several values.
    owners = [next((name for name in names[at::-1] if name), "") for at in range(len(names))]
    counts, seen = Counter(owners), Counter[str]()
    for at, owner in enumerate(owners):
        seen[owner] += 1
        names[at] = f"{owner} {seen[owner]}" if owner and counts[owner] > 1 else owner
    return tuple(zip(names, units, strict=True))

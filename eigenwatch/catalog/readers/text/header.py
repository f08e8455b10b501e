"""What the rows above a table's numbers say: names, units, the rate and the start time."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from eigenwatch.catalog.readers.metadata import rate_from_step
from eigenwatch.catalog.readers.text.cells import Kind, clean, is_comment, kind_of, parse_number
from eigenwatch.catalog.readers.text.stamps import parse_moment
from eigenwatch.catalog.readers.time_names import is_time_name, mentions_time
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.units import is_unit, quantity_of, si_factor

Row = Sequence[str]


def _setting(key: str, unit: str) -> re.Pattern[str]:
    """`key [unit]: value` or `key = value unit`, anywhere in a line."""
    return re.compile(
        rf"(?:{key})[ _]*(?:in |/ ?)?[\[(]?(?P<before>{unit})?[\])]?[\s:：=,;\"-]+"
        rf"(?P<value>(?:[0-9]+(?:[ '’\xa0\u202f][0-9]{{3}})?|(?=\.[0-9]))"
        r"(?:[.,][0-9]+)?(?:e[+-]?[0-9]+)?)(?![0-9:/]|[.,][0-9])"
        rf"[\s,;\"]*[\[(]?(?P<after>{unit})?(?![a-z])",
        re.IGNORECASE,
    )


# A bare "rate" or "interval" counts only at the start: a "baud rate" is something else.
_RATE = _setting(
    r"(?<![a-z])(?:sampl(?:e|ing)|scan|data|acquisition)[ _]?(?:rate|freq(?:uency|\.)?)|\bfs|\bodr|"
    r"\babtast(?:rate|frequenz)|\bmessrate|^\W*rate|"
    r"[ée]chantillonnage|\bde muestreo|\bdi campionamento|\bde amostragem|"
    r"\bsamp_?(?:freq|rate)|采样[频速]?率|取樣頻?率|サンプリング(?:周波数|レート)|дискретизации",
    r"k?hz|k?s/s|sps",
)
_STEP = _setting(
    r"\b(?:sampl(?:e|ing)|time)[ _]?(?:interval|period|step|increment)|\bdt|\bdelta[ _]?t|"
    r"\babtastintervall|^\W*interval",
    r"[mµμu]?s(?:ec(?:onds?)?)?",
)
_START = re.compile(
    r"\W*(?:(?P<start>(?:(?:measurement|record(?:ing)?|acquisition|test|log(?:ging)?)[ _])?"
    r"(?:start(?:ed|zeit)?|beginn?|trigger|recorded|t0|开始时间))|date|datum)?[ _/&]*"
    r"(?:(?:time|date|at|on|and)[ _/&]*)*(?: ?\(?utc\)?)?"
    r"[\s:：=,;]*(?P<moment>.*?\d:\d\d.*?)[\s,;]*",
    re.IGNORECASE,
)
_OTHER_DEVICE = re.compile(
    r"(?i)gps|gnss|temp|baro|pressure|humid|weather|wind|meteo|batter|display|screen|refresh|"
    r"video|camera|audio|magnet|compass|baud|serial|uart|radio|can\b|filter|max|min\b|slow|status"
)
_VIBRATION = re.compile(r"(?i)acc|vib|seism|geophon|strain|imu|adc|daq|analog|actual|output")


def stated_rate(lines: Sequence[str], decimal: str | None) -> float | None:
    """The sampling rate that a line such as `Sample rate: 2 kHz` or `dt = 0.01 s` gives.

    `decimal` is the mark in the table below.
    """
    return rate_and_doubts(lines, decimal)[0]


def rate_and_doubts(
    lines: Sequence[str], decimal: str | None
) -> tuple[float | None, tuple[Finding, ...]]:
    """The stated rate, and a finding if the header has others. Another device's does not count."""
    found = [
        (bool(_VIBRATION.search(owner)), rate)
        for owner, rate in (*_rates(lines, decimal), *_steps(lines))
        if _VIBRATION.search(owner) or not _OTHER_DEVICE.search(owner)
    ]
    best = [rate for is_vibration, rate in found if is_vibration] or [rate for _, rate in found]
    # A step is often rounded, so it agrees with a rate that is near it.
    others = {rate for _, rate in found if abs(rate / best[0] - 1) > 0.03}
    if not others:
        return next(iter(best), None), ()
    rate = None if others & set(best) else best[0]
    message = (
        f"the header states the rates {', '.join(f'{each:g}' for each in (best[0], *others))} Hz, "
        f"and {'the first' if rate else 'none'} is taken for the table's; --rate decides"
    )
    return rate, (Finding("rate", "", message),)


def _settings(
    pattern: re.Pattern[str], lines: Sequence[str]
) -> Iterator[tuple[str, re.Match[str]]]:
    """Each setting, and the words that say whose it is: before it, after it, or its [section]."""
    section = ""
    for line in lines:
        if title := re.fullmatch(r"[#%; ]*\[([^\]]{1,40})\][\s,;]*", line):
            section = title[1]
        for match in pattern.finditer(line[:500]):
            if not _has_other_unit(match):
                before = re.split(r"[,;\t|]|\d", line[: match.start()].rstrip(",;\t "))[-1]
                after = re.match(
                    r" *(?:\(|for )(?:the )?([a-z]+)\)?\s*$", line[match.end() :], re.I
                )
                yield f"{section} {before} {after[1] if after else ''}", match


def _rates(lines: Sequence[str], decimal: str | None) -> Iterator[tuple[str, float]]:
    for owner, match in _settings(_RATE, lines):
        size = 1000 if (match["after"] or match["before"] or "").lower()[:1] == "k" else 1
        if value := _rate_value(match["value"], (decimal or ".") if size == 1 else None):
            yield owner, value * size


def _steps(lines: Sequence[str]) -> Iterator[tuple[str, float]]:
    for owner, match in _settings(_STEP, lines):
        unit, step = match["after"] or match["before"], parse_number(match["value"], None)
        if step and (unit or step < 1):
            rate = rate_from_step(step * (si_factor(unit or "s") or 1.0), match["value"])
            yield from [(owner, rate)] if rate else []


def _has_other_unit(setting: re.Match[str]) -> bool:
    """`FS: 2 g` is a full scale, and `Rate: 10 ms` no number of hertz."""
    word = re.match(r" *([^\s,;]*)", setting.string[setting.end("value") :])
    is_other = word and (is_unit(word[1]) or re.fullmatch(r"(?i)mhz|\w*/(min|h)", word[1]))
    return not setting["after"] and bool(is_other)


def _rate_value(text: str, decimal: str | None) -> float | None:
    """Above decimal points, 2,048 has a mark for thousands. Above commas it may be either."""
    if decimal == "," and re.fullmatch(r"[1-9]\d?[.,]\d{3}", text):
        return None
    if decimal == "." and re.fullmatch(r"[1-9]\d?,\d{3}", text):
        return parse_number(text, ".")
    return parse_number(text, None)


def stated_start(lines: Sequence[str]) -> datetime | None:
    """The moment after `Start time:`, or else the first that stands alone or after `Date:`."""
    lines = [
        re.sub(r"(\d{4}) (\d\d?) (\d\d?) (\d\d?) (\d\d) (\d\d)", r"\1-\2-\3 \4:\5:\6", line)
        for line in lines
    ]
    # A date and a time of day may have a line each, and a table repeats them for each channel.
    pairs = [
        f"{day.rstrip(' ,;' + chr(9))} {clock[1]}"
        for day, line in pairwise(lines)
        if (
            clock := re.fullmatch(
                r"(?i)\W*(?:start[ _]?)?(?:time|zeit)?[\s:=,;]*(\d\d?:\d\d[\d:.,]*?)[\s,;]*", line
            )
        )
    ]
    cells = [cell for line in lines for cell in re.split(r"[\t;]", line[:200])[:1]]
    moments = []
    for line in (*lines, *pairs, *cells):
        match = _START.fullmatch(line[:200].replace('"', ""))
        text = re.sub(r"[\t;]", " ", match["moment"]) if match else ""
        if match and kind_of(text) is Kind.STAMP and (moment := parse_moment(text)):
            is_zoned = re.search(r"(?i)utc|gmt|\dz$|:[\d.]+ ?[+-]\d", match[0])
            moments.append((not match["start"], moment if is_zoned else moment - _zone(lines)))
    return min(moments, key=lambda each: each[0])[1] if moments else None


def _zone(lines: Sequence[str]) -> timedelta:
    """How far a line such as `Time zone: UTC+1` puts the header's clock ahead of UTC."""
    pattern = (
        r"(?i)\W*(?:time ?_?zone|utc[ _]offset)[\s:=,;(]+(?:utc|gmt)? ?([+-])(\d\d?):?(\d\d)?\b"
    )
    stated = next(filter(None, (re.match(pattern, line) for line in lines)), None)
    sign, hours, minutes = stated.groups("0") if stated else ("+", "0", "0")
    return timedelta(hours=int(sign + hours), minutes=int(sign + minutes))


def stated_unit(lines: Sequence[str]) -> str:
    """The one unit that a line such as `UNITS = g` gives to all channels."""
    pattern = r"(?i)(?:^\W*units?[\s:=,;]+|units of +)([^\s,;]+?)\.?[\s,;]*$"
    units = {match[1] for line in lines if (match := re.search(pattern, line[:200]))}
    return unit if len(units) == 1 and quantity_of(unit := units.pop()) not in ("", "time") else ""


def stated_names(lines: Sequence[str], width: int) -> list[str] | None:
    """The names from lines such as `CH0_ID = V`, if there is one for each column."""
    pattern = r"(?i)\W*(?:ch|channel|col|column)[ _]?(\d+)[ _]?(?:id|name|label)? ?[:=] *(.+?)\s*"
    found = {int(m[1]): m[2] for line in lines if (m := re.fullmatch(pattern, line[:200]))}
    return [found[number] for number in sorted(found)] if len(found) == width else None


def names_and_units(rows: Sequence[Row], width: int) -> tuple[list[str] | None, list[str] | None]:
    """The header rows that name the columns and give their units, cut or padded to `width`."""
    rows = [_uncommented(row) for row in rows]
    fitting = [
        (i, [*row, *[""] * width][:width]) for i, row in enumerate(rows) if 0 < len(row) <= width
    ]
    full = [(i, row) for i, row in fitting if _is_full(row, len(rows[i]))]
    if not full:
        return None, None
    above_units = {i - 1 for i, row in fitting if len(rows[i]) > 1 and _unit_share(row) >= 0.5}
    at, names = max(full, key=lambda each: (_fitness(each[1], each[0] in above_units), each[0]))
    for i, row in fitting:
        near = 0 < i - at <= 3 or (i == at - 1 and len(rows[i]) > 1)
        if near and _unit_share(row) >= (0.2 if i == at + 1 else 0.5):
            return names, [re.sub(r"^[\[(](.*)[\])]$|^-$", r"\1", cell) for cell in row]
    return names, None


def _is_full(row: Row, n_cells: int) -> bool:
    """Whether a row has a cell over each column. That over an index or a remark may be empty."""
    if len(row) == 1:
        return not _RATE.search(row[0]) and not _STEP.search(row[0]) and len(row[0]) <= 60
    # Settings such as `CH2_ID = E` or `T0 = 09:30` may happen to have a cell over each column.
    if "=" in row or any(cell.endswith("=") for cell in row) or all("=" in cell for cell in row):
        return False
    is_setting = len(row) <= 3 and (_RATE.search(" ".join(row)) or row[0].endswith((":", "=")))
    filled = sum(map(bool, row))
    return (
        not is_setting
        and n_cells == len(row)
        and filled >= max(len(row) // 2 + 1, 2) - (not row[0])
    )


def _fitness(row: Row, is_above_units: bool) -> tuple[bool, ...]:
    filled = [cell for cell in row if cell]
    return (
        _unit_share(row) < 0.5,
        len(row) > 1 and any(is_time_name(re.sub(r"[\[(].*", "", cell)) for cell in row),
        all(kind_of(cell) in (Kind.TEXT, Kind.MISSING) for cell in filled) and is_above_units,
        len(row) > 1 and any(mentions_time(cell) for cell in row),
        all(kind_of(cell) in (Kind.TEXT, Kind.MISSING) for cell in filled),
        len(set(filled)) == len(filled),
    )


def _unit_share(row: Row) -> float:
    filled = [cell for cell in row if cell]
    units = sum(is_unit(cell) or bool(re.fullmatch(r"\[.*\]|\(.*\)", cell)) for cell in filled)
    return units / max(len(filled), 1)


def _uncommented(row: Row) -> list[str]:
    cells = [clean(cell) for cell in trimmed(row)]
    if cells and (is_comment(cells[0]) or cells[0].startswith(";")) and cells[0] != "#":
        cells[0] = cells[0].lstrip("#%/!; ")
    return cells


def trimmed(row: Row) -> list[str]:
    """The row without the empty cells that trailing separators leave."""
    cells = list(row)
    while cells and not clean(cells[-1]):
        cells.pop()
    return cells


def split_heading(line: str, width: int) -> list[str]:
    """A heading over columns that blanks separate. Its names may have blanks of their own."""
    text = line.strip().lstrip("#%!").strip()
    ways = (
        [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', text)],
        re.split(r"\s*\t\s*", text),
        re.split(r"\s{2,}|\t", text),
        re.split(r"\s+(?![\s\[(])", text),
        re.split(r"\s*[,;]\s*", text),
    )
    return next((cells for cells in ways if len(cells) == width), [text])

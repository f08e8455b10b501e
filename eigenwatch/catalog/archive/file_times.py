"""The time in a file's name, through time zones and changes of the clock."""

import re
from datetime import UTC, datetime
from functools import cache
from zoneinfo import ZoneInfo

from eigenwatch.errors import InputError

_FIELDS = {
    **dict.fromkeys("ymdHIMS", r"\d\d"),
    "Y": r"\d{4}",
    "j": r"\d{3}",
    "f": r"\d{1,6}",
    "b": "[A-Za-z]{3}",
    "p": "[APap][Mm]",
    "z": r"(?:Z|[+-]\d\d:?\d\d)",
    "s": r"\d{9,10}",
    "%": "%",
}
_WRITTEN_WITHIN = 7_200.0


@cache
def stamp_pattern(form: str, origin: object = "") -> re.Pattern[str]:
    """What matches the `strptime` form anywhere in a name, but not inside a longer number."""
    pieces = re.split(r"%(.?)", form)
    codes = pieces[1::2]
    if (
        not set(codes) <= set(_FIELDS)
        or not set(codes) & set("Yys")
        or len(set(codes)) < len(codes)
    ):
        raise InputError(
            f"{origin}: timestamp is {form!r}; write the date with its year, each part once, "
            f"from {' '.join('%' + code for code in _FIELDS if code != '%')}"
        )
    body = "".join(_FIELDS[piece] if k % 2 else re.escape(piece) for k, piece in enumerate(pieces))
    return re.compile(rf"(?=((?<!\d){body}(?!\d)))")


def instants_in(name: str, form: str, zone: ZoneInfo) -> list[float]:
    """Seconds since 1970: one, or two for a time that the clock showed twice."""
    for text in reversed(stamp_pattern(form).findall(name)):
        if "%s" in form:
            return [float(max(re.findall(r"\d+", text), key=len))]
        try:
            moment = datetime.strptime(text, form)
        except ValueError:
            continue
        if instants := local_instants(moment, zone):
            return instants
        raise InputError(
            f"{name}: the clocks of {zone.key} skipped {moment}; if the logger ignores summer "
            "time, give a fixed timezone such as Etc/GMT-1"
        )
    raise InputError(f"{name}: has no time written as {form!r}; rename it, or correct timestamp")


def local_instants(moment: datetime, zone: ZoneInfo) -> list[float]:
    if moment.tzinfo:
        return [moment.timestamp()]
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return [] if second < first else sorted({first, second})


def likelier(instants: list[float], written: float, rank: int) -> float:
    """Of a repeated hour: by when the file was `written`, or else by its `rank` among twins."""
    if instants[0] <= written < instants[-1] + _WRITTEN_WITHIN and not rank:
        return instants[-1] if written >= instants[-1] + _WRITTEN_WITHIN / 100 else instants[0]
    return instants[min(rank, len(instants) - 1)]


def iso(instant: float) -> str:
    return datetime.fromtimestamp(instant, UTC).isoformat().replace("+00:00", "Z")

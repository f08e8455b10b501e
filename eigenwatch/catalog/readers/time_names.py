"""What the name of a column or variable says about time."""

import re

from eigenwatch.catalog.schema.units import quantity_of, si_factor
from eigenwatch.text.names import name_key

_TIME_WORDS = (
    r"(?:up)?time(?:stamps?|s|vector)?|zeit(?:stempel)?|temps|tempo|tiempo|tijd|czas|время|"
    r"时间|時間|時刻|시간|elapsed|epoch"
)
_TIME_NAME = re.compile(
    r"(?:rel(?:ative)?|abs(?:olute)?|elapsed|unix|epoch|utc|sample|date)?"
    rf"(?:{_TIME_WORDS}|t|xvalue|(?=sec|milli|micro))"
    r"(?:/|in)?(?P<unit>[mμun]?s|(?:milli|micro|nano|[mμun])?sec(?:ond)?s?|millis|micros|nanos)?"
)
_INDEX_NAME = re.compile(
    r"index|idx|i|n|k|#|id|no\.?|nr\.?|row|record|scan|count(er)?|seq(uence)?|unnamed:0|"
    r"(sample|scan|record|row)(s|#|no\.?|nr\.?|number|index|id)?"
)
_SHORT_UNITS = {"millis": 1e-3, "micros": 1e-6, "nanos": 1e-9}


def is_time_name(name: str) -> bool:
    """Whether this is one of the usual names of a column of times."""
    return bool(name) and _TIME_NAME.fullmatch(name_key(name)) is not None


def is_surely_time(name: str) -> bool:
    """Whether a column is no sensor even if it does not rise. T or TS may be a sensor."""
    key = name_key(name)
    return (is_time_name(key) and len(key) > 3) or key in ("date", "datum", "fecha")


def is_index_name(name: str) -> bool:
    """Whether a column of this name counts rows."""
    return _INDEX_NAME.fullmatch(name_key(name)) is not None


def mentions_time(name: str) -> bool:
    """Whether a name has a word for time in it, as `logger_time_ms`, `Time 2` or `t1` have."""
    words = _words(name)
    return (
        is_time_name(name)
        or any(re.fullmatch(_TIME_WORDS, word) for word in words)
        or (len(words) > 1 and "t" in (words[0], words[-1]))
    )


def without_time(name: str) -> str:
    """What tells one channel's clock from another's: `a1` of `time_a1`."""
    return "".join(w for w in _words(name) if w != "t" and not re.fullmatch(_TIME_WORDS, w))


def named_time_unit(name: str) -> float | None:
    """The seconds in the unit that a time column's name ends with, or else starts with."""
    named = _TIME_NAME.fullmatch(name_key(name))
    if name_key(name) == "ts":  # short for time stamp
        return None
    words = [named["unit"]] if named and named["unit"] else _words(name)
    for word in (*words[-1:], *words[:1]):
        if word in _SHORT_UNITS:
            return _SHORT_UNITS[word]
        # A lone letter may as well name a sensor, as in `time_h`.
        if quantity_of(word) == "time" and (len(word) > 1 or word == "s"):
            return si_factor(word)
    return None


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())

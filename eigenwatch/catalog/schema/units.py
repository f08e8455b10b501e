"""Units as loggers spell them: their size in SI, and the quantity that they measure."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import numpy as np

Degrees = TypeVar("Degrees", float, "np.ndarray")

_GRAVITY = 9.80665
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_BY_QUANTITY = {
    "displacement": _LENGTHS | {"mil": 2.54e-5},
    "velocity": {f"{name}/s": size for name, size in _LENGTHS.items()} | {"ips": 0.0254},
    "acceleration": {f"{name}/s2": size for name, size in _LENGTHS.items()}
    | {"g": _GRAVITY, "mg": 1e-3 * _GRAVITY, "ug": 1e-6 * _GRAVITY, "gal": 1e-2, "mgal": 1e-5},
    "strain": {"strain": 1.0, "m/m": 1.0, "mm/m": 1e-3}
    | dict.fromkeys(("um/m", "ustrain", "ue", "uε", "ueps"), 1e-6),
    "force": {"n": 1.0, "kn": 1e3, "lbf": 4.4482216152605},
    "pressure": {"pa": 1.0, "hpa": 1e2, "kpa": 1e3, "bar": 1e5, "psi": 6894.757293168},
    "rotation": {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "deg": math.pi / 180},
    "voltage": {"v": 1.0, "mv": 1e-3, "uv": 1e-6},
    "time": _SECONDS | {"day": 86400.0, "days": 86400.0},
}
SI_UNITS = {
    "displacement": "m",
    "velocity": "m/s",
    "acceleration": "m/s²",
    "strain": "m/m",
    "force": "N",
    "pressure": "Pa",
    "rotation": "rad",
    "voltage": "V",
}
_UNITS = {
    unit: (quantity, size)
    for quantity, sizes in _BY_QUANTITY.items()
    for unit, size in sizes.items()
}
# Milli and mega differ by case alone.
_CASED = {
    "MN": ("force", 1e6),
    "mN": ("force", 1e-3),
    "MPa": ("pressure", 1e6),
    "mPa": ("pressure", 1e-3),
}
_WITHOUT_FACTOR = {
    "°c",
    "degc",
    "°f",
    "degf",
    "counts",
    "count",
    "cnt",
    "lsb",
    "%",
    "-",
    "hz",
    "rpm",
    "db",
}
_SPELLINGS = [
    (r"[\s^*·]|'s$", ""),
    (r"μ|micro(?!ns?$)", "u"),
    (r"microns?", "um"),
    (r"milli", "m"),
    (r"centi", "c"),
    (r"nano", "n"),
    (r"kilo", "k"),
    (r"met(er|re)s?", "m"),
    (r"inch(es)?", "in"),
    (r"sec(ond)?s?", "s"),
    (r"minutes?|mins", "min"),
    (r"hours?|hrs?", "h"),
    (r"volts?", "v"),
    (r"newtons?", "n"),
    (r"/s/s|/ss|\.?s[-−]2", "/s2"),
    (r"\.?s[-−]1", "/s"),
]


def _spelling(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).strip().strip("[]()").casefold()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text


@lru_cache(maxsize=256)
def _look_up(unit: str) -> tuple[str, float] | None:
    return _CASED.get(unit.strip()) or _UNITS.get(_spelling(unit))


def si_factor(unit: str) -> float | None:
    """What to multiply a value in `unit` by to get SI, or None if the unit is not known."""
    known = _look_up(unit)
    return known[1] if known else None


def quantity_of(unit: str) -> str:
    """The quantity that `unit` measures, or "" if that is not clear."""
    known = _look_up(unit)
    return known[0] if known else ""


def is_unit(text: str) -> bool:
    """Whether `text` is a unit that loggers write, with or without an SI factor."""
    return _look_up(text) is not None or _spelling(text) in _WITHOUT_FACTOR


def temperature_scale(label: str) -> str:
    """The letter C, F or K if a heading or a unit names one, such as `Temp, °F` or `T_kelvin`."""
    text = unicodedata.normalize("NFKC", label).strip()
    named = re.search(
        r"(?i)(?:[°º]|(?<![a-z])deg(?:rees?)?[ _.]?|(?<![a-z])grad )\s?([cfk])(?![a-z])|"
        r"(c)elsius|(f)ahrenheit|(k)elvin|[\[(]\s*([cfk])\s*[\])]|^([cfk])$|"
        r"^(?:t|.*temp[a-z]*)[ _/,]+(?:in )?([cfk])$|te?mp([cfk])$",
        text,
    )
    return next(filter(None, named.groups())).upper() if named else ""


def in_celsius(values: Degrees, scale: str) -> Degrees:
    """Temperatures on the scale "F" or "K" in °C. Any others are returned as they are."""
    if scale == "F":
        return (values - 32) * 5 / 9
    return values - 273.15 if scale == "K" else values


def split_unit(label: str) -> tuple[str, str]:
    """Split `Deck [m/s²]` or `Deck (g)` into name and unit. `Deck (north)` is all name."""
    label = " ".join(label.split())
    match = re.fullmatch(r"(.+?)[ _/]*(?:\[([^\[\]]*)\]|\(([^()]*)\))", label)
    if match:
        name, square, round_ = match.groups()
        unit = (round_ if square is None else square).strip()
        if is_unit(unit) or (square is not None and not unit.isdigit()):
            return name, unit
    return label, ""

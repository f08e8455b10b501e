"""The temperature of each record, given as numbers or as a table."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from eigenwatch.catalog.readers.small_tables import TableRow, find_heading, read_lines, units_below
from eigenwatch.catalog.schema.campaign import Setup
from eigenwatch.catalog.schema.units import in_celsius, temperature_scale
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key, quoted

Temperatures = float | str | os.PathLike[str] | Iterable[float] | Mapping[str, float] | None
_HEADINGS = {
    "name": r"(file|record|setup|run|test|datei)(name)?|name|",
    "degrees": r"t[,/]?(deg)?[cfk]?|[cfk]|(?!time).*temp(?!o$|s$).*",
}
_PLAUSIBLE = (-100.0, 200.0)


def temperatures_of(setups: Sequence[Setup], given: Temperatures) -> np.ndarray:
    """In °C, one for each setup; NaN if none is `given`."""
    if given is None:
        return np.full(len(setups), np.nan)
    origin = "--temperatures"
    if isinstance(given, str) and re.fullmatch(r"[-+\d.,\seE]+", given):
        given = [TableRow(origin, []).number(item.strip()) for item in given.split(",")]
    elif isinstance(given, str | os.PathLike):
        origin, given = str(given), _table(Path(given))
    if isinstance(given, Mapping):
        by_key = {name_key(str(name)): value for name, value in given.items()}
        given = [_look_up(setup, by_key, origin) for setup in setups]
    values = np.array(list(given) if isinstance(given, Iterable) else [given], float)
    if len(values) != len(setups):
        raise InputError(
            f"{origin}: has {len(values)} values for {len(setups)} records; give one each"
        )
    for value in values[~((values > _PLAUSIBLE[0]) & (values < _PLAUSIBLE[1]))]:
        raise InputError(f"{origin}: {value:g} is no temperature of a structure; give them in °C")
    return values


def _table(path: Path) -> dict[str, float]:
    """Records' names and temperatures: under such a heading, or as the only two columns."""
    lines = read_lines(path)
    columns, body = find_heading(lines, _HEADINGS)
    if not columns and lines and not re.match(r"[-+−]?[\d.,]", lines[0].cells[-1]):
        body = lines[1:]
    heading = lines[len(lines) - len(body) - 1].cells if len(body) < len(lines) else []
    warm = [cell for cell in heading if "temp" in cell.lower()]
    if len(warm) > 1 and name_key(heading[columns.get("degrees", 1)]) != "temperature":
        raise InputError(f"{path}: {listed(warm)} may each be the temperature; keep one of them")
    units, body = units_below(lines, body)
    column = columns.get("degrees", 1)
    scale = temperature_scale(units.get(column) or "".join(heading[column : column + 1]))
    table: dict[str, float] = {}
    for line in body:
        if max(columns.values(), default=1) >= len(line.cells) or (line.cells[2:] and not columns):
            raise InputError(f"{line.place}: needs a record's name and its temperature; add them")
        name = line.cells[columns.get("name", 0)]
        if name in table:
            raise InputError(f"{line.place}: names {quoted(name)} again; keep one of the rows")
        table[name] = _degrees(line, line.cells[column], scale)
    return table


def _degrees(line: TableRow, cell: str, scale: str) -> float:
    """In °C, from a number that may have a unit of its own."""
    unit = re.search(r"(?<=[\d ])[°º]? ?[CFK℃℉]$", cell)
    number = line.number(cell[: unit.start()] if unit else cell)
    return in_celsius(number, temperature_scale(unit[0]) if unit else scale)


def _look_up(setup: Setup, table: dict[str, float], origin: str) -> float:
    for name in (setup.origin, setup.name, Path(setup.origin).name):
        if name and name_key(name) in table:
            return table[name_key(name)]
    raise InputError(f"{origin}: has no temperature for the record {quoted(setup.name)}; add it")

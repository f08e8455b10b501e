"""Nodes, lines, surfaces and sensors from the rows of a table."""

import re
from collections.abc import Iterable, Iterator
from itertools import dropwhile, pairwise
from typing import Any

from pydantic import ValidationError

from eigenwatch.catalog.channels.sensors import Sensor
from eigenwatch.catalog.geometry.cells import TableRow, find_heading
from eigenwatch.catalog.readers.text.cells import Kind, kind_of
from eigenwatch.catalog.schema.campaign import Vector
from eigenwatch.errors import InputError
from eigenwatch.text.names import name_key, quoted, suggestion

_NUMBERED = r"(?:nr|no|id|number|index)"
_NODE = rf"(?:node|point|knoten|punkt)(?:name|label|{_NUMBERED})?"
_NODE_TITLES = {"name": rf"{_NODE}|name|label|{_NUMBERED}"} | {
    axis: rf"(?:pos|coord)?{axis}(?:pos|coord(?:inate)?|/?(?:in)?[cm]?m)?" for axis in "xyz"
}
_SENSOR_TITLES = {
    "column": rf"col(?:umn)?|(?:ch|channel|column){_NUMBERED}",
    "name": r"(?:channel|sensor)?(?:name|label)|sensor",
    "channel": r"ch|channel",
    "node": _NODE,
    "direction": r"dir(?:ection)?|axis|richtung",
    "azimuth": r"azimuth?(?:deg)?",
    "elevation": r"elev(?:ation)?(?:deg)?",
    "unit": r"units?|einheit",
    "quantity": r"quantity",
    "gain": r"gain",
} | {axis: rf"(?:d|dir(?:ection)?)?{axis}" for axis in "xyz"}
_OWN_NUMBER = re.compile(rf"(?:line|beam|element|surface|face)?{_NUMBERED}?\W*")


def nodes_in(lines: list[TableRow], origin: str) -> dict[str, Vector]:
    """Positions by name. Without a heading the columns are name, x, y and z."""
    columns, body = find_heading(lines, _NODE_TITLES)
    body = list(dropwhile(lambda line: Kind.NUMBER not in map(kind_of, line.cells[1:]), body))
    if not body:
        raise InputError(f"{origin}: holds no nodes; give a table with the heading node, x, y, z")
    if not set(columns) & set("xyz"):
        if len(body[0].cells) != 4:
            raise InputError(
                f"{body[0].place}: its {len(body[0].cells)} columns may be meant in several ways; "
                "add a heading such as node, x, y, z"
            )
        columns = {"name": 0, "x": 1, "y": 2, "z": 3}
    if 0 not in columns.values():
        columns.setdefault("name", 0)
    named = []
    for count, line in enumerate(body, 1):
        if not all(i < len(line.cells) and line.cells[i] for i in columns.values()):
            raise InputError(f"{line.place}: lacks a coordinate or its name; complete the row")
        x, y, z = (line.number(line.cells[columns[a]]) if a in columns else 0.0 for a in "xyz")
        name = line.cells[columns["name"]] if "name" in columns else str(count)
        named.append((line.place, name, (x, y, z)))
    return distinct_nodes(named)


def distinct_nodes(named: Iterable[tuple[str, str, Vector]]) -> dict[str, Vector]:
    """Positions by name, from (place, name, position). A node may recur only unchanged."""
    known: dict[str, tuple[str, Vector]] = {}
    for place, name, position in named:
        if known.setdefault(name_key(name), (name, position))[1] != position:
            raise InputError(f"{place}: the node {quoted(name)} has two positions; rename one")
    return dict(known.values())


def lines_in(lines: list[TableRow], nodes: dict[str, Vector]) -> tuple[tuple[str, str], ...]:
    """The segments of rows that each list two or more nodes to join."""
    return tuple(pair for chain in _chains(lines, nodes, 2) for pair in pairwise(chain))


def surfaces_in(lines: list[TableRow], nodes: dict[str, Vector]) -> tuple[tuple[str, ...], ...]:
    """The corners of rows that each list three or more nodes."""
    return tuple(_chains(lines, nodes, 3))


def _chains(
    lines: list[TableRow], nodes: dict[str, Vector], fewest: int
) -> Iterator[tuple[str, ...]]:
    by_key = {name_key(name): name for name in nodes}

    def is_heading(line: TableRow) -> bool:
        return not any(name_key(cell) in by_key or cell.isdecimal() for cell in line.cells)

    body = list(dropwhile(is_heading, lines)) or lines[-1:]
    heading = lines[len(lines) - len(body) - 1].cells if len(body) < len(lines) else []
    is_numbered = len(heading) > fewest and bool(_OWN_NUMBER.fullmatch(name_key(heading[0])))
    for place, cells in body:
        names = [cell for cell in cells[is_numbered:] if cell]
        for name in names:
            if name_key(name) not in by_key:
                raise InputError(
                    f"{place}: {quoted(name)} is not a node; {suggestion(name, list(nodes))}"
                )
        if len(names) < fewest:
            raise InputError(f"{place}: joins too few nodes; list at least {fewest}")
        yield tuple(by_key[name_key(name)] for name in names)


def sensors_in(lines: list[TableRow], origin: str) -> list[Sensor]:
    """One sensor a row, under a heading that names the keys of `Sensor`, or x, y and z."""
    columns, body = find_heading(lines, _SENSOR_TITLES)
    if not set(columns) & {"column", "name", "channel"}:
        raise InputError(
            f"{origin}: has no heading that says which column names the channel; "
            "add one such as channel, node, direction"
        )
    return [_sensor(line, columns) for line in body]


def _sensor(line: TableRow, columns: dict[str, int]) -> Sensor:
    cells = {key: line.cells[i] for key, i in columns.items() if i < len(line.cells)}
    fields: dict[str, Any] = {key: cell for key, cell in cells.items() if cell}
    if channel := fields.pop("channel", None):
        fields.setdefault("name" if "column" in fields else "column", channel)
    for key in {"azimuth", "elevation", "gain"} & set(fields):
        fields[key] = line.number(fields[key])
    if set(fields) & set("xyz"):
        vector = tuple(line.number(fields.pop(axis, "0")) for axis in "xyz")
        # Beside a direction or angles, x, y and z are the sensor's position.
        if not set(columns) & {"direction", "azimuth", "elevation"}:
            fields["direction"] = vector
    try:
        return Sensor(**fields)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"{line.place}: {reason}") from error

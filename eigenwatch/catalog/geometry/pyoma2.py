"""pyOMA2's two kinds of geometry workbook.

One has the place and direction of each sensor. The other has points, and maps a sensor or a sum of
sensors to each of their axes. Both number the rows of their points from 1 in lines and surfaces.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from eigenwatch.catalog.channels.sensors import Sensor
from eigenwatch.catalog.geometry.placement import Placement
from eigenwatch.catalog.readers.small_tables import TableRow
from eigenwatch.catalog.schema.campaign import Geometry, Vector
from eigenwatch.errors import InputError
from eigenwatch.tasks.shapes.constraints import Constraints, Term
from eigenwatch.text.names import name_key, quoted, suggestion

Sheets = Mapping[str, list[TableRow]]

_AXES: tuple[Vector, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


class _Seat(NamedTuple):
    """A node's axis, and the sign with which a reading moves it."""

    node: str
    axis: int
    sign: float


def is_pyoma2(sheets: Sheets) -> bool:
    """Whether a workbook has the sheets of either kind."""
    return bool({"sensorscoordinates", "pointscoordinates"} & set(map(name_key, sheets)))


def pyoma2_geometry(sheets: Sheets, origin: str) -> Placement:
    """The geometry with its sensors. Points at one position are one node."""
    is_mapped = bool(_body(sheets, "points coordinates"))
    by_position: dict[Vector, str] = {}
    lines: list[tuple[str, str]] = []
    surfaces: list[tuple[str, ...]] = []
    node_of: dict[str, str] = {}
    for title, owner in (
        ("points coordinates" if is_mapped else "sensors coordinates", "sensors"),
        ("BG nodes", "BG"),
    ):
        rows = _body(sheets, title)
        prefix = "BG " * (owner == "BG")
        nodes = [by_position.setdefault(_vector(row), prefix + row.cells[0]) for row in rows]
        node_of = node_of or {name_key(r.cells[0]): n for r, n in zip(rows, nodes, strict=True)}
        lines += (
            p for row in _body(sheets, f"{owner} lines") for p in pairwise(_corners(row, nodes))
        )
        surfaces += (_corners(row, nodes) for row in _body(sheets, f"{owner} surfaces"))
    if not node_of:
        raise InputError(f"{origin}: its sheet of coordinates is empty; fill it in")
    equations: list[tuple[Term, ...]] = []
    if is_mapped:
        sensors, equations = _mapped(sheets, node_of)
    else:
        sensors = [
            Sensor(name=row.cells[0], node=_node(row, node_of), direction=_direction(row))
            for row in _body(sheets, "sensors directions")
        ]
    geometry = Geometry(
        {name: position for position, name in by_position.items()},
        tuple(dict.fromkeys(line for line in lines if line[0] != line[1])),
        tuple(dict.fromkeys(surfaces)),
        Constraints(equations=tuple(equations)),
    )
    return Placement(geometry, sensors=tuple(sensors))


def channel_orders(sheets: Sheets) -> list[tuple[str, ...]]:
    """The sensors of each setup, in the order of its channels.

    With several setups, pyOMA2 calls the references REF1, REF2 and so on in its other sheets.
    """
    orders = [[cell for cell in row.cells[1:] if cell] for row in _body(sheets, "sensors names")]
    titles = ("sensors coordinates", "mapping")
    placed = {
        name_key(cell) for title in titles for row in _body(sheets, title) for cell in row.cells
    }
    for names in orders if "ref1" in placed else []:
        for number, at in enumerate(
            [i for i, n in enumerate(names) if name_key(n) not in placed], 1
        ):
            names[at] = f"REF{number}"
    return [tuple(names) for names in orders]


def _sheet(sheets: Sheets, title: str) -> list[TableRow]:
    return next((rows for name, rows in sheets.items() if name_key(name) == name_key(title)), [])


def _body(sheets: Sheets, title: str) -> list[TableRow]:
    return [row for row in _sheet(sheets, title)[1:] if row.cells[0]]


def _vector(row: TableRow) -> Vector:
    x, y, z = (row.number(cell or "0") for cell in [*row.cells[1:], "", "", ""][:3])
    return x, y, z


def _direction(row: TableRow) -> Vector:
    if not any(vector := _vector(row)):
        raise InputError(f"{row.place}: has the direction 0, 0, 0; give a vector along the sensor")
    return vector


def _node(row: TableRow, node_of: dict[str, str]) -> str:
    if name_key(row.cells[0]) not in node_of:
        near = suggestion(row.cells[0], list(node_of))
        raise InputError(f"{row.place}: {quoted(row.cells[0])} has no coordinates; {near}")
    return node_of[name_key(row.cells[0])]


def _corners(row: TableRow, nodes: list[str]) -> tuple[str, ...]:
    numbers = [row.number(cell) for cell in row.cells[1:] if cell]
    if not all(number in range(1, len(nodes) + 1) for number in numbers):
        raise InputError(f"{row.place}: must number points from 1 to {len(nodes)}; correct it")
    return tuple(nodes[int(number) - 1] for number in numbers)


def _mapped(sheets: Sheets, node_of: dict[str, str]) -> tuple[list[Sensor], list[tuple[Term, ...]]]:
    """A sensor sits where it is first mapped. Its other places, and sums of sensors, follow it."""
    signs = {_node(row, node_of): _vector(row) for row in _body(sheets, "sensors sign")}
    heading, *table = _sheet(sheets, "constraints") or [TableRow("", [])]
    sums = {
        name_key(row.cells[0]): {
            name: row.number(cell)
            for name, cell in zip(heading.cells[1:], row.cells[1:], strict=False)
            if cell
        }
        for row in table
    }
    seats: dict[str, _Seat] = {}
    sensors, followers = [], []
    for row in _body(sheets, "mapping"):
        node = _node(row, node_of)
        for axis, name in enumerate(row.cells[1:4]):
            seat = _Seat(node, axis, signs.get(node, (1.0, 1.0, 1.0))[axis])
            if name in ("", "0") or not seat.sign:
                continue
            if name_key(name) in sums or name_key(name) in seats:
                followers.append((row, seat, sums.get(name_key(name), {name: 1.0})))
            else:
                seats[name_key(name)] = seat
                x, y, z = (seat.sign * each + 0.0 for each in _AXES[axis])
                sensors.append(Sensor(name=name, node=node, direction=(x, y, z)))
    equations = []
    for row, seat, weights in followers:
        terms: list[Term] = [(seat.node, seat.axis, -1.0)]
        for name, weight in weights.items():
            if weight and name_key(name) not in seats:
                raise InputError(f"{row.place}: uses {quoted(name)}, which is at no point; map it")
            if weight:
                source = seats[name_key(name)]
                terms.append((source.node, source.axis, seat.sign * weight / source.sign))
        equations.append(tuple(terms))
    return sensors, equations

"""The constraints of a manifest's geometry: fixed nodes, rigid parts and equations."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from eigenwatch.catalog.geometry.entry import GeometryEntry
from eigenwatch.catalog.readers.small_tables import TableRow, read_lines
from eigenwatch.catalog.schema.campaign import Geometry
from eigenwatch.errors import InputError
from eigenwatch.tasks.shapes.constraints import Constraints, Term
from eigenwatch.text.decoding import MAX_TYPED_BYTES, read_small_text
from eigenwatch.text.names import name_key, quoted, suggestion
from eigenwatch.text.toml_files import resolve_path

_NUMBER = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
# A node's name may hold one level of brackets of its own, as in "pier (north)".
_TERM = re.compile(
    rf"\s*(?P<sign>[+-]?)\s*(?:(?P<factor>{_NUMBER})\s*(?:/\s*(?P<under>{_NUMBER})\s*)?\*?\s*)?"
    r"(?P<axes>[xyz]{1,3})\s*\((?P<node>(?:[^()]|\([^()]*\))+)\)\s*",
    re.IGNORECASE,
)
_FORM = "write it like z(B) = 0.5 z(A) + 0.5 z(C)"
_PARENT_COLUMNS = 8


def with_constraints(geometry: Geometry, entry: GeometryEntry, manifest: Path) -> Geometry:
    """The geometry with what the `[geometry]` table says of its motion."""
    nodes = _Nodes(geometry)

    def groups(key: str) -> tuple[tuple[str, ...], ...]:
        found = []
        for number, names in enumerate(getattr(entry, key), 1):
            place = f"{manifest}, geometry.{key}[{number}]"
            found.append(tuple(dict.fromkeys(nodes.find(name, place) for name in names)))
            if len(found[-1]) < 2:
                raise InputError(f"{place}: has too few nodes; list at least 2")
        return tuple(found)

    fixed = tuple(nodes.find(name, f"{manifest}, geometry.fixed") for name in entry.fixed)
    if isinstance(entry.constraints, str) and "=" not in entry.constraints:
        equations = _in_file(resolve_path(entry.constraints, manifest), nodes)
    else:
        texts = [entry.constraints] if isinstance(entry.constraints, str) else entry.constraints
        equations = [
            equation
            for number, text in enumerate(texts, 1)
            for equation in _parsed(text, nodes, f"{manifest}, geometry.constraints[{number}]")
        ]
    rigid = groups("rigid_floors"), groups("rigid_bodies")
    constraints = Constraints(fixed, *rigid, tuple(equations), entry.interpolate)
    return replace(geometry, constraints=constraints)


class _Nodes:
    def __init__(self, geometry: Geometry) -> None:
        self.by_key = {name_key(name): name for name in geometry.nodes}

    def find(self, name: object, place: str) -> str:
        if (key := name_key(str(name))) in self.by_key:
            return self.by_key[key]
        near = suggestion(str(name), list(self.by_key.values()))
        raise InputError(f"{place}: {quoted(str(name).strip())} is not a node; {near}")


def _in_file(path: Path, nodes: _Nodes) -> list[tuple[Term, ...]]:
    """One equation a line, or pyOMA's table of parent and child nodes."""
    text = "" if path.suffix.lower() == ".xlsx" else read_small_text(path, MAX_TYPED_BYTES)
    written = [
        (f"{path}, line {number}", line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    if any("=" in line for _, line in written):
        return [each for place, line in written for each in _parsed(line, nodes, place)]
    if equations := _parents_and_children(read_lines(path), nodes):
        return equations
    raise InputError(f"{path}: holds no constraint; on each line, {_FORM}")


def _parsed(text: str, nodes: _Nodes, place: str) -> Iterator[tuple[Term, ...]]:
    """The equations in one line of text: one for each axis that its terms name."""
    sides = text.replace("−", "-").split("=")
    if len(sides) != 2:
        raise InputError(f"{place}: {quoted(text.strip())} needs one equals sign; {_FORM}")
    terms = [
        (nodes.find(match["node"], place), match["axes"].lower(), sign * _factor(match, place))
        for side, sign in zip(sides, (1, -1), strict=True)
        for match in _terms(side, place)
    ]
    if len({len(axes) for _, axes, _ in terms}) != 1:
        raise InputError(f"{place}: its terms must name equally many axes; {_FORM}")
    for k in range(len(terms[0][1])):
        equation = _collected([(node, "xyz".index(axes[k]), by) for node, axes, by in terms])
        if not equation:
            raise InputError(f"{place}: {quoted(text.strip())} says nothing; {_FORM}")
        yield equation


def _terms(side: str, place: str) -> Iterator[re.Match[str]]:
    position = len(side) if re.fullmatch(r"\s*0([.,]0*)?\s*", side) else 0
    while position < len(side) or not side:
        match = _TERM.match(side, position)
        if not match or (position and not match["sign"]):
            raise InputError(f"{place}: {quoted(side[position:].strip())} is no term; {_FORM}")
        yield match
        position = match.end()


def _factor(match: re.Match[str], place: str) -> float:
    over, under = (float((match[key] or "1").replace(",", ".")) for key in ("factor", "under"))
    if not under or not math.isfinite(over / under):
        raise InputError(f"{place}: {quoted(match[0].strip())} has no finite factor; correct it")
    return (-1 if match["sign"] == "-" else 1) * over / under


def _collected(terms: Sequence[Term]) -> tuple[Term, ...]:
    factors: dict[tuple[str, int], float] = defaultdict(float)
    for node, axis, factor in terms:
        factors[node, axis] += factor
    return tuple((node, axis, factor) for (node, axis), factor in factors.items() if factor)


def _parents_and_children(rows: list[TableRow], nodes: _Nodes) -> list[tuple[Term, ...]]:
    """Each row has a parent, its three factors, a child and its three. A child's rows add up."""
    terms: dict[tuple[str, int], list[Term]] = {}
    for row in rows:
        cells = [cell for cell in row.cells if cell]
        # The table begins with a heading, and often ends with remarks.
        if not any(re.fullmatch(rf"[+-]?{_NUMBER}", cell, re.IGNORECASE) for cell in cells[1:4]):
            continue
        if len(cells) != _PARENT_COLUMNS:
            raise InputError(
                f"{row.place}: needs a parent, x, y, z, a child, x, y, z; or else {_FORM}"
            )
        parent, child = (nodes.find(cells[k], row.place) for k in (0, 4))
        taken, given = ([row.number(cell) for cell in cells[k : k + 3]] for k in (1, 5))
        for axis in (axis for axis in range(3) if given[axis]):
            equation = terms.setdefault((child, axis), [(child, axis, 1.0)])
            equation += [(parent, k, -given[axis] * taken[k]) for k in range(3)]
    return [equation for equation in map(_collected, terms.values()) if equation]

"""Find a geometry in a universal file, a workbook, a folder of tables or a manifest."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eigenwatch.catalog.geometry.constraints import with_constraints
from eigenwatch.catalog.geometry.entry import GeometryEntry
from eigenwatch.catalog.geometry.placement import Placement
from eigenwatch.catalog.geometry.pyoma2 import channel_orders, is_pyoma2, pyoma2_geometry
from eigenwatch.catalog.geometry.sections import sections_in
from eigenwatch.catalog.geometry.tables import (
    distinct_nodes,
    lines_in,
    nodes_in,
    sensors_in,
    surfaces_in,
)
from eigenwatch.catalog.geometry.uff import read_uff_geometry
from eigenwatch.catalog.readers.small_tables import (
    TableRow,
    is_workbook,
    read_lines,
    read_sheets,
    text_lines,
)
from eigenwatch.catalog.readers.uff_sets import is_uff
from eigenwatch.catalog.schema.campaign import Geometry
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key
from eigenwatch.text.toml_files import resolve_path

# The names of files or sheets.
_TITLES = {
    "nodes": r"nodes?|grid|points|coordinates|knoten|joints|jointcoordinates",
    "lines": r"lines?|beams|linien|frames|connectivity-?frame",
    "surfaces": r"surfaces?|faces|flächen|areas|connectivity-?area",
    "sensors": r"sensors?|channels|channeldofs|sensoren",
}
_PARENTS = "parent_child_assignments.txt"  # pyOMA's table of constraints
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")


def load_geometry(path: Path) -> Placement:
    """The geometry in a universal file, a table of nodes, or a workbook or folder of tables."""
    if path.is_dir():
        files = [file for file in path.iterdir() if file.suffix.lower() in _TABLE_SUFFIXES]
        tables = _titled({file.name: file for file in sorted(files)}, read_lines, path)
    elif is_uff(path):
        return Placement(*read_uff_geometry(path))
    elif is_workbook(path) and len(sheets := read_sheets(path)) > 1:
        if is_pyoma2(sheets):
            return pyoma2_geometry(sheets, str(path))
        tables = _titled(sheets, list, path)
    elif not is_workbook(path) and (sections := sections_in(text_lines(path), str(path))):
        tables = _titled(sections, list, path)
    else:
        tables = {"nodes": read_lines(path)}
    nodes = nodes_in(tables["nodes"], str(path))
    lines = lines_in(tables.get("lines", []), nodes)
    geometry = Geometry(nodes, lines, surfaces_in(tables.get("surfaces", []), nodes))
    sensors = sensors_in(tables["sensors"], str(path)) if "sensors" in tables else []
    if path.is_dir() and (path / _PARENTS).is_file():
        entry = GeometryEntry(file=".", constraints=_PARENTS)
        geometry = with_constraints(geometry, entry, path / _PARENTS)
    return Placement(geometry, sensors=tuple(sensors))


def sensor_orders(path: Path) -> list[tuple[str, ...]]:
    """The names of each setup's channels in their order, if the geometry's file gives them."""
    return channel_orders(read_sheets(path)) if is_workbook(path) else []


def geometry_in_record(path: Path) -> Placement | None:
    """The geometry that a universal file has beside its time series, if it has a usable one."""
    with suppress(InputError):
        return Placement(*read_uff_geometry(path))
    return None


def geometry_in_manifest(entry: GeometryEntry, manifest: Path) -> Placement:
    """The geometry of a `[geometry]` table. Lines and surfaces add to those of its `file`."""
    if entry.file:
        placement = load_geometry(resolve_path(entry.file, manifest))
    elif isinstance(entry.nodes, str):
        path = resolve_path(entry.nodes, manifest)
        placement = Placement(Geometry(nodes_in(read_lines(path), str(path))))
    else:
        named = ((str(manifest), *node) for node in (entry.nodes or {}).items())
        placement = Placement(Geometry(distinct_nodes(named)))

    def rows(key: str) -> list[TableRow]:
        table = getattr(entry, key)
        if isinstance(table, str):
            return read_lines(resolve_path(table, manifest))
        return [
            TableRow(f"{manifest}, geometry.{key}[{number}]", [str(name) for name in row])
            for number, row in enumerate(table or [], 1)
        ]

    known = placement.geometry
    lines = known.lines + lines_in(rows("lines"), known.nodes)
    surfaces = known.surfaces + surfaces_in(rows("surfaces"), known.nodes)
    geometry = with_constraints(Geometry(known.nodes, lines, surfaces), entry, manifest)
    equations = known.constraints.equations + geometry.constraints.equations
    geometry = replace(geometry, constraints=replace(geometry.constraints, equations=equations))
    return placement._replace(geometry=geometry)


def _titled(
    parts: Mapping[str, Any], read: Callable[[Any], list[TableRow]], origin: Path
) -> dict[str, list[TableRow]]:
    tables = {}
    for key, pattern in _TITLES.items():
        found = [name for name in parts if re.fullmatch(pattern, name_key(name.split(".")[0]))]
        if len(found) > 1:
            raise InputError(f"{origin}: {listed(found)} may each hold the {key}; keep one of them")
        if found:
            tables[key] = read(parts[found[0]])
    if "nodes" not in tables:
        raise InputError(f"{origin}: has no table named nodes or grid; add one")
    return tables

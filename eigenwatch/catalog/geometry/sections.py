"""Text files that hold several tables: ARTeMIS's configuration and SAP2000's text export."""

import re

from eigenwatch.catalog.readers.small_tables import TableRow

_ARTEMIS = ("header", "t", "nodes", "lines", "surfaces", "setups", "equations")
_SAP_TITLE = re.compile(r'(?i)\s*TABLE: +"([^"]+)"\s*')
_SAP_FIELD = re.compile(r'(\w+)=("[^"]*"|\S+)')


def sections_in(lines: list[str], origin: str) -> dict[str, list[TableRow]] | None:
    """The tables by their titles, or None if the file is a single table."""
    if any(map(_SAP_TITLE.fullmatch, lines)):
        return _sap_tables(lines, origin)
    titles = [line.strip().lower() for line in lines]
    if "nodes" not in titles or len(set(titles) & set(_ARTEMIS)) < 2:
        return None
    tables: dict[str, list[TableRow]] = {}
    rows: list[TableRow] = []
    for number, (line, title) in enumerate(zip(lines, titles, strict=True), 1):
        if title in _ARTEMIS:
            rows = tables.setdefault(title, [])
        elif title:
            rows.append(TableRow(f"{origin}, line {number:,}", line.split()))
    return {title: tables[title] for title in ("nodes", "lines", "surfaces") if title in tables}


def _sap_tables(lines: list[str], origin: str) -> dict[str, list[TableRow]]:
    """Each row is a line of `Name=value` fields, which goes on if it ends with an underscore."""
    entries: dict[str, list[tuple[str, dict[str, str]]]] = {}
    rows: list[tuple[str, dict[str, str]]] = []
    goes_on = False
    for number, line in enumerate(lines, 1):
        fields = {name: value.strip('"') for name, value in _SAP_FIELD.findall(line)}
        if title := _SAP_TITLE.fullmatch(line):
            rows = entries.setdefault(title[1], [])
        elif goes_on and rows:
            rows[-1][1].update(fields)
        elif fields:
            rows.append((f"{origin}, line {number:,}", fields))
        goes_on = line.rstrip().endswith(" _")
    tables = {}
    for name, rows in entries.items():
        heading = list(dict.fromkeys(key for _, fields in rows for key in fields))
        body = [TableRow(place, [fields.get(key, "") for key in heading]) for place, fields in rows]
        tables[name] = [TableRow(origin, heading), *body]
    return tables

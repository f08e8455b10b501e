"""Modes as an Excel workbook."""

import json
from pathlib import Path
from typing import Any

import xarray as xr
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from eigenwatch.catalog.exports.tables import Rows, as_rows, mode_rows, shape_parts

_CELL_CHARACTERS = 32767


def write_xlsx(modes: xr.Dataset, path: Path) -> None:
    """Sheets of modes, of shapes by channel and by node, and of the settings behind them."""
    sheets = {"Modes": mode_rows(modes), "Shapes": _channel_rows(modes)}
    if "node_position" in modes:
        sheets["Nodes"] = _node_rows(modes)
    sheets["About"] = _about_rows(modes)
    workbook = Workbook(write_only=True)
    for title, (heading, *rows) in sheets.items():
        sheet = workbook.create_sheet(title)
        sheet.freeze_panes = "B2"
        for column, text in enumerate(heading, 1):
            sheet.column_dimensions[get_column_letter(column)].width = max(len(text) + 3, 14)
        sheet.append([_cell(sheet, text, bold=True) for text in heading])
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])
    workbook.save(path)


def _cell(sheet: Any, value: Any, *, bold: bool = False) -> Any:
    if not isinstance(value, str):
        return value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value)[:_CELL_CHARACTERS])
    # openpyxl takes "=1+1" for a formula and "#N/A" for an error; Excel would too, once edited.
    cell.data_type = "s"
    cell.number_format = "@"
    if bold:
        cell.font = Font(bold=True)
    return cell


def _channel_rows(modes: xr.Dataset) -> Rows:
    columns = {"channel": modes["channel"].values}
    for key in ("unit", "quantity", "node", "reference"):
        if f"channel_{key}" in modes.variables:
            columns[key] = modes[f"channel_{key}"].values
    if "channel_direction" in modes.variables:
        directions = modes["channel_direction"].transpose("axis", "channel").values
        columns |= {f"direction_{axis}": row for axis, row in zip("xyz", directions, strict=True)}
    parts = shape_parts(modes)
    for index, number in enumerate(modes["mode"].values):
        columns |= {f"mode {number} {part}": values[index] for part, values in parts.items()}
    return as_rows(columns)


def _node_rows(modes: xr.Dataset) -> Rows:
    columns = {"node": modes["node"].values}
    columns |= dict(
        zip("xyz", modes["node_position"].transpose("axis", "node").values, strict=True)
    )
    if "node_shape" in modes:
        shapes = modes["node_shape"].transpose("mode", "axis", "node")
        for number, shape in zip(modes["mode"].values, shapes, strict=True):
            for axis, along in zip("xyz", shape, strict=True):
                columns[f"mode {number} {axis} real"] = along.real.values
                columns[f"mode {number} {axis} imag"] = along.imag.where(along.notnull()).values
    return as_rows(columns)


def _about_rows(modes: xr.Dataset) -> Rows:
    attrs = modes.attrs
    entries = [(key, attrs[key]) for key in ("name", "eigenwatch_version") if key in attrs]
    entries += attrs.get("settings", {}).items()
    entries += [("warning", text) for text in attrs.get("warnings", [])]
    return [["key", "value"]] + [
        [key, value if isinstance(value, str | int | float) else json.dumps(value, default=str)]
        for key, value in entries
    ]

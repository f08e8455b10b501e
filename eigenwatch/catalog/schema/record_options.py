"""The options that say how to read records, shared by the command line and the Python API."""

import os
from collections.abc import Sequence
from typing import TypedDict

Selection = str | int | Sequence[str | int]


class RecordOptions(TypedDict, total=False):
    """How to read a source. An option that is absent or None is left to the file.

    rate_hz, or rate: samples per second.
    references, channels, drop: names or positions, as a sequence or as comma-separated text.
        Positions count the source's sensor columns from 0, or from the end if negative.
    variable: the variable, sheet, group or dataset to read, in a file that holds several.
    channels_in: "rows" or "columns", for a matrix; by default its shorter side.
    time_column: name or position (among all columns) of the time column, or "none".
    ignore_times: take the rows as evenly spaced, whatever their time stamps say.
    encoding: the code page of a text file.
    decimal: "." or ",".
    date_format: the `strptime` pattern of a date column.
    geometry: a UFF file, a table of nodes, or a folder or workbook with tables of nodes, lines,
        surfaces and sensors.
    """

    rate: float | None
    rate_hz: float | None
    references: Selection | None
    channels: Selection | None
    drop: Selection | None
    variable: str | None
    channels_in: str | None
    time_column: str | int | None
    ignore_times: bool | None
    encoding: str | None
    decimal: str | None
    date_format: str | None
    geometry: str | os.PathLike[str] | None

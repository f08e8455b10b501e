"""The options that say how to read records, shared by the command line and the Python API."""

import math
import os
from collections.abc import Sequence
from numbers import Real
from typing import TypedDict, cast

from eigenwatch.errors import InputError
from eigenwatch.text.names import quoted, suggestion

Selection = str | int | Sequence[str | int]


class RecordOptions(TypedDict, total=False):
    """How to read a source. An option that is absent or None is left to the file.

    rate_hz, or rate: samples per second.
    references, channels, drop: names or positions, as a sequence or as comma-separated text.
        Positions count the source's sensor columns from 0, or from the end if negative.
    variable: the variable, sheet, group or dataset to read, in a file that holds several.
    channels_in: "rows" or "columns", for a matrix; by default its shorter side. "wrapped" is one
        channel that is written over several values a line.
    sensor_column: the column that says which sensor a row is from, or "none".
    one_setup: the files hold sensors that recorded together, and make one setup.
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
    sensor_column: str | int | None
    one_setup: bool | None
    ignore_times: bool | None
    encoding: str | None
    decimal: str | None
    date_format: str | None
    geometry: str | os.PathLike[str] | None


_CHOICES = {"channels_in": ("rows", "columns", "wrapped"), "decimal": (".", ",")}


def checked_options(options: RecordOptions) -> RecordOptions:
    """The options that are given, with `rate_hz` as `rate`. A wrong one is refused."""
    from eigenwatch.python_calls import one_rate

    known = list(RecordOptions.__annotations__)
    for key in options:
        if key not in known:
            raise TypeError(f"unknown option {quoted(key)}; {suggestion(key, known)}")
    options = options.copy()
    rate = options["rate"] = one_rate(options.get("rate"), options.pop("rate_hz", None))
    if rate is not None and not (isinstance(rate, Real) and 0 < float(rate) < math.inf):
        raise InputError(f"--rate is {rate!r}; give the samples per second, a positive number")
    for key, choices in _CHOICES.items():
        if options.get(key) not in (None, *choices):
            raise InputError(
                f"--{key.replace('_', '-')} is {quoted(options.get(key))}; "
                f"write {' or '.join(map(repr, choices))}"
            )
    return cast(RecordOptions, {key: value for key, value in options.items() if value is not None})

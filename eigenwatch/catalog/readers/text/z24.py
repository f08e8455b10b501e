"""The Z24 benchmark's `.aaa` files, one channel each.

A name, the number of samples, the time step, one value a line, `Timehistories end here`, and a
footer. This reader follows that description; it has not been run on an original file.
"""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from eigenwatch.catalog.readers.metadata import rate_from_step
from eigenwatch.catalog.readers.separate_channels import SeparateChannel
from eigenwatch.catalog.readers.text.cells import parse_number
from eigenwatch.catalog.readers.text.stamps import parse_moment
from eigenwatch.catalog.schema.limits import MAX_CHANNEL_FILE_BYTES
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import read_small_text
from eigenwatch.text.names import quoted


def aaa_series(path: Path) -> list[SeparateChannel]:
    """The channel in one file."""
    content = read_small_text(path, MAX_CHANNEL_FILE_BYTES)
    body, *footer = re.split(r"(?i)timehistories\s+end\s+here", content, maxsplit=1)
    name, *rest = body.split("\n")
    lines = [(number, line.strip()) for number, line in enumerate(rest, 2) if line.strip()]
    numbers = []
    for number, line in lines:
        if (value := parse_number(line, None)) is None:
            raise InputError(
                f"{path}, line {number:,}: {quoted(line)} is not a number; an .aaa file has a "
                "name, the sample count, the time step and then one value a line"
            )
        numbers.append(value)
    if len(numbers) < 2 or not footer:
        raise InputError(f"{path}: ends before 'Timehistories end here'; copy the file again")
    count, step, *values = numbers
    if count != len(values):
        raise InputError(
            f"{path}: announces {count:,.0f} samples but holds {len(values):,}; copy the file again"
        )
    channel = SeparateChannel.of(
        name.split("|")[0].strip().removesuffix(".aaa") or path.stem,  # as in 01C1403.aaa|8Averages
        np.array(values),
        rate_hz=rate_from_step(step, lines[1][1]),
        start_time=_start(footer[0]),
        unit="g" if re.search(r"(?i)samples are in g\b", footer[0]) else "",
    )
    return [channel]


def _start(footer: str) -> datetime | None:
    """The footer has a line such as `Segment #1 Start :Fri Mar 14 09:30:00 2025`."""
    stated = re.search(r"(?i)#1 +start *: *\w+ +(\w+ +\d+) +([\d:]+) +(\d{4})", footer)
    return parse_moment(f"{stated[1]} {stated[3]} {stated[2]}") if stated else None

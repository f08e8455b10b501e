"""Tell whether the numbered parts of a file are runs, blocks of one record, or channels."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from eigenwatch.catalog.readers.record import Block, Record
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed

RUN_WORDS = (
    r"run|set_?up|test|trial|meas[a-z]*|mess(?:ung)?|rec(?:ord(?:ing)?)?|event|sweep|shot|take|"
    r"acq[a-z]*|session|capture|exp(?:eriment)?|essai|versuch|case|scenario|hit|rep(?:eat)?|day"
)
_RUN = re.compile(
    rf"(?i)(?<![a-z])(?:{RUN_WORDS})[ _#.-]*(?:\d+|(?<=[ _-])[a-z](?![a-z]))|"
    r"(?:19|20)\d\d-?[01]\d-?[0-3]\d(?:[T_ -]?[\d:.-]+)?|"
    r"(?<!\d)[0-2]\d[-:][0-5]\d[-:][0-5]\d(?!\d)"
)
_BLOCK = re.compile(
    r"(?i)(?<![a-z])(?:block|blk|chunk|seg(?:ment)?|part|buffer|batch|packet|piece)[ _#.-]*\d+"
)

Span = tuple[float, float]


@dataclass(frozen=True)
class Part:
    """One setup inside a file. `variable` selects it, and `name` follows the file's name.

    `fields` are the single numbers that the file keeps with the run, such as its airspeed.
    """

    variable: str
    name: str
    fields: Mapping[str, float] = field(default_factory=dict)


def run_label(name: str) -> str:
    """The part of a name that numbers or dates a run, such as `run2` in `acc_run2`."""
    return match[0] if (match := _RUN.search(name)) else ""


def block_label(name: str) -> str:
    """The part of a name that numbers a block of one long record."""
    return match[0] if (match := _BLOCK.search(name)) else ""


def follow_one_another(spans: Sequence[Span | None]) -> bool | None:
    """Whether stretches of time come in turn, or None if some are not known."""
    known = sorted(span for span in spans if span)
    if len(known) < max(len(spans), 2):
        return None
    # Blocks may repeat a few samples, and their starts are rounded.
    return all(
        second[0] >= first[1] - 0.05 * (first[1] - first[0]) for first, second in pairwise(known)
    )


def joined(records: Sequence[Record], labels: Sequence[str]) -> Record:
    """Blocks as one record. Where they state their starts, time between them is a gap."""
    first = records[0]
    if any(
        len(each.channels) != len(first.channels)
        or (each.rate_hz, each.calibration) != (first.rate_hz, first.calibration)
        for each in records
    ):
        raise InputError(
            f"{first.origin}: the blocks {listed(labels, 3)} differ in their channels or rates; "
            "choose one with --variable"
        )
    offsets = [
        (each.start_time - first.start_time).total_seconds()
        if each.start_time and first.start_time and each.start_time != first.start_time
        else each.time_origin - first.time_origin
        for each in records
    ]
    is_timed = len(set(offsets)) == len(records)

    def blocks() -> Iterator[Block]:
        for record, offset in zip(records, offsets, strict=True):
            row = 0
            for values, times in record.blocks:
                if times is None and is_timed and record.rate_hz:
                    times = np.arange(row, row + len(values)) / record.rate_hz
                row += len(values)
                yield Block(values, None if times is None else times + offset)

    message = f"{listed(labels, 3)} are joined into one record; --variable chooses among them"
    return replace(
        first, blocks=blocks(), findings=(*first.findings, Finding("blocks", "", message))
    )

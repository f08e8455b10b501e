"""Parse a large text file in parts on several workers.

A part is read by the ordinary reader, as a file of the first lines and then its own, so every
decision about the table falls as it does for the whole. The parts count only if each of their lines
became exactly one row and their times join. Otherwise one worker reads the file from start to end.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from eigenwatch.catalog.campaigns.setup_reading import ReadJob, ReadSetup, open_record, take_record
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.seekable import SeekableBlocks
from eigenwatch.errors import InputError
from eigenwatch.scratch import temporary_folder

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
# A part repeats the first lines, so a smaller one would spend its time on those.
_PART_BYTES = (16 << 20, 256 << 20)
_HEAD_BYTES, _HEAD_LINES = 1 << 20, 6000  # more than the reader looks at for any decision


@dataclass(frozen=True)
class TextPart:
    """The lines that begin in `span`. Its rows go to the file `target`, each led by its time."""

    job: ReadJob
    span: range
    target: str


@dataclass(frozen=True)
class ParsedPart:
    """`times` are the first, the last and the usual step, or None without time stamps."""

    target: str
    n_rows: int
    times: tuple[float, float, float] | None


def plan_parts(jobs: Mapping[int, ReadJob], n_workers: int) -> dict[int, list[TextPart]]:
    """Parts of the files that would leave workers idle: very large ones, and the last few."""
    paths = {k: job.plan.source for k, job in jobs.items() if isinstance(job.plan.source, Path)}
    sizes = {k: path.stat().st_size for k, path in paths.items() if path.is_file()}
    share = sum(sizes.values()) / n_workers
    usual = sorted((k for k in sizes if sizes[k] <= share), key=sizes.__getitem__, reverse=True)
    whole = set(usual[: len(usual) - len(usual) % n_workers])
    parts = {}
    for k, size in sizes.items():
        folder, (least, most) = jobs[k].folder, _PART_BYTES
        count = min(n_workers * -(-size // (most * n_workers)), size // least)
        is_text = paths[k].suffix.lower() in _SUFFIXES
        if (
            is_text
            and k not in whole
            and count > 1
            and n_workers > 1
            and folder
            and "://" not in folder
        ):
            edges = pairwise(size * n // count for n in range(count + 1))
            parts[k] = [TextPart(jobs[k], range(a, b), f"{folder}/part-{a}") for a, b in edges]
    return parts


def parse_part(part: TextPart) -> ParsedPart | None:
    """None if these lines are not just further rows of a plain table."""
    with temporary_folder() as folder, part.job.plan.source.open("rb") as file:
        head = file.read(_HEAD_BYTES) + file.readline()
        head += b"".join(file.readline(_HEAD_BYTES) for _ in range(_HEAD_LINES - head.count(b"\n")))
        if b"\0" in head or not head.endswith(b"\n"):  # UTF-16, or a binary format
            return None
        copy = folder / part.job.plan.source.name
        copy.write_bytes(head)
        try:
            skipped = sum(len(values) for values, _ in _plain_record(part.job, copy).blocks)
            file.seek(max(part.span.start, len(head)) - 1)
            file.readline()
            n_lines, last = 0, b"\n"
            with copy.open("ab") as longer:
                while (left := part.span.stop - file.tell()) > 0 and (
                    text := file.read(min(left, _HEAD_BYTES))
                ):
                    text += b"" if text.endswith(b"\n") else file.readline()
                    n_lines, last = n_lines + text.count(b"\n"), text[-1:]
                    longer.write(text)
            n_lines += last != b"\n"
            first_row = skipped if part.span.start else 0
            parsed = _write_rows(_plain_record(part.job, copy), first_row, part.target)
        except InputError:  # reading the whole file then names the right line
            return None
    return parsed if parsed and first_row + parsed.n_rows == skipped + n_lines else None


def _plain_record(job: ReadJob, copy: Path) -> Record:
    record = open_record(replace(job.plan, source=copy), job.placement)[0]
    if not record.is_plain or isinstance(record.blocks, SeekableBlocks):
        raise InputError(f"{copy}: is no plain table of text")
    return record


def _write_rows(record: Record, first_row: int, target: str) -> ParsedPart | None:
    n_rows, times = -first_row, None
    with Path(target).open("wb") as file:
        for values, stamps in record.blocks:
            skip, n_rows = max(-n_rows, 0), n_rows + len(values)
            if skip < len(values):
                rows = np.zeros((len(values) - skip, 1 + values.shape[1]))
                rows[:, 1:] = values[skip:]
                if stamps is not None:
                    rows[:, 0] = stamps[skip:]
                    step = (stamps[-1] - stamps[0]) / max(len(stamps) - 1, 1)
                    first, _, usual = times or (rows[0, 0], 0.0, step)
                    times = (first, rows[-1, 0], usual)
                file.write(rows.data)
    return None if record.late_findings else ParsedPart(target, n_rows, times)


def do_join(parts: Sequence[ParsedPart | None]) -> bool:
    """A time of day that passed midnight in an earlier part, for one, shows as a jump."""
    found = [part for part in parts if part]
    times = [part.times for part in found if part.times]
    return len(found) == len(parts) and all(
        0 <= later[0] - last <= max(10 * step, 1.0) for (_, last, step), later in pairwise(times)
    )


def read_parts(job: ReadJob, parts: Sequence[ParsedPart]) -> ReadSetup:
    """The file's record, with the parsed parts for its rows."""
    record, offered = open_record(job.plan, job.placement)
    n_rows, width = sum(part.n_rows for part in parts), 1 + len(record.channels)
    values = partial(_read_rows, parts, width, slice(1, None))
    times = partial(_read_rows, parts, width, 0) if parts[0].times else None
    record = replace(record, blocks=SeekableBlocks(n_rows, width, values, times))
    setup = take_record(record, replace(job, seekable="folder"))
    return ReadSetup(setup, offered, record.origin)


def _read_rows(
    parts: Sequence[ParsedPart], width: int, columns: slice | int, start: int, stop: int
) -> np.ndarray:
    found = [np.empty((0, width))]
    for part in parts:
        first, last = max(start, 0), min(stop, part.n_rows)
        if first < last:
            rows = np.fromfile(part.target, float, (last - first) * width, offset=8 * first * width)
            found.append(rows.reshape(-1, width))
        start, stop = start - part.n_rows, stop - part.n_rows
    return (found[1] if len(found) == 2 else np.concatenate(found))[:, columns]

"""Cut a stream of rows into screened chunks, on disk or in memory."""

import shutil
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from eigenwatch.catalog.storage.samples import (
    ArraySamples,
    StoredSamples,
    chunk_rows_for,
    gap_type,
    write_chunk,
)
from eigenwatch.tasks.arrays import Indices
from eigenwatch.tasks.signal.screening import Screen

RawSamples = ArraySamples | StoredSamples


def write_samples(
    blocks: Iterable[np.ndarray], n_channels: int, folder: Path | None
) -> tuple[RawSamples, Screen]:
    """Screen all blocks and keep them in `folder`, or in memory if that is None."""
    screen = Screen(n_channels)
    if folder is None:
        kept = list(blocks) or [np.empty((0, n_channels))]
        in_memory = ArraySamples(kept[0] if len(kept) == 1 else np.concatenate(kept))
        for chunk in raw_chunks(in_memory):
            screen.add(chunk)
        return in_memory, screen

    folder.mkdir(parents=True)
    blocks = iter(blocks)
    first = next(blocks, np.empty((0, n_channels)))
    dtype = first.dtype.newbyteorder("<")
    chunk_rows = chunk_rows_for(n_channels, dtype)

    def written() -> StoredSamples:
        return StoredSamples(str(folder), screen.n_rows, n_channels, chunk_rows, dtype.str)

    with ThreadPoolExecutor(1) as writer:  # a chunk is written while it is screened
        for index, chunk in enumerate(_even_chunks(chain([first], blocks), chunk_rows)):
            if not index:
                chunk_rows = len(chunk)  # a short record is one chunk, and is not padded
            if not np.can_cast(chunk.dtype, dtype):
                # The first gap in a record of integers: what is written needs the wider type too.
                wider = np.result_type(dtype, chunk.dtype).newbyteorder("<")
                for earlier, rows in enumerate(raw_chunks(written())):
                    write_chunk(folder, earlier, rows.astype(wider), chunk_rows)
                dtype = wider
            stored = chunk.astype(dtype, copy=False)
            writing = writer.submit(write_chunk, folder, index, stored, chunk_rows)
            screen.add(chunk)
            writing.result()
    return written(), screen


def open_gaps(
    samples: RawSamples, gap_rows: Indices, lost: Indices, n_channels: int
) -> tuple[RawSamples, Screen]:
    """Write the samples again with `lost[i]` rows of NaN before row `gap_rows[i]`."""
    if isinstance(samples, ArraySamples):
        return write_samples(_with_gaps(samples, gap_rows, lost), n_channels, None)
    folder = Path(samples.folder)
    closed_up = folder.rename(folder.with_name("closed_up"))
    source = replace(samples, folder=str(closed_up))
    result = write_samples(_with_gaps(source, gap_rows, lost), n_channels, folder)
    shutil.rmtree(closed_up)
    return result


def raw_chunks(samples: RawSamples) -> Iterator[np.ndarray]:
    """All rows, a chunk at a time, without calibration."""
    read = samples.read_raw if isinstance(samples, StoredSamples) else samples.read
    for start in range(0, samples.n_rows, samples.chunk_rows):
        yield read(start, start + samples.chunk_rows)


def _with_gaps(samples: RawSamples, gap_rows: Indices, lost: Indices) -> Iterator[np.ndarray]:
    step = samples.chunk_rows
    for index, chunk in enumerate(raw_chunks(samples)):
        chunk = chunk.astype(gap_type(chunk.dtype), copy=False)
        blank = np.full((step, chunk.shape[1]), np.nan, chunk.dtype)
        first, stop = np.searchsorted(gap_rows, [index * step, (index + 1) * step])
        head, *pieces = np.split(chunk, gap_rows[first:stop] - index * step)
        yield head
        for count, piece in zip(lost[first:stop], pieces, strict=True):
            yield from (blank[: count - done] for done in range(0, count, step))
            yield piece


def _even_chunks(blocks: Iterable[np.ndarray], chunk_rows: int) -> Iterator[np.ndarray]:
    pending: list[np.ndarray] = []
    room = chunk_rows
    for block in blocks:
        while len(block) >= room:
            yield np.concatenate([*pending, block[:room]]) if pending else block[:room]
            block, pending, room = block[room:], [], chunk_rows
        if len(block):
            pending.append(block)
            room -= len(block)
    if pending:
        yield np.concatenate(pending)

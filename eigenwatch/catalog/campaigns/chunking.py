"""Cut rows into screened chunks: a whole stream, or one piece of a source that can be sought in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from eigenwatch.catalog.campaigns.in_place import OpenBlocks
from eigenwatch.catalog.schema.limits import check_free_space
from eigenwatch.catalog.storage.samples import (
    ArraySamples,
    StoredSamples,
    as_bytes,
    chunk_rows_for,
    write_chunk,
)
from eigenwatch.catalog.storage.zarr_writer import checksum_of
from eigenwatch.tasks.signal.screening import Screen

RawSamples = ArraySamples | StoredSamples
_CHUNKS_BETWEEN_CHECKS = 32  # of the free space
# With fewer, the threads queue for Python between NumPy's calls; more would leave the cache.
_VALUES_AT_ONCE = 600_000


def write_samples(
    blocks: Iterable[np.ndarray], n_channels: int, folder: Path | None, origin: str
) -> tuple[RawSamples, Screen]:
    """Screen all blocks and keep them in the existing `folder`, or in memory if that is None."""
    screen, blocks = Screen(n_channels), map(_storable, blocks)
    if folder is None:
        kept = list(blocks) or [np.empty((0, n_channels))]
        in_memory = ArraySamples(kept[0] if len(kept) == 1 else np.concatenate(kept))
        for chunk in _raw_chunks(in_memory):
            screen.add(chunk)
        return in_memory, screen

    first = next(blocks, np.empty((0, n_channels)))
    dtype = first.dtype.newbyteorder("<")
    chunk_rows = chunk_rows_for(n_channels, dtype)

    def written() -> StoredSamples:
        return StoredSamples(str(folder), screen.n_rows, n_channels, chunk_rows, dtype.str)

    for index, chunk in enumerate(_even_chunks(chain([first], blocks), chunk_rows)):
        if not index:
            chunk_rows = len(chunk)  # a short record is one chunk, and is not padded
        elif not index % _CHUNKS_BETWEEN_CHECKS:
            check_free_space(folder, _CHUNKS_BETWEEN_CHECKS * chunk.nbytes, origin)
        if not np.can_cast(chunk.dtype, dtype):
            # The first gap in a record of integers: what is written needs the wider type too.
            wider = np.result_type(dtype, chunk.dtype).newbyteorder("<")
            for earlier, rows in enumerate(_raw_chunks(written())):
                write_chunk(folder, earlier, rows.astype(wider), chunk_rows)
            dtype = wider
        write_chunk(folder, index, chunk.astype(dtype, copy=False), chunk_rows)
        screen.add(chunk)
    return written(), screen


@dataclass(frozen=True)
class Piece:
    """Rows from a chunk's border on, to be screened and, given a `folder`, written there.

    Without a `dtype` they keep their own.
    """

    rows: range
    chunk_rows: int
    folder: str | None
    dtype: np.dtype | None = None


@dataclass(frozen=True)
class ScreenedPiece:
    screen: Screen
    dtype: np.dtype
    checksums: bytes


def screen_piece(open_blocks: OpenBlocks, piece: Piece) -> ScreenedPiece:
    screen, checksums = None, []
    blocks = open_blocks()
    read, dtype = blocks.reader(piece.rows.stop), piece.dtype
    step = piece.chunk_rows * max(_VALUES_AT_ONCE // blocks.width // piece.chunk_rows, 1)
    for start in piece.rows[::step]:
        rows = _storable(read(start, min(start + step, piece.rows.stop)))
        dtype = rows.dtype.newbyteorder("<") if dtype is None else dtype
        if not np.can_cast(rows.dtype, dtype):  # the first gap in a record of integers
            wider = np.result_type(dtype, rows.dtype).newbyteorder("<")
            return screen_piece(open_blocks, replace(piece, dtype=wider))
        rows = np.ascontiguousarray(rows, dtype)
        screen = screen or Screen(rows.shape[1], start)
        screen.add(rows)
        for at in range(0, len(rows), piece.chunk_rows):
            chunk = rows[at : at + piece.chunk_rows]
            if piece.folder:
                write_chunk(piece.folder, (start + at) // piece.chunk_rows, chunk, piece.chunk_rows)
            else:
                checksums.append(checksum_of(as_bytes(chunk)))
    assert screen
    assert dtype is not None
    return ScreenedPiece(screen, dtype, b"".join(checksums))


def _storable(values: np.ndarray) -> np.ndarray:
    """zarr has no floats wider than 64 bits."""
    return values.astype(np.float64) if values.dtype.itemsize > 8 else values


def _raw_chunks(samples: RawSamples) -> Iterator[np.ndarray]:
    """All rows, a chunk at a time, without calibration."""
    read = samples.read_raw if isinstance(samples, StoredSamples) else samples.read
    for start in range(0, samples.n_rows, samples.chunk_rows):
        yield read(start, start + samples.chunk_rows)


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

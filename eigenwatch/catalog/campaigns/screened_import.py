"""Turn a record into a setup: settle its rate, screen its samples, and put them where they stay."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import reduce
from hashlib import sha256
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from eigenwatch.catalog.campaigns.chunking import Piece, RawSamples, ScreenedPiece, write_samples
from eigenwatch.catalog.campaigns.findings import SAMPLE_KINDS, sample_findings
from eigenwatch.catalog.campaigns.in_place import FileMark, InPlaceSamples, OpenBlocks
from eigenwatch.catalog.campaigns.timing import RowReader, Settled, check_rate_known, settle_times
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.seekable import ReadRows, SeekableBlocks
from eigenwatch.catalog.schema.campaign import Setup
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.samples import (
    ArraySamples,
    Scaling,
    StoredSamples,
    chunk_rows_for,
)
from eigenwatch.catalog.storage.urls import as_url, below, transfer_all, write_bytes
from eigenwatch.errors import InputError
from eigenwatch.scratch import temporary_folder
from eigenwatch.tasks.signal.screening import Screen

_STAMPS_IN_MEMORY = 16 << 20
# A piece of this many values takes some hundredths of a second, far more than its scheduling.
VALUES_PER_PIECE = 2**23
_MOST_PIECES = 512  # of one record


@dataclass(frozen=True)
class Unread:
    """A setup that lacks only its samples, which can be screened in pieces side by side.

    They are written to `folder`, or left in place if that is None. `files` hold them.
    """

    setup: Setup
    calibration: Scaling | None
    open_blocks: OpenBlocks
    pieces: tuple[Piece, ...]
    files: tuple[FileMark, ...]

    def again(self, screened: Sequence[ScreenedPiece]) -> dict[int, Piece]:
        """The pieces to do again, for they came out as integers where others have gaps."""
        widest = np.result_type(*(each.dtype for each in screened)).newbyteorder("<")
        narrow = [k for k, each in enumerate(screened) if each.dtype != widest]
        return {k: replace(self.pieces[k], dtype=widest) for k in narrow}

    def finish(self, screened: Sequence[ScreenedPiece]) -> Setup:
        screen, last = reduce(Screen.join, (each.screen for each in screened)), self.pieces[-1]
        layout = (last.rows.stop, len(self.setup.channels), last.chunk_rows, screened[0].dtype.str)
        samples = StoredSamples(last.folder or self.setup.origin, *layout)
        if not last.folder:
            digest = sha256(b"".join(each.checksums for each in screened)).hexdigest()
            samples = InPlaceSamples(
                **vars(samples), open_blocks=self.open_blocks, fingerprint=digest, files=self.files
            )
            samples.check_complete()
        return _with_samples(self.setup, self.calibration, samples, screen)


def take_in(record: Record, options: RecordOptions, folder: str | None) -> Setup:
    """Read a record from start to end into `folder`, which may be a URL, or else into memory."""
    first = next(record.blocks, None)
    if first is None or not len(first.values):
        raise _no_samples(record)
    record = replace(record, blocks=chain([first], record.blocks))
    check_rate_known(record, options, first.times is not None)
    with ExitStack() as stack:
        local = _local_folder(folder, stack)
        stamps = stack.enter_context(tempfile.SpooledTemporaryFile(_STAMPS_IN_MEMORY))
        n_channels = len(record.channels)
        samples, screen = write_samples(_values(record, stamps), n_channels, local, record.origin)
        rows = RowReader(_raw_reader(samples), samples.n_rows)
        settled = settle_times(record, options, rows, _stamp_reader(stamps))
        if settled.blocks is not None:
            samples, screen = _written_again(_values_of(settled.blocks), record, local)
        samples = _moved(samples, folder)
    return _with_samples(_described(record, settled), record.calibration, samples, screen)


def prepare_pieces(
    record: Record,
    options: RecordOptions,
    open_blocks: OpenBlocks,
    folder: str | None,
    *,
    in_place: bool,
    files: tuple[FileMark, ...] = (),
) -> Setup | Unread:
    """Settle the times of a record with `SeekableBlocks`, and cut it into pieces.

    A record whose rows the times move is not read in pieces, but here, into `folder`.
    """
    blocks = record.blocks
    assert isinstance(blocks, SeekableBlocks)
    if not blocks.n_rows:
        raise _no_samples(record)
    check_rate_known(record, options, blocks.times is not None)
    with ExitStack() as stack:
        stamps = stack.enter_context(tempfile.SpooledTemporaryFile(_STAMPS_IN_MEMORY))
        for span in blocks.spans(0, blocks.n_rows) if blocks.times else ():
            stamps.write(np.asarray(blocks.times(*span), np.float64).tobytes())  # type: ignore[misc]
        rows = RowReader(blocks.reader(), blocks.n_rows)
        settled = settle_times(record, options, rows, _stamp_reader(stamps))
        setup = _described(record, settled)
        if settled.blocks is not None:
            local = _local_folder(folder, stack)
            samples, screen = write_samples(
                _values_of(settled.blocks), len(setup.channels), local, setup.origin
            )
            return _with_samples(setup, record.calibration, _moved(samples, folder), screen)
    pieces = cut_into_pieces(blocks, len(record.channels), None if in_place else folder)
    return Unread(setup, record.calibration, open_blocks, pieces, files)


def cut_into_pieces(
    blocks: SeekableBlocks, n_channels: int, folder: str | None
) -> tuple[Piece, ...]:
    """None is shorter than a chunk of the source, so at most two pieces need any such chunk."""
    # Learning the type of a lazy array's values would cost a chunk.
    dtype = np.dtype(float) if blocks.chunks.lazy else blocks.values(0, 1).dtype
    chunk_rows = min(chunk_rows_for(n_channels, dtype), blocks.n_rows)
    wanted = max(
        VALUES_PER_PIECE // blocks.width, blocks.longest_chunk, blocks.n_rows // _MOST_PIECES
    )
    step = -(-wanted // chunk_rows) * chunk_rows
    rows = range(blocks.n_rows)
    return tuple(Piece(rows[start : start + step], chunk_rows, folder) for start in rows[::step])


def _no_samples(record: Record) -> InputError:
    return InputError(f"{record.origin}: holds no samples; check that the recording ran")


def _values(record: Record, stamps: IO[bytes]) -> Iterator[np.ndarray]:
    """The blocks' values, while their time stamps go to `stamps`."""
    for values, times in record.blocks:
        if values.shape[1:] != (len(record.channels),):
            raise InputError(
                f"{record.origin}: has {len(record.channels)} channel names for samples of shape "
                f"{values.shape}; give one name for each column"
            )
        if times is not None:
            stamps.write(np.asarray(times, np.float64).tobytes())
        yield values


def _values_of(blocks: SeekableBlocks) -> Iterator[np.ndarray]:
    return (block.values for block in blocks)


def _stamp_reader(stamps: IO[bytes]) -> ReadRows | None:
    def read(start: int, stop: int) -> np.ndarray:
        stamps.seek(8 * start)
        return np.frombuffer(stamps.read(8 * (stop - start)), np.float64)

    return read if stamps.tell() else None


def _raw_reader(samples: RawSamples) -> ReadRows:
    return samples.in_sequence().read_raw if isinstance(samples, StoredSamples) else samples.read


def _local_folder(folder: str | None, stack: ExitStack) -> Path | None:
    """A stream's chunks may have to be written twice, so those for a URL are first made here."""
    if folder is None:
        return None
    if as_url(folder):
        return stack.enter_context(temporary_folder())
    Path(folder).mkdir(parents=True, exist_ok=True)
    return Path(folder)


def _written_again(
    blocks: Iterable[np.ndarray], record: Record, folder: Path | None
) -> tuple[RawSamples, Screen]:
    """`blocks` are read from the chunks in `folder`, and take their place."""
    if folder is None:
        return write_samples(blocks, len(record.channels), None, record.origin)
    (aside := folder / "again").mkdir()
    samples, screen = write_samples(blocks, len(record.channels), aside, record.origin)
    for chunk in folder.glob("c.*"):
        chunk.unlink()
    for chunk in list(aside.iterdir()):
        chunk.rename(folder / chunk.name)
    aside.rmdir()
    assert isinstance(samples, StoredSamples)
    return replace(samples, folder=str(folder)), screen


def _moved(samples: RawSamples, folder: str | None) -> RawSamples:
    if isinstance(samples, ArraySamples) or not (url := as_url(folder)):
        return samples
    local = Path(samples.folder)
    names = [chunk.name for chunk in local.iterdir()]
    transfer_all(url, lambda name: write_bytes(below(url, name), local / name), names)
    return replace(samples, folder=url)


def _described(record: Record, settled: Settled) -> Setup:
    """The setup, as yet without samples."""
    earlier = [finding for finding in record.findings if finding.kind not in SAMPLE_KINDS]
    return Setup(
        name=record.name,
        rate_hz=settled.rate_hz,
        channels=record.channels,
        samples=ArraySamples(np.empty((0, len(record.channels)))),
        origin=record.origin,
        start_time=settled.start_time,
        findings=(*earlier, *record.late_findings, *settled.findings),
    )


def _with_samples(
    setup: Setup, calibration: Scaling | None, samples: RawSamples, screen: Screen
) -> Setup:
    faults = screen.faults()
    found = sample_findings(faults, setup.channels, samples.n_rows, setup.rate_hz, calibration)
    readable = _readable(samples, calibration, any(each.infinite for each in faults))
    return replace(setup, samples=readable, findings=(*setup.findings, *found))


def _readable(samples: RawSamples, calibration: Scaling | None, infinite: bool) -> RawSamples:
    if not isinstance(samples, ArraySamples):
        return replace(samples, calibration=calibration, has_infinities=infinite)
    values = calibration.apply(samples.values) if calibration else samples.values
    return ArraySamples(np.where(np.isinf(values), np.nan, values) if infinite else values)

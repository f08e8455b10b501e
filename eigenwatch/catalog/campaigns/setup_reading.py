"""The task that reads one setup's source, on a worker or in the driver."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

from eigenwatch.catalog.campaigns.chunking import screen_piece
from eigenwatch.catalog.campaigns.in_place import OpenBlocks, mark_of, packed
from eigenwatch.catalog.campaigns.outside_sources import ForeignStore, RemoteFile
from eigenwatch.catalog.campaigns.read_plans import SetupPlan
from eigenwatch.catalog.campaigns.screened_import import (
    VALUES_PER_PIECE,
    Unread,
    prepare_pieces,
    take_in,
)
from eigenwatch.catalog.channels.selection import ChannelChooser
from eigenwatch.catalog.geometry.placement import Placement
from eigenwatch.catalog.readers.files import ChannelFiles, read_file
from eigenwatch.catalog.readers.memory import read_object, record_of_setup
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.seekable import SeekableBlocks
from eigenwatch.catalog.schema.campaign import Channel, Finding, Setup
from eigenwatch.catalog.storage.urls import fetched
from eigenwatch.errors import InputError

# A task reads whole chunks of a source. Larger ones than this are better cut once, in a copy.
_LARGEST_CHUNK_IN_PLACE = 2**21  # values
# A lazy array's graph may be large. Anything else that pickles larger carries its samples along.
_MOST_GRAPH_BYTES, _MOST_HANDLE_BYTES = 64 << 20, 256 << 10


@dataclass(frozen=True)
class ReadJob:
    """One setup to read. Its samples go to `folder` or, if that is None, to memory.

    `seekable` says where those of a source that can be sought in go instead: they may stay in
    "place", or go to "memory" too. The task itself screens up to `most_values` of such a source.
    """

    plan: SetupPlan
    placement: Placement | None
    folder: str | None
    seekable: Literal["place", "memory", "folder"]
    most_values: int = 0


@dataclass(frozen=True)
class ReadSetup:
    """`offered` are the source's channels before the user's choice among them."""

    setup: Setup | Unread
    offered: tuple[Channel, ...]
    origin: str


@dataclass(frozen=True)
class HeldBlocks:
    """Blocks that only this process can read."""

    blocks: SeekableBlocks

    def __call__(self) -> SeekableBlocks:
        return self.blocks


def read_setup(job: ReadJob) -> ReadSetup:
    source = job.plan.source
    if isinstance(source, RemoteFile):
        with fetched(source.url) as copy:
            if not copy.is_file():
                raise InputError(f"{source.url}: is gone; give the URL of a record file")
            record, offered = open_record(replace(job.plan, source=copy), job.placement)
            setup = take_in(record, job.plan.options, job.folder)
        return ReadSetup(replace(setup, origin=source.url), offered, source.url)
    record, offered = open_record(job.plan, job.placement)
    taken = take_record(record, job)
    if isinstance(taken, Unread) and _n_values(record) <= job.most_values:
        held = HeldBlocks(record.blocks)  # type: ignore[arg-type]
        screened = [screen_piece(held, piece) for piece in taken.pieces]
        for k, piece in taken.again(screened).items():
            screened[k] = screen_piece(held, piece)
        taken = taken.finish(screened)
    return ReadSetup(taken, offered, record.origin)


def local_files(source: object) -> list[str]:
    """The files and folders on this machine that a plan's source names."""
    if isinstance(source, ForeignStore):
        return [] if "://" in source.place else [source.place]
    paths = source if isinstance(source, ChannelFiles) else [source]
    return [str(path) for path in paths if isinstance(path, Path)]


def is_file_source(source: object) -> bool:
    return isinstance(source, Path | ChannelFiles | RemoteFile | ForeignStore)


def open_record(plan: SetupPlan, placement: Placement | None) -> tuple[Record, tuple[Channel, ...]]:
    if isinstance(plan.source, Setup):  # its channels are chosen already
        return record_of_setup(plan.source), plan.source.channels
    if isinstance(plan.source, Path | ChannelFiles):
        record = read_file(plan.source, plan.options)
    elif isinstance(plan.source, ForeignStore):
        record = plan.source.read(plan.options)
    else:
        record = read_object(plan.source, plan.name, plan.options)
    if placement:
        record = replace(record, channels=tuple(map(placement.in_global_axes, record.channels)))
    offered = plan.describe(record.channels, record.origin)
    # As for one setup of several: a name that it lacks may be in another.
    columns, channels = ChannelChooser(2).choose(offered, plan.options, record.origin)
    findings = renamed_findings(record.findings, record.channels, offered)
    record = replace(record, channels=offered, findings=findings).select(columns)
    return replace(record, channels=channels), offered


def take_record(record: Record, job: ReadJob) -> Setup | Unread:
    blocks, options, is_file = record.blocks, job.plan.options, is_file_source(job.plan.source)
    if not isinstance(blocks, SeekableBlocks):
        return take_in(record, options, job.folder if is_file or job.seekable == "folder" else None)
    lazy, must_copy = blocks.chunks.lazy, job.seekable == "folder" and job.folder is not None
    is_small = not is_file and not lazy and _n_values(record) <= VALUES_PER_PIECE
    if not must_copy and (is_small or (job.seekable != "place" and not lazy)):
        return take_in(record, options, None)
    opener: OpenBlocks | None = packed(blocks, _MOST_GRAPH_BYTES if lazy else _MOST_HANDLE_BYTES)
    if opener is None and is_file:
        opener = partial(_reopen, job.plan, job.placement)
    # Each pass over a lazy array would compute it again.
    is_costly = lazy or blocks.longest_chunk * blocks.width > _LARGEST_CHUNK_IN_PLACE
    in_place = opener is not None and not must_copy and not (is_costly and job.folder)
    if not in_place and job.folder is None:
        return take_in(record, options, None)
    files = tuple(mark_of(path) for path in local_files(job.plan.source) if Path(path).is_file())
    opener = opener or HeldBlocks(blocks)
    return prepare_pieces(record, options, opener, job.folder, in_place=in_place, files=files)


def _reopen(plan: SetupPlan, placement: Placement | None) -> SeekableBlocks:
    blocks = open_record(plan, placement)[0].blocks
    assert isinstance(blocks, SeekableBlocks)
    return blocks


def _n_values(record: Record) -> int:
    assert isinstance(record.blocks, SeekableBlocks)
    return record.blocks.n_rows * record.blocks.width


def renamed_findings(
    findings: tuple[Finding, ...], before: tuple[Channel, ...], after: tuple[Channel, ...]
) -> tuple[Finding, ...]:
    names = {old.name: new.name for old, new in zip(before, after, strict=True)}
    return tuple(replace(each, channel=names.get(each.channel, "")) for each in findings)

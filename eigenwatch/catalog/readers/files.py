"""Read a file of any format, and keep the failures of its reader to one line."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from eigenwatch.catalog.readers.formats import MINISEED, Z24, Format, recognise
from eigenwatch.catalog.readers.record import Block, Record
from eigenwatch.catalog.readers.runs import Part
from eigenwatch.catalog.readers.seekable import SeekableBlocks
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import name_key, natural_order, quoted

# A seismic archive (SDS) keeps each channel of a station in a folder such as HNZ.D.
SDS_CHANNEL_FOLDER = "???.D"


class ChannelFiles(tuple[Path, ...]):
    """Files that each hold some channels of the same record."""


def read_file(path: Path | ChannelFiles, options: RecordOptions) -> Record:
    """The record in a file, in files that each hold some channels, or in a folder of those."""
    if isinstance(path, ChannelFiles):
        return read_together(path, str(path[0] if len(path) == 1 else path[0].parent), options)
    if path.is_dir():
        return read_together(channel_files(path, options), str(path), options)
    with one_line_errors(path, "a record"):
        found = recognise(path)
    if found.by_channel:
        return read_together([path], str(path), options)
    with one_line_errors(path, found.title):
        return _guarded(found.function()(path, options), path, found.title)


def parts_of(path: Path, options: RecordOptions) -> list[Part]:
    """The runs inside a file, or the records inside an archive. A plain record has none."""
    with one_line_errors(path, "a record"):
        found = recognise(path)
    with one_line_errors(path, found.title):
        return found.function(found.runs)(path, options) if found.runs else []


def read_together(paths: Sequence[Path], origin: str, options: RecordOptions) -> Record:
    """One record from the channels of several files, on one time base."""
    by_format: dict[Format, list[Path]] = {}
    for path in paths:
        with one_line_errors(path, "a record"):
            by_format.setdefault(recognise(path), []).append(path)
    series: list[SeparateChannel] = []
    for found, files in by_format.items():
        series += _series_of(found, files, options)
    if len({name_key(each.name) for each in series}) < len(series):
        alone = len({each.file for each in series}) == len(series)
        series = [replace(s, name=s.file if alone else f"{s.file}/{s.name}") for s in series]
    title = next(iter(by_format)).title
    with one_line_errors(Path(origin), title):
        return _guarded(combine_series(series, origin, options), Path(origin), title)


def _series_of(found: Format, files: list[Path], options: RecordOptions) -> list[SeparateChannel]:
    if found is MINISEED:  # one channel may go on in the next file
        with one_line_errors(files[0] if len(files) == 1 else files[0].parent, found.title):
            return found.function()(files)
    series = []
    for path in files:
        with one_line_errors(path, found.title):
            channels = found.function()(path) if found.by_channel else _taken_apart(path, options)
        series += [replace(each, file=path.stem) for each in channels]
    return series


def _taken_apart(path: Path, options: RecordOptions) -> list[SeparateChannel]:
    from eigenwatch.catalog.readers.spool import channels_of

    # The choice of channels concerns the whole setup, not each of its files.
    own = options | {"channels": None, "drop": None, "references": None}
    return channels_of(read_file(path, own), own)


def channel_format(path: Path) -> Format | None:
    """The format of a file, if such files hold the channels of a setup apart."""
    with suppress(InputError, OSError):
        found = recognise(path)
        return found if found.by_channel else None
    return None


def channel_files(folder: Path, options: RecordOptions) -> list[Path]:
    """The files of a folder that make one setup together."""
    inside = [*folder.iterdir(), *folder.glob(f"{SDS_CHANNEL_FOLDER}/*")]
    files = sorted(
        (path for path in inside if path.is_file() and not path.name.startswith(".")),
        key=lambda path: natural_order(path.name),
    )
    if options.get("one_setup") and files:
        return files
    # A damaged file must not drop out of its setup unseen, so its suffix counts too.
    known = {path: channel_format(path) for path in files}
    suffixes = {suffix for found in known.values() if found for suffix in found.suffixes}
    suffixes |= {*Z24.suffixes, *MINISEED.suffixes}
    if found := [path for path in files if known[path] or path.suffix.lower() in suffixes]:
        return without_integrals(found)
    raise InputError(
        f"{folder}: is a folder but no store; name the record files in it, such as {folder}/*.csv"
    )


def without_integrals(files: list[Path]) -> list[Path]:
    """PEER ships each acceleration with the velocity and displacement that were made from it."""
    measured = {path.with_suffix("") for path in files if path.suffix.upper() == ".AT2"}
    return [
        path
        for path in files
        if path.suffix.upper() not in (".VT2", ".DT2") or path.with_suffix("") not in measured
    ]


def _guarded(record: Record, path: Path, title: str) -> Record:
    if isinstance(record.blocks, SeekableBlocks):
        return replace(record, blocks=record.blocks.guarded(lambda: one_line_errors(path, title)))

    def blocks() -> Iterator[Block]:
        with one_line_errors(path, title):
            yield from record.blocks

    return replace(record, blocks=blocks())


@contextmanager
def one_line_errors(path: Path, title: str) -> Iterator[None]:
    """Libraries fail on damaged files with exceptions of every kind."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: may not be read; check its permissions") from error
    except MemoryError as error:
        raise InputError(
            f"{path}: needs more memory than is free to be read as {title}; close other programs, "
            "or save it in a format that is read in pieces, such as HDF5 or CSV"
        ) from error
    except RecursionError as error:
        raise InputError(f"{path}: is nested too deeply; save the samples alone") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise InputError(
                f"{path}: there is no room for its scratch data; free some, or set TMPDIR"
            ) from error
        cause = quoted(error, 120)[1:-1] or type(error).__name__
        raise InputError(
            f"{path}: cannot be read as {title} ({cause}); "
            "it may be cut short or damaged, so copy or export it again"
        ) from error

"""Pick the reader for a file by what the file starts with, and keep its failures to one line."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from eigenwatch.catalog.readers import uff_sets
from eigenwatch.catalog.readers.record import Block, Record
from eigenwatch.catalog.readers.seekable import SeekableBlocks
from eigenwatch.catalog.readers.separate_channels import combine_series
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import natural_order, quoted


class _Format(NamedTuple):
    """`reader` is the module and function, imported when needed."""

    title: str
    signature: bytes
    suffixes: tuple[str, ...]
    reader: str


_HDF5 = rb"\x89HDF\r\n\x1a\n"
_MINISEED = _Format(
    "miniSEED",
    rb"[\d \0]{6}[DRQM][ \0][ -~]{12}(\x07.|.\x07|\x08.|.\x08)|MS\x03",
    (".mseed", ".miniseed", ".msd", ".ms"),
    "",
)
_FORMATS = (
    _Format("npy", rb"\x93NUMPY", (".npy",), "npy:read_npy"),
    _Format("MATLAB", rb"MATLAB 7\.3|.{512}" + _HDF5, (), "hdf5:read_hdf5"),
    _Format("MATLAB", rb"MATLAB 5|.{124}(\0\x01IM|\x01\0MI)", (".mat",), "matlab:read_matlab"),
    _Format("HDF5", _HDF5, (".h5", ".hdf5", ".hdf"), "hdf5:read_hdf5"),
    _Format("NetCDF", rb"CDF[\x01\x02]", (".nc", ".nc4"), "netcdf:read_netcdf"),
    _Format("Parquet", rb"PAR1", (".parquet", ".pq"), "dataframes:read_parquet"),
    _Format("TDMS", rb"TDSm", (".tdms",), "tdms:read_tdms"),
    _Format("WAV", rb"(RIFF|RIFX|RF64).{4}WAVE", (".wav",), "wav:read_wav"),
    _Format("UFF", uff_sets.SIGNATURE.pattern, (".uff", ".unv", ".uf"), "uff:read_uff"),
    _MINISEED,
)
_XLSX = _Format("xlsx", b"", (".xlsx", ".xlsm"), "workbook:read_workbook")
_NPZ = _Format("npz", b"", (".npz",), "npy:read_npz")
_OLD_MATLAB = _Format("MATLAB", rb"[\0\x0a\x14\x1e\x28\x32]\0\0\0", (), "matlab:read_matlab")
_NOT_RECORDS = {
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file; save it as xlsx or CSV",
    rb"\x80[\x02-\x05]": "is a pickle, which can run code; save the samples as npy or Parquet",
    rb"TDSh": "is the index of a TDMS file; give the .tdms file beside it",
    rb"%PDF": "is a PDF document; give the file that the logger wrote",
    rb"\x89PNG|\xff\xd8\xff": "is a picture; give the file that the logger wrote",
    rb"(?i)\s*<(!doctype|html|\?xml)": "is a web page or XML; if it was downloaded, fetch it again",
    rb"version https://git-lfs": "is a Git LFS pointer; fetch the file with git lfs pull",
    rb"BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": "is an archive; unpack it first",
}


class ChannelFiles(tuple[Path, ...]):
    """Files that hold one channel each of the same record."""


def read_file(path: Path | ChannelFiles, options: RecordOptions) -> Record:
    """The record in a file, or in files with one channel each, or in a folder of those."""
    if isinstance(path, ChannelFiles):
        return _read_channel_files(list(path), options)
    if path.is_dir():
        return _read_channel_files(_channel_files(path), options)
    with one_line_errors(path, "a record"):
        found = _recognise(path)
    if found is _MINISEED or (found is None and is_channel_file(path)):
        return _read_channel_files([path], options)
    title = found.title if found else "text"
    with one_line_errors(path, title):
        if found:
            module, function = found.reader.split(":")
            record = getattr(import_module(f"{__package__}.{module}"), function)(path, options)
        else:
            record = _read_text(path, options)
    return _guarded(record, path, title)


def is_channel_file(path: Path) -> bool:
    """Whether files like this one hold one channel each, so that several make one setup."""
    return path.suffix.lower() == ".aaa"


def _read_channel_files(paths: list[Path], options: RecordOptions) -> Record:
    """One record from Z24 `.aaa` files or from miniSEED files."""
    place = paths[0] if len(paths) == 1 else paths[0].parent
    title = "a Z24 .aaa file" if is_channel_file(paths[0]) else "miniSEED"
    with one_line_errors(place, title):
        if is_channel_file(paths[0]):
            from eigenwatch.catalog.readers.text.z24 import aaa_series

            series = [aaa_series(path) for path in paths]
            if len({each.name for each in series}) < len(series):
                series = [replace(s, name=path.stem) for s, path in zip(series, paths, strict=True)]
        else:
            from eigenwatch.catalog.readers.miniseed import miniseed_series

            series = miniseed_series(paths)
        return _guarded(combine_series(series, str(place), options), place, title)


def _channel_files(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir(), key=lambda path: natural_order(path.name))
    for suffixes in ((".aaa",), _MINISEED.suffixes):
        if found := [path for path in files if path.suffix.lower() in suffixes]:
            return found
    raise InputError(
        f"{folder}: is a folder but no store; name the record files in it, such as {folder}/*.csv"
    )


def _recognise(path: Path) -> _Format | None:
    """The binary format of a file, or None for text."""
    if not path.is_file():
        raise InputError(f"{path}: is a pipe or a device; save the record to a file first")
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise InputError(f"{path}: is empty; check that the recording ran")
    for each in _FORMATS:
        if re.match(each.signature, start, re.DOTALL):
            return each
    if start.startswith(b"PK\x03\x04"):
        return _recognise_zip(path)
    suffix = path.suffix.lower()
    if suffix == ".mat" and re.match(_OLD_MATLAB.signature, start):
        return _OLD_MATLAB
    for signature, message in _NOT_RECORDS.items():
        if re.match(signature, start):
            raise InputError(f"{path}: {message}")
    for each in (*_FORMATS, _XLSX, _NPZ):
        if suffix in each.suffixes:
            raise InputError(
                f"{path}: is named {suffix} but is no {each.title} file; "
                "copy it again, or give it the suffix of its real format"
            )
    return None


def _recognise_zip(path: Path) -> _Format:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        raise InputError(f"{path}: is cut short or damaged; copy the file again") from None
    if "xl/workbook.xml" in names:
        return _XLSX
    if any(name.endswith(".npy") for name in names):
        return _NPZ
    raise InputError(
        f"{path}: is a zip archive, but neither xlsx nor npz; unpack it or save as CSV"
    )


def _read_text(path: Path, options: RecordOptions) -> Record:
    from eigenwatch.catalog.readers.text import delimited, lvm, stream

    text = stream.TextFile(path, options.get("encoding"))
    if text.head and text.head[0].startswith(lvm.SIGNATURE):
        return lvm.read_lvm(text, options)
    if path.suffix.lower() == ".lvm" and any("End_of_Header" in line for line in text.head):
        return lvm.read_lvm(text, options)
    return delimited.read_delimited(text, options)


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
    except Exception as error:
        cause = quoted(error, 120)[1:-1] or type(error).__name__
        raise InputError(
            f"{path}: cannot be read as {title} ({cause}); "
            "it may be cut short or damaged, so copy or export it again"
        ) from error

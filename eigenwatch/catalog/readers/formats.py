"""The formats of record files, and how each is recognised by what a file starts with."""

import re
import zipfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from eigenwatch.catalog.readers import uff_sets
from eigenwatch.errors import InputError

START_BYTES = 1024


class Format(NamedTuple):
    """`reader` names the module and function that read the format. They are imported when needed.

    With `by_channel`, the reader takes a list of files and gives separate channels, so that several
    files can make one setup. `runs` names the function that lists the runs inside one file.
    """

    title: str
    signature: bytes
    suffixes: tuple[str, ...]
    reader: str
    by_channel: bool = False
    runs: str = ""

    def function(self, name: str = "") -> Callable[..., Any]:
        """The reader, or another function of its module."""
        module, reader = self.reader.split(":")
        return getattr(import_module(f"{__package__}.{module}"), name or reader)


_NEVER = rb"(?!)"
_HDF5 = rb"\x89HDF\r\n\x1a\n"
TEXT = Format("text", _NEVER, (), "text.tables:read_text")
ZIP = Format("zip", _NEVER, (".zip",), "archives:read_archive", runs="archive_parts")
Z24 = Format("a Z24 .aaa file", _NEVER, (".aaa",), "text.z24:aaa_series", True)
MINISEED = Format(
    "miniSEED",
    rb"[\d \0]{6}[DRQM][ \0].{12}(\x07.|.\x07|\x08.|.\x08)|MS\x03|\d{6}V 0\d\d",
    (".mseed", ".miniseed", ".msd", ".ms", ".seed"),
    "miniseed:miniseed_series",
    True,
)
_MATLAB = Format(
    "MATLAB",
    rb"MATLAB 5|.{124}(\0\x01IM|\x01\0MI)",
    (".mat",),
    "matlab:read_matlab",
    runs="matlab_runs",
)
JSON = Format(
    "JSON",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{]|\[\s*-?[\d.eE+-]+\s*,\s*[-\dn])',
    (),
    "json_records:read_json",
    runs="json_runs",
)
_XLSX = Format("xlsx", _NEVER, (".xlsx", ".xlsm"), "workbook:read_workbook")
_NPZ = Format("npz", _NEVER, (".npz",), "npz:read_npz", runs="npz_runs")
_FORMATS = (
    Format("npy", rb"\x93NUMPY", (".npy",), "npy:read_npy"),
    Format("MATLAB", rb"MATLAB 7\.3|.{512}" + _HDF5, (), "hdf5:read_hdf5", runs="hdf5_runs"),
    _MATLAB,
    Format("HDF5", _HDF5, (".h5", ".hdf5", ".hdf"), "hdf5:read_hdf5", runs="hdf5_runs"),
    Format("NetCDF", rb"CDF[\x01\x02]", (".nc", ".nc4"), "netcdf:read_netcdf"),
    Format("Parquet", rb"PAR1", (".parquet", ".pq"), "dataframes:read_parquet"),
    Format("Feather", rb"ARROW1|FEA1", (".feather", ".arrow"), "dataframes:read_feather"),
    Format("TDMS", rb"TDSm", (".tdms",), "tdms:read_tdms", runs="tdms_runs"),
    Format("WAV", rb"(RIFF|RIFX|RF64).{4}WAVE", (".wav",), "wav:read_wav"),
    Format(
        "UFF", uff_sets.SIGNATURE.pattern, (".uff", ".unv", ".uf"), "uff:read_uff", runs="uff_runs"
    ),
    Format("TOB1", rb'"TOB1",', (), "campbell:read_tob1"),
    Format("Kinemetrics EVT", rb"K[\0\x01]\x01.{13}KMI", (".evt",), "seismic:evt_series", True),
    Format(
        "Dewesoft",
        rb"MULTI_STREAM_FILE",
        (".d7d", ".dxd"),
        "dewesoft:read_dewesoft",
    ),
    # The header's version, 6 or 7, stands at byte 304 in either byte order.
    Format(
        "SAC",
        rb"(?=.{304}([\x06\x07]\0\0\0|\0\0\0[\x06\x07]))(?=.{340}([\1-\4]\0\0\0|\0\0\0[\1-\4]))",
        (".sac",),
        "sac:sac_series",
        True,
    ),
    Format(
        "CSMIP V2",
        rb"(?i)(\xef\xbb\xbf)?\s*corrected accelerogram",
        (".v2",),
        "text.strong_motion:csmip_series",
        True,
    ),
    # Three lines of titles, then the count and the time step in either of PEER's two spellings.
    Format(
        "PEER AT2",
        rb"(?i)([^\r\n]*(\r*\n|\r)){3}\s*(NPTS *= *\d+[ ,]+DT *=|\d+ +[\d.]+ +NPTS[ ,]+DT)",
        (),
        "text.strong_motion:peer_series",
        True,
    ),
    JSON,
    MINISEED,
    Format("catman", rb"[\x92-\x95]\x13.{3}\0", (), "catman:read_catman"),
)
# These formats start with nothing certain, so their names must agree.
_BY_SUFFIX = (
    Z24,
    _MATLAB._replace(signature=rb"[\0\x0a\x14\x1e\x28\x32]\0\0\0", runs=""),
    Format("GCF", b"", (".gcf",), "seismic:gcf_series", True),
    Format("Dewesoft", b"", (".d7z", ".dxz"), "dewesoft:read_dewesoft"),
)
_NOT_RECORDS = {
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file; save it as xlsx or CSV",
    rb"\x80[\x02-\x05]": "is a pickle, which can run code; save the samples as npy or Parquet",
    rb"TDSh": "is the index of a TDMS file; give the .tdms file beside it",
    rb'"TOB[23]",': "is a Campbell card file; convert it to TOB1 or TOA5 with CardConvert",
    rb"(?i)\s*response (and fourier amplitude )?spectra": "holds spectra; give the .V2 file",
    rb"(?i)\s*uncorrected accelerogram": "is a CSMIP Volume 1 file; give the .V2 file",
    rb"%PDF": "is a PDF document; give the file that the logger wrote",
    rb"\x89PNG|\xff\xd8\xff": "is a picture; give the file that the logger wrote",
    rb"(?i)\s*<(!doctype|html|\?xml)": "is a web page or XML; if it was downloaded, fetch it again",
    rb"version https://git-lfs": "is a Git LFS pointer; fetch the file with git lfs pull",
    rb"BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": "is an archive; unpack it first",
}


def recognise(path: Path) -> Format:
    """The format of a file. What is known to be no record is refused as what it is."""
    if not path.is_file():
        raise InputError(f"{path}: is a pipe or a device; save the record to a file first")
    with path.open("rb") as file:
        found = recognise_start(file.read(START_BYTES), str(path))
    return _recognise_zip(path) if found is ZIP else found


def recognise_start(start: bytes, name: str) -> Format:
    """The format of the file `name` that starts with these bytes. A workbook is still `ZIP`."""
    if not start:
        raise InputError(f"{name}: is empty; check that the recording ran")
    for each in _FORMATS:
        if re.match(each.signature, start, re.DOTALL):
            return each
    suffix = Path(name).suffix.lower()
    for each in _BY_SUFFIX:
        if suffix in each.suffixes and (each is Z24 or re.match(each.signature, start)):
            return each
    if start.startswith(b"PK\x03\x04"):
        return ZIP
    for signature, message in _NOT_RECORDS.items():
        if re.match(signature, start):
            raise InputError(f"{name}: {message}")
    for each in (*_FORMATS, _XLSX, _NPZ, ZIP):
        if suffix in each.suffixes:
            raise InputError(
                f"{name}: is named {suffix} but is no {each.title} file; "
                "copy it again, or give it the suffix of its real format"
            )
    return TEXT


def _recognise_zip(path: Path) -> Format:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        raise InputError(f"{path}: is cut short or damaged; copy the file again") from None
    if "xl/workbook.xml" in names:
        return _XLSX
    arrays = any(name.endswith(".npy") for name in names)
    return _NPZ if arrays and (path.suffix.lower() != ".zip" or _is_npz(names)) else ZIP


def _is_npz(names: list[str]) -> bool:
    return all(name.endswith(".npy") and "/" not in name for name in names)


def needs_extra(path: Path, title: str, extra: str) -> InputError:
    """The error for a format whose library is not installed."""
    return InputError(
        f"{path}: is a {title} file, which needs an extra; pip install 'eigenwatch[{extra}]'"
    )

"""Where the measured records are. `docs/measured.md` says how to get them."""

import os
from pathlib import Path

_BESIDE = Path(__file__).resolve().parents[3]
# The methods were developed on the first scenarios and sweeps. The others only check them.
Z24_SCENARIOS, Z24_RESERVED = range(1, 10), range(10, 18)
Z24_RATE_HZ = 100


class AbsentError(FileNotFoundError):
    """A set of records is not on this machine."""


def _folder(variable, default):
    folder = Path(os.environ.get(variable, default))
    if not folder.is_dir():
        raise AbsentError(f"no records at {folder}; set {variable} to their folder")
    return folder


def data_folder():
    """The small sets, whose licences allow a copy."""
    return _folder("EIGENWATCH_DATA", _BESIDE / "shared" / "data")


def records_folder():
    """Holds z24/, wing/, painter-street/ and heater/, which each user fetches."""
    return _folder("EIGENWATCH_RECORDS", _BESIDE / "records")


def z24_setups(scenario):
    """The files of one scenario, in the order in which they were measured."""
    files = sorted(records_folder().glob(f"z24/{scenario:02}/avt/Processed/*setup*_R.mat"))
    if not files:
        raise AbsentError(f"no records of Z24's scenario {scenario} in {records_folder()}")
    return files

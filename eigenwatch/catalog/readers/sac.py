"""Binary SAC files, one channel each: 70 floats, 40 integers and 192 letters, then the samples."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from eigenwatch.catalog.readers.metadata import rate_from_step
from eigenwatch.catalog.readers.record import values_in_file
from eigenwatch.catalog.readers.separate_channels import SeparateChannel
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import decode_label

_HEADER_BYTES = 632
_UNSET = -12345
_TIME_SERIES = 1
# The format names nanometres as the unit of these, but few of the programs that write it agree.
_QUANTITIES = {6: "displacement", 7: "velocity", 8: "acceleration"}


def sac_series(path: Path) -> list[SeparateChannel]:
    """The channel in one file, named network.station.location.component."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
    order = "<" if header[304] else ">"
    floats = np.frombuffer(header, f"{order}f4", 70)
    integers = np.frombuffer(header, f"{order}i4", 40, 280).tolist()
    count, is_even = integers[9], integers[35] != 0
    if integers[15] != _TIME_SERIES:
        raise InputError(f"{path}: holds a spectrum or another function; give a time series")
    missing = _HEADER_BYTES + 4 * count * (1 if is_even else 2) - path.stat().st_size
    if missing > 0:
        raise InputError(f"{path}: is cut short by {missing:,} bytes; copy the file again")
    start = None
    if _UNSET not in integers[:6]:
        year, day, hour, minute, second, millisecond = integers[:6]
        start = datetime(year + 1900 * (year < 100), 1, 1, tzinfo=UTC) + timedelta(
            day - 1, second, milliseconds=millisecond, minutes=minute, hours=hour
        )
    labels = (decode_label(header[at : at + 8]) for at in (608, 440, 464, 600))
    name = ".".join("" if label == str(_UNSET) else label for label in labels)
    times = values_in_file(path, _HEADER_BYTES + 4 * count, f"{order}f4")
    channel = SeparateChannel(
        name if name.strip(".") else path.stem,
        count,
        values_in_file(path, _HEADER_BYTES, f"{order}f4"),
        rate_hz=rate_from_step(float(floats[0]), digits=7) if is_even else None,
        start_time=start,
        delay_s=float(floats[5]) if is_even and floats[5] != _UNSET else 0.0,
        times=None if is_even else lambda first, stop: times(first, stop).astype(float),
        quantity=_QUANTITIES.get(integers[16], ""),
    )
    return [channel]

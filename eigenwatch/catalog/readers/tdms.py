"""National Instruments TDMS files, through npTDMS."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from eigenwatch.catalog.readers import metadata
from eigenwatch.catalog.readers.record import Record, closing_with
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.readers.time_columns import split_clock, stamp_with_dates
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import name_key, quoted, suggestion

_LEAD_IN_BYTES = 28


def read_tdms(path: Path, options: RecordOptions) -> Record:
    """The numeric channels of all groups, or of the group that `--variable` names."""
    _check_complete(path)
    with ExitStack() as stack, _quiet():
        file = TdmsFile.open(stack.enter_context(path.open("rb")))
        groups = file.groups()
        if wanted := options.get("variable"):
            names = [group.name for group in groups]
            groups = [group for group in groups if name_key(group.name) == name_key(wanted)]
            if not groups:
                raise InputError(
                    f"{path}: has no group {quoted(wanted)}; {suggestion(wanted, names)}"
                )
        channels = [(group, each) for group in groups for each in group.channels() if len(each)]
        sensors = [(group, each) for group, each in channels if each.dtype.kind in "fiuc"]
        if any(str(c.properties.get("wf_xname")).lower().startswith("freq") for _, c in sensors):
            raise InputError(
                f"{path}: holds spectra; choose a group of time series with --variable"
            )
        clash = len({name_key(each.name) for _, each in sensors}) < len(sensors)
        series = [
            _series(f"{group.name}/{each.name}" if clash else each.name, each, group, file)
            for group, each in sensors
        ]
        record = combine_series(series, str(path), options)
        lengths = {one.n_rows for one in series}
        if dates := [c for _, c in channels if c.dtype.kind == "M" and {len(c)} == lengths]:
            record = stamp_with_dates(record, lambda start, stop: dates[0][start:stop])
        return closing_with(split_clock(record, options), stack)


def _series(name: str, channel: Any, group: Any, file: Any) -> SeparateChannel:
    properties = channel.properties
    scale = _linear_scale(channel)

    def read(start: int, stop: int) -> np.ndarray:
        return np.asarray(channel.read_data(start, stop - start, scaled=scale is None))

    # LabVIEW writes a step of 1 for data that has no time base.
    timed = {k: v for k, v in properties.items() if (k, v) != ("wf_increment", 1.0)}
    levels = (timed, group.properties, file.properties)
    gain, offset = scale or (1.0, 0.0)
    return SeparateChannel(
        name,
        len(channel),
        read,
        rate_hz=next(filter(None, map(metadata.find_rate, levels)), None),
        start_time=next(filter(None, map(metadata.find_start, levels)), None),
        unit=(metadata.find_units(properties, 1) or [""])[0],
        gain=gain,
        offset=offset,
    )


def _linear_scale(channel: Any) -> tuple[float, float] | None:
    """The gain and offset of a channel of integers whose only scale is linear."""
    properties = channel.properties
    kinds = [value for key, value in properties.items() if key.endswith("]_Scale_Type")]
    if (
        kinds != ["Linear"]
        or "NI_Scale[0]_Linear_Slope" not in properties
        or properties.get("NI_Scaling_Status") == "scaled"
        or channel.dtype == channel.read_data(0, 1, scaled=False).dtype
    ):
        return None
    return properties["NI_Scale[0]_Linear_Slope"], properties["NI_Scale[0]_Linear_Y_Intercept"]


def _check_complete(path: Path) -> None:
    """Follow the segments to the end of the file: npTDMS reads a cut one as far as it goes."""
    size, position = path.stat().st_size, 0
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            lead_in = file.read(_LEAD_IN_BYTES).ljust(_LEAD_IN_BYTES, b"\xff")
            is_big_endian = lead_in[4] & 0x40
            length = int.from_bytes(lead_in[12:20], "big" if is_big_endian else "little")
            if not lead_in.startswith(b"TDSm") or position + _LEAD_IN_BYTES + length > size:
                raise InputError(
                    f"{path}: the segment at byte {position:,} is cut short; copy the file again, "
                    "or defragment it in LabVIEW if the logger was interrupted"
                )
            position += _LEAD_IN_BYTES + length


@contextmanager
def _quiet() -> Iterator[None]:
    level = log_manager.log_level
    log_manager.set_level(logging.ERROR)
    try:
        yield
    finally:
        log_manager.set_level(level)

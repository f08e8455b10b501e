"""National Instruments TDMS files, through npTDMS."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from eigenwatch.catalog.readers import metadata
from eigenwatch.catalog.readers.record import Record, closing_with
from eigenwatch.catalog.readers.runs import (
    Part,
    Span,
    block_label,
    follow_one_another,
    joined,
    run_label,
)
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.readers.time_columns import (
    is_clock,
    is_untimed,
    split_clock,
    stamp_with_dates,
    with_own_clock,
)
from eigenwatch.catalog.readers.time_names import mentions_time, without_time
from eigenwatch.catalog.schema.campaign import Channel, Finding
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key, natural_order, quoted, suggestion

_LEAD_IN_BYTES = 28


def read_tdms(path: Path, options: RecordOptions) -> Record:
    """The numeric channels of all groups, or of the groups that `--variable` names."""
    findings = _interruption(path)
    with ExitStack() as stack, _quiet():
        file = TdmsFile.open(stack.enter_context(path.open("rb")))
        groups = _groups(file, path, options)
        if _are_runs(groups, file):
            names = listed(group.name for group in groups)
            raise InputError(f"{path}: holds the runs {names}; choose one with --variable")
        if len(groups) > 1 and all(block_label(group.name) for group in groups):
            groups.sort(key=lambda group: natural_order(group.name))
            records = [_record([group], file, path, options) for group in groups]
            record = joined(records, [group.name for group in groups])
        else:
            record = _record(groups, file, path, options)
        return closing_with(replace(record, findings=record.findings + findings), stack)


def tdms_runs(path: Path, options: RecordOptions) -> list[Part]:
    """The groups of a file, if they are runs that follow one another."""
    _interruption(path)
    with _quiet(), path.open("rb") as source:
        file = TdmsFile.open(source)
        groups = _groups(file, path, options)
        if not _are_runs(groups, file):
            return []
        return [Part(group.name, group.name, _fields(group)) for group in groups]


def _fields(group: Any) -> dict[str, float]:
    return {k: float(v) for k, v in group.properties.items() if isinstance(v, int | float)}


def _groups(file: Any, path: Path, options: RecordOptions) -> list[Any]:
    groups = [group for group in file.groups() if _sensors(group)]
    if not (wanted := options.get("variable")):
        return groups
    for keys in ([name_key(wanted)], [name_key(name) for name in wanted.split(",")]):
        if len(found := [group for group in groups if name_key(group.name) in keys]) >= len(keys):
            return found
    names = [group.name for group in groups]
    raise InputError(f"{path}: has no group {quoted(wanted)}; {suggestion(wanted, names)}")


def _sensors(group: Any) -> list[Any]:
    return [each for each in group.channels() if len(each) and each.dtype.kind in "fiuc"]


def _are_runs(groups: list[Any], file: Any) -> bool:
    """Groups are runs if their names say so, or if the same channels come again at later times."""
    if len(groups) < 2 or all(block_label(group.name) for group in groups):
        return False
    labels = [run_label(group.name) for group in groups]
    if all(labels) and len(set(labels)) == len(labels):
        return True
    # LabVIEW numbers its default group each time that it appends to a file.
    if all(re.fullmatch(r"(?i)(untitled|unbenannt)( \d+)?", group.name) for group in groups) and (
        len({tuple(each.name for each in _sensors(group)) for group in groups}) == 1
    ):
        return True
    spans: list[Span | None] = []
    for group in groups:
        first = _series("", _sensors(group)[-1], group, file)
        start = first.start_time.timestamp() + first.delay_s if first.start_time else first.delay_s
        spans.append((start, start + first.n_rows / first.rate_hz) if first.rate_hz else None)
    return bool(follow_one_another(spans))


def _record(groups: list[Any], file: Any, path: Path, options: RecordOptions) -> Record:
    sensors = [(group, each) for group in groups for each in _sensors(group)]
    if any(str(c.properties.get("wf_xname")).lower().startswith("freq") for _, c in sensors):
        raise InputError(f"{path}: holds spectra; choose a group of time series with --variable")
    clocks = [
        (group, each)
        for group in groups
        for each in group.channels()
        if len(each) > 1 and (each.dtype.kind == "M" or _is_time(each))
    ]
    own = {
        each.path: _clock_of(each, group, clocks) for group, each in sensors if not _is_time(each)
    }
    has_own = len({clock.path for clock in own.values() if clock is not None}) > 1
    if has_own := has_own and not is_untimed(options):
        sensors = [(group, each) for group, each in sensors if each.path in own]
    clash = len({name_key(each.name) for _, each in sensors}) < len(sensors)
    series = []
    for group, each in sensors:
        one = _series(f"{group.name}/{each.name}" if clash else each.name, each, group, file)
        if has_own and (clock := own[each.path]) is not None:
            unit = (metadata.find_units(clock.properties, 1) or [""])[0]
            one = with_own_clock(one, _reader(clock), clock.name, unit)
        series.append(one)
    record = combine_series(series, str(path), options)
    if clash and not has_own and not all(each.start_time for each in series):
        message = (
            f"the groups {listed((group.name for group in groups), 3)} are read as simultaneous; "
            "if they are runs, choose one with --variable"
        )
        record = replace(record, findings=(*record.findings, Finding("variable", "", message)))
    length = max(one.n_rows for one in series)
    dates = [each for _, each in clocks if each.dtype.kind == "M" and len(each) == length]
    if dates and not has_own:
        record = stamp_with_dates(record, _reader(dates[0]))
    return split_clock(record, options)


def _reader(channel: Any) -> Callable[[int, int], np.ndarray]:
    return lambda start, stop: channel[start:stop]


def _is_time(channel: Any) -> bool:
    if channel.dtype.kind not in "fiu" or not mentions_time(channel.name):
        return False
    return is_clock(Channel(channel.name), channel[:4096].astype(float))


def _clock_of(sensor: Any, group: Any, clocks: list[tuple[Any, Any]]) -> Any:
    """The channel of times in a sensor's group that has its length, and best its name."""
    fitting = [each for owner, each in clocks if owner is group and len(each) == len(sensor)]
    named = [each for each in fitting if name_key(sensor.name).endswith(without_time(each.name))]
    return max(named or fitting, key=lambda each: len(without_time(each.name)), default=None)


def _series(name: str, channel: Any, group: Any, file: Any) -> SeparateChannel:
    properties = channel.properties
    scale = _linear_scale(channel)

    def read(start: int, stop: int) -> np.ndarray:
        return np.asarray(channel.read_data(start, stop - start, scaled=scale is None))

    # LabVIEW writes a step of 1 for data that has no time base, but so has a group of weather data.
    is_slow = _steps(group) == {1.0} and any(_steps(other) - {1.0} for other in file.groups())
    timed = {k: v for k, v in properties.items() if is_slow or (k, v) != ("wf_increment", 1.0)}
    levels = (timed, group.properties, file.properties)
    gain, offset = scale or (1.0, 0.0)
    return SeparateChannel(
        name,
        len(channel),
        read,
        rate_hz=next(filter(None, map(metadata.find_rate, levels)), None),
        start_time=next(filter(None, map(metadata.find_start, levels)), None),
        delay_s=metadata.find_delay(properties) or 0.0,
        unit=(metadata.find_units(properties, 1) or [""])[0],
        gain=gain,
        offset=offset,
    )


def _steps(group: Any) -> set[float]:
    return {each.properties.get("wf_increment") for each in group.channels()} - {None}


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


def _interruption(path: Path) -> tuple[Finding, ...]:
    """Follow the segments to the end of the file: npTDMS reads a cut one as far as it goes.

    A logger that is interrupted leaves its last segment's length unset, which a bad copy does not.
    """
    size, position = path.stat().st_size, 0
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            lead_in = file.read(_LEAD_IN_BYTES)
            if len(lead_in) == _LEAD_IN_BYTES and re.match(rb"(?s)TDSm.{8}\xff{8}", lead_in):
                message = "the logger was interrupted; its last segment is read as far as it goes"
                return (Finding("interrupted", "", message),)
            lead_in = lead_in.ljust(_LEAD_IN_BYTES, b"\xff")
            is_big_endian = lead_in[4] & 0x40
            length = int.from_bytes(lead_in[12:20], "big" if is_big_endian else "little")
            if not lead_in.startswith(b"TDSm") or position + _LEAD_IN_BYTES + length > size:
                raise InputError(
                    f"{path}: the segment at byte {position:,} is cut short; copy the file again, "
                    "or defragment it in LabVIEW if the logger was interrupted"
                )
            position += _LEAD_IN_BYTES + length
    return ()


@contextmanager
def _quiet() -> Iterator[None]:
    level = log_manager.log_level
    log_manager.set_level(logging.ERROR)
    try:
        yield
    finally:
        log_manager.set_level(level)

"""Tables whose columns do not share their rows' times.

A long table has the rows of several sensors below one another. Other tables give each sensor a time
column of its own, or fill each sensor's column only in the rows at which it was sampled.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from eigenwatch.catalog.channels.selection import UnreadChannel, find_column, unknown_channel
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.runs import RUN_WORDS
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.readers.spool import Spool, channels_of, is_sparse
from eigenwatch.catalog.readers.table_doubts import (
    MOST_TURNS,
    check_rows_do_not_take_turns,
    one_run,
)
from eigenwatch.catalog.readers.time_columns import is_clock, is_untimed, preview_of, split_clock
from eigenwatch.catalog.readers.time_names import is_index_name, mentions_time, without_time
from eigenwatch.catalog.readers.time_units import time_unit
from eigenwatch.catalog.schema.campaign import Channel, Finding
from eigenwatch.catalog.schema.limits import MAX_CHANNELS
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key, quoted

_SENSOR = (
    r"(sensor|channel|chan|ch|kanal|node|device|dev|station|axis|component|mote|imu|mac|"
    r"accelerometer|logger|board|probe|capteur|messstelle|messpunkt)"
)
_ID = r"(id|name|no\.?|nr\.?|number|code|label|serial|addr(ess)?)"
_SENSOR_NAME = re.compile(rf"{_SENSOR}{_ID}?")
_LABEL_NAME = re.compile(
    rf"{_ID}|tag|variable|field|signal|series|source|location|pos(ition)?|dof|point|topic|type"
)
_RUN_NAME = re.compile(rf"({RUN_WORDS}){_ID}?")
# Rows take turns if the label changes at least this often.
_TURNS = 0.25
# A pattern of empty cells in fewer rows than this may be chance.
_PATTERN_ROWS = 64


class Labels:
    """A column of text as numbers. `texts[code]` is the text of a code."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.texts: dict[str, int] = {}

    def codes(self, column: pa.Array) -> np.ndarray:
        encoded = column.cast(pa.string()).fill_null("").dictionary_encode()
        found = (text.strip() for text in encoded.dictionary.to_pylist())
        codes = [self.texts.setdefault(text, len(self.texts)) if text else np.nan for text in found]
        return np.array(codes, float)[np.asarray(encoded.indices)]


class _Key(NamedTuple):
    """A column that may say which sensor a row is from. `texts` is None if it holds numbers."""

    column: int
    name: str
    texts: Labels | None
    is_sure: bool


def may_label_sensors(name: str, first_cells: Sequence[str], options: RecordOptions) -> bool:
    """Whether a column of text is worth following through the whole table."""
    if (stated := options.get("sensor_column")) is not None:
        return name_key(str(stated)) == name_key(name)
    labels, key = set(first_cells), name_key(name)
    if _RUN_NAME.fullmatch(key) or "" in labels:
        return False
    is_named = _SENSOR_NAME.fullmatch(key) or _LABEL_NAME.fullmatch(key)
    return len(labels) <= max(len(first_cells) / 4, 1) and bool(is_named or len(labels) > 1)


def read_table(table: Record, options: RecordOptions, labels: Sequence[Labels] = ()) -> Record:
    """The record in a table, whose last columns hold the codes of `labels`."""
    preview, has_stamps, blocks = preview_of(table)
    table = replace(table, blocks=blocks)
    if preview is not None and (keys := _keys(table, preview, labels, options)):
        return _pivoted(Spool(table), keys, len(labels), options)
    table = table.select(list(range(len(table.channels) - len(labels))))
    if preview is not None and options.get("sensor_column") is None:
        check_rows_do_not_take_turns(table, preview)
    if (run := one_run(table, options)) is not table:
        return read_table(run, options | {"variable": None})
    if (
        preview is not None
        and not has_stamps
        and (groups := _clock_groups(table, preview, options))
    ):
        spool = Spool(table)
        times = [spool.values[:, group[0]] for group in groups]
        if not all(np.array_equal(each, times[0], equal_nan=True) for each in times):
            parts = (split_clock(spool.part().select(group), options) for group in groups)
            return joined_channels(table, [channels_of(part, options) for part in parts], options)
        table = spool.part()
    return _with_sparse_columns(split_clock(table, options), options)


def joined_channels(
    table: Record, parts: Sequence[Sequence[SeparateChannel]], options: RecordOptions
) -> Record:
    """The channels into which a table was taken apart, on one time base."""
    series = [each for part in parts for each in part]
    findings = dict.fromkeys(finding for each in series for finding in each.findings)
    record = combine_series([replace(each, findings=()) for each in series], table.origin, options)
    return replace(record, findings=(*findings, *record.findings))


def _keys(
    table: Record, preview: np.ndarray, labels: Sequence[Labels], options: RecordOptions
) -> list[_Key]:
    count, stated = len(table.channels) - len(labels), options.get("sensor_column")
    keys = [
        _Key(
            i,
            each.name,
            each,
            stated is not None or bool(_SENSOR_NAME.fullmatch(name_key(each.name))),
        )
        for i, each in enumerate(labels, count)
    ]
    names = [channel.name for channel in table.channels[:count]]
    if stated is not None:
        if keys or name_key(str(stated)) == "none":
            return keys
        if (column := find_column(stated, names, table.origin, "--sensor-column")) is None:
            raise unknown_channel(stated, names, table.origin, "--sensor-column")
        return [_Key(column, names[column], None, True)]
    for i, name in enumerate(names):
        is_named = _SENSOR_NAME.fullmatch(name_key(name)) or _LABEL_NAME.fullmatch(name_key(name))
        if count > 1 and is_named and not _counts_rows(name, preview[:, i]):
            values = np.unique(preview[np.isfinite(preview[:, i]), i])
            if len(values) <= len(preview) / 4 and (values == np.rint(values)).all():
                # A column that is only named `sensor` may hold that sensor's counts.
                keys.append(_Key(i, name, None, bool(re.fullmatch(_SENSOR + _ID, name_key(name)))))
    return sorted(keys, key=lambda key: not key.is_sure)


def _counts_rows(name: str, values: np.ndarray) -> bool:
    """A column such as `No.` may count the rows of each packet, and `signal` may be one."""
    return not (_SENSOR_NAME.fullmatch(name_key(name)) or name_key(name) == "id") and bool(
        is_index_name(name) or len(np.unique(values)) > MOST_TURNS
    )


def _pivoted(spool: Spool, keys: list[_Key], n_texts: int, options: RecordOptions) -> Record:
    table, count = spool.record, len(spool.record.channels) - n_texts
    named = [i for i in range(count) if mentions_time(table.channels[i].name)]
    times = spool.values[:, named[0]] if spool.times is None and named else spool.times
    rows = np.flatnonzero(~np.isnan(spool.values[:, [key.column for key in keys]]).all(axis=1))
    sensor = np.zeros(len(rows), np.int64)
    used: list[_Key] = []
    for key in keys:
        codes = np.unique(spool.values[rows, key.column], return_inverse=True)[1]
        finer = np.unique(sensor * (codes.max(initial=0) + 1) + codes, return_inverse=True)[1]
        if sensor.max(initial=0) < finer.max(initial=0) < MAX_CHANNELS and (
            key.is_sure or _tells_sensors(key, sensor, finer, times, rows, table.origin)
        ):
            sensor, used = finer, [*used, key]
    columns = [i for i in range(count) if all(key.column != i for key in used)]
    if not used:
        return _with_sparse_columns(split_clock(spool.part().select(columns), options), options)
    unused = [key.name for key in keys if key.texts and key not in used]
    spool.record = replace(
        table, findings=_without_note(table.findings, [k.name for k in used], unused)
    )
    order = np.argsort(sensor, kind="stable")
    parts = []
    for own in np.split(rows[order], np.flatnonzero(np.diff(sensor[order])) + 1):
        label = "/".join(_label(key, spool.values[own[0], key.column]) for key in used)
        series = channels_of(split_clock(spool.part(own).select(columns), options), options)
        parts.append(
            [replace(s, name=f"{label}/{s.name}" if series[1:] else label) for s in series]
        )
    message = (
        f"{listed(key.name for key in used)} names the sensor of each row, so the table is read as "
        f"{len(parts)} sensors side by side; --sensor-column none keeps it as it is"
    )
    record = joined_channels(table, parts, options)
    return replace(record, findings=(Finding("long table", "", message), *record.findings))


def _without_note(
    findings: tuple[Finding, ...], used: list[str], unused: list[str]
) -> tuple[Finding, ...]:
    """The findings without the one which says that only these columns of text were left out."""
    notes = (f"{listed(names)}:" for names in (used, used[::-1]))
    return (
        findings if unused else tuple(f for f in findings if not f.message.startswith(tuple(notes)))
    )


def _label(key: _Key, code: float) -> str:
    if key.texts is None:
        return f"{code:.15g}"
    return list(key.texts.texts)[int(code)] if np.isfinite(code) else "unnamed"


def _tells_sensors(
    key: _Key,
    sensor: np.ndarray,
    finer: np.ndarray,
    times: np.ndarray | None,
    rows: np.ndarray,
    origin: str,
) -> bool:
    """Whether labels take turns like clockwork, or the time stands still only where they change."""
    order = np.argsort(sensor, kind="stable")
    labels, within = finer[order], np.diff(sensor[order]) == 0
    changes = (np.diff(labels) != 0) & within
    period = len(np.unique(labels[sensor[order] == 0]))
    if (
        period > 1
        and np.mean(labels[period:] == labels[:-period]) > 0.95
        and changes.mean() > _TURNS
    ):
        return True
    if times is None:
        return False
    stands = np.diff(times[rows[order]]) <= 0
    own = np.argsort(finer, kind="stable")
    own_stands = (np.diff(times[rows[own]]) <= 0)[np.diff(finer[own]) == 0]
    if stands[changes].mean() < _TURNS or not len(own_stands) or own_stands.mean() > 0.05:
        return False
    is_named = _LABEL_NAME.fullmatch(name_key(key.name)) or _SENSOR_NAME.fullmatch(
        name_key(key.name)
    )
    if is_named or changes.sum() > 4 * finer.max():
        return True
    raise InputError(
        f"{origin}: its time starts again where {quoted(key.name)} changes; if that names sensors, "
        f"pass --sensor-column {key.name!r}, and if runs, --sensor-column none"
    )


def _clock_groups(table: Record, preview: np.ndarray, options: RecordOptions) -> list[list[int]]:
    """Each time column with its sensors, if the table has several such columns of one kind."""
    if options.get("time_column") is not None:
        return []

    channels = table.channels

    def are_alike(first: int, second: int) -> bool:
        """Unlike a logger's date and its counter since power-on, which time the same rows."""
        one, other = (time_unit(channels[i], preview[:, i]) for i in (first, second))
        stems = {re.sub(r"[\W\d_]", "", channels[i].name) for i in (first, second)}
        same_unit = one.seconds == other.seconds or bool(one.step and other.step)
        return (one.start is None) == (other.start is None) and (same_unit or len(stems) == 1)

    clocks = [i for i, channel in enumerate(channels) if is_clock(channel, preview[:, i])]
    named = [i for i in clocks if _is_time(channels[i])]
    # Without a name, a column of whole numbers only counts the rows.
    clocks = named or [i for i in clocks if (preview[:, i] % 1 > 0).any()]
    clocks = [i for i in clocks if are_alike(clocks[0], i)]
    return _by_name(channels, clocks) or own_columns(clocks, range(len(channels)))


def _by_name(channels: Sequence[Channel], clocks: list[int]) -> list[list[int]]:
    """Each clock with the columns that it is named after, as `t2` or `time_a2` is after `a2`."""
    marks = {without_time(channels[i].name): [i] for i in clocks}
    if len(marks) < max(len(clocks), 2) or "" in marks:
        return []
    for i in (i for i in range(len(channels)) if i not in clocks):
        name = name_key(channels[i].name)
        fitting = [mark for mark in marks if name.endswith(mark) or name.startswith(mark)]
        if not fitting:
            return []
        marks[max(fitting, key=len)].append(i)
    return list(marks.values()) if all(group[1:] for group in marks.values()) else []


def own_columns(clocks: list[int], columns: Sequence[int]) -> list[list[int]]:
    """Each clock with the columns after it, or before it if the table ends with a clock."""
    sensors = [i for i in columns if i not in clocks]
    if len(clocks) < 2 or not sensors:
        return []
    groups = {clock: [clock] for clock in clocks}
    is_after = sensors[0] < clocks[0] and sensors[-1] < clocks[-1]
    for i in sensors:
        at = int(np.searchsorted(clocks, i))
        groups[clocks[at if is_after else max(at - 1, 0)]].append(i)
    found = [group for group in groups.values() if group[1:]]
    return found if len(found) > 1 else []


def _is_time(channel: Channel) -> bool:
    return channel.quantity == "time" or mentions_time(channel.name)


def _with_sparse_columns(record: Record, options: RecordOptions) -> Record:
    """Columns that are filled now and then are slow channels, or take turns with one another."""
    preview, has_stamps, blocks = preview_of(record)
    record = replace(record, blocks=blocks)
    if preview is None or len(preview) < _PATTERN_ROWS or not np.isnan(preview).any():
        return record
    present = ~np.isnan(preview)
    filled = [column for column in present.T if column.any()]
    if filled and all(map(is_sparse, filled)) and present.any(axis=1).mean() > 0.95:
        apart = any(np.mean(filled[0] & other) < 0.05 for other in filled)
        if apart and has_stamps and not is_untimed(options):
            return joined_channels(record, [channels_of(record, options)], options)
    slow = [i for i, column in enumerate(present.T) if _is_slow(column)]
    if not slow or present.mean(axis=0).max() < 0.9 or options.get("channels") is not None:
        return record
    names = [record.channels[i].name for i in slow]
    reason = f"{listed(names)} has a value only in some rows"
    channels = tuple(
        UnreadChannel(**vars(each), reason=reason) if i in slow else each
        for i, each in enumerate(record.channels)
    )
    message = f"{listed(names)} left out, as filled only in some rows; --channels keeps them"
    findings = (*record.findings, Finding("slow channels", "", message))
    return replace(record, channels=channels, findings=findings)


def _is_slow(present: np.ndarray) -> bool:
    spacing = np.diff(np.flatnonzero(present))
    if not len(spacing):
        return bool(present[: len(present) // 2].any())
    usual = np.median(spacing)
    return bool(usual >= 2 and np.mean(np.abs(spacing - usual) <= 0.1 * usual + 0.5) > 0.8)

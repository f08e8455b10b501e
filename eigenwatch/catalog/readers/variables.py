"""Find the record among the named variables of a MAT, npz, JSON or HDF5 file.

A record is a matrix, or vectors side by side, or a row of structs that each hold one channel.
"""

import re
from collections import ChainMap
from dataclasses import replace

import numpy as np

from eigenwatch.catalog.readers import metadata
from eigenwatch.catalog.readers.record import (
    Record,
    channels_are_rows,
    check_real,
    make_channels,
    matrix_blocks,
    record_of_fields,
)
from eigenwatch.catalog.readers.runs import block_label, joined
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.readers.time_columns import (
    split_clock,
    stamp_with,
    stamp_with_dates,
    with_own_clock,
)
from eigenwatch.catalog.readers.time_names import without_time
from eigenwatch.catalog.readers.variable_tree import (
    Tree,
    Variable,
    long_ones,
    named,
    sorted_variables,
    split_blocks,
    split_runs,
)
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.samples import Scaling
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key, quoted

_USUAL_NAMES = ("data", "samples", "values", "signal", "signals", "acc", "accel", "acceleration")
# Programs number both channels and consecutive buffers like this.
_SERIAL = re.compile(r"(?i)(.*/)?(data(set)?|array|frame|dump|samples|values)?[ _-]?0\d+")


def read_variables(tree: Tree, origin: str, options: RecordOptions) -> Record:
    """The record that `--variable` names, or else the only one in the tree."""
    signals, times = sorted_variables(tree, options)
    if wanted := options.get("variable"):
        signals = named(signals, wanted, origin)
    if not signals:
        raise InputError(
            f"{origin}: holds no array of samples, only {listed(tree) or 'nothing'}; "
            "give a file with a time series"
        )
    if split_runs(signals):
        raise _several(signals, origin)
    if blocks := split_blocks(signals):
        records = [_record(block, times, origin, options) for block in blocks.values()]
        return joined(records, list(blocks))
    record = _record(signals, times, origin, options)
    long = long_ones(signals)
    if len(long) > 1 and all(each.is_vector and _SERIAL.fullmatch(each.name) for each in long):
        message = (
            f"{listed((each.name for each in long), 3)} are read as simultaneous channels; "
            "if they follow one another, choose one with --variable"
        )
        record = replace(record, findings=(*record.findings, Finding("variable", "", message)))
    return record


def _record(
    candidates: list[Variable], times: list[Variable], origin: str, options: RecordOptions
) -> Record:
    clocks = {each: _clock_of(each, times) for each in candidates}
    signals = long_ones(candidates)
    # A short vector with a clock or a rate of its own is a slow channel, not a setting.
    own_rate = signals[0].nearest(metadata.find_rate)
    slow = [
        each
        for each in candidates
        if each not in signals and (clocks[each] or each.nearest(metadata.find_rate) != own_rate)
    ]
    chosen = _choose(signals, clocks, origin)
    own_clocks = {clocks[each] for each in chosen}
    if chosen[0].is_vector and (len(chosen) > 1 or not chosen[0].values.dtype.names):
        series = _series(chosen)
        if len(own_clocks) > 1:
            series = [_clocked(s, clocks[each]) for s, each in zip(series, chosen, strict=True)]
        record = combine_series(series, origin, options)
    else:
        record = _of_matrix(chosen[0], origin, options)
    if others := [each.name for each in signals + slow if each not in chosen]:
        message = f"{quoted(chosen[0].name)} is read, not {listed(others)}; --variable chooses"
        record = replace(record, findings=(*record.findings, Finding("variable", "", message)))
    if len(own_clocks) == 1 and (time := own_clocks.pop()):
        if time.values.dtype.kind in "mM":
            record = stamp_with_dates(record, time.read)
        else:
            record = stamp_with(record, time.read, time.path[-1], _time_unit(time))
    return split_clock(record, options)


def _clock_of(signal: Variable, times: list[Variable]) -> Variable | None:
    """The vector of times that has a signal's length, is nearest to it, and is named after it."""

    def closeness(time: Variable) -> tuple[int, int, bool]:
        shared = sum(time.path[:depth] == signal.path[:depth] for depth in range(len(time.path)))
        mark, name = without_time(time.path[-1]), name_key(signal.path[-1])
        is_its_own = name.endswith(mark) or name.startswith(mark)
        return shared, len(mark) if is_its_own else -1, time.path[:-1] == signal.path[:-1]

    fitting = (time for time in times if time.length in signal.values.shape)
    return max(fitting, key=closeness, default=None)


def _time_unit(time: Variable) -> str:
    own = metadata.find_units(time.around[0], 1)
    return own[0] if own else time.nearest(metadata.find_time_unit) or ""


def _clocked(series: SeparateChannel, time: Variable | None) -> SeparateChannel:
    return with_own_clock(series, time.read, time.path[-1], _time_unit(time)) if time else series


def _choose(
    signals: list[Variable], clocks: dict[Variable, Variable | None], origin: str
) -> list[Variable]:
    if len(signals) == 1:
        return signals
    if all(each.is_vector for each in signals):
        parents = {each.path[:-1] for each in signals}
        side_by_side = len(parents) == 1 and len({each.length for each in signals}) == 1
        is_timed = all(clocks[each] or metadata.find_rate(each.around[0]) for each in signals)
        if side_by_side or len(parents) == len(signals) or (is_timed and len(parents) == 1):
            return signals
        if _has_one_fast_group(signals, clocks):
            return signals
    usual = [each for each in signals if name_key(each.path[-1]) in _USUAL_NAMES]
    if len(usual) == 1 and not usual[0].is_vector:
        return usual
    raise _several(signals, origin)


def _has_one_fast_group(signals: list[Variable], clocks: dict[Variable, Variable | None]) -> bool:
    """Groups of one rate may be runs, but slower ones are other sensors, such as the weather's."""
    steps = {}
    for each in signals:
        rate, time = _own_rate(each), clocks[each]
        if time and time.values.dtype.kind in "fiu":
            steps[each.path[:-1]] = float(np.ptp(time.read(0, 9))) / (min(time.length, 9) - 1)
        else:
            steps[each.path[:-1]] = 1 / rate if rate else 0.0
    first, *others = sorted(steps.values())
    return bool(others) and 0 < 1.5 * first < others[0]


def _own_rate(vector: Variable) -> float | None:
    """The rate that is named after a vector, as `fs_a1` is, or else the nearest one."""
    own = name_key(vector.path[-1])
    keys = ((name_key(str(key)), value) for key, value in vector.around[1].items())
    entries = {
        key.removeprefix(own) if key.startswith(own) else key.removesuffix(own): value
        for key, value in keys
        if key.startswith(own) or key.endswith(own)
    }
    return metadata.find_rate(entries) or vector.nearest(metadata.find_rate)


def _several(signals: list[Variable], origin: str) -> InputError:
    shapes = (f"{each.name} ({'×'.join(map(str, each.values.shape))})" for each in signals)
    return InputError(f"{origin}: holds several arrays, {listed(shapes)}; choose with --variable")


def _of_matrix(array: Variable, origin: str, options: RecordOptions) -> Record:
    matrix, place = array.values, f"{origin}, {quoted(array.name)}"
    if matrix.dtype.names:
        record = record_of_fields(matrix, origin)
    else:
        check_real(matrix.dtype, place)
        count, blocks = matrix_blocks(matrix, channels_are_rows(matrix.shape, place, options))
        names = array.nearest(metadata.find_names, count)
        channels = make_channels(origin, names or count, array.nearest(metadata.find_units, count))
        gain, offset = _scale(array)
        scale = Scaling((gain,) * count, (offset,) * count) if (gain, offset) != (1, 0) else None
        record = Record(origin, channels, blocks, calibration=scale)
    return replace(
        record,
        rate_hz=array.nearest(metadata.find_rate),
        start_time=array.nearest(metadata.find_start),
    )


def _scale(array: Variable) -> tuple[float, float]:
    attrs = array.around[0]
    gain, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
    return float(np.ravel(gain)[0]), float(np.ravel(offset)[0])


def _series(vectors: list[Variable]) -> list[SeparateChannel]:
    own_struct = len({each.path[:-1] for each in vectors}) == len(vectors)
    series = []
    for each in vectors:
        stated = own_struct and metadata.find_names(dict(ChainMap(*map(dict, each.around[:2]))), 1)
        by_struct = own_struct and len(vectors) > 1 and len(each.path) > 1
        name = each.path[-2] if by_struct else each.path[-1]
        if label := block_label(name):
            name = name.replace(label, "").strip("_ -") or "".join(each.path[-2:-1])
        gain, offset = _scale(each)
        series.append(
            SeparateChannel.of(
                stated[0] if stated else "" if name.isdecimal() and own_struct else name,
                each.values,
                rate_hz=_own_rate(each),
                start_time=each.nearest(metadata.find_start),
                delay_s=each.nearest(metadata.find_delay) or 0.0,
                unit=(each.nearest(metadata.find_units, 1) or [""])[0],
                gain=gain,
                offset=offset,
            )
        )
    return series

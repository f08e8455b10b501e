"""Find the record among the named variables of a MAT, npz or HDF5 file.

Readers hand over a tree of dicts whose leaves are arrays, text or numbers. A record is a matrix,
or vectors of one length side by side, or a row of structs that each hold one channel.
"""

import math
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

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
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.readers.time_columns import is_time_name, split_clock, stamp_with
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.samples import Scaling
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key, quoted, suggestion

Tree = Mapping[str, Any]

_USUAL_NAMES = ("data", "samples", "values", "signal", "signals", "acc", "accel", "acceleration")
# Shorter arrays beside a record are its settings.
_SETTINGS_SHARE = 0.05
_SETTINGS = re.compile(r"(?i)meta(data)?|info|header|settings|param(eter)?s?|config|attrs")
_RUN = re.compile(r"(?i)(setup|run|test|trial|meas[a-z]*)[ _]?\d+")


@dataclass(frozen=True)
class _Array:
    """A numeric leaf, and the entries around it, the nearest first."""

    path: tuple[str, ...]
    values: Any
    around: tuple[Tree, ...]

    @property
    def name(self) -> str:
        return "/".join(self.path)

    @property
    def length(self) -> int:
        return int(max(self.values.shape))

    @property
    def is_vector(self) -> bool:
        return self.length == math.prod(self.values.shape)


def read_variables(tree: Tree, origin: str, options: RecordOptions) -> Record:
    """The record that `--variable` names, or else the only one in the tree."""
    arrays = list(_arrays(tree, (), ()))
    times = [each for each in arrays if each.is_vector and _is_time(each.path[-1], options)]
    signals = [each for each in arrays if all(each is not time for time in times)]
    if wanted := options.get("variable"):
        signals = _named(signals, wanted, origin)
    if not signals:
        raise InputError(
            f"{origin}: holds no array of samples, only {listed(tree) or 'nothing'}; "
            "give a file with a time series"
        )
    longest = max(each.length for each in signals)
    signals = [each for each in signals if each.length > _SETTINGS_SHARE * longest]
    chosen = _choose(signals, origin)
    if chosen[0].is_vector and (len(chosen) > 1 or not chosen[0].values.dtype.names):
        record = _of_vectors(chosen, origin, options)
    else:
        record = _of_matrix(chosen[0], origin, options)
    if others := [each.name for each in signals if all(each is not used for used in chosen)]:
        message = f"{quoted(chosen[0].name)} is read, not {listed(others)}; --variable chooses"
        record = replace(record, findings=(*record.findings, Finding("variable", "", message)))

    matching = [each for each in times if each.length in chosen[0].values.shape]
    if matching:
        time = max(matching, key=lambda each: each.path[:-1] == chosen[0].path[:-1])
        unit = metadata.find_units(time.around[0], 1) or [""]
        record = stamp_with(
            record, SeparateChannel.of(time.path[-1], time.values).read, time.path[-1], unit[0]
        )
    return split_clock(record, options)


def _is_time(name: str, options: RecordOptions) -> bool:
    stated = options.get("time_column")
    return is_time_name(name) if stated is None else name_key(name) == name_key(str(stated))


def _arrays(tree: Tree, path: tuple[str, ...], around: tuple[Tree, ...]) -> Iterator[_Array]:
    beside = (v for k, v in tree.items() if isinstance(v, Mapping) and _SETTINGS.fullmatch(k))
    around = (tree, *beside, *around)
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _arrays(value, (*path, name), around)
        elif (
            hasattr(value, "dtype")
            and (value.dtype.kind in "fiuc" or value.dtype.names)
            and math.prod(value.shape or (1,)) > 1
            and not metadata.is_metadata_name(name)
        ):
            yield _Array((*path, name), value, (getattr(value, "attrs", {}), *around))


def _named(signals: list[_Array], wanted: str, origin: str) -> list[_Array]:
    """The arrays at or below the comma-separated paths, which may start anywhere in the tree."""
    found = []
    for path in wanted.split(","):
        key = "/" + name_key(path).replace(".", "/").strip("/") + "/"
        below = [each for each in signals if key in f"/{name_key(each.name).replace('.', '/')}/"]
        if not below:
            raise InputError(
                f"{origin}: has no array {quoted(path)}; "
                f"{suggestion(path, [each.name for each in signals])}"
            )
        found += below
    return found


def _choose(signals: list[_Array], origin: str) -> list[_Array]:
    if len(signals) == 1:
        return signals
    # Vectors of different runs are not the channels of one.
    runs = {part for each in signals for part in each.path if _RUN.fullmatch(part)}
    if len(runs) < 2 and all(each.is_vector for each in signals):
        parents = {each.path[:-1] for each in signals}
        side_by_side = len(parents) == 1 and len({each.length for each in signals}) == 1
        if side_by_side or len(parents) == len(signals):
            return signals
    usual = [each for each in signals if name_key(each.path[-1]) in _USUAL_NAMES]
    if len(usual) == 1 and not usual[0].is_vector:
        return usual
    shapes = (f"{each.name} ({'×'.join(map(str, each.values.shape))})" for each in signals)
    raise InputError(f"{origin}: holds several arrays, {listed(shapes)}; choose with --variable")


def _nearest(array: _Array, find: Any, *arguments: int) -> Any:
    return next((found for level in array.around if (found := find(level, *arguments))), None)


def _of_matrix(array: _Array, origin: str, options: RecordOptions) -> Record:
    matrix, place = array.values, f"{origin}, {quoted(array.name)}"
    if matrix.dtype.names:
        record = record_of_fields(matrix, origin)
    else:
        check_real(matrix.dtype, place)
        count, blocks = matrix_blocks(matrix, channels_are_rows(matrix.shape, place, options))
        names = _nearest(array, metadata.find_names, count)
        channels = make_channels(
            origin, names or count, _nearest(array, metadata.find_units, count)
        )
        gain, offset = _scale(array)
        scale = Scaling((gain,) * count, (offset,) * count) if (gain, offset) != (1, 0) else None
        record = Record(origin, channels, blocks, calibration=scale)
    return replace(
        record,
        rate_hz=_nearest(array, metadata.find_rate),
        start_time=_nearest(array, metadata.find_start),
    )


def _scale(array: _Array) -> tuple[float, float]:
    attrs = array.around[0]
    gain, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
    return float(np.ravel(gain)[0]), float(np.ravel(offset)[0])


def _of_vectors(vectors: list[_Array], origin: str, options: RecordOptions) -> Record:
    own_struct = len({each.path[:-1] for each in vectors}) == len(vectors)
    series = []
    for each in vectors:
        stated = own_struct and metadata.find_names(dict(ChainMap(*map(dict, each.around[:2]))), 1)
        name = (
            each.path[-2]
            if own_struct and len(vectors) > 1 and len(each.path) > 1
            else each.path[-1]
        )
        gain, offset = _scale(each)
        series.append(
            SeparateChannel.of(
                stated[0] if stated else "" if name.isdecimal() and own_struct else name,
                each.values,
                rate_hz=_nearest(each, metadata.find_rate),
                start_time=_nearest(each, metadata.find_start),
                unit=(_nearest(each, metadata.find_units, 1) or [""])[0],
                gain=gain,
                offset=offset,
            )
        )
    return combine_series(series, origin, options)

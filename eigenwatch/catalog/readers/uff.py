"""Time series in universal files: datasets 58 and 58b, one channel each.

pyuff holds a whole file in memory and passes over a dataset that is cut short, so the datasets
are read here: binary ones in pieces, text ones a channel at a time.
"""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

import numpy as np

from eigenwatch.catalog.readers.metadata import rate_from_step
from eigenwatch.catalog.readers.record import Record, closing_with
from eigenwatch.catalog.readers.runs import Part
from eigenwatch.catalog.readers.separate_channels import SeparateChannel, combine_series
from eigenwatch.catalog.readers.time_columns import with_own_clock
from eigenwatch.catalog.readers.uff_sets import (
    GEOMETRY_SETS,
    UffSet,
    index_sets,
    number_words,
    numbers_in,
)
from eigenwatch.catalog.schema.campaign import Vector
from eigenwatch.catalog.schema.limits import check_channel_count, check_unstreamed_size
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.units import quantity_of, si_factor
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import decode_label
from eigenwatch.text.names import listed, name_key

Read = Callable[[int, int], np.ndarray]

_FUNCTIONS = {
    2: "an auto spectrum",
    3: "a cross spectrum",
    4: "a frequency response function",
    5: "a transmissibility",
    6: "a coherence",
    7: "an auto correlation",
    8: "a cross correlation",
    9: "a power spectral density",
    10: "an energy spectral density",
    12: "a spectrum",
}
_QUANTITIES = {
    3: "strain",
    8: "displacement",
    9: "force",
    11: "velocity",
    12: "acceleration",
    13: "force",
}
_FREQUENCY = 18
_SINGLE, _DOUBLE = 2, 4


def read_uff(path: Path, options: RecordOptions) -> Record:
    """The time series of a file as the channels of one record."""
    runs = _runs(path)
    wanted = options.get("variable") if len(runs) > 1 else "run 1"
    timed = next(
        (run for key, run in runs.items() if name_key(key) == name_key(wanted or "")), None
    )
    if timed is None:
        raise InputError(f"{path}: holds {listed(runs)}; choose one with --variable")
    check_channel_count(len(timed), str(path))
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        spool = stack.enter_context(tempfile.TemporaryFile())
        series = []
        for each, name in zip(timed, _names(timed), strict=True):
            count, values, times = _values(each, path, file, spool)
            one = _described(SeparateChannel(name, count, values), each)
            unit = _field(each, 8, 47, 67) or "s"
            series.append(with_own_clock(one, times, "time", unit) if times else one)
        # The date is that of writing each dataset, so it must not shift one against another.
        series = [replace(each, start_time=series[0].start_time) for each in series]
        record = combine_series(series, str(path), options)
        return closing_with(record, stack)


def uff_runs(path: Path, options: RecordOptions) -> list[Part]:
    """The runs of a file in which the same sensors come again."""
    runs = _runs(path)
    return [Part(key, key) for key in runs] if len(runs) > 1 and not options.get("variable") else []


def _runs(path: Path) -> dict[str, list[UffSet]]:
    """A new run starts where a sensor comes again, with its place, its labels and its quantity."""
    sets = list(index_sets(path))
    functions = [each for each in sets if each.kind == 58]
    timed = [each for each in functions if not _other_function(each)]
    if not timed:
        raise InputError(f"{path}: {_what_instead(sets, functions)}")
    sensors = [(_place(each), _field(each, 6, 31, 41), _field(each, 9)) for each in timed]
    # Some programs give every channel one node, and tell them apart by their first line alone.
    if len(set(sensors)) == 1 or not all(place[0] or name for place, name, _ in sensors):
        return {"run 1": timed}
    runs: list[dict[object, UffSet]] = [{}]
    for sensor, each in zip(sensors, timed, strict=True):
        runs += [{}] * (sensor in runs[-1])
        runs[-1][sensor] = each
    if len(runs) > 1 and min(map(len, runs)) < 2:
        return {"run 1": timed}
    return {f"run {number}": list(run.values()) for number, run in enumerate(runs, 1)}


def _field(dataset: UffSet, record: int, start: int = 0, stop: int = 80) -> str:
    """A fixed-width field of the header, whose records count from 1."""
    line = dataset.header[record - 1].rstrip(b"\r\n")
    try:
        text = line.decode()[start:stop].strip()
    except UnicodeDecodeError:
        text = decode_label(line[start:stop])
    return "" if text.upper() == "NONE" else text


def _integer(dataset: UffSet, record: int, start: int, stop: int) -> int:
    return int(_field(dataset, record, start, stop) or 0)


def _other_function(dataset: UffSet) -> str:
    """What a dataset 58 holds if not a time series."""
    kind = _integer(dataset, 6, 0, 5)
    if kind not in (0, 1):
        return _FUNCTIONS.get(kind, f"a function of type {kind}")
    abscissa, unit = _integer(dataset, 8, 0, 10), _field(dataset, 8, 47, 67)
    is_real = _integer(dataset, 7, 0, 10) in (_SINGLE, _DOUBLE)
    return "a spectrum" if abscissa == _FREQUENCY or unit.lower() == "hz" or not is_real else ""


def _what_instead(sets: list[UffSet], functions: list[UffSet]) -> str:
    kinds = {each.kind for each in sets}
    if functions:
        return (
            f"holds {_other_function(functions[0])}, not a time series; "
            "export the time histories that its spectra were made from"
        )
    if 55 in kinds:
        return "holds mode shapes, not a time series; give the records"
    if kinds & GEOMETRY_SETS:
        return "holds only geometry, no time series; pass it with --geometry beside the records"
    return "holds no time series (dataset 58); export the time histories"


def _place(dataset: UffSet) -> tuple[str, int]:
    """The response's node and its direction: ±1, ±2, ±3 for x, y, z."""
    node = _integer(dataset, 6, 41, 51)
    return str(node) if node else "", _integer(dataset, 6, 51, 55)


def _names(datasets: list[UffSet]) -> list[str]:
    """The first of the header's labels that tells all channels apart."""

    def by_place(dataset: UffSet) -> str:
        node, direction = _place(dataset)
        label = node or _field(dataset, 6, 31, 41)
        axis = {1: "+X", 2: "+Y", 3: "+Z", -1: "-X", -2: "-Y", -3: "-Z"}.get(direction, "")
        return label + axis if label else ""

    choices = [
        [_field(each, 6, 31, 41) for each in datasets],
        [_field(each, 1).split(" : ")[0] for each in datasets],
        [by_place(each) for each in datasets],
        [_field(each, 9, 26, 46) for each in datasets],
    ]
    # An entity's name is cut to 10 letters; the first line may have it in full.
    if all(
        len(short) == 10 and full.startswith(short)
        for short, full in zip(*choices[:2], strict=True)
    ):
        del choices[0]
    distinct = (names for names in choices if len(set(map(name_key, names)) - {""}) == len(names))
    return next(distinct, choices[-2])


def _described(series: SeparateChannel, dataset: UffSet) -> SeparateChannel:
    node, code = _place(dataset)
    direction: Vector | None = None
    if 0 < abs(code) < 4:
        x, y, z = (float(np.sign(code)) if axis == abs(code) else 0.0 for axis in (1, 2, 3))
        direction = (x, y, z)
    _, _, is_even, first, step, *_ = _data_form(dataset)
    time_unit = _field(dataset, 8, 47, 67)
    seconds = (si_factor(time_unit) or 1.0) if quantity_of(time_unit) == "time" else 1.0
    start_time = None
    for pattern in ("%d-%b-%y %H:%M:%S", "%d-%b-%Y %H:%M:%S"):
        with suppress(ValueError):
            start_time = datetime.strptime(_field(dataset, 3), pattern).replace(tzinfo=UTC)
    return replace(
        series,
        rate_hz=rate_from_step(float(step) * seconds, step.decode()) if int(is_even) else None,
        start_time=start_time,
        delay_s=float(first) * seconds if int(is_even) else 0.0,
        unit=_field(dataset, 9, 47, 67),
        quantity=_QUANTITIES.get(_integer(dataset, 9, 0, 10), ""),
        node=node,
        direction=direction,
    )


def _data_form(dataset: UffSet) -> list[bytes]:
    """Record 7: the number type, the count, whether the step is even, the start and the step."""
    return number_words(dataset.header[6])


def _values(
    dataset: UffSet, path: Path, file: IO[bytes], spool: IO[bytes]
) -> tuple[int, Read, Read | None]:
    """The number of samples, and functions that read them and their times, if they have any."""
    precision, count, is_even = map(int, _data_form(dataset)[:3])
    if dataset.byte_order:
        source, start, size = file, dataset.start, dataset.stop - dataset.start
        value = time = dataset.byte_order + ("f4" if precision == _SINGLE else "f8")
        if size == 12 * count:  # double precision with times in single precision
            time = dataset.byte_order + "f4"
    else:
        check_unstreamed_size(8 * (dataset.stop - dataset.start), str(path), "export it as UFF 58b")
        numbers = numbers_in(dataset.body(path))
        wanted = count * (1 if is_even else 2)
        if wanted < len(numbers) < wanted + 6 and not numbers[wanted:].any():
            numbers = numbers[:wanted]  # some programs fill the last line with zeros
        source, start, size, value, time = spool, spool.seek(0, 2), numbers.nbytes, "f8", "f8"
        spool.write(numbers.tobytes())
    point = np.dtype([("value", value)] if is_even else [("time", time), ("value", value)])
    if size != count * point.itemsize:
        raise InputError(
            f"{path}: the dataset at byte {dataset.start:,} announces {count:,} samples but holds "
            f"{size // point.itemsize:,}; export the file again"
        )

    def reader(field: str) -> Read:
        def read(first: int, stop: int) -> np.ndarray:
            source.seek(start + first * point.itemsize)
            return np.frombuffer(source.read((min(stop, count) - first) * point.itemsize), point)[
                field
            ]

        return read

    return count, reader("value"), None if is_even else reader("time")

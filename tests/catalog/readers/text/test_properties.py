"""Whatever is written in a spelling that the text parsers know is read back."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from eigenwatch.catalog.readers.text import stream
from eigenwatch.catalog.readers.text.cells import parse_number
from eigenwatch.catalog.readers.text.header import stated_rate
from eigenwatch.catalog.readers.text.stamps import StampParser
from tests.catalog.readers.text_forms import LVM_HEAD
from tests.catalog.records import names_of, read

FINITE = st.floats(allow_nan=False, allow_infinity=False)
SAMPLES = st.floats(-1e9, 1e9)
NAMES = st.from_regex(r"[AB][a-zäöüß0-9_]{0,5}( [A-Z])?", fullmatch=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("text")


@given(FINITE, st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", " {:.17g} "]), st.sampled_from(".,"))
def test_numbers(value, spelling, decimal):
    text = spelling.format(value).replace(".", decimal)
    assert parse_number(text, decimal) == value
    assert parse_number(text.replace("E", "D"), decimal) == value


@given(st.integers(-(10**9), 10**9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_with_thousands(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, marks[1]) == cents / 100


@given(
    st.integers(1, 10**5),
    st.sampled_from(
        ["Sample rate: {} Hz", "# fs={}", "Sampling Frequency [Hz];{}", "Abtastrate\t{}"]
    ),
)
def test_rates_in_headers(rate, line):
    assert stated_rate(["Baud rate: 9600", "FS: 2 g", line.format(rate)], ".") == rate


@given(
    st.datetimes(datetime(1980, 1, 1), datetime(2060, 1, 1)),
    st.integers(1, 10**9),
    st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%Y/%m/%d %H:%M:%S.%f",
            "%d.%m.%y %H:%M:%S,%f",
            "%d.%m.%Y %H.%M.%S,%f",
            "%d/%m/%Y %H:%M:%S.%f",
            "%m/%d/%Y %I:%M:%S.%f %p",
            "%a, %b %d, %Y %H:%M:%S.%f",
            "%Y%m%dT%H%M%S.%f",
            "%Y年%m月%d日 %H:%M:%S.%f",
        ]
    ),
)
def test_dates(start, microseconds, pattern):
    texts = [
        (start + timedelta(microseconds=i * microseconds)).strftime(pattern) for i in range(60)
    ]
    parser = StampParser("", None)
    seconds = np.concatenate([parser.seconds(pa.array(part)) for part in (texts[:7], texts[7:])])
    np.testing.assert_allclose(seconds, np.arange(60) * microseconds / 1e6, atol=1e-7)
    if parser.findings:
        assert parser.start_time is None
        assert start.day <= 12
    else:
        assert parser.start_time == start.replace(tzinfo=UTC)


@settings(max_examples=80)
@given(
    data=st.data(),
    names=st.lists(
        NAMES, min_size=1, max_size=4, unique_by=lambda name: name[:2].casefold().strip("_ ")
    ),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    title=st.sampled_from(["", "Bridge 7, span 2", "# made on 2024-01-05"]),
    trailing=st.booleans(),
    piece_bytes=st.sampled_from([61, 256, 1 << 20]),
)
def test_tables(folder, data, names, marks, end, encoding, title, trailing, piece_bytes):
    shape = (data.draw(st.integers(3, 25)), len(names))
    values = data.draw(arrays(float, shape, elements=SAMPLES | st.just(np.nan)))
    delimiter, decimal = marks
    missing = data.draw(st.sampled_from(["", "NaN", "#N/A"]))
    rows = [["time", *names]] + [
        [missing if np.isnan(x) else repr(x).replace(".", decimal) for x in (i / 16, *row)]
        for i, row in enumerate(values.tolist())
    ]
    lines = [title] + [delimiter.join(row + [""] * trailing) for row in rows]
    path = folder / "table.csv"
    path.write_bytes((end.join(lines) + end).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "_PIECE_BYTES", piece_bytes)
        setup, found = read(path)
    np.testing.assert_array_equal(found, values)
    assert (names_of(setup), setup.rate_hz) == (names, 16)


@settings(max_examples=30)
@given(
    arrays(float, st.tuples(st.integers(2, 20), st.just(3)), elements=SAMPLES),
    st.integers(1, 3),
    st.sampled_from(".,"),
)
def test_lvm_segments(folder, values, n_segments, decimal):
    file_head, segment_head = LVM_HEAD.split("\t\nChannels")
    body = "".join("\t" + "\t".join(f"{x:.17E}" for x in row) + "\n" for row in values)
    segment = f"\t\nChannels{segment_head}{body}".replace(".", decimal)
    (folder / "a.lvm").write_text(file_head + n_segments * segment, "utf-8")
    setup, found = read(folder / "a.lvm")
    np.testing.assert_array_equal(found, np.tile(values, (n_segments, 1)))
    assert setup.rate_hz == 50


@settings(max_examples=30)
@given(st.lists(SAMPLES, min_size=1, max_size=30), st.sampled_from([100, 256, 1000]), NAMES)
def test_z24_channel_files(folder, values, rate, name):
    lines = [name, len(values), f"{1 / rate:.6E}", *values, "Timehistories end here", "1", "2"]
    (folder / "a.aaa").write_text("\n".join(map(str, lines)), "utf-8")
    setup, found = read(folder / "a.aaa")
    assert (found[:, 0].tolist(), setup.rate_hz, names_of(setup)) == (values, rate, [name])


@settings(max_examples=30)
@given(st.lists(SAMPLES, min_size=41, max_size=90), st.integers(2, 8), st.sampled_from(" ,\t"))
def test_wrapped_values(folder, values, per_line, mark):
    lines = (
        mark.join(map(repr, values[at : at + per_line])) for at in range(0, len(values), per_line)
    )
    (folder / "a.txt").write_text("Bridge\ndt = 0.01 s\n" + "\n".join(lines) + "\n", "utf-8")
    setup, found = read(folder / "a.txt", channels_in="wrapped", decimal=".")
    assert (found[:, 0].tolist(), setup.rate_hz) == (values, 100)


@settings(max_examples=50)
@given(
    arrays(float, (8, 2), elements=SAMPLES),
    st.sampled_from(["", "10:15:{:02}.500 -> ", "[2024-03-25 10:15:{:02}] "]),
    st.sampled_from(["{}:{}", "{}: {}", "{}={}", "{} = {} g"]),
    st.sampled_from([",", ", ", " ", "\t", "; ", " | "]),
    st.sampled_from([("ax", "ay"), ("a1", "a2"), ("Sensor 1", "Sensor 2"), ("acc_x", "acc_y")]),
)
def test_labelled_lines(folder, values, prefix, cell, mark, names):
    lines = (
        prefix.format(i) + mark.join(map(cell.format, names, row)) + "\n"
        for i, row in enumerate(values.tolist())
    )
    (folder / "a.log").write_text("".join(lines), "utf-8")
    setup, found = read(folder / "a.log", rate=1)
    np.testing.assert_array_equal(found, values)
    assert names_of(setup) == list(names)


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(20, 30)), min_size=2, max_size=3),
    st.sampled_from(["side by side", "by sensor", "by time", "newest first"]),
)
def test_sensors_with_their_own_times(folder, spans, layout):
    expected = np.full((35, len(spans)), np.nan)
    parts = []
    for k, (first, count) in enumerate(spans):
        rows = np.arange(first, first + count)
        expected[rows, k] = np.cos(rows**2 + k)
        parts.append(pd.DataFrame({"time": rows / 16, f"a{k}": expected[rows, k]}))
    table = pd.concat(parts, axis=1)
    if layout != "side by side":
        table = pd.concat(part.melt("time", var_name="channel") for part in parts)
    if layout in ("by time", "newest first"):
        table = table.sort_values("time", ascending=layout == "by time")
    table.to_csv(folder / "a.csv", index=False)
    setup, found = read(folder / "a.csv")
    in_order = found[:, np.argsort(names_of(setup))]
    np.testing.assert_array_equal(in_order, expected[np.isfinite(expected).any(axis=1)])
    assert setup.rate_hz == 16

"""Tables that are not one column for each channel and one row for each instant."""

import io

import numpy as np
import pandas as pd
import pytest

import eigenwatch as ew
from eigenwatch.catalog.readers.text.pipe import live_rows
from tests.catalog.readers.logger_forms import at2, tob1, wrapped
from tests.catalog.readers.text_forms import text
from tests.catalog.records import NAMES, START, kinds_of, names_of, read, three_modes

VALUES = three_modes(400)
TIMES = np.arange(400) / 50
SMOOTH = np.round(np.sin(TIMES * 2 * np.pi) + np.sin(TIMES * 5.5), 5)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "a.txt").write_text(content, "utf-8")
        return tmp_path / "a.txt"

    return save


@pytest.mark.parametrize(
    ("head", "per_line"),
    [
        ("El Centro\n400 points, dt = 0.02 s\n", 8),
        ("Number of samples: 400\nSampling rate: 50 Hz\n", 7),
        ("Sampling Freq(Hz) 50Hz\nDuration Time(s) 8\nMemo.\n", 8),
        ("400 0.02\n", 5),
        ("400\n0.02\n", 1),
        ("0.02\n400\n", 1),
    ],
)
def test_a_count_in_the_header_makes_one_channel(saved, head, per_line):
    setup, values = read(saved(head + wrapped(VALUES[:, 0], per_line)))
    np.testing.assert_array_equal(values, VALUES[:, :1])
    assert (setup.rate_hz, len(setup.findings)) == (50, 1)


def test_a_count_of_rows_leaves_the_columns_apart(saved):
    path = saved("400 samples, 1200 values\n" + wrapped(VALUES.ravel(), 3))
    np.testing.assert_array_equal(read(path, rate=50)[1], VALUES)


@pytest.mark.parametrize("signal", [SMOOTH, VALUES[:398, 0]])
def test_values_that_only_look_wrapped_need_the_option(saved, signal):
    path = saved(wrapped(signal, 5))
    with pytest.raises(ew.InputError, match="wrapped"):
        read(path, rate=50)
    np.testing.assert_array_equal(read(path, rate=50, channels_in="wrapped")[1][:, 0], signal)


def test_sensors_that_move_alike_are_not_taken_for_one(saved):
    alike = np.round(SMOOTH[:, None] + 1e-3 * VALUES, 5)
    np.testing.assert_array_equal(read(saved(wrapped(alike.ravel(), 3)), rate=50)[1], alike)


def test_peer_files_are_grouped_by_event_and_refused_if_cut(tmp_path):
    for name, event in {
        "a.AT2": "Kobe",
        "a.VT2": "Kobe",
        "b.AT2": "Kobe",
        "c.AT2": "Chile",
    }.items():
        at2(tmp_path / name, SMOOTH, event)
    assert [names_of(each) for each in ew.open(tmp_path).setups] == [["a", "b"], ["c"]]
    (tmp_path / "c.AT2").write_bytes((tmp_path / "c.AT2").read_bytes()[:-76])
    with pytest.raises(ew.InputError, match="announces 400 samples but holds 395"):
        read(tmp_path / "c.AT2")


def _long(labels, name="sensor"):
    parts = [
        pd.DataFrame({"time": TIMES, name: n, "z": c})
        for n, c in zip(labels, VALUES.T, strict=True)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("frame", "names"),
    [
        (_long("ABC", "where").sort_values("time", kind="stable"), ["A", "B", "C"]),
        (_long([7, 8, 9], "node_id"), ["7", "8", "9"]),
        (_long([7, 8, 9], "id").sort_values("time", kind="stable"), ["7", "8", "9"]),
        (_long("ABC").sample(frac=1, random_state=0), ["A", "B", "C"]),
        (_long("xyz", "axis").assign(device="n1"), ["x", "y", "z"]),
    ],
)
def test_long_tables(saved, frame, names):
    for source in (frame.reset_index(drop=True), saved(frame.to_csv(index=False))):
        setup, values = read(source)
        assert (names_of(setup), setup.rate_hz) == (names, 50)
        np.testing.assert_array_equal(values, VALUES)


def test_labels_that_may_be_runs_need_the_option(saved):
    path = saved(_long("ABC", "where").to_csv(index=False))
    with pytest.raises(ew.InputError, match="sensor_column"):
        read(path)
    np.testing.assert_array_equal(read(path, sensor_column="where")[1], VALUES)
    assert read(path, sensor_column="none")[1].shape == (1200, 1)


@pytest.mark.parametrize("name", ["status", "label"])
def test_a_flag_is_no_sensor(saved, name):
    flags = np.random.default_rng(0).choice(["ok", "busy"], 400)
    frame = pd.DataFrame({"time": TIMES, name: flags, "a": VALUES[:, 0]})
    setup, values = read(saved(frame.to_csv(index=False)))
    np.testing.assert_array_equal(values, VALUES[:, :1])
    assert kinds_of(setup) == ["text column"]


def test_sensors_that_fill_their_columns_in_turn(saved):
    table = np.full((400, 3, 4), np.nan)
    table[:, :, 0] = TIMES[:, None] + [0, 2e-4, 4e-4]
    table[:, [0, 1, 2], [1, 2, 3]] = VALUES
    frame = pd.DataFrame(table.reshape(-1, 4), columns=["time", *NAMES])
    setup, values = read(saved(frame.to_csv(index=False)))
    np.testing.assert_array_equal(values, VALUES)
    assert setup.rate_hz == 50


def test_slow_cells_at_the_end_of_some_rows(saved):
    rows = (
        f"{i / 50},{a},{b},{c}" + f",{980 + i}" * (i % 25 == 0)
        for i, (a, b, c) in enumerate(VALUES)
    )
    setup, values = read(saved(";Time, Süd, Mitte, Nord, P\n" + "\n".join(rows)))
    np.testing.assert_array_equal(values, VALUES)
    assert (names_of(setup), kinds_of(setup)) == (NAMES, ["slow channels"])


def test_a_garbled_line_of_a_serial_log_is_a_gap(saved):
    lines = [f"x={a} y={b}" for a, b, _ in VALUES]
    lines[100], lines[200:200] = "x=0.5", ["Battery low"]
    setup, values = read(saved("\n".join(lines)), rate=50)
    np.testing.assert_array_equal(np.delete(values, 100, 0), np.delete(VALUES[:, :2], 100, 0))
    assert kinds_of(setup) == ["other lines", "gap"]


def test_several_sensors_of_a_serial_log(saved):
    line = "Acceleration X: {0}, Y: {1} m/s^2\nRotation X: {2}, Y: 0.5 rad\n"
    setup, _ = read(saved("\n".join(line.format(*row) for row in VALUES)), rate=50)
    assert names_of(setup) == ["Acceleration X", "Acceleration Y", "Rotation X", "Rotation Y"]


@pytest.mark.parametrize(
    ("lines", "labels"),
    [
        ("rate: 50\nX: 1.5, Y: -2 g\nX: 3, Y: 4 g\n", ["X [g]", "Y [g]"]),
        ("09:30:00.000 -> 1.5,-2\n09:30:00.020 -> 3,4\n", ["ch0", "ch1"]),
        ("logger_time_ms,a [g],b\n0,1.5,-2\n20,3,4\n", ["a [g]", "b"]),
    ],
)
def test_a_pipe_takes_labels_and_prefixes(lines, labels):
    offered = []

    def choose_all(names):
        offered[:] = names
        return list(range(len(names)))

    rows = live_rows(io.BufferedReader(io.BytesIO(lines.encode())), choose_all, with_units=True)
    assert np.concatenate(list(rows)).tolist() == [[1.5, -2], [3, 4]]
    assert offered == labels


@pytest.mark.parametrize("positions", [[1, 2], [0, 1]])
def test_positions_on_a_pipe_may_count_a_foreign_time_column_or_not(positions):
    stream = io.BufferedReader(io.BytesIO(b"Zeit,a,b,c\n0,1,2,3\n"))
    assert next(live_rows(stream, lambda _: positions)).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("head", "encoding"),
    [
        ("GPS sample rate: 1 Hz\nSample rate: 50 Hz\n", "utf-8"),
        ("Gyro ODR: 200 Hz, Accel ODR: 50 Hz\n", "utf-8"),
        ("采样频率：50Hz\n", "gbk"),
        ("サンプリング周波数,50Hz\n", "cp932"),
    ],
)
def test_the_rate_is_the_sensors(tmp_path, head, encoding):
    text(head + "a,b,c\n", time=None, encoding=encoding)(tmp_path / "a.csv", VALUES)
    assert read(tmp_path / "a.csv")[0].rate_hz == 50


def test_rates_that_nothing_tells_apart_need_the_option(tmp_path):
    text("Box A sample rate: 10 Hz\nBox B sample rate: 50 Hz\n", time=None)(tmp_path / "a", VALUES)
    with pytest.raises(ew.InputError, match="rate="):
        read(tmp_path / "a")


@pytest.mark.parametrize(
    ("head", "mark"),
    [
        (
            "Süd\tMitte\tNord\ng\tg\tg\n"
            + "".join(
                "\t".join([cell] * 3) + "\n" for cell in ("T0 =25.03.2024 23:59:50", "dt =20 ms")
            )
            + "Serial A1\tSerial A2\tSerial A3\n\n",
            "\t",
        ),
        (
            "SAMP_FREQ = 50\nSTART_TIME = 2024 03 25 23 59 50.000\nUNITS = g\n"
            "CH0_ID = Süd\nCH1_ID = Mitte\nCH2_ID = Nord\n####---\n",
            " ",
        ),
        ("Date,2024-03-25\nTime,23:59:50\nRate,50\nSüd,Mitte,Nord\ng,g,g\n", ","),
    ],
)
def test_names_units_and_start_among_other_settings(tmp_path, head, mark):
    text(head, time=None, mark=mark)(tmp_path / "a.asc", VALUES)
    setup, _ = read(tmp_path / "a.asc")
    assert (names_of(setup), setup.rate_hz, setup.start_time) == (NAMES, 50, START)
    assert {channel.unit for channel in setup.channels} == {"g"}


def test_campbells_two_byte_numbers(tmp_path):
    codes = np.array([[0x456B, 0xE001, 0x9FFE], [0x1F3F, 0x2001, 0], [1, 2, 3]])
    tob1(tmp_path / "a.dat", codes, "FP2", ">u2")
    expected = [[13.87, -0.001, np.nan], [7999, 0.1, 0], [1, 2, 3]]
    np.testing.assert_array_equal(read(tmp_path / "a.dat")[1], expected)

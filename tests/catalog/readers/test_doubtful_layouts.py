"""Layouts that look like an ordinary table or tree of channels, but mean something else."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nptdms import ChannelObject, TdmsWriter

import eigenwatch as ew
from tests.catalog.records import START, kinds_of, names_of, read, three_modes

VALUES = three_modes(600)
A, B, C = VALUES.T
LONG = three_modes(4000)[:, 0]
TIMES = np.arange(600) / 50
SMOOTH = np.round(np.sin(6 * TIMES) + np.sin(17 * TIMES), 5)


@pytest.fixture
def saved(tmp_path):
    def save(lines, name="record.txt"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", "utf-8")
        return tmp_path / name

    return save


def wrapped(values, per_line):
    return [" ".join(map(str, line)) for line in values.reshape(-1, per_line)]


def assert_second_starts_late(source):
    setup, values = read(source)
    assert (values.shape, setup.rate_hz) == ((625, 2), 50)
    np.testing.assert_array_equal([values[:600, 0], values[25:, 1]], [A, B])


@pytest.mark.parametrize(
    "lines",
    [
        ["dt = .02", *wrapped(LONG, 5)],
        ["dt = 0.02", "A title of five words", *wrapped(LONG, 5)],
        wrapped(np.column_stack([np.arange(len(LONG)) / 50, LONG]), 8),
    ],
    ids=["fast signal", "title", "pairs"],
)
def test_a_wrapped_signal_without_a_count_needs_the_option(saved, lines):
    with pytest.raises(ew.InputError, match="channels_in='wrapped'"):
        read(saved(lines))
    setup, values = read(saved(lines), channels_in="wrapped")
    assert (setup.rate_hz, values[:, 0].tolist()) == (50, LONG.tolist())


def test_a_short_wrapped_signal_is_at_least_doubted(saved):
    assert kinds_of(read(saved(wrapped(A, 5)), rate=50)[0]) == ["wrapped"]


def test_channels_that_move_alike_are_not_taken_for_a_wrapped_one(saved):
    rng = np.random.default_rng(0)
    for signal in (A, SMOOTH):
        for noise in (0.01, 0.3, 1):
            table = signal[:, None] / signal.std() + noise * rng.normal(size=(600, 5))
            assert read(saved(wrapped(table, 5)), rate=50)[1].shape == (600, 5)


@pytest.mark.parametrize(
    "columns",
    [
        {"t1": TIMES, "t2": TIMES + 0.5, "a1": A, "a2": B},
        {"X_a": TIMES, "a": A, "X_b": TIMES + 0.5, "b": B},
        {"Time [s]": TIMES, "a": A, "Time [ms]": 1000 * TIMES + 500, "b": B},
    ],
)
def test_a_time_column_for_each_channel(columns):
    assert_second_starts_late(pd.DataFrame(columns))


def test_a_slow_sensors_times_have_the_unit_of_the_fast_ones():
    frame = pd.DataFrame({"time 1": TIMES, "a": A, "time 2": 25 * TIMES, "air": B})
    setup, _ = read(frame)
    assert (names_of(setup), setup.rate_hz, kinds_of(setup)) == (["a"], 50, ["slow channels"])


@pytest.mark.parametrize("gap", ["\t", "\t\t"], ids=["no times", "times for each"])
def test_lvm_channels_with_their_own_start(saved, gap):
    header = ["LabVIEW Measurement", "***End_of_Header***", f"X0\t0{gap}0.5"]
    header += [f"Delta_X\t0.02{gap}0.02", "***End_of_Header***"]
    lines = ["X_Value\ta\tb", *(f"\t{a}\t{b}" for a, b in zip(A, B, strict=True))]
    if gap != "\t":
        rows = np.column_stack([TIMES, A, TIMES + 0.5, B])
        lines = ["X_Value\ta\tX_Value\tb", *("\t".join(map(str, row)) for row in rows)]
    assert_second_starts_late(saved(header + lines))


@pytest.mark.parametrize(
    ("key", "first", "second"),
    [("offset_ms", 0, 500), ("StartTime", 1741944600000, 1741944600500)],
)
def test_hdf5_channels_with_their_own_start(tmp_path, key, first, second):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, values, start in (("a", A, first), ("b", B, second)):
            file.create_dataset(name, data=values).attrs.update({"fs": 50, key: start})
    assert_second_starts_late(tmp_path / "a.h5")


def test_slow_channels_are_left_out_aloud(tmp_path):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        channels = [("deck", "a", A, 0.02), ("weather", "air", B, 1.0)]
        writer.write_segment([ChannelObject(*each, {"wf_increment": dt}) for *each, dt in channels])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"deck/t": TIMES, "deck/a": A, "met/t": TIMES[::5]})
        file.update({"met/air": B[::5], "met/wind": C[::5]})
    times = {"time": TIMES, "slow": TIMES[::50]}
    dataset = xr.Dataset({"a": ("time", A), "air": ("slow", B[::50])}, times)
    named_rates = {"a": A, "fs_a": 50, "air": B, "fs_air": 1}
    for source in (tmp_path / "a.tdms", tmp_path / "a.h5", dataset, named_rates):
        setup, _ = read(source)
        assert (names_of(setup), setup.rate_hz, kinds_of(setup)) == (["a"], 50, ["slow channels"])


def test_groups_that_follow_one_another_are_setups(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"A/time": TIMES, "A/acc": A, "B/time": TIMES + 12, "B/acc": B})
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        for group, values in (("Untitled", A), ("Untitled 1", B)):
            writer.write_segment([ChannelObject(group, "acc", values, {"wf_increment": 0.02})])
    for name in ("a.h5", "a.tdms"):
        found = [each.samples.read(0, 600)[:, 0] for each in ew.open(tmp_path / name).setups]
        np.testing.assert_array_equal(found, [A, B])


def test_runs_side_by_side_need_a_choice():
    frame = pd.DataFrame({"time": TIMES, "x Run #1": A, "x Run #2": B})
    with pytest.raises(ew.InputError, match="choose a run with variable="):
        read(frame)
    setup, values = read(frame, variable="run 2")
    assert (names_of(setup), values[:, 0].tolist()) == (["x"], B.tolist())


def test_tables_below_one_another_are_not_joined(saved):
    table = ["time,a", *(f"{t},{a}" for t, a in zip(TIMES, A, strict=True))]
    with pytest.raises(ew.InputError, match="another table"):
        read(saved(["Sensor A", *table, "Sensor B", *table]))


def test_rows_that_take_turns_need_the_option():
    values = np.column_stack([SMOOTH, -SMOOTH])
    frame = pd.DataFrame({"time": TIMES.repeat(2), "box": [101, 102] * 600, "z": values.ravel()})
    for source in (frame, frame.drop(columns="box")):
        with pytest.raises(ew.InputError, match="sensor_column"):
            read(source)
    np.testing.assert_array_equal(read(frame, sensor_column="box")[1], values)


def test_a_packets_counter_is_no_sensors_name():
    frame = pd.DataFrame({"time": TIMES, "slot": np.arange(600) % 8, "z": SMOOTH})
    assert read(frame)[1].shape == (600, 2)


@pytest.mark.parametrize(
    "line",
    [
        "$ACC,{},{},{}*4F",
        "({}, {}, {})",
        "<{},{},{}>",
        "{},{},{};",
        "X{} Y{} Z{}",
        "b'{},{},{}\\r\\n'",
        "{ms}: {}, {}, {}",
    ],
)
def test_marks_around_the_numbers_lose_no_channel(saved, line):
    lines = (line.format(*row, ms=20 * i) for i, row in enumerate(VALUES))
    np.testing.assert_array_equal(read(saved(lines), rate=50)[1], VALUES)


@pytest.mark.parametrize(
    "other",
    ["[GPS]\nsample rate = 1\n[IMU]", "Sample rate: 1 Hz (temperature)", "gps_sample_rate=1"],
)
def test_another_devices_rate_is_passed_over(saved, other):
    rows = ["a,b,c", *(",".join(map(str, row)) for row in VALUES)]
    with pytest.raises(ew.InputError, match="does not state its sampling rate"):
        read(saved([other, *rows]))
    assert read(saved([other, "acc_sample_rate=50", *rows]))[0].rate_hz == 50


def test_a_headers_time_zone(saved):
    header = ["Start time: 2024-03-26 00:59:50", "Time zone: UTC+1", "a b c"]
    assert read(saved(header + wrapped(VALUES, 3)), rate=50)[0].start_time == START


@pytest.mark.parametrize("orient", ["split", "records", "index", "columns", "table"])
def test_json_as_pandas_writes_it(saved, orient):
    frame = pd.DataFrame({"time": TIMES, "a": A, "b": B, "c": C})
    setup, values = read(saved([frame.to_json(orient=orient)]))
    assert (names_of(setup), setup.rate_hz, values.tolist()) == (list("abc"), 50, VALUES.tolist())


def test_a_null_in_the_first_row_keeps_the_order_of_the_channels(saved):
    frame = pd.DataFrame({"time": TIMES, "a": np.append(np.nan, A[1:]), "b": B})
    assert names_of(read(saved([frame.to_json(orient="records")]))[0]) == ["a", "b"]


def test_json_with_a_list_that_describes_the_columns(saved):
    sensors = [{"name": name, "units": "g"} for name in "xyz"]
    payload = {"interval_ms": 20, "sensors": sensors, "values": VALUES.tolist()}
    setup, _ = read(saved([json.dumps({"payload": payload})]))
    assert (names_of(setup), setup.rate_hz, setup.channels[0].unit) == (list("xyz"), 50, "g")

"""What screening reports, and that it changes nothing."""

import dask
import numpy as np
import pandas as pd
import pytest

import eigenwatch as ew
from tests.catalog.readers.text_forms import text
from tests.catalog.records import FREQUENCIES, NAMES, RATE, kinds_of, read, three_modes


def test_faults_are_shown_and_stored_and_values_kept(tmp_path, cli):
    values = np.random.default_rng(0).normal(size=(5000, 7))
    values[1000:1100, 1] = np.nan
    values[:, 2] = 9.81
    values[:, 3] = values[:, 3].clip(-2, 2)
    values[:, 4] = values[:, 0]
    values[2500, 5] = 40
    values[2000:4500, 6] = 0.5
    np.save(tmp_path / "a.npy", values)
    cli("ingest", tmp_path / "a.npy", "--rate", 100, "-o", tmp_path / "a.zarr", "--json").json()
    findings = cli("info", tmp_path / "a.zarr", "--json").json()["setups"][0]["findings"]
    assert [(each["channel"], each["kind"]) for each in findings] == [
        ("ch1", "gap"),
        ("ch2", "dead"),
        ("ch3", "clipped"),
        ("ch4", "duplicate"),
        ("ch5", "spikes"),
        ("ch6", "flat"),
    ]
    assert "gap in ch1: 100 samples (2 %)" in cli("info", tmp_path / "a.zarr").stdout
    np.testing.assert_array_equal(read(tmp_path / "a.zarr")[1], values)


@pytest.mark.parametrize(
    ("head", "time", "options", "kinds"),
    [
        ("", lambda row: row / 50 + 2 * (row > 500), {}, ["time jump", "gap"]),
        ("", lambda row: row / 50 + 2 * (row > 500), {"ignore_times": True}, []),
        ("", lambda row: row % 600 / 50, {}, ["time reset"]),
        ("", lambda row: (row + 0.4 * np.sin(row**2)) / 50, {}, ["uneven times"]),
        ("", lambda row: "" if row == 999 else row / 50, {}, ["no time stamp"]),
        ("", lambda row: row / 50, {"rate": 100}, ["rate"]),
        ("Sample rate: 100 Hz\n", lambda row: row / 50, {}, ["rate"]),
    ],
)
def test_faults_of_the_clock(tmp_path, head, time, options, kinds):
    write = text(head + "time,a,b,c\n", time=lambda row: str(time(row)))
    write(tmp_path / "a.csv", three_modes(1000))
    assert kinds_of(read(tmp_path / "a.csv", **options)[0]) == kinds


def test_rows_that_the_logger_lost_become_gaps_in_their_place(tmp_path):
    values = (16 * three_modes(150_000)).astype(np.int16)
    lost = np.zeros(len(values), bool)
    lost[[7, 65_535, 65_536]] = lost[70_000:140_000] = True
    frame = pd.DataFrame(values, np.arange(len(values)) / RATE, NAMES)
    frame[~lost].to_parquet(tmp_path / "a.parquet")
    expected = np.where(lost[:, None], np.nan, values)
    np.testing.assert_array_equal(read(tmp_path / "a.parquet")[1], expected)


def test_integers_and_an_offset_give_the_clean_modes():
    values = three_modes(20_000)
    with dask.config.set(scheduler="synchronous"):
        clean, *others = (
            ew.identify(each, rate=RATE, uncertainty=False)
            for each in (values, (values * 16 * 50).astype(np.int16), values + 9.81)
        )
    np.testing.assert_allclose(clean.frequency, FREQUENCIES, rtol=0.01)
    for other in others:
        np.testing.assert_allclose(other.frequency, clean.frequency, rtol=1e-7)
        np.testing.assert_allclose(other.damping, clean.damping, rtol=1e-5)


def _constant_reference(values):
    return [np.column_stack([np.ones(len(values)), values])] * 2


@pytest.mark.parametrize(
    ("setups", "options", "words"),
    [
        (lambda v: [v], [], "--rate"),
        (lambda v: [v[:20]], ["--rate=50"], "too short"),
        (lambda v: [v * np.nan], ["--rate=50"], "NaN"),
        (lambda v: [v, v], ["--rate=50"], "--references"),
        (_constant_reference, ["--rate=50", "--references=0"], "constant"),
    ],
)
def test_unusable_records_stop_identify_with_one_line(tmp_path, cli, setups, options, words):
    for number, values in enumerate(setups(three_modes(3000))):
        np.save(tmp_path / f"{number}.npy", values)
    with dask.config.set(scheduler="synchronous"):
        message = cli("identify", tmp_path / "*.npy", *options, "-o", tmp_path / "modes").error()
    assert words in message
    assert ".npy" in message
    assert not (tmp_path / "modes").exists()

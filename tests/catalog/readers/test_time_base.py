"""Channels and rows with clocks of their own, against sinusoids that are known at every instant."""

import shutil
from datetime import timedelta

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from nptdms import ChannelObject, TdmsWriter

import eigenwatch as ew
from tests.catalog.readers.binary_forms import miniseed, uff58
from tests.catalog.readers.logger_forms import sac
from tests.catalog.records import START, kinds_of, names_of, read, three_modes

TIMES = np.arange(1500) / 50
ZERO = np.datetime64(START.replace(tzinfo=None))


def motion(times):
    return 9.81 + np.sin(2 * np.pi * 3.1 * times) + 0.5 * np.cos(2 * np.pi * 7.3 * times)


def assert_follows(values, rate_hz, atol=2e-3, first=0.0):
    """Away from its ends, each channel is the motion at the record's instants."""
    for column in values.T:
        rows = np.flatnonzero(np.isfinite(column))[20:-20]
        assert len(rows) > 0.7 * len(column)
        np.testing.assert_allclose(column[rows], motion(first + rows / rate_hz), atol=atol)


def _text(path, clocks):
    parts = [pd.DataFrame({"Time [s]": t, name: motion(t)}) for name, t in clocks.items()]
    pd.concat(parts, axis=1).to_csv(path, index=False)


def _dated_text(path, clocks):
    parts = [
        pd.DataFrame({"time": ZERO + (t * 1e9).round().astype("m8[ns]"), name: motion(t)})
        for name, t in clocks.items()
    ]
    pd.concat(parts, axis=1).to_csv(path, index=False)


def _long_text(path, clocks):
    parts = [pd.DataFrame({"t": t, "node": name, "g": motion(t)}) for name, t in clocks.items()]
    pd.concat(parts).sort_values("t", kind="stable").to_csv(path, index=False)


def _hdf5(path, clocks):
    with h5py.File(path, "w") as file:
        for name, times in clocks.items():
            file[f"{name}/time"], file[f"{name}/data"] = times, motion(times)


def _matlab(path, clocks):
    variables = {f"t_{name}": t for name, t in clocks.items()}
    scipy.io.savemat(path, variables | {n: motion(t) for n, t in clocks.items()}, appendmat=False)


def _tdms(path, clocks):
    with TdmsWriter(path) as writer:
        for name, t in clocks.items():
            timing = {"wf_increment": (t[-1] - t[0]) / (len(t) - 1), "wf_start_offset": t[0]}
            writer.write_segment([ChannelObject("deck", name, motion(t), timing)])


def _tdms_clocks(path, clocks):
    with TdmsWriter(path) as writer:
        for name, t in clocks.items():
            group = f"node {name}"
            writer.write_segment(
                [ChannelObject(group, "Time", t), ChannelObject(group, name, motion(t))]
            )


def _uff(path, clocks):
    for name, t in clocks.items():
        uff58(path, motion(t)[:, None], x=t, rsp_ent_name=name, abscissa_min=t[0])


WRITERS = [_text, _dated_text, _long_text, _hdf5, _matlab, _tdms, _tdms_clocks, _uff]


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("other", [TIMES + 0.507, TIMES * 1.0005], ids=["offset", "drift"])
def test_a_channel_with_its_own_clock_is_resampled(tmp_path, write, other):
    write(tmp_path / "record", {"a": TIMES, "b": other})
    setup, values = read(tmp_path / "record")
    assert (names_of(setup), setup.rate_hz) == (["a", "b"], 50)
    assert "time base" in kinds_of(setup)
    assert_follows(values, 50)


@pytest.mark.parametrize("write", WRITERS)
def test_the_fastest_channels_are_taken(tmp_path, write):
    write(tmp_path / "record", {"air": TIMES[::10], "b": TIMES, "c": TIMES + 0.5})
    setup, values = read(tmp_path / "record")
    assert (names_of(setup), len(values)) == (["b", "c"], 1525)
    assert "slow channels" in kinds_of(setup)
    assert "time base" not in kinds_of(setup)
    assert_follows(values, 50, atol=1e-9)
    # Positions count the file's channels, the slow ones too.
    assert names_of(read(tmp_path / "record", drop=[1])[0]) == ["c"]


def test_choosing_channels_keeps_the_channel_of_times(tmp_path):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        columns = {"Time": TIMES, "a": -motion(TIMES), "b": motion(TIMES)}
        writer.write_segment([ChannelObject("deck", *each) for each in columns.items()])
    for choice in ("b", [1]):
        setup, values = read(tmp_path / "a.tdms", channels=choice)
        assert_follows(values, setup.rate_hz, atol=1e-12)


_RANDOM = np.random.default_rng(1)
UNEVEN = {
    "doubles": (np.append(TIMES[:700], 14 + np.arange(800) / 100), 100, 0.03),
    "wanders": (TIMES + 0.1 * np.sin(TIMES * np.pi / 15), None, 2e-3),
    "jitters": (np.cumsum(_RANDOM.uniform(0.008, 0.012, 1500)), None, 0.01),
}


@pytest.mark.parametrize("name", UNEVEN)
def test_rows_that_were_sampled_unevenly_are_resampled(name):
    times, rate_hz, atol = UNEVEN[name]
    frame = pd.DataFrame({"time": times, "a": motion(times)})
    setup, values = read(frame)
    assert (kinds_of(setup), setup.rate_hz) == (["uneven times"], rate_hz or setup.rate_hz)
    assert_follows(values, setup.rate_hz, atol, times[0])
    np.testing.assert_array_equal(read(frame, ignore_times=True)[1][:, 0], frame.a)


@pytest.mark.parametrize(
    "stamps",
    [
        TIMES + _RANDOM.exponential(0.01, 1500),
        (np.arange(1500) // 25 + 1) / 2 + np.arange(1500) % 25 * 1e-5,
        TIMES - 0.025 * (TIMES > 10),
    ],
    ids=["late", "in packets", "set back"],
)
def test_even_samples_with_bad_stamps_are_kept(stamps):
    setup, values = read(pd.DataFrame({"time": stamps, "a": motion(TIMES)}))
    np.testing.assert_array_equal(values[:, 0], motion(TIMES))
    assert setup.rate_hz == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize(
    "rows",
    [np.r_[:600, 590:1500], np.r_[:600, 599:1500], np.r_[:600, 650:700, 600:650, 700:1500]],
    ids=["overlap", "row twice", "out of turn"],
)
def test_rows_are_put_in_order(rows):
    setup, values = read(pd.DataFrame({"time": TIMES[rows], "a": motion(TIMES[rows])}))
    np.testing.assert_array_equal(values[:, 0], motion(TIMES))
    assert (setup.rate_hz, kinds_of(setup)) == (50, ["order"])


@pytest.mark.parametrize(
    ("stated", "times", "rate_hz"),
    [
        (50, np.arange(1500) / 51.5, 51.5),
        (1024, np.arange(1500) * 0.001, 1024),
        (50, np.linspace(0, 4, 200), 50),
        (10_000, np.arange(1500) * 0.1, 10_000),
    ],
    ids=["nominal", "rounded step", "spread over the duration", "milliseconds"],
)
def test_good_stamps_beat_the_stated_rate(stated, times, rate_hz):
    assert read({"fs": stated, "t": times, "a": motion(times)})[0].rate_hz == rate_hz


def test_long_steps_without_a_unit_are_not_taken_for_seconds_in_silence():
    assert kinds_of(read({"time": 5 * TIMES, "a": motion(TIMES)})[0]) == ["rate"]
    with pytest.raises(ew.InputError, match=r"no unit.*rate="):
        read({"time": 25 * TIMES, "a": motion(TIMES)})


def test_files_of_one_sensor_each_make_one_setup(tmp_path):
    for name, times in {"west": TIMES + 1.013, "east": TIMES}.items():
        frame = pd.DataFrame({"time": START.timestamp() + times, "acc": motion(times)})
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    assert len(ew.open(tmp_path / "*.csv").setups) == 2
    for source in (tmp_path, tmp_path / "*.csv"):
        setup, values = read(source, one_setup=True)
        assert (names_of(setup), setup.start_time) == (["east", "west"], START)
        assert_follows(values, 50)


def test_sac_files_are_grouped_by_their_times(tmp_path):
    for number, (component, delay) in enumerate([("E", 0), ("Z", 0.25), ("E", 100), ("Z", 100)]):
        sac(tmp_path / f"{number}.sac", motion(TIMES + delay), component, delay)
    for source in (tmp_path, tmp_path / "*.sac"):
        first, second = ew.open(source).setups
        assert names_of(first) == names_of(second) == ["XX.DECK..E", "XX.DECK..Z"]
        assert second.start_time == START + timedelta(seconds=100)
        assert_follows(first.samples.read(0, 1500), 50)


def test_a_stations_folder_in_a_seismic_archive(tmp_path):
    values = three_modes(1000)
    for channel, delay in (("HNE", 0), ("HNZ", 10)):
        (folder := tmp_path / "TEST" / f"{channel}.D").mkdir(parents=True)
        miniseed(folder / "day", values[50 * delay :][:500], START + timedelta(seconds=delay))
    for source in (tmp_path / "TEST", shutil.make_archive(tmp_path / "a", "zip", tmp_path, "TEST")):
        np.testing.assert_array_equal(read(source)[1], 16 * values)


def test_miniseed_with_archive_names_and_an_overlap(tmp_path):
    values = three_modes(1000)
    miniseed(tmp_path / "XX.TEST..HNZ.D.2024.085", values[:503])
    miniseed(tmp_path / "XX.TEST..HNZ.D.2024.086", values[500:], START + timedelta(seconds=10))
    setup, found = read(tmp_path)
    np.testing.assert_array_equal(found, 16 * values)
    assert set(kinds_of(setup)) == {"overlap"}

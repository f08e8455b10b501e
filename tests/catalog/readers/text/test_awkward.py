"""Honest but awkward text: read rightly, or refused with the option that settles it."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import eigenwatch as ew
from tests.catalog.readers.text_forms import dated, text
from tests.catalog.records import NAMES, kinds_of, names_of, read, three_modes

VALUES = three_modes(1500)


@pytest.fixture
def saved(tmp_path):
    def save(*head, values=VALUES, **style):
        text(*head, **style)(tmp_path / "a.csv", values)
        return tmp_path / "a.csv"

    return save


@pytest.mark.parametrize(
    ("time", "rate"),
    [
        (lambda row: f"{row / 256:.3f}", 256),
        (lambda row: f"{row / 256:.2f}", 256),
        (lambda row: f"{row / 51.2 - 5:.4f}", 51.2),
        (dated("%Y-%m-%d %H:%M:%S"), 50),
        (lambda row: "" if row % 50 else dated("%H:%M:%S")(row), 50),
        (lambda row: dated("%M:%S.%f")(row)[:7], 50),
        (lambda row: str(1_700_000_000 + (row + 20) // 100), 100),
        (lambda row: str(1_700_000_000 * 10**9 + row * 10**7), 100),
        (lambda row: f"{45_000.5 + row / 8_640_000:.10f}", 100),
        (lambda row: f"{739_000.5 + row / 8_640_000:.10f}", 100),
        (lambda row: f"0 days {timedelta(milliseconds=10 * row)}", 100),
    ],
)
def test_rounded_and_coarse_stamps_give_the_exact_rate(saved, time, rate):
    setup, values = read(saved(time=time))
    assert (setup.rate_hz, kinds_of(setup)) == (rate, [])
    np.testing.assert_array_equal(values, VALUES)


@pytest.mark.parametrize(
    "time",
    [
        lambda row: f"{45_000.5 + row / 8_640_000:.10f}",  # Excel
        lambda row: f"{738_960.5 + row / 8_640_000:.10f}",  # MATLAB
        lambda row: f"{3_761_726_400 + row / 100:.2f}",  # LabVIEW
        lambda row: f"2023-03-15T13:00:{row / 100:05.2f}+01:00",
    ],
)
def test_start_times_from_any_epoch(saved, time):
    assert read(saved(time=time))[0].start_time == datetime(2023, 3, 15, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("Sample rate: 2,048 Hz", 2048),
        ("Sample rate 25 600 Hz", 25600),
        ("dt = 0.000977 s", 1024),
        ("Fréquence d'échantillonnage : 1,5 kHz", 1500),
        ("Sampling interval (ms),10", 100),
    ],
)
def test_rates_in_titles(saved, line, rate):
    assert read(saved(f"{line}\na,b,c\n", time=None))[0].rate_hz == rate


@pytest.mark.parametrize(
    "style",
    [
        {"change": lambda t: "".join(f'"{line}"\n' for line in t.splitlines())},
        {"change": lambda t: t.replace("Süd", '"Süd\n[g]"').replace("Nord", '"Nord\n[g]"')},
        {"change": lambda t: t.replace("Nord\n", "Nord\ngain,1.5,2.5,3.5\n")},
        {"change": lambda t: t.replace("\n0.00", "\n０．００")},
        {"change": lambda t: t + "\0" * 500},
        {"change": lambda t: t.replace("\n1.00", ",,peak,3.5\n1.00")},
        {"change": lambda t: t.replace("\n", ",,,\n").replace(",,,", ",,peak,3.5", 3)},
        {"change": lambda t: t + "Total,1.5,2.5,3.5\n", "time": dated("%Y-%m-%d %H:%M:%S.%f")},
        {"change": lambda t: t.replace("\n9.00", "\ntime,Süd,Mitte,Nord\n9.00")},
        {
            "change": lambda t: t.replace(" -", "-").replace(",", " "),
            "mark": " ",
            "number": "{:.6E}".format,
        },
    ],
)
def test_odd_layouts(saved, style):
    setup, values = read(saved(**style))
    assert names_of(setup) == NAMES
    np.testing.assert_array_equal(values, VALUES)


@pytest.mark.parametrize(
    ("content", "words", "options", "first_row"),
    [
        ("1,5\n2,25\n7,125\n", "decimal=", {"decimal": ","}, [1.5]),
        ("1,5\n2,25\n7,125\n", "decimal=", {"decimal": "."}, [1, 5]),
        ("a;b\n1.234;5\n987;7\n2.345;1\n", "decimal=", {"decimal": ","}, [1234, 5]),
        (
            "1.5,2.5," * 80 + "\n" + "3.5,1.5," * 80,
            "channels_in=",
            {"channels_in": "rows"},
            [1.5, 3.5],
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    tmp_path, content, words, options, first_row
):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(ew.InputError, match=words):
        read(tmp_path / "a.csv", rate=1)
    assert read(tmp_path / "a.csv", rate=1, **options)[1][0].tolist() == first_row


@pytest.mark.parametrize(
    ("head", "style", "words"),
    [
        ("Frequency [Hz],a,b,c\n", {}, "a spectrum"),
        ("time,a,b,c\n", {"time": lambda row: str(10 * row)}, "no unit.*rate="),
        (
            "Abtastrate: 1.000 Hz\na;b;c\n",
            {"time": None, "mark": ";", "number": lambda x: repr(x).replace(".", ",")},
            "rate=",
        ),
        ("time,a,b,c\n", {"change": lambda t: t.replace("\n1.00,", "\n1.00,x")}, "line 52.*'a'"),
        ("time,a,b,c\n", {"change": lambda t: t.replace("\n0.00", "\nca. 0.00")}, "line 2"),
        ("time,a,b,c\n", {"change": lambda t: t.replace("\n1.00", "\nPaused\n1.00")}, "line 52"),
    ],
)
def test_refusals_name_place_and_cause(saved, head, style, words):
    with pytest.raises(ew.InputError, match=words):
        read(saved(head, **style))


def test_day_or_month_first_is_left_open_until_settled(saved):
    path = saved(time=lambda row: f"01/02/2024 10:00:{row / 50:05.2f}")
    setup, _ = read(path)
    assert (setup.rate_hz, setup.start_time, kinds_of(setup)) == (50, None, ["date"])
    assert read(path, date_format="%d/%m/%Y %H:%M:%S.%f")[0].start_time.month == 2


@pytest.mark.parametrize("time", [lambda row: "0", lambda row: f"{30 - row / 50:.2f}"])
def test_a_time_column_that_does_not_rise_is_still_no_sensor(saved, time):
    assert names_of(read(saved(time=time), rate=50)[0]) == NAMES


def test_slow_signals_and_short_names_are_sensors(saved):
    slow = np.sin(np.arange(len(VALUES)) / 2000)
    path = saved("tilt,T,TS,N\n", values=np.column_stack([slow, VALUES]), time=None)
    assert names_of(read(path, rate=1)[0]) == ["tilt", "T", "TS", "N"]


def test_a_ramp_is_a_sensor_if_the_user_says_so(saved):
    path = saved("load,a,b,c\n")
    assert kinds_of(read(path)[0]) == ["time column"]
    assert names_of(read(path, time_column="none", rate=1)[0]) == ["load", "a", "b", "c"]


@pytest.mark.parametrize(("head", "width"), [("a\n", 1), ("a,b,c\n", 3)])
def test_a_run_of_empty_cells_is_a_gap(saved, head, width):
    values = VALUES[:, :width].copy()
    values[100:110] = np.nan
    path = saved(head, values=values, time=None, change=lambda t: t.replace("nan", ""))
    np.testing.assert_array_equal(read(path, rate=1)[1], values)


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Датчик"), ("cp1250", "Przęsło"), ("cp932", "加速度センサー")]
)
def test_code_pages_are_guessed_aloud_or_stated(saved, encoding, name):
    path = saved(f"time,{name} 1,{name} 2,{name} 3\n", encoding=encoding)
    assert kinds_of(read(path)[0]) == ["encoding"]
    setup, _ = read(path, encoding=encoding)
    assert (setup.channels[0].name, kinds_of(setup)) == (f"{name} 1", [])

"""`flutter` on files and on a pipe."""

import io
import subprocess
import sys

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks import flutter_cases as cases

OPTIONS = ("--baseline", "B", "--mode", 7.5, "--critical-damping", "2%")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("flutter"), np.random.default_rng(0)
    ew.save(cases.minute_baseline(rng), folder / "B")
    np.save(folder / "drop.npy", cases.stream(rng, 120, cases.step_to(0.01)).round(6))
    np.save(folder / "safe.npy", cases.stream(rng, 120, (0.03, 0.04)))
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.fixture
def piped(cli, monkeypatch):
    def run(text, *options, encoding="utf-8"):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode(encoding))))
        return cli("flutter", "-", *OPTIONS, *options)

    return run


def lines(delimiter=",", start="", end="\n"):
    return [start + delimiter.join(map(str, row)) + end for row in np.load("drop.npy")]


def times(outcome):
    return [alarm["time_s"] for alarm in outcome.json()["alarms"]]


def test_a_file_and_its_report(cli, tmp_path):
    (alarm,) = cli("flutter", "drop.npy", "--rate", 50, *OPTIONS, "--json", "-o", tmp_path).json()[
        "alarms"
    ]
    assert (alarm["kind"], 60 < alarm["time_s"] < 100) == ("below", True)
    assert alarm["mode_hz"] == pytest.approx(7.5, rel=0.02)
    assert "no certified safety system" in (tmp_path / "report.html").read_text()
    outcome = cli("flutter", "drop.npy", "--rate", 50, *OPTIONS, "--fail-on-alarm")
    assert (outcome.status, "is below 2 %" in outcome.stdout) == (3, True)


def test_an_oscillation_is_an_alarm_and_a_recovery_is_not(cli, tmp_path):
    record = np.load("safe.npy")
    record[1_000:1_500] += cases.limit_cycle(10, onset=3)
    np.save(tmp_path / "cycle.npy", record)
    command = ("flutter", tmp_path / "cycle.npy", "--rate", 50, *OPTIONS)
    printed = cli(*command, "--minimum-change", "7.5:above:10%", "-o", tmp_path).stdout.splitlines()
    assert "ALARM: an oscillation at 6.2" in printed[0]
    assert ("recovered" in printed[1], "ALARM" in printed[1]) == (True, False)
    assert printed[2] == "1 alarm(s) in 120 s"
    assert "The signal of ch1" in (tmp_path / "report.html").read_text()
    result = cli(*command, "--json").json()
    assert [(a["kind"], a["recovery"]) for a in result["alarms"]] == [
        ("below", False),
        ("above", True),
    ]
    assert result["status"] == "alarm"


def test_a_blind_test_says_so_first(cli, tmp_path):
    record = cases.stream(np.random.default_rng(1), 120, (0.03, 0.04), level=[1, 0])
    np.save(tmp_path / "still.npy", record)
    outcome = cli("flutter", tmp_path / "still.npy", "--rate", 50, *OPTIONS)
    assert outcome.stdout.startswith("BLIND")


def test_many_records_fan_out(cli):
    result = cli("flutter", "safe.npy", "drop.npy", "--rate", 50, *OPTIONS, "--json").json()
    assert [alarm["record"] for alarm in result["alarms"]] == ["drop"]


def test_rows_on_standard_input_in_any_dialect(cli, piped):
    expected = times(cli("flutter", "drop.npy", "--rate", 50, *OPTIONS, "--json"))
    german = "Zeit;a;b;c\r\n" + "".join(lines(";", "12:00:00;", ";\r\n")).replace(".", ",")
    assert times(piped("".join(lines()), "--json")) == expected
    assert (
        times(piped("# wing\nRun 4\n" + "".join(lines("  ", " ")), "--json", "--rate", 50))
        == expected
    )
    assert times(piped("Time (s),a,b,c\n" + "".join(lines(start="0,")), "--json")) == expected
    assert times(piped(german, "--json", "--drop", "Zeit", encoding="utf-16")) == expected


def test_a_garbled_line_is_a_gap(piped):
    rows = lines()
    rows[900], rows[901] = "0.3,#~\n", "1,,nan\n"
    result = piped("".join(rows), "--json").json()
    assert [notice["kind"] for notice in result["notices"]] == ["paused", "resumed"]
    assert len(result["alarms"]) == 1


def test_a_stream_resumes_from_its_state(piped, tmp_path):
    rows, options = lines(), ("--json", "--state", tmp_path / "state.npz")
    assert times(piped("".join(rows[:3_100]), *options)) == []
    assert times(piped("".join(rows[3_100:]), *options)) == times(piped("".join(rows), "--json"))
    assert "other tests" in piped(rows[0], *options, "--false-alarm-time", "2h").error()


def test_an_alarm_is_printed_while_the_pipe_is_still_open():
    command = [sys.executable, "-c", "from eigenwatch.cli.app import main; main()", "flutter", "-"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *map(str, OPTIONS)], **pipes) as process:
        process.stdin.write("".join(lines()))
        process.stdin.flush()
        assert "ALARM" in process.stdout.readline()
        process.stdin.close()
        assert "1 alarm(s) in 120 s" in process.stdout.read()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "without a row"),
        ("1,2,3,4\n", "has 4 channels"),
        ("1,2,3\n" * 50, "no sample could be"),
    ],
)
def test_bad_streams(piped, text, cause):
    outcome = piped(text)
    assert (outcome.status, cause in outcome.stderr.splitlines()[-1]) == (2, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--mode", 12, "--critical-damping", "2%"), "no mode within 10%"),
        (("--mode", 7.5), "--critical-damping is missing"),
        (("--critical-damping", "2"), "as 2%"),
        (("--critical-frequency", "7.5"), "MODE:HZ"),
        (("--critical-frequency", "7.5*5:1"), "5+7.5"),
        (("--critical-damping", "2%", "--false-alarm-time", "soon"), "15min"),
        (("--critical-damping", "2%", "--rate", 100), "its rate is 100 Hz"),
    ],
)
def test_bad_options(cli, options, cause):
    assert cause in cli("flutter", "safe.npy", "--rate", 50, "--baseline", "B", *options).error()

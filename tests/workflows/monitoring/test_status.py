"""No fault may hide damage, and a site that cannot be tested says so."""

import os
import shutil
import time

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.site_cases import Logger, healthy_until, kinds
from eigenwatch.report.pages.site import site_page


def test_learning_ok_alarm_and_ok_again_with_a_short_file_among_the_healthy(tmp_path):
    logger = Logger(tmp_path, healthy_until(8) + "[alerts]\npersistence = 2", samples=4_096)
    logger.write([0, 1, 2, 4])
    np.save(logger.path(3), logger.record(3)[:700])
    status = logger.run()["status"]
    assert (status["state"], status["last_tested"]) == ("learning", None)
    logger.write(range(5, 9))
    summary = logger.run()
    assert (summary["status"]["state"], summary["events"]) == ("ok", [])
    assert summary["status"]["last_tested"] == "2026-03-01T08:00:00Z"
    assert summary["status"]["self_check"]["message"] in site_page(logger.history())
    logger.write([9], logger.scaled(0.92))
    assert "1 record(s) look changed" in logger.run()["status"]["message"]
    logger.write([10], logger.scaled(0.92))
    summary = logger.run()
    assert (summary["status"]["state"], kinds(summary)) == ("alarm", ["damage"])
    logger.write(range(11, 19))
    assert logger.run()["status"]["state"] == "ok"
    history = logger.history()
    assert history.episode_end.dt.hour.values.tolist() == [10]
    np.testing.assert_allclose(history.frequency_change[10], -0.08, atol=0.02)


@pytest.mark.parametrize("gain", [1.02, 0, np.nan, -1, 0.3, "noise"])
def test_a_failed_sensor_is_no_damage_and_hides_none(watched, gain):
    def write(hours, structure=None):
        for hour in hours:
            record = watched.record(hour, structure)
            noise = 0.1 * record.std() * np.random.default_rng(hour).standard_normal(len(record))
            record[:, 2] = noise if gain == "noise" else gain * record[:, 2]
            np.save(watched.path(hour), record)

    write(range(3))
    summary = watched.run()
    assert summary["status"]["state"] == "ok"
    assert kinds(summary) == ["sensor"] or (gain == 1.02 and not summary["events"])
    assert all("'ch2'" in event["message"] for event in summary["events"])
    write(range(3, 6), watched.scaled(0.92))
    (alarm,) = watched.run()["alarms"]
    assert alarm["frequency_change"] == pytest.approx(-0.08, abs=0.015)


def test_halved_frequencies_are_damage(watched):
    watched.write(range(3), watched.scaled(0.5))
    assert kinds(watched.run()) == ["damage"]


def test_a_warm_day_does_not_excuse_a_large_fall(tmp_path):
    log = '[[logs]]\nfile = "air.csv"\nlag_hours = 0\n'
    logger = Logger(tmp_path, healthy_until(14) + log, samples=4_096)
    air = np.r_[10 + 5 * np.sin(np.arange(14) / 2), np.full(7, 19.0)]
    rows = (f"2026-03-01 {hour:02}:00:40,{degrees:.2f}\n" for hour, degrees in enumerate(air))
    (tmp_path / "air.csv").write_text("time,air\n" + "".join(rows))
    for hour, degrees in enumerate(air[:-1]):
        logger.write(
            [hour], logger.scaled((1 - 5e-4 * (degrees - 10)) * (0.92 if hour > 16 else 1))
        )
    events = logger.run()["events"]
    assert [(e["kind"], e["time"][11:13]) for e in events] == [
        ("conditions", "16"),
        ("damage", "19"),
    ]
    (tmp_path / "air.csv").unlink()  # a log that is tidied away does not cost the baseline
    assert logger.counts() == (0, 0)


def test_turning_blind_is_one_event_each_time_and_fails_the_command(watched, cli):
    watched.write([0])
    watched.write([1, 2], gains=0)
    assert watched.run()["status"]["state"] == "ok"
    watched.path(3).write_text("not numbers")
    summary = watched.run()
    assert (summary["status"]["state"], kinds(summary)) == ("blind", ["blind"])
    assert summary["status"]["last_tested"] == "2026-03-01T00:00:00Z"
    assert "Blind. Nothing is being tested" in site_page(watched.history())
    watched.write([4], gains=0)
    outcome = cli("monitor", watched.site, "--fail-on-alarm")
    assert (outcome.status, outcome.stdout[:13], " blind: " in outcome.stdout) == (
        3,
        "Status: blind",
        False,
    )
    watched.write([5])
    assert cli("monitor", watched.site, "--fail-on-alarm").status == 0
    watched.write([6, 7, 8], gains=0)
    assert "blind" in kinds(watched.run())


def test_a_logger_that_stops_leaves_the_site_blind_whatever_its_clock_said(watched):
    watched.write([0, 1, 2, 3])
    watched.path(3).rename(watched.path(24 * 365 * 50))
    for path in watched.folder.glob("incoming/*"):
        os.utime(path, (0, time.time() - 30 * 3_600))
    watched.configure("[alerts]\nsilence_seconds = 7200")
    summary = watched.run()
    assert summary["status"]["state"] == "blind"
    assert sorted(set(kinds(summary))) == ["blind", "reminder", "silence"]
    assert kinds(watched.run()) == []


def test_a_logger_that_repeats_one_record_leaves_the_site_blind(watched):
    watched.write([0, 1])
    for hour in (2, 3, 4):
        shutil.copy(watched.path(1), watched.path(hour))
    summary = watched.run()
    assert (summary["status"]["state"], kinds(summary)) == ("blind", ["blind"])
    assert summary["status"]["last_tested"] == "2026-03-01T01:00:00Z"
    assert "sample for sample" in summary["status"]["message"]
    shutil.copy(watched.path(1), watched.path(5))
    assert kinds(watched.run()) == []
    watched.write([6])
    assert watched.run()["status"]["state"] == "ok"


def test_one_record_from_the_far_future_does_not_stand_for_the_present(watched):
    watched.write([0, 24 * 365 * 50])
    for path in watched.folder.glob("incoming/*"):
        os.utime(path, (0, time.time() - 60))
    watched.write([1, 2, 3], gains=0)
    summary = watched.run()
    assert (summary["status"]["state"], kinds(summary).count("blind")) == ("blind", 1)
    assert summary["status"]["last_tested"] == "2026-03-01T00:00:00Z"
    assert "check the logger's clock" in summary["warnings"][-1]
    assert watched.history().sizes["time"] == 5


def test_files_that_keep_coming_with_old_dates_are_no_sign_of_life(watched):
    watched.configure("[alerts]\nsilence_seconds = 7200")
    watched.write([9])
    os.utime(watched.path(9), (0, time.time() - 3 * 3_600))
    watched.write([8])
    assert watched.run()["status"]["state"] == "blind"
    old = watched.folder / "old.npy"
    np.save(old, watched.record(10))
    os.utime(old, (0, 0))
    watched.path(10).symlink_to(old)  # but a new link is
    assert watched.run()["status"]["state"] == "ok"


@pytest.mark.parametrize("choice", ['channels = ["a", "b", "c"]', 'drop = ["c"]'])
def test_a_named_channel_that_is_gone_from_the_files_leaves_the_others_tested(tmp_path, choice):
    logger = Logger(tmp_path, f"{choice}\n{healthy_until(4)}", samples=4_096)
    for hour in range(7):
        names, structure = ("abcd", None) if hour < 4 else ("abd", logger.scaled(0.92))
        record = logger.record(hour, structure)[:, ["abcd".index(name) for name in names]]
        path = logger.path(hour).with_suffix(".csv")
        np.savetxt(path, record, "%.6g", ",", header=",".join(names), comments="")
    summary = logger.run()
    assert kinds(summary) == ["sensor"] * choice.startswith("channels") + ["damage"]


def test_a_misspelt_channel_to_drop_is_pointed_out(tmp_path):
    logger = Logger(tmp_path, 'drop = ["chh1"]', samples=2_048)
    logger.write([0])
    (warning,) = logger.run()["warnings"]
    assert "no channel is named 'chh1'" in warning


def test_a_site_without_records_or_without_a_baseline_to_learn_is_blind(tmp_path):
    logger = Logger(tmp_path, healthy_until(2), samples=4_096)
    assert "no record has come" in logger.run()["status"]["message"]
    logger.write([0, 1], gains=0)
    logger.write([2])
    summary = logger.run()
    assert (summary["status"]["state"], kinds(summary).count("blind")) == ("blind", 1)
    assert "no sound window" in summary["status"]["message"]


def test_a_channel_that_is_dead_through_the_healthy_period_is_left_out(tmp_path):
    logger, gains = Logger(tmp_path, healthy_until(6), samples=4_096), np.array([1, 0, 1, 1])
    logger.write(range(6), gains=gains)
    logger.write(range(6, 9), logger.scaled(0.92), gains)
    assert kinds(logger.run()) == ["sensor", "damage"]


def test_a_change_that_grows_is_told_again_and_reminded_of_until_acknowledged(watched, cli):
    watched.configure("[alerts]\nremind_hours = 4")
    watched.write(range(8), watched.scaled(0.97))
    summary = watched.run()
    assert kinds(summary) == ["damage", "reminder"]
    assert "has no event 'x'; the latest are" in cli("acknowledge", watched.site, "x").error()
    cli("acknowledge", watched.site, summary["events"][1]["id"], "--note", "<i>Pier 2")
    watched.write(range(8, 12), watched.scaled(0.97))
    summary = watched.run()
    assert (kinds(summary), summary["status"]["state"]) == ([], "alarm")
    assert summary["status"]["acknowledged"]
    assert "&lt;i&gt;Pier 2" in site_page(watched.history())
    watched.write(range(12, 15), watched.scaled(0.92))
    summary = watched.run()
    (alarm,) = summary["alarms"]
    assert ("further" in alarm["message"], summary["status"]["acknowledged"]) == (True, False)
    assert alarm["frequency_change"] == pytest.approx(-0.08, abs=0.015)
    assert ew.acknowledge(watched.site, alarm["id"])["event"] == alarm["id"]
    assert watched.run()["status"]["acknowledged"]


def test_a_dated_change_has_a_healthy_period_that_applies_from_then_on_only(watched):
    watched.write([0])
    watched.write(range(1, 4), watched.scaled(0.92))
    assert watched.run()["status"]["state"] == "alarm"
    before = watched.history()
    watched.configure(
        '[[changes]]\nat = 2026-03-01T03:30:00\nnote = "New bearing"\n'
        "healthy = {from = 2026-03-01T04:30:00, to = 2026-03-01T10:30:00}"
    )
    watched.write([4], watched.scaled(0.8))  # during the works
    watched.write(range(5, 8), watched.scaled(1.08))
    summary = watched.run()
    assert (summary["status"]["state"], summary["analysed"], kinds(summary)) == ("learning", 4, [])
    watched.write(range(8, 12), watched.scaled(1.08))
    summary = watched.run()
    assert (summary["status"]["state"], kinds(summary)) == ("ok", [])
    watched.write(range(12, 15))  # as before the repair, which is a change now
    assert kinds(watched.run()) == ["damage"]
    history = watched.history()
    np.testing.assert_array_equal(history.p_value[:5], [*before.p_value.values, np.nan])
    assert history.episode_open.values.tolist() == [False, True]
    assert "New bearing" in site_page(history)

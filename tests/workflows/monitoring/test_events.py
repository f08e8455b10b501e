import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import eigenwatch as ew
from benchmarks.site_cases import Logger, kinds
from eigenwatch.report.pages.site import site_page

HEALTHY = "[healthy]\nfrom = 2026-03-01T00:00:00\nto = 2026-03-01T11:30:00\n"


def softer(logger):
    return logger.scaled(np.array([1, 1, 1, 0.96, 1]))


def test_an_alarm_needs_persistence_and_is_raised_once(watched):
    watched.write([0, 3])
    watched.write([1, 2, 5, 6], softer(watched))
    assert kinds(watched.run()) == []
    watched.write([7, 8], softer(watched))
    (alarm,) = watched.run()["alarms"]
    assert (alarm["kind"], alarm["time"]) == ("damage", "2026-03-01T07:00:00Z")
    assert (alarm["mode_hz"], alarm["frequency_change"]) == pytest.approx((11, -0.04), rel=0.3)
    watched.write([4, 9], softer(watched))
    assert kinds(watched.run()) == []
    (line,) = (watched.folder / "archive" / "events.jsonl").read_text().splitlines()
    assert json.loads(line) == alarm


def test_a_silent_logger_is_one_event_while_it_lasts_and_after(watched):
    watched.write(range(3))
    assert kinds(watched.run()) == []
    watched.configure("[alerts]\nsilence_seconds = 1e-3")
    assert kinds(watched.run()).count("silence") == 3
    watched.configure("")
    watched.write([20, 21, 22, 23, 40])
    assert [event["time"] for event in watched.run()["events"]] == ["2026-03-01T23:00:00Z"]


def test_a_healthy_period_becomes_the_baseline_and_a_late_log_is_used(tmp_path):
    logger = Logger(tmp_path, HEALTHY + '[[logs]]\nfile = "air.csv"\nlag_hours = 0\n')
    degrees = 10 + 10 * np.sin(np.arange(20))
    log = [f"2026-03-01 {hour:02}:01;{value:.1f}\n" for hour, value in enumerate(degrees)]
    (tmp_path / "air.csv").write_text("Zeit;Luft\n" + "".join(log[:13]))
    for hour in range(20):
        factor = 1 - 0.002 * (degrees[hour] - 10) - 0.01 * (hour >= 16)
        logger.write([hour], replace(logger.structure, poles=factor * logger.structure.poles))
        if hour == 5:
            assert "not over" in logger.run()["warnings"][0]
    assert logger.run()["alarms"] == []
    (tmp_path / "air.csv").write_text("Zeit;Luft\n" + "".join(log))
    summary = logger.run()
    assert (summary["analysed"], [alarm["time"][11:13] for alarm in summary["alarms"]]) == (
        8,
        ["18"],
    )


def test_the_flutter_test_and_the_particle_filter_run_if_configured(watched):
    (watched.folder / "model.toml").write_text(
        'kind = "shear_building"\nexcitation = "ground"\nmass = [1.0]\n'
        "stiffness = [150.0]\ndamping = [0.3]"
    )
    watched.configure("[flutter]\nmode = 11\ncritical_damping = 0.01")
    poles, watched.samples = watched.structure.poles, 8_192
    watched.write([0])
    watched.write(
        [1], replace(watched.structure, poles=poles.real * [1, 1, 1, 0.15, 1] + 1j * poles.imag)
    )
    (alarm,) = watched.run()["alarms"]
    assert (alarm["kind"], alarm["time"]) == ("flutter", "2026-03-01T01:00:00Z")
    single = Logger(
        watched.folder / "one", structure=ew.modal_structure([2], 0.02, [[1]]), samples=2_000
    )
    single.configure('[track]\nmodel = "../model.toml"\nparticles = 128')
    single.write([0])
    single.run()
    assert single.history().parameter_mean.sel(parameter="k1") == pytest.approx(
        (4 * np.pi) ** 2, rel=0.05
    )


def test_a_window_that_the_tracking_model_does_not_explain_gets_no_parameters(
    tmp_path, monkeypatch
):
    verdict = xr.Dataset(attrs={"explained": False, "warnings": ["the model does not fit"]})
    monkeypatch.setattr("eigenwatch.workflows.tracking.track.track", lambda *_, **__: verdict)
    (tmp_path / "model.toml").touch()
    logger = Logger(tmp_path, '[track]\nmodel = "model.toml"', samples=2_048)
    logger.write([0])
    (warning,) = logger.run()["warnings"]
    assert "no parameters are kept: the model does not fit" in warning
    assert logger.history().sizes["parameter"] == 0
    assert "Learning" in site_page(logger.history())

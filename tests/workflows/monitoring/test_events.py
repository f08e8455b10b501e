import http.server
import json
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.site_cases import Logger

HEALTHY = "[healthy]\nfrom = 2026-03-01T00:00:00\nto = 2026-03-01T11:30:00\n"


@pytest.fixture
def logger(tmp_path, no_cluster):
    logger = Logger(tmp_path, 'baseline = "B"\n')
    ew.save(ew.baseline([logger.record(100 + k) for k in range(8)], rate=50), tmp_path / "B")
    return logger


def softer(logger):
    return replace(logger.structure, poles=logger.structure.poles * [1, 1, 1, 0.98, 1])


def kinds(summary):
    return [event["kind"] for event in summary["events"]]


def test_an_alarm_needs_persistence_and_is_raised_once(logger):
    logger.write([0, 3])
    logger.write([1, 2, 5, 6], softer(logger))
    assert kinds(logger.run()) == []
    logger.write([7, 8], softer(logger))
    (alarm,) = logger.run()["alarms"]
    assert (alarm["kind"], alarm["time"]) == ("damage", "2026-03-01T07:00:00Z")
    assert (alarm["mode_hz"], alarm["frequency_change"]) == pytest.approx((11, -0.02), rel=0.3)
    logger.write([4, 9], softer(logger))
    assert kinds(logger.run()) == []
    (line,) = (logger.folder / "archive" / "events.jsonl").read_text().splitlines()
    assert json.loads(line) == alarm


@pytest.mark.parametrize("gain", [0, np.nan, -1, 0.3])
def test_a_failed_sensor_is_no_damage(logger, gain):
    logger.write([0])
    logger.write(range(1, 5), gains=np.array([1, 1, gain, 1]))
    (event,) = logger.run()["events"]
    assert (event["kind"], "'ch2'" in event["message"]) == ("sensor", True)
    assert logger.history().frequency.count("mode")[-1] == 5


def test_a_sensor_that_gives_only_noise_is_no_damage(logger):
    for hour in range(4):
        record = logger.record(hour)
        record[:, 1] = 0.1 * record.std() * np.random.default_rng(hour).standard_normal(len(record))
        np.save(logger.path(hour), record)
    assert kinds(logger.run()) == ["sensor"]


def test_a_silent_logger_is_one_event_while_it_lasts_and_after(logger):
    logger.write(range(3))
    assert kinds(logger.run()) == []
    logger.configure("[alerts]\nsilence_seconds = 1e-3")
    assert kinds(logger.run()).count("silence") == 3
    logger.configure("")
    logger.write([20, 21, 22, 23, 40])
    assert [event["time"] for event in logger.run()["events"]] == ["2026-03-01T23:00:00Z"]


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


def test_the_flutter_test_and_the_particle_filter_run_if_configured(logger):
    (logger.folder / "model.toml").write_text(
        'kind = "shear_building"\nexcitation = "ground"\nmass = [1.0]\n'
        "stiffness = [150.0]\ndamping = [0.3]"
    )
    logger.configure('baseline = "B"\n[flutter]\nmode = 11\ncritical_damping = 0.01')
    poles = logger.structure.poles
    logger.write([0])
    logger.write(
        [1], replace(logger.structure, poles=poles.real * [1, 1, 1, 0.15, 1] + 1j * poles.imag)
    )
    (alarm,) = logger.run()["alarms"]
    assert (alarm["kind"], alarm["time"]) == ("flutter", "2026-03-01T01:00:00Z")
    single = Logger(
        logger.folder / "one", structure=ew.modal_structure([2], 0.02, [[1]]), samples=2_000
    )
    single.configure('[track]\nmodel = "../model.toml"\nparticles = 128')
    single.write([0])
    single.run()
    assert single.history().parameter_mean.sel(parameter="k1") == pytest.approx(
        (4 * np.pi) ** 2, rel=0.05
    )


@pytest.fixture
def receiver(monkeypatch):
    """A web server on loopback that fails its first request."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    bodies = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200 if bodies[1:] else 503)
            self.end_headers()

        def log_message(self, *_):
            """Quietly."""

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield f"http://127.0.0.1:{server.server_port}/hook", bodies
        server.shutdown()


def test_a_failed_delivery_is_tried_again_and_a_done_one_is_not(logger, receiver):
    address, bodies = receiver
    command = [sys.executable, "-c", "import sys; print(sys.stdin.read(), file=open('told', 'a'))"]
    logger.configure(
        f'baseline = "B"\n[alerts]\nwebhook = "{address}"\ncommand = {json.dumps(command)}'
    )
    logger.write(range(3), softer(logger))
    first = logger.run()
    assert "the webhook failed (HTTP Error 503" in first["warnings"][0]
    assert [logger.run()["warnings"] for _ in range(2)] == [[], []]
    assert bodies == [{"site": "site"} | first["alarms"][0]] * 2
    assert json.loads((logger.folder / "told").read_text()) == bodies[0]

"""`eigenwatch doctor`, without a GPU and with an emulated one."""

import sys
from functools import partial

import pytest

from eigenwatch.workflows import doctor


@pytest.fixture(autouse=True)
def _short_trials(monkeypatch):
    monkeypatch.setattr(doctor, "examine", partial(doctor.examine, particles=32, n_samples=3))


def test_without_cupy_the_cpu_is_timed_alone(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    report = cli("doctor", "--json").json()
    assert "CuPy is not installed" in report["why_no_gpu"]
    assert all(check["cpu_seconds"] > 0 and check["verdict"] is None for check in report["checks"])


def test_a_sound_gpu_agrees(cli, any_gpu):
    report = cli("doctor", "--json").json()
    assert report["gpus"]
    assert [check["verdict"] for check in report["checks"]] == ["agrees"] * 5
    [batch] = [line for line in report["to_send"] if line.startswith("batch of")]
    assert "GPU" in batch
    assert "CUDA driver" in report["to_send"][0]


def test_a_gpu_that_miscomputes_or_fails_is_found_out(cli, host_cupy, monkeypatch):
    def broken(**_):
        raise RuntimeError("no kernel image")

    honest = host_cupy.asnumpy
    monkeypatch.setattr(host_cupy, "asnumpy", lambda array: honest(array) * 1.0001)
    monkeypatch.setattr(host_cupy, "RawModule", broken)
    outcome = cli("doctor")
    assert outcome.status == 1
    assert outcome.stdout.count("fails: no kernel image") == 4
    assert "joint filter: CPU" in outcome.stdout.partition("Please send")[2]
    assert outcome.stdout.count("differs") == 1

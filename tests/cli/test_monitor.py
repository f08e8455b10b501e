"""`monitor` and `schedule`."""

import shlex
import subprocess
import time
from dataclasses import replace

import pytest
import xarray as xr

from benchmarks.site_cases import Logger


def test_the_smallest_site_on_the_embedded_cluster(cli, tmp_path):
    logger = Logger(tmp_path)
    logger.write(range(5))
    logger.path(5).write_text("not numbers")
    first, second = (
        cli("monitor", logger.site, "--json", "-o", tmp_path / "out").json() for _ in range(2)
    )
    assert [(run["ingested"], run["analysed"], run["alarms"]) for run in (first, second)] == [
        (5, 5, []),
        (0, 0, []),
    ]
    assert [each["file"] for each in second["quarantined"]] == [f"incoming/{logger.path(5).name}"]
    assert xr.open_zarr(tmp_path / "out" / "site.zarr").frequency.shape == (5, 5)
    assert "in quarantine" in (tmp_path / "out" / "report.html").read_text()
    assert "--from" in cli("monitor", logger.site, "--from", "last week").error()


def test_in_the_foreground_until_an_alarm(cli, no_cluster, tmp_path, monkeypatch):
    logger = Logger(tmp_path, "[healthy]\nfrom = 2026-03-01T00:00:00\nto = 2026-03-01T03:30:00")
    logger.write(range(5))
    hours, softer = (
        iter(range(5, 9)),
        replace(logger.structure, poles=0.97 * logger.structure.poles),
    )
    monkeypatch.setattr(
        "eigenwatch.cli.monitor.sleep", lambda _: logger.write([next(hours)], softer)
    )
    outcome = cli("monitor", logger.site, "--every", "10min", "--fail-on-alarm")
    assert (outcome.status, outcome.stdout.count("1 ingested"), outcome.stdout.count("ALARM")) == (
        3,
        3,
        1,
    )


@pytest.fixture
def awkward(tmp_path, monkeypatch):
    logger = Logger(tmp_path / 'it\'s 100% $HOME; "x"')
    logger.write([0])
    monkeypatch.chdir(logger.folder)
    return logger


def test_the_cron_line_runs_as_cron_would_run_it(cli, awkward):
    line = cli("schedule", "--every", "15min", "--", "monitor", awkward.site).stdout
    *times, command = line.strip().split(" ", 5)
    assert times == ["*/15", "*", "*", "*", "*"]
    assert command.count("%") == command.count("\\%") > 0
    subprocess.run(["/bin/sh", "-c", command.replace("\\%", "%")], cwd="/", check=True)
    assert "1 ingested" in next(awkward.folder.glob("*.log")).read_text()
    assert (
        "cron cannot keep" in cli("schedule", "--every", "7min", "--", "monitor", "s.toml").error()
    )
    assert "needs a command" in cli("schedule", "--", "rm", "x").error()


def test_systemd_units_quote_the_users_text(cli, awkward, tmp_path):
    options = ("--every", "7min", "--systemd", tmp_path / "u")
    assert (
        "loginctl enable-linger" in cli("schedule", *options, "--", "monitor", awkward.site).stderr
    )
    service, timer = (path.read_text() for path in sorted((tmp_path / "u").iterdir()))
    start = service.split("ExecStart=")[1]
    assert ("100%% $$HOME" in start, "OnUnitActiveSec=420" in timer) == (True, True)
    assert shlex.split(start.replace("%%", "%").replace("$$", "$"))[-2:] == [
        "monitor",
        str(awkward.site),
    ]


def test_the_slurm_job_renews_itself_and_picks_up_a_new_file(cli, slurm, tmp_path):
    logger = Logger(tmp_path / "a site")
    (tmp_path / "cluster.toml").write_text(
        'kind = "slurm"\nmemory = "1GB"\n[driver]\nmemory = "1GB"'
    )
    command = (
        "schedule",
        "--every",
        "2s",
        "--cluster",
        "cluster.toml",
        "--",
        "monitor",
        logger.site,
    )

    def wait_for_logs_of_one_file(count):
        for _ in range(900):
            logs = [path.read_text() for path in tmp_path.glob("eigenwatch-work/logs/*")]
            if sum("1 ingested, 1 analysed" in log for log in logs) == count:
                return
            time.sleep(0.2)
        pytest.fail(f"the job has not run: {logs}")

    logger.write([0])
    assert "scancel --name" in cli(*command).stderr
    wait_for_logs_of_one_file(1)
    assert "scheduled already" in cli(*command).error()
    logger.write([1])
    wait_for_logs_of_one_file(2)
    assert logger.history().sizes["time"] == 2


@pytest.mark.parametrize("refusals", [0, 1])
def test_fifty_renewals_change_neither_the_script_nor_the_environment(cli, tmp_path, refusals):
    """A stand-in for sbatch keeps each script and environment, with which the next job runs."""
    programs = {
        "sbatch": f'[ -e "{tmp_path}/refuse" ] && rm "{tmp_path}/refuse" && exit 1\n'
        f'cp "$3" "{tmp_path}/next"; env -0 > "{tmp_path}/environment"',
        "squeue": "",
        "sleep": "",
    }
    for name, text in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "cluster.toml").write_text(
        'kind = "slurm"\nmemory = "1GB"\nprologue = ["PATH=/venv/bin:$PATH"]\npython = "true"'
    )
    command = ("--cluster", tmp_path / "cluster.toml", "--dry-run", "--json", "--", "monitor", "s")
    script = cli("schedule", *command).json()["files"]["script"]
    (tmp_path / "next").write_text(script)
    environment, seen = {"PATH": f"{tmp_path}:/usr/bin:/bin", "SLURM_CONF": "kept"}, []
    for job in range(50):
        running = (tmp_path / "next").rename(tmp_path / "running")
        if refusals:
            (tmp_path / "refuse").touch()
        own = {"SLURM_JOB_ID": str(job), f"SLURM_OF_NODE_{job}": "1"}
        subprocess.run(["bash", running], env=environment | own, cwd=tmp_path, check=True)
        pairs = (tmp_path / "environment").read_text().split("\0")[:-1]
        seen.append(environment := dict(pair.split("=", 1) for pair in pairs))
    assert ((tmp_path / "next").read_text(), seen) == (script, seen[:1] * 50)
    assert (environment["PATH"].count(":"), environment["SLURM_CONF"]) == (2, "kept")


def test_urls_are_refused_before_any_work(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logger = Logger(tmp_path)
    assert "is a URL" in cli("monitor", logger.site, "-o", "memory://report").error()
    logger.site.write_text(logger.site.read_text().replace('"archive"', '"s3://me:KEY@bucket/a"'))
    refusal = cli("monitor", logger.site).error()
    assert ("archive is a URL" in refusal, "KEY" in refusal) == (True, False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["incoming", "site.toml"]

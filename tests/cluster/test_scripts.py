"""The scripts of all four batch systems. Only Slurm's are also run by their system."""

import json
import os
import subprocess
import sys

import dask
import pytest

from eigenwatch.cluster.batch import JobId, queued_jobs
from eigenwatch.cluster.config import load_cluster
from eigenwatch.cluster.run_folder import RunFolder

DIRECTIVES = {
    "slurm": ["-p long", "-A bridges", "--cpus-per-task=4", "--mem=8192M", "-t 26:00:00"],
    "pbs": ["-q long", "-A bridges", "-l select=1:ncpus=4:mem=8192mb", "-l walltime=26:00:00"],
    "sge": ["-q long", "-P bridges", "-pe smp 4", "-l mem_free=2048M", "-l h_rt=26:00:00"],
    "lsf": ["-q long", '-P "bridges"', "-n 4", "-W 26:00"],
}
PREFIXES = {"slurm": "#SBATCH", "pbs": "#PBS", "sge": "#$", "lsf": "#BSUB"}
ONE_GPU = {"slurm": "--gres=gpu:1", "pbs": ":ngpus=1", "sge": "-l gpu=1", "lsf": '-gpu "num=1"'}
AWKWARD = 'it\'s $(touch ran) `touch ran`; "%j" *'


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Put a shell script on the PATH."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))

    def write(name, text):
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
        return str(tmp_path / name)

    return write


@pytest.mark.parametrize("kind", DIRECTIVES)
def test_directives(cli, cluster_file, tmp_path, kind):
    request = {"cores": 4, "memory": "8GiB", "walltime": "26h", "queue": "long"}
    path = cluster_file(
        kind, **request, account="bridges", directives=["--site"], gpu={"memory": "4GB"}
    )
    printed = cli("submit", "--cluster", path, "--dry-run", "--json", "--", "identify", "a.zarr")
    scripts = printed.json()["scripts"]
    expected = {f"{PREFIXES[kind]} {each}" for each in [*DIRECTIVES[kind], "--site"]}
    assert expected <= set(scripts["cpu"].splitlines())
    assert [role for role, text in scripts.items() if ONE_GPU[kind] in text] == ["gpu"]
    assert f"identify --cluster {path} a.zarr" in scripts["driver"]
    assert list(tmp_path.iterdir()) == [path]


def test_a_directive_that_the_site_refuses_can_be_left_out(cli, cluster_file):
    path = cluster_file(omit_directives=["--mem"])
    printed = cli("submit", "--cluster", path, "--dry-run", "--", "demo").stdout
    assert "#SBATCH -t" in printed
    assert "#SBATCH --mem" not in printed


def test_paths_and_names_stay_text(cli, cluster_file, program, tmp_path, monkeypatch):
    echo = f"exec '{sys.executable}' -c 'import json, sys; print(json.dumps(sys.argv))' \"$@\""
    path = cluster_file(python=program(f"python {AWKWARD}", echo))
    (folder := tmp_path / f"{AWKWARD}\nfolder").mkdir()
    monkeypatch.chdir(folder)
    command = ["identify", AWKWARD, "--drop", "a\nb"]
    scripts = cli("submit", "--cluster", path, "--dry-run", "--json", "--", *command).json()

    def arguments(role):
        text = scripts["scripts"][role]
        done = subprocess.run(["bash"], input=text, text=True, capture_output=True, check=True)
        return json.loads(done.stdout.splitlines()[0])

    assert arguments("driver")[-3:] == command[1:]
    assert f"--tls-key={folder}/eigenwatch-work/run-ID/keys/key.pem" in arguments("cpu")
    assert not list(tmp_path.rglob("ran"))


def test_a_mistake_in_the_command_is_found_before_the_queue(cli, cluster_file):
    path = cluster_file()
    assert "did you mean 'identify'" in cli("submit", "--cluster", path, "--", "identfy").error()
    assert "--orders" in cli("submit", "--cluster", path, "--", "demo", "--orders").error()
    assert "no queue" in cli("submit", "--cluster", cluster_file("local"), "--", "demo").error()
    assert "not one of yours" in cli("status", "../1").error()


@pytest.mark.parametrize(
    ("kind", "commands", "answer", "listing"),
    [
        (
            "pbs",
            ("qsub", "qstat"),
            "71.head",
            "Job id  Name  User  Time Use S Queue\n---- ----\n"
            "71.head  eigenwatch  me  0 Q workq\n72.head  x  me  00:01 R workq\n73.head x me 0 F q",
        ),
        (
            "sge",
            ("qsub", "qstat"),
            'Your job 71 ("eigenwatch") has been submitted',
            "job-ID prior name user state\n-----\n  71 0.0 eigenwatch me qw\n  72 0.5 x me r",
        ),
        (
            "lsf",
            ("bsub", "bjobs"),
            "Job <71> is submitted to queue <q>.",
            "71 PEND\n72 RUN\n73 DONE",
        ),
    ],
)
def test_answers_in_the_form_of_other_systems(
    cli, cluster_file, program, kind, commands, answer, listing
):
    program(commands[0], f"cat >/dev/null; echo '500 hours are left'; echo '{answer}'")
    program(commands[1], f"echo '{listing}'")
    job = cli("submit", "--cluster", cluster_file(kind), "--json", "--", "demo").json()
    assert job["id"] == "71"
    assert cli("status", "71", "--json").json()["state"] == "waiting"
    assert {id: state.running for id, state in queued_jobs(kind).items()} == {
        "71": False,
        "72": True,
    }


@pytest.mark.parametrize("kind", DIRECTIVES)
def test_a_user_s_jobqueue_settings_do_not_move_the_logs(cli, cluster_file, tmp_path, kind):
    command = ("submit", "--cluster", cluster_file(kind), "--dry-run", "--", "demo")
    plain = cli(*command).stdout
    theirs = {"log-directory": "logs", "job-directives-skip": ["-o", "-j"], "job-cpu": 64}
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in theirs.items()}):
        assert cli(*command).stdout == plain
    assert not (tmp_path / "logs").exists()
    assert ("#PBS -k oed" in plain) == (kind == "pbs")


def test_a_job_on_another_slurm_cluster_is_followed_there(cli, cluster_file, program, tmp_path):
    program("sbatch", "cat >/dev/null; echo 'Submitted batch job 71 on cluster far'")
    program(
        "squeue", 'case "$*" in *--clusters=far*) printf "CLUSTER: far\\n71 RUNNING None";; esac'
    )
    program("scancel", f'echo "$*" >> {tmp_path}/cancelled')
    path = cluster_file(directives=["--clusters=far"])
    assert cli("submit", "--cluster", path, "--json", "--", "demo").json()["id"] == "71"
    assert cli("status", "71", "--json").json()["state"] == "running"
    cli("cancel", "71")
    folder = RunFolder(load_cluster(path))
    folder.cancel_at_end([JobId("72", "far"), JobId("73"), JobId("74")])
    folder.close()
    cancelled = (tmp_path / "cancelled").read_text().splitlines()
    assert cancelled == ["--clusters=far 71", "--clusters=far 72", "73 74"]

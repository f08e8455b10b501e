import json
from pathlib import Path

import pytest

import eigenwatch as ew
from benchmarks.cases import five_modes


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "campaign.zarr"
    ew.ingest(ew.simulate(five_modes(5), rate=50, samples=10_000, moving=[[3], [4]]), path)
    return path


@pytest.fixture
def cluster_file(tmp_path, monkeypatch):
    """Write a cluster file: by default of one small Slurm job on loopback."""
    monkeypatch.chdir(tmp_path)

    def lines(keys):
        return [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]

    def write(kind="slurm", **keys):
        if kind in ("slurm", "pbs", "sge", "lsf"):
            keys = {"memory": "2GB", "walltime": "00:10:00", "host": "127.0.0.1"} | keys
        tables = {name: keys.pop(name) for name in ("gpu", "driver") if name in keys}
        text = lines({"kind": kind} | keys)
        for name, table in tables.items():
            text += [f"[{name}]", *lines(table)]
        Path("cluster.toml").write_text("\n".join(text))
        return tmp_path / "cluster.toml"

    return write

"""What a user gets from the wheel, installed outside the checkout."""

import os
import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest

import eigenwatch as ew
from tests.manual_files import ROOT, blocks

pytestmark = pytest.mark.wheel

# Each line that a type checker must flag says so.
PROGRAM = """
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client

import eigenwatch as ew

modes = ew.identify(["a.csv", Path("b.csv")], rate_hz=100, references=[0, 1], cluster="slurm.toml")
ew.identify([np.zeros((9, 2)), np.zeros((9, 2))], rate=100, cluster=Client())
ew.identify(pd.DataFrame(), cluster=ew.ClusterOptions(keep_stages="stages"))
ew.identify(ew.open(xr.Dataset()))
ew.export("modes", "modes.csv")
ew.plot_shapes(modes).savefig("shapes.png")
ew.idnetify("a.csv")  # wrong
ew.identify("a.csv", max_frequncy=10)  # wrong
ew.open("a.csv", refrences="top")  # wrong
ew.identify(None)  # wrong
ew.identify("a.csv", cluster=4)  # wrong
ew.export(3, "modes.csv")  # wrong
"""


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Variables under which `python` has the wheel, and borrows its dependencies from this one."""
    folder = tmp_path_factory.mktemp("wheel")
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run(
        [*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", folder, ROOT], check=True
    )
    venv.create(folder / "venv", symlinks=True)
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    install = ["--python", folder / "venv", "install", "--no-deps", *folder.glob("*.whl")]
    subprocess.run([*pip, *install], check=True, env=variables)
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return variables | {"PATH": f"{folder / 'venv' / 'bin'}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.parametrize("checker", ["mypy", "pyright"])
def test_type_checkers_know_every_name_and_flag_misspellings(environment, tmp_path, checker):
    program = PROGRAM + "".join(f"print(ew.{name})\n" for name in ew.__all__)
    (tmp_path / "program.py").write_text(program)
    python = Path(environment["PATH"].split(os.pathsep)[0], "python")
    options = {
        "mypy": ["--ignore-missing-imports", "--python-executable"],
        "pyright": ["--pythonpath"],
    }
    run = subprocess.run(
        [sys.executable, "-m", checker, *options[checker], python, "program.py"],
        cwd=tmp_path,
        # Or pyright asks the internet for a newer version.
        env=environment | {"PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"},
        capture_output=True,
        text=True,
    )
    flagged = {int(line) for line in re.findall(r"program\.py:(\d+)\S* (?:- )?error", run.stdout)}
    wrong = {k for k, line in enumerate(program.splitlines(), 1) if line.endswith("# wrong")}
    assert flagged == wrong, run.stdout + run.stderr


def test_the_tutorial_works_word_for_word(environment, tmp_path):
    def run(*command, folder):
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "warning" not in done.stderr.lower()
        return done.stdout

    page, folder = ROOT / "docs" / "tutorial.md", tmp_path / "footbridge"
    assert str(ROOT) not in run(
        "python", "-c", "import eigenwatch; print(eigenwatch)", folder=tmp_path
    )
    run("bash", "-ec", "".join(blocks(page, "sh")), folder=tmp_path)
    assert "may" in run("python", "-c", "".join(blocks(page, "python")), folder=folder)
    assert blocks(page, "toml") == [(folder / "bridge.toml").read_text()]
    assert (folder / "shapes.gif").read_bytes().startswith(b"GIF")

    modes, damage = ew.load(folder / "modes"), ew.load(folder / "damage")
    np.testing.assert_allclose(modes.frequency, [2.4, 4.1, 8.9, 11.6], rtol=0.005)
    assert set(modes.grade.values) == {"firm"}
    assert damage.alarm.values.tolist() == [False, True]
    first = damage.sel(record="may", mode=1)
    assert float(first.frequency) == pytest.approx(2.4, rel=0.005)  # That of the baseline.
    assert float(first.frequency_change) == pytest.approx(-0.04, abs=0.005)

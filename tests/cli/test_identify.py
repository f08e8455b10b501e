"""identify, pick, compare and demo as a user runs them."""

import csv
import shutil
import subprocess
import sys

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.cases import five_modes, mac, records_of

STEEL_HZ = [1.229, 1.436, 2.100, 4.017, 4.769, 6.683, 7.616, 9.664]
STRUCTURE = five_modes(7)
OPTIONS = ("--rate", 50, "--references", "0,1,2")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    campaign = ew.simulate(STRUCTURE, rate=50, samples=15_000, moving=[[3, 4], [5, 6]], between=2)
    for name, record in zip("ab", records_of(campaign), strict=True):
        np.save(folder / f"{name}.npy", record)
    return [folder / "a.npy", folder / "b.npy"]


def test_the_steel_frame_on_the_embedded_cluster(cli, shared_data):
    files = [shared_data / f"steel-frame/measurement_{k}/measurement_{k}.npy" for k in range(1, 16)]
    options = ("--rate", 256, "--references", "3,4", "--drop", 5, "--max-frequency", 10)
    outcome = cli("identify", *files, *options, "--json")
    result = outcome.json()
    assert [mode["frequency_hz"] for mode in result["modes"]] == pytest.approx(STEEL_HZ, rel=0.005)
    assert all(0.0005 < mode["damping_ratio"] < 0.005 for mode in result["modes"])
    assert result["harmonics"] == []
    assert len(set(result["channels"])) == 2 + 15 * 3
    assert "Dask dashboard: http://127.0.0.1:" in outcome.stderr


def test_json_and_files(cli, no_cluster, files, tmp_path):
    result = cli("identify", *files, *OPTIONS, "-o", tmp_path / "out", "--json").json()
    assert result["channels"] == ["ch0", "ch1", "ch2", "a:ch3", "a:ch4", "b:ch3", "b:ch4"]
    for mode, true, shape in zip(
        result["modes"], STRUCTURE.frequency_hz, STRUCTURE.shapes.T, strict=True
    ):
        assert abs(mode["frequency_hz"] - true) < 4 * mode["frequency_std_hz"] < 0.01 * true
        assert mac(np.add(mode["shape_real"], 1j * np.array(mode["shape_imag"])), shape) > 0.99
    with (tmp_path / "out" / "modes.csv").open(encoding="utf-8-sig") as table:
        written = [float(row["frequency_hz"]) for row in csv.DictReader(table)]
    assert written == pytest.approx([mode["frequency_hz"] for mode in result["modes"]])
    assert (tmp_path / "out" / "stabilisation.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in cli("identify", *files, *OPTIONS, "-o", tmp_path / "out").error()


def test_pick_and_compare_need_no_records(cli, no_cluster, files, tmp_path):
    copies = [shutil.copy(file, tmp_path) for file in files]
    first, second = tmp_path / "first", tmp_path / "second"
    assert cli("identify", *copies, *OPTIONS, "-o", first).status == 0
    for file in tmp_path.glob("*.npy"):
        file.unlink()

    def frequencies(*arguments):
        return [mode["frequency_hz"] for mode in cli("pick", *arguments, "--json").json()["modes"]]

    fewer = frequencies(first, "--remove", "5,11", "-o", second)
    assert fewer == pytest.approx([2, 5.3, 17], rel=0.005)
    assert frequencies(second, "--add", 11) == pytest.approx([2, 5.3, 11, 17], rel=0.005)
    assert "no mode within 2%" in cli("pick", first, "--remove", 8).error()
    comparison = cli("compare", first, second, "--json").json()
    assert [pair["mac"] for pair in comparison["pairs"]] == pytest.approx([1, 1, 1])
    assert comparison["unpaired_hz"] == pytest.approx([5, 11], rel=0.005)
    assert "Only in" in cli("compare", first, second).stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--references", "0"), "--rate"),
        (("--rate", 50), "--references"),
        ((*OPTIONS, "--block-rows", 10**6), "from 3 to 2,000"),
        ((*OPTIONS, "--max-order", 10**6), "from 6 to 1,000"),
        ((*OPTIONS, "--block-rows", 1_999), "too short a record"),
        ((*OPTIONS, "--max-frequency", -1), "--max-frequency"),
        ((*OPTIONS, "--min-frequency", 40), "allows modes up to"),
        ((*OPTIONS, "--max-damping", "20"), "as 2%"),
        ((*OPTIONS, "--weighting", "pca"), "cva, upc, br"),
        ((*OPTIONS, "--input-approach", "i"), "--inputs"),
        ((*OPTIONS, "--inputs", "force"), "force"),
    ],
)
def test_bad_options(cli, no_cluster, files, tmp_path, options, cause):
    assert cause in cli("identify", *files, *options, "-o", tmp_path / "out").error()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.arange(400.0).reshape(100, 4) % 7, "too short"),
        (np.ones((5_000, 2)), "constant"),
        (np.full((5_000, 2), np.nan), "NaN"),
    ],
)
def test_bad_records_get_one_line_on_the_embedded_cluster(cli, tmp_path, samples, cause):
    np.save(tmp_path / "bad.npy", samples)
    line = cli("identify", tmp_path / "bad.npy", "--rate", 50).error()
    assert "bad.npy" in line
    assert cause in line


def test_unequal_rates(cli, files, tmp_path):
    for file, rate in zip(files, (50, 100), strict=True):
        samples = np.load(file)
        table = np.column_stack([np.arange(len(samples)) / rate, samples])
        np.savetxt(tmp_path / f"{rate}.csv", table, "%.6f", ",", header="t,a,b,c,d,e", comments="")
    line = cli("identify", tmp_path / "50.csv", tmp_path / "100.csv", "--references", "a").error()
    assert "100.csv" in line
    assert "rate" in line


def test_a_missing_chunk_is_not_read_as_silence(cli, files, tmp_path):
    store = tmp_path / "campaign.zarr"
    assert cli("ingest", *files, *OPTIONS, "-o", store).status == 0
    max(store.rglob("*"), key=lambda path: path.stat().st_size).unlink()
    assert "missing" in cli("identify", store).error()


def test_the_demo_says_that_it_is_simulated_and_finds_the_bridge(tmp_path):
    command = [sys.executable, "-c", "from eigenwatch.cli.app import main; main()", "demo"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert printed.stdout.startswith("Simulated data")
    table = np.array([line.split() for line in printed.stdout.splitlines()[5:13]], float)
    np.testing.assert_allclose(table[:, 1], table[:, 0], rtol=0.002)
    assert table[:, -1].min() > 0.99
    assert "Other modes found: 0" in printed.stdout
    stored = ew.open(tmp_path / "eigenwatch-demo" / "campaign.zarr")
    assert [(len(s.channels), s.samples.n_rows) for s in stored.setups] == [(33, 65_536)] * 9


def test_the_command_spares_xarray_an_import_and_leaves_it_possible():
    script = """
import sys
from eigenwatch.cli.analysis_options import _spare_xarray_an_import
_spare_xarray_an_import()
import xarray as xr
print(xr.DataArray([1, 2]).sum().item(), "dask.array" in sys.modules)
print(xr.DataArray([1, 2]).chunk(1).sum().compute().item())
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert printed.stdout.split() == ["3", "False", "3"], printed.stderr

"""Every export, read back by another library."""

import csv
import json
import zipfile

import dask
import numpy as np
import openpyxl
import pandas as pd
import pytest
import pyuff
import xarray as xr

import eigenwatch as ew
from eigenwatch.catalog.geometry.sources import load_geometry
from tests.catalog.records import RATE, three_modes

NAMES = ["=1+1", "<script>", "@Süd;+1"]
MANIFEST = f"""
name = "=2+2"
rate_hz = {RATE}
setups = [{{ file = "a.npy" }}]
sensors = [
    {{ column = 0, name = "{NAMES[0]}", unit = "g", node = 7, direction = "z" }},
    {{ column = 1, name = "{NAMES[1]}", unit = "g", node = 8, direction = "-z" }},
    {{ column = 2, name = "{NAMES[2]}", unit = "g", node = 8, direction = "x" }},
]
[geometry]
nodes = {{ 7 = [0, 0, 0], 8 = [1.5, 0, 0], 9 = [0, 2, 0] }}
lines = [[7, 8], [8, 9]]
surfaces = [[7, 8, 9]]
"""


@pytest.fixture(scope="module")
def modes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modes")
    np.save(folder / "a.npy", three_modes(8000))
    (folder / "a.toml").write_text(MANIFEST, "utf-8")
    with dask.config.set(scheduler="synchronous"):
        found = ew.identify(folder / "a.toml", block_rows=10, max_order=20)
    assert found.sizes["mode"] == 3
    return found


@pytest.fixture
def exported(modes, tmp_path):
    def export(name, result=modes):
        ew.export(result, tmp_path / name)
        return tmp_path / name

    return export


def test_the_command_exports_a_stored_result(modes, exported, tmp_path, cli):
    ew.save(modes, tmp_path / "modes.zarr")
    assert "3 modes" in cli("export", tmp_path, "-o", tmp_path / "stored.csv").stdout
    assert (tmp_path / "stored.csv").read_bytes() == exported("direct.csv").read_bytes()


def test_csv(modes, exported):
    path = exported("a.csv")
    table = pd.read_csv(path)
    np.testing.assert_allclose(table.frequency_hz, modes.frequency, rtol=1e-12)
    np.testing.assert_allclose(table.damping_std, modes.damping_std, rtol=1e-12)
    for name in NAMES:
        shape = table[f"shape_real:{name}"] + 1j * table[f"shape_imag:{name}"]
        np.testing.assert_allclose(shape, modes["shape"].sel(channel=name), rtol=1e-12)
    with path.open(encoding="utf-8-sig") as file:
        heading = next(csv.reader(file))
    assert all(title[0].isalpha() and not title.startswith(("pole", "cand")) for title in heading)


def test_xlsx(modes, exported):
    path = exported("a.xlsx")
    sheets = pd.read_excel(path, sheet_name=None)
    np.testing.assert_allclose(sheets["Modes"].frequency_hz, modes.frequency, rtol=1e-14)
    np.testing.assert_allclose(sheets["Shapes"]["mode 2 real"], modes["shape"][1].real, rtol=1e-14)
    np.testing.assert_allclose(sheets["Nodes"]["mode 1 z real"][1], -modes["shape"][0, 1].real)
    cells = openpyxl.load_workbook(path)["Shapes"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in NAMES]
    with zipfile.ZipFile(path) as archive:
        markup = b"".join(map(archive.read, archive.namelist()))
    assert b"<f>" not in markup
    assert b"<script>" not in markup


def test_netcdf(modes, exported):
    with xr.open_dataset(exported("a.nc"), engine="h5netcdf") as back:
        assert back.channel.values.tolist() == NAMES
        np.testing.assert_array_equal(back.shape_real + 1j * back.shape_imag, modes["shape"])
        np.testing.assert_array_equal(back.pole_frequency, modes.pole_frequency)
        assert back.frequency.units == "Hz"
        assert json.loads(back.settings) == modes.settings
        assert back.eigenwatch_format == modes.eigenwatch_format


def shapes_in(path):
    return [each for each in pyuff.UFF(str(path)).read_sets() if each["type"] == 55]


def test_uff_with_geometry(modes, exported):
    path = exported("a.uff")
    sets = shapes_in(path)
    poles = np.array([each["eig"] for each in sets])
    np.testing.assert_allclose(abs(poles) / (2 * np.pi), modes.frequency, rtol=1e-5)
    np.testing.assert_allclose(-poles.real / abs(poles), modes.damping, rtol=1e-5)
    for each, (first, second, third) in zip(sets, modes["shape"].values, strict=True):
        assert each["node_nums"].tolist() == [7, 8]
        np.testing.assert_allclose(
            [each["r1"], each["r3"]], [[0, third], [first, -second]], atol=1e-5
        )
    geometry = load_geometry(path).geometry
    assert geometry.nodes["8"] == (1.5, 0, 0)
    assert (geometry.lines, geometry.surfaces) == ((("7", "8"), ("8", "9")), (("7", "8", "9"),))
    assert not any(line.startswith("=") for line in path.read_text("ascii").splitlines())


def test_uff_without_geometry(modes, exported):
    placed = modes.drop_dims("node")
    sets = shapes_in(exported("a.uff", placed))
    assert sets[0]["node_nums"].tolist() == [7, 8]
    np.testing.assert_allclose([each["r1"][1] for each in sets], modes["shape"][:, 2], atol=1e-5)
    sets = shapes_in(exported("b.uff", placed.assign_coords(channel_node=("channel", [""] * 3))))
    np.testing.assert_allclose([each["r3"] for each in sets], modes["shape"], atol=1e-5)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".nc", ".uff"])
def test_no_modes_and_no_overwriting(modes, tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    ew.export(modes.isel(mode=[]), path)
    before = path.read_bytes()
    with pytest.raises(ew.InputError, match="overwrite="):
        ew.export(modes, path)
    assert path.read_bytes() == before


def test_an_unknown_suffix(modes, tmp_path):
    with pytest.raises(ew.InputError, match=r"\.xlsx"):
        ew.export(modes, tmp_path / "a.xls")

"""Manifests as people write them."""

import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import eigenwatch as ew
from eigenwatch.catalog.channels.references import reference_columns
from tests.catalog.records import names_of

MANIFEST = r"""
name = "Brücke"
rate_hz = 100
references = ["Süd"]
sensors = [{ name = "süd", unit = "g", node = "a", direction = "-z" }]

[geometry]
nodes = { A = [0, 0, 0], B = [5, 0, 0], 3 = [5, 2, 0] }
lines = [["A", "b", 3]]

[[setups]]
file = "data\test1.csv"
start_time = 2024-03-25T10:00:00+01:00
sensors = [{ column = 1, name = "Mitte", node = "B", direction = [3, 4, 0] }]

[[setups]]
file = "data/test2.csv"
name = "second"
drop = ["x"]
"""


@pytest.fixture
def manifest(tmp_path):
    (tmp_path / "data").mkdir()
    for number, heading in enumerate(["Süd,m", "x,n2,SÜD"], 1):
        values = np.random.default_rng(number).normal(size=(40, number + 1))
        path = tmp_path / f"data/test{number}.csv"
        np.savetxt(path, values, delimiter=",", header=heading, encoding="utf-8")
    return tmp_path / "bridge.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_manifest_from_windows_reaches_the_store(manifest, encoding):
    manifest.write_text(MANIFEST, encoding, newline="\r\n")
    campaign = ew.ingest(manifest, manifest.with_suffix(".zarr"))
    first, second = campaign.setups
    assert (campaign.name, first.name, second.name) == ("Brücke", "test1", "second")
    assert (names_of(first), names_of(second)) == (["Süd", "Mitte"], ["n2", "SÜD"])
    assert reference_columns(campaign) == [[0], [1]]
    assert first.start_time == datetime(2024, 3, 25, 9, tzinfo=UTC)
    assert [(c.node, c.direction) for c in first.channels] == [
        ("A", (0, 0, -1)),
        ("B", (0.6, 0.8, 0)),
    ]
    assert second.channels[1].quantity == "acceleration"
    assert campaign.geometry.lines == (("A", "B"), ("B", "3"))


def test_options_override_it_and_wildcards_count_naturally(manifest):
    shutil.copy(manifest.parent / "data/test1.csv", manifest.parent / "data/test10.csv")
    manifest.write_text('rate_hz = 100\n[[setups]]\nfile = "data/*.csv"')
    setups = ew.open(manifest, rate=50).setups
    assert [(each.name, each.rate_hz) for each in setups] == [(f"test{n}", 50) for n in (1, 2, 10)]


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("rate_hz", "rate", "did you mean 'rate_hz'?"),
        ("drop =", "dorp =", "in setups[2]; did you mean 'drop'?"),
        ("= 100", "= -1", "rate_hz is '-1'"),
        ('"second"', "“second”", "straight quotes"),
        ("test2", "tset2", "did you mean 'test2.csv'?"),
        ('"-z"', '"up"', "direction 'up'"),
        ("column = 1", 'column = "q"', "'q', which is no channel"),
        ('"b", 3', '"b", 4', "geometry.lines[1]: '4' is not a node"),
        ("nodes = {", "# {", "either a file or nodes"),
    ],
)
def test_mistakes_get_one_line(manifest, cli, right, wrong, words):
    manifest.write_text(MANIFEST.replace(right, wrong), "utf-8")
    assert words in cli("info", manifest).error()


def test_the_steel_frame_example(shared_data, tmp_path):
    for each in (shared_data / "steel-frame").iterdir():
        (tmp_path / each.name).symlink_to(each)
    campaign = ew.open(
        shutil.copy(Path(__file__).parents[3] / "examples/steel-frame.toml", tmp_path)
    )
    assert reference_columns(campaign) == [[3, 4]] * 15
    assert list(campaign.geometry.nodes.values()) == [
        tuple(row[1:]) for row in np.loadtxt(tmp_path / "grid.txt", skiprows=1)
    ]
    for name in ("lines", "surfaces"):
        expected = np.loadtxt(tmp_path / f"{name}.txt", str, skiprows=1)
        np.testing.assert_array_equal(getattr(campaign.geometry, name), expected)
    for number, setup in enumerate(campaign.setups, 1):
        table = tmp_path / f"measurement_{number}/channel_dofs.txt"
        node, azimuth, elevation = np.loadtxt(table, skiprows=1, usecols=(1, 2, 3))[0]
        x, y, z = setup.channels[0].direction
        assert (setup.channels[0].node, setup.channels[0].quantity) == (f"{node:.0f}", "velocity")
        np.testing.assert_allclose(
            np.degrees([np.arctan2(y, x), np.arcsin(z)]), [azimuth, elevation]
        )

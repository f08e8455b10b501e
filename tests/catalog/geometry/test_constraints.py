"""Constraints and gains in a manifest, through a store, and in the shapes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.cases import identify

VALUES = np.random.default_rng(0).standard_normal((600, 2))
NODES = 'nodes = { 1 = [0, 0, 0], "pier (n)" = [1, 0, 0], "B-2" = [2, 0, 0] }'


@pytest.fixture
def manifest(tmp_path):
    np.save(tmp_path / "record.npy", VALUES)

    def write(geometry="", sensors="", file="record.npy"):
        text = (
            f'rate_hz = 10\n{sensors}\n[geometry]\n{NODES}\n{geometry}\n[[setups]]\nfile = "{file}"'
        )
        (tmp_path / "site.toml").write_text(text, encoding="utf-8")
        return tmp_path / "site.toml"

    return write


def equations(path):
    return ew.open(path).geometry.constraints.equations


def test_equations_in_place_and_in_a_file(manifest, tmp_path):
    written = ["Z(Pier (N)) = 1/2 z(1) − 2,5e-1*x(b-2)", "xy(1) = 0"]
    expected = (
        (("pier (n)", 2, 1.0), ("1", 2, -0.5), ("B-2", 0, 0.25)),
        (("1", 0, 1.0),),
        (("1", 1, 1.0),),
    )
    assert equations(manifest(f"constraints = {written}")) == expected
    (tmp_path / "rules.txt").write_text("\r\n".join(["# rules", *written, ""]), encoding="utf-16")
    assert equations(manifest('constraints = "rules.txt"')) == expected


def test_a_child_s_rows_in_pyoma_s_table_add_up(manifest, tmp_path):
    rows = [
        "parent\tx\ty\tz\tchild\tx\ty\tz",
        "1\t1\t0\t0\tB-2\t0\t0\t.5",
        "1\t0\t2\t0\tB-2\t0\t0\t1",
    ]
    (tmp_path / "rules.txt").write_text("\n".join(rows))
    found = equations(manifest('constraints = "rules.txt"'))
    assert found == ((("B-2", 2, 1.0), ("1", 0, -0.5), ("1", 1, -2.0)),)


@pytest.mark.parametrize(
    ("geometry", "cause"),
    [
        ('constraints = ["z(1) = z(B-3)"]', r"constraints\[1\]: 'B-3' is not a node; did you mean"),
        ('constraints = ["z(1) = z(B-2) z(1)"]', "is no term"),
        ('constraints = ["z(1) = 3"]', "is no term"),
        ('constraints = ["z(1) ="]', "is no term"),
        ('constraints = ["z(1)"]', "needs one equals sign"),
        ('constraints = ["z(1) = z(1)"]', "says nothing"),
        ('constraints = ["z(1) = 1/0 z(B-2)"]', "no finite factor"),
        ('constraints = ["xy(1) = z(B-2)"]', "equally many axes"),
        ("rigid_floors = [[1, 1]]", "too few nodes"),
        ("fixed = [7]", "geometry.fixed: '7' is not a node"),
    ],
)
def test_a_faulty_constraint_is_refused(manifest, geometry, cause):
    with pytest.raises(ew.InputError, match=cause):
        ew.open(manifest(geometry))


def test_gains_and_constraints_survive_a_store_and_no_gain_counts_twice(manifest, tmp_path):
    rules, sensors = (
        'fixed = [1]\nconstraints = ["z(B-2) = z(1)"]',
        "sensors = [{column = 1, gain = -4}]",
    )
    original = ew.open(manifest(rules, sensors))
    stored = ew.ingest(manifest(rules, sensors), tmp_path / "a.zarr")
    again = ew.ingest(manifest(rules, sensors, "a.zarr"), tmp_path / "b.zarr")
    for campaign in (original, stored, again, ew.open(tmp_path / "a.zarr")):
        np.testing.assert_allclose(campaign.setups[0].samples.read(0, 600), VALUES / [1, -4])
        assert campaign.geometry.constraints == original.geometry.constraints
    corrected = ew.open(manifest(rules, sensors.replace("-4", "2"), "a.zarr"))
    np.testing.assert_allclose(corrected.setups[0].samples.read(0, 600), VALUES / [1, 2])
    with pytest.raises(ew.InputError, match="has the gain 0"):
        ew.open(manifest(sensors=sensors.replace("-4", "0")))


def test_the_steel_frame_s_floors_move_as_rigid_plates(shared_data, tmp_path):
    for entry in (shared_data / "steel-frame").iterdir():
        (tmp_path / entry.name).symlink_to(entry)
    path = shutil.copy(Path(__file__).parents[3] / "examples" / "steel-frame.toml", tmp_path)
    modes = identify(path, max_frequency=10, method="plscf")
    published = (1.229, 1.436, 2.100, 4.017, 4.769, 6.683, 7.616, 9.664)
    assert modes.frequency.values == pytest.approx(published, rel=0.005)
    positions, motion = modes.node_position.values, modes.node_shape.values
    # A rigid plate keeps the distance between any two of its corners.
    for floor in np.arange(4, 24).reshape(5, 4):
        along = positions[floor, None] - positions[floor]
        along /= np.maximum(np.linalg.norm(along, axis=2, keepdims=True), 1)
        moves = np.nan_to_num(motion[:, floor])
        stretch = np.sum((moves[:, :, None] - moves[:, None]) * along, axis=3)
        assert (np.abs(stretch).max(axis=(1, 2)) < 0.05 * np.nanmax(np.abs(motion), (1, 2))).all()
    assert modes.node_derived.sel(node=["8", "12", "16", "20"]).all()

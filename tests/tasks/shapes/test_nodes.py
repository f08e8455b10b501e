"""The motion of unmeasured nodes, against motions that are known."""

import numpy as np
import pytest

from eigenwatch.tasks.shapes.constraints import Constraints
from eigenwatch.tasks.shapes.nodes import Mesh, PlacedSensors, node_motion

X, Y, Z = np.eye(3)
CORNERS = np.array([[0, 0, 3], [8, 0, 3], [8, 5, 3], [0, 5, 3.0]])
FLOOR = (tuple("abcd"),)


def solved(positions, sensors, true, lines=(), **rules):
    """`sensors` are (node, direction), and read the `true` motion (node, axis)."""
    nodes = list("abcdefg"[: len(positions)])
    readings = [[true[nodes.index(node)] @ direction for node, direction in sensors]]
    names, directions = zip(*sensors, strict=True)
    mesh = Mesh(nodes, np.array(positions, float), lines, (), Constraints(**rules))
    return node_motion(
        mesh, PlacedSensors(names, np.array(directions), [""] * len(names)), 1j * np.array(readings)
    )


def test_three_sensors_give_a_rigid_floor_in_its_plane():
    true = np.cross([0, 0, 0.1], CORNERS) + 0.3 * X - 0.2 * Y
    sensors = [("a", X), ("a", Y), ("c", (X + 2 * Y) / 5**0.5 * [1, -1, 1])]
    found = solved(CORNERS, sensors, true, rigid_floors=FLOOR)
    np.testing.assert_allclose(found.motion[0, :, :2], 1j * true[:, :2], atol=1e-4)
    assert np.isnan(found.motion[0, :, 2]).all()
    assert found.with_sensor.tolist() == [True, False, True, False]
    assert found.derived[:, 0].tolist() == [False, True, True, True]
    assert found.misfit < 1e-4


def test_a_rigid_body_tilts_too():
    true = np.cross([0.05, -0.02, 0.1], CORNERS) + 0.3 * X - 0.2 * Y + 0.1 * Z
    sensors = [(node, axis) for node in "abc" for axis in (X, Y, Z)]
    found = solved(CORNERS, sensors, true, rigid_bodies=FLOOR)
    np.testing.assert_allclose(found.motion[0], 1j * true, atol=1e-4)


def test_a_rotation_that_no_sensor_shows_is_not_invented():
    found = solved(CORNERS, [("a", X)], np.ones((4, 3)), rigid_floors=FLOOR)
    np.testing.assert_allclose(found.motion[0, :, 0], 1j, atol=1e-4)
    np.testing.assert_allclose(np.nan_to_num(found.motion[0, :, 1]), 0, atol=1e-4)


def test_a_sensor_that_contradicts_the_floor_keeps_its_reading_and_is_noticed():
    read = np.array([X, -X, X, X])
    found = solved(CORNERS, [("a", X), ("b", X), ("c", X)], read, rigid_floors=FLOOR)
    np.testing.assert_allclose(found.motion[0, :3, 0], [1j, -1j, 1j], atol=1e-9)
    assert found.misfit > 0.5


def test_interpolation_is_linear_along_lines_between_sensors_and_supports():
    x = np.array([0, 1, 4, 5, 9, 10.0])
    true, lines = np.outer([0, 0, 2, 0, -1, 0], Z), list(zip("abcde", "bcdef", strict=True))
    found = solved(
        np.outer(x, X), [("c", Z), ("e", Z)], true, lines, fixed=("a",), interpolate=True
    )
    expected = np.interp(x, [0, 4, 9], [0, 2, -1])
    np.testing.assert_allclose(found.motion[0, :, 2].imag, expected, atol=1e-4)
    assert np.isnan(found.motion[0, 1:, :2]).all()


def test_equations_chain_and_come_before_interpolation():
    equations = ((("c", 2, 1.0), ("b", 2, -3.0)), (("b", 2, 1.0), ("a", 0, 0.5)))
    lines = [("a", "b"), ("b", "c")]
    found = solved(
        np.eye(3), [("a", X)], 2 * np.ones((3, 3)), lines, equations=equations, interpolate=True
    )
    assert found.motion[0, 1:, 2].imag == pytest.approx([-1, -3], abs=1e-4)

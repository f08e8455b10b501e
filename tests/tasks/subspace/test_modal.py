import numpy as np
import pytest

from eigenwatch.tasks.subspace.modal import damping_of, mac, mpc, mpd, pair_modes
from eigenwatch.tasks.subspace.shapes import cartesian_motion


def test_a_growing_mode_has_negative_damping():
    assert damping_of(np.array([-3 + 4j, 3 + 4j])) == pytest.approx([0.6, -0.6])


def test_phase_measures_of_a_line_and_of_a_circle():
    line, circle = np.exp(0.7j) * np.array([1, -2, 3, 0.5]), 1j ** np.arange(4)
    shapes = np.column_stack([line, circle])
    assert mpc(shapes) == pytest.approx([1, 0], abs=1e-12)
    assert mpd(shapes) == pytest.approx([0, 45], abs=1e-6)
    assert mac(shapes[:, :1], 3j * shapes[:, :1]) == pytest.approx(1)


def test_modes_pair_by_shape_when_their_frequencies_cross():
    agreement = np.array([[0.1, 0.99], [0.98, 0.2], [0.3, 0.1]])
    partners = pair_modes(np.array([5.0, 5.1, 9]), np.array([5.0, 5.1]), agreement)
    assert partners.tolist() == [1, 0, -1]


def test_oblique_sensors_give_the_motion_in_their_plane():
    directions, motion = np.array([[0.6, 0.8, 0], [1, 0, 0]]), np.array([[2j], [-1], [0]])
    result = cartesian_motion(directions, directions @ motion)
    np.testing.assert_allclose(result, [[2j], [-1], [np.nan]], atol=1e-12)

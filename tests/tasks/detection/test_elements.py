from dataclasses import replace

import numpy as np
import pytest

from eigenwatch.tasks.detection.elements import beam, lowest_modes, mode_sensitivities


@pytest.mark.parametrize(
    ("pinned", "clamped", "roots"),
    [
        ([0, 40], [], np.pi * np.arange(1, 4)),
        ([], [0], [1.8751, 4.6941, 7.8548]),
        ([], [], [4.7300, 7.8532, 10.9956]),
    ],
    ids=["pinned", "cantilever", "free"],
)
def test_a_beams_frequencies_are_the_textbooks(pinned, clamped, roots):
    squares, _ = lowest_modes(beam(7.0, 40, pinned, clamped, np.array([1.0])), 5)
    np.testing.assert_allclose(40 * squares[:3] ** 0.25, roots, rtol=1e-4)


@pytest.mark.parametrize("n_elements", [12, 240], ids=["dense", "sparse"])
def test_sensitivities_match_finite_differences(n_elements):
    model, step = beam(10.0, n_elements, [n_elements], [0], np.array([2.2, 5.0, 8.1])), 1e-2
    squares, shapes = lowest_modes(model, 3)
    by_frequency, by_shape = mode_sensitivities(model, squares[1], shapes[:, 1])
    ends = []
    for sign in (1, -1):
        changed = replace(model, stiffness=model.stiffness + sign * step * model.elements[3])
        square, shape = (each[..., 1] for each in lowest_modes(changed, 3))
        ends.append((np.log(square) / 2, model.sensors @ shape * np.sign(shape @ shapes[:, 1])))
    assert (ends[0][0] - ends[1][0]) / (2 * step) == pytest.approx(by_frequency[3], rel=2e-3)
    np.testing.assert_allclose((ends[0][1] - ends[1][1]) / (2 * step), by_shape[:, 3], rtol=5e-3)

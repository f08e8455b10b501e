"""Noise levels and steps, against those of the simulation."""

import numpy as np
import pytest

from benchmarks.track_cases import building
from eigenwatch.tasks.tracking.calibration import calibrate
from eigenwatch.tasks.tracking.kernels.layout import HOLD
from eigenwatch.tasks.tracking.model import SensorMap, tracked_building
from eigenwatch.tasks.tracking.problem import pose


def fitted(samples, inputs=(), wrong=1.0):
    structure = tracked_building([1.0] * 2, [1200.0 * wrong, 800.0 * wrong], [3.0, 2.0])
    problem = pose(structure, SensorMap((0, 1), (0, 1), (2, 2), inputs), 50.0, samples)
    fit = calibrate(problem, problem.data(samples))
    return problem, problem.values(fit.centre), fit


@pytest.mark.parametrize(
    ("noise", "unit", "wrong"), [(0.01, 1e-6, 1.0), (0.05, 1, 1.5), (0.3, 1e5, 0.7)]
)
def test_noise_is_found_in_any_unit_while_the_structure_changes(noise, unit, wrong):
    case = building(0, 2, noise=noise)
    problem, values, _ = fitted(unit * (case.samples + 9.81), wrong=wrong)
    true_noise = unit * noise * case.samples.std(axis=0) / np.hypot(1, noise)
    found = np.hypot(values[problem.sensor_noises], values[problem.model_errors])
    np.testing.assert_allclose(found, true_noise, rtol=0.2)
    np.testing.assert_allclose(values[:2], [1200, 800], rtol=0.1)


def test_only_the_storey_that_changes_gets_a_wide_step():
    case = building(0, 2, change=lambda time, start: np.sin(time) ** 2 * (start == 4))
    steps = fitted(np.hstack([case.samples, case.inputs]), (2,))[2].steps
    assert steps[0] > 4 * steps[1]


@pytest.mark.parametrize("hold", [0, 1])
def test_a_held_input_is_told_from_an_interpolated_one(hold):
    def shaking(white):
        knots = np.arange(0, len(white), 8)
        fine = np.interp(np.arange(len(white)) + 0.5, knots, white[knots, 0])
        return (fine if hold else np.repeat(white[knots, 0], 8))[:, None]

    case = building(0, 2, substeps=8, shaking=shaking)
    measured = building(0, 2, substeps=8).inputs
    problem, values, _ = fitted(np.hstack([case.samples, measured]), (2,))
    assert values[problem.system.n_structural + HOLD] == pytest.approx(hold, abs=0.05)

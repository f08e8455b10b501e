"""The parts of the flutter speed: decays, links, the margin and the extrapolation."""

import numpy as np
import pytest

from benchmarks import flutter_sweeps as sweeps
from eigenwatch.tasks.flutter.decays import struck_modes
from eigenwatch.tasks.flutter.extrapolation import (
    extrapolate_damping,
    extrapolate_margin,
    flutter_margin,
    pooled_speeds,
)
from eigenwatch.tasks.flutter.points import PointModes, link_modes
from eigenwatch.tasks.flutter.traces import SignalOutline
from eigenwatch.tasks.simulation.wing import wing_poles
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of

EVERYTHING = (0, np.inf)
SPEEDS = np.array([30.0, 50, 65, 75, 85])


def test_the_margin_is_the_published_formula_and_vanishes_at_flutter():
    poles = wing_poles(np.array([0.3, 0.8, 1.0]))
    (b1, b2), (w1, w2) = -poles.real.T, poles.imag.T
    half, mean = (w2**2 - w1**2) / 2, 2 * ((b1 + b2) / 2) ** 2
    published = (half + (b2**2 - b1**2) / 2) ** 2 + 4 * b1 * b2 * ((w2**2 + w1**2) / 2 + mean)
    published -= ((b2 - b1) / (b2 + b1) * half + mean) ** 2
    np.testing.assert_allclose(flutter_margin(*poles.T), published, rtol=1e-9, atol=1e-3)
    assert abs(published[2]) < 1e-6 * published[0]


def test_decays_give_the_true_poles_within_their_deviations():
    rng, errors = np.random.default_rng(0), []
    for _ in range(12):
        dynamics = sweeps.section(rng)(0.6)
        poles = np.linalg.eigvals(dynamics)
        poles = poles[np.argsort(poles.imag)[2:]]
        found = struck_modes(sweeps.response(rng, dynamics, sweeps.blows(rng, 30)), 50, EVERYTHING)
        np.testing.assert_allclose(found.frequency, frequency_of(poles), rtol=0.01)
        np.testing.assert_allclose(found.damping, damping_of(poles), rtol=0.2)
        errors += list((found.damping - damping_of(poles)) / found.damping_std)
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.6


@pytest.mark.parametrize("gust", [1, 30])
def test_random_response_is_not_taken_for_decays(gust):
    rng = np.random.default_rng(1)
    forces = (
        rng.standard_normal((3_000, 2)) * np.where(np.arange(3_000) // 500 % 2, gust, 1)[:, None]
    )
    assert (
        struck_modes(sweeps.response(rng, sweeps.section(rng)(0.6), forces), 50, EVERYTHING) is None
    )


def test_links_follow_shapes_through_a_crossing_and_over_a_missed_point():
    def point(frequencies, columns):
        return PointModes(
            np.array(frequencies), *np.zeros((3, len(columns))), np.eye(3)[:, columns]
        )

    points = [point([5, 5.6], [0, 1]), point([5.2], [0]), point([5.1, 5.4, 9], [1, 0, 2])]
    assert link_modes(points).tolist() == [[0, 1, -1], [0, -1, -1], [1, 0, 2]]


@pytest.mark.parametrize("power", [1, 2, 6])
def test_a_falling_damping_is_extrapolated_to_its_zero(power):
    damping = 0.05 * (1 - (SPEEDS / 100) ** power)
    low, speed, high = extrapolate_damping(SPEEDS, damping, np.full(5, 3e-4), 85).speeds
    assert (low < 100 < high, speed) == (True, pytest.approx(100, rel=0.04))


def test_a_damping_that_only_scatters_predicts_nothing():
    values = np.random.default_rng(2).normal(0.04, 0.005, (30, 5))
    assert sum(not extrapolate_damping(SPEEDS, v, np.full(5, 0.005), 85).doubt for v in values) <= 1


def test_of_two_methods_that_disagree_the_lower_is_given():
    damping = extrapolate_damping(SPEEDS, 0.05 * (1 - SPEEDS / 88), np.full(5, 1e-4), 85)
    margin = extrapolate_margin(SPEEDS, 1 - (SPEEDS / 115) ** 2, np.full(5, 1e-3), 85)
    low, speed, high = pooled_speeds([damping, margin])
    assert (low < 88, speed, high > 115) == (True, pytest.approx(88, abs=1), True)


def test_the_outline_keeps_every_extreme_however_the_rows_arrive():
    rows, outline = np.random.default_rng(3).standard_normal((8_000, 2)), SignalOutline(2)
    for piece in np.split(rows, [1, 1, 7, 2_001, 2_003, 5_555]):
        outline.add(piece)
    _, low, high = outline.bins()
    np.testing.assert_array_equal(low, rows.reshape(-1, 4, 2).min(axis=1))
    np.testing.assert_array_equal(high, rows.reshape(-1, 4, 2).max(axis=1))

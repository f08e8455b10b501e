"""The law of a healthy record, by Monte Carlo on drawn estimates whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

from eigenwatch.tasks.detection.chi_square import judge
from eigenwatch.tasks.detection.estimate import ChangeEstimate, mean_estimate
from eigenwatch.tasks.detection.population import exact_statistics, fit_statistics
from eigenwatch.tasks.detection.self_check import widening_for

N_MODES, N_COORDINATES, BLOCKS, STD = 5, 2, 60, 1e-3
FIRST = np.eye(N_MODES)[0]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def drawn(rng, scatter=1.0, shift=0.0):
    """A record that strays `scatter` times as far as its own blocks say, besides its `shift`."""
    change = scatter * STD * (rng.standard_normal((N_MODES, 1 + N_COORDINATES, 2)) @ [1, 1j])
    change[:, 0] += shift
    blocks = STD * (rng.standard_normal((N_MODES, N_COORDINATES, BLOCKS, 2)) @ [1, 1j])
    return ChangeEstimate(
        change,
        STD**2 * rng.chisquare(BLOCKS, (N_MODES, 2)) / BLOCKS,
        blocks @ blocks.conj().mT / BLOCKS,
        np.full((N_MODES, 2), float(BLOCKS)),
        np.full(N_MODES, 5.0),
        np.zeros(N_MODES),
        np.eye(2 * N_MODES).reshape(N_MODES, 2, N_MODES, 2),
    )


def learned(rng, count, scatter):
    return fit_statistics([drawn(rng, scatter) for _ in range(count)])


@pytest.mark.parametrize(("count", "scatter", "least"), [(5, 3, 0), (30, 3, 0.02), (30, 1, 0.02)])
def test_the_rate_holds_however_much_records_scatter(rng, count, scatter, least):
    baselines = [learned(rng, count, scatter) for _ in range(20)]
    p_values = [judge(drawn(rng, scatter), each).p_value for each in baselines for _ in range(20)]
    assert least <= np.mean(np.array(p_values) < 0.05) <= 0.09


def test_the_scatter_within_one_record_would_not_do(rng):
    records = [drawn(rng, 3) for _ in range(10)]
    assert all(judge(each, exact_statistics(each)).p_value < 0.01 for each in records)


def test_the_detectable_change_is_caught_nine_times_in_ten_and_falls_with_more_records(rng):
    sizes, caught = {5: [], 30: []}, []
    for count in [5, 30] * 10:
        healthy = learned(rng, count, 3)
        size = judge(drawn(rng, 3), healthy).detectable(0.01)[0, 0]
        sizes[count].append(size)
        caught += [judge(drawn(rng, 3, -size * FIRST), healthy).p_value < 0.01 for _ in range(10)]
    assert 0.82 <= np.mean(caught) <= 0.99
    assert np.median(sizes[5]) > 1.1 * np.median(sizes[30])


def test_only_scatter_that_the_modes_share_is_a_pattern(rng):
    def patterns(shift):
        return fit_statistics([drawn(rng, shift=shift()) for _ in range(30)]).n_hidden

    sizes = STD * np.array([10, 2, 3, 5, 2])
    assert [patterns(lambda: sizes * rng.standard_normal(N_MODES)) for _ in range(10)] == [0] * 10
    assert [patterns(lambda: sizes * rng.standard_normal()) for _ in range(5)] == [1] * 5


def test_a_mode_that_healthy_records_often_lack_is_no_evidence(rng):
    records = [replace(drawn(rng), clarity=5 - 5 * FIRST * (k % 3 == 0)) for k in range(12)]
    verdict = judge(drawn(rng, shift=-0.05 * FIRST), fit_statistics(records))
    assert verdict.tested.tolist() == [False, True, True, True, True]
    assert verdict.p_value > 0.001


def test_a_mean_of_records_holds_the_rate_and_shows_a_smaller_change(rng):
    alarms = []
    for _ in range(30):
        healthy = learned(rng, 30, 3)
        groups = [[drawn(rng, 3, shift * FIRST) for _ in range(9)] for shift in (0, -7 * STD)]
        means = [judge(mean, healthy, count=n) for mean, n in map(mean_estimate, groups)]
        alarms.append([each.p_value < 0.01 for each in (*means, judge(groups[1][0], healthy))])
    false, together, singly = np.sum(alarms, axis=0)
    assert false <= 2
    assert together >= 27
    assert singly <= 15


def test_the_widening_leaves_a_right_law_alone_and_mends_a_wrong_one(rng):
    p_values = rng.uniform(size=(200, 40))
    assert np.median(widening_for(p_values)) == 1
    mended = (p_values**4) ** (1 / widening_for(p_values**4))
    assert np.mean(p_values**4 < 0.05) > 0.4
    assert 0.02 < np.mean(mended < 0.05) < 0.09

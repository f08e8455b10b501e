import numpy as np
from scipy import signal

from eigenwatch.tasks.monitoring.environment import Log
from eigenwatch.tasks.monitoring.episodes import Episode, find_episodes


def test_the_lag_is_a_first_order_system():
    times, values = 600.0 * np.arange(300), np.random.default_rng(0).standard_normal(300).cumsum()
    expected = values[0] + signal.lsim(([1], [3 * 3_600, 1]), values - values[0], times)[1]
    np.testing.assert_allclose(Log(times, values).lagged(3).values, expected, atol=1e-9)


def test_a_log_says_nothing_of_its_gaps_or_of_the_far_future():
    hours = np.r_[0:10, 40:50]
    values = Log(3_600.0 * hours, 1.0 * hours).at(3_600 * np.array([4.5, 25, 49.5, 52]))
    np.testing.assert_array_equal(values, [4.5, np.nan, 49, np.nan])


def test_episodes_need_a_run_and_outlast_short_calms():
    flagged = np.array([mark == "x" for mark in "x.xx...x.........x.xx"])
    assert find_episodes(flagged, 2) == [Episode(2, 3, 7), Episode(19, 20, 20)]

import numpy as np
import pytest
from scipy import special

from eigenwatch.tasks.monitoring.growth import KINDS, change_history, largest_change, next_growth

STD = 0.003


def history(frequency, damping=0.0, seed=0):
    """Of three modes, with true changes (window, mode) and the errors that the results state."""
    rng = np.random.default_rng(seed)
    found = [each + STD * rng.standard_normal(frequency.shape) for each in (frequency, damping)]
    results = [
        {
            "frequency": [2.0, 5.0, 9.0],
            "frequency_change": f,
            "damping_change": d,
            "frequency_change_std": [STD] * 3,
            "damping_change_std": [STD] * 3,
            "mac": [1] * 3,
            "mode_aspect_p_value": special.erfc(np.abs([f, d, 0 * f]).T / STD / 2**0.5),
            "changed_aspect": "frequency",
        }
        for f, d in zip(*found, strict=True)
    ]
    return change_history(results)


def events(changes):
    told = [2]
    while found := next_growth(changes, told, told[-1] + 1, 3):
        told.append(found[0])
        yield found[0], KINDS[found[1]], found[2]


def test_a_change_that_stays_is_seldom_told_again_in_a_thousand_windows():
    steady = np.tile([-0.05, -0.02, 0], (1_000, 1))
    assert np.mean([len(list(events(history(steady, seed=k)))) for k in range(10)]) < 1.5


@pytest.mark.parametrize(
    ("step", "damping", "expected"),
    [
        ([-0.03, 0, 0], 0, [(12, "frequency", 0)]),
        ([0, 0, 0.03], 0, [(12, "frequency", 2)]),
        ([0, 0, 0], [0, 0.02, 0], [(12, "damping", 1)]),
        ([0.04, 0, 0], 0, []),
    ],
)
def test_growth_another_mode_and_another_kind_are_news_but_shrinking_is_not(
    step, damping, expected
):
    later = (np.arange(16) >= 10)[:, None]
    changes = history([-0.05, 0, 0] + later * step, later * damping)
    assert list(events(changes)) == expected
    assert largest_change(changes, 3) == (0, 0, pytest.approx(-0.05 + min(step[0], 0), abs=0.006))

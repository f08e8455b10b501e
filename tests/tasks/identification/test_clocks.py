import numpy as np
import pytest

from eigenwatch.tasks.identification.sensors.clocks import find_clocks
from eigenwatch.tasks.identification.sensors.views import SensorView

TIMES = (np.arange(24) + 0.5) / 24
SECONDS = 600


def view_of(hertz, shapes, turns=None):
    """`turns` (mode) is how far the last channel's phase turns through the record."""
    rates = 2 * np.pi * np.array(hertz)
    blocks = np.tile(shapes + 0j, (len(TIMES), 1, 1))
    if turns is not None:
        blocks[:, -1] *= np.exp(-1j * np.outer(TIMES, turns))
    return SensorView(1j * rates, shapes, rates, blocks)


def test_a_velocity_among_accelerations_is_not_late():
    # A delay of 0.25 s also turns each of these modes by an odd number of quarter turns.
    shapes = np.ones((4, 4)) * [[1], [1], [1], [1j]]
    assert not find_clocks(view_of([1, 3, 5, 7], shapes), shapes, SECONDS).faulty


@pytest.mark.parametrize(("hertz", "drifts"), [([9.8, 10.3], False), ([5.0, 10.3], True)])
def test_a_drift_must_show_at_two_distinct_frequencies(hertz, drifts):
    shapes = np.ones((3, 2), complex)
    view = view_of(hertz, shapes, 2 * np.pi * np.array(hertz) * 2e-5 * SECONDS)
    np.testing.assert_allclose(
        find_clocks(view, shapes, SECONDS).drift, [0, 0, 2e-5 * drifts], atol=1e-6
    )

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.cases import five_modes, identify, records_of

RATE, SAMPLES = 50, 30_000
TIME = np.arange(SAMPLES) / RATE
DEFLECTION = np.array([1, -0.6, 0.3, 0.8])


@pytest.fixture(scope="module")
def record():
    return records_of(ew.simulate(five_modes(4), rate=RATE, samples=SAMPLES))[0]


def with_tone(record, frequency, size=1.0):
    phase = 2 * np.pi * np.cumsum(frequency * np.ones(SAMPLES)) / RATE
    return record + record.std() * np.outer(size * np.sin(phase), DEFLECTION[: record.shape[1]])


@pytest.mark.parametrize(("tone", "size"), [(11.33, 0.2), (11.33, 10), (1.94, 1), (17.51, 1)])
def test_a_tone_three_per_cent_from_a_mode(record, tone, size):
    modes = identify(with_tone(record, tone, size), rate=RATE)
    np.testing.assert_allclose(modes.harmonic_frequency, [tone], rtol=1e-3)
    np.testing.assert_allclose(modes.frequency, identify(record, rate=RATE).frequency, rtol=0.003)


@pytest.mark.parametrize(
    ("frequency", "size"),
    [(8 + 0.08 * np.sin(TIME / 12), 1), (8, TIME > 300), (8, 1 + 0.3 * np.sin(TIME / 9))],
    ids=["wandering", "switched on", "swelling"],
)
def test_an_unsteady_machine(record, frequency, size):
    modes = identify(with_tone(record, frequency, size), rate=RATE)
    np.testing.assert_allclose(modes.harmonic_frequency, [8], rtol=0.012)
    assert modes.sizes["mode"] == 5


def test_a_machine_that_runs_in_one_setup_only():
    moving = [[3], [4], [5]]
    records = records_of(ew.simulate(five_modes(6), rate=RATE, samples=SAMPLES, moving=moving))
    records[1] = with_tone(records[1], 11.33)
    modes = identify(records, rate=RATE, references=[0, 1, 2])
    np.testing.assert_allclose(modes.harmonic_frequency, [11.33], rtol=0.003)
    assert modes.sizes["mode"] == 5


@pytest.mark.parametrize("seed", range(6))
def test_lightly_damped_modes_are_no_harmonics(seed):
    structure = ew.modal_structure([1.2, 1.4, 2.1, 4, 4.8], 0.0015, five_modes(3).shapes)
    modes = identify(ew.simulate(structure, rate=25, samples=15_000, seed=seed))
    assert (modes.sizes["mode"], modes.sizes["harmonic"]) == (5, 0)

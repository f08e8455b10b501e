import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.cases import five_modes, identify, mac, records_of

STRUCTURE = five_modes(4)
pytestmark = pytest.mark.usefixtures("no_cluster")


def record(seed, samples=15_000):
    return records_of(ew.simulate(STRUCTURE, rate=50, samples=samples, seed=seed))[0]


def table(path, frequency=STRUCTURE.frequency_hz, damping=STRUCTURE.damping_ratio):
    rows = (f"{f};{100 * d}".replace(".", ",") for f, d in zip(frequency, damping, strict=True))
    path.write_text("\n".join(["Frequency (Hz);Damping [%]", *rows]))
    return path


@pytest.mark.monte_carlo
def test_true_modes_fit_and_the_profiles_intervals_hold_them(tmp_path):
    results = [
        ew.validate(record(seed), rate=50, modes=table(tmp_path / "m.csv")) for seed in range(30)
    ]
    assert sum(not result.fits for result in results) <= 2
    for name, truth in (
        ("frequency", STRUCTURE.frequency_hz),
        ("damping", STRUCTURE.damping_ratio),
    ):
        low, high = np.array([result[f"{name}_interval"].values.T for result in results]).swapaxes(
            0, 1
        )
        assert 0.9 <= np.mean((low < truth) & (truth < high)) <= 0.99


def test_a_wrong_mode_is_named_and_corrected(tmp_path):
    given = table(tmp_path / "m.csv", STRUCTURE.frequency_hz * [1, 1, 1, 1.04, 1])
    result = ew.validate(record(0), rate=50, modes=given)
    assert not result.fits
    assert result.mode_p_value.argmin("mode") == 3
    np.testing.assert_allclose(result.frequency, STRUCTURE.frequency_hz, rtol=0.005)
    assert mac(result["shape"].values[3], STRUCTURE.shapes[:, 3]) > 0.99


def test_a_mode_that_is_not_there(tmp_path):
    given = table(
        tmp_path / "m.csv", [*STRUCTURE.frequency_hz, 23], [*STRUCTURE.damping_ratio, 0.01]
    )
    result = ew.validate(record(0), rate=50, modes=given)
    assert not result.fits
    assert result.tested.values.tolist() == [True] * 5 + [False]


def test_modes_of_another_record_count_with_their_own_error_and_their_shapes():
    long = record(2, 60_000)
    sets = [identify(record(seed, 4_000), rate=50) for seed in (1, *range(3, 10))]
    # At alpha = 0.01, chance refuses two of eight right sets in three trials of a thousand.
    assert sum(not ew.validate(long, rate=50, modes=modes).fits for modes in sets) <= 1
    modes = sets[0]
    swapped = ew.validate(record(2)[:, [1, 0, 2, 3]], rate=50, modes=modes)
    assert not swapped.fits
    assert (swapped.mode_aspect_p_value.argmin("aspect") == 2).all()

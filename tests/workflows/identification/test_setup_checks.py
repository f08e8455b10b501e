"""What happens when the merge's assumptions fail."""

from dataclasses import replace

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks import campaigns
from benchmarks.cases import changing_campaign, five_modes, identify, score_modes

STRUCTURE = five_modes(11)
OPTIONS = {"moving": np.arange(3, 11).reshape(4, 2), "rate": 50, "samples": 20_000, "seed": 0}


def test_one_structure_raises_no_warning():
    modes = identify(ew.simulate(STRUCTURE, between=2, **OPTIONS))
    assert modes.attrs["warnings"] == []
    assert (np.abs(modes.setup_frequency - modes.frequency) < 5 * modes.setup_frequency_std).all()


@pytest.mark.parametrize("factor", [0.98, 0.93])
def test_a_setup_with_lower_frequencies_is_named_and_splits_no_mode(factor):
    factors = np.array([1, 1, factor, 1])
    modes = identify(changing_campaign(STRUCTURE, factors, between=2, **OPTIONS))
    truth = np.outer(STRUCTURE.frequency_hz, factors)
    np.testing.assert_allclose(modes.setup_frequency, truth, rtol=0.005)
    np.testing.assert_allclose(modes.frequency, truth.mean(axis=1), rtol=0.003)
    np.testing.assert_allclose(modes.frequency_std, truth.std(axis=1, ddof=1) / 2, rtol=0.3)
    np.testing.assert_allclose(modes.damping, STRUCTURE.damping_ratio, rtol=0.25)
    assert (modes.setup_moved == [False, False, True, False]).all()
    assert (modes.grade == "firm").all()
    (warning,) = modes.attrs["warnings"]
    assert warning.startswith("modes 1, 2, 3, 4 and 5 moved between setups")
    assert "setup_3" in warning


@pytest.mark.monte_carlo
def test_drift_costs_random_campaigns_no_mode():
    steady, result = (
        campaigns.measure(range(6), stacking=False, minutes=(5, 10), drift=drift)
        for drift in (0, 0.01)
    )
    assert len(result["macs"]) >= len(steady["macs"])
    assert result["spurious"] <= 0.05 * result["true"]
    assert np.median(result["macs"]) >= 0.99
    assert np.median(result["errors"]) < 0.001


def test_references_on_a_modes_nodes():
    shapes = STRUCTURE.shapes.copy()
    shapes[:3, 3] = 0
    modes = identify(ew.simulate(replace(STRUCTURE, shapes=shapes), **OPTIONS))
    (warning,) = modes.attrs["warnings"]
    assert "that the references miss" in warning
    assert float(warning.split("peak at ")[1].split()[0]) == pytest.approx(11, rel=0.02)


def test_a_mode_that_one_setup_does_not_excite():
    quiet = replace(STRUCTURE, participation=STRUCTURE.participation * [1, 1, 1, 0, 3])
    setups = list(ew.simulate(STRUCTURE, **OPTIONS).setups)
    setups[1] = ew.simulate(quiet, **OPTIONS).setups[1]
    modes = identify(ew.Campaign(tuple(setups)))
    (warning,) = modes.attrs["warnings"]
    assert warning.startswith("mode 4")
    assert "barely excited" in warning
    assert "setup_2" in warning
    assert modes.setup_excitation[3, 1] < 0.3
    assert modes.setup_excitation[4, 1] == pytest.approx(3, rel=0.2)
    assert score_modes(STRUCTURE, modes).macs[[0, 1, 2, 4]].min() > 0.99

"""References with a wrong gain, clocks that differ, chains of setups, and quiet setups."""

import numpy as np
import pytest

from benchmarks.cases import identify, mac
from tests.workflows.identification.field_records import (
    HZ,
    N_PLACES,
    RATE,
    ambient,
    setups,
    span_shapes,
    with_clocks,
)

TWO_REFERENCES = [[1, 8, 0, 2, 3, 4], [1, 8, 5, 6, 7, 9], [1, 8, 10, 11, 12, 13]]
THREE_REFERENCES = [[1, 4, 8, 0, 2, 3], [1, 4, 8, 5, 6, 7], [1, 4, 8, 9, 10], [1, 4, 8, 11, 12]]
CHAIN = [[0, 1, 2, 3, 4, 5], [4, 5, 6, 7, 8, 9], [8, 9, 10, 11, 12, 13]]
SEEDS = range(3)


def true_shapes(modes):
    """As (mode, channel), in the order of the result's channels."""
    return span_shapes(N_PLACES)[[int(name[1:]) for name in modes.channel.values]].T


def assert_five_firm(modes, shapes):
    np.testing.assert_allclose(modes.frequency, HZ, rtol=0.01)
    assert (modes.grade == "firm").all()
    assert min(map(mac, modes["shape"].values, shapes)) > 0.99


@pytest.mark.parametrize(("seed", "gain"), list(enumerate([-1, 1.25, 1.5, 2])))
def test_one_of_two_references_has_another_gain(seed, gain):
    tables = setups(np.random.default_rng(seed), TWO_REFERENCES)
    tables[1]["s8"] *= gain
    modes = identify(tables, rate=RATE)
    np.testing.assert_allclose(modes.frequency, HZ, rtol=0.01)
    (warning,) = modes.attrs["warnings"]
    assert warning.startswith("setup 2: ")
    assert "'s8'" in warning
    assert "two references cannot tell which" in warning
    (found,) = modes.attrs["reference_gains"]
    ratio = found["gain"] if found["channel"] == "s8" else 1 / found["gain"]
    assert ratio == pytest.approx(gain, rel=0.03)


@pytest.mark.parametrize(("seed", "gain"), list(enumerate([-1, 9.81])))
def test_three_references_tell_which_is_wrong(seed, gain):
    tables = setups(np.random.default_rng(seed), THREE_REFERENCES)
    tables[2]["s4"] *= gain
    modes = identify(tables, rate=RATE)
    assert_five_firm(modes, true_shapes(modes))
    expected = {"setup": "setup 3", "channel": "s4", "gain": pytest.approx(gain, rel=0.03)}
    assert modes.attrs["reference_gains"] == [expected]
    assert "cannot tell" not in modes.attrs["warnings"][0]


def test_faults_in_several_setups_make_one_warning():
    tables = setups(np.random.default_rng(0), [*THREE_REFERENCES, [1, 4, 8, 13]])
    tables[3]["s4"] *= -1
    tables[4]["s8"] *= 2
    modes = identify(tables, rate=RATE)
    assert_five_firm(modes, true_shapes(modes))
    (warning,) = modes.attrs["warnings"]
    assert warning.startswith("setup 4: the reference 's4' has -1 times the gain (turned over)")
    assert "times in 'setup 5'" in warning


@pytest.mark.parametrize("seed", SEEDS)
def test_late_channels_are_named_and_corrected(seed):
    values = ambient(np.random.default_rng(seed))
    values[:, 4:] = np.roll(values[:, 4:], seed + 1, axis=0)
    (warning,) = identify(values, rate=RATE).attrs["warnings"]
    assert all(words in warning for words in ("'ch4' is", "'ch5' is", "late", "--synchronise"))
    modes = identify(values, rate=RATE, synchronise=True)
    delays = {each["channel"]: each["delay_s"] for each in modes.attrs["clocks"]}
    assert delays == pytest.approx(dict.fromkeys(["ch4", "ch5"], (seed + 1) / RATE), abs=1e-3)
    assert_five_firm(modes, span_shapes(6).T)


@pytest.mark.parametrize("seed", SEEDS)
def test_drifting_clocks_are_named_and_corrected(seed):
    values = with_clocks(ambient(np.random.default_rng(seed)), [0, 100, -100, 0, 0, 50])
    modes = identify(values, rate=RATE, synchronise=True)
    drifts = {each["channel"]: each["drift_ppm"] for each in modes.attrs["clocks"]}
    # A period that is too long puts each event at an earlier row. What is left is not corrected
    # below 0.3 radians at the highest mode, which is 11 ppm here.
    assert drifts == pytest.approx({"ch1": -100, "ch2": 100, "ch5": -50}, abs=11)
    assert "'ch1' drifts by" in modes.attrs["warnings"][0]
    assert_five_firm(modes, span_shapes(6).T)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_chain_of_setups(seed):
    modes = identify(setups(np.random.default_rng(seed), CHAIN), rate=RATE)
    assert modes.sizes["channel"] == N_PLACES
    assert_five_firm(modes, true_shapes(modes))
    assert modes.attrs["warnings"] == []


def test_references_by_position_that_are_other_sensors():
    modes = identify(setups(np.random.default_rng(0), CHAIN), rate=RATE, references=[0, 1])
    (misfit,) = (each for each in modes.attrs["warnings"] if "cannot be trusted" in each)
    assert "no gain explains it" in misfit
    assert any("paired by position, but are called 's4', 's5'" in each for each in modes.warnings)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_shape_is_honest_where_its_mode_was_not_excited(seed):
    off = np.array([1, 1, 0, 1, 1])
    modes = identify(setups(np.random.default_rng(seed), TWO_REFERENCES, [1, off, off]), rate=RATE)
    mode, true = modes.isel(mode=2), true_shapes(modes)[2]
    shape, std = mode["shape"].values, np.hypot(mode.shape_real_std, mode.shape_imag_std).values
    error = np.abs(shape - true * (true[:6] @ shape[:6]) / (true[:6] @ true[:6]))
    assert std.argmin() < 6, "the shape is normalised in the setup that shows it"
    assert (error[6:] < 2.5 * std[6:]).all()
    assert (std[:6] < 0.15).all()
    assert mode.grade == "tentative"
    assert "1 of 3 setups" in mode.grade_reason.item()

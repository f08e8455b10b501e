"""Which modes are firm, on records that the model of white forces does not describe."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.cases import identify
from tests.workflows.identification.field_records import (
    FOOTBRIDGE_HZ,
    HZ,
    RATE,
    SAMPLES,
    ambient,
    earthquake,
    footbridge,
    with_machine,
    with_noise,
)

SEEDS = range(3)


def firm_hz(modes):
    return modes.frequency.values[modes.grade.values == "firm"]


def distances(found, wanted):
    """From each of `found` to the nearest of `wanted`, as a share."""
    return np.abs(np.asarray(found)[:, None] / wanted - 1).min(axis=1)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_pace_of_walkers_is_not_firm(seed):
    modes = identify(footbridge(np.random.default_rng(seed)), rate=RATE, uncertainty=False)
    assert (distances(firm_hz(modes), FOOTBRIDGE_HZ) < 0.02).all()
    assert (distances(FOOTBRIDGE_HZ[2:], firm_hz(modes)) < 0.005).all()
    assert (distances(FOOTBRIDGE_HZ, modes.frequency.values) < 0.02).all()
    assert ((modes.grade == "tentative") == (modes.grade_reason != "")).all()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "design",
    [(signal.butter, 8, 15), (signal.ellip, 8, 0.1, 80, 18)],
    ids=["Butterworth", "elliptic"],
)
def test_the_edge_of_a_filter_is_no_mode(design, seed):
    noise = np.random.default_rng(seed).standard_normal((2, SAMPLES, 3))
    filtered = signal.sosfilt(design[0](*design[1:], fs=RATE, output="sos"), noise[0], axis=0)
    assert identify(filtered + 1e-3 * noise[1], rate=RATE).sizes["mode"] == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_the_range_reaches_damped_modes_that_show_no_peak(seed):
    damping = np.array([0.08, 0.15, 0.10, 0.12, 0.15])
    modes = identify(ambient(np.random.default_rng(seed), HZ, damping, samples=30_000), rate=RATE)
    np.testing.assert_allclose(modes.frequency, HZ, rtol=0.025)
    np.testing.assert_allclose(modes.damping, damping, rtol=0.2)


@pytest.mark.parametrize(
    ("seed", "wander", "samples"),
    [*((seed, 0.005, 30_000) for seed in range(2, 6)), (0, 2e-4, 120_000), (1, 0, 120_000)],
)
def test_a_wandering_or_very_steady_machine(seed, wander, samples):
    rng, lines = np.random.default_rng(seed), [6.1, 12.2, 18.3]
    modes = identify(with_machine(rng, ambient(rng, samples=samples), lines, wander), rate=RATE)
    np.testing.assert_allclose(modes.frequency, HZ, rtol=0.01)
    np.testing.assert_allclose(modes.harmonic_frequency, lines, rtol=0.02)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_light_mode_that_rings_between_blows_is_no_harmonic(seed):
    rng, forces = np.random.default_rng(seed), np.zeros((SAMPLES, 3))
    forces[np.arange(100, 14_500, 500) + rng.integers(0, 60, 29)] = rng.uniform(0.8, 1.2, (29, 1))
    modes = identify(ambient(rng, HZ[:3], 0.002, forces=forces), rate=RATE)
    np.testing.assert_allclose(firm_hz(modes), HZ[:3], rtol=0.003)
    assert modes.sizes["harmonic"] == 0


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("max_frequency", [None, 8])
def test_twenty_seconds_of_many_channels_keep_the_lowest_modes(max_frequency, seed):
    values = ambient(np.random.default_rng(seed), samples=1_000, n_channels=20)
    modes = identify(values, rate=RATE, max_frequency=max_frequency)
    np.testing.assert_allclose(modes.frequency, HZ[(max_frequency or RATE) > HZ], rtol=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_an_earthquake_with_its_input_gives_the_fundamental(seed):
    modes = identify(earthquake(np.random.default_rng(seed)), rate=100, inputs="ground")
    firm = modes.isel(mode=modes.grade.values == "firm")
    np.testing.assert_allclose(firm.frequency, [3], rtol=0.02)
    np.testing.assert_allclose(firm.damping, [0.06], rtol=0.2)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mode_that_really_grows_keeps_its_negative_damping(seed):
    rng, time = np.random.default_rng(seed), np.arange(3_000) / RATE
    growing = np.exp(0.002 * 2 * np.pi * 4 * time) * np.sin(2 * np.pi * 4 * time)
    modes = identify(with_noise(rng, np.outer(growing, [1, 0.5, -0.7])), rate=RATE)
    np.testing.assert_allclose(firm_hz(modes), [4], rtol=1e-3)
    np.testing.assert_allclose(modes.damping[modes.grade == "firm"], [-0.002], rtol=0.2)


def test_a_peak_that_nothing_explains_is_warned_of():
    damping = np.array([0.01, 0.01, 0.04, 0.01, 0.01])
    modes = identify(ambient(np.random.default_rng(0), HZ, damping), rate=RATE, max_damping=0.02)
    (warning,) = modes.attrs["warnings"]
    assert "that no mode or harmonic explains" in warning
    assert float(warning.split("peak at ")[1].split()[0]) == pytest.approx(HZ[2], rel=0.03)

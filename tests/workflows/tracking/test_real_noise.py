"""`track` on records that its model does not describe exactly."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from benchmarks.measured_sets import tracking
from benchmarks.track_accuracy import track
from benchmarks.track_cases import Case, building, unchanging


@pytest.mark.parametrize(("quiet", "unmeasured"), [(0, 0.3), (45, 0.0)])
def test_a_structure_that_does_not_change_keeps_its_stiffness(quiet, unmeasured):
    case = unchanging(0, quiet, unmeasured)
    result = track(case, particles=256, inputs=0)
    mean, std = (result[name].values[:, 0] / case.truth[0, 0] for name in ("mean", "std"))
    assert np.abs(mean - 1).max() < 0.15
    assert abs(mean[-1] - 1) < min(0.05, 3 * std[-1])
    assert result.attrs["explained"]
    assert result.attrs["records"][0]["calibration_s"][0] == pytest.approx(quiet, abs=2.5)


def test_when_the_shaking_ends_the_estimate_holds_and_its_band_widens():
    case = unchanging(1, unmeasured=0.2)
    case.samples[1000:] = 1e-4 * np.random.default_rng(0).standard_normal((1500, 2))
    result = track(case, particles=512, inputs=0)
    mean, std = (result[name].values[[1100, -1], 0] for name in ("mean", "std"))
    assert mean[1] == pytest.approx(mean[0], rel=0.01)
    assert std[1] > 1.3 * std[0]


@pytest.mark.parametrize("name", ["decoupled", "joint", "plain", "convolution"])
def test_every_filter_follows_a_leap_of_the_shaking(name):
    def leaping(white):
        return white * np.where(np.arange(len(white)) < 300, 1, 8)[:, None]

    case = building(0, 1, seconds=10, change=lambda time, _: 0 * time, shaking=leaping, noise=0.02)
    result = track(case, filter=name, particles=1024)
    assert not result.collapsed.any()
    assert result["mean"].values[300:, 0] == pytest.approx(1200, rel=0.25)
    level = result["mean"].sel(parameter="excitation").values
    assert level[320] > 3 * level[280]


def test_a_modal_model_is_not_captured_by_a_stronger_mode_that_it_leaves_out():
    rng, rate = np.random.default_rng(0), 60.0
    steps = np.exp(2 * np.pi * np.array([4.0, 9.0, 11.5]) * (1j - 0.005) / rate)
    modes = [lfilter([1], [1, -step], rng.standard_normal(2000)).real for step in steps]
    shapes = np.array([[1, 0.5], [0.3, -0.3], [6, -4]])
    samples = np.transpose(modes) @ shapes + 0.05 * rng.standard_normal((2000, 2))
    spread = np.array([0.02, 0.04])
    known = xr.Dataset(
        {
            "frequency": ("mode", [4.0, 9.0]),
            "frequency_std": ("mode", spread),
            "damping": ("mode", [0.005, 0.005]),
            "shape": (("mode", "channel"), shapes[:2] + 0j),
        },
        {"channel": ["ch0", "ch1"]},
    )
    result = track(Case(rate, samples, None, None, known), particles=256)
    assert result.parameter.values.tolist() == ["f1", "f2", "d1", "d2", "excitation", "noise"]
    assert result.attrs["records"][0]["left_out_modes_hz"] == pytest.approx([11.5], rel=0.01)
    assert tracking.percent_rms(result.frequency.values / [4, 9] - 1).max() < 3
    np.testing.assert_allclose(result["std"][0, :2], spread, rtol=0.5)
    assert result.attrs["explained"]


def test_a_change_that_the_filter_cannot_follow_is_marked_where_it_is():
    def dip(time, start):
        return 2.6 * (start == 4) * (time > 8) * (time < 14)

    case = building(0, 1, seconds=60, change=dip)
    case.model |= {"stiffness_step": 0.0001, "stiffness_spread": 0.001}
    result = track(case, particles=64)
    [stretch] = result.attrs["records"][0]["unexplained_stretches"]
    assert [stretch["from_s"], stretch["to_s"]] == pytest.approx([24, 42], abs=3)
    assert "resonates at 3." in stretch["reason"]
    assert result.unexplained.sel(time=[10, 33, 55]).values.tolist() == [False, True, False]
    assert "the model does not explain" in result.attrs["warnings"][0]


def test_the_dip_and_recovery_of_painter_street(fetched_records):
    result = tracking.track_event(tracking.EVENTS["2022"], particles=256)[0]
    frequency = result.frequency[:, 0]
    assert frequency.notnull().all()
    assert 1.6 < frequency.sel(time=slice(34, 42)).min() < 2.5
    assert float(frequency[-1]) == pytest.approx(3.9, rel=0.1)

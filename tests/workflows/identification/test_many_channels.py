"""What keeps the memory small with hundreds of channels changes no result of a usual setup."""

import numpy as np

import eigenwatch as ew
from benchmarks.cases import five_modes, identify
from eigenwatch.tasks.identification import merge, uncertainty
from eigenwatch.tasks.identification.planning import count_blocks


def test_blocks_and_channels_in_small_groups_give_the_same_modes(monkeypatch):
    campaign = ew.simulate(five_modes(7), rate=50, samples=10_000, moving=[[3, 4], [5, 6]])
    monkeypatch.setattr(uncertainty, "_VALUES_AT_ONCE", 2**40)
    at_once = identify(campaign)
    monkeypatch.setattr(uncertainty, "_VALUES_AT_ONCE", 1)
    monkeypatch.setattr(merge, "_CHANNELS_AT_ONCE", 2)
    in_groups = identify(campaign)
    assert at_once.sizes["mode"] == 5
    for name in ("frequency", "frequency_std", "damping_std", "shape", "shape_real_std"):
        np.testing.assert_allclose(in_groups[name], at_once[name], rtol=1e-7, atol=1e-12)


def test_only_a_very_wide_setup_gets_fewer_blocks():
    few, some, many = (count_blocks(10**6, 50, 1, 10 * channels) for channels in (3, 300, 1000))
    assert few == some > many >= 16

"""Short forms of `python -m benchmarks.measured modes`."""

import numpy as np
import pytest

from benchmarks.cases import identify
from benchmarks.measured_sets import modes as measured
from benchmarks.measured_sets.records import Z24_RATE_HZ, z24_setups

Z24_HZ = [3.86, 5.01, 9.82, 10.30, 12.8]  # of scenario 2, model-labelled


def test_z24_is_alike_in_odd_and_even_setups(fetched_records):
    halves = measured.z24_halves(2, measured.FIXED)
    result = measured.compare_halves(*halves)
    assert result.complete == 2
    assert result.unpartnered <= 1
    assert np.abs(result.frequency + result.damping).max() < 3
    for half in map(measured.firm, halves):
        np.testing.assert_allclose(half.frequency[:5], Z24_HZ, rtol=0.01)
        assert sum("moved between setups" in each for each in half.attrs["warnings"]) <= 1


def test_z24s_sensors_that_did_not_move_agree_between_setups(fetched_records):
    modes = measured.firm(identify(z24_setups(4), rate=Z24_RATE_HZ, references=measured.FIXED))
    _, deviations = measured.roving_agreement(modes.isel(mode=measured.main_modes(modes)))
    assert 0.5 < np.sqrt(np.nanmean(deviations**2)) < 1.3
    # Its close modes mix anew under each lorry, which must not pass for a fault of a sensor.
    assert modes.attrs["clocks"] == modes.attrs["reference_gains"] == []


@pytest.mark.parametrize("name", ["wind turbine, parked", "test bridge", "wireless nodes"])
def test_the_listed_modes_are_found(shared_data, name):
    file, options, wanted = measured.SMALL_SETS[name]
    modes = identify(shared_data / file, **options)
    assert None not in measured.nearest_modes(modes, wanted)
    assert modes.attrs["clocks"] == []


def test_painter_streets_fundamental(fetched_records):
    path, options = measured.painter_street(measured.PAINTER_STREET)
    (frequency,) = measured.firm(identify(path, **options)).frequency.values
    assert 4.3 < frequency < 4.7

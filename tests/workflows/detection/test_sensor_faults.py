"""A sensor's fault is named and is no damage, and it hides none."""

from dataclasses import replace

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks import damage_cases as cases

SHAPES = np.sin(np.pi * np.outer((np.arange(6) + 0.7) / 6.6, np.arange(1, 6)))
SPAN = ew.modal_structure([1.9, 4.3, 7.1, 10.4, 14.2], 0.015, SHAPES)
# As if the channels had other units, which must not decide a MAC.
UNITS = np.array([1, 1, 1, 1, 1, 0.02])
pytestmark = pytest.mark.usefixtures("no_cluster")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def record(rng, structure=SPAN, samples=cases.RECORD):
    return cases.record(structure, rng, samples) * UNITS


@pytest.fixture(scope="module")
def baseline():
    return cases.learn(record(np.random.default_rng(0), samples=6 * cases.RECORD))


def with_fault(samples, gain=1.0, delay_s=0.0, channel=2):
    hertz = np.fft.rfftfreq(len(samples), 1 / cases.RATE)
    spectrum = np.fft.rfft(samples[:, channel]) * np.exp(-2j * np.pi * hertz * delay_s)
    samples[:, channel] = gain * np.fft.irfft(spectrum, len(samples))
    return samples


@pytest.mark.parametrize(
    ("gain", "delay_s", "kind"),
    [
        *((gain, 0, "gain") for gain in (1.005, 1.1, 0.3, -1)),
        (1, 0.002, "delay"),
        (1, -0.04, "delay"),
        (0, 0, "dead"),
        (np.nan, 0, "dead"),
    ],
)
def test_a_fault_is_measured_and_damage_beside_it_still_alarms(baseline, rng, gain, delay_s, kind):
    states = (SPAN, cases.one_lower(SPAN, 2))
    records = [with_fault(record(rng, state), gain, delay_s) for state in states]
    result = cases.detect(records, baseline, alpha=1e-3)
    assert result.changed_mode.values.tolist() == [0, 3]
    assert result.sensor_faults.values.tolist() == [["", "", kind, "", "", ""]] * 2
    np.testing.assert_allclose(result.sensor_gain[:, 2], np.nan_to_num(gain), atol=0.003)
    np.testing.assert_allclose(result.sensor_delay[:, 2], delay_s, atol=1e-4)
    assert "2 records have this fault" in result.attrs["warnings"][0]


def test_a_channel_of_noise_and_two_gains_at_once(baseline, rng):
    noisy, two = record(rng), with_fault(with_fault(record(rng), 1.2, channel=0), 0.9, channel=4)
    noisy[:, 1] = noisy[:, 1].std() * rng.standard_normal(len(noisy))
    result = cases.detect([noisy, two, record(rng)], baseline, alpha=1e-3, together=True)
    assert not result.alarm.any()
    assert not result.together_alarm
    assert np.argwhere(result.sensor_faults.values != "").tolist() == [[0, 1], [1, 0], [1, 4]]


def test_one_entry_of_one_shape_is_the_structure_and_its_mac_is_physical(baseline, rng):
    shapes = SPAN.shapes.copy()
    shapes[2, 0] *= 1.3
    result = cases.detect(record(rng, replace(SPAN, shapes=shapes)), baseline).isel(record=0)
    assert (result.changed_mode, result.changed_aspect) == (1, "shape")
    assert (result.sensor_faults == "").all()
    old, new = (UNITS * each[:, 0].real for each in (SPAN.shapes, shapes))
    assert result.mac[0] == pytest.approx((old @ new) ** 2 / (old @ old) / (new @ new), abs=5e-4)


def test_a_gain_hides_no_change_of_shape(baseline, rng):
    changed = record(rng, cases.one_shape_changed(SPAN, 3, rng))
    result = cases.detect(with_fault(changed, 1.1), baseline).isel(record=0)
    assert (result.changed_mode, result.changed_aspect) == (4, "shape")


def test_the_report_names_the_sensor(baseline, rng, tmp_path):
    ew.write_report(cases.detect(with_fault(record(rng), 0.5), baseline), tmp_path)
    assert "times its gain, which is no damage" in (tmp_path / "report.html").read_text()

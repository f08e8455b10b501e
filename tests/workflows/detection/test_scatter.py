"""Structures that scatter between records as real ones do."""

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks import damage_cases as cases

SHAPES = np.sin(np.pi * np.outer(np.arange(1, 4) / 4.3, np.arange(1, 4)))
SPAN = ew.modal_structure([3.9, 7.1, 12.4], 0.015, SHAPES)
pytestmark = pytest.mark.usefixtures("no_cluster")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def strays(rng, count):
    """Each frequency strays by 0.4 %, which is several times what a record's own blocks say."""
    return 1 + 0.004 * rng.standard_normal((count, 3))


def scattered(rng, count, factors=1.0):
    states = [cases.with_frequencies(SPAN, each) for each in factors * strays(rng, count)]
    return [cases.record(state, rng, 15_000) for state in states]


@pytest.fixture(scope="module")
def baseline():
    return cases.learn(scattered(np.random.default_rng(0), 24))


@pytest.mark.monte_carlo
def test_the_scatter_is_learned_and_healthy_records_pass(baseline, rng):
    assert baseline.attrs["hidden_conditions"] == 0
    drawn = strays(np.random.default_rng(0), 24).std(axis=0, ddof=1)
    np.testing.assert_allclose(baseline.frequency_scatter, drawn, rtol=0.2)
    assert cases.detect(scattered(rng, 30), baseline, alpha=0.05).alarm.sum() <= 5


def test_records_together_show_what_one_does_not(baseline, rng):
    result = cases.detect(scattered(rng, 12, [0.992, 1, 1]), baseline, together=True)
    assert result.alarm.sum() <= 4
    assert (result.together_changed_mode, result.together_changed_aspect) == (1, "frequency")
    assert result.together_frequency_change[0] == pytest.approx(-0.008, abs=0.004)
    assert result.together_detectable_frequency_change[0] < baseline.detectable_frequency_change[0]


def test_the_report_says_what_changed_and_what_to_check(baseline, rng, tmp_path):
    result = cases.detect(scattered(rng, 1, [0.95, 1, 1]), baseline)
    change = float(result.frequency_change[0, 0])
    assert change == pytest.approx(-0.05, abs=0.013)
    ew.write_report(result, tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert f"The frequency fell by {-100 * change:.1f} % in mode 1" in page
    assert "Check the supports" in page
    assert baseline.attrs["self_check"]["message"] in page


def test_a_baseline_with_a_damaged_record_fails_its_check_and_names_it(rng, tmp_path):
    states = [cases.one_lower(SPAN, 1, 0.04 * (k == 7)) for k in range(14)]
    records = [cases.record(state, rng, 10_000) for state in states]
    baseline = cases.learn(records)
    check = baseline.attrs["self_check"]
    assert check["verdict"] == "failed"
    assert check["widening"]["frequency"] > 3
    assert baseline.record_name.values[7] in check["learn_again"]
    with pytest.warns(ew.EigenwatchWarning, match="Self-check failed"):
        ew.write_report(cases.detect(records[0], baseline), tmp_path)
    assert "Self-check failed" in (tmp_path / "report.html").read_text()


@pytest.mark.monte_carlo
def test_a_rotors_moving_harmonics_stay_out(rng):
    tower = ew.modal_structure([1.5, 8.0, 15.5], [0.02, 0.015, 0.015], SHAPES)
    time, tones = np.arange(15_000) / cases.RATE, rng.standard_normal((3, 3))

    def turning():
        hertz = rng.uniform(0.65, 1.25) * (1 + 0.03 * np.sin(time / rng.uniform(3, 12)))
        rotor = np.sin(np.outer(2 * np.pi * np.cumsum(hertz) / cases.RATE, [1, 3, 6])) @ tones
        healthy = cases.record(tower, rng, len(time))
        return healthy + 0.3 * healthy.std() * rotor

    baseline = cases.learn([turning() for _ in range(12)])
    np.testing.assert_allclose(baseline.frequency, tower.frequency_hz, rtol=0.01)
    assert cases.detect([turning() for _ in range(10)], baseline).alarm.sum() <= 1


def test_a_baseline_of_the_first_release_says_when_to_learn_it_again(version_1):
    result = ew.detect(version_1 / "campaign.zarr", baseline=version_1 / "baseline.zarr")
    assert not result.alarm.any()
    assert "earlier release" in result.attrs["self_checks"][0]["learn_again"]

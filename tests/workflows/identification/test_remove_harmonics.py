import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.cases import five_modes, identify, records_of
from benchmarks.synthesis import damping_near
from benchmarks.synthesis_cases import tone_across_a_mode


def test_a_force_that_drifts_across_a_mode(cli, no_cluster, tmp_path):
    structure, _, loud = tone_across_a_mode(3, size=3, forced=True, wander=0.01)
    assert damping_near(identify(loud, rate=50), 11) != pytest.approx(0.02, rel=0.5)
    np.save(tmp_path / "loud.npy", loud)
    options = "--rate", 50, "--remove-harmonics", "--json", "-o", tmp_path / "out"
    result = cli("identify", tmp_path / "loud.npy", *options).json()
    found = [mode["frequency_hz"] for mode in result["modes"]]
    np.testing.assert_allclose(found, structure.frequency_hz, rtol=0.005)
    assert result["modes"][3]["damping_ratio"] == pytest.approx(0.02, rel=0.25)
    (tone,) = result["removed_harmonics"]
    share = np.array(tone["track"]["time_s"]) / 600 - 1
    truth = 11 * (1 + 0.06 * share + 0.01 * np.sin(9 * share))
    np.testing.assert_allclose(tone["track"]["frequency_hz"], truth, rtol=0.003)
    assert "was removed from loud" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert len(ew.load_modes(tmp_path / "out").attrs["removed_harmonics"]) == 1


def test_two_tones_in_one_setup_with_a_gap_whatever_the_chunks():
    moving = [[3], [4]]
    quiet = records_of(ew.simulate(five_modes(5), rate=100, samples=24_000, moving=moving))
    time = np.arange(24_000) / 100
    tones = np.sin(2 * np.pi * 2 * time), np.sin(2 * np.pi * (4.6 + time / 480) * time)
    loud = quiet[1] + quiet[1].std() * np.transpose(tones) @ [[1, -1, 0.5, 1], [2, 1, -1, 0.3]]
    loud[9000:9050] = np.nan
    options = {"rate": 100, "references": [0, 1, 2], "max_frequency": 7}
    expected = identify([quiet[0], quiet[1]], **options)
    modes, chunked = (
        identify([quiet[0], loud], remove_harmonics=True, chunk_rows=rows, **options)
        for rows in (None, 3001)
    )
    removed = modes.attrs["removed_harmonics"]
    assert [tone["setup"] for tone in removed] == [modes.setup.values[1]] * 2
    np.testing.assert_allclose([tone["frequency_hz"] for tone in removed], [2, 5.1], rtol=0.01)
    np.testing.assert_allclose(modes.damping, expected.damping, rtol=0.25)
    np.testing.assert_allclose(chunked.damping, modes.damping, rtol=1e-6)


@pytest.mark.parametrize(("seed", "damping"), [(0, 0.0015), (1, 0.0015), (2, 0.005), (3, 0.02)])
def test_modes_are_not_taken_for_tones(seed, damping):
    structure = ew.modal_structure([1.2, 1.4, 2.1, 4, 4.8], damping, five_modes(3).shapes)
    campaign = ew.simulate(structure, rate=25, samples=15_000, seed=seed)
    assert identify(campaign, remove_harmonics=True).attrs["removed_harmonics"] == []

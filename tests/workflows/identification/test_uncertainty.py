"""A short form of benchmarks/uncertainty.py: the modes are pooled, to make up for fewer runs."""

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.cases import identify, records_of
from benchmarks.measured_sets.modes import FIXED, roving_agreement
from benchmarks.uncertainty import CASES, errors_and_stds, ratios_and_coverage


@pytest.mark.parametrize("case", ["single, stationary", "merged, ×/÷ 3 between and within"])
@pytest.mark.monte_carlo
def test_standard_deviations_match_the_scatter_of_many_runs(case):
    for quantity, (errors, stds) in errors_and_stds(CASES[case], runs=50).items():
        ratios, inside = ratios_and_coverage(errors, stds)
        assert len(errors) == 50
        assert 0.8 < np.mean(ratios) < 1.25, quantity
        assert 0.90 <= np.mean(inside) <= 0.98, quantity


def test_roving_entries_agree_within_their_deviations_while_the_structure_changes(no_cluster):
    """Five floors, of which two "rove" without moving. Each storey's stiffness scatters by 4 %."""
    rng, records = np.random.default_rng(0), []
    for seed in range(8):
        springs = 4_000 * (1 + 0.04 * rng.standard_normal(5))
        drifts = np.eye(5) - np.eye(5, k=-1)
        stiffness = drifts.T @ np.diag(springs) @ drifts
        building = ew.mechanical_structure(np.eye(5), 0.3 * np.eye(5) + 1e-4 * stiffness, stiffness)
        records += records_of(ew.simulate(building, rate=50, samples=30_000, seed=seed))
    modes = identify(records, rate=50, references=FIXED)
    assert modes.sizes["mode"] == 5
    deviations = roving_agreement(modes)[1]
    assert np.sqrt(np.nanmean(deviations**2, axis=1)).max() < 2

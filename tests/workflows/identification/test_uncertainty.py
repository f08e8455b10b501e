"""A short form of benchmarks/uncertainty.py: the modes are pooled, to make up for fewer runs."""

import numpy as np
import pytest

from benchmarks.uncertainty import CASES, errors_and_stds, ratios_and_coverage


@pytest.mark.parametrize("case", ["single, stationary", "merged, ×/÷ 3 between and within"])
def test_standard_deviations_match_the_scatter_of_many_runs(case):
    for quantity, (errors, stds) in errors_and_stds(CASES[case], runs=50).items():
        ratios, inside = ratios_and_coverage(errors, stds)
        assert len(errors) == 50
        assert 0.8 < np.mean(ratios) < 1.25, quantity
        assert 0.90 <= np.mean(inside) <= 0.98, quantity

from functools import reduce
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eigenwatch.tasks.signal.trend import fit_trend, join_trends, remove_trend, valid_rows


@given(st.sets(st.integers(1, 399), max_size=6), st.integers(0, 99))
def test_pieces_with_gaps_give_the_least_squares_line(cuts, seed):
    rng, rows = np.random.default_rng(seed), np.arange(400)
    samples = 1e4 + 0.3 * rows[:, None] + rng.standard_normal((400, 2))
    samples[rng.integers(350) :][:40, 1] = np.nan
    pieces = [(samples[a:b], a) for a, b in pairwise([0, *sorted(cuts), 400])]
    trend = reduce(join_trends, (fit_trend(part, at, valid_rows(part)) for part, at in pieces))
    valid = np.isfinite(samples).all(axis=1)
    slope, level = np.polyfit(rows[valid], samples[valid], 1)
    expected = np.where(valid[:, None], samples - level - slope * rows[:, None], 0)
    np.testing.assert_allclose(remove_trend(samples, 0, valid, trend), expected, atol=1e-8)

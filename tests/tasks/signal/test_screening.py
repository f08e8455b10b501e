"""Screening finds the faults that were put in, and none in healthy signals."""

from functools import reduce
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eigenwatch.tasks.signal.screening import WINDOW, ChannelFaults, Screen
from eigenwatch.tasks.signal.screening_times import survey_times


def screened(values, step=4 * WINDOW):
    screen = Screen(values.shape[1])
    for start in range(0, len(values), step):
        screen.add(values[start : start + step])
    return screen.faults()


def test_healthy_signals_have_no_faults():
    rng, rows = np.random.default_rng(0), np.arange(100_000)
    noise = rng.normal(size=(5, len(rows)))
    impacts = 50 * np.exp(-(rows % 9000) / 200) * np.sin(0.4 * rows) + noise[0]
    signals = [
        impacts,
        noise[1] + 1e6,
        np.round(2 * noise[2]),
        np.cumsum(noise[3]),
        1e-12 * noise[4],
    ]
    assert screened(np.column_stack(signals)) == [ChannelFaults()] * 5


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 4999), st.integers(1, 1500)), min_size=1), st.integers(1, 5)
)
def test_gaps_are_counted_across_blocks(gaps, n_windows):
    values = np.random.default_rng(0).normal(size=(5000, 1))
    for start, length in gaps:
        values[start : start + length] = np.nan
    runs = [len(list(run)) for is_gap, run in groupby(np.isnan(values[:, 0])) if is_gap]
    missing = screened(values, n_windows * WINDOW)[0].missing
    assert (missing.rows, missing.count, missing.longest) == (sum(runs), len(runs), max(runs))
    assert missing.first == min(gaps)[0]


def test_clipping_and_spikes_are_counted():
    values = np.random.default_rng(0).normal(size=(20_000, 2))
    values[:, 0] = values[:, 0].clip(None, 2.5)
    values[[4095, 9000, 19_999], 1] = [30, -25, 99]
    clipped, spiky = screened(values)
    assert clipped.clipped == {2.5: np.sum(values[:, 0] == 2.5)}
    assert (spiky.spikes, spiky.first_spike) == (3, 4095)


@settings(max_examples=60)
@given(
    st.sampled_from([20, 51.2, 100, 256, 1000, 2048]),
    st.dictionaries(st.integers(1, 9).map(lambda n: 500 * n), st.integers(1, 400), max_size=4),
)
def test_lost_rows_are_found_in_rounded_stamps(rate, lost):
    steps = np.ones(5000)
    steps[list(lost)] += list(lost.values())
    times = (np.cumsum(steps) / rate).round(5)
    timing = survey_times(lambda start, stop: times[start:stop], len(times))
    assert dict(zip(timing.gap_rows, timing.lost, strict=True)) == lost
    assert timing.step == pytest.approx(1 / rate, rel=timing.relative_error + 1e-9)
    assert not timing.jitter


def test_late_stamps_are_not_lost_rows():
    times = np.arange(5000) / 100
    times[[700, 2000]] += 0.009
    timing = survey_times(lambda start, stop: times[start:stop], len(times))
    assert (len(timing.gap_rows), timing.step) == (0, pytest.approx(0.01))
    assert timing.jitter


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 5999), st.integers(1, 3000)), max_size=4), st.data())
def test_screens_of_pieces_join_into_that_of_the_whole(gaps, data):
    values = np.random.default_rng(len(gaps)).normal(size=(6000, 4)).round(2).clip(-2, 9)
    values[:, 2], values[:3072, 3] = values[:, 1], values[:3072, 1]
    for start, length in gaps:
        values[start : start + length, 0] = np.nan
    cuts = sorted(data.draw(st.sets(st.integers(1, 5), min_size=1)))
    screens = []
    for start, stop in pairwise([0, *(WINDOW * cut for cut in cuts), 6000]):
        screens.append(Screen(4, start))
        screens[-1].add(values[start:stop])
    faults = reduce(Screen.join, screens).faults()
    assert faults == screened(values, 6 * WINDOW)
    assert [each.copy_of for each in faults] == [None, None, 1, None]
    assert faults[1].clipped == {-2: np.sum(values[:, 1] == -2)}


@pytest.mark.parametrize("period", [4, 32, 77.7, 5_000])
def test_spikes_are_found_on_any_vibration(period):
    rng, rows = np.random.default_rng(0), np.arange(8 * WINDOW)
    values = (np.sin(2 * np.pi * rows / period + 0.3) + 0.1 * rng.normal(size=len(rows)))[:, None]
    assert screened(values)[0].spikes == 0
    # Ten in one window, and one at the start of another.
    places = [*range(WINDOW + 50, 2 * WINDOW, 100), 5 * WINDOW]
    values[places] += 20
    assert screened(values)[0].spikes == len(places)

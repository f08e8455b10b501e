"""Choosing channels, and pairing references across setups."""

import numpy as np
import pandas as pd
import pytest

import eigenwatch as ew
from eigenwatch.catalog.channels.references import common_rate, reference_columns
from tests.catalog.records import names_of


def frames(*headings):
    rng = np.random.default_rng(0)
    return [pd.DataFrame(rng.normal(size=(50, len(each))), columns=each) for each in headings]


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"drop": "DECK_left, -1"}, ["Top", "Pier"]),
        ({"channels": [3, "top [g]"]}, ["Top", "7"]),
        ({"channels": "pier", "references": "0"}, ["Deck left", "Pier"]),
        ({"channels": "7"}, ["7"]),
    ],
)
def test_names_and_positions(options, kept):
    source = frames(["Deck left", "Top [g]", "Pier", "7"])
    assert names_of(ew.open(source, rate=1, **options).setups[0]) == kept


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"drop": "Pir"}, "did you mean 'Pier'"),
        ({"references": "5"}, "count from 0 to 2"),
        ({"references": "top", "drop": "0"}, "both a reference and dropped"),
        ({"drop": "1"}, "name:1 or column:1"),
        ({"rate": -1}, "positive"),
    ],
)
def test_wrong_choices(options, words):
    with pytest.raises(ew.InputError, match=words):
        ew.open(frames(["Top", "Pier", "1"]), **{"rate": 1} | options)


@pytest.mark.parametrize(
    ("references", "columns"),
    [(None, [[0, 1], [3, 1]]), ("ref b,REFA", [[0, 1], [3, 1]]), ("-1,0", [[2, 0], [3, 0]])],
)
def test_references_pair_up_wherever_they_sit(references, columns):
    source = frames(["Ref A", "Ref B", "m1"], ["m2", "ref_b", "m3", "REF  A"])
    assert reference_columns(ew.open(source, rate=1, references=references)) == columns


@pytest.mark.parametrize(
    ("second", "words"), [(["c", "d"], "no common reference"), (["a", "b"], "--references")]
)
def test_references_that_names_do_not_reveal(second, words):
    with pytest.raises(ew.InputError, match=words):
        reference_columns(ew.open(frames(["a", "b"], second), rate=1))


def test_unequal_rates():
    first, second = frames(["a"], ["a"])
    campaign = ew.open([first.set_axis(np.arange(50) / 100), second.set_axis(np.arange(50) / 128)])
    with pytest.raises(ew.InputError, match=r"128 Hz.*100 Hz"):
        common_rate(campaign)

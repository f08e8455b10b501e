"""Which poles count as the baseline's modes, and which modes a baseline keeps."""

import numpy as np
import pytest

from eigenwatch.tasks.detection.pairing import partners, still_paired
from eigenwatch.tasks.detection.reliability import choose_modes
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.subspace.modal import pole_of, unit_columns

HERTZ = np.array([3.84, 5.0, 9.8, 10.3, 12.8])
SHAPES = unit_columns(np.sin(np.pi * np.outer(np.arange(1, 7) / 7, np.arange(1, 7))) + 0j)
TRUE = Signature(pole_of(HERTZ, np.full(5, 0.015)), SHAPES[:, :5])


def chosen(identified, records):
    return choose_modes(identified, [np.arange(len(identified.poles))], [records])


def healthy_poles(rng):
    return TRUE.poles * (1 + 0.002 * rng.standard_normal(5))


def test_another_pole_does_not_take_a_missing_modes_place():
    poles, shapes = TRUE.poles * [1, 1, 1, 1, 1.05], SHAPES[:, [0, 1, 2, 3, 5]]
    assert partners(TRUE, poles, shapes).tolist() == [0, 1, 2, 3, -1]


def test_close_modes_keep_their_partners_when_all_frequencies_fall():
    assert partners(TRUE, 0.8 * TRUE.poles[::-1], TRUE.shapes[:, ::-1]).tolist() == [4, 3, 2, 1, 0]


@pytest.mark.parametrize("step", [np.log(2), 0.4j], ids=["hops", "diverges"])
def test_a_refit_that_leaves_its_mode_is_noticed(step):
    change = TRUE.no_change()
    change[:, 0] = [-0.05, step, 0, 0, 0]
    assert still_paired(TRUE, change).tolist() == [True, False, True, True, True]


def test_copies_of_a_mode_become_one_at_the_records_own_pole():
    rng = np.random.default_rng(0)
    copies = pole_of(np.array([2.73, 3.98, 5.14]), np.array([0.15, 0.11, 0.13]))
    identified = Signature(np.append(copies, TRUE.poles[1:]), SHAPES[:, [0, 0, 0, 1, 2, 3, 4]])
    found = chosen(identified, [(healthy_poles(rng), TRUE.shapes) for _ in range(10)])
    kept = identified[found.kept].moved(found.change)
    np.testing.assert_allclose(kept.poles, TRUE.poles, rtol=0.003)
    assert sorted(found.reasons) == [0, 2]


@pytest.mark.parametrize(
    ("every", "spread", "reason"), [(4, 0, "too few of the records"), (1, 0.1, "wanders")]
)
def test_a_rare_mode_and_a_moving_harmonic_are_left_out(every, spread, reason):
    rng, extra = np.random.default_rng(0), pole_of(np.array([7.0]), np.array([0.02]))
    records = [
        (np.append(healthy_poles(rng), extra * (1 + offset)), SHAPES)
        if k % every == 0
        else (healthy_poles(rng), TRUE.shapes)
        for k, offset in enumerate(np.linspace(-spread, spread, 12))
    ]
    found = chosen(Signature(np.append(TRUE.poles, extra), SHAPES), records)
    assert found.kept.tolist() == [0, 1, 2, 3, 4]
    assert reason in found.reasons[5]

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.cases import identify
from benchmarks.inputs import APPROACHES, RATE, driven_record, measure
from eigenwatch.tasks.simulation.structures import respond


@pytest.mark.parametrize("kind", ["white", "sweep"])
@pytest.mark.parametrize("approach", APPROACHES)
def test_each_approach_recovers_the_structure(approach, kind):
    frequency, damping, missed, spurious = measure(kind, 5.0, approach, runs=1)
    assert (missed, spurious) == (0, 0)
    assert frequency < 0.003
    assert damping < 0.2


def test_the_input_is_no_channel_of_the_shapes_and_chunks_change_nothing():
    _, record = driven_record("white", 1.0, 0)
    whole, chunked = (identify(record, rate=RATE, inputs="-1", chunk_rows=n) for n in (None, 4_321))
    assert whole.channel.values.tolist() == ["ch0", "ch1", "ch2", "ch3"]
    np.testing.assert_allclose(chunked.frequency, whole.frequency, rtol=1e-8)


def test_the_input_approach_sees_only_what_the_input_drives():
    driven = ew.modal_structure([4], [0.02], [[1], [0.5]])
    structure, record = driven_record("white", 0.0, 0)
    record[:, :2] += 3 * respond(driven, record[:, 4:], RATE)
    found = {
        approach: identify(record, rate=RATE, inputs=[4], input_approach=approach).frequency
        for approach in ("i", "iv")
    }
    np.testing.assert_allclose(found["i"], [4], rtol=0.005)
    np.testing.assert_allclose(found["iv"], sorted([4, *structure.frequency_hz]), rtol=0.005)

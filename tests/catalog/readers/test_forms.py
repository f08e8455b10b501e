"""One record, saved in every format and text form, is the same record and has the same modes."""

import dask
import numpy as np
import pytest

import eigenwatch as ew
from tests.catalog.readers.binary_forms import BINARY_FORMS
from tests.catalog.readers.logger_forms import LOGGER_FORMS
from tests.catalog.readers.text_forms import TEXT_FORMS
from tests.catalog.records import (
    FREQUENCIES,
    NAMES,
    RATE,
    START,
    kinds_of,
    names_of,
    read,
    three_modes,
)

FORMS = TEXT_FORMS | BINARY_FORMS | LOGGER_FORMS
VALUES = three_modes(1500)
LONG = three_modes(6000)


@pytest.fixture(scope="module", params=FORMS)
def saved(request, tmp_path_factory):
    form = FORMS[request.param]
    return form, *form.save(tmp_path_factory.mktemp("form"), VALUES)


def identify(source, **options):
    with dask.config.set(scheduler="synchronous"):
        return ew.identify(source, block_rows=10, max_order=20, uncertainty=False, **options)


@pytest.fixture(scope="module")
def modes_of_the_array():
    modes = identify(LONG, rate=RATE)
    np.testing.assert_allclose(modes.frequency, FREQUENCIES, rtol=0.01)
    return modes


def test_values_and_description_come_from_the_file(saved):
    form, path, options = saved
    setup, values = read(path, **options)
    np.testing.assert_array_equal(values, VALUES * form.scale)
    assert setup.rate_hz == RATE
    assert not form.has_names or names_of(setup) == NAMES
    assert not form.has_start or setup.start_time == START
    assert {channel.unit for channel in setup.channels} == {form.unit}
    assert kinds_of(setup) == ([form.finding] if form.finding else [])


# All forms give the same values; these differ in the type or the way in which they are kept.
@pytest.mark.parametrize("name", ["csv", "npy in rows", "hdf5", "miniseed", "wav", "csmip archive"])
def test_modes_are_the_same(name, tmp_path, modes_of_the_array):
    path, options = FORMS[name].save(tmp_path, LONG)
    modes = identify(path, **options)
    for name in ("frequency", "damping", "shape"):
        np.testing.assert_allclose(modes[name], modes_of_the_array[name], rtol=1e-7)


def test_a_rate_that_the_file_lacks_is_asked_for(saved, cli):
    form, path, _ = saved
    outcome = cli("info", path, "--json")
    if form.has_rate:
        assert outcome.json()["setups"][0]["rate_hz"] == RATE
    else:
        assert "--rate" in outcome.error()

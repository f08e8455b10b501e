"""What our own writer stores is checked by zarr and xarray, which read it."""

import numpy as np
import pytest
import xarray as xr

import eigenwatch as ew
from eigenwatch.catalog.storage.formats import RESULT_FORMATS


@pytest.fixture
def result():
    rng = np.random.default_rng(0)
    variables = {
        "real": (("row", "column"), np.asfortranarray([[1.5, np.nan], [np.inf, 0], [0, -2]])),
        "single": ("row", rng.standard_normal(3).astype(">f4"), {"units": "m/s²"}),
        "shape": (("row", "column"), rng.standard_normal((3, 4)).view(complex)),
        "count": ("row", np.array([0, -1, 2**62])),
        "flag": ("row", np.zeros(3, bool)),
        "text": ("row", np.array(["", "Brücke 橋", "=1+1\n"], object)),
        "moment": ("row", np.array(["2026-03-01T00:00:00.123456789", "NaT", "1999"], "M8[ns]")),
        "no_text": ("none", np.array([], object)),
        "no_time": ("none", np.array([], "M8[ns]")),
        "scalar": ((), 2.5),
    }
    coordinates = {"column": np.array(["a", "b"], object), "label": ("row", [3, 2, 1])}
    return xr.Dataset(variables, coordinates, RESULT_FORMATS["modes"].stamp() | {"a": {"b": [1]}})


def test_every_type_comes_back(result, tmp_path):
    ew.save(result, tmp_path / "result")
    xr.testing.assert_identical(ew.load(tmp_path / "result"), result)
    unlisted = xr.open_zarr(tmp_path / "result", consolidated=False)
    assert unlisted.text.values.tolist() == result.text.values.tolist()


def test_one_flipped_bit_is_an_error(result, tmp_path):
    ew.save(result, tmp_path / "result")
    chunk = tmp_path / "result" / "count" / "c" / "0"
    chunk.write_bytes(b"\1" + chunk.read_bytes()[1:])
    with pytest.raises(ew.InputError, match="is damaged"):
        ew.load(tmp_path / "result")


def test_a_name_that_is_a_path_is_refused(result, tmp_path):
    with pytest.raises(ew.InputError, match="rename it"):
        ew.save(result.rename(real="../real"), tmp_path / "result")
    assert not list(tmp_path.iterdir())

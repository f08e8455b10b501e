"""The store: what it keeps, who can open it, and what damage to it does."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.codecs import Crc32cCodec

import eigenwatch as ew
from eigenwatch.catalog.schema.campaign import Channel
from tests.catalog.readers.binary_forms import BINARY_FORMS
from tests.catalog.records import read, three_modes

VALUES = np.random.default_rng(0).normal(size=(140_000, 3))


@pytest.fixture
def store(tmp_path):
    ew.ingest([VALUES, VALUES[:900, :2]], tmp_path / "a.zarr", rate=100, references=[0])
    return tmp_path / "a.zarr"


def test_plain_xarray_opens_it(store):
    tree = xr.open_datatree(store, engine="zarr")
    np.testing.assert_array_equal(tree["setup_000"].samples, VALUES)
    second = xr.open_zarr(store, group="setup_001")
    np.testing.assert_array_equal(second.samples, VALUES[:900, :2])
    assert second.rate_hz == 100
    assert second.channel_reference.values.tolist() == [True, False]


@pytest.mark.parametrize("dtype", ["i2", ">i4", "i8", "u1", "f2", "f4", ">f8"])
def test_raw_values_keep_their_type(tmp_path, dtype):
    limit = 1000 if "f" in dtype else np.iinfo(dtype).max
    values = (np.random.default_rng(0).random((3000, 2)) * limit).astype(dtype)
    ew.ingest(values, tmp_path / "a.zarr", rate=1)
    stored = zarr.open_array(tmp_path / "a.zarr/setup_000/samples")[:]
    assert stored.dtype == values.dtype.newbyteorder("=")
    np.testing.assert_array_equal(stored, values)


def test_a_copy_keeps_counts_and_their_calibration(tmp_path):
    values = three_modes(2000)
    path, _ = BINARY_FORMS["wav"].save(tmp_path, values)
    ew.ingest(ew.ingest(path, tmp_path / "a.zarr"), tmp_path / "b.zarr", drop=[0])
    stored = zarr.open_array(tmp_path / "b.zarr/setup_000/samples")[:]
    np.testing.assert_array_equal(stored, 16 * values[:, 1:])
    np.testing.assert_array_equal(read(tmp_path / "b.zarr")[1], stored / 32768)


def test_a_small_handle_reads_any_rows(store):
    handle = pickle.dumps(ew.open(store, channels=[0, 1]).setups[0].samples)
    assert len(handle) < 1000

    @settings(max_examples=25)
    @given(st.integers(0, 141_000), st.integers(0, 141_000))
    def check(start, stop):
        np.testing.assert_array_equal(
            pickle.loads(handle).read(start, stop), VALUES[start:stop, :2]
        )

    check()


def test_a_missing_chunk_is_an_error_not_silence(store, cli):
    (store / "setup_000/samples/c.1.0").unlink()
    assert "rows 65,536 to 131,071 is missing" in cli("info", store).error()
    with pytest.raises(ew.InputError, match="is missing"):
        ew.open(store).setups[0].samples.read(0, 70_000)


def test_a_changed_bit_is_an_error(store):
    chunk = store / "setup_000/samples/c.0.0"
    content = bytearray(chunk.read_bytes())
    content[1000] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(ew.InputError, match="is corrupt"):
        ew.open(store).setups[0].samples.read(0, 10)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"eigenwatch_format": 99}, "upgrade"),
        ({"eigenwatch_kind": "modes"}, "is a modes store"),
        ({"setups": [{}]}, "damaged"),
    ],
)
def test_other_metadata_is_refused(store, cli, change, words):
    metadata = json.loads((store / "zarr.json").read_bytes())
    metadata["attributes"] |= change
    (store / "zarr.json").write_text(json.dumps(metadata))
    assert words in cli("info", store).error()


FORMAT_1 = """{"eigenwatch_kind": "campaign", "eigenwatch_format": 1, "name": "Old",
  "geometry": {"nodes": {"A": [0, 1, 2]}, "lines": [], "surfaces": []},
  "setups": [{"name": "run", "rate_hz": 20.0, "start_time": "2024-03-25T00:00:00+00:00",
    "source": "run.wav", "calibration": {"gain": [0.5], "offset": [1.0]}, "has_infinities": false,
    "findings": [{"kind": "spikes", "channel": "deck", "message": "1 lone sample"}],
    "channels": [{"name": "deck", "unit": "g", "quantity": "acceleration", "node": "A",
      "direction": [0, 0, 1], "reference": true, "reference_rank": null}]}]}"""


def test_format_1_keeps_opening(tmp_path):
    zarr.open_group(tmp_path, mode="w", attributes=json.loads(FORMAT_1)).create_array(
        "setup_000/samples",
        data=np.array([[2], [8], [4]], "<i2"),
        chunks=(2, 1),
        compressors=[Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
    )
    setup, values = read(tmp_path)
    assert values.tolist() == [[2], [5], [3]]
    assert setup.channels == (Channel("deck", "g", "acceleration", "A", (0, 0, 1), True),)
    assert ew.open(tmp_path).geometry.nodes == {"A": (0, 1, 2)}

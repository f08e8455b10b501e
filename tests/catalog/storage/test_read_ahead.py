"""A task asks the system for the chunks that it will read, and for no others."""

import os
from pathlib import Path

import numpy as np
import pytest

from eigenwatch.catalog.storage.samples import StoredSamples, write_chunk
from eigenwatch.errors import InputError


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="needs posix_fadvise")
def test_chunks_are_asked_for_once_and_a_lost_one_fails_only_when_read(tmp_path, monkeypatch):
    values, asked = np.arange(800.0).reshape(-1, 2), []
    for index in range(40):
        write_chunk(tmp_path, index, values[10 * index :][:10], 10)
    (tmp_path / "c.29.0").unlink()
    monkeypatch.setattr(
        os, "posix_fadvise", lambda file, *_: asked.append(Path(f"/proc/self/fd/{file}").resolve())
    )
    samples = StoredSamples(str(tmp_path), 400, 2, 10, "<f8").in_sequence(305)
    for start in range(0, 275, 25):
        np.testing.assert_array_equal(samples.read(start, start + 27), values[start : start + 27])
    assert [path.name for path in asked] == [f"c.{k}.0" for k in (*range(1, 29), 30)]
    with pytest.raises(InputError, match="rows 290 to 299 is missing"):
        samples.read(275, 305)

"""What a killed run leaves is swept, and what a running one holds is not."""

import os

import numpy as np

import eigenwatch as ew
from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.scratch import _host_tag


def test_stale_partial_folders_are_swept(tmp_path):
    def leave(name, days_old=0):
        (tmp_path / name).mkdir()
        changed = (tmp_path / name).stat().st_mtime - 86_400 * days_old
        os.utime(tmp_path / name, (changed, changed))
        return name

    leave(".a.zarr.k3j2h1g0.partial")
    leave(f".b.zarr.{_host_tag()}k3j2h1g0.partial")
    leave(".a.zarr.on00000000-k3j2h1g0.partial", days_old=2)
    kept = {leave(".a.zarr.on00000000-aaaaaaaa.partial"), leave(".theirs.download.partial", 9)}
    with atomic_write(tmp_path / "c", overwrite=False) as running:
        running.write_text("whole")
        ew.ingest(np.eye(9, 2), tmp_path / "a.zarr", rate=1, time_column="none")
    assert {path.name for path in tmp_path.iterdir()} == {"a.zarr", "c", *kept}

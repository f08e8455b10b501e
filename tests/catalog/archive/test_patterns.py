import errno
import glob
import os
from pathlib import Path

import pytest

from benchmarks.site_cases import Logger
from eigenwatch.catalog.archive.patterns import matching_files
from eigenwatch.catalog.archive.site_file import load_site


@pytest.fixture
def site(tmp_path):
    logger = Logger(tmp_path / "site [1]")
    for name in ("a.csv", ".b.csv", "x/c.csv", "x/y/d.csv", "x/y/e.txt", ".z/f.csv"):
        (logger.folder / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (logger.folder / "in" / name).touch()
    return load_site(logger.site)


@pytest.mark.parametrize(
    "pattern",
    ["in/*", "in/**/*.csv", "**", "in/*/?.csv", "./in/[a-c].csv", "in/x/c.csv", "in/.*", "no/*"],
)
def test_files_match_as_with_glob(site, pattern):
    folder = site.origin.parent
    expected = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
    found = map(Path, matching_files(site, pattern))
    assert list(filter(Path.is_file, found)) == sorted(
        filter(Path.is_file, (folder / name for name in expected)), key=str
    )


def test_a_folder_that_cannot_be_read_is_not_taken_for_empty(site, monkeypatch):
    def failing(path, listing=os.scandir):
        if path.endswith("/y"):
            raise OSError(errno.EIO, "Input/output error")
        return listing(path)

    errors = []
    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", failing)
        with pytest.raises(OSError, match="Input/output"):
            matching_files(site, "in/**/*.csv")
        assert (len(matching_files(site, "in/**/*.csv", errors.append)), len(errors)) == (2, 1)

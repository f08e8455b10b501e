"""Truncated, empty, mislabelled and oversized files get one line, never a wrong record."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eigenwatch as ew
from tests.catalog.readers.binary_forms import BINARY_FORMS
from tests.catalog.readers.logger_forms import LOGGER_FORMS
from tests.catalog.readers.text_forms import TEXT_FORMS
from tests.catalog.records import read, three_modes

VALUES = three_modes(400)
FORMS = TEXT_FORMS | BINARY_FORMS | LOGGER_FORMS
SUFFIXES = sorted({form.suffix for form in FORMS.values()} - {""} | {".aaa", ".toml"})


@pytest.mark.parametrize(
    "name", [*BINARY_FORMS, "gzip", "zip", "csmip", "tob1", "catman", "feather", "json"]
)
def test_a_truncated_file_is_refused(name, tmp_path, cli):
    path, _ = FORMS[name].save(tmp_path, VALUES)
    content = path.read_bytes()
    for size in (9, 131, len(content) // 2 + 7, len(content) - 101):
        path.write_bytes(content[:size])
        assert path.name in cli("ingest", path, "--rate", 50, "-o", tmp_path / "s.zarr").error()
        assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "cut", "words"),
    [("csv", 12, "line 401"), ("aligned", 2, "inside the number"), ("utf-16", 5, "cut short")],
)
def test_text_that_ends_inside_a_row_is_refused(name, cut, words, tmp_path, cli):
    path, _ = FORMS[name].save(tmp_path, VALUES)
    path.write_bytes(path.read_bytes()[:-cut])
    assert words in cli("info", path).error()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_empty_and_mislabelled_files_are_refused(suffix, tmp_path, cli):
    path = tmp_path / f"record{suffix}"
    noise = np.random.default_rng(0).bytes(3000)
    for content in (b"", b"\n \n", b"Dear all,\nno data today.\n", noise, b"<html>404</html>"):
        path.write_bytes(content)
        assert path.name in cli("info", path, "--rate", 50).error()


def test_a_known_format_is_read_whatever_its_name(tmp_path):
    path, _ = FORMS["tdms"].save(tmp_path, VALUES)
    np.testing.assert_array_equal(read(path.rename(tmp_path / "record.csv"))[1], VALUES)


class _Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path, cli):
    marker = np.array([_Marker(tmp_path / "unpickled")])
    np.save(tmp_path / "a.npy", marker)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(marker))
    np.savez(tmp_path / "c.npz", data=VALUES, notes=marker)
    for name in ("a.npy", "b.npy"):
        assert "pickle" in cli("info", tmp_path / name, "--rate", 1).error()
    np.testing.assert_array_equal(read(tmp_path / "c.npz", rate=1)[1], VALUES)
    assert not (tmp_path / "unpickled").exists()


def _sparse_npy(path):
    np.lib.format.open_memmap(path, "w+", np.int8, (20_000, 5_000)).flush()


def _huge_npz(path):
    import zipfile

    header = {"descr": "<f8", "fortran_order": False, "shape": (10**10, 3)}
    with zipfile.ZipFile(path, "w") as archive, archive.open("data.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        ("wide.npy", _sparse_npy, "limit of 4,096"),
        ("wide.csv", lambda p: p.write_text(("1.5," * 5000 + "1\n") * 20), "limit of 4,096"),
        ("long.csv", lambda p: p.write_bytes(b"1.5," * 10**7), "limit of 1 MiB"),
        ("huge.npz", _huge_npz, "limit of 8 GiB"),
        ("jump.csv", lambda p: p.write_text("t [s],a\n0,1\n1,3\n2,2\n1e12,5\n"), "--ignore-times"),
    ],
)
def test_limits_refuse_before_allocating(name, write, words, tmp_path, cli):
    write(tmp_path / name)
    assert words in cli("info", tmp_path / name, "--rate", 1).error()
    tracemalloc.start()  # only now, when all modules are imported
    try:
        cli("info", tmp_path / name, "--rate", 1)
        assert tracemalloc.get_traced_memory()[1] < 16e6
    finally:
        tracemalloc.stop()


@pytest.fixture(
    scope="module",
    params=[
        "csv",
        "campbell",
        "german dates",
        "aligned",
        "lvm",
        "aaa",
        "uff 58",
        "uff 58b",
        "labels",
        "long table",
    ],
)
def intact(request, tmp_path_factory):
    path, _ = FORMS[request.param].save(tmp_path_factory.mktemp("intact"), VALUES[:30])
    path = path / "0.aaa" if path.is_dir() else path
    return path, path.read_bytes()


@settings(max_examples=25)
@given(
    place=st.floats(0, 1),
    removed=st.integers(0, 40),
    inserted=st.binary(max_size=4) | st.text('\n\r\t ,;"-+.:eE09#', max_size=6).map(str.encode),
)
def test_any_damage_gives_a_record_or_one_line(intact, place, removed, inserted):
    path, content = intact
    at = int(place * len(content))
    path.write_bytes(content[:at] + inserted + content[at + removed :])
    try:
        setup, values = read(path)
    except ew.InputError as error:
        message = str(error)
    else:
        assert values.shape == (setup.samples.n_rows, len(setup.channels))
        return
    assert path.name in message
    assert "\n" not in message

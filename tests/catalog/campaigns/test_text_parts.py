"""A text file that is parsed in parts gives what one reader gives, its faults included."""

import numpy as np
import pytest

import eigenwatch as ew
from eigenwatch.catalog.campaigns import side_by_side, text_parts
from eigenwatch.catalog.campaigns.workers import Threads
from tests.catalog.records import read

ROWS = np.random.default_rng(0).normal(size=(24_000, 2)).round(3)


def lines(time=lambda row: f"{row / 50:.2f}"):
    return ["time,a,b", *(f"{time(k)},{a},{b}" for k, (a, b) in enumerate(ROWS.tolist()))]


def with_lines(at, *more):
    return [*lines()[:at], *more, *lines()[at:]]


def time_of_day(row, rate=50):
    minutes, seconds = divmod((86_200 + row / rate) % 86_400, 60)
    return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:05.2f}"


TABLES = {
    "plain": (lambda: "\n".join(lines()) + "\n", True),
    "Windows, no last line end": (lambda: "\r\n".join(lines()), True),
    "no times": (lambda: "\n".join(line.partition(",")[2] for line in lines()), True),
    "lost rows": (lambda: "\n".join(lines()[:15_000] + lines()[15_100:]), True),
    "midnight": (lambda: "\n".join(lines(time_of_day)), True),
    "three days": (lambda: "\n".join(lines(lambda row: time_of_day(row, 0.1))), False),
    "second header": (lambda: "\n".join(with_lines(20_000, "time,a,b")), False),
    "blank rows": (lambda: "\n".join(with_lines(13_000, ",,", "# remark")), False),
    "footer": (lambda: "\n".join([*lines(), "End of data"]), False),
}


@pytest.fixture
def in_parts(monkeypatch):
    """Read with four workers and tiny parts; also says whether the parts were used."""

    def read_in_parts(path):
        used, join = [], side_by_side.read_parts
        with monkeypatch.context() as patch:
            patch.setattr(Threads, "n_parsers", 4)
            patch.setattr(text_parts, "_PART_BYTES", (1000, 10**6))
            patch.setattr(text_parts, "_HEAD_BYTES", 1000)
            patch.setattr(side_by_side, "read_parts", lambda *a: used.append(1) or join(*a))
            campaign = ew.ingest(path, path.with_suffix(".zarr"), rate=50)
        assert not list(path.parent.rglob("part-*"))
        return campaign, bool(used)

    return read_in_parts


@pytest.mark.parametrize("name", TABLES)
def test_parts_give_the_record_of_the_whole(tmp_path, in_parts, name):
    text, is_plain = TABLES[name]
    (path := tmp_path / "a.csv").write_bytes(text().encode())
    campaign, used = in_parts(path)
    (found, values), (whole, expected) = read(campaign), read(path, rate=50)
    assert used == is_plain
    assert (found.channels, found.findings) == (whole.channels, whole.findings)
    np.testing.assert_array_equal(values, expected)


def test_a_bad_cell_is_named_by_its_line_in_the_whole_file(tmp_path, in_parts):
    (path := tmp_path / "a.csv").write_text("\n".join(with_lines(20_000, "400,1.5,oops")))
    with pytest.raises(ew.InputError, match=r"a\.csv, line 20,001"):
        in_parts(path)

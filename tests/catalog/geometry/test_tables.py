"""Geometry and sensors from tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eigenwatch as ew
from eigenwatch.catalog.geometry.sources import load_geometry
from tests.catalog.records import kinds_of

RECORD = pd.DataFrame(
    np.random.default_rng(0).normal(size=(50, 4)), columns=["left", "right", "P3:-Z", "air"]
)
TABLES = {
    "nodes": [
        ["Node", "X [m]", "Y [m]", "Z [m]"],
        ["P1", 0, 0, 0],
        ["P2", 2.5, 0, 0],
        ["P3", 0, 1, 0],
    ],
    "lines": [["No.", "from", "to"], [1, "p1", "P2"], [2, "P2", "P3"]],
    "surfaces": [["P1", "P2", "P3"]],
    "sensors": [
        ["Channel", "Node", "Direction", "Azimuth", "Elevation"],
        ["LEFT", "p1", "y", None, None],
        ["right", "P9", None, 90, 30],
    ],
}


@pytest.mark.parametrize("kind", ["folder", "workbook"])
def test_all_tables_reach_the_store(tmp_path, cli, kind):
    path = tmp_path / "geometry.xlsx" if kind == "workbook" else tmp_path
    with pd.ExcelWriter(tmp_path / "geometry.xlsx") as book:
        for name, rows in TABLES.items():
            frame, plain = pd.DataFrame(rows), {"index": False, "header": False}
            frame.to_excel(book, sheet_name=name.title(), **plain)
            frame.to_csv(tmp_path / f"{name}.csv", **plain)
    RECORD.to_csv(tmp_path / "record.csv", index=False)
    store = tmp_path / "a.zarr"
    cli(
        "ingest", tmp_path / "record.csv", "--rate=1", "--geometry", path, "-o", store, "--json"
    ).json()
    campaign = ew.open(store)
    assert campaign.geometry.nodes == {"P1": (0, 0, 0), "P2": (2.5, 0, 0), "P3": (0, 1, 0)}
    assert campaign.geometry.lines == (("P1", "P2"), ("P2", "P3"))
    assert campaign.geometry.surfaces == (("P1", "P2", "P3"),)
    (setup,) = campaign.setups
    assert [channel.node for channel in setup.channels] == ["P1", "P9", "P3", ""]
    directions = [channel.direction for channel in setup.channels[:3]]
    np.testing.assert_allclose(directions, [[0, 1, 0], [0, 0.75**0.5, 0.5], [0, 0, -1]])
    assert kinds_of(setup) == ["node"]


@settings(max_examples=80)
@given(
    nodes=st.dictionaries(
        st.from_regex(r"[AB]?[1-9][0-9]?", fullmatch=True),
        st.tuples(*[st.floats(-1e4, 1e4)] * 3),
        min_size=1,
        max_size=6,
    ),
    marks=st.sampled_from([",.", ";,", "\t,", "\t.", " .", " ,"]),
    order=st.none() | st.permutations(range(4)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_of_nodes(tmp_path_factory, nodes, marks, order, encoding):
    rows = [[name, *(repr(x).replace(".", marks[1]) for x in at)] for name, at in nodes.items()]
    if order:
        rows = [[row[i] for i in order] for row in (["name", "x", "y", "z"], *rows)]
    path = tmp_path_factory.getbasetemp() / "nodes.txt"
    path.write_text("\r\n".join(map(marks[0].join, rows)), encoding)
    assert load_geometry(path).geometry.nodes == nodes


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no nodes"),
        ("1 0 0\n2 1 0\n", "add a heading"),
        ("node,x,y,z\nA,0,0,0\nB,1,zero,0\n", "line 3: 'zero' is not a number"),
        ("node,x,y,z\nA,0,0,0\nB,1,,0\n", "line 3: lacks a coordinate"),
        ("node,x,y,z\nA,0,0,0\na,1,0,0\n", "two positions"),
    ],
)
def test_faulty_tables(tmp_path, content, words):
    (tmp_path / "nodes.csv").write_text(content)
    with pytest.raises(ew.InputError, match=words):
        load_geometry(tmp_path / "nodes.csv")

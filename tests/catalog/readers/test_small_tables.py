"""Logs, temperatures, geometry and tables of modes, as programs and people write them."""

import gzip
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest

import eigenwatch as ew
from eigenwatch.catalog.archive import logs
from eigenwatch.catalog.archive.site_file import LogEntry
from eigenwatch.catalog.campaigns.temperatures import temperatures_of
from eigenwatch.catalog.geometry.sources import load_geometry
from eigenwatch.catalog.models.modes import read_given_modes
from tests.catalog.records import three_modes

NOON = 1_718_625_600  # 17 June 2024, 12:00 UTC, when it is 14:00 in Zurich
SITE = SimpleNamespace(zone=lambda stated: stated or "Europe/Zurich")


def saved(folder, content, name="a.csv"):
    (folder / name).write_text(content, "utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,Temperature (°F)", "2024-06-17 {h}:00,{f}"),
        ("time;T [K]", "17.06.2024 {h}:00;{k}"),
        ("time,temperature", "2024-06-17T{h}:00+02:00,{k}"),
        ("time,temperature", "Jun 17 2024 {h}:00,{f} °F"),
        ("station,time,humidity,air temp", "BER,2024-06-17 {h}:00,80,{c}"),
        (",time,temperature", "{i},2024-06-17 {h}:00,{c}"),
        ("time,temperature", "{unix},{c}"),
        ("time,temperature,unit", "{unix},{f},F"),
        ("# unit: Fahrenheit\ntime,temperature", "{unix},{f}"),
        ("station,valid,tmpf", "BOS,2024-06-17 {h}:00,{f}"),
        ("temperature,unix", "{f}F,{unix}"),
        ("temperature,time", "{c},2024-06-17 {h}:00"),
        ("timestamp,temperature", "{unix}000,{c}"),
        ("STATION;MESS_DATUM;TEMP", "44;20240617{h};{c}"),
        ("YEAR,MO,DY,HR,T2M", "2024,6,17,{h},{c}"),
        ("# pier 2\n# time temperature", "2024-06-17 {h}:00:00 {c}"),
        (
            '"Plot Title: pier"\n"#","Date Time, GMT-02:00","Temp, °F"',
            "{i},06/17/24 1{i}:00:00,{f}",
        ),
        (
            '"TOA5","S","CR6"\n"TIMESTAMP","RECORD","AirT"\n"TS","RN","Deg F"',
            '"2024-06-17 {h}:00",{i},{f}',
        ),
        (
            "latitude,longitude,utc_offset_seconds\n47.1,7.6,-7200\n\ntime,temperature_2m (°C)",
            "2024-06-17T1{i}:00,{c}",
        ),
    ],
)
def test_logs(tmp_path, head, row):
    rows = (
        row.format(i=i, h=14 + i, unix=NOON + 3600 * i, c=c, f=32 + 1.8 * c, k=273.15 + c)
        for i, c in enumerate([5, 10, 15])
    )
    (tmp_path / "log.gz").write_bytes(gzip.compress("\n".join([head, *rows, ""]).encode()))
    times, values = logs._read(tmp_path / "log.gz", SITE, LogEntry(file="log.gz"))
    np.testing.assert_array_equal(times, NOON + 3600 * np.arange(3))
    np.testing.assert_allclose(values, [5, 10, 15])


@pytest.mark.parametrize(
    "content", ["", "time,temperature\n", "time,temperature\n2024-06-17 14:00,"]
)
def test_a_log_without_an_entry_is_empty(tmp_path, content):
    assert logs._read(saved(tmp_path, content), SITE, LogEntry(file="a.csv")).size == 0


@pytest.mark.parametrize(
    "content",
    [
        "file,Temperature (°F)\nr1,41\nr2,68\n",
        "record;T\n;K\nr1;278,15\nr2;293,15\n",
        "File,Date,Air temperature\nr1,2024-06-17,5\nr2,2024-06-18,20\n",
        "r1,41°F\nr2,20 °C\n",
    ],
)
def test_temperatures(tmp_path, content):
    setups = [SimpleNamespace(name=name, origin="") for name in ("r1", "r2")]
    np.testing.assert_allclose(temperatures_of(setups, saved(tmp_path, content)), [5, 20])


@pytest.mark.parametrize(
    ("content", "deviation"),
    [
        ("Mode,fn (Hz),xi (%)\n1,2.1,0.8\n", 0),
        ("Mode;Natural frequency;Damping ratio\n;Hz;%\n1;2,1;0,8\n", 0),
        (
            "Frequency [Hz]\tStd. Frequency [Hz]\tDamping [%]\tComplexity [%]\n2.1\t0.01\t0.8\t3\n",
            0.01,
        ),
    ],
)
def test_tables_of_modes(tmp_path, content, deviation):
    modes = read_given_modes(saved(tmp_path, content))
    found = [*modes.frequency, *modes.damping, *modes.frequency_std]
    assert found == pytest.approx([2.1, 0.008, deviation])


def test_frequencies_in_another_unit_are_not_taken_for_hertz(tmp_path):
    with pytest.raises(ew.InputError, match="not in Hz"):
        read_given_modes(saved(tmp_path, "Frequency,Damping\nrad/s,%\n13,1\n"))


NODES = {"1": (0, 0, 0), "2": (5, 1, 2), "3": (5, 5, 0), "4": (0, 5, 0)}
ROWS = [f"{name},{x},{y},{z}" for name, (x, y, z) in NODES.items()]


@pytest.mark.parametrize(
    "content",
    [
        "Node,X [m],Y [cm],Z [mm]\n1,0,0,0\n2,5,100,2000\n3,5,500,0\n4,0,500,0\n",
        "TABLE:  Joint Coordinates\nJoint,XorR,Y,Z,CoordType,GlobalX,GlobalY,GlobalZ\n"
        "Text,m,m,m,Text,m,m,m\n"
        + "".join(f"{row[0]},9,9,9,Cylindrical{row[1:]}\n" for row in ROWS),
        "sep=,\n# made by hand\n#node,x,y,z\n" + "\n".join(ROWS) + "\n####\nsee the drawing\n",
        "```csv\nnode,x,y,z\n" + "\n".join(ROWS) + "\nTotal,10,11,2\n```\n",
        "Header\nFrame\n\nNodes\n" + "\n".join(ROWS).replace(",", " ") + "\n\nLines\n1 2\n",
        'TABLE:  "JOINT COORDINATES"\n'
        + "".join(" Joint={} XorR={} _\n Y={} Z={}\n".format(*row.split(",")) for row in ROWS),
    ],
)
def test_nodes(tmp_path, content):
    assert load_geometry(saved(tmp_path, content)).geometry.nodes == NODES


def test_an_axis_under_an_unknown_title_is_not_taken_for_zero(tmp_path):
    with pytest.raises(ew.InputError, match="no column x; if 'Easting'"):
        load_geometry(saved(tmp_path, "node,Easting,y,z\n" + "\n".join(ROWS)))


@pytest.mark.parametrize(
    "lines",
    [
        "label,start,end\n1,3,4\n2,4,1\n",
        "Frame,JointI,JointJ,Length\nText,Text,Text,m\n7,3,4,5\n9,4,1,5\n",
        "Truss,A,B\n1,3,4\n2,4,1\n",
        "node 1,node 2,node 3\n3,4,1\n",
    ],
)
def test_a_column_that_numbers_the_lines_is_no_node(tmp_path, lines):
    saved(tmp_path, "\n".join(ROWS), "nodes.csv")
    saved(tmp_path, lines, "lines.csv")
    assert load_geometry(tmp_path).geometry.lines == (("3", "4"), ("4", "1"))


POINTS = [["ptName", "x", "y", "z"], ["A", 0, 0, 3], ["B", 4, 0, 3]]
PYOMA2 = {
    "sensors": {
        "sensors coordinates": [POINTS[0], ["ch1", 0, 0, 3], ["ch2", 0, 0, 3], ["ch3", 4, 0, 3]],
        "sensors directions": [POINTS[0], ["ch1", -1, 0, 0], ["ch2", 0, 1, 0], ["ch3", 1, 0, 0]],
        "sensors lines": [["label", "start", "end"], [1, 1, 3]],
    },
    "points": {
        "points coordinates": POINTS,
        "mapping": [POINTS[0], ["A", "ch1", "ch2", 0], ["B", "ch3", "mean", 0]],
        "constraints": [["name", "ch1", "ch2"], ["mean", 0.5, 0.25]],
        "sensors sign": [POINTS[0], ["A", -1, 1, 0], ["B", 1, 1, 0]],
        "sensors lines": [["label", "start", "end"], [1, 1, 2]],
    },
}


@pytest.mark.parametrize("kind", PYOMA2)
def test_pyoma2_workbooks_name_the_channels_in_order(tmp_path, kind):
    book = openpyxl.Workbook()
    names = [["setup No.", "chann. 1", "chann. 2", "chann. 3"], [1, "ch1", "ch2", "ch3"]]
    for title, rows in ({"sensors names": names} | PYOMA2[kind]).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "geo.xlsx")
    campaign = ew.open(three_modes(100), rate=50, geometry=tmp_path / "geo.xlsx")
    geometry = campaign.geometry
    assert [(c.name, geometry.nodes[c.node], c.direction) for c in campaign.setups[0].channels] == [
        ("ch1", (0, 0, 3), (-1, 0, 0)),
        ("ch2", (0, 0, 3), (0, 1, 0)),
        ("ch3", (4, 0, 3), (1, 0, 0)),
    ]
    assert geometry.lines == (tuple(geometry.nodes),)
    if kind == "points":  # ch1 reads the opposite of x(A)
        assert geometry.constraints.equations == ((("B", 1, -1), ("A", 0, -0.5), ("A", 1, 0.25)),)

"""Ways of saving a record as text."""

import gzip
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

import numpy as np

from tests.catalog.records import NAMES, RATE, START, Form


def seconds(row: int) -> str:
    return f"{row / RATE:.2f}"


def dated(pattern: str) -> Callable[[int], str]:
    return lambda row: (START + timedelta(seconds=row / RATE)).strftime(pattern)


def text(
    head: str = "time,Süd,Mitte,Nord\n",
    *,
    time: Callable[[int], str] | None = seconds,
    number: Callable[[float], str] = repr,
    mark: str = ",",
    end: str = "\n",
    change: Callable[[str], str] = str,
    encoding: str = "utf-8",
    pack: Callable[[bytes], bytes] = bytes,
) -> Callable[[Path, np.ndarray], object]:
    def write(path: Path, values: np.ndarray) -> None:
        rows = (
            mark.join([*([time(row)] if time else []), *map(number, cells)]) + end
            for row, cells in enumerate(values.tolist())
        )
        path.write_bytes(pack(change(head + "".join(rows)).encode(encoding)))

    return write


def _german(content: str) -> str:
    return content.replace(",", ";").replace(".", ",")


def _aaa(folder: Path, values: np.ndarray) -> None:
    folder.mkdir()
    for number, (name, column) in enumerate(zip(NAMES, values.T, strict=True)):
        lines = [name, len(column), 1 / RATE, *column, "Timehistories end here", "Segment 1"]
        (folder / f"{number}.aaa").write_text("\r\n".join(map(str, lines)), "utf-8")


def _each_channel(key: str, value: str) -> str:
    return "\t".join([key, *[value] * 3]) + "\t\n"


LVM_HEAD = (
    "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\t\nChannels\t3\t\t\t\n"
    + _each_channel("Samples", "100")
    + _each_channel("Date", "2024/03/25")
    + _each_channel("Time", "23:59:50")
    + _each_channel("Y_Unit_Label", "g")
    + _each_channel("Delta_X", "0.020000")
    + "***End_of_Header***\t\t\t\t\nX_Value\tSüd\tMitte\tNord\tComment\n"
)
_TITLED = "Bridge 7, span 2\nOperator: none\n\nTime,Süd,Mitte,Nord\ns,g,g,g\n"
_TOA5 = (
    '"TOA5","Deck","CR6","1234","CR6.Std.10","CPU:deck.CR6","4711","Fast"\n'
    '"TIMESTAMP","RECORD","Süd","Mitte","Nord"\n"TS","RN","g","g","g"\n"","","Smp","Smp","Smp"\n'
)


def _dates(pattern: str, head: str = "time,Süd,Mitte,Nord\n", mark: str = ",") -> Form:
    return Form(
        ".csv", text(head.replace(",", mark), time=dated(pattern), mark=mark), has_start=True
    )


TEXT_FORMS = {
    "csv": Form(".csv", text()),
    "gzip": Form(".csv.gz", text(pack=gzip.compress)),
    "tabs": Form(".tsv", text(change=lambda t: t.replace(",", "\t"))),
    "bare": Form(".txt", np.savetxt, has_rate=False, has_names=False),
    "bare with time": Form(".txt", text("", mark=" "), has_names=False, finding="time column"),
    "aligned": Form(".asc", text("# time  Süd  Mitte  Nord\n", number="{:12.4f}".format, mark=" ")),
    "byte-order mark": Form(".csv", text(encoding="utf-8-sig")),
    "utf-16": Form(".txt", text(encoding="utf-16", end="\r\n")),
    "utf-16 unmarked": Form(".txt", text(encoding="utf-16-be")),
    "code page": Form(".csv", text(encoding="cp1252"), finding="encoding"),
    "crlf": Form(".csv", text(change=lambda t: t.replace("\n", "\r\n"))),
    "cr": Form(".csv", text(change=lambda t: t.replace("\n", "\r"))),
    "no last line end": Form(".csv", text(change=str.rstrip)),
    "decimal commas": Form(".csv", text(change=_german)),
    "decimal commas, tabs": Form(".txt", text(change=lambda t: _german(t).replace(";", "\t"))),
    "quoted decimal commas": Form(
        ".csv",
        text(
            number=lambda x: f'"{_german(repr(x))}"', time=lambda row: f'"{_german(seconds(row))}"'
        ),
    ),
    "sep line": Form(".csv", text(change=lambda t: "sep=;\n" + _german(t))),
    "title and units": Form(".csv", text(_TITLED), unit="g"),
    "units in names": Form(".csv", text("t [s],Süd [g],Mitte (g),Nord [g]\n"), unit="g"),
    "stated rate": Form(".csv", text("Sample rate: 50 Hz\nSüd,Mitte,Nord\n", time=None)),
    "empty lines": Form(".csv", text(end="\n\n")),
    "empty rows": Form(
        ".csv",
        text(change=lambda t: t.replace("\n1.00", "\n,,,\n1.00") + ",,,\n" * 5),
        finding="empty rows",
    ),
    "trailing separators": Form(".csv", text(change=lambda t: t.replace("\n", ",\n"))),
    "footer": Form(".csv", text(change=lambda t: t + "\nEnd of record\n"), finding="footer"),
    "fortran": Form(
        ".dat",
        text("", number=lambda x: f"{x:16.8E}".replace("E", "D"), mark=" "),
        has_names=False,
        finding="time column",
    ),
    "milliseconds": Form(".csv", text("time_ms,Süd,Mitte,Nord\n", time=lambda row: str(20 * row))),
    "unix time": Form(
        ".csv", text(time=lambda row: f"{START.timestamp() + row / RATE:.3f}"), has_start=True
    ),
    "index": Form(
        ".csv", text(",Süd,Mitte,Nord\n", time=str), has_rate=False, finding="time column"
    ),
    "index and time": Form(
        ".csv", text("No.,Zeit,Süd,Mitte,Nord\n", time=lambda row: f"{row + 1},{seconds(row)}")
    ),
    "packet counter": Form(
        ".csv",
        text("count,Süd,Mitte,Nord\n", time=lambda row: str(row % 16)),
        has_rate=False,
        finding="time reset",
    ),
    "iso dates": _dates("%Y-%m-%dT%H:%M:%S.%fZ"),
    "german dates": _dates("%d.%m.%Y %H:%M:%S,%f", mark=";"),
    "us dates": _dates("%m/%d/%Y %I:%M:%S.%f %p"),
    "named months": _dates("%d-%b-%Y %H:%M:%S.%f"),
    "date and time apart": _dates("%d/%m/%Y,%H:%M:%S.%f", "Date,Time,Süd,Mitte,Nord\n"),
    "dates among blanks": _dates("%Y-%m-%d %H:%M:%S.%f", mark=" "),
    "time of day": Form(".csv", text(time=dated("%H:%M:%S.%f"))),
    "calendar columns": Form(
        ".csv",
        text(
            "Year,Month,Day,Hour,Minute,Second,Süd,Mitte,Nord\n", time=dated("%Y,%m,%d,%H,%M,%S.%f")
        ),
    ),
    "campbell": Form(
        ".dat",
        text(_TOA5, time=lambda row: dated(f'"%Y-%m-%d %H:%M:%S.%f",{row}')(row)),
        has_start=True,
        unit="g",
    ),
    "lvm": Form(".lvm", text(LVM_HEAD, mark="\t"), has_start=True, unit="g"),
    "aaa": Form("", _aaa),
}

"""Ways of saving a record as strong-motion programs and loggers do, from their descriptions."""

import json
import struct
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from tests.catalog.readers.text_forms import dated, seconds, text
from tests.catalog.records import NAMES, RATE, START, Form


def wrapped(values: np.ndarray, per_line: int, spelling: str = "{:15.7E}") -> str:
    lines = (values[at : at + per_line] for at in range(0, len(values), per_line))
    return "".join("".join(map(spelling.format, line)) + "\n" for line in lines)


def at2(path: Path, column: np.ndarray, event: str = "Test, 3/25/2024, Bridge") -> None:
    head = f"PEER NGA RECORD\n{event}, {path.stem}\nACCELERATION TIME SERIES IN UNITS OF G\n"
    path.write_text(f"{head}NPTS= {len(column)}, DT= .0200 SEC,\n{wrapped(column, 5)}", "utf-8")


def v2_channel(number: int, column: np.ndarray) -> str:
    head = (
        f"Corrected accelerogram   12345-V1234-24085.01       Chan {number:2}:  Tran\n"
        "12345-V1234-24085.01     Start time: 03/25/24, 23:59:50.0 UTC (GPS)\n    1  100    1\n"
    )
    parts = (
        f" {len(column)} points of {kind} data equally spaced at 0.020 sec, in {unit}. (8f10.5)\n"
        + wrapped(column * factor, 8, "{:10.5f}")
        for kind, unit, factor in (("accel", "cm/sec2", 1), ("veloc", "cm/sec", 0.5))
    )
    return f"{head}{''.join(parts)}/&  ----------  End of data for channel {number}  ----\n"


def _v2_archive(path: Path, values: np.ndarray) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, column in enumerate(values.T, 1):
            archive.writestr(f"CHAN{number:03}.V2", v2_channel(number, column))
            archive.writestr(f"CHAN{number:03}.V3", "Response and Fourier amplitude spectra\n1 2\n")
        archive.writestr("ReadMe.txt", "Preliminary data")


def sac(path: Path, column: np.ndarray, component: str, delay: float = 0, order: str = "<") -> None:
    floats, integers = np.full(70, -12345, f"{order}f4"), np.full(40, -12345, f"{order}i4")
    floats[[0, 5]] = 1 / RATE, delay
    integers[[0, 1, 2, 3, 4, 5, 6, 9, 15, 35]] = 2024, 85, 23, 59, 50, 0, 6, len(column), 1, 1
    labels = ["DECK", *["-12345"] * 19, component, "XX", "-12345", "-12345"]
    header = floats.tobytes() + integers.tobytes() + "".join(f"{s:8}" for s in labels).encode()
    path.write_bytes(header + column.astype(f"{order}f4").tobytes())


def _folder(write):
    def write_all(folder: Path, values: np.ndarray) -> None:
        folder.mkdir()
        for number, column in enumerate(values.T):
            write(folder, number, column)

    return write_all


def tob1(path: Path, values: np.ndarray, kind: str = "IEEE4", dtype: str = "<f4") -> None:
    head = [
        ["TOB1", "Deck", "CR6", "1", "OS", "CPU:deck.CR6", "1", "Fast"],
        ["SECONDS", "NANOSECONDS", "RECORD", *NAMES],
        ["SECONDS", "NANOSECONDS", "RN", "g", "g", "g"],
        ["", "", "", "Smp", "Smp", "Smp"],
        ["ULONG"] * 3 + [kind] * 3,
    ]
    first = int((START - datetime(1990, 1, 1, tzinfo=UTC)).total_seconds())
    rows = (
        struct.pack("<III", first + i // 50, i % 50 * 20_000_000, i) + row.astype(dtype).tobytes()
        for i, row in enumerate(values)
    )
    lines = "".join(",".join(f'"{cell}"' for cell in line) + "\r\n" for line in head)
    path.write_bytes(lines.encode() + b"".join(rows))


def _catman(path: Path, values: np.ndarray) -> None:
    def label(words: str) -> bytes:
        return struct.pack("<h", len(words.encode("cp1252"))) + words.encode("cp1252")

    days = (START - datetime(1899, 12, 30, tzinfo=UTC)).total_seconds() / 86400
    columns = [("Time", "s", np.arange(len(values)) / RATE)]
    columns += [(name, "g", column) for name, column in zip(NAMES, values.T, strict=True)]
    head = label("") * 33 + struct.pack("<hi", 4, len(values)) + bytes(4 * 5)
    for number, (name, unit, _) in enumerate(columns):
        head += struct.pack("<hi", number, len(values)) + label(name) + label(unit) + label("")
        head += struct.pack("<hhdidd", 0, 8, days, 148, days, 1000 / RATE) + bytes(132 + 5 + 2 + 4)
    samples = b"".join(column.astype("<f8").tobytes() for *_, column in columns)
    path.write_bytes(struct.pack("<hi", 5012, 6 + len(head)) + head + samples)


def _frame(values: np.ndarray) -> pd.DataFrame:
    times = pd.date_range(START, periods=len(values), freq="20ms")
    return pd.DataFrame({"time": times} | dict(zip(NAMES, values.T, strict=True)))


def _json(content):
    return lambda path, values: path.write_text(json.dumps(content(values), indent=1), "utf-8")


def _columns(values: np.ndarray) -> dict:
    return dict(zip(NAMES, values.T.tolist(), strict=True))


def _packets(path: Path, values: np.ndarray) -> None:
    lines = (
        json.dumps({"time": at / RATE} | _columns(values[at : at + 20]))
        for at in range(0, len(values), 20)
    )
    path.write_text("\n".join(lines), "utf-8")


def _zipped(path: Path, values: np.ndarray) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("day 1/deck.csv", _frame(values).to_csv(index=False))
        archive.writestr("__MACOSX/._deck.csv", b"\0\5\26\7")


def _serial(line: str, head: str = "Booting\nSample rate: 50 Hz\n"):
    def write(path: Path, values: np.ndarray) -> None:
        clock = dated("%H:%M:%S.%f")
        rows = (line.format(*row, t=clock(i)[:-3]) for i, row in enumerate(values.tolist()))
        path.write_text(head + "\r\n".join(rows) + "\r\n", "utf-8")

    return write


def _long(path: Path, values: np.ndarray) -> None:
    _frame(values).melt("time", var_name="sensor").to_csv(path, index=False)


LOGGER_FORMS = {
    "peer": Form("", _folder(lambda f, n, c: at2(f / f"{n}.AT2", c)), has_names=False, unit="g"),
    "csmip archive": Form(".zip", _v2_archive, has_names=False, has_start=True, unit="cm/sec2"),
    "csmip": Form(
        ".v2",
        lambda p, v: p.write_text("".join(v2_channel(n, c) for n, c in enumerate(v.T, 1))),
        has_names=False,
        has_start=True,
        unit="cm/sec2",
    ),
    "sac": Form(
        "",
        _folder(lambda f, n, c: sac(f / f"deck.{n}", c, f"HN{n}", order="<><"[n])),
        has_names=False,
        has_start=True,
    ),
    "tob1": Form(".dat", tob1, has_start=True, unit="g"),
    "catman": Form(".bin", _catman, has_start=True, unit="g"),
    "feather": Form(".feather", lambda p, v: _frame(v).to_feather(p), has_start=True),
    "json": Form(".json", _json(lambda v: {"info": {"fs": RATE}} | _columns(v))),
    "json matrix": Form(".json", _json(lambda v: {"dt": 0.02, "names": NAMES, "y": v.tolist()})),
    "json channels": Form(
        ".json",
        _json(lambda v: [{"name": n, "fs": RATE, "data": c} for n, c in _columns(v).items()]),
    ),
    **{
        f"json {orient}": Form(
            ".json",
            lambda p, v, orient=orient: _frame(v).to_json(p, orient=orient, date_format="iso"),
            has_start=True,
        )
        for orient in ("records", "columns")
    },
    "json split": Form(
        ".json",
        lambda p, v: _frame(v).set_index("time").to_json(p, orient="split", date_format="iso"),
        has_start=True,
    ),
    "json lines": Form(
        ".jsonl.gz",
        lambda p, v: _frame(v).to_json(p, orient="records", lines=True, date_format="iso"),
        has_start=True,
    ),
    "json packets": Form(".jsonl", _packets),
    "zip": Form(".zip", _zipped, has_start=True),
    "labels": Form(".txt", _serial("Süd: {}, Mitte: {}, Nord: {} m/s^2"), unit="m/s^2"),
    "plotter": Form(".txt", _serial("Süd:{}\tMitte:{}\tNord:{}")),
    "a line each": Form(".txt", _serial("Süd = {} g\nMitte = {} g\nNord = {} g\n"), unit="g"),
    "arrows": Form(".txt", _serial("{t} -> {},{},{}", "23:59:49.000 -> Süd,Mitte,Nord\n")),
    "brackets": Form(".log", _serial("[{t}] acc: {} {} {}", ""), has_names=False),
    "long table": Form(".csv", _long, has_start=True, finding="long table"),
    "a clock each": Form(
        ".csv",
        lambda p, v: pd.concat(
            [
                pd.DataFrame({"t [s]": np.arange(len(v)) / RATE, n: c})
                for n, c in _columns(v).items()
            ],
            axis=1,
        ).to_csv(p, index=False),
    ),
    "minutes": Form(".csv", text("Time_min,Süd,Mitte,Nord\n", time=lambda row: repr(row / 3000))),
    "uptime": Form(
        ".csv",
        text("timestamp,Süd,Mitte,Nord\n", time=lambda row: str(8 * 10**14 + 2 * 10**7 * row)),
        finding="time column",
    ),
    "dotnet ticks": Form(
        ".csv", text(time=lambda row: str(638_470_079_900_000_000 + 200_000 * row)), has_start=True
    ),
    "hhmmss": Form(".csv", text(time=dated("%H%M%S.%f")), finding="time column"),
    "newest first": Form(
        ".csv",
        lambda p, v: _frame(v)[::-1].to_csv(p, index=False),
        has_start=True,
        finding="order",
    ),
    "start after export date": Form(
        ".csv",
        text(
            "Date: 2024-05-01 12:00\nStart: 2024-03-25 23:59:50\nt,Süd,Mitte,Nord\n", time=seconds
        ),
        has_start=True,
    ),
}

"""Strong-motion records as text: PEER's AT2 files, and Volume 2 of the California program CSMIP.

Both write one channel over several values a line, below a line that gives their count and step.
"""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from eigenwatch.catalog.readers.metadata import rate_from_step
from eigenwatch.catalog.readers.separate_channels import SeparateChannel
from eigenwatch.catalog.readers.uff_sets import numbers_in
from eigenwatch.catalog.schema.limits import MAX_CHANNEL_FILE_BYTES
from eigenwatch.catalog.schema.units import is_unit
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import read_small_text

_STEP = r"[\d.]+(?:e[+-]?\d+)?"
_PEER_COUNT = re.compile(
    rf"(?i)NPTS *= *(\d+)[ ,]+DT *= *({_STEP}).*|(\d+) +({_STEP}) +NPTS[ ,]+DT.*"
)
_ACCELERATIONS = re.compile(
    rf"(?i)(?P<count>\d+) +points of accel\w* data equally spaced at +(?P<step>{_STEP}) +sec"
    r"(?P<rest>.*)\n"
)
_CSMIP_START = re.compile(
    r"(?i)(?:start|trigger) time: *(\d+)/ *(\d+)/ *(\d+),?"
    r" +(\d+): ?(\d+)(?:: *([\d.]+))? *(?:utc|gmt)"
)
_CSMIP_FIELD_WIDTH = 10


def peer_series(path: Path) -> list[SeparateChannel]:
    """The channel in an AT2, VT2 or DT2 file. It is named after the file."""
    text = read_small_text(path, MAX_CHANNEL_FILE_BYTES)
    stated = _PEER_COUNT.search(text)
    assert stated  # the format is recognised by that line
    count, step = filter(None, stated.groups())
    values = numbers_in(re.sub(r"(?m)^\s*\*\*\*.*", "", text[stated.end() :]).encode())
    unit = re.search(r"(?i)units of +([^\s.,]+)", text[: stated.start()])
    channel = SeparateChannel.of(
        path.stem,
        _counted(values, int(count), path),
        rate_hz=rate_from_step(float(step), step),
        unit=unit[1].lower() if unit else "",
        event=text.split("\n", 2)[1].rpartition(",")[0],  # the line ends with the component
    )
    return [channel]


def csmip_series(path: Path) -> list[SeparateChannel]:
    """The accelerations in a V2 file, named `Chan 7` and so on. Their integrals are not read."""
    text = read_small_text(path, MAX_CHANNEL_FILE_BYTES)
    sections = re.split(r"(?im)^/&.*\n?", text)
    if sections.pop().strip(" \n\0\x1a") or not sections:
        raise InputError(f"{path}: ends before the line '/&' that closes a channel; copy it again")
    return [_csmip_channel(section, path) for section in sections if section.strip()]


def _csmip_channel(section: str, path: Path) -> SeparateChannel:
    stated = _ACCELERATIONS.search(section)
    if not stated:
        raise InputError(f"{path}: a channel lacks the line 'points of accel data'; copy it again")
    header, rest = section[: stated.start()], stated["rest"]
    body = re.split(r"(?i)\n *\d+ +points of", section[stated.end() :], maxsplit=1)[0]
    # Large values fill their fields and touch, so the fields are cut by their width.
    form = re.search(r"(?i)\(\d+[fe](\d+)\.\d+\)", rest)
    width = int(form[1]) if form else _CSMIP_FIELD_WIDTH
    lines = (line.rstrip() for line in body.split("\n"))
    fields = [line[at : at + width] for line in lines for at in range(0, len(line), width)]
    units = (word.lower() for word in re.findall(r"[A-Za-z][\w/]*", rest))
    # A recorder counts its own channels, and a station of several recorders counts them all.
    number = re.search(r"(?i)sta\.? *ch(?:a?n)?:? *(\d+)", header) or re.search(
        r"(?i)\bchan *(\d+)", header
    )
    return SeparateChannel.of(
        f"Chan {int(number[1])}" if number else path.stem,
        _counted(np.array(fields, float), int(stated["count"]), path),
        rate_hz=rate_from_step(float(stated["step"]), stated["step"]),
        start_time=_csmip_start(header),
        unit=next((unit for unit in units if unit != "in" and is_unit(unit)), "cm/sec2"),
    )


def _csmip_start(header: str) -> datetime | None:
    if not (stated := _CSMIP_START.search(header)):
        return None
    month, day, year, hour, minute = map(int, stated.groups()[:5])
    year += 0 if year > 99 else 1900 if year >= 60 else 2000
    try:
        moment = datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:  # film recorders without a clock leave zeros there
        return None
    return moment + timedelta(seconds=float(stated[6] or 0))


def _counted(values: np.ndarray, count: int, path: Path) -> np.ndarray:
    """Some programs fill the last line, of at most 10 values, with zeros."""
    if not count <= len(values) < count + 10 or values[count:].any():
        raise InputError(
            f"{path}: announces {count:,} samples but holds {len(values):,}; copy the file again"
        )
    return values[:count]

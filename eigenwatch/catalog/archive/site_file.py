"""The file SITE.toml, which says where a site's records are and how they are tested."""

import math
import os
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import ConfigDict, Field, PositiveFloat, PositiveInt, PrivateAttr

from eigenwatch.catalog.archive.alerts import Alerts, Share
from eigenwatch.catalog.archive.file_times import iso, stamp_pattern
from eigenwatch.errors import InputError
from eigenwatch.text.durations import seconds
from eigenwatch.text.places import as_url
from eigenwatch.text.toml_files import TomlTable, load_toml, resolve_path


class Period(TomlTable):
    start: datetime | date = Field(alias="from")
    end: datetime | date = Field(alias="to")


class LaterPeriod(TomlTable):
    """It starts with its change, unless it says otherwise."""

    start: datetime | date | None = Field(None, alias="from")
    end: datetime | date = Field(alias="to")


class Change(TomlTable):
    """Something that was done on purpose, such as a repair, and what is healthy from then on."""

    at: datetime | date
    note: str = ""
    healthy: LaterPeriod | None = None
    baseline: str | None = None


@dataclass(frozen=True)
class Era:
    """The time between two dated changes, in which one baseline holds.

    Times are seconds since 1970, and each end is included. Windows before `tested_from` were
    recorded during the works, so they are not tested.
    """

    start: float
    end: float
    tested_from: float
    healthy: tuple[float, float] | None
    baseline: str | None
    note: str = ""


class Identify(TomlTable):
    min_frequency: float | None = None
    max_frequency: float | None = None
    decimation: int | None = None
    block_rows: int | None = None
    max_order: int | None = None
    max_damping: float = 0.2
    weighting: Literal["cva", "br"] = "cva"


class LogEntry(TomlTable):
    """`file` may be a pattern. The log named temperature is in °C, and feeds the damage test."""

    name: str = "temperature"
    file: str
    column: str | None = None
    timezone: str | None = None
    date_format: str | None = None
    lag_hours: Annotated[float, Field(ge=0)] | None = None


class Flutter(TomlTable):
    mode: float | list[float] | None = None
    critical_damping: Share | list[Share]
    false_alarm_seconds: PositiveFloat = 365 * 86_400.0


class Track(TomlTable):
    model: str
    particles: PositiveInt | None = None


class Site(TomlTable):
    model_config = ConfigDict(hide_input_in_errors=True)  # a traceback must not show a token

    archive: str
    records: str | list[str]
    name: str = ""
    rate_hz: PositiveFloat | None = None
    timestamp: str | None = None
    timezone: str = "UTC"
    window: str | PositiveFloat | None = None
    settle_seconds: Annotated[float, Field(ge=0)] = 0.0
    channels: list[str | int] | None = None
    drop: list[str | int] | None = None
    variable: str | None = None
    channels_in: Literal["rows", "columns", "wrapped"] | None = None
    time_column: str | int | None = None
    sensor_column: str | int | None = None
    ignore_times: bool | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    baseline: str | None = None
    healthy: Period | None = None
    changes: list[Change] = Field(default_factory=list)
    identify: Identify = Identify()
    logs: list[LogEntry] = Field(default_factory=list)
    flutter: Flutter | None = None
    track: Track | None = None
    alerts: Alerts = Alerts()
    _origin: Path = PrivateAttr()

    @property
    def origin(self) -> Path:
        return self._origin

    def path(self, written: str) -> Path:
        return resolve_path(written, self._origin)

    def zone(self, name: str | None = None) -> ZoneInfo:
        try:
            return ZoneInfo(name or self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"{self._origin}: timezone is {name or self.timezone!r}; name one such as "
                "Europe/Zurich, or Etc/GMT-1 for a clock that stays at UTC+1"
            ) from None

    def instant(self, moment: datetime | date, *, end: bool = False) -> float:
        """Seconds since 1970. A day as the `end` of a period counts in full."""
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment, time.max if end else time.min)
        return moment.replace(tzinfo=moment.tzinfo or self.zone()).astimezone(UTC).timestamp()

    def reading_options(self) -> dict[str, Any]:
        names = ("variable", "channels_in", "time_column", "encoding", "decimal", "date_format")
        # These are left out unless set, for the options are part of every window's name.
        later = [
            name for name in ("sensor_column", "ignore_times") if getattr(self, name) is not None
        ]
        return {"rate": self.rate_hz} | {name: getattr(self, name) for name in (*names, *later)}

    @property
    def title(self) -> str:
        return self.name or self._origin.stem

    @property
    def patterns(self) -> list[str]:
        return [self.records] if isinstance(self.records, str) else self.records

    @property
    def window_seconds(self) -> float | None:
        return None if self.window is None else seconds(str(self.window), f"{self._origin}: window")

    def eras(self) -> list[Era]:
        changes = sorted(self.changes, key=lambda change: self.instant(change.at))
        starts = [self.instant(change.at) for change in changes]
        ends = [math.nextafter(start, -math.inf) for start in starts] + [math.inf]
        healthy = None
        if self.healthy:
            last = min(self.instant(self.healthy.end, end=True), ends[0])
            healthy = (self.instant(self.healthy.start), last)
        eras = [Era(-math.inf, ends[0], -math.inf, healthy, self.baseline)]
        for change, start, end in zip(changes, starts, ends[1:], strict=True):
            first, healthy = start, None
            if change.healthy:
                first = self.instant(change.healthy.start or change.at)
                healthy = (first, min(self.instant(change.healthy.end, end=True), end))
            eras.append(Era(start, end, first, healthy, change.baseline, change.note))
        return eras


def load_site(path: str | os.PathLike[str]) -> Site:
    site = load_toml(path, Site)
    site._origin = Path(path).absolute()
    if as_url(site.archive.strip()):
        raise InputError(
            f"{path}: archive is a URL, but an archive needs file locks and renames; name a folder "
            "on a disk or a mounted share"
        )
    if any(as_url(pattern.strip()) for pattern in site.patterns):
        raise InputError(f"{path}: records is a URL; copy or mount the files, and name that folder")
    for name in (None, *(entry.timezone for entry in site.logs)):
        site.zone(name)
    if site.timestamp:
        stamp_pattern(site.timestamp, str(path))
    if (site.window_seconds or 1) < 1:
        raise InputError(f'{path}: window is under a second; write a length such as "10min"')
    for era in site.eras():
        _check_era(era, path)
    if site.flutter and not (site.baseline or site.healthy or site.changes):
        raise InputError(f"{path}: the flutter test needs a baseline or a healthy period; add one")
    if len({entry.name for entry in site.logs}) < len(site.logs):
        raise InputError(
            f"{path}: two logs have one name; give each its own, or one a pattern of files"
        )
    return site


def _check_era(era: Era, path: object) -> None:
    dated = math.isfinite(era.start)
    place = f"{path}: the change at {iso(era.start)}" if dated else str(path)
    if era.end < era.start:
        raise InputError(f"{place}: is there twice; make one change of the two")
    if era.baseline and era.healthy:
        raise InputError(f"{place}: has both a baseline and a healthy period; keep one of them")
    if dated and not (era.baseline or era.healthy):
        raise InputError(f"{place}: needs a new healthy period; add healthy.to, or a baseline")
    if era.healthy and not era.start <= era.healthy[0] <= era.end:
        raise InputError(
            f"{place}: the healthy period starts on the wrong side of a change; correct the dates"
        )
    if era.healthy and era.healthy[0] >= era.healthy[1]:
        raise InputError(f"{place}: the healthy period ends before it starts; swap from and to")

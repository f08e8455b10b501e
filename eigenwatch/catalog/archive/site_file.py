"""SITE.toml."""

import os
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, PositiveFloat, PositiveInt, PrivateAttr, field_validator

from eigenwatch.catalog.archive.file_times import stamp_pattern
from eigenwatch.errors import InputError
from eigenwatch.text.toml_files import TomlTable, load_toml, resolve_path

Share = Annotated[float, Field(gt=0, lt=1)]


class Period(TomlTable):
    start: datetime | date = Field(alias="from")
    end: datetime | date = Field(alias="to")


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


class Alerts(TomlTable):
    alpha: Share = 0.001
    persistence: PositiveInt = 3
    silence_seconds: PositiveFloat | None = None
    webhook: str | None = None
    command: Annotated[list[str], Field(min_length=1)] | None = None

    @field_validator("webhook")
    @classmethod
    def _is_web_address(cls, address: str) -> str:
        if urlsplit(address).scheme not in ("http", "https") or not urlsplit(address).hostname:
            raise ValueError("it must start with https:// or http://")
        return address


class Site(TomlTable):
    archive: str
    records: str | list[str]
    name: str = ""
    rate_hz: PositiveFloat | None = None
    timestamp: str | None = None
    timezone: str = "UTC"
    settle_seconds: Annotated[float, Field(ge=0)] = 0.0
    channels: list[str | int] | None = None
    drop: list[str | int] | None = None
    variable: str | None = None
    channels_in: Literal["rows", "columns"] | None = None
    time_column: str | int | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    baseline: str | None = None
    healthy: Period | None = None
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
        return {"rate": self.rate_hz} | {name: getattr(self, name) for name in names}


def load_site(path: str | os.PathLike[str]) -> Site:
    site = load_toml(path, Site)
    site._origin = Path(path).absolute()
    for name in (None, *(entry.timezone for entry in site.logs)):
        site.zone(name)
    if site.timestamp:
        stamp_pattern(site.timestamp, str(path))
    if site.baseline and site.healthy:
        raise InputError(f"{path}: has both a baseline and a healthy period; keep one of them")
    if site.healthy and site.instant(site.healthy.start) >= site.instant(
        site.healthy.end, end=True
    ):
        raise InputError(f"{path}: the healthy period ends before it starts; swap from and to")
    if site.flutter and not (site.baseline or site.healthy):
        raise InputError(f"{path}: the flutter test needs a baseline or a healthy period; add one")
    if len({entry.name for entry in site.logs}) < len(site.logs):
        raise InputError(
            f"{path}: two logs have one name; give each its own, or one a pattern of files"
        )
    return site

"""The TOML manifest: which files make a campaign, and what their sensors are."""

from datetime import datetime
from pathlib import Path
from typing import Any, Literal, cast

from pydantic import Field, PositiveFloat, StrictInt

from eigenwatch.catalog.channels.sensors import Sensor
from eigenwatch.catalog.geometry.entry import GeometryEntry
from eigenwatch.catalog.geometry.tables import sensors_in
from eigenwatch.catalog.readers.small_tables import read_lines
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.text.toml_files import TomlTable, load_toml, resolve_path

_Columns = list[StrictInt | str] | str


class _Reading(TomlTable):
    """Keys that hold for every setup at the top of the file, and for one setup in its table."""

    rate_hz: PositiveFloat | None = None
    references: _Columns | None = None
    channels: _Columns | None = None
    drop: _Columns | None = None
    variable: str | None = None
    channels_in: Literal["rows", "columns", "wrapped"] | None = None
    sensor_column: StrictInt | str | None = None
    one_setup: bool | None = None
    time_column: StrictInt | str | None = None
    ignore_times: bool | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    sensors: list[Sensor] = Field(default_factory=list)
    sensor_table: str | None = None

    def options(self) -> RecordOptions:
        """The record options that this table sets."""
        stated: dict[str, Any] = {key: getattr(self, key) for key in _Reading.model_fields}
        stated["rate"] = stated.pop("rate_hz")
        known = RecordOptions.__annotations__
        return cast(
            RecordOptions, {k: v for k, v in stated.items() if k in known and v is not None}
        )

    def all_sensors(self, manifest: Path) -> list[Sensor]:
        """The sensors in `sensor_table`, then those written in place."""
        if not self.sensor_table:
            return self.sensors
        table = resolve_path(self.sensor_table, manifest)
        return sensors_in(read_lines(table), str(table)) + self.sensors


class SetupEntry(_Reading):
    """One `[[setups]]` table. A `file` with wildcards stands for several setups."""

    file: str
    name: str = ""
    start_time: datetime | None = None


class Manifest(_Reading):
    """A whole manifest."""

    name: str = ""
    geometry: GeometryEntry | None = None
    setups: list[SetupEntry] = Field(min_length=1)


def load_manifest(path: Path) -> Manifest:
    """Read and check a manifest."""
    return load_toml(path, Manifest)

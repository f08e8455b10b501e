"""What a user says of the sensors beyond what the record file does: names, units, places."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from pydantic import StrictInt, model_validator

from eigenwatch.catalog.channels.selection import find_column, unknown_channel
from eigenwatch.catalog.schema.campaign import Channel, Vector
from eigenwatch.catalog.schema.directions import angles_vector, axis_vector
from eigenwatch.catalog.schema.units import quantity_of
from eigenwatch.errors import InputError
from eigenwatch.text.names import name_key, quoted
from eigenwatch.text.toml_files import TomlTable

# Beyond this, squares of the samples would leave the range of single precision.
_SMALLEST_GAIN = 1e-15


class Sensor(TomlTable):
    """One channel's description. `column` is its position or its name in the file.

    Without `column`, `name` picks the channel; with it, `name` renames the channel. The sensor
    reads `gain` times the true value, so its samples are divided by that.
    """

    column: StrictInt | str | None = None
    name: str | None = None
    unit: str | None = None
    quantity: str | None = None
    node: StrictInt | str | None = None
    direction: str | tuple[float, float, float] | None = None
    azimuth: float | None = None
    elevation: float | None = None
    gain: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.column is None and self.name is None:
            raise ValueError("says of no channel which it is; add its column or name")
        if self.gain is not None and not _SMALLEST_GAIN < abs(self.gain) < 1 / _SMALLEST_GAIN:
            raise ValueError(
                f"has the gain {self.gain:g}; give how many times the true value the sensor reads"
            )
        self.unit_vector()
        return self

    def unit_vector(self) -> Vector | None:
        """The direction, from an axis such as "-z", a vector, or angles in degrees."""
        has_angles = self.azimuth is not None or self.elevation is not None
        if self.direction is None:
            return angles_vector(self.azimuth or 0.0, self.elevation or 0.0) if has_angles else None
        if has_angles:
            raise ValueError("has both a direction and angles; keep one of them")
        if isinstance(self.direction, str):
            return axis_vector(self.direction)
        length = math.hypot(*self.direction)
        if length == 0:
            raise ValueError("has the direction [0, 0, 0]; give a vector along the sensor")
        x, y, z = (component / length for component in self.direction)
        return x, y, z


def describe_channels(
    channels: Sequence[Channel], sensors: Sequence[tuple[Sensor, bool]], origin: str
) -> tuple[Channel, ...]:
    """The channels with what `sensors` say, later ones last. Those paired with True must match."""
    described = list(channels)
    in_file = [channel.name for channel in channels]
    for sensor, required in sensors:
        item = f"name:{sensor.name}" if sensor.column is None else sensor.column
        column = find_column(item, [channel.name for channel in described], origin, "a sensor")
        if column is None:
            column = find_column(item, in_file, origin, "a sensor")
        if column is not None:
            described[column] = _described(described[column], sensor)
        elif required:
            raise unknown_channel(sensor.column or sensor.name, in_file, origin, "a sensor")
    keys = [name_key(channel.name) for channel in described]
    for channel in described:
        if keys.count(name_key(channel.name)) > 1:
            raise InputError(
                f"{origin}: two sensors are named {quoted(channel.name)}; give each its own name"
            )
    return tuple(described)


def _described(channel: Channel, sensor: Sensor) -> Channel:
    return replace(
        channel,
        name=sensor.name if sensor.name and sensor.column is not None else channel.name,
        unit=sensor.unit or channel.unit,
        quantity=(sensor.quantity or quantity_of(sensor.unit or "") or channel.quantity).lower(),
        node=channel.node if sensor.node is None else str(sensor.node).strip(),
        direction=sensor.unit_vector() or channel.direction,
        gain=sensor.gain or channel.gain,
    )

"""A measurement campaign in memory: its description, and handles to samples that stay on disk."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

import numpy as np

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Channel:
    """One sensor. Empty text and None mean unknown.

    `quantity` is acceleration, velocity, displacement, strain, force or other text;
    `direction` is a unit vector in the geometry's axes. `reference_rank` is set where references
    were given by position: they then pair up across setups by rank instead of by name.
    """

    name: str
    unit: str = ""
    quantity: str = ""
    node: str = ""
    direction: Vector | None = None
    reference: bool = False
    reference_rank: int | None = None


@dataclass(frozen=True)
class Finding:
    """Something that screening noticed in a record. `channel` is empty if it concerns them all."""

    kind: str
    channel: str
    message: str


class Samples(Protocol):
    """A small, picklable handle through which a worker reads its own rows of a record."""

    @property
    def n_rows(self) -> int: ...

    @property
    def chunk_rows(self) -> int:
        """Rows per stored chunk: reads that start at its multiples are the cheapest."""

    def read(self, start: int, stop: int) -> np.ndarray:
        """Rows start … stop − 1 as (row, channel), in the stored type. A gap is NaN."""


@dataclass(frozen=True)
class Setup:
    """One simultaneous record. `origin` names its file in messages."""

    name: str
    rate_hz: float
    channels: tuple[Channel, ...]
    samples: Samples
    origin: str = ""
    start_time: datetime | None = None
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class Geometry:
    """Node positions by name, and the lines and surfaces that join them."""

    nodes: dict[str, Vector]
    lines: tuple[tuple[str, str], ...] = ()
    surfaces: tuple[tuple[str, ...], ...] = ()


@dataclass(frozen=True)
class Campaign:
    """Setups measured one after another on one structure."""

    setups: tuple[Setup, ...]
    name: str = ""
    geometry: Geometry | None = field(default=None, repr=False)

"""A measurement campaign in memory: its description, and handles to samples that stay on disk."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

import numpy as np

from eigenwatch.tasks.shapes.constraints import Constraints

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Channel:
    """One sensor. Empty text and None mean unknown.

    `quantity` is acceleration, velocity, displacement, strain, force or other text;
    `direction` is a unit vector in the geometry's axes. `reference_rank` is set where references
    were given by position: they then pair up across setups by rank instead of by name. The sensor
    reads `gain` times the true value, and its samples have been divided by `applied_gain`.
    """

    name: str
    unit: str = ""
    quantity: str = ""
    node: str = ""
    direction: Vector | None = None
    reference: bool = False
    reference_rank: int | None = None
    gain: float = 1.0
    applied_gain: float = 1.0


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

    def __repr__(self) -> str:
        return f"<Setup {self.name!r}: {_size([self])}, {_count(len(self.findings), 'finding')}>"


@dataclass(frozen=True)
class Geometry:
    """Node positions by name, the lines and surfaces that join them, and rules of their motion."""

    nodes: dict[str, Vector]
    lines: tuple[tuple[str, str], ...] = ()
    surfaces: tuple[tuple[str, ...], ...] = ()
    constraints: Constraints = field(default_factory=Constraints)

    def __repr__(self) -> str:
        parts = {"node": self.nodes, "line": self.lines, "surface": self.surfaces}
        return f"<Geometry: {', '.join(_count(len(v), noun) for noun, v in parts.items())}>"


@dataclass(frozen=True)
class Campaign:
    """Setups measured one after another on one structure. `open` and `simulate` give one.

    Examples
    --------
    >>> campaign = ew.open(record, rate_hz=20)
    >>> campaign.setups[0].samples.read(0, 100).shape
    (100, 3)
    """

    setups: tuple[Setup, ...]
    name: str = ""
    geometry: Geometry | None = None

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<Campaign{name}: {_count(len(self.setups), 'setup')}, {_size(self.setups)}>"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _size(setups: Sequence[Setup]) -> str:
    channels = {each.name: each.reference for setup in setups for each in setup.channels}
    references = f" ({_count(sum(channels.values()), 'reference')})" * any(channels.values())
    seconds = sum(setup.samples.n_rows / setup.rate_hz for setup in setups)
    rates = {f"{setup.rate_hz:.6g} Hz" for setup in setups}
    rate = rates.pop() if len(rates) == 1 else f"{len(rates)} rates"
    return f"{_count(len(channels), 'channel')}{references}, {seconds:,.6g} s at {rate}"

"""Rows of a setup as tasks read them: float64, in consistent units, the columns in use only."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eigenwatch.catalog.schema.campaign import Campaign, Channel, Samples, Setup
from eigenwatch.catalog.schema.units import si_factor
from eigenwatch.catalog.storage.samples import ArraySamples, in_sequence
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.channel_roles import Roles

VALUES_PER_PIECE = 2**20  # what a task holds in memory at a time
_TASKS_PER_THREAD, _PIECES_PER_TASK, _MOST_TASKS = 16, 32, 30_000


@dataclass(frozen=True)
class Rows:
    """A stretch of a record, small enough to send to the worker that loads it."""

    samples: Samples
    start: int
    stop: int
    columns: tuple[int, ...] | None
    gains: Real | None

    def load(self) -> Real:
        values = self.samples.read(self.start, self.stop)
        if self.columns is not None:
            values = np.take(values, self.columns, axis=1)
        values = np.asarray(values, float)
        return values if self.gains is None else values * self.gains

    def part(self, start: int, stop: int) -> Self:
        """Counted from the first of these rows."""
        return replace(self, start=self.start + start, stop=min(self.start + stop, self.stop))

    def pieces(self, spans: Iterable[tuple[int, int]]) -> Iterator[Real]:
        """Load one part after another, which may overlap a little."""
        rows = replace(self, samples=in_sequence(self.samples, self.stop))
        return (rows.part(*span).load() for span in spans)

    def in_pieces(self) -> Iterator[Real]:
        """Load all these rows, a stored chunk at a time."""
        step = self.samples.chunk_rows
        return self.pieces((at, at + step) for at in range(0, self.stop - self.start, step))


@dataclass(frozen=True)
class SetupRows:
    """Some `columns` of a setup. `roles` counts among those. `in_si` converts the known units.

    `window` limits it to some rows, which it then counts from 0.
    """

    setup: Setup
    columns: tuple[int, ...]
    roles: Roles
    in_si: bool
    window: range | None = None

    @property
    def n_rows(self) -> int:
        return len(self.window) if self.window else self.setup.samples.n_rows

    @property
    def place(self) -> str:
        return self.setup.origin or self.setup.name

    @property
    def channels(self) -> list[Channel]:
        return [self.setup.channels[column] for column in self.columns]

    def rows(self, start: int, stop: int) -> Rows:
        samples, first = self.setup.samples, self.window.start if self.window else 0
        start, stop = first + start, first + min(stop, self.n_rows)
        if isinstance(samples, ArraySamples):  # or every task would carry the whole array
            samples, start, stop = ArraySamples(samples.values[start:stop]), 0, stop - start
        every = self.columns == tuple(range(len(self.setup.channels)))
        gains = np.array([si_factor(c.unit) or 1.0 for c in self.channels]) if self.in_si else None
        if gains is not None and (gains == 1).all():
            gains = None
        return Rows(samples, start, stop, None if every else self.columns, gains)

    def without(self, unwanted: set[int]) -> "SetupRows":
        kept = [k for k in range(len(self.columns)) if k not in unwanted]
        groups = (self.roles.references, self.roles.moving, self.roles.inputs)
        roles = Roles(*(tuple(kept.index(k) for k in group if k in kept) for group in groups))
        return replace(self, columns=tuple(self.columns[k] for k in kept), roles=roles)


def pieces_per_task(records: Iterable[SetupRows], n_threads: int = 16) -> int:
    """Enough that scheduling costs little and the graph stays small, yet no thread runs dry."""
    n_pieces = sum(record.n_rows * len(record.columns) for record in records) // VALUES_PER_PIECE
    worthwhile = min(n_pieces // (_TASKS_PER_THREAD * n_threads), _PIECES_PER_TASK)
    return max(worthwhile, -(-n_pieces // _MOST_TASKS), 1)


def has_mixed_units(campaign: Campaign) -> bool:
    channels = (channel for setup in campaign.setups for channel in setup.channels)
    return len({si_factor(channel.unit) or 1.0 for channel in channels}) > 1

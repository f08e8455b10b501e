"""The results that cost a pass over the samples, keyed by data, settings and version."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any, get_type_hints

import numpy as np

from eigenwatch.catalog.storage.checkpoints import Arrays, digest, load_cached, store
from eigenwatch.catalog.storage.samples import StoredSamples
from eigenwatch.workflows.common.records import SetupRows

_CHUNKS_PER_PROBE = 4096


class RecordStages:
    """Makes the stages of one record. Its name and place do not count: a moved store resumes."""

    def __init__(self, record: SetupRows) -> None:
        self._record = record
        self._in_memory: str | None = None

    def stage(self, kind: type, *settings: Any) -> "_Stage":
        """A result of the dataclass `kind` that depends on the record and on `settings` alone.

        An earlier stage among the settings stands for its result.
        """
        return _Stage(kind, self, settings)

    def probes(self) -> list[Callable[[], Any]]:
        samples = self._record.setup.samples
        if not isinstance(samples, StoredSamples):
            return []
        firsts = range(0, samples.n_chunks, _CHUNKS_PER_PROBE)
        return [_Checksums(samples, first) for first in firsts]

    def identity(self) -> tuple[Any, ...]:
        """All that the probes do not tell."""
        record, samples = self._record, self._record.setup.samples
        if isinstance(samples, StoredSamples):
            data: Any = samples.identity()
        else:
            step = samples.chunk_rows
            chunks = (samples.read(k, k + step) for k in range(0, samples.n_rows, step))
            data = self._in_memory = self._in_memory or digest(*map(digest, chunks))
        return data, vars(record) | {"setup": None}, [each.unit for each in record.channels]


@dataclass(frozen=True)
class _Checksums:
    samples: StoredSamples
    first: int

    def __call__(self) -> str:
        return digest(self.samples.checksums(self.first, self.first + _CHUNKS_PER_PROBE))


@dataclass(frozen=True)
class _Stage:
    kind: type
    source: RecordStages
    settings: tuple[Any, ...]

    def probes(self) -> list[Callable[[], Any]]:
        earlier = (each for each in self.settings if isinstance(each, _Stage))
        return [*self.source.probes(), *(probe for each in earlier for probe in each.probes())]

    def key(self, probed: Sequence[Any]) -> str:
        settings = [each.key(()) if isinstance(each, _Stage) else each for each in self.settings]
        return digest(self.kind.__name__, list(probed), self.source.identity(), settings)

    @property
    def files(self) -> "_Files":
        return _Files(self.kind)


@dataclass(frozen=True)
class _Files:
    """Plain arrays under their fields' names, so that nothing is ever unpickled."""

    kind: type

    def load(self, folder: str, key: str) -> Any:
        arrays = load_cached(folder, key)
        try:
            return None if arrays is None else _built(self.kind, arrays, "")
        except (KeyError, ValueError):  # a damaged directory can hide some of the arrays
            return None

    def save(self, folder: str, key: str, result: Any) -> None:
        store(folder, key, _flat(result, ""))


def _flat(value: Any, prefix: str) -> Arrays:
    if not is_dataclass(value):
        return {prefix: np.asarray(value)}
    parts = (
        _flat(getattr(value, name), f"{prefix}.{name}") for name in get_type_hints(type(value))
    )
    return {name: array for part in parts for name, array in part.items()}


def _built(kind: Any, arrays: Arrays, prefix: str) -> Any:
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind).items()
        return kind(**{name: _built(hint, arrays, f"{prefix}.{name}") for name, hint in hints})
    return arrays[prefix] if arrays[prefix].ndim else arrays[prefix].item()

"""A record to save and read back, and helpers that many tests of the catalog share."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.signal

import eigenwatch as ew

RATE = 50.0
NAMES = ["Süd", "Mitte", "Nord"]
START = datetime(2024, 3, 25, 23, 59, 50, tzinfo=UTC)
FREQUENCIES = (3.0, 7.5, 13.0)


def three_modes(n_rows: int) -> np.ndarray:
    """Multiples of 1/16, which every format and spelling holds exactly."""
    rng = np.random.default_rng(0)
    poles = np.exp(2 * np.pi * np.array(FREQUENCIES) * (1j * np.sqrt(1 - 1e-4) - 0.01) / RATE)
    modal = np.column_stack(
        [
            scipy.signal.lfilter([1], np.poly([pole, pole.conj()]).real, rng.normal(size=n_rows))
            for pole in poles
        ]
    )
    shapes = np.sin(np.outer([1, 2, 3], [1, 2, 3]) * np.pi / 4.4)
    values = modal / modal.std(axis=0) @ shapes + 0.05 * rng.normal(size=modal.shape)
    return np.round(values * 100) / 16


def read(source: Any, **options: Any) -> tuple[Any, np.ndarray]:
    """The only setup of a source, and all its values."""
    (setup,) = ew.open(source, **options).setups
    return setup, setup.samples.read(0, setup.samples.n_rows)


def names_of(setup: Any) -> list[str]:
    return [channel.name for channel in setup.channels]


def kinds_of(setup: Any) -> list[str]:
    return [finding.kind for finding in setup.findings]


class Form(NamedTuple):
    """A way of saving, and what the file then says of itself."""

    suffix: str
    write: Callable[[Path, np.ndarray], object]
    has_rate: bool = True
    has_names: bool = True
    has_start: bool = False
    unit: str = ""
    scale: float = 1.0
    finding: str = ""

    def save(self, folder: Path, values: np.ndarray) -> tuple[Path, dict[str, float]]:
        """The file, and the options that it needs."""
        path = folder / f"record{self.suffix}"
        self.write(path, values)
        return path, {} if self.has_rate else {"rate": RATE}

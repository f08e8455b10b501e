"""What a user may decide about a run. Whatever is left out is chosen from the data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

from eigenwatch.errors import InputError
from eigenwatch.tasks.tracking.filters import FILTERS, whole_blocks

_KALMAN_PARTICLES, _DRAWING_PARTICLES = 2000, 8000
_COUNTS = {
    "particles": (16, 100_000_000),
    "seeds": (1, 1000),
    "seed": (0, 2**63),
    "decimation": (1, 10_000),
    "segment": (1, 2**40),
}


@dataclass(frozen=True)
class Given:
    """Values from a model file. `steps` (per sample) and `spreads` are relative, by group; the
    noises are standard deviations in the record's units; `noise_floor` is a share."""

    steps: Mapping[str, float] = field(default_factory=dict)
    spreads: Mapping[str, float] = field(default_factory=dict)
    sensor_noise: tuple[float, ...] = ()
    excitation_level: tuple[float, ...] = ()
    noise_floor: float | None = None


@dataclass(frozen=True)
class TrackingSettings:
    filter: str = "decoupled"
    particles: int | None = None
    seeds: int = 1
    seed: int = 0
    bandwidths: tuple[float, ...] | None = None
    shrink: bool = True
    decimation: int | None = None
    segment: int | None = None

    def __post_init__(self) -> None:
        if self.filter not in FILTERS:
            raise InputError(f"--filter is {self.filter!r}; choose from {', '.join(FILTERS)}")
        for name, (least, most) in _COUNTS.items():
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, Integral) and least <= int(value) <= most
            ):
                raise InputError(
                    f"--{name} is {value!r}; give a whole number from {least} to {most:,}"
                )
        if self.filter != "convolution" and (self.bandwidths is not None or not self.shrink):
            raise InputError("--bandwidths and --no-shrink need --filter convolution; add that")
        factors = self.bandwidths
        if factors is not None and (
            len(factors) != 3 or not all(0 < c < math.inf for c in factors)
        ):
            raise InputError(
                f"--bandwidths is {','.join(map(str, factors))}; give three positive factors, for "
                "parameters, state and observation, as 1,1,3"
            )

    @property
    def n_particles(self) -> int:
        """A particle without a Kalman filter costs less, and is worth less."""
        drawing = self.filter in ("plain", "convolution")
        usual = _DRAWING_PARTICLES if drawing else _KALMAN_PARTICLES
        return whole_blocks(int(self.particles or usual))

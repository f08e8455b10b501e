"""A temperate year, and what it does to a concrete bridge with an asphalt deck."""

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.monitoring.environment import Log

LAG_HOURS = 8
_PER_DEGREE, _PER_DEGREE_OF_FROST = 0.001, 0.005
_WEATHER_HOURS, _WEATHER_DEGREES = 72, 3.0


def air_temperature(n_hours: int, rng: np.random.Generator) -> Real:
    """In °C, hourly from the first of January: seasons, days, and spells of weather."""
    hours, bell = np.arange(n_hours), np.hanning(2 * _WEATHER_HOURS)
    spells = np.convolve(rng.standard_normal(n_hours + len(bell) - 1), bell, "valid")
    cycles = 11 * np.cos(2 * np.pi * (hours / 24 - 15) / 365) + 4 * np.cos(
        2 * np.pi * (hours - 3) / 24
    )
    return 9 - cycles + _WEATHER_DEGREES * spells / np.linalg.norm(bell)


def thermal_factors(air: Real, n_modes: int) -> Real:
    """The frequencies (hour, mode) over those at 10 °C. They rise much faster once it freezes."""
    deck = Log(3_600.0 * np.arange(len(air)), air).lagged(LAG_HOURS).values[:, None]
    warm, frozen = 1 + 0.3 * np.sin([np.arange(n_modes), 2 * np.arange(n_modes) + 1])
    return (
        1 - _PER_DEGREE * warm * (deck - 10) - _PER_DEGREE_OF_FROST * frozen * np.minimum(deck, 0)
    )

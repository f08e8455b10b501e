"""A record's spectrum from the few covariances that the test keeps, to show beside its verdict."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.decimation import USABLE_BAND

_LOADING = 1e-6


def level_spectrum(bands: Sequence[tuple[Real, float]], hertz: Real) -> Real:
    """The channels' mean autoregressive spectrum, in decibels about its own mean level.

    Each band gives its padded covariances and its rate. The slowest that reaches a line is used.
    """
    power = np.full(len(hertz), np.nan)
    for k, (padded, rate) in enumerate(sorted(bands, key=lambda band: -band[1])):
        lines = hertz < rate * (USABLE_BAND if k else 0.5)
        waves = np.exp(-2j * np.pi * np.outer(hertz[lines] / rate, np.arange(1, len(padded))))
        power[lines] = 0
        for lags in np.einsum("lcc->cl", padded):
            if lags[0] > 0:
                loaded = np.append(lags[0] * (1 + _LOADING), lags[1:])
                weights = linalg.solve_toeplitz(loaded[:-1], loaded[1:])
                noise = abs(loaded[0] - weights @ loaded[1:])
                power[lines] += noise / rate / np.abs(1 - waves @ weights) ** 2
    decibels = 10 * np.log10(power + np.finfo(float).tiny)
    return decibels - np.nanmean(decibels)

"""First-order lags under one input, fitted to a record of unit size at once.

    x[k + 1] = x[k] exp(−δ) + gain · u[k] (1 − exp(−δ))        z = Σ x + polynomial

Only the rates δ (per sample) enter nonlinearly, so they alone are searched, one more at a time.
The result is the likelihood's maximum: the filters start from it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.synthesis.results import fisher_covariance

MOST_LAGS = 6  # when their number is left to the data
_FASTEST, _SLOWEST = 4.0, 0.01  # per sample; per record
_GRID = 16
_LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class Lags:
    """Slowest first. `initial` and `gains` are (output, lag); `trend` is (output, power)."""

    rates: Real
    initial: Real
    gains: Real
    trend: Real
    noise_std: Real
    fitted: Real
    cost: float


def forced_response(rates: Real, inputs: Real) -> Real:
    """(sample, lag) responses from rest, with a gain of 1."""
    result, bands = np.zeros((len(inputs), len(rates))), np.ones((2, len(inputs) - 1), order="F")
    for k, rate in enumerate(rates):
        # The recursion as a bidiagonal system: importing scipy.signal would take longer than a fit.
        bands[1] = -np.exp(-rate)
        result[1:, k] = dtbtrs(bands, -np.expm1(-rate) * inputs[:-1], uplo="L")[0]
    return result


def fit_lags(samples: Real, inputs: Real | None, wanted: int | None, degree: int) -> Lags:
    """`wanted` lags that (sample, output) values share, or as many as the likelihood bears out."""
    best = _project(samples, inputs, np.empty(0), degree)
    each = 1 + samples.shape[1] * (1 if inputs is None else 2)
    price = each / 2 * np.log(np.isfinite(samples).sum()) + 2  # and 2 for having searched the rate
    for _ in range(MOST_LAGS if wanted is None else wanted):
        more = _one_more(samples, inputs, best, degree)
        if wanted is None and more.cost + price > best.cost:
            break
        best = more
    return best


def lag_covariance(lags: Lags, samples: Real, inputs: Real | None) -> Real:
    """Of the log rates, then each output's initial values, gains (under an input) and trend."""
    count, degree = len(lags.rates), lags.trend.shape[1] - 1
    basis = _basis(len(samples), inputs, lags.rates, degree)
    above, below = (
        _basis(len(samples), inputs, lags.rates * np.exp(step), degree) for step in (1e-5, -1e-5)
    )
    linear = np.hstack([lags.initial, *([] if inputs is None else [lags.gains]), lags.trend])
    width, blocks = basis.shape[1], []
    for output, weights in enumerate(linear):
        moved = (above - below) * weights / 2e-5
        block = np.zeros((len(samples), count + linear.size))
        block[:, :count] = moved[:, :count] + (0 if inputs is None else moved[:, count : 2 * count])
        block[:, count + output * width : count + (output + 1) * width] = basis
        blocks.append(block[np.isfinite(samples[:, output])] / lags.noise_std[output])
    sizes = np.append(np.ones(count), np.maximum(np.abs(linear), 1))
    return fisher_covariance(np.vstack(blocks), sizes)


def _one_more(samples: Real, inputs: Real | None, fit: Lags, degree: int) -> Lags:
    from scipy.optimize import least_squares  # slow to import, and sinusoids do without

    def project(logs: Real) -> Lags:
        return _project(samples, inputs, np.exp(np.sort(logs)), degree)

    def misfit(logs: Real) -> Real:
        return np.nan_to_num((samples - project(logs).fitted) / fit.noise_std).ravel()

    bounds = np.log(_SLOWEST / len(samples)), np.log(_FASTEST)
    grid = np.linspace(np.log(0.3 / len(samples)), np.log(_FASTEST / 2), _GRID)
    starts = [np.append(np.log(fit.rates), each) for each in grid]
    costs = np.array([project(start).cost for start in starts])
    around = np.pad(costs, 1, constant_values=np.inf)
    dips = [k for k in np.argsort(costs) if costs[k] <= min(around[k], around[k + 2])]
    found = [
        least_squares(misfit, np.clip(starts[k], *bounds), bounds=bounds, max_nfev=40).x
        for k in dips[:2]
    ]
    return min(map(project, found), key=lambda each: each.cost)


def _basis(length: int, inputs: Real | None, rates: Real, degree: int) -> Real:
    rows = np.arange(length)[:, None]
    forced = [] if inputs is None else [forced_response(rates, inputs)]
    free = np.exp(-np.minimum(rows * rates, 100))  # denormal numbers are slow
    return np.hstack([free, *forced, (rows / length) ** np.arange(degree + 1)])


def _project(samples: Real, inputs: Real | None, rates: Real, degree: int) -> Lags:
    basis, seen, count = (
        _basis(len(samples), inputs, rates, degree),
        np.isfinite(samples),
        len(rates),
    )
    linear = np.array(
        [
            np.linalg.lstsq(basis[rows], column[rows], rcond=1e-9)[0]
            for column, rows in zip(samples.T, seen.T, strict=True)
        ]
    )
    fitted = basis @ linear.T
    noise = np.maximum(np.sqrt(np.nanmean((samples - fitted) ** 2, axis=0)), _LEAST_NOISE)
    gains = np.zeros((len(linear), count)) if inputs is None else linear[:, count : 2 * count]
    cost = float(seen.sum(axis=0) @ np.log(noise))
    return Lags(rates, linear[:, :count], gains, linear[:, -degree - 1 :], noise, fitted, cost)

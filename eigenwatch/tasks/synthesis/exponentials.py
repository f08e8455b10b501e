"""First-order lags under one input, fitted to a record of unit size at once.

    x[k + 1] = x[k] exp(−δ) + gain · u[k] (1 − exp(−δ))        z = Σ x + polynomial

Only the rates δ (per sample) enter nonlinearly, so they alone are searched, one more at a time.
The filters start from this fit. The number of lags and the deviations allow for a residual that
is correlated in time.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dtbtrs

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.synthesis.coloured import coloured_covariance, inflation
from eigenwatch.tasks.synthesis.results import fisher_covariance

MOST_LAGS = 6  # when their number is left to the data; more are never told apart in practice
# A faster lag is over within one sample, and a slower one is a straight line in the record.
_FASTEST, _SLOWEST = 4.0, 0.01  # per sample; per record
_GRID = 16
_LEAST_NOISE = 1e-6
# Two lags of almost one rate can cancel each other with gains of any size. A prior of this many
# record sizes on each one's swing forbids that, and is too weak to move a determined gain.
_LARGEST_SWING = 2.0
_SEARCH_PRICE = 2.0  # in log-likelihood, for having tried many rates


@dataclass(frozen=True)
class Lags:
    """Slowest first. `initial` and `gains` are (output, lag); `trend` is (output, power).

    `at_rest` says that the lags had settled under the first input, as before a step test.
    `penalty` is the prior's part of the `cost`, as (output, weight) residuals.
    """

    rates: Real
    initial: Real
    gains: Real
    trend: Real
    noise_std: Real
    fitted: Real
    cost: float
    at_rest: bool
    penalty: Real


def forced_response(rates: Real, inputs: Real) -> Real:
    """(sample, lag) responses from rest, with a gain of 1."""
    result, bands = np.zeros((len(inputs), len(rates))), np.ones((2, len(inputs) - 1), order="F")
    for k, rate in enumerate(rates):
        # The recursion as a bidiagonal system: importing scipy.signal would take longer than a fit.
        bands[1] = -np.exp(-rate)
        result[1:, k] = dtbtrs(bands, -np.expm1(-rate) * inputs[:-1], uplo="L")[0]
    return result


def fit_lags(samples: Real, inputs: Real | None, wanted: int | None, degree: int) -> Lags:
    """`wanted` lags that (sample, output) values share, or as many as the record bears out."""
    record, n_outputs = _Record(samples, inputs, degree), samples.shape[1]
    each = 1 + n_outputs * (1 if inputs is None else 2)
    fits = [record.project(np.empty(0), at_rest=False, noise=np.ones(n_outputs))]
    white_price = each / 2 * np.log(np.isfinite(samples).sum()) + _SEARCH_PRICE
    for _ in range(MOST_LAGS if wanted is None else wanted):
        more = record.one_more(fits[-1])
        if wanted is None and more.cost + white_price > fits[-1].cost:
            break
        fits.append(more)
    best = fits[-1]
    if wanted is None:
        # The last step that counts decides: a missing lag colours the residual of earlier ones.
        steps = pairwise(fits)
        counted = [b for a, b in steps if record.evidence(a, b, each) > _SEARCH_PRICE]
        best = counted[-1] if counted else fits[0]
    if inputs is None or not len(best.rates) or not np.ptp(inputs):
        return best
    settled = record.refined(best, at_rest=True)
    return best if record.evidence(settled, best, best.initial.size) > 0 else settled


def effective_noise(lags: Lags, samples: Real) -> Real:
    """For each output, the white noise that would blur the fit as much as its residual does."""
    directions = (lags.fitted - lags.fitted.mean(axis=0)).T
    return lags.noise_std * np.sqrt(list(map(inflation, directions, (samples - lags.fitted).T)))


def lag_covariance(lags: Lags, samples: Real, inputs: Real | None) -> Real:
    """Of the log rates, then each output's initial values, gains (under an input) and trend."""
    count, record = len(lags.rates), _Record(samples, inputs, lags.trend.shape[1] - 1)
    first = 0.0 if inputs is None else inputs[0]
    basis, above, below = (
        record.basis(lags.rates * np.exp(step), at_rest=lags.at_rest) for step in (0, 1e-5, -1e-5)
    )
    gains = [] if inputs is None else [lags.gains]
    linear = np.hstack([lags.initial - first * lags.gains, *gains, lags.trend])
    width, size = basis.shape[1], count + linear.size
    blocks, to_initial = [], np.eye(size)
    residuals = ((samples - lags.fitted) / lags.noise_std).T
    for output, (weights, left) in enumerate(zip(linear, residuals, strict=True)):
        moved, at = (above - below) * weights / 2e-5, count + output * width
        block = np.zeros((len(samples), size))
        block[:, :count] = moved[:, :count] + (0 if inputs is None else moved[:, count : 2 * count])
        block[:, at : at + width] = basis
        block *= np.isfinite(left)[:, None] / lags.noise_std[output]
        blocks.append(block)
        if inputs is not None:
            own = at + np.arange(count)
            to_initial[own, own], to_initial[own, own + count] = not lags.at_rest, first
    sizes = np.append(np.ones(count), np.maximum(np.abs(linear), 1))
    white = fisher_covariance(np.vstack(blocks), sizes)
    return to_initial @ coloured_covariance(white, blocks, residuals) @ to_initial.T


@dataclass(frozen=True)
class _Record:
    samples: Real
    inputs: Real | None
    degree: int

    def basis(self, rates: Real, *, at_rest: bool) -> Real:
        """Columns for each lag's departure from rest, for its gain, and for the trend."""
        rows = np.arange(len(self.samples))[:, None]
        free = np.exp(-np.minimum(rows * rates, 100))  # denormal numbers are slow
        given = self.inputs
        forced = [] if given is None else [forced_response(rates, given) + given[0] * free]
        powers = (rows / len(rows)) ** np.arange(self.degree + 1)
        return np.hstack([free * (not at_rest), *forced, powers])

    def project(self, rates: Real, *, at_rest: bool, noise: Real) -> Lags:
        """The best fit with these rates. `noise` weighs the samples against the prior."""
        basis, seen, count = (
            self.basis(rates, at_rest=at_rest),
            np.isfinite(self.samples),
            len(rates),
        )
        swings = basis.std(axis=0) / _LARGEST_SWING
        swings[-self.degree - 1 :] = 0
        linear = np.array(
            [
                np.linalg.lstsq(
                    np.vstack([basis[rows], np.diag(std * swings)]),
                    np.append(column[rows], np.zeros(len(swings))),
                    rcond=1e-9,
                )[0]
                for column, rows, std in zip(self.samples.T, seen.T, noise, strict=True)
            ]
        )
        fitted, penalty = basis @ linear.T, linear * swings
        left = np.maximum(np.sqrt(np.nanmean((self.samples - fitted) ** 2, axis=0)), _LEAST_NOISE)
        cost = float(seen.sum(axis=0) @ np.log(left) + np.sum(penalty**2) / 2)
        initial, gains = linear[:, :count], np.zeros((len(linear), count))
        if self.inputs is not None:
            gains = linear[:, count : 2 * count]
            initial = initial + self.inputs[0] * gains
        trend = linear[:, -self.degree - 1 :]
        return Lags(rates, initial, gains, trend, left, fitted, cost, at_rest, penalty)

    def one_more(self, fit: Lags) -> Lags:
        grid = np.linspace(np.log(0.3 / len(self.samples)), np.log(_FASTEST / 2), _GRID)
        starts = [np.append(np.log(fit.rates), each) for each in grid]
        trials = (
            self.project(np.exp(np.sort(k)), at_rest=False, noise=fit.noise_std) for k in starts
        )
        costs = np.array([trial.cost for trial in trials])
        around = np.pad(costs, 1, constant_values=np.inf)
        dips = [k for k in np.argsort(costs) if costs[k] <= min(around[k], around[k + 2])]
        found = (self._searched(starts[k], fit.noise_std, at_rest=False) for k in dips[:2])
        return self.refined(min(found, key=lambda each: each.cost), at_rest=False)

    def refined(self, fit: Lags, *, at_rest: bool) -> Lags:
        """With the prior weighed against this fit's own residual, and against its colour."""
        return self._searched(
            np.log(fit.rates), effective_noise(fit, self.samples), at_rest=at_rest
        )

    def _searched(self, logs: Real, noise: Real, *, at_rest: bool) -> Lags:
        from scipy.optimize import least_squares  # slow to import, and sinusoids do without

        def project(logs: Real) -> Lags:
            return self.project(np.exp(np.sort(logs)), at_rest=at_rest, noise=noise)

        def misfit(logs: Real) -> Real:
            fit = project(logs)
            return np.append(np.nan_to_num((self.samples - fit.fitted) / noise), fit.penalty)

        bounds = np.log(_SLOWEST / len(self.samples)), np.log(_FASTEST)
        found = least_squares(misfit, np.clip(logs, *bounds), bounds=bounds, max_nfev=40)
        return project(found.x)

    def evidence(self, simple: Lags, rich: Lags, n_parameters: int) -> float:
        """The log-likelihood that `rich` gains, less the price of its further parameters.

        Both count independent samples only, as the colour of its residual tells them.
        """
        changes, residuals = (rich.fitted - simple.fitted).T, (self.samples - rich.fitted).T
        factors = np.array(list(map(inflation, changes, residuals)))
        independent = np.isfinite(self.samples).sum(axis=0) / factors
        gain = independent @ np.log(simple.noise_std / rich.noise_std)
        gain -= (np.sum(rich.penalty**2) - np.sum(simple.penalty**2)) / 2
        return float(gain - n_parameters / 2 * np.log(max(independent.sum(), np.e)))

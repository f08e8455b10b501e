"""Run a compact model: on a new input, or on past the end of its record."""

from collections.abc import Callable

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.synthesis.equations import Dynamics
from eigenwatch.tasks.synthesis.exponentials import forced_response
from eigenwatch.tasks.synthesis.kalman import covariance_root
from eigenwatch.tasks.synthesis.series import Observations, Series, run_filter

_STEP = 1e-3  # in standard deviations
_BLOCK = 2048


def lag_response(
    values: Real, covariance: Real, count: int, inputs: Real, rate_hz: float, before: float
) -> tuple[Real, Real]:
    """The (sample, output) response and its deviation, after settling under the input `before`.

    `values` are `count` rates, each output's gains, and then the outputs' offsets.
    """
    n_outputs = (len(values) - count) // (count + 1)

    def respond(constants: Real) -> Real:
        rates, gains, offsets = np.split(constants, [count, len(constants) - n_outputs])
        states = before + forced_response(np.abs(rates) / rate_hz, inputs - before)
        return states @ gains.reshape(n_outputs, count).T + offsets

    return _with_deviation(lambda sets: np.stack([*map(respond, sets.T)], 2), values, covariance)


def equation_response(
    dynamics: Dynamics, values: Real, covariance: Real, inputs: Real
) -> tuple[Real, Real]:
    """The (sample, output) response from the equation's own state, and its deviation."""

    def respond(sets: Real) -> Real:
        starts = np.outer(dynamics.equation.state, np.ones(sets.shape[1]))
        return dynamics.simulate(np.vstack([starts, sets]), inputs)[0]

    return _with_deviation(respond, values, covariance)


def forecast(series: Series, count: int) -> tuple[Real, Real]:
    """The sum of the terms over the next samples, and its deviation."""
    size, firsts, parts = len(series.mean), series.terms[:, 1], []
    for start in range(0, count, _BLOCK):
        length = min(_BLOCK, count - start)
        means, covariances = np.empty((length, size)), np.empty((length, size, size))
        unseen = Observations(np.full(length, np.nan), np.zeros(length), np.ones(length))
        series = run_filter(series, unseen, (means, covariances, np.empty((0, 0), bool)))[0]
        variance = covariances[:, firsts][:, :, firsts].sum(axis=(1, 2))
        parts.append([means[:, firsts].sum(axis=1), np.sqrt(np.abs(variance))])
    mean, std = np.hstack(parts)
    return mean, std


def _with_deviation(
    respond: Callable[[Real], Real], values: Real, covariance: Real
) -> tuple[Real, Real]:
    """`respond` takes sets of constants as columns, and returns (sample, output, set)."""
    steps = np.column_stack([np.zeros(len(values)), _STEP * covariance_root(covariance)])
    responses = respond(values[:, None] + steps)
    return responses[..., 0], np.linalg.norm(responses - responses[..., :1], axis=2) / _STEP

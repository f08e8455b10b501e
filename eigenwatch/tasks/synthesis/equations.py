"""Estimate the parameters of a user's differential equation with the unscented filter.

The filter's state is the equation's, then the parameters. It passes over the record several times,
each from the smoothed start of the pass before and with the noise that this left.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.synthesis.integration import dormand_prince
from eigenwatch.tasks.synthesis.kalman import KalmanFilter, StateEstimates, StateModel
from eigenwatch.tasks.synthesis.noise_search import likeliest
from eigenwatch.tasks.synthesis.results import (
    Constants,
    Synthesis,
    are_identified,
    fisher_covariance,
    fit_warnings,
    misfit_of,
)
from eigenwatch.tasks.synthesis.terms import Equation

_FIRST_DOUBT = 0.3  # of a rough value; sigma points then keep its sign
_RESTART_VARIANCE = 100.0
_MOST_PASSES = 6
_DISTURBANCES = np.array([1e-6, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1])  # of a state's size, per sample
_DRIFTS = 3.0 ** np.arange(-4, 2)  # of a parameter's size, over the record


@dataclass(frozen=True)
class Dynamics:
    """An equation as functions of (state and parameters, point), at a sampling rate."""

    equation: Equation
    rate_hz: float

    def step(self, states: Real, given: Real, sample: int) -> Real:
        count = len(self.equation.state)
        named = dict(zip(self.equation.parameters, states[count:], strict=True))

        def slope(time: float, x: Real) -> Real:
            return _rows(self.equation.derivative(time, x, given, named), x.shape[1])

        after = dormand_prince(slope, states[:count], sample / self.rate_hz, 1 / self.rate_hz)
        return np.concatenate([after, states[count:]])

    def observe(self, states: Real, given: Real, sample: int) -> Real:
        count = len(self.equation.state)
        named = dict(zip(self.equation.parameters, states[count:], strict=True))
        values = self.equation.observe(sample / self.rate_hz, states[:count], given, named)
        return _rows(values, states.shape[1])

    def simulate(self, states: Real, inputs: Real) -> tuple[Real, Real]:
        """The (sample, output, point) response from these starts, and each state's largest size."""
        outputs, largest = [], np.abs(states)
        with np.errstate(all="ignore"):
            for sample, given in enumerate(inputs):
                outputs.append(self.observe(states, given, sample))
                states = self.step(states, given, sample)
                largest = np.maximum(largest, np.abs(states))
        return np.array(outputs), largest.max(axis=1)


@dataclass(frozen=True)
class _Pass:
    dynamics: Dynamics
    samples: Real
    inputs: Real
    sizes: Real
    mean: Real
    covariance: Real
    noise_std: Real
    disturbance: float
    drift: float

    def run(self, *, smooth: bool = True) -> StateEstimates:
        equation = self.dynamics.equation
        drifts = [self.drift * (name in equation.drifting) for name in equation.parameters]
        steps = self.sizes * np.r_[np.full(len(equation.state), self.disturbance), drifts]
        noises = np.diag(steps**2), np.diag(self.noise_std**2)
        model = StateModel(self.dynamics.step, self.dynamics.observe, *noises)
        with np.errstate(all="ignore"):
            running = KalmanFilter(model, self.mean, self.covariance)
            return running.run(self.samples, self.inputs, smooth=smooth)

    def fitted(self, found: StateEstimates) -> Real:
        pairs = enumerate(zip(found.mean[:, :, None], self.inputs, strict=True))
        return np.array([self.dynamics.observe(x, given, k)[:, 0] for k, (x, given) in pairs])

    def restarted(self, found: StateEstimates, doubt: float = _FIRST_DOUBT) -> "_Pass":
        count, noise = len(self.dynamics.equation.state), self.samples - self.fitted(found)
        sizes = np.maximum(np.abs(found.mean).max(axis=0), 0.1 * self.sizes)
        sizes[:count] = np.maximum(found.mean[:, :count].std(axis=0), 1e-3 * self.sizes[:count])
        # As wide as the record allows, but no wider than `doubt`.
        wide = _RESTART_VARIANCE * found.covariance[0] / np.outer(sizes, sizes)
        narrowed = np.linalg.solve(np.eye(len(sizes)) + wide / doubt**2, wide)
        floor = 1e-5 * np.nanstd(self.samples, axis=0)
        return replace(
            self,
            sizes=sizes,
            mean=found.mean[0],
            covariance=(narrowed + narrowed.T) / 2 * np.outer(sizes, sizes),
            noise_std=np.maximum(np.sqrt(np.nanmean(noise**2, axis=0)), floor),
        )


def synthesize_equation(samples: Real, inputs: Real, rate_hz: float, asked: Equation) -> Synthesis:
    """Fit the equation to (sample, output) values under (sample, input) ones."""
    try:
        last, found = _converge(_first_pass(Dynamics(asked, rate_hz), samples, inputs))
        constants = _constants(last, found)
        if not constants.identifiable.all():
            # The mean of a wide, curved valley of equally good values lies outside that valley.
            found = last.restarted(found, _FIRST_DOUBT / 10).run()
            constants = replace(constants, values=found.mean[-1, len(asked.state) :])
    except FloatingPointError as error:
        raise InputError(f"{error}; give starting values nearer to the truth") from error
    count, fitted = len(asked.state), last.fitted(found)
    courses = {
        "state": found.mean[:, :count],
        "parameter_course": found.mean[:, count:],
        "parameter_course_std": found.std[:, count:],
    }
    settings = {
        "filter": "ukf",
        "drifting": list(asked.drifting),
        "disturbance": last.disturbance,
        "drift_per_root_second": last.drift * rate_hz**0.5 if asked.drifting else 0.0,
        "decimation": 1,
        "chosen_from_data": [],
    }
    warnings = fit_warnings(
        constants,
        misfit_of(samples, fitted),
        ["check the equation and its starting values"],
        allowed_for=False,
    )
    rows, likelihood = np.arange(len(samples), dtype=float), found.log_likelihood
    return Synthesis(
        rows, samples, fitted, last.noise_std, constants, likelihood, settings, courses, warnings
    )


def _first_pass(dynamics: Dynamics, samples: Real, inputs: Real) -> _Pass:
    equation, count = dynamics.equation, len(dynamics.equation.state)
    mean = np.array([*equation.state, *equation.parameters.values()], float)
    named = dict(zip(equation.parameters, mean[count:, None], strict=True))
    for name, wanted, what in (
        ("derivative", count, "states"),
        ("observe", samples.shape[1], "channels"),
    ):
        rows = len(_rows(getattr(equation, name)(0.0, mean[:count, None], inputs[0], named), 1))
        if rows != wanted:
            raise InputError(f"{name} returns {rows} rows for {wanted} {what}; return one for each")
    sizes = dynamics.simulate(mean[:, None], inputs[:500])[1]
    spread = np.nanstd(samples, axis=0)
    sizes = np.where(sizes > 0, sizes, np.where(np.arange(len(mean)) < count, spread.max(), 1.0))
    covariance, drift = np.diag((_FIRST_DOUBT * sizes) ** 2), _DRIFTS[3] / np.sqrt(len(samples))
    return _Pass(dynamics, samples, inputs, sizes, mean, covariance, 0.1 * spread, 1e-2, drift)


def _converge(now: _Pass) -> tuple[_Pass, StateEstimates]:
    now = now.restarted(now.run())
    now = replace(now.restarted(now.run()), disturbance=_DISTURBANCES[2])

    def likelihood(**levels: Any) -> float:
        return replace(now, **levels).run(smooth=False).log_likelihood

    level = likeliest(_DISTURBANCES, 2, lambda each: likelihood(disturbance=each))
    now = replace(now, disturbance=level)
    if now.dynamics.equation.drifting:
        drifts = _DRIFTS / np.sqrt(len(now.samples))
        now = replace(now, drift=likeliest(drifts, 3, lambda each: likelihood(drift=each)))
    found = now.run()
    for _ in range(_MOST_PASSES):
        if np.all(np.abs(found.mean[0] - now.mean) < 3 * found.std[0]):
            break
        now = now.restarted(found)
        found = now.run()
    return now, found


def _constants(last: _Pass, found: StateEstimates) -> Constants:
    """The parameters at the last sample."""
    equation, sizes = last.dynamics.equation, last.sizes
    own = slice(len(equation.state), None)
    known = are_identified(found.covariance[-1], _FIRST_DOUBT * sizes)
    if last.disturbance <= _DISTURBANCES[2]:
        # A nonlinear filter believes that it learns a little even of what has no effect; the
        # response's derivatives do not.
        steps = 1e-4 * np.diag(sizes)
        starts = found.mean[0, :, None] + np.hstack([steps, -steps])
        above, below = np.split(last.dynamics.simulate(starts, last.inputs)[0], 2, axis=2)
        slopes = (above - below) / (2e-4 * sizes) / last.noise_std[:, None]
        known &= are_identified(fisher_covariance(slopes[np.isfinite(last.samples)], sizes), sizes)
    names = list(equation.parameters)
    return Constants(names, found.mean[-1, own], found.covariance[-1, own, own], known[own])


def _rows(values: Any, n_points: int) -> Real:
    """What a user's function returned, as (row, point); a row may be one number."""
    if isinstance(values, np.ndarray):
        return values.reshape(-1, n_points)
    rows = np.empty((len(values), n_points))
    for index, row in enumerate(values):
        rows[index] = row
    return rows

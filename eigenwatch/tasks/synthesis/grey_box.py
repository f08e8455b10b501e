"""The continuous grey box dx/dt = diag(a) x + b u, z = C x + offsets, by EKF or UKF.

Only the products of b and C reach the outputs, so b is held. The filter's state is x, log(−a),
C and the offsets, for a record of unit size with time counted in samples. The extended filter
steps by the exact exponential, and the unscented one by Dormand-Prince.
"""

from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.synthesis.exponentials import Lags, effective_noise, fit_lags, lag_covariance
from eigenwatch.tasks.synthesis.integration import dormand_prince
from eigenwatch.tasks.synthesis.kalman import KalmanFilter, StateEstimates, StateModel
from eigenwatch.tasks.synthesis.noise_search import likeliest
from eigenwatch.tasks.synthesis.results import (
    Constants,
    Synthesis,
    are_identified,
    fit_warnings,
    misfit_of,
    white_noise_std,
)
from eigenwatch.tasks.synthesis.sampling import block_means
from eigenwatch.tasks.synthesis.terms import GreyBox, number_wanted

_FINE_ENOUGH = 0.05  # the fastest rate, per decimated sample
_ENOUGH_SAMPLES = 1500
_START_DEVIATIONS, _WIDEST_START = 10.0, 0.1
_DRIFTING_START = 0.15
_DRIFTS = 3.0 ** np.arange(-4, 3)  # of a log rate over the record


@dataclass(frozen=True)
class _Box:
    """A start, and what the filter needs besides. `push` is b."""

    push: Real
    mean: Real
    std: Real
    noise_std: Real
    drift: float = 0.0

    def split(self, states: Real) -> tuple[Real, Real, Real, Real]:
        """x, log rates, C and offsets, from states along the first axis."""
        count, n_outputs = len(self.push), len(self.noise_std)
        weights = states[2 * count : -n_outputs].reshape(n_outputs, count, *states.shape[1:])
        return states[:count], states[count : 2 * count], weights, states[-n_outputs:]

    def observe(self, states: Real, *_: object) -> Real:
        x, _logs, weights, offsets = self.split(states)
        return (weights * x).sum(axis=1) + offsets

    def run(self, samples: Real, inputs: Real, method: str, *, smooth: bool) -> StateEstimates:
        count, push = len(self.push), self.push[:, None]

        def step(states: Real, given: float, _: int) -> Real:
            after, x = states.copy(), states[:count]
            rates, forcing = np.exp(np.minimum(states[count : 2 * count], 3)), push * given
            if method == "ukf":
                after[:count] = dormand_prince(lambda _, x: forcing - rates * x, x, 0.0, 1.0)
            else:
                after[:count] = x + np.expm1(-rates) * (x - forcing / rates)
            return after

        drift = np.zeros(len(self.mean))
        # A trace of noise in x keeps the smoother from running a decay backwards.
        drift[:count], drift[count : 2 * count] = 1e-3 * self.noise_std.min(), self.drift
        model = StateModel(step, self.observe, np.diag(drift**2), np.diag(self.noise_std**2))
        running = KalmanFilter(model, self.mean, np.diag(self.std**2), method)
        return running.run(samples, inputs, smooth=smooth)


def synthesize_grey_box(samples: Real, inputs: Real, rate_hz: float, asked: GreyBox) -> Synthesis:
    """Fit the grey box to (sample, output) values, in which NaN is missing."""
    level, size = np.nanmean(samples, axis=0), np.nanstd(samples, axis=0)
    input_size = float(np.sqrt(np.mean(inputs**2))) or 1.0
    scaled, driving = (samples - level) / size, inputs / input_size
    lags = fit_lags(scaled, driving, number_wanted(asked.states), 0)
    if not len(lags.rates):
        raise InputError("does not respond to the input; name another with --inputs")
    factor = max(int(min(_FINE_ENOUGH / lags.rates.max(), len(samples) / _ENOUGH_SAMPLES)), 1)
    rows, scaled, driving = block_means(scaled, driving, factor)
    count, rate = len(lags.rates), rate_hz / factor
    lags = fit_lags(scaled, driving, count, 0) if factor > 1 else lags
    fisher = lag_covariance(lags, scaled, driving)
    box = trusted = _start(lags, fisher)
    if asked.drifting:
        box = trusted = _drifting_start(box, scaled, driving, asked.filter)
    else:
        # Taken for white noise, a slow residual would pull the constants from side to side.
        trusted = replace(box, noise_std=effective_noise(lags, scaled))
    found = trusted.run(scaled, driving, asked.filter, smooth=True)

    observed, fitted = level + size * scaled, level + size * box.observe(found.mean.T).T
    constants = _constants(box, found, rate, level, size, input_size)
    if not asked.drifting:
        constants = _judged_by(
            fisher, lags, constants, np.r_[np.repeat(size / input_size, count), size]
        )
    rates = rate * np.exp(found.mean[:, count : 2 * count])
    courses: dict[str, Real] = {"rate": rates, "rate_std": rates * found.std[:, count : 2 * count]}
    settings = {
        "states": count,
        "filter": asked.filter,
        "drifting": asked.drifting,
        "drift_per_root_second": box.drift * rate**0.5,
        "decimation": factor,
        "chosen_from_data": ["states"] if asked.states == "auto" else [],
    }
    cures = ["try more states"] * (asked.states != "auto")
    cures += ["let the rates change with drifting = true"] * (not asked.drifting)
    likelihood = found.log_likelihood - np.isfinite(scaled).sum(axis=0) @ np.log(size)
    warnings = fit_warnings(
        constants, misfit_of(observed, fitted), cures, allowed_for=not asked.drifting
    )
    return Synthesis(
        rows,
        observed,
        fitted,
        size * box.noise_std,
        constants,
        likelihood,
        settings,
        courses,
        warnings,
    )


def _linear_places(lags: Lags) -> tuple[Real, Real]:
    """Where `lag_covariance` has the gains and the offsets."""
    n_outputs, count = lags.gains.shape
    places = count + np.arange(n_outputs * (2 * count + 1)).reshape(n_outputs, -1)
    return places[:, count:-1].ravel(), places[:, -1]


def _start(lags: Lags, fisher: Real) -> _Box:
    count, std = len(lags.rates), np.sqrt(fisher.diagonal())
    # With b = −a, the weights C are the static gains.
    x = (lags.initial * lags.gains).sum(axis=0) / ((lags.gains**2).sum(axis=0) + 1e-12)
    mean = np.r_[x, np.log(lags.rates), lags.gains.ravel(), lags.trend[:, 0]]
    spread = _START_DEVIATIONS * std[np.r_[:count, *_linear_places(lags)]]
    spread = np.r_[np.full(count, 10 * lags.noise_std.max()), spread]
    return _Box(lags.rates, mean, np.minimum(spread, _WIDEST_START), lags.noise_std)


def _drifting_start(box: _Box, samples: Real, inputs: Real, method: str) -> _Box:
    """Constant rates fit badly, so also start from the first third, and twice."""
    starts, early = [box], slice(len(samples) // 3)
    if np.isfinite(samples[early]).sum(axis=0).min() > 10 * len(box.push):
        lags = fit_lags(samples[early], inputs[early], len(box.push), 0)
        starts.append(_start(lags, lag_covariance(lags, samples[early], inputs[early])))
    drifts, wide = _DRIFTS / np.sqrt(len(samples)), np.full(len(box.mean), _DRIFTING_START)
    noise = np.fmin(np.maximum(white_noise_std(samples), 1e-4), box.noise_std)
    boxes = [replace(each, std=wide, noise_std=noise, drift=drifts[3]) for each in starts]
    runs = [each.run(samples, inputs, method, smooth=True) for each in boxes]
    box, found = max(zip(boxes, runs, strict=True), key=lambda pair: pair[1].log_likelihood)
    left = white_noise_std(samples - box.observe(found.mean.T).T)
    box = replace(
        box,
        mean=found.mean[0],
        std=np.minimum(_START_DEVIATIONS * found.std[0], wide),
        noise_std=np.fmin(np.maximum(left, 1e-4), noise),
    )

    def likelihood(drift: float) -> float:
        # The exact step is the cheaper one, and ranks the levels alike.
        return replace(box, drift=drift).run(samples, inputs, "ekf", smooth=False).log_likelihood

    return replace(box, drift=likeliest(drifts, 3, likelihood))


def _constants(
    box: _Box, found: StateEstimates, rate: float, level: Real, size: Real, input_size: float
) -> Constants:
    """Rates, static gains and offsets at the last sample."""
    count, n_outputs = len(box.push), len(size)
    _, logs, weights, offsets = box.split(found.mean[-1])
    settled = np.tile(box.push / np.exp(logs), n_outputs)
    values = np.r_[np.ones(count), weights.ravel() * settled, offsets]
    change = np.diag(np.r_[np.ones(count), settled, np.ones(n_outputs)])
    gains = np.arange(count, len(values) - n_outputs)
    change[gains, gains % count] = -values[gains]
    covariance = change @ found.covariance[-1, count:, count:] @ change.T
    known = are_identified(covariance, np.maximum(np.abs(values), 0.3))
    scales = np.r_[rate * np.exp(logs), np.repeat(size / input_size, count), size]
    values = values * scales + np.r_[np.zeros(len(values) - n_outputs), level]
    outputs, states = range(1, n_outputs + 1), range(1, count + 1)
    names = [f"rate_{j}" for j in states] + [f"gain_{i}_{j}" for i in outputs for j in states]
    names += [f"offset_{i}" for i in outputs]
    return Constants(names, values, covariance * np.outer(scales, scales), known)


def _judged_by(covariance: Real, lags: Lags, constants: Constants, scales: Real) -> Constants:
    """The filter's start is narrow and its noise white, so its own deviations are too small."""
    count = len(lags.rates)
    places = np.r_[:count, *_linear_places(lags)]
    sizes = np.r_[np.ones(count), np.maximum(np.abs(np.append(lags.gains, lags.trend)), 0.3)]
    covariance, scales = covariance[np.ix_(places, places)], np.r_[constants.values[:count], scales]
    known = are_identified(covariance, sizes)
    return replace(constants, covariance=covariance * np.outer(scales, scales), identifiable=known)

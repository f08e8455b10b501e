"""Synthesise a series of sinusoids, exponentials and a polynomial from one channel."""

from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.synthesis.compiled_ekf import EXPONENTIAL, OVERTONE, POLYNOMIAL, SINUSOID
from eigenwatch.tasks.synthesis.exponentials import Lags, fit_lags, lag_covariance
from eigenwatch.tasks.synthesis.results import (
    Constants,
    Synthesis,
    are_identified,
    misfit_warnings,
)
from eigenwatch.tasks.synthesis.series import (
    Observations,
    Series,
    Smoothed,
    layout,
    oscillations,
    run_filter,
    run_smoother,
    with_background,
)
from eigenwatch.tasks.synthesis.sinusoids import TunedProposal, fit_sinusoids
from eigenwatch.tasks.synthesis.terms import Terms, number_wanted

FEWEST_SAMPLES = 48
_START_VARIANCE = 4.0  # of the fit's: room to move, and narrow enough to linearise in
_FAINT = 2.5  # amplitude over its deviation


@dataclass(frozen=True)
class Units:
    """The filter sees (samples − level) / size and inputs / input_size, and counts in samples."""

    rate_hz: float
    level: float
    size: float
    input_size: float

    def sinusoids(self, terms: Indices, shown: Indices, *states: Real) -> dict[str, Real]:
        """The `shown` sinusoids in the record's units, from states and their (co)variances."""
        found = {name: each[..., shown] for name, each in oscillations(terms, *states).items()}
        hertz = self.rate_hz / (2 * np.pi)
        return {
            "frequency": hertz * found["turn"],
            "frequency_std": hertz * found["turn_std"],
            "amplitude": self.size * found["amplitude"],
            "amplitude_std": self.size * found["amplitude_std"],
            "phase": found["phase"],
        }


@dataclass(frozen=True)
class Continuation:
    """The filter after the last sample. `shown` are the sinusoids asked for, lowest first."""

    series: Series
    units: Units
    shown: Indices


def synthesize_series(
    samples: Real, inputs: Real | None, rate_hz: float, terms: Terms
) -> tuple[Synthesis, Continuation]:
    """Fit `terms` to samples in which NaN is missing. `inputs` drives the exponentials."""
    if (count := np.count_nonzero(np.isfinite(samples))) < FEWEST_SAMPLES:
        raise InputError(f"has {count} values, which is too few; give {FEWEST_SAMPLES} or more")
    if np.nanmin(samples) == np.nanmax(samples):
        raise InputError("is constant; choose another with --channels")
    input_size = 1.0 if inputs is None else float(np.sqrt(np.mean(inputs**2))) or 1.0
    units = Units(rate_hz, float(np.nanmean(samples)), float(np.nanstd(samples)), input_size)
    scaled = (samples - units.level) / units.size
    driving = None if inputs is None else inputs / input_size
    series, data, constants = _start(scaled, driving, units, terms)
    smoothed = run_smoother(series, data)

    shown = _shown(series, smoothed, units, terms)
    states = smoothed.mean, smoothed.variance, smoothed.beside
    courses = units.sinusoids(series.terms, shown, *states)
    courses["exponential_part"] = units.size * smoothed.mean[:, series.firsts(EXPONENTIAL)]
    courses["trend"] = units.level + units.size * smoothed.mean[:, series.firsts(POLYNOMIAL)[0]]
    fitted = units.level + units.size * smoothed.mean[:, series.terms[:, 1]].sum(1, keepdims=True)
    n_tracked = len(series.firsts(SINUSOID, OVERTONE))
    settings = {
        "sinusoids": len(shown),
        "exponentials": len(series.firsts(EXPONENTIAL)),
        "polynomial": terms.polynomial,
        "harmonic": terms.harmonic,
        "other_sinusoids": n_tracked - len(shown),
        "chosen_from_data": [
            k for k in ("sinusoids", "exponentials") if getattr(terms, k) == "auto"
        ],
    }
    warnings = _faint_warnings(courses)
    if not n_tracked and (terms.exponentials or terms.polynomial is not None):
        warnings += misfit_warnings(
            samples[:, None], fitted, "try more terms, or name an input with --inputs"
        )
    _, logs, squares = run_filter(series, data)
    likelihood = -(logs + squares + count * np.log(2 * np.pi * units.size**2)) / 2
    noise = units.size * np.sqrt([series.noise])
    rows = np.arange(len(samples), dtype=float)
    synthesis = Synthesis(
        rows, samples[:, None], fitted, noise, constants, likelihood, settings, courses, warnings
    )
    return synthesis, Continuation(smoothed.end, units, shown)


def _start(
    samples: Real, inputs: Real | None, units: Units, terms: Terms
) -> tuple[Series, Observations, Constants]:
    """Sinusoids and the other terms are started in turn, each on what the others leave."""
    n_lags, degree = number_wanted(terms.exponentials), terms.polynomial or 0
    given = np.zeros(len(samples)) if inputs is None else inputs
    if not (terms.exponentials or terms.polynomial is not None):
        series, data = _tuned_sinusoids(samples, units, terms).whole()
        return series, data, Constants([], np.empty(0), np.empty((0, 0)), np.empty(0, bool))
    rest = samples[:, None]
    lags = fit_lags(rest, inputs, n_lags, degree)
    data = Observations(samples, given, np.ones(len(samples)))
    for _ in range(2 if terms.sinusoids else 0):
        left = samples - lags.fitted[:, 0]
        series, data = _tuned_sinusoids(left, units, terms).whole()
        waves = run_smoother(series, data).mean[:, series.firsts(SINUSOID, OVERTONE)].sum(axis=1)
        rest = (samples - waves)[:, None]
        lags = fit_lags(rest, inputs, n_lags, degree)
    covariance = lag_covariance(lags, rest, inputs)
    background = _lag_series(lags, covariance, driven=inputs is not None)
    series = with_background(series, background) if terms.sinusoids else background
    constants = _lag_constants(lags, covariance, units, driven=inputs is not None)
    return series, replace(data, samples=samples, inputs=given), constants


def _tuned_sinusoids(samples: Real, units: Units, terms: Terms) -> TunedProposal:
    band = _band(units, terms)
    tuned = fit_sinusoids(samples, number_wanted(terms.sinusoids), band, harmonic=terms.harmonic)
    if tuned is None:
        raise InputError(
            f"{len(samples):,} samples at {units.rate_hz:g} Hz have no room for {terms.sinusoids} "
            "sinusoids in the range of frequencies; ask for fewer, or widen the range"
        )
    return tuned


def _lag_values(lags: Lags, first: Real, *, driven: bool) -> Real:
    """In the order of `lag_covariance`."""
    return np.concatenate([first, lags.initial[0], lags.gains[0] if driven else [], lags.trend[0]])


def _lag_series(lags: Lags, covariance: Real, *, driven: bool) -> Series:
    count, powers = len(lags.rates), lags.trend.shape[1]
    own, size = 3 * np.arange(count), 3 * count + powers
    places = np.r_[own + 1, own, (own + 2)[: count if driven else 0], 3 * count : size]
    mean, prior = np.zeros(size), np.zeros((size, size))
    mean[places] = _lag_values(lags, np.log(lags.rates), driven=driven)
    # Constants that are all but unknown would throw a linearised filter off.
    widest = np.sqrt(covariance.diagonal()[:count].max(initial=0))
    prior[np.ix_(places, places)] = covariance * min(_START_VARIANCE, (0.02 / (widest + 1e-9)) ** 2)
    terms, noise = layout([], count, powers - 1), float(lags.noise_std[0] ** 2)
    return Series(terms, mean, prior, np.zeros(size), noise, 1 / len(lags.fitted))


def _lag_constants(lags: Lags, covariance: Real, units: Units, *, driven: bool) -> Constants:
    count, powers = len(lags.rates), np.arange(lags.trend.shape[1])
    kinds = ("rate", "initial", "gain") if driven else ("rate", "initial")
    names = [f"{kind}_{k + 1}" for kind in kinds for k in range(count)]
    names += [f"coefficient_{power}" if power else "offset" for power in powers]
    # A rate's deviation is relative, so its value is 1 in its own unit.
    values = _lag_values(lags, np.ones(count), driven=driven)
    scales = np.r_[
        lags.rates * units.rate_hz,
        np.full(count, units.size),
        np.full(count if driven else 0, units.size / units.input_size),
        units.size * (units.rate_hz / len(lags.fitted)) ** powers,
    ]
    known = are_identified(covariance, np.maximum(np.abs(values), 0.3))
    values = values * scales
    values[names.index("offset")] += units.level
    return Constants(names, values, covariance * np.outer(scales, scales), known)


def _shown(series: Series, smoothed: Smoothed, units: Units, terms: Terms) -> Indices:
    """The strongest sinusoids within the limits of frequency, lowest first."""
    found = oscillations(series.terms, smoothed.mean, smoothed.variance, smoothed.beside)
    turn, (lowest, highest) = np.median(found["turn"], axis=0), _band(units, terms)
    outside = (turn < lowest) | (turn > highest)
    order = np.lexsort([-found["amplitude"].mean(axis=0), outside])
    strongest = order[: number_wanted(terms.sinusoids) or np.count_nonzero(~outside)]
    return strongest[np.argsort(turn[strongest])]


def _band(units: Units, terms: Terms) -> tuple[float, float]:
    turn = 2 * np.pi / units.rate_hz
    return turn * (terms.min_frequency or 0.0), turn * (terms.max_frequency or np.inf)


def _faint_warnings(courses: dict[str, Real]) -> list[str]:
    clarity = courses["amplitude"] / np.maximum(courses["amplitude_std"], np.finfo(float).tiny)
    return [
        f"sinusoid {k + 1} is not told from the noise for {share:.0%} of the time, and its "
        "frequency is not identified there"
        for k, share in enumerate(np.mean(clarity < _FAINT, axis=0))
        if share > 0.25
    ]

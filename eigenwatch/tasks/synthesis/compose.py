"""Synthesise a series of sinusoids, exponentials and a polynomial from one channel."""

from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.synthesis.compiled_ekf import EXPONENTIAL, OVERTONE, POLYNOMIAL, SINUSOID
from eigenwatch.tasks.synthesis.decays import Decays, find_decays
from eigenwatch.tasks.synthesis.exponentials import Lags, fit_lags, lag_covariance
from eigenwatch.tasks.synthesis.results import (
    Constants,
    Synthesis,
    are_identified,
    fit_warnings,
    misfit_of,
)
from eigenwatch.tasks.synthesis.ringing import follow_decays
from eigenwatch.tasks.synthesis.series import (
    Observations,
    Series,
    layout,
    oscillations,
    run_filter,
    run_smoother,
    with_background,
)
from eigenwatch.tasks.synthesis.sinusoids import TunedProposal, fit_sinusoids
from eigenwatch.tasks.synthesis.summaries import faint_warnings, summarise
from eigenwatch.tasks.synthesis.terms import Terms, number_wanted

FEWEST_SAMPLES = 48
_START_VARIANCE = 4.0  # of the fit's: room to move, and narrow enough to linearise in
_NO_CONSTANTS = Constants([], np.empty(0), np.empty((0, 0)), np.empty(0, bool))


@dataclass(frozen=True)
class Units:
    """The filter sees (samples − level) / size and inputs / input_size, and counts in samples."""

    rate_hz: float
    level: float
    size: float
    input_size: float

    def sinusoids(self, oscillations: dict[str, Real], shown: Indices) -> dict[str, Real]:
        """The `shown` ones among `series.oscillations`, in the record's units."""
        found = {name: each[..., shown] for name, each in oscillations.items()}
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
    only_sinusoids = not terms.exponentials and terms.polynomial is None
    decays = None
    if only_sinusoids and not terms.harmonic:
        decays = find_decays(scaled, number_wanted(terms.sinusoids), _band(units, terms))
    parts = _ringing(scaled, decays) if decays else _filtered(scaled, driving, units, terms)

    shown = _shown(parts.oscillations, units, terms)
    courses = units.sinusoids(parts.oscillations, shown)
    courses |= summarise(courses, rate_hz)
    courses["exponential_part"] = units.size * parts.exponentials
    courses["trend"] = units.level + units.size * parts.trend
    fitted = units.level + units.size * parts.total[:, None]
    n_tracked = parts.oscillations["turn"].shape[1]
    settings = {
        "sinusoids": len(shown),
        "exponentials": parts.exponentials.shape[1],
        "polynomial": terms.polynomial,
        "harmonic": terms.harmonic,
        "free_decay": bool(decays),
        "other_sinusoids": n_tracked - len(shown),
        "chosen_from_data": [
            k for k in ("sinusoids", "exponentials") if getattr(terms, k) == "auto"
        ],
    }
    cures = ["try more terms"] * (terms.exponentials != "auto")
    cures += ["name an input with --inputs"] * (inputs is None)
    misfit = 1.0 if n_tracked or only_sinusoids else misfit_of(samples[:, None], fitted)
    warnings = faint_warnings(courses, decaying=bool(decays))
    warnings += fit_warnings(parts.constants, misfit, cures, allowed_for=True)
    likelihood = -(parts.deviance + count * np.log(2 * np.pi * units.size**2)) / 2
    noise, rows = units.size * np.sqrt([parts.end.noise]), np.arange(len(samples), dtype=float)
    synthesis = Synthesis(
        rows,
        samples[:, None],
        fitted,
        noise,
        parts.constants,
        likelihood,
        settings,
        courses,
        warnings,
    )
    return synthesis, Continuation(parts.end, units, shown)


@dataclass(frozen=True)
class _Parts:
    """The terms' courses at unit size. `deviance` is −2 log-likelihood, without its constant."""

    oscillations: dict[str, Real]
    exponentials: Real
    trend: Real
    constants: Constants
    deviance: float
    end: Series

    @property
    def total(self) -> Real:
        waves = self.oscillations["amplitude"] * np.cos(self.oscillations["phase"])
        return waves.sum(axis=1) + self.exponentials.sum(axis=1) + self.trend


def _ringing(samples: Real, decays: Decays) -> _Parts:
    found, none = follow_decays(samples, decays), np.empty((len(samples), 0))
    parts = _Parts(found.courses, none, found.trend, _NO_CONSTANTS, 0.0, found.end)
    deviances = ((samples - parts.total) / found.noise) ** 2 + 2 * np.log(found.noise)
    return replace(parts, deviance=float(np.nansum(deviances)))


def _filtered(samples: Real, inputs: Real | None, units: Units, terms: Terms) -> _Parts:
    series, data, constants = _start(samples, inputs, units, terms)
    smoothed = run_smoother(series, data)
    found = oscillations(series.terms, smoothed.mean, smoothed.variance, smoothed.beside)
    lags, trend = (smoothed.mean[:, series.firsts(kind)] for kind in (EXPONENTIAL, POLYNOMIAL))
    deviance = sum(run_filter(series, data)[1:])
    return _Parts(found, lags, trend[:, 0], constants, deviance, smoothed.end)


def _start(
    samples: Real, inputs: Real | None, units: Units, terms: Terms
) -> tuple[Series, Observations, Constants]:
    """Sinusoids and the other terms are started in turn, each on what the others leave."""
    n_lags, degree = number_wanted(terms.exponentials), terms.polynomial or 0
    given = np.zeros(len(samples)) if inputs is None else inputs
    if not (terms.exponentials or terms.polynomial is not None):
        return *_tuned_sinusoids(samples, units, terms).whole(), _NO_CONSTANTS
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
    band, wanted = _band(units, terms), number_wanted(terms.sinusoids)
    tuned = fit_sinusoids(samples, wanted, band, harmonic=terms.harmonic)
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


def _shown(found: dict[str, Real], units: Units, terms: Terms) -> Indices:
    """The strongest sinusoids within the limits of frequency, lowest first."""
    turn, (lowest, highest) = np.median(found["turn"], axis=0), _band(units, terms)
    outside = (turn < lowest) | (turn > highest)
    order = np.lexsort([-found["amplitude"].mean(axis=0), outside])
    strongest = order[: number_wanted(terms.sinusoids) or np.count_nonzero(~outside)]
    return strongest[np.argsort(turn[strongest])]


def _band(units: Units, terms: Terms) -> tuple[float, float]:
    turn = 2 * np.pi / units.rate_hz
    return turn * (terms.min_frequency or 0.0), turn * (terms.max_frequency or np.inf)

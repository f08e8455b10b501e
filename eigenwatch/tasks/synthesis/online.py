"""A series that follows a signal sample by sample."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.errors import InputError
from eigenwatch.python_calls import for_python, one_rate
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.synthesis.compiled_ekf import EXPONENTIAL
from eigenwatch.tasks.synthesis.compose import FEWEST_SAMPLES, Continuation, synthesize_series
from eigenwatch.tasks.synthesis.series import Observations, oscillations, run_filter
from eigenwatch.tasks.synthesis.terms import Count, Terms

_LOST = 4.0  # the mean of e²/S, which should be 1, over the last samples
_REMEMBERED = 50


@dataclass(frozen=True)
class Reading:
    """The terms at the next sample, and that sample's `expected` value.

    Sinusoids come lowest first. `rate` (per second) and `gain` belong to the exponentials.
    """

    expected: float
    frequency: Real
    frequency_std: Real
    amplitude: Real
    amplitude_std: Real
    phase: Real
    rate: Real
    gain: Real


class SeriesFilter:
    """Follow a series of sinusoids, exponentials and a polynomial, sample by sample.

    The filter starts itself from the first samples. Whenever it has lost the signal it starts
    again, at most twice in `warm_up` samples; `starts` counts these.

    Parameters
    ----------
    rate_hz, rate
        Samples per second. Give either.
    sinusoids, exponentials, polynomial, harmonic, min_frequency, max_frequency
        The terms, as for `synthesize`.
    warm_up
        The number of samples that a start uses.

    Examples
    --------
    >>> live = ew.SeriesFilter(rate_hz=100, sinusoids=1, warm_up=200)
    >>> readings = [live.update(x) for x in np.sin(2 * np.pi * 7 * np.arange(300) / 100)]
    >>> readings[-1].frequency.round(2)
    array([7.])
    """

    @for_python
    def __init__(
        self,
        rate: float | None = None,
        *,
        rate_hz: float | None = None,
        sinusoids: Count = 0,
        exponentials: Count = 0,
        polynomial: int | None = None,
        harmonic: bool = False,
        min_frequency: float | None = None,
        max_frequency: float | None = None,
        warm_up: int = 1024,
    ) -> None:
        rate = one_rate(rate, rate_hz)
        if rate is None or not 0 < rate < np.inf:
            raise InputError(f"rate is {rate!r}; give the samples per second, a positive number")
        if warm_up < FEWEST_SAMPLES:
            raise InputError(f"warm_up is {warm_up!r}; give {FEWEST_SAMPLES} samples or more")
        self.starts = 0
        self._terms = Terms(
            sinusoids, exponentials, polynomial, harmonic, min_frequency, max_frequency
        )
        self._rate, self._warm_up, self._wait, self._surprise = rate, warm_up, warm_up, 1.0
        self._recent: deque[tuple[float, float]] = deque(maxlen=warm_up)
        self._now: Continuation | None = None

    def update(self, sample: float, given: float = 0.0) -> Reading | None:
        """Take a sample, NaN if it is missing, and the input that drives the exponentials.

        Returns None until the filter has started.
        """
        if not np.isfinite(given):
            raise InputError(f"the input is {given!r}; give a number, such as the one before")
        self._recent.append((sample if np.isfinite(sample) else np.nan, given))
        self._wait -= 1
        if self._now:
            units = self._now.units
            scaled = (sample - units.level) / units.size, given / units.input_size, 1.0
            series, _, surprise = run_filter(self._now.series, Observations(*np.c_[list(scaled)]))
            self._now = replace(self._now, series=series)
            self._surprise += (surprise - self._surprise) / _REMEMBERED
        if self._wait <= 0 and not (self._now and self._surprise < _LOST):
            self._start()
        return _reading(self._now) if self._now else None

    def _start(self) -> None:
        samples, inputs = np.transpose(self._recent)
        self._wait = self._warm_up // 2
        known = samples[np.isfinite(samples)]
        if len(known) >= FEWEST_SAMPLES and np.ptp(known) > 0:
            driving = inputs if inputs.any() else None
            self._now = synthesize_series(samples, driving, self._rate, self._terms)[1]
            self.starts, self._surprise = self.starts + 1, 1.0


def _reading(now: Continuation) -> Reading:
    series, units = now.series, now.units
    spread = series.covariance.diagonal(), series.covariance.diagonal(1)
    lags = series.firsts(EXPONENTIAL)
    return Reading(
        expected=units.level + units.size * float(series.mean[series.terms[:, 1]].sum()),
        rate=units.rate_hz * np.exp(series.mean[lags + 1]),
        gain=units.size / units.input_size * series.mean[lags + 2],
        **units.sinusoids(oscillations(series.terms, series.mean, *spread), now.shown),
    )

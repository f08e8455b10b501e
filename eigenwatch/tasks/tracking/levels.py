"""How strong the shaking is at each sample, relative to the calibration window.

Model error grows with the response, and unmeasured input with the excitation. The response's level
is a running mean of each sensor's square. The excitation's level is that of the residual of a short
linear predictor, which shows a blow at once and ends with it while the structure rings on. Both use
a fixed number of past samples, so a record gives the same levels wherever it is cut.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_toeplitz

from eigenwatch.tasks.arrays import Mask, Real

# The slowest running mean spans this much: enough to know a steady level to about 10 %.
_PERIODS, _FEWEST_SAMPLES = 4, 100
# Two faster means span this share of it, and this many samples. Steady noise almost never lifts one
# of them to its margin times the slowest mean, so only a real leap lets it take over.
_MIDDLE_SPAN, _SHORTEST_SPAN = 0.2, 2
_MIDDLE_MARGIN, _FAST_MARGIN = 3.0, 10.0
# The excitation may also stop at once. A filter that expects more of it than comes would lower the
# stiffness, for a softer structure passes less on.
_FALL = 2.0
# White noise that the predictor is fitted with, as a share of the variance. Without it the residual
# would show only the frequencies at which there is no signal.
_RIDGE = 0.01
_LEAST_LAGS, _MOST_LAGS = 8, 32
# A level within this factor of the calibration's is taken as equal to it, being mostly chance.
_STEADY = 1.25
# In a free decay the excitation is taken as at least this share of the response: it is model error.
_LEAST_SHAKING = 0.1
# A stretch is quiet below the first level, or below the second if most of it is white noise.
_SILENT, _WEAK = 0.003, 0.3
# Structures change when they are shaken hard. The walk's steps follow the root of the level within
# these limits, which keep a slow change in weak shaking within reach.
_SLOWEST_PACE, _FASTEST_PACE = 0.25, 4.0
_WHITE = 0.97  # of the variance; chance lets a predictor explain under 2 % of 2,000 samples
# A glitch would keep the levels high long after it, and the stiffness would give way. Its first
# samples cannot be told from a blow's, so both are skipped, and a blow is allowed for just then.
# Steady noise never reaches this many times its running RMS, once that has enough of a past.
_GLITCH, _GLITCH_SAMPLES, _LEAST_PAST = 6.0, 2, 20
_BLOCKS_IN_MEDIAN = 3  # so that a spike is not taken for shaking
ONSET = 0.1  # of the strongest level: a hundredth of its power says little about the model error


@dataclass(frozen=True)
class Levels:
    """`response` is (sample, sensor). In a `quiet` sample the sensors tell nothing."""

    response: Real
    shaking: Real
    pace: Real
    quiet: Mask


@dataclass(frozen=True)
class LevelMeter:
    """`predictors` (sensor, lag) turn standardised samples into residuals, of mean square
    `residual_power` in the calibration window. `span` is the length of the slowest mean."""

    predictors: Real
    residual_power: Real
    span: int

    @property
    def history(self) -> int:
        """How many earlier samples a level depends on."""
        return 3 * self.span + _GLITCH_SAMPLES + self.predictors.shape[1]

    def measure(self, standardised: Real, skipped: Real) -> Levels:
        """`skipped` has the glitches that were taken out of `standardised`, and is 0 elsewhere."""
        # An offset or a drift is no shaking, but the sensors' noise must cover it.
        moving = standardised - _running_mean(standardised, self.span)[0]
        drift = np.nan_to_num(standardised - moving)
        squares = _residuals(moving, self.predictors) ** 2 / self.residual_power
        response, surprise = _envelope(moving**2, self.span), _envelope(squares, self.span, _FALL)
        overall, shaking = response.mean(axis=1), surprise.mean(axis=1)
        # White noise alone would leave this ratio of residual to response.
        white = np.mean(np.sum(self.predictors**2, axis=1) / self.residual_power)
        noisy = shaking > (1 + white) / 2 * overall
        noisy &= _running_mean(squares, self.span)[1].min(axis=1) >= _SHORTEST_SPAN**2
        quiet = (overall < _SILENT**2) | (noisy & (overall < _WEAK**2))
        shaking = _steadied(np.sqrt(np.maximum(shaking, _LEAST_SHAKING**2 * overall + 1e-24)))
        shaking = np.maximum(shaking, np.sqrt(np.mean(skipped**2 / self.residual_power, axis=1)))
        pace = np.clip(np.sqrt(_steadied(np.sqrt(overall + 1e-24))), _SLOWEST_PACE, _FASTEST_PACE)
        return Levels(np.sqrt(response + drift**2), shaking, pace, quiet)


def fit_meter(standardised: Real, period: float, n_modes: int) -> LevelMeter:
    """`period` is that of the slowest mode, in samples."""
    n_lags = min(int(np.clip(4 * n_modes, _LEAST_LAGS, _MOST_LAGS)), len(standardised) // 4)
    predictors = []
    for signal in np.nan_to_num(standardised).T:
        sums = np.array([signal[lag:] @ signal[: len(signal) - lag] for lag in range(n_lags + 1)])
        sums[0] *= 1 + _RIDGE
        predictors.append(np.r_[1, -solve_toeplitz(sums[:-1], sums[1:])])
    squares = _residuals(standardised, np.array(predictors)) ** 2
    known = np.isfinite(squares).sum(axis=0)
    power = np.where(known, np.nansum(squares, axis=0) / np.maximum(known, 1), 1.0)
    return LevelMeter(np.array(predictors), power, level_span(period))


def level_span(period: float) -> int:
    return int(max(_PERIODS * period, _FEWEST_SAMPLES))


def glitches_of(centred: Real, span: int) -> Mask:
    """Where a channel leaps far beyond its level of a few samples before."""
    earlier = np.pad(centred, ((_GLITCH_SAMPLES, 0), (0, 0)), constant_values=np.nan)
    power, counts = _running_mean(earlier**2, span)
    limits = np.where(counts >= _LEAST_PAST, _GLITCH**2 * power, np.inf)[: len(centred)]
    return centred**2 > limits


def share_below(centred: Real, frequency: float) -> float:
    """The largest share of a channel's variance that lies below `frequency`, in cycles a sample."""
    power = np.abs(np.fft.rfft(np.nan_to_num(centred), axis=0)[1:]) ** 2
    return float(np.max(power[: int(frequency * len(centred))].sum(axis=0) / power.sum(axis=0)))


def without_drift(centred: Real, span: int) -> Real:
    """The samples less their running mean, twice over, for once would leave a ramp's slope.

    Samples that are not known count as 0.
    """
    for _ in range(2 if span else 0):
        means, counts = _running_mean(centred, span)
        centred = centred - means * counts / ((span + 1) / 2)
    return centred


def block_powers(samples: Real, length: int) -> Real:
    """The variance (block, column) of each whole block of `length` samples; 0 in a gap."""
    blocks = samples[: len(samples) // length * length].reshape(-1, length, samples.shape[1])
    return np.ma.masked_invalid(blocks).var(axis=1).filled(0.0)


def lasting_powers(powers: Real) -> Real:
    return np.median(np.lib.stride_tricks.sliding_window_view(powers, _BLOCKS_IN_MEDIAN, 0), 2)


def is_white(samples: Real) -> bool:
    """Whether no sensor's past tells anything about its next sample."""
    masked = np.ma.masked_invalid(samples)
    standardised = (masked.anom(axis=0) / masked.std(axis=0)).filled(np.nan)
    return bool(fit_meter(standardised, 0, 0).residual_power.min() > _WHITE)


def first_block_of_signal(powers: Real) -> int:
    """The block in which the shaking first reaches `ONSET` of its strongest level."""
    if len(powers) < _BLOCKS_IN_MEDIAN:
        return 0
    lasting = lasting_powers(powers)
    relative = np.mean(lasting / np.maximum(lasting.max(axis=0), 1e-300), axis=1)
    first = int(np.argmax(relative >= ONSET**2 * relative.max()))
    return first + 1 if first else 0


def _residuals(standardised: Real, predictors: Real) -> Real:
    padded = np.pad(standardised, ((predictors.shape[1] - 1, 0), (0, 0)), constant_values=np.nan)
    pairs = zip(padded.T, predictors, strict=True)
    return np.transpose([np.convolve(signal, taps, "valid") for signal, taps in pairs])


def _envelope(squares: Real, span: int, fall: float = np.inf) -> Real:
    slow, count = _running_mean(squares, span)
    # Where too few samples are known, the calibration's level stands in for the others.
    trust = np.minimum(count / _SHORTEST_SPAN**2, 1)
    middle, some = _running_mean(squares, int(_MIDDLE_SPAN * span))
    if np.isfinite(fall):
        slow = np.where(some > _SHORTEST_SPAN**2, np.minimum(slow, fall * middle), slow)
    fast = _running_mean(squares, _SHORTEST_SPAN)[0]
    leap = np.maximum(middle / _MIDDLE_MARGIN, fast / _FAST_MARGIN)
    return np.maximum(trust * slow + (1 - trust), leap)


def _running_mean(squares: Real, span: int) -> tuple[Real, Real]:
    """Weights fall linearly into the past. Also returns the weight of the samples that are known.

    A cumulative sum would be faster, but would lose a quiet stretch's digits after a loud one.
    """
    weights = np.arange(span, 0, -1) / span
    sums, counts = (
        np.transpose([np.convolve(column, weights)[: len(column)] for column in each.T])
        for each in (np.nan_to_num(squares), np.isfinite(squares).astype(float))
    )
    return sums / np.maximum(counts, 1e-300), counts


def _steadied(level: Real) -> Real:
    return level / np.clip(level, 1 / _STEADY, _STEADY)

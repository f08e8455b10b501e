"""What is watched, and each sample's evidence that it is on one side of its critical value.

With q a mode's coordinate as read from the future and x its prediction from the past, the subspace
score s = (q[k + 1] / λ − q[k]) x̄[k] has mean zero if λ is the mode's pole. Take λ on the *other*
side of the critical value, by a margin, and Z = g s − ½ var(g s) is a log-likelihood ratio:
exp(Σ Z) is a martingale while the mode stays there, whatever the excitation. A cumulative sum of Z
then exceeds h about once in eʰ / K seconds, K being how fast it falls.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from eigenwatch.tasks.arrays import Complex, Mask, Real

BELOW, ABOVE = -1, 1
# Shares of the critical damping and of the modes' frequency. The delay grows with the inverse
# square of a margin, so much narrower ones would take minutes to decide.
DAMPING_MARGIN, FREQUENCY_MARGIN = 0.5, 0.01
_LEAST_DAMPING_MARGIN = 0.001  # no record of a flight's length resolves less
LOWEST_THRESHOLD = 2.0  # below it, the formula for the time between false alarms does not hold
# Found by simulation: a mode swells slowly, so a damping test gets fewer tries than K says.
_TRIES_SHARE = 0.35


@dataclass(frozen=True)
class Limit:
    """One mode's damping if `signs` is empty; else Σ signs · frequencies of `modes`, in hertz.

    False alarms are as rare as asked while the value is `margin` away from `critical`. Evidence
    for a side builds up only once the value is that side's minimum change beyond it.
    """

    modes: tuple[int, ...]
    signs: tuple[int, ...]
    critical: float
    margin: float
    minimum_below: float = 0.0
    minimum_above: float = 0.0

    @property
    def quantity(self) -> str:
        names = {(): "damping", (1,): "frequency", (1, 1): "frequency sum"}
        return names.get(self.signs, "frequency difference")

    def value(self, poles: Complex) -> float:
        own = poles[list(self.modes)]
        if not self.signs:
            return float(-own[0].real / abs(own[0]))
        return float(np.dot(self.signs, np.abs(own)) / (2 * np.pi))

    def first_side(self, poles: Complex) -> int:
        """The side that is watched for at the start: low damping, or where the frequency is not."""
        return ABOVE if self.signs and self.value(poles) < self.critical else BELOW

    def minimum_change(self, side: int) -> float:
        return self.minimum_below if side == BELOW else self.minimum_above

    def threshold(self, poles: Complex, side: int, seconds: float) -> float:
        """The height that chance reaches once in so many `seconds`."""
        own, reach = poles[list(self.modes)], 2 * (self.margin + self.minimum_change(side))
        if self.signs:
            fall = (2 * np.pi * reach) ** 2 / (2 * np.abs(own.real).sum())
        else:
            fall = abs(own[0]) * reach**2 / (2 * (abs(self.critical) + self.margin))
        tries = seconds * min(fall, np.abs(own).max()) * (1 if self.signs else _TRIES_SHARE)
        return max(float(np.log(tries)), LOWEST_THRESHOLD)


@dataclass(frozen=True)
class Scores:
    """Series (sample, mode) under filters made for `poles`: q[k], q[k + 1] and x̄[k].

    `noise` is the running variance of q[k + 1] / λ − q[k], and `power` that of x. A sample is
    evidence only where its mode is `ringing`.
    """

    now: Complex
    next: Complex
    predicted: Complex
    noise: Real
    power: Real
    ringing: Mask
    poles: Complex
    rate_hz: float


def damping_limit(mode: int, critical: float, least: tuple[float, float] = (0, 0)) -> Limit:
    """`least` has the minimum changes below and above, as shares of the margin."""
    margin = max(DAMPING_MARGIN * critical, _LEAST_DAMPING_MARGIN)
    return Limit((mode,), (), critical, margin, least[0] * margin, least[1] * margin)


def frequency_limit(
    modes: tuple[int, ...],
    signs: tuple[int, ...],
    critical: float,
    poles: Complex,
    least: tuple[float, float] = (0, 0),
) -> Limit:
    margin = FREQUENCY_MARGIN * float(np.abs(poles[list(modes)]).max()) / (2 * np.pi)
    return Limit(modes, signs, critical, margin, least[0] * margin, least[1] * margin)


def weighted_score(limit: Limit, scores: Scores, at: float) -> tuple[Real, Real]:
    """Each sample's score for the value being above `at`, and its variance.

    The variance is also the information: if the value is v, the mean is (v − `at`) times it.
    """
    dt = 1 / scores.rate_hz

    def products_at(modes: int | list[int], poles: Complex) -> Complex:
        misses = scores.next[:, modes] * np.exp(-poles * dt) - scores.now[:, modes]
        return misses * scores.predicted[:, modes]

    if not limit.signs:
        (k,) = limit.modes
        size = abs(scores.poles[k])
        products = products_at(k, 1j * scores.poles[k].imag - size * at)
        gain = 2 * size * dt * scores.ringing[:, k] / scores.noise[:, k]
        return -gain * products.real, gain * size * dt * np.abs(scores.predicted[:, k]) ** 2
    modes = list(limit.modes)
    products, noise = products_at(modes, scores.poles[modes]), scores.noise[:, modes]
    hertz = 1 / (2 * np.pi * dt * scores.power[:, modes])
    value = (
        limit.value(scores.poles) + (hertz * products.imag * scores.ringing[:, modes]) @ limit.signs
    )
    information = 1 / np.sum(hertz**2 * noise * scores.power[:, modes] / 2, axis=1)
    return (value - at) * information, information


def evidence(limit: Limit, scores: Scores, side: int) -> tuple[Real, Real]:
    """Each sample's score at the critical value, and its information.

    It is worked out at the far side from `side`, where false alarms must be rare, and so is exact
    there.
    """
    score, information = weighted_score(limit, scores, limit.critical - side * limit.margin)
    return score - side * limit.margin * information, information


def log_likelihood_ratio(limit: Limit, side: int, score: Real, information: Real) -> Real:
    """For `side` of the critical value against the other."""
    least = limit.minimum_change(side)
    return 2 * (limit.margin + least) * (side * score - least * information)


def batch_p_value(statistic: Real) -> Real:
    """The chance of so large a `one_sided_statistic` at the critical value."""
    return np.asarray(special.ndtr(-np.sign(statistic) * np.sqrt(np.abs(statistic))))


def one_sided_statistic(score: Real, information: Real) -> Real:
    """The batch test −sign(ζ) χ², from sums at the critical value: positive below it."""
    return -np.sign(score) * score**2 / np.maximum(information, np.finfo(float).tiny)

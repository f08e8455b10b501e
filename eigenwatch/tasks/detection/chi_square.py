"""The χ² tests of one record against the healthy statistics.

Each deviation is measured against the record's own variance plus the scatter between the healthy
records. It then follows Student's law or the F law, and is mapped to the normal or χ² value of the
same probability, so that the modes' values add up. The sum finds small changes of many modes, and
the largest value finds a change of one. Frequencies, dampings and shapes are tested apart and
joined by Šidák's rule, so that the many shape parameters do not drown a change of one frequency.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.detection.estimate import ChangeEstimate
from eigenwatch.tasks.detection.laws import as_normal, either, rejecting, shared_level, sidak, tail
from eigenwatch.tasks.detection.population import HealthyStatistics
from eigenwatch.tasks.detection.record_conditions import RecordConditions, conditions_of
from eigenwatch.tasks.detection.sensor_faults import SensorFault, Sensors, find_faults
from eigenwatch.tasks.detection.shape_test import ShapeNoise, judge_shapes, shape_noise

ASPECTS = ("frequency", "damping", "shape")
# Of the level alpha. Damage shows first in the frequencies, and damping follows the traffic too.
ASPECT_SHARES = np.array([0.55, 0.15, 0.3])
POWER = 0.9  # A change counts as detectable if it alarms this often.
_LOST_P = 1e-12  # A lost mode has no law. This alarms at any level that is used.
_MOST_MODES = 0.7  # A quiet night can take half of the modes away, but not this share.


@dataclass(frozen=True)
class Verdict:
    """`chi2`, `freedom` and `aspect_p` are by kind of parameter, and `mode_p` by (mode, kind).

    `mode_squares` are the squared deviations behind `mode_p`. They rank changes that are all sure.

    `deviation` is the change from the healthy value under the record's conditions, with the named
    `faults` of sensors taken out. `pole_std` and `shape_covariance` are its spread, to which the
    uncertain hidden conditions add `frequency_doubt`. Modes that are not `tested` have no
    deviation. Those `lost` are gone although they were always there, and something new has come.
    """

    chi2: Real
    freedom: Real
    aspect_p: Real
    mode_p: Real
    mode_squares: Real
    directional_p: Real
    deviation: Complex
    pole_std: Real
    pole_freedom: Real
    frequency_doubt: Real
    frequency_masking: Real
    shape_covariance: Complex
    mac: Real
    tested: Mask
    lost: Mask
    hidden: Real
    faults: tuple[SensorFault, ...]
    widening: Real

    @property
    def p_value(self) -> float:
        joined = float(self._joined(self.aspect_p))
        return min(joined, _LOST_P) if self.lost.any() else joined

    @property
    def mode_p_values(self) -> Real:
        return np.where(self.lost, _LOST_P, self._joined(self.mode_p))

    def _joined(self, p_values: Real) -> Real:
        made = np.where(self.freedom > 0, p_values, np.nan)
        return np.nan_to_num(shared_level(made, ASPECT_SHARES), nan=1.0)

    def detectable(self, alpha: float) -> Real:
        """(mode, frequency and damping): the smallest change of that alone which would alarm."""
        level = (alpha * ASPECT_SHARES[:2]) ** self.widening[:2]
        level = level / (2 * max(self.tested.sum(), 1))
        limit = -special.stdtrit(self.pole_freedom, np.maximum(level / 2, 1e-100))
        spread = np.sqrt(1 + limit**2 / (2 * self.pole_freedom))
        sizes = self.pole_std * (limit + special.ndtri(POWER) * spread)
        sizes[:, 0] *= self.frequency_masking
        return np.where(self.tested[:, None], sizes, np.nan)


def judge(
    estimate: ChangeEstimate,
    healthy: HealthyStatistics,
    temperature: float = np.nan,
    sensors: Sensors | None = None,
    count: Real | float = 1.0,
) -> Verdict:
    """With `sensors`, their gains and delays are no change. `count` records are in `estimate`."""
    tested = estimate.shown & healthy.reliable
    met = conditions_of(estimate, healthy, temperature, tested, count)

    def noise_of(each: ChangeEstimate) -> ShapeNoise:
        return shape_noise(each, healthy, met.terms, tested, count, met.unknown[:, 2])

    faults, nuisances = [], None
    if sensors is not None and len(sensors.projection) > 1:
        faults = find_faults(estimate, sensors, noise_of)
        estimate = sensors.corrected(estimate, faults)
    noise = noise_of(estimate)
    if sensors is not None and len(sensors.projection) > 1:
        nuisances = sensors.nuisances(noise.expected)
    coordinates = estimate.change[:, 1:]
    shapes = judge_shapes(coordinates - noise.expected, noise, nuisances)
    poles = _PoleTest(estimate, healthy, met, tested, count)

    n = int(tested.sum())
    chi2, freedom = np.append(poles.chi2, shapes.chi2), np.array([n, n, shapes.freedom])
    mode_freedom = np.column_stack([tested, tested, shapes.mode_freedom])
    mode_p = tail(np.column_stack([poles.mode_chi2, shapes.mode_chi2]), mode_freedom)
    smallest = np.minimum(mode_p.min(axis=0), [met.p_value, 1, 1])
    n_tests = np.count_nonzero(mode_freedom, axis=0) + np.array([healthy.n_hidden > 0, 0, 0])
    aspect_p = np.where(freedom > 0, either(tail(chi2, freedom), sidak(smallest, n_tests)), 1.0)
    agreement = 1 / (1 + np.sum(np.abs(coordinates - noise.expected) ** 2, axis=1))
    return Verdict(
        chi2=chi2,
        freedom=freedom,
        aspect_p=aspect_p ** (1 / healthy.widening),
        mode_p=mode_p ** (1 / healthy.widening),
        mode_squares=np.column_stack([poles.mode_chi2, shapes.mode_squares]),
        directional_p=tail(poles.directional + shapes.mode_chi2, mode_freedom.sum(axis=1))
        ** (1 / healthy.widening.max()),
        deviation=np.column_stack([poles.deviation, coordinates - noise.expected])
        * tested[:, None],
        pole_std=poles.std,
        pole_freedom=poles.freedom,
        frequency_doubt=met.doubt,
        frequency_masking=poles.masking,
        shape_covariance=noise.covariance,
        mac=agreement if sensors is None else sensors.physical_mac(noise.expected, coordinates),
        tested=tested,
        lost=_lost(estimate, healthy),
        hidden=met.hidden,
        faults=tuple(faults),
        widening=healthy.widening,
    )


class _PoleTest:
    """The tests of frequencies and of dampings. Hidden conditions blunt them by `masking`."""

    def __init__(
        self,
        estimate: ChangeEstimate,
        healthy: HealthyStatistics,
        met: RecordConditions,
        tested: Mask,
        count: Real | float,
    ) -> None:
        self.std, self.freedom, scores = (np.zeros((len(tested), 2)) for _ in range(3))
        pole, self.deviation = estimate.change[:, 0], estimate.change[:, 0].copy()
        for k, (unit, regression) in enumerate(((1, healthy.frequency), (1j, healthy.damping))):
            terms = met.terms if k else met.fitted_terms
            factor, extra = regression.variance(estimate.pole_variance[:, k], terms, count)
            own = factor * estimate.pole_variance[:, k]
            variance = own + extra + met.unknown[:, k]
            blocks = estimate.freedom[:, k] * (variance / own) ** 2
            self.std[:, k] = np.sqrt(variance)
            self.freedom[:, k] = 1 / (1 / blocks + 1 / regression.freedom)
            left = (pole / unit).real - (terms @ regression.coefficients)[:, 0].real
            scores[:, k] = tested * as_normal(left / self.std[:, k], self.freedom[:, k])
            self.deviation -= unit * (met.terms @ regression.coefficients)[:, 0]

        correlation, used = healthy.correlation[tested][:, :, tested], scores[tested]
        nuisance = np.zeros((len(used), 2, healthy.n_hidden))
        nuisance[:, 0] = healthy.loadings[tested] / self.std[tested, :1]
        weights = [rejecting(correlation[:, k, :, k], nuisance[:, k]) for k in (0, 1)]
        self.chi2 = np.array([used[:, k] @ weights[k] @ used[:, k] for k in (0, 1)])
        self.chi2[0] += met.chi2
        self.mode_chi2, self.masking = scores**2, np.ones(len(tested))
        if healthy.n_hidden:
            # Alone, a frequency could be put down to the conditions. The others must fix those.
            own = np.clip(weights[0].diagonal(), 1e-9, None)
            alone = (weights[0] @ used[:, 0]) ** 2 / own
            apart = used[:, 0] ** 2 * np.minimum(own, 1)
            self.mode_chi2[tested, 0] = apart if met.has_stray else alone
            unmasked = np.sqrt(1 + np.sum(nuisance[:, 0] ** 2, axis=1))
            self.masking[tested] = np.clip(own**-0.5, 1, unmasked)
        self.directional = np.zeros(len(tested))
        self.directional[tested] = _directional(used, correlation, nuisance)


def _lost(estimate: ChangeEstimate, healthy: HealthyStatistics) -> Mask:
    """A mode that is merely not excited leaves no new states behind, but one that moved does."""
    missing, (least, most) = healthy.reliable & ~estimate.shown, healthy.other_states
    lively = missing & (estimate.n_other_states >= (least + most) / 2 + 2)
    if lively.sum() > _MOST_MODES * healthy.reliable.sum() > 1:
        return lively
    return missing & healthy.always_clear & (estimate.n_other_states >= 2 * most - least + 2)


def _directional(scores: Real, correlation: Real, nuisance: Real) -> Real:
    """The test along one mode's pole that takes all other modes to be unchanged."""
    size = scores.size
    weights = rejecting(correlation.reshape(size, size), nuisance.reshape(size, nuisance.shape[2]))
    pulls = (weights @ scores.ravel()).reshape(-1, 2, 1)
    own = np.einsum("mamb->mab", weights.reshape(correlation.shape)) + 1e-9 * np.eye(2)
    return np.sum(pulls * np.linalg.solve(own, pulls), axis=(1, 2))

"""Tell a faulty sensor from a changed structure.

    φ[channel, mode]  →  gain · exp(−μ[mode] · delay) · φ[channel, mode]

A sensor's gain and delay act on one channel in all modes alike, and move no pole. Each mode gives
its own reading of that factor. A sensor is named when the readings agree with each other much
better than they agree with 1. Damage changes each mode's shape in a way of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.detection.estimate import ChangeEstimate, transformed
from eigenwatch.tasks.detection.shape_test import ShapeNoise
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.subspace.modal import mac
from eigenwatch.tasks.subspace.shapes import quantity_gains

# A healthy record names a sensor this seldom. Nothing is lost by being strict: the shape test is
# blind to the gains whether or not one is named.
_CHANCE = 1e-4
_AGREEING = (
    0.01  # Readings that differ more than this chance allows must stand out of their spread.
)
# Beyond this factor a channel is not corrected but left out, for it may be only noise.
WIDEST_GAIN = 10.0
_SURE_DEVIATIONS = 3.0
_DELAY_STEP = 0.2  # In radians at the highest mode, so that no turn of its phase is missed.
_ROUNDS = 3


@dataclass(frozen=True)
class SensorFault:
    """`kind` is "gain", "delay", "dead" or "missing". A late channel has a positive delay."""

    channel: int
    kind: str
    gain: float = 0.0
    delay_s: float = 0.0

    @property
    def correctable(self) -> bool:
        return 1 / WIDEST_GAIN < abs(self.gain) < WIDEST_GAIN


@dataclass(frozen=True)
class Sensors:
    """`projection` takes the channels to the signature's components.

    `derivatives` says how often each channel must be differentiated to have the common quantity.
    """

    signature: Signature
    projection: Real
    derivatives: Indices

    @cached_property
    def back(self) -> Real:
        # Channels may differ by many orders of magnitude, and were scaled to unit size first.
        scale = np.linalg.norm(self.projection, axis=0)
        unit = self.projection / np.where(scale > 0, scale, 1)
        return np.linalg.pinv(unit) / np.where(scale > 0, scale, np.inf)[:, None]

    @property
    def n_live(self) -> int:
        return int(self.projection.any(axis=0).sum())

    def physical_mac(self, first: Complex, second: Complex) -> Real:
        """Each mode's MAC between two sets of coordinates, with the channels in physical units."""
        gains = quantity_gains(self.signature.poles, self.derivatives)
        return mac(*(self.back @ self._shapes(each) * gains for each in (first, second))).diagonal()

    def by_gain(self, expected: Complex) -> tuple[Complex, Complex]:
        """A factor 1 + x on a channel moves the coordinates by direction · x / (1 + x · bend).

        Returns the directions (mode, coordinate, channel) and the bends (mode, channel).
        """
        entries = (self.back @ self._shapes(expected)).T
        along = self.signature.shapes.T.conj() @ self.projection
        across = self.signature.across.conj().mT @ self.projection
        return (across - expected[..., None] * along[:, None]) * entries[:, None], along * entries

    def nuisances(self, expected: Complex) -> Complex:
        """(mode, coordinate, direction): how small gains, then small delays, move the shapes."""
        gains = self.by_gain(expected)[0]
        return np.concatenate([gains, -self.signature.poles[:, None, None] * gains], axis=2)

    def corrected(self, estimate: ChangeEstimate, faults: list[SensorFault]) -> ChangeEstimate:
        if not faults:
            return estimate
        poles = self.signature.poles * np.exp(estimate.change[:, 0])
        factors = np.ones((len(poles), self.projection.shape[1]), complex)
        for fault in faults:
            size = np.clip(abs(fault.gain), 1 / WIDEST_GAIN, WIDEST_GAIN)
            factors[:, fault.channel] = np.exp(poles * fault.delay_s) / np.copysign(
                size, fault.gain
            )
        matrices = self.projection * factors[:, None] @ self.back
        return transformed(estimate, self.signature, matrices, self.signature)

    def _shapes(self, coordinates: Complex) -> Complex:
        change = np.column_stack([np.zeros(len(coordinates)), coordinates])
        return self.signature.changed(change)[1]


@dataclass(frozen=True)
class _Finding:
    """One channel's best fault, the χ² that it explains, and whether to believe it."""

    fault: SensorFault
    explained: float
    sure: bool


def find_faults(
    estimate: ChangeEstimate, sensors: Sensors, noise_of: Callable[[ChangeEstimate], ShapeNoise]
) -> list[SensorFault]:
    """Add the channel that explains most until none is left, then keep the faults that are sure."""
    faults: dict[int, SensorFault] = {}

    def readings(without: int = -1) -> "_Readings":
        rest = sensors.corrected(estimate, [f for k, f in faults.items() if k != without])
        return _Readings(rest, sensors, noise_of(rest))

    # If most channels seem to have changed, it is the others that did.
    first = readings()
    while len(faults) < sensors.n_live // 2:
        best = (readings() if faults else first).best(set(faults))
        if best is None:
            break
        faults[best.fault.channel] = best.fault
        if not best.fault.correctable and best.sure:
            return [best.fault]  # The others are sought once this channel has been left out.
        for channel in [*faults] * _ROUNDS * (len(faults) > 1):
            faults[channel] = readings(channel).finding(channel).fault
    findings = [readings(channel).finding(channel) for channel in sorted(faults)]
    faults = {each.fault.channel: each.fault for each in findings if each.sure}
    if faults:
        # A new shape of the most precise mode can pass for gains. Akaike's criterion decides.
        as_gains = readings().misfits.sum() + 4 * len(faults)
        as_shape = first.misfits.sum() - first.misfits.max() + 4 * (len(sensors.projection) - 1)
        if as_shape < as_gains:
            return []
    return list(faults.values())


class _Readings:
    """Each mode's reading (mode, channel) of the factor on one channel, if no other is at fault."""

    def __init__(self, estimate: ChangeEstimate, sensors: Sensors, noise: ShapeNoise) -> None:
        directions, self.bends = sensors.by_gain(noise.expected)
        directions = noise.whitening @ directions
        values = noise.whitening @ (estimate.change[:, 1:] - noise.expected)[..., None]
        self.misfits = np.sum(np.abs(values) ** 2, axis=(1, 2))
        self.information = np.sum(np.abs(directions) ** 2, axis=1)
        self.steps = np.sum(directions.conj() * values, axis=1) / (self.information + 1e-300)
        self.poles = sensors.signature.poles * np.exp(estimate.change[:, 0])
        self.n_live, self.freedom = sensors.n_live, float(np.median(noise.freedom))
        self.chance = _CHANCE / self.n_live

    def best(self, taken: set[int]) -> _Finding | None:
        least = special.chdtri(2, self.chance)
        most = np.sum(self.information * np.abs(self.steps) ** 2, axis=0)
        channels = [k for k in np.argsort(-most)[: len(taken) + 3].tolist() if k not in taken]
        findings = [self.finding(k) for k in channels if most[k] > least]
        if self.n_live == 2:
            # Either channel explains the same. A gain falls more often than it rises, and a
            # reversal is left to the shape test, for two sensors cannot tell it from a new shape.
            findings = [each for each in findings if each.fault.gain > -1 / WIDEST_GAIN]
            findings = sorted(findings, key=lambda each: abs(each.fault.gain))[:1]
        best = max(findings, key=lambda each: each.explained, default=None)
        return best if best and best.explained > least else None

    def finding(self, channel: int) -> _Finding:
        information, step, bend = (
            a[:, channel] for a in (self.information, self.steps, self.bends)
        )
        used, rest = information > 0, 1 - step * bend
        factors, weights = 1 + step / rest, information * np.abs(rest) ** 4
        gain, delay = _gain_and_delay(factors[used], weights[used], self.poles[used])
        fitted = gain * np.exp(-self.poles * delay)
        misfits = information * np.abs(step - (fitted - 1) / (1 + (fitted - 1) * bend)) ** 2
        by_mode, misfit = information * np.abs(step) ** 2 - misfits, float(misfits.sum())
        explained = evidence = float(by_mode.sum())
        spare, spread, freedom = 2 * int(used.sum()) - 2, 1.0, self.freedom
        if spare > 0 and special.fdtrc(spare, freedom, misfit / spare) < _AGREEING:
            # The fit has followed the most precise mode, which is therefore no witness.
            spread, freedom, evidence = misfit / spare, spare, explained - by_mode.max()
        sure = special.fdtrc(2, freedom, max(evidence, 0) / 2 / spread) < self.chance
        by_gain = (gain - 1) ** 2 * weights.sum() / spread
        by_delay = (gain * delay) ** 2 * (weights @ np.abs(self.poles) ** 2) / spread
        kind = "delay" if by_delay > by_gain else "gain"
        if abs(gain) < 1 / WIDEST_GAIN:
            faint = gain**2 * weights.sum() / spread < _SURE_DEVIATIONS**2
            kind, gain, delay = ("dead", 0.0, 0.0) if faint else ("gain", gain, delay)
        return _Finding(SensorFault(channel, kind, gain, delay), explained, bool(sure))


def _gain_and_delay(factors: Complex, weights: Real, poles: Complex) -> tuple[float, float]:
    """Fit gain · exp(−μ · delay). A delay beyond the slowest mode's period is not sought."""
    if not len(poles):
        return 1.0, 0.0
    speeds = np.abs(poles)
    step = _DELAY_STEP / speeds.max()
    # One mode cannot tell half a period from a reversal, nor a whole period from none.
    reach = int((2 * np.pi if len(poles) > 2 else np.pi / 2) / speeds.min() / step)
    delays = step * np.arange(-reach, reach + 1)
    for _ in range(4):
        waves = np.exp(-np.outer(delays, poles))
        sizes = np.abs(waves) ** 2 @ weights + np.finfo(float).tiny
        gains = (waves.conj() @ (weights * factors)).real / sizes
        # Of delays that fit alike, the shortest is taken.
        best = int(np.argmax(gains**2 * sizes - (delays * speeds.min()) ** 2))
        gain, delay = float(gains[best]), float(delays[best])
        step /= 8
        delays = delay + step * np.arange(-8, 9)
    return gain, delay

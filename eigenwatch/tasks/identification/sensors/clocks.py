"""Channels whose clocks are late, or run at another speed than the others.

A delay τ turns a channel's part of each mode shape by −ω τ, in proportion to the mode's frequency.
The shapes of a lightly damped structure are nearly real, so that slope shows, up to half turns.
A clock that drifts turns the phase steadily through the record, again in proportion to ω. The
complexity of real modes follows no such law, so a slope is believed only if it fits several modes
far better than chance would.
"""

from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.identification.sensors.views import SensorView

# The chance that random phases fit as well, in any of a setup's channels.
_CHANCE = 0.01
# In radians, at the highest mode. Less than this hardly changes a shape.
_SMALLEST_DELAY, _SMALLEST_DRIFT = 0.15, 0.3
# No phase is trusted to better than this, in radians, however well a slope happens to fit.
_PHASE_FLOOR = 0.01
# A slope has one number, so it takes three modes for a delay. A drift is also checked over time.
_MODES_FOR_DELAY, _MODES_FOR_DRIFT = 3, 2
# Near a node of the shape, at this share of the RMS of all channels, the phase says nothing.
_NODE = 0.15
# A drift must leave the phases this steady over the blocks, as the size of their mean phasor.
_STEADY = 0.8
# A decay or a single event fills few blocks, and a line fits so few phases whatever they are.
_FEWEST_BLOCKS = 4.0
# Delays are sought up to this many periods of the lowest mode, and this many of the highest.
_SLOW_PERIODS, _FAST_PERIODS = 2.0, 25.0
# A drift must stand this many deviations from zero in two modes.
_DEVIATIONS = 4.0
_STEPS_PER_TURN = 24


@dataclass(frozen=True)
class Clocks:
    """Per channel: how late it is at the start in seconds, and how much later each second.

    Both are 0 where nothing was found. Delays are not sought while any clock drifts.
    """

    delay: Real
    drift: Real

    @property
    def faulty(self) -> bool:
        return bool(self.delay.any() or self.drift.any())


def find_clocks(view: SensorView, shapes: Complex, seconds: float) -> Clocks:
    """`shapes` are the view's, with all channels in one quantity."""
    none = np.zeros(len(shapes))
    if len(shapes) < 2:
        return Clocks(none, none)
    drift = _drifts(view.block_rates, view.block_shapes) / seconds
    return Clocks(none, drift) if drift.any() else Clocks(_delays(view.poles, shapes), none)


def _delays(poles: Complex, shapes: Complex) -> Real:
    if len(poles) < _MODES_FOR_DELAY:
        return np.zeros(len(shapes))
    rates, sizes = np.abs(poles), np.abs(shapes) * np.sqrt(len(shapes))
    clock = _best_seen(sizes)
    # Squaring removes the shapes' signs, and doubles the phases.
    phases = np.angle((shapes * shapes[clock].conj()) ** 2)
    weights = _weights(sizes, clock)
    longest = 2 * np.pi * min(_SLOW_PERIODS / rates.min(), _FAST_PERIODS / rates.max())
    grid = _grid(longest, np.pi / rates.max())
    turned = np.exp(2j * rates[:, None] * grid)
    fits = ((weights * np.exp(1j * phases)) @ turned).real
    # Among delays that fit alike, the shortest is the likeliest.
    fits -= 0.02 * weights.sum(axis=1, keepdims=True) * np.abs(grid) / longest
    found, sure = np.zeros(len(shapes)), np.zeros(len(shapes), bool)
    delays, smallest = grid[fits.argmax(axis=1)], _SMALLEST_DELAY / rates.max()
    if not delays.any():  # the grid's step is below the smallest delay that counts
        return found
    for channel, (phase, weight, delay) in enumerate(zip(phases, weights, delays, strict=True)):
        n_modes = _distinct(rates[weight > 0])
        if n_modes < _MODES_FOR_DELAY:
            found[channel] = np.nan
            continue
        left = np.angle(np.exp(1j * (phase + 2 * rates * delay))) / 2
        step = -np.sum(weight * rates * left) / np.sum(weight * rates**2)
        found[channel], left = delay + step, left + step * rates
        trials = 1 + 2 * abs(delay) * rates.max() / np.pi
        # A quarter turn in every mode is a velocity among accelerations, and needs no delay.
        without = (phase / 2, np.angle(-np.exp(1j * phase)) / 2)
        # With the weights of the fit, two large modes would speak for all that are counted.
        chance = trials * max(_chance(each, left, np.sqrt(weight), n_modes) for each in without)
        sure[channel] = chance * len(shapes) < _CHANCE
    return _against_most(found, sure, smallest)


def _drifts(rates: Real, blocks: Complex) -> Real:
    """How much later each channel is at the end of the record than at its start."""
    n_blocks, n_channels, _ = blocks.shape
    if len(rates) < _MODES_FOR_DRIFT:
        return np.zeros(n_channels)
    power = np.mean(np.abs(blocks) ** 2, axis=0)
    sizes = np.sqrt(power / power.mean(axis=0))
    clock = _best_seen(sizes)
    products = blocks * blocks[:, [clock]].conj()
    products /= np.sqrt(np.abs(products)) + 1e-300  # so that no loud block decides alone
    products /= np.abs(products).sum(axis=0) + 1e-300
    times = (np.arange(n_blocks) + 0.5) / n_blocks - 0.5
    grid = _grid(np.pi * n_blocks, 2 * np.pi)
    steadiness = np.abs(np.tensordot(np.exp(1j * grid[:, None] * times), products, 1))
    turns = grid[steadiness.argmax(axis=0)]
    aligned = products * np.exp(1j * turns * times[:, None, None])
    left, mass = np.angle(aligned * aligned.sum(axis=0).conj()), np.abs(products)
    offsets = times[:, None, None] - np.sum(mass * times[:, None, None], axis=0)
    leverage = np.sum(mass * offsets**2, axis=0) + 1e-300
    turns -= np.sum(mass * offsets * left, axis=0) / leverage
    variance = np.sum((mass * offsets * left) ** 2, axis=0) / leverage**2 + _PHASE_FLOOR**2
    usable = (steadiness.max(axis=0) > _STEADY) & (_weights(sizes, clock) > 0)
    usable &= _FEWEST_BLOCKS * np.sum(mass**2, axis=0) < 1

    found, sure = np.full(n_channels, np.nan), np.zeros(n_channels, bool)
    for channel in np.flatnonzero(usable.sum(axis=1) >= _MODES_FOR_DRIFT):
        turn, rate = turns[channel, usable[channel]], rates[usable[channel]]
        weight = 1 / variance[channel, usable[channel]]
        found[channel] = np.sum(weight * rate * turn) / np.sum(weight * rate**2)
        misfit = np.sum(weight * (turn - found[channel] * rate) ** 2) / (len(rate) - 1)
        # A drift must show at a second frequency too. Close modes mix anew as the load changes.
        evidence = np.sqrt(weight) * turn * np.sign(found[channel])
        shown = evidence > _DEVIATIONS * np.sqrt(max(misfit, 1))
        sure[channel] = _distinct(rate[shown]) >= _MODES_FOR_DRIFT
    return _against_most(found, sure, _SMALLEST_DRIFT / rates.max())


def _best_seen(sizes: Real) -> int:
    """The channel that is farthest from the nodes of all modes."""
    return int(np.log(np.minimum(sizes, 1) + _NODE).sum(axis=1).argmax())


def _weights(sizes: Real, clock: int) -> Real:
    """The trust in each channel's phase against the `clock`'s, as (channel, mode)."""
    smaller = np.minimum(np.minimum(sizes, sizes[clock]), 1)
    return np.where(smaller > _NODE, smaller**2, 0)


def _grid(reach: float, turn: float) -> Real:
    count = int(_STEPS_PER_TURN * reach / turn)
    return np.arange(-count, count + 1) * turn / _STEPS_PER_TURN


def _distinct(rates: Real) -> int:
    """Modes within a tenth of each other turn alike, and count as one."""
    return int(np.sum(np.diff(np.log(np.sort(rates)), prepend=-np.inf) > 0.1))


def _chance(before: Real, after: Real, weights: Real, n_modes: int) -> float:
    """The chance that phases as large as `before` lie as near one given slope as `after` says."""
    left = np.average(after**2, weights=weights) + _PHASE_FLOOR**2
    spread = max(np.average(before**2, weights=weights), left)
    return float((left / spread) ** ((n_modes - 1) / 2))


def _against_most(found: Real, sure: Mask, smallest: float) -> Real:
    """Count from the largest group of channels that agree, the earliest if several tie.

    If no two agree, count from the middle one. A value that is not `sure` counts only where a sure
    one agrees with it.
    """
    sure = sure & (np.abs(found) > smallest)
    if not sure.any():
        return np.zeros(len(found))
    confirmed = (np.abs(found[:, None] - found[sure]) < smallest / 2).any(axis=1)
    values = np.where(confirmed, found, np.where(np.abs(found) < smallest, 0.0, np.nan))
    votes = np.sum(np.abs(values[:, None] - values) < smallest, axis=1)
    tied = np.sort(values[votes == votes.max()])
    values = values - tied[0 if votes.max() > 1 else (len(tied) - 1) // 2]
    return np.where(np.abs(values) > smallest, values, 0.0)

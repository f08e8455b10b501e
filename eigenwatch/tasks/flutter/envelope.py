"""Tell a sustained or growing oscillation in one channel from the response of a damped mode.

The envelope is the amplitude at one frequency, in short overlapping blocks. After a blow it falls.
Under random forces it wanders, and the faster the more damping the mode has. In a limit cycle it
stays, and at the onset of flutter it grows. There are three rules:

1. The envelope is steadier than that of a lightly damped mode is, except by a given chance.
2. The oscillation has risen far out of its own past, and the envelope is nearly steady.
3. It has risen in the same way, and the envelope grows from each cycle to the next.

A slow growth counts as steady. Frequencies are in cycles per sample, and lengths in samples.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eigenwatch.tasks.arrays import Complex, Real

# The rules are laid out for modes of at least this damping. Near a baseline's mode that has less,
# the blocks are longer in proportion.
LIGHT_DAMPING = 0.01
# A flutter mode carries most of some channel's motion. A weak line in noise does not.
LEAST_SHARE, _DOMINANT = 0.4, 0.7
# For so many blocks, two cycles apart, the scatter of the log envelope that a mode of light damping
# stays under once in 10,000 tries, and the power of the chance by which it changes. They are
# quantiles of a simulation: python -m benchmarks.flutter_guard scatter
STEADY_SCATTER = {8: (0.028, 0.17), 16: (0.072, 0.125), 32: (0.142, 0.1), 56: (0.213, 0.075)}
# The same for a fixed number of longer blocks, by their distance in cycles. They let in less of the
# neighbouring modes, and so show a line that is little stronger than those.
NARROW_BLOCKS, NARROW_SCATTER = 28, {4: (0.19, 0.075), 8: (0.25, 0.06)}
_TABLE_CHANCE = 1e-4
# The windows overlap, and so each makes about one new try in each of its blocks.
TRIES_PER_CYCLE = len(STEADY_SCATTER) / 2 + sum(1 / cycles for cycles in NARROW_SCATTER)
# A free decay at light damping scatters by 0.29 over 8 blocks, and measured limit cycles by up to
# 0.09 soon after their start.
_NEARLY_STEADY = 0.12
# Quantiles of the line's past power over the broadband level, and the rise from each that counts.
# In hours of random response at 0.5 % damping, the largest rises were 44 and 270; gusts raise line
# and level alike. The low quantile serves a struck structure, which rings for much of its past.
_RISES = ((0.5, 100.0), (0.12, 300.0))
# In nepers a cycle: a damping of −0.8 %. Growth that is slower than this counts as steady.
FAST_GROWTH = 0.05
_BLOCKS, _FRAME_CYCLES = 8, 8
# More lost samples than this share would themselves shape the envelope.
MOST_LOST = 0.05


@lru_cache(maxsize=256)
def hann(length: int) -> Real:
    """A window whose sum is 1."""
    return 2 / length * np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


def sustained_growth(
    series: Real, frequency: float, cycle: float, chance: float, *, thorough: bool
) -> float | None:
    """The growth per sample, in nepers, if `series` ends in an oscillation that does not decay.

    `cycle` is the time in which a mode must lose as much as one of light damping does in a cycle.
    `chance` is for rule 1, whose longer windows are tried only if `thorough`.
    """
    # If the blocks do not fit, shorter ones must be steadier in proportion to the root.
    fitted = min(cycle, len(series) / (2 * _BLOCKS + 2))
    if fitted * frequency < 0.9:
        return None
    hop, allowed = round(2 * fitted), np.sqrt(fitted / cycle)
    counts = [n for n in STEADY_SCATTER if n == _BLOCKS or thorough]
    counts = [n for n in counts if (n + 1) * hop <= len(series) + hop // 2]
    hop = min(hop, len(series) // (max(counts) + 1))
    logs, shares = _envelope(series, frequency, hop, max(counts))
    for count in counts:
        if shares[-count:].min() >= LEAST_SHARE:
            scatter, slope = _scatter(logs[-count:])
            if scatter < allowed * _limit(STEADY_SCATTER[count], chance):
                return slope / hop
    recent, own = logs[-_BLOCKS:], shares[-_BLOCKS:]
    if own.min() > 0 and own.mean() > _DOMINANT:
        # The whole motion's envelope serves better, for it has no dip where the phase slips.
        recent = recent - np.log(own) / 2
    if own.mean() > _DOMINANT or own.min() >= LEAST_SHARE:
        scatter, slope = _scatter(recent)
        if scatter < allowed * _NEARLY_STEADY and _has_risen(
            series, frequency, (_BLOCKS + 1) * hop
        ):
            return slope / hop
    if shares[-3:].min() < LEAST_SHARE or not logs[-1] > logs[-2] > logs[-3]:
        return None
    hop = max(hop // 2, 2)
    logs, shares = _envelope(series, frequency, hop, _BLOCKS)
    steps = np.diff(logs)
    growing = shares.min() >= LEAST_SHARE and steps.min() > 0 and np.median(steps) > FAST_GROWTH
    if growing and _has_risen(series, frequency, (_BLOCKS + 1) * hop):
        return float(steps.mean()) / hop
    return None


def weak_growth(series: Real, frequency: float, cycle: float, chance: float) -> float | None:
    """Rule 1 in longer blocks, for a line that other modes disturb. As `sustained_growth`."""
    for cycles, law in NARROW_SCATTER.items():
        hop = round(cycles * cycle)
        if (NARROW_BLOCKS + 1) * hop <= len(series):
            logs, shares = _envelope(series, frequency, hop, NARROW_BLOCKS)
            scatter, slope = _scatter(logs)
            if shares.min() > 0 and shares.mean() >= LEAST_SHARE and scatter < _limit(law, chance):
                return slope / hop
    return None


def latest_frequency(series: Real, frequency: float) -> float:
    """From the phase of the last few cycles. A spectrum misplaces a line that grows quickly."""
    for _ in range(2):
        hop = min(round(1 / frequency), len(series) // 6)
        phasors = _blocks(series, frequency, hop, 5)[0]
        turn = np.vdot(phasors[:-1], phasors[1:]) * np.exp(-2j * np.pi * frequency * hop)
        frequency += float(np.angle(turn)) / (2 * np.pi * hop)
    return frequency


def _limit(law: tuple[float, float], chance: float) -> float:
    return float(law[0] * (chance / _TABLE_CHANCE) ** law[1])


def _envelope(series: Real, frequency: float, hop: int, count: int) -> tuple[Real, Real]:
    """The log amplitude in the last `count` blocks, and its share of each block's power."""
    phasors, total = _blocks(series, frequency, hop, count)
    power, tiny = 2 * np.abs(phasors) ** 2, np.finfo(float).tiny
    return np.log(power + tiny) / 2, power / (total + tiny)


def _blocks(series: Real, frequency: float, hop: int, count: int) -> tuple[Complex, Real]:
    """Each block's Fourier coefficient, and its power; infinite if too much of it is lost."""
    halves = series[-(count + 1) * hop :].reshape(-1, hop)
    blocks, window = np.hstack([halves[:-1], halves[1:]]), hann(2 * hop)
    lost = np.isnan(blocks)
    blocks[lost] = 0
    weight = np.maximum(1 - lost @ window, MOST_LOST)
    blocks -= (blocks @ window / weight)[:, None]
    blocks[lost] = 0
    turning = window * np.exp(-2j * np.pi * frequency * np.arange(2 * hop))
    power = np.where(weight > 1 - 4 * MOST_LOST, blocks**2 @ window / weight, np.inf)
    return blocks @ turning / weight, power


def _scatter(logs: Real) -> tuple[float, float]:
    """The deviation about the best line that does not fall, and the slope of the best line."""
    steps = np.arange(len(logs)) - (len(logs) - 1) / 2
    slope = float(logs @ steps / (steps @ steps))
    left = logs - logs.sum() / len(logs) - max(slope, 0) * steps
    return float(left @ left / len(logs)) ** 0.5, slope


def _has_risen(series: Real, frequency: float, length: int) -> bool:
    """Does the line stand far higher above the broadband level than before the last `length`?"""
    size = round(_FRAME_CYCLES / frequency)
    if len(series) - length < size:
        return False
    earlier = sliding_window_view(series[:-length], size)[::-1][:: max(size // 2, 1)]
    frames = np.vstack([series[-size:], earlier])
    usable = np.isnan(frames).mean(axis=1) <= MOST_LOST
    frames = frames[usable]
    if not usable[0] or len(frames) < 2:
        return False
    frames = np.nan_to_num(frames - np.nanmean(frames, axis=1, keepdims=True))
    power = np.abs(np.fft.rfft(frames * hann(size))) ** 2
    line = power[:, _FRAME_CYCLES - 1 : _FRAME_CYCLES + 2].sum(axis=1)
    # The level up to the fourth harmonic. A low quantile passes over the harmonics themselves.
    level = np.quantile(power[:, 2 : 4 * _FRAME_CYCLES], 0.35, axis=1)
    alive = level[1:] > 1e-20 * line[0]  # a frozen sensor has no past to rise from
    if not alive.any():
        return False
    quantiles, rises = zip(*_RISES, strict=True)
    past = np.quantile(line[1:][alive] / level[1:][alive], quantiles, method="lower")
    return bool(np.any(line[0] > level[0] * past * rises))

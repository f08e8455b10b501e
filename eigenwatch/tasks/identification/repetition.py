"""Which candidates are found again in the parts of the data, and which are one mode seen twice.

Frequencies change between setups, as they do with temperature. The merge assumes one pole for all
setups, so it may answer with several poles for one mode. These take turns: each part shows one of
them, and no part shows two.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.candidates import MIN_STABILITY, Candidates
from eigenwatch.tasks.identification.planning import FrequencyBand
from eigenwatch.tasks.identification.poles import Poles
from eigenwatch.tasks.subspace.modal import best_pairs, damping_of, frequency_of, mac

# Two of three parts, three of four or four of five: a majority that allows for one bad part.
FIRM_SHARE = 0.65
# A mode repeats within this share of its frequency, once the shift common to all modes is removed.
# Between setups, a broad mode repeats within its half-width, up to the second share. Stretches get
# no such room: they have more poles, and those of walkers would then meet by chance.
_SAME_FREQUENCY, _BROADEST = 0.015, 0.03
# A short part may miss by this many of its own deviations, if that is more.
_DEVIATIONS = 4.0
# A peak of the spectrum lies this near its mode, or within the mode's half-width.
_SAME_PEAK = 0.02
# Frost or a heavy load moves frequencies by up to this much between setups.
_WIDEST_DRIFT = 0.12
# Parts are noisy, so their shapes are held to less than two poles that are joined as copies.
_SAME_SHAPE, _COPY_SHAPE = 0.8, 0.9
# Damping is known far less well than frequency: it repeats within this factor, plus a margin.
_DAMPING_FACTOR, _DAMPING_MARGIN = 2.0, 0.005
# A part's pole must come near the noise floor to count, and clear it to be followed far.
_FAINTEST, _CLEAR = 0.8, 1.1
# Fewer modes cannot tell a common shift from their own.
_MODES_FOR_SHIFT = 3


@dataclass(frozen=True)
class Sightings:
    """The distinct modes among the candidates, and each one as every part shows it.

    `kept` has the candidate that stands for each mode, and `copies` marks the other candidates that
    belong to one. `poles` is (part, mode), and NaN where a part does not show the mode. `shapes`
    has each part's scaled shapes as (channel, mode). `split` marks the modes that had copies.
    """

    kept: Indices
    copies: Mask
    split: Mask
    on_peak: Mask
    poles: Complex
    shapes: tuple[Complex, ...]

    @property
    def seen(self) -> Mask:
        return np.isfinite(self.poles)


def find_sightings(
    candidates: Candidates, parts: Sequence[Poles], seconds: float, band: FrequencyBand
) -> Sightings:
    """`seconds` is the length of a typical part."""
    n_references = band.layouts[0].anchors.shape[1]
    chosen, probable = candidates.chosen, candidates.probable
    reach = _WIDEST_DRIFT if len(band.layouts) > 1 else _SAME_PEAK
    on_peak = _on_peaks(candidates, band)
    weak = ~probable & (candidates.support >= MIN_STABILITY)
    # A mode under random forces is known to √(decay / time) in frequency and in decay.
    chance = _DEVIATIONS * np.sqrt(np.abs(chosen.value.real) / seconds) / np.abs(chosen.value)
    chance = np.minimum(chance, _WIDEST_DRIFT / 2)
    limits = (np.maximum(chance, _SAME_PEAK), reach)
    costs = [_costs(chosen, probable, weak, part, n_references, *limits) for part in parts]
    partners = np.array([best_pairs(cost) for cost in costs])
    own = _poles_of(parts, partners)
    shift: Real = np.zeros(len(parts))
    if len(band.layouts) > 1:
        # Each copy of a mode is near that mode's pole in every setup, though only one is paired.
        nearest = [np.pad(c, ((0, 0), (1, 0)), constant_values=1e300).argmin(axis=1) for c in costs]
        shift = _common_shift(_poles_of(parts, np.array(nearest) - 1)[:, probable])

    references = chosen.shapes[:n_references].copy()
    for part, partner in zip(parts, partners, strict=True):
        # The merge mixes the shapes of close modes that drift. A part's own shapes are clean.
        references[:, partner >= 0] = part.shapes[:n_references, partner[partner >= 0]]
    groups = _take_turns(replace(chosen, shapes=references), probable, own, shift, reach)
    groups += [np.array([k]) for k in np.flatnonzero(weak)]
    kept = np.array([members[chosen.significance[members].argmax()] for members in groups], int)
    partners = np.array([partners[:, members].max(axis=1) for members in groups], int)
    partners = partners.reshape(len(groups), len(parts)).T
    own = _poles_of(parts, partners)
    broadest = _BROADEST if len(band.layouts) > 1 else _SAME_FREQUENCY
    own = np.where(_agree(own, chosen.value[kept], shift, chance[kept], broadest), own, np.nan)

    on_peak = np.array([on_peak[members].any() for members in groups], bool)
    repeats = np.isfinite(own).mean(axis=0) >= FIRM_SHARE
    wanted = probable[kept] | on_peak | repeats
    copies = probable.copy()
    copies[kept] = False
    shapes = tuple(
        np.pad(part.shapes, ((0, 0), (0, 1)))[:, partner[wanted]]
        for part, partner in zip(parts, partners, strict=True)
    )
    split = np.array([len(members) > 1 for members in groups], bool)
    return Sightings(kept[wanted], copies, split[wanted], on_peak[wanted], own[:, wanted], shapes)


def _on_peaks(candidates: Candidates, band: FrequencyBand) -> Mask:
    """The candidates under a peak of the spectrum: the probable ones, or else the most stable."""
    values = candidates.chosen.value
    under = under_peaks(
        frequency_of(values), damping_of(values), band.peaks_hz, band.peak_widths_hz
    )
    on_peak = candidates.probable & under.any(axis=1)
    for column in under.T[~under[candidates.probable].any(axis=0)]:
        stability = candidates.support * column
        if stability.max(initial=0) >= MIN_STABILITY:
            on_peak[stability.argmax()] = True
    return on_peak


def under_peaks(frequency: Real, damping: Real, peaks: Real, widths: Real) -> Mask:
    """Which peaks, located to within `widths`, each mode explains, as (mode, peak)."""
    reach = frequency * np.maximum(np.abs(damping), _SAME_PEAK)
    return np.abs(frequency[:, None] - peaks) <= np.maximum(reach[:, None], widths)


def _poles_of(parts: Sequence[Poles], partners: Indices) -> Complex:
    return np.array([np.append(p.value, np.nan)[k] for p, k in zip(parts, partners, strict=True)])


def _costs(
    chosen: Poles,
    probable: Mask,
    weak: Mask,
    part: Poles,
    n_references: int,
    least: Real,
    reach: float,
) -> Real:
    """Of pairing (candidate, pole of the part). Weak candidates get only what the others leave."""
    distance = np.abs(np.log(np.abs(chosen.value[:, None] / part.value)))
    agreement = mac(chosen.shapes[:n_references], part.shapes[:n_references])
    far = np.where(probable[:, None] & (part.significance > _CLEAR), reach, 0)
    near = distance < np.maximum(far, np.maximum(least, np.abs(damping_of(chosen.value)))[:, None])
    either = _agreement_with_pairs(chosen, probable, part.shapes[:n_references])
    allowed = near & (np.maximum(agreement, either) > _SAME_SHAPE) & (part.significance > _FAINTEST)
    gap = np.abs(chosen.value[:, None] - part.value) / np.abs(part.value)
    cost = gap / _SAME_PEAK + (1 - agreement) / (1 - _SAME_SHAPE)
    cost += 1 / np.maximum(part.significance, _FAINTEST)
    cost += weak[:, None] * cost.max(initial=0)
    return np.where(allowed & (probable | weak)[:, None], cost, np.inf)


def _agreement_with_pairs(chosen: Poles, probable: Mask, shapes: Complex) -> Real:
    """The MAC of `shapes` with the best mix of each candidate and one whose peak overlaps its own.

    The two bending modes of a tower share a peak, and each part of the data mixes them anew.
    """
    size, decay = np.abs(chosen.value), np.abs(chosen.value.real)
    gaps = np.abs(size[:, None] - size) / (decay[:, None] + decay + 1e-300)
    gaps[~np.outer(probable, probable) | np.eye(len(size), dtype=bool)] = np.inf
    agreement = np.zeros((len(size), shapes.shape[1]))
    for k in np.flatnonzero(gaps.min(axis=1, initial=np.inf) < 1):
        pair = chosen.shapes[: len(shapes), [k, gaps[k].argmin()]]
        agreement[k] = mac(np.linalg.qr(pair)[0], shapes).sum(axis=0)
    return agreement


def _common_shift(own: Complex) -> Real:
    """By how much, in log frequency, all modes of each part lie above those of the typical one."""
    level = np.log(np.abs(own))
    level = level[:, np.isfinite(level).sum(axis=0) > 1]
    offsets = level - _median(level, axis=0)
    enough = np.isfinite(offsets).sum(axis=1) >= _MODES_FOR_SHIFT
    return np.where(enough, _median(offsets, axis=1), 0.0)


def _take_turns(
    chosen: Poles, probable: Mask, own: Complex, shift: Real, reach: float
) -> list[Indices]:
    """Groups of probable candidates with one shape, of which no part shows two."""
    members = np.flatnonzero(probable)
    seen, references = np.isfinite(own[:, members]), chosen.shapes[:, members]
    size = np.abs(chosen.value[members])
    distance = np.abs(np.log(size[:, None] / size))
    # Two faint modes could pass for one that moves. So the gap must be the one that the other
    # modes show between the same parts, or else there must be shapes that could have differed.
    level = np.log(size) - shift @ seen / np.maximum(seen.sum(axis=0), 1)
    explained = np.abs(level[:, None] - level) < _SAME_PEAK
    near = (distance < _SAME_PEAK) | ((distance < reach) & (explained | (len(references) > 2)))
    alike = near & (mac(references, references) > _COPY_SHAPE)
    alike &= np.outer(seen.any(axis=0), seen.any(axis=0))
    group = np.arange(len(members))
    for first, second in sorted(
        np.argwhere(np.triu(alike, 1)).tolist(), key=lambda p: distance[*p]
    ):
        joined = np.isin(group, group[[first, second]])
        if seen[:, joined].sum(axis=1).max() <= 1:
            group[joined] = group[first]
    return [members[group == label] for label in np.unique(group)]


def _agree(own: Complex, merged: Complex, shift: Real, chance: Real, broadest: float) -> Mask:
    """Where a part's pole is that of the other parts, with or without the part's common shift."""
    # The merged pole has a vote too, so that two parts which differ can be told apart.
    votes = np.vstack([own, merged])
    level, damping = np.log(np.abs(votes)), np.abs(damping_of(votes))
    typical, close = _median(damping, axis=0), np.zeros(votes.shape, bool)
    reach = np.maximum(chance, np.clip(typical, _SAME_FREQUENCY, broadest))
    for moved in (level, level - np.append(shift, 0)[:, None]):
        close |= np.abs(moved - _median(moved, axis=0)) < reach
    larger, smaller = np.maximum(damping, typical), np.minimum(damping, typical)
    return (close & (larger < _DAMPING_FACTOR * smaller + np.maximum(chance, _DAMPING_MARGIN)))[:-1]


def _median(values: Real, axis: int) -> Real:
    """Of the finite values, and 0 where there is none."""
    ordered = np.moveaxis(np.sort(values, axis=axis), axis, 0)
    if not len(ordered):
        return np.zeros(ordered.shape[1])
    count, columns = np.isfinite(ordered).sum(axis=0), np.arange(ordered.shape[1])
    return np.nan_to_num((ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2)

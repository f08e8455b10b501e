"""Start and tune a series of sinusoids on a record of unit size.

Spectrograms of every window length propose sets of ridges. The innovations' likelihood chooses
among the sets, and then chooses how fast each term may change. Those noise levels are searched as
bandwidths b, in radians per sample: a state that is integrated m times on its way to the samples
gets the variance noise · b^(2m + 2), so that the search is the same at every signal-to-noise ratio.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.synthesis.compiled_ekf import CHIRP, GROWTH, OVERTONE, SINUSOID, TURN
from eigenwatch.tasks.synthesis.proposals import ridge_sets
from eigenwatch.tasks.synthesis.ridges import CLEAR, Ridge, noise_profile
from eigenwatch.tasks.synthesis.series import Observations, Series, layout, run_filter

LEAST_NOISE = 1e-11  # variance; below it, rounding would be the noise
_STRETCHES, _STRETCH = 3, 4096  # the samples of a long record that tuning looks at
_SHORTLIST = 4
_NOISY = 0.05  # of the record's variance; in such noise a long window may win with a wrong ridge
_RESTART_VARIANCE = 10.0
_RESTART_GAIN = 15.0  # for each state: a start that has seen the samples gains that much anyway
_UNASKED_COST = 0.05  # in log-likelihood per sample
_PARAMETERS_PER_TERM = 8
_CORRIDOR = 2.0  # bins
_STRONG = 0.05  # of the record's variance: a sinusoid that the offset must not hide
_WORTH_A_STEP = 0.5  # in log-likelihood


@dataclass(frozen=True, eq=False)
class Proposal:
    """Sinusoids that start on `ridges`; overtones have their fundamental's ridge.

    `slowest` is the turn of the slowest strong sinusoid in the record, among these or not.
    """

    samples: Real
    profile: Real
    ridges: tuple[Ridge, ...]
    multiples: tuple[int, ...]
    stretch: int = _STRETCH
    guided: bool = True
    slowest: float = np.pi

    @property
    def window(self) -> int:
        return self.ridges[0].window if self.ridges else 0

    @cached_property
    def terms(self) -> Indices:
        return layout(self.multiples, 0, 0)

    @cached_property
    def widest(self) -> Real:
        """The limit of each log bandwidth: modulation is slower than the sinusoid itself."""
        turns = [np.median(ridge.turns) for ridge in self.ridges]
        # An offset that wandered as fast as a sinusoid of the record would absorb that one.
        offset = min(min(turns, default=0.2), self.slowest)
        return np.log(np.append(np.repeat(turns, 4), offset) / 2)

    @cached_property
    def stretches(self) -> list[tuple[Series, Observations]]:
        spare = len(self.samples) - self.stretch
        if len(self.samples) <= _STRETCHES * self.stretch:
            return [self.start(np.arange(len(self.samples)))]
        firsts = np.linspace(0, spare, _STRETCHES).astype(int)
        return [self.start(first + np.arange(self.stretch)) for first in firsts]

    @cached_property
    def powers(self) -> list[float]:
        return [float(np.mean(ridge.amplitudes**2)) + LEAST_NOISE for ridge in self.ridges]

    def start(self, rows: Indices) -> tuple[Series, Observations]:
        """The series fitted to the first of these rows, and the rows as observations."""
        samples = self.samples[rows]
        guides = np.reshape([ridge.at(rows) for ridge in self.ridges], (-1, len(rows))).T.copy()
        early = self.window or len(rows)
        phases = (np.cumsum(guides[:early], axis=0) - guides[0]) * self.multiples
        basis = np.column_stack([np.cos(phases), -np.sin(phases), np.ones(len(phases))])
        known = np.isfinite(samples[:early])
        fitted = np.linalg.lstsq(basis[known], samples[:early][known], rcond=1e-2)[0]
        size = self.terms[-1, 1] + 1
        mean, std = np.append(np.zeros(size - 1), fitted[-1]), np.ones(size)
        for k, (ridge, at) in enumerate(zip(self.ridges, self.terms[:, 1], strict=False)):
            mean[at : at + 2] = fitted[k], fitted[k + len(self.ridges)]
            std[at : at + 2] = np.sqrt(max(self.powers[k], mean[at] ** 2 + mean[at + 1] ** 2))
            std[at + GROWTH] = ridge.bin / 8
            if self.multiples[k] == 1:
                mean[at + TURN] = guides[0, k]
                mean[at + CHIRP] = (guides[len(phases) - 1, k] - guides[0, k]) / len(phases)
                std[at + TURN], std[at + CHIRP] = ridge.bin / 3, ridge.bin / ridge.window
        corridors = np.array([_CORRIDOR * ridge.bin for ridge in self.ridges])
        data = Observations(samples, np.zeros(len(rows)), self.profile[rows])
        if self.guided:
            data = replace(data, guides=guides, corridors=corridors)
        return Series(self.terms, mean, np.diag(std**2), np.zeros(size), 1.0), data

    def drift(self, widths: Real, noise: float) -> Real:
        """The states' variances per step, for log bandwidths: four to a term, then the offset's."""
        drift, b = np.empty(self.terms[-1, 1] + 1), np.exp(widths)
        for k, (at, power) in enumerate(zip(self.terms[:, 1], self.powers, strict=False)):
            phasor, growth, turn, chirp = b[4 * k : 4 * k + 4]
            drift[at : at + 3] = phasor**2, phasor**2, growth**4 / power
            if self.multiples[k] == 1:
                drift[at + TURN], drift[at + CHIRP] = turn**4 / power, chirp**6 / power
        drift[-1] = b[-1] ** 2
        return noise * drift


@dataclass(frozen=True)
class TunedProposal:
    """A proposal with noise levels. `cost` is the negative log-likelihood of `count` samples."""

    proposal: Proposal
    widths: Real
    noise: float
    cost: float = np.inf
    count: int = 1

    def whole(self) -> tuple[Series, Observations]:
        """The filter for the whole record. If that is likelier, it starts where one that ran
        backwards from further in arrived: ridges are least sure at the ends.
        """
        proposal, length = self.proposal, len(self.proposal.samples)
        series, data = self.apply(*proposal.start(np.arange(length)))
        reach = min(max(8 * proposal.window, length // 16), length - 1, 4 * _STRETCH)
        back = run_filter(*self.apply(*proposal.start(np.arange(reach, 0, -1))))[0]
        signs, firsts = np.ones(len(series.mean)), series.firsts(SINUSOID, OVERTONE)
        signs[np.r_[firsts + 1, firsts + GROWTH, series.firsts(SINUSOID) + CHIRP]] = -1
        covariance = _RESTART_VARIANCE * back.covariance * np.outer(signs, signs)
        turned = replace(series, mean=signs * back.mean, covariance=covariance)
        costs = [sum(run_filter(each, data.cut(slice(reach)))[1:]) for each in (series, turned)]
        return turned if costs[1] < costs[0] - _RESTART_GAIN * len(signs) else series, data

    def apply(self, series: Series, data: Observations) -> tuple[Series, Observations]:
        drift = self.proposal.drift(self.widths, self.noise)
        return replace(series, drift=drift, noise=self.noise), data

    def scored(self) -> "TunedProposal":
        """With its cost, at the best common scale of all noise levels."""
        stretches = self.proposal.stretches
        logs, squares = np.sum([run_filter(*self.apply(*each))[1:] for each in stretches], axis=0)
        count = max(sum(np.count_nonzero(np.isfinite(data.samples)) for _, data in stretches), 1)
        if not np.isfinite(logs + squares):
            return replace(self, cost=np.inf)
        scale = max(squares / count, LEAST_NOISE / self.noise)
        cost = (logs + count * np.log(scale) + squares / scale) / 2
        return replace(self, noise=self.noise * scale, cost=cost, count=int(count))


def fit_sinusoids(
    samples: Real, wanted: int | None, band: tuple[float, float], *, harmonic: bool = False
) -> TunedProposal | None:
    """`wanted` sinusoids, or as many as the data bear out; None if `band` has no room for them.

    Other clear sinusoids are tracked too, so that they do not disturb those wanted.
    """
    profile = noise_profile(samples)
    sets = ridge_sets(samples, wanted, band, harmonic=harmonic)
    if wanted is None:
        sets.append(((), ()))
    if not sets:
        return None

    def price(tuned: TunedProposal) -> float:
        n_terms = len(tuned.proposal.ridges)
        each = _PARAMETERS_PER_TERM / 2 * np.log(tuned.count)
        unasked = 0 if wanted is None else n_terms - wanted
        return tuned.cost + n_terms * each + unasked * _UNASKED_COST * tuned.count

    # With many terms every sample costs more, and tuning looks at fewer.
    stretch = _STRETCH if (wanted or 0) < 4 else _STRETCH // 2
    strong = [
        float(np.median(ridge.turns))
        for ridges, _ in sets
        for ridge in ridges
        if ridge.contrast > CLEAR and np.mean(ridge.amplitudes**2) / 2 > _STRONG
    ]
    slowest = min(strong, default=np.pi)
    proposals = (Proposal(samples, profile, *each, stretch, slowest=slowest) for each in sets)
    glanced = sorted(map(_glance, proposals), key=price)
    rough = sorted(map(_tune_roughly, glanced[:_SHORTLIST]), key=price)
    # That order is not final: fewer terms, or else a shorter window, get a chance if they are near.
    near = [t for t in rough if t.proposal.ridges and price(t) < price(rough[0]) + 0.2 * t.count]
    fewer_terms = [t for t in near if len(t.widths) < len(rough[0].widths)]
    shorter = [t for t in near if 4 * t.proposal.window <= rough[0].proposal.window]
    shorter = [t for t in shorter if rough[0].noise > _NOISY]
    best = min(map(_tune_finely, [rough[0], *(fewer_terms or shorter)[:1]]), key=price)
    while len(best.proposal.ridges) > (wanted or 0):
        fewer = min(_without_each(best, wanted or 0), key=price, default=None)
        if fewer is None or price(fewer) > price(best):
            break
        best = _tune_roughly(fewer)
    # Where sinusoids cross, ridges may change partners; the filter alone goes straight on.
    free = replace(best, proposal=replace(best.proposal, guided=False)).scored()
    if free.cost < best.cost - 10 and len(best.proposal.ridges) > 1:
        best = _tune_finely(free)
    return _checked_on_all(best)


def tune(proposal: Proposal) -> TunedProposal:
    """The noise levels of sinusoids that are already chosen."""
    return _checked_on_all(_tune_finely(_tune_roughly(_glance(proposal))))


def _glance(proposal: Proposal) -> TunedProposal:
    """Try two bandwidths: a filter that is too narrow to follow gains nothing from small steps."""
    widths = [ridge.bin * share for ridge in proposal.ridges for share in (0.05, 0.2, 0.1, 0.2)]
    starts = [np.append(np.log(widths) + shift, proposal.widest[-1] - 3) for shift in (1.8, 0)]
    wide = TunedProposal(proposal, np.minimum(starts[0], proposal.widest), 1e-2).scored().scored()
    narrow = replace(wide, widths=np.minimum(starts[1], proposal.widest)).scored()
    return min(wide, narrow, key=lambda each: each.cost)


def _tune_roughly(tuned: TunedProposal) -> TunedProposal:
    """Find one bandwidth for all sinusoids, and one for the offset."""
    every = np.arange(len(tuned.widths))
    return _descend(tuned, [every[:-1], every[-1:]], 1.0, 1e-3 * tuned.count)


def _tune_finely(tuned: TunedProposal) -> TunedProposal:
    """Find each bandwidth."""
    every = np.arange(len(tuned.widths))
    used = [k for k in every[:-1] if k % 4 < 2 or tuned.proposal.multiples[k // 4] == 1]
    singles = [every[k : k + 1] for k in (*used, len(every) - 1)]
    for groups, step in (([*every[:-1].reshape(-1, 4), *singles], 1.0), (singles, 0.4)):
        tuned = _descend(tuned.scored(), groups, step, _WORTH_A_STEP)
    return tuned


def _checked_on_all(tuned: TunedProposal) -> TunedProposal:
    """Stretches cannot show changes that are slower than they are long, or that fall between."""
    proposal, every = tuned.proposal, np.arange(len(tuned.widths))
    if len(proposal.stretches) == 1:
        return tuned
    widths = np.maximum(tuned.widths, np.log(1 / proposal.stretch))
    whole = TunedProposal(
        replace(proposal, stretch=len(proposal.samples)), widths, tuned.noise
    ).scored()
    if whole.noise < 1.05 * tuned.noise:
        return whole
    return _descend(whole, [*every[:-1].reshape(-1, 4), every[-1:]], 1.0, 1e-3 * whole.count)


def _descend(
    best: TunedProposal, groups: Sequence[Indices], step: float, worth: float
) -> TunedProposal:
    """Move each group of log bandwidths down, or else up, while that gains `worth`."""
    for group in groups:
        for change in (-step, step):
            before = best
            while len(group):
                widths = best.widths.copy()
                widths[group] = np.minimum(widths[group] + change, best.proposal.widest[group])
                if np.array_equal(widths, best.widths):
                    break
                trial = replace(best, widths=widths).scored()
                gain = best.cost - trial.cost
                best = trial if gain > 0 else best
                if not gain > worth:
                    break
            if best is not before:
                break
    return best


def _without_each(tuned: TunedProposal, kept: int) -> Iterator[TunedProposal]:
    ridges, multiples = tuned.proposal.ridges, tuned.proposal.multiples
    for k in range(kept, len(ridges)):
        if multiples[k] > 1 or max(multiples) == 1:
            rest = ridges[:k] + ridges[k + 1 :], multiples[:k] + multiples[k + 1 :]
            proposal = replace(tuned.proposal, ridges=rest[0], multiples=rest[1])
            widths = np.delete(tuned.widths, np.s_[4 * k : 4 * k + 4])
            yield TunedProposal(proposal, widths, tuned.noise).scored()

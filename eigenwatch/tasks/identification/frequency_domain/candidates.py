"""The would-be modes of either method, and which of them the spectrum bears out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.clustering import find_clusters
from eigenwatch.tasks.identification.frequency_domain import efdd, plscf
from eigenwatch.tasks.identification.frequency_domain.bells import Bell, passing_filter
from eigenwatch.tasks.identification.frequency_domain.prominence import prominent_peaks
from eigenwatch.tasks.identification.frequency_domain.spectra import Spectra
from eigenwatch.tasks.identification.poles import Poles
from eigenwatch.tasks.subspace.modal import damping_of, mac, unit_columns

# A search through a thousand bins of noise reaches 3.5 deviations, and choosing the best shape
# among n references adds about √n.
_SEARCH_DEVIATIONS = 3.5
# In a long record any ripple is significant. A mode must raise the spectrum by half.
_LEAST_CONTRAST = 1.5
# Shares of the upper half of the orders: for a column of poles to be listed, and to be a mode.
_STABILITY_TO_EXAMINE, _LEAST_STABILITY = 0.3, 0.5
_SAME_SHAPE = 0.9  # as MAC; two candidates of one shape whose bells overlap are one mode
_CLOSE = 3.0  # summed half widths; further apart, two bells hardly affect each other
_BLOCKED = 0.1  # a neighbour that gives less of a bell than this hardly moves its pole
# A rough pole, or a neighbour that is not yet in the fit, lowers a true mode's score for a while.
_WORTH_A_FIT, _WORTH_A_PLACE = 0.25, 0.5
# The spectrum is used a little beyond the band, so that a mode at its edge has a whole bell.
_BEYOND_THE_BAND = 1.1
# A bent bell pulls its pole aside by up to this share of the frequency.
_UNDER_A_PEAK = 0.01


@dataclass(frozen=True)
class Search:
    """The band in radians per sample, and the highest damping ratio of a mode."""

    low: float
    high: float
    max_damping: float

    def top(self, spectra: Spectra) -> int:
        count = int(np.searchsorted(spectra.centres, _BEYOND_THE_BAND * self.high))
        return min(max(count, 8), len(spectra.centres))

    def holds(self, poles: Complex) -> Mask:
        return (np.abs(poles) >= self.low) & (np.abs(poles) <= self.high)


@dataclass(frozen=True)
class Proposals:
    """Candidates, `chosen`, with shapes at the reduced references.

    `weights` pass each one's shape. `scatter` is that of its real and imaginary part between
    orders. `poles` are all that the method found, and `of_pole` gives each one's candidate, or −1.
    """

    chosen: Poles
    weights: Complex
    stability: Real
    scatter: Complex
    verdicts: NDArray[np.object_]
    poles: Poles
    of_pole: Indices

    @classmethod
    def of_peaks(cls, peaks: Poles, weights: Complex, verdicts: NDArray[np.object_]) -> "Proposals":
        """EFDD has no model orders, so its candidates are all its poles."""
        n = len(verdicts)
        scatter = np.zeros(n, complex)
        return cls(peaks, weights, np.full(n, np.nan), scatter, verdicts, peaks, np.arange(n))

    @property
    def kept(self) -> Mask:
        return np.asarray(self.verdicts == "mode")

    def neighbours(self, k: int, spectra: Spectra) -> Mask:
        """The other modes that show in a candidate's bell.

        A mode at the same frequency could explain the whole bell. It is left out if the filter
        blocks its shape, while what passes is too strong to have leaked from it. With two
        modes nearby, their mixture could pass for a third, so none is left out.
        """
        values, weights = self.chosen.value, self.weights[:, k]
        others, at = self.kept & (np.arange(len(values)) != k), spectra.bin_at(values[k].imag)
        reach = np.abs(values.real) + abs(values[k].real) + spectra.blur[at]
        distance = np.abs(values.imag - values[k].imag) / reach
        overlap = others & (distance < 1)
        if overlap.any() and np.sum(others & (distance < _CLOSE)) == 1:
            there, shapes = spectra.pooled[at], unit_columns(self.chosen.shapes[:, overlap])
            theirs = np.sum(shapes.conj() * (there @ shapes), axis=0).real
            own, leak = (
                (weights.conj() @ there @ weights).real,
                np.abs(weights.conj() @ shapes) ** 2,
            )
            others[overlap] = (leak * theirs > _BLOCKED * own) | (own < efdd.LEAST_SECOND * theirs)
        return others

    def bell(self, k: int, spectra: Spectra, search: Search) -> Bell:
        values, others = self.chosen.value, self.neighbours(k, spectra)
        return Bell(spectra, values[k], self.weights[:, k], values[others], search.top(spectra))


def efdd_proposals(spectra: Spectra, search: Search) -> Proposals:
    top = search.top(spectra)
    values, shapes = efdd.singular_peaks(spectra, top)
    n = len(values)
    peaks = Poles(np.zeros(n, int), values, shapes, np.zeros(n))
    verdicts = np.full(n, "noise", object)
    found = Proposals.of_peaks(peaks, shapes, verdicts)
    # The peaks join one by one, so that no ripple takes a share of a true mode's bell.
    for k in range(n):
        bell = found.bell(k, spectra, search)
        peaks.significance[k], score = tested(bell)
        if score > _WORTH_A_FIT:
            bell = efdd.fit_decay(bell, steps=4)
            values[k], (peaks.significance[k], score) = bell.pole, tested(bell)
        verdicts[k] = "mode" if score > _WORTH_A_PLACE else "noise"
    for last in (False, True):
        for k in np.flatnonzero(found.kept).tolist():
            values[k] = efdd.fit_decay(found.bell(k, spectra, search), steps=3).pole
        found.verdicts[damping_of(values) >= search.max_damping] = "overdamped"
        found = found if last else _borne_out(found, spectra, search)
    return _with_plain_peaks(replace(found, poles=found.chosen), spectra, search)


def plscf_proposals(
    setups: Sequence[plscf.NormalEquations], orders: Indices, spectra: Spectra, search: Search
) -> Proposals:
    poles = plscf.plscf_poles(setups, orders)
    damping, blur = damping_of(poles.value), spectra.blur[0]
    # A tone has no damping, so scatter gives half of its poles a slightly negative one.
    usable = (poles.value.real < blur) & (damping < search.max_damping)
    usable &= poles.value.imag < spectra.centres[search.top(spectra) - 1]
    upper = orders[len(orders) // 2 :]
    columns = [cluster.members for cluster in find_clusters(poles, usable)]
    high = [members[poles.order[members] >= upper[0]] for members in columns]
    listed = [k for k, each in enumerate(high) if len(each) >= _STABILITY_TO_EXAMINE * len(upper)]
    listed.sort(key=lambda k: np.median(poles.value[high[k]].imag))

    of_pole, central, scatter = np.full(len(poles.value), -1), [], []
    for number, k in enumerate(listed):
        of_pole[columns[k]], values = number, poles.value[high[k]]
        central.append(high[k][np.abs(values[:, None] - values).sum(axis=1).argmin()])
        scatter.append(complex(values.real.std(), values.imag.std()))
    chosen = poles[np.array(central, int)]
    pairs = zip(chosen.value, chosen.shapes.T, strict=True)
    weights = np.array([passing_filter(spectra, *pair) for pair in pairs], complex)
    stability = np.array([len(high[k]) / len(upper) for k in listed])
    verdicts = np.where(stability < _LEAST_STABILITY, "unstable", "mode").astype(object)
    weights = weights.reshape(chosen.shapes.shape[::-1]).T
    found = Proposals(chosen, weights, stability, np.array(scatter), verdicts, poles, of_pole)
    return _with_plain_peaks(_borne_out(found, spectra, search), spectra, search)


def _with_plain_peaks(found: Proposals, spectra: Spectra, search: Search) -> Proposals:
    """Under each prominent peak that has no mode, keep the best candidate that failed its test."""
    values, verdicts = found.chosen.value, found.verdicts.copy()
    blur = np.interp(values.imag, spectra.centres, spectra.blur)
    reach = np.abs(values.real) + np.maximum(blur, _UNDER_A_PEAK * values.imag)
    for peak in prominent_peaks(spectra, search.top(spectra)):
        under = (np.abs(values.imag - peak) < reach) & (damping_of(values) < search.max_damping)
        failed = np.flatnonzero(under & (verdicts == "noise"))
        if len(failed) and not np.any(under & (verdicts == "mode")):
            verdicts[failed[found.chosen.significance[failed].argmax()]] = "mode"
    return replace(found, verdicts=verdicts)


def tested(bell: Bell) -> tuple[float, float]:
    """The significance over what noise reaches, and the lesser of that and the contrast's like."""
    deviations, contrast = bell.evidence(np.ones((1, len(bell.spectra.samples))))
    significance = deviations[0] / (_SEARCH_DEVIATIONS + np.sqrt(len(bell.weights)))
    return significance, min(significance, np.log(contrast[0]) / np.log(_LEAST_CONTRAST))


def _borne_out(found: Proposals, spectra: Spectra, search: Search) -> Proposals:
    """Drop the candidates that the spectrum does not need, the weakest first.

    Two copies of one mode each look needless beside the other, so a candidate is tested again
    when a neighbour has gone.
    """
    values, shapes = found.chosen.value, found.chosen.shapes
    significance, verdicts = found.chosen.significance.copy(), found.verdicts.copy()
    found = replace(found, verdicts=verdicts)
    widths = np.abs(values.real) + np.interp(values.imag, spectra.centres, spectra.blur)
    distance = np.abs(values.imag[:, None] - values.imag) / (widths[:, None] + widths)
    twins = (distance < 1) & (mac(shapes, shapes) > _SAME_SHAPE) & ~np.eye(len(values), dtype=bool)
    if len(shapes) < 2:
        twins &= distance < 0.5
    score, stale = np.zeros(len(values)), verdicts != "noise"
    while True:
        for k in np.flatnonzero(stale).tolist():
            significance[k], score[k] = tested(found.bell(k, spectra, search))
        weaker_twin = np.any(twins & found.kept & (score > score[:, None]), axis=1)
        failing = found.kept & ((score < 1) | weaker_twin)
        if not failing.any():
            # A copy of a candidate that was dropped later is no copy of a mode.
            verdicts[(verdicts == "split") & ~(twins @ found.kept)] = "noise"
            return replace(found, chosen=replace(found.chosen, significance=significance))
        close, rank = distance < _CLOSE, np.argsort(np.argsort(score))
        weakest = failing & ~np.any(close & failing & (rank < rank[:, None]), axis=1)
        verdicts[weakest] = np.where(twins[weakest] @ found.kept, "split", "noise")
        stale = found.kept & close[weakest].any(axis=0)

"""Several cumulative-sum tests on one band of a stream, with reset and switching.

A test whose mode is lost stands still. An alarm is raised at the very sample that brings it. A
recovery of damping waits for the end of its segment, and for a fit that confirms it.
"""

from dataclasses import dataclass, field

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.flutter.adaptive_reference import AdaptiveReference
from eigenwatch.tasks.flutter.coalescence import TREND_EVIDENCE
from eigenwatch.tasks.flutter.cusum import cumulative_sum
from eigenwatch.tasks.flutter.increments import (
    ABOVE,
    BELOW,
    LOWEST_THRESHOLD,
    Limit,
    Scores,
    evidence,
    log_likelihood_ratio,
)
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY

NO_TEST = -1
# A mode near the noise floor dips under it for a segment or two, which is not worth a notice.
_FAINT_SEGMENTS = 4


@dataclass(frozen=True, order=True)
class Happening:
    """Something that was known once `rows` rows had been read. `test` is a position."""

    rows: int
    test: int
    kind: str
    value: float = field(default=np.nan, compare=False)


@dataclass
class StreamUpdate:
    """What one piece of the stream brought. The trace has a row for each finished segment.

    `peaks` is each test's furthest −g⁻ or +g⁺ in that segment, over its threshold, and `values` is
    what the forgotten covariances gave for the watched quantity at its end. Both are NaN for a
    test that could not run.
    """

    happenings: list[Happening] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    peaks: list[Real] = field(default_factory=list)
    values: list[Real] = field(default_factory=list)


@dataclass
class Sums:
    """Per test: the side that is tested for, its sum, and the batch test's sums.

    `thresholds` has a row for below and one for above. `blind` says that a notice has been given
    and not yet withdrawn, and `blind_segments` counts the `n_segments` for which that was so.
    `trend` marks the dampings of coalescing modes, which need less evidence of their own.
    `disturbed` says that the guard has seen an oscillation during this segment.
    """

    thresholds: Real
    sides: Indices
    heights: Real
    peaks: Real
    score_sums: Real
    information_sums: Real
    faint_segments: Indices
    blind: Mask
    blind_segments: Indices
    trend: Mask
    n_segments: int = 0
    paused: bool = False
    segment_tested: bool = False
    disturbed: bool = False

    @property
    def current_thresholds(self) -> Real:
        below, above = self.thresholds
        lowered = np.maximum(below - TREND_EVIDENCE, np.minimum(below, LOWEST_THRESHOLD))
        return np.where(self.sides == BELOW, np.where(self.trend, lowered, below), above)


@dataclass
class BandStream:
    reference: AdaptiveReference
    limits: list[Limit]
    state: Sums

    def feed(self, rows: Real, *, oscillating: bool = False) -> StreamUpdate:
        """No damping recovers while the structure is `oscillating`."""
        update, samples = StreamUpdate(), self.reference.decimated(rows)
        self.state.disturbed |= oscillating
        while len(samples):
            room = self.reference.room()
            windows, usable, scores = self.reference.score(samples[:room])
            ends, samples = self.reference.rows_read(windows), samples[room:]
            update.happenings += self._pauses(ends, usable)
            if scores is not None:
                update.happenings += self._test(ends[usable], scores)
            if not self.reference.room():
                self._end_segment(int(ends[-1]), update)
                self.state.disturbed = oscillating
        return update

    def alarm(self, test: int) -> None:
        """Take a damping to be below its critical value, on other evidence than the test's own."""
        self.state.sides[test], self.state.heights[test] = ABOVE, 0.0

    def _pauses(self, ends: Indices, usable: Mask) -> list[Happening]:
        if not self.state.paused and usable.all():
            return []
        changes = np.flatnonzero(np.diff(np.append(not self.state.paused, usable)))
        self.state.paused ^= bool(len(changes) % 2)
        return [
            Happening(int(ends[k]), NO_TEST, "resumed" if usable[k] else "paused") for k in changes
        ]

    def _lost(self, limit: Limit) -> bool:
        return any(self.reference.lost[mode] for mode in limit.modes)

    def _test(self, ends: Indices, scores: Scores) -> list[Happening]:
        state, alarms = self.state, []
        state.segment_tested = True
        for k, limit in enumerate(self.limits):
            done = len(ends) if self._lost(limit) else 0
            while done < len(ends):
                side = int(state.sides[k])
                threshold = state.current_thresholds[k]
                score, information = (each[done:] for each in evidence(limit, scores, side))
                increments = log_likelihood_ratio(limit, side, score, information)
                waits = side == ABOVE and not limit.signs
                stop = np.inf if waits else threshold
                heights, fired = cumulative_sum(state.heights[k], increments, stop)
                state.score_sums[k] += score[: len(heights)].sum()
                state.information_sums[k] += information[: len(heights)].sum()
                done += len(heights)
                peak = side * min(heights.max() / threshold, 1.0)
                state.peaks[k] = max(state.peaks[k], peak, key=abs)
                state.heights[k], state.sides[k] = (0.0, -side) if fired else (heights[-1], side)
                if fired:
                    kind = "below" if side == BELOW else "above"
                    value = limit.value(self.reference.poles)
                    alarms.append(Happening(int(ends[done - 1]), k, kind, value))
        return alarms

    def _end_segment(self, rows: int, update: StreamUpdate) -> None:
        reference, state = self.reference, self.state
        ran = [state.segment_tested and not self._lost(limit) for limit in self.limits]
        reference.end_segment()
        values = np.array([limit.value(reference.poles) for limit in self.limits])
        losing = reference.coalescing()
        state.trend = np.array([not x.signs and losing[x.modes[0]] for x in self.limits])
        if state.segment_tested:
            state.n_segments += 1
            state.blind_segments += state.blind
        for k, limit in enumerate(self.limits if reference.ready else ()):
            lost = self._lost(limit)
            faint = min(reference.clarity[mode] for mode in limit.modes) < MIN_CLARITY
            if state.segment_tested:
                state.faint_segments[k] = faint * (state.faint_segments[k] + 1)
            blind = lost or state.faint_segments[k] >= _FAINT_SEGMENTS or (faint and state.blind[k])
            if blind != state.blind[k]:
                kind = "blind" if lost else "faint" if blind else "clear"
                update.happenings.append(Happening(rows, k, kind))
            state.blind[k] = blind
            if blind:
                values[k] = np.nan
            if state.sides[k] == ABOVE and not limit.signs:
                if lost or faint or state.disturbed:
                    state.heights[k] = state.peaks[k] = 0.0
                elif state.heights[k] >= state.thresholds[1, k] and values[k] > limit.critical:
                    state.heights[k], state.sides[k] = 0.0, BELOW
                    update.happenings.append(Happening(rows, k, "above", values[k]))
        for sums in (state.heights, state.peaks, state.score_sums, state.information_sums):
            sums[~np.isfinite(sums)] = 0.0
        update.rows.append(rows)
        update.peaks.append(np.where(ran, state.peaks, np.nan))
        update.values.append(np.where(ran, values, np.nan))
        state.peaks, state.segment_tested = np.zeros(len(self.limits)), False


def start_sums(limits: list[Limit], poles: Complex, seconds: float) -> Sums:
    """Each of the `limits` raises a false alarm once in so many `seconds`."""
    thresholds = [
        [each.threshold(poles, side, seconds) for each in limits] for side in (BELOW, ABOVE)
    ]
    sides = np.array([limit.first_side(poles) for limit in limits])
    heights, peaks, scores, information = np.zeros((4, len(limits)))
    faint, blind_segments = np.zeros((2, len(limits)), int)
    blind, trend = np.zeros((2, len(limits)), bool)
    return Sums(
        np.array(thresholds),
        sides,
        heights,
        peaks,
        scores,
        information,
        faint,
        blind,
        blind_segments,
        trend,
    )

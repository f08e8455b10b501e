"""Several cumulative-sum tests on one band of a stream, with reset and switching."""

from dataclasses import dataclass, field

import numpy as np

from eigenwatch.tasks.arrays import Indices, Mask, Real
from eigenwatch.tasks.flutter.adaptive_reference import Follower
from eigenwatch.tasks.flutter.cusum import cumulative_sum
from eigenwatch.tasks.flutter.increments import BELOW, Scores, Watch, evidence, log_likelihood_ratio
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY

NO_WATCH = -1
_FAINT_SEGMENTS = 4


@dataclass(frozen=True, order=True)
class Happening:
    """Something that was known once `rows` rows had been read. `watch` is a position."""

    rows: int
    watch: int
    kind: str
    value: float = field(default=np.nan, compare=False)


@dataclass
class StreamUpdate:
    """What one piece of the stream brought. The trace has a row for each finished segment.

    `peaks` is each test's furthest −g⁻ or +g⁺ in that segment, over its threshold, and `values` is
    what the forgotten covariances gave for the watched quantity at its end.
    """

    happenings: list[Happening] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    peaks: list[Real] = field(default_factory=list)
    values: list[Real] = field(default_factory=list)


@dataclass
class Sums:
    """Per watch: the side that is tested for, its sum, and the batch test's sums."""

    thresholds: Real
    sides: Indices
    heights: Real
    peaks: Real
    score_sums: Real
    information_sums: Real
    faint_segments: Indices
    paused: bool = False
    segment_tested: bool = False


@dataclass
class BandStream:
    follower: Follower
    watches: list[Watch]
    state: Sums

    def feed(self, rows: Real) -> StreamUpdate:
        progress, samples = StreamUpdate(), self.follower.decimated(rows)
        while len(samples):
            room = self.follower.room()
            windows, usable, scores = self.follower.score(samples[:room])
            ends, samples = self.follower.rows_read(windows), samples[room:]
            progress.happenings += self._pauses(ends, usable)
            if scores is not None:
                progress.happenings += self._test(ends[usable], scores)
            if not self.follower.room():
                self._end_segment(int(ends[-1]), progress)
        return progress

    def _pauses(self, ends: Indices, usable: Mask) -> list[Happening]:
        changes = np.flatnonzero(np.diff(np.append(not self.state.paused, usable)))
        self.state.paused ^= bool(len(changes) % 2)
        return [
            Happening(int(ends[k]), NO_WATCH, "resumed" if usable[k] else "paused") for k in changes
        ]

    def _test(self, ends: Indices, scores: Scores) -> list[Happening]:
        state, alarms = self.state, []
        state.segment_tested = True
        for k, watch in enumerate(self.watches):
            done = 0
            while done < len(ends):
                side, limit = int(state.sides[k]), state.thresholds[k]
                score, information = (each[done:] for each in evidence(watch, scores, side))
                increments = log_likelihood_ratio(watch, side, score, information)
                heights, fired = cumulative_sum(state.heights[k], increments, limit)
                state.score_sums[k] += score[: len(heights)].sum()
                state.information_sums[k] += information[: len(heights)].sum()
                done += len(heights)
                state.peaks[k] = max(state.peaks[k], side * heights.max() / limit, key=abs)
                state.heights[k], state.sides[k] = (0.0, -side) if fired else (heights[-1], side)
                if fired:
                    kind, value = "below" if side == BELOW else "above", watch.value(scores.poles)
                    alarms.append(Happening(int(ends[done - 1]), k, kind, value))
        return alarms

    def _end_segment(self, rows: int, progress: StreamUpdate) -> None:
        follower, state = self.follower, self.state
        follower.end_segment()
        shown = 1.0 if state.segment_tested else np.nan
        progress.rows.append(rows)
        progress.peaks.append(shown * state.peaks)
        progress.values.append(shown * np.array([w.value(follower.poles) for w in self.watches]))
        for k, watch in enumerate(self.watches if state.segment_tested else ()):
            faint = follower.clarity[list(watch.modes)].min() < MIN_CLARITY
            before, state.faint_segments[k] = (
                state.faint_segments[k],
                faint * (state.faint_segments[k] + 1),
            )
            if (before >= _FAINT_SEGMENTS) != (state.faint_segments[k] >= _FAINT_SEGMENTS):
                progress.happenings.append(Happening(rows, k, "faint" if faint else "clear"))
        state.peaks, state.segment_tested = np.zeros(len(self.watches)), False


def start_sums(watches: list[Watch], poles: np.ndarray, seconds: float) -> Sums:
    """Each of the `watches` raises a false alarm once in so many `seconds`."""
    thresholds = np.array([watch.threshold(poles, seconds) for watch in watches])
    sides = np.array([watch.first_side(poles) for watch in watches])
    heights, peaks, scores, information = np.zeros((4, len(watches)))
    return Sums(thresholds, sides, heights, peaks, scores, information, 0 * sides)

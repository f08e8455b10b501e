"""A reference that follows the modes: filters made anew, at fixed intervals, from the recent past.

Fixed filters go blind when a frequency drifts, and let a neighbour leak in when it comes closer. So
after each segment all modes take one Gauss-Newton step on exponentially forgotten covariances. A
segment is scored with filters that were made before it, and so are independent of its noise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.detection.baseline import BandModel
from eigenwatch.tasks.detection.fitting import bounded_step
from eigenwatch.tasks.detection.residual import Correlations, design_filters
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.flutter.cusum import running_mean
from eigenwatch.tasks.flutter.increments import Scores
from eigenwatch.tasks.signal.decimation import decimate, decimated_length, input_rows
from eigenwatch.tasks.subspace.hankel import future_covariance, window_gram
from eigenwatch.tasks.subspace.modal import (
    damping_of,
    frequency_of,
    modal_observability,
    pole_of,
    unit_columns,
)

_MOST_COMPONENTS = 8
_FEWEST_ROWS, _ROWS_PER_MODE = 8, 8
_SEGMENT_PERIODS, _SEGMENT_SECONDS = (15, 100), 4.0
_MEMORY_SEGMENTS, _MEMORY_PER_DIMENSION = 4, 8
_BASELINE_SHARE = 0.3  # of the memory, at the start
_SLOW_SAMPLES, _FAST_SAMPLES, _FAST_EXCESS = 100.0, 6.0, 2.0
_PAST_NOISE = 2.0
_DAMPING_RANGE = (-0.05, 0.4)
_LARGEST_VALUE = 1e20  # times the baseline's size; beyond it, a logger's code for "no value"
_HIGHEST_FREQUENCY = 0.49  # of the rate


@dataclass
class Follower:
    """One band's modes in a stream. All fields are plain numbers or arrays, to be saved as such.

    A *window* is 2 · `rows` + 1 decimated samples: the past, the future, and one more. `pending`
    has the raw rows not yet decimated, and `recent` the samples of this segment's windows so far.
    """

    projection: Real
    decimation: int
    rate_hz: float
    rows: int
    segment: int
    memory: float
    poles: Complex
    shapes: Complex
    moments: Real
    weight: float
    weight_squares: float
    pending: Real
    recent: Real
    offset: Real
    readers: Complex
    clarity: Real
    levels: Real
    n_windows: int = 0

    @property
    def span(self) -> int:
        return 2 * self.rows + 1

    @property
    def ready(self) -> bool:
        """Has a first segment shown the offsets and the level of the noise?"""
        return bool(self.levels.any())

    def rows_read(self, windows: Indices) -> Indices:
        """How many raw rows there must be for each of these windows to be complete."""
        return (windows + self.span - 1) * self.decimation + input_rows(0, 1, self.decimation)[1]

    def decimated(self, rows: Real) -> Real:
        """The samples that these raw rows complete; NaN where one would rest on a gap."""
        with np.errstate(invalid="ignore", over="ignore"):
            raw = np.vstack([self.pending, rows @ self.projection.T])
        lost = ~(np.abs(raw[:, 0]) < _LARGEST_VALUE)
        starts = self.decimation * np.arange(decimated_length(len(raw), self.decimation))
        if lost.any():
            samples = decimate(np.where(lost[:, None], 0.0, raw), self.decimation)
            gaps = np.append(0, np.cumsum(lost))
            samples[gaps[starts + input_rows(0, 1, self.decimation)[1]] > gaps[starts]] = np.nan
        else:
            samples = decimate(raw, self.decimation)
        self.pending = raw[len(starts) * self.decimation :].copy()
        return samples

    def room(self) -> int:
        """How many more samples this segment takes."""
        return self.segment + self.span - 1 - len(self.recent)

    def score(self, samples: Real) -> tuple[Indices, Mask, Scores | None]:
        """The windows that at most `room` samples complete, which are usable, and those' scores."""
        done = max(len(self.recent) - self.span + 1, 0)
        self.recent = np.vstack([self.recent, samples])
        usable = self._usable(self.recent[done:])
        numbers = self.n_windows + np.arange(len(usable))
        self.n_windows += len(usable)
        if not self.ready or not usable.any():
            return numbers, usable, None
        now, later, predicted, squares = self._read(self.recent[done:], usable)
        n = len(self.poles)
        slow = running_mean(self.levels[: 2 * n], squares, _SLOW_SAMPLES)
        fast = running_mean(self.levels[2 * n :], squares[:, :n], _FAST_SAMPLES)
        self.levels = np.append(slow[-1], fast[-1])
        # A gust must raise the level at once, or its noise would pass for evidence.
        noise = np.maximum(slow[:, :n], fast / _FAST_EXCESS)
        power = np.maximum(slow[:, n:], squares[:, n:] / _SLOW_SAMPLES**0.5)
        scores = Scores(now, later, predicted, noise, power, self.poles, self.rate_hz)
        return numbers, usable, scores

    def end_segment(self) -> None:
        """Take the finished segment into the covariances, and move the modes and their filters."""
        samples, usable = self.recent, self._usable(self.recent)
        self.recent = samples[len(samples) - self.span + 1 :]
        count = int(usable.sum())
        if count < 2 * self.span:
            return
        self.offset = samples[self.span - 1 :][usable].mean(axis=0)
        runs = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
        centred, length = samples - self.offset, self.span - 1
        squares = np.sum(
            [window_gram(centred[a : b + length - 1], length) for a, b in runs], axis=0
        )
        kept = np.exp(-count / self.memory)
        # Each segment counts by its length, however loud it was.
        self.moments = kept * self.moments + squares * (count / np.trace(squares))
        self.weight = kept * self.weight + count
        self.weight_squares = kept**2 * self.weight_squares + count
        self.retune()
        if not self.ready:
            means = self._read(samples, usable)[3].mean(axis=0)
            self.levels = np.append(means, means[: len(self.poles)])

    def retune(self) -> None:
        n, size = len(self.projection), len(self.moments) // 2
        back = np.arange(size).reshape(self.rows, n)[::-1].ravel()  # the past runs backwards
        future, past = self.moments[size:, size:], self.moments[np.ix_(back, back)]
        count = self.weight**2 / self.weight_squares
        # Noise of the faintest mode's size smooths the instruments. Sharp ones would read the
        # edge of an anti-aliasing filter as less damping.
        modal = modal_observability(np.exp(self.poles / self.rate_hz), self.shapes, self.rows)
        modal = unit_columns(modal.reshape(size, -1))
        faintest = np.sum(modal.conj() * (future @ modal), axis=0).real.min() / size
        smoothed = past + _PAST_NOISE * faintest * np.eye(size)
        data = Correlations(self.moments[size:, back], future, smoothed, n, count, self.rate_hz)
        signature = Signature(self.poles, self.shapes)
        filters = design_filters(data, signature, signature.no_change())
        moved = signature.moved(bounded_step(data, signature, filters))
        frequency = np.minimum(frequency_of(moved.poles), _HIGHEST_FREQUENCY * self.rate_hz)
        self.poles = pole_of(frequency, np.clip(damping_of(moved.poles), *_DAMPING_RANGE))
        self.shapes, self.clarity = moved.shapes, filters.clarity
        instruments = filters.instruments
        instruments = instruments / np.sum(instruments.conj() * (past @ instruments), axis=0).real
        readers = np.zeros((3, self.span * n, len(self.poles)), complex)
        readers[0, size : 2 * size] = readers[1, size + n :] = filters.amplitude.T
        readers[2, back] = instruments
        self.readers = np.hstack(list(readers))

    def _usable(self, samples: Real) -> Mask:
        """The windows that have no gap, and are not frozen."""
        count = max(len(samples) - self.span + 1, 0)
        changes = np.diff(samples, axis=0)
        steps = np.einsum("sc,sc->s", changes, changes)
        moving = steps > 1e-26 * np.einsum("sc,sc->s", samples[1:], samples[1:])
        if moving.all() or not count:
            return np.ones(count, bool)
        counts = np.vstack([[0, 0], np.cumsum([np.isnan(steps), moving], axis=1).T])
        inside = counts[self.span - 1 :] - counts[:count]
        return np.asarray((inside[:, 0] == 0) & (inside[:, 1] > self.rows))

    def _read(self, samples: Real, usable: Mask) -> tuple[Complex, Complex, Complex, Real]:
        n, n_modes = samples.shape[1], len(self.poles)
        windows = sliding_window_view((samples - self.offset).ravel(), self.span * n)[::n][usable]
        read = (windows @ self.readers.view(float)).view(complex)
        now, later, predicted = read.reshape(-1, 3, n_modes).swapaxes(0, 1)
        misses = later * np.exp(-self.poles / self.rate_hz) - now
        squares = np.abs(np.hstack([misses, predicted])) ** 2 + np.finfo(float).tiny ** 0.5
        return now, later, predicted, squares


def start_follower(model: BandModel, projection: Real, watched: Indices) -> Follower:
    """From a baseline's band; `projection` takes the channels to its components."""
    signature, covariances = model.signature, model.covariances
    n_modes, rate = len(signature.poles), covariances.rate_hz
    # Air couples the modes, so their shapes change, but stay within the span of them all.
    spanned = np.linalg.svd(np.hstack([signature.shapes.real, signature.shapes.imag]))[0]
    basis = spanned[:, : min(n_modes + 1, _MOST_COMPONENTS)].T
    period = rate / frequency_of(signature.poles[watched]).min()
    wanted = max(_FEWEST_ROWS, _ROWS_PER_MODE * n_modes / len(basis), period / 4)
    rows = min(int(wanted), model.band.block_rows)
    shortest, longest = (periods * period for periods in _SEGMENT_PERIODS)
    segment = int(max(np.clip(_SEGMENT_SECONDS * rate, shortest, longest), 4 * (2 * rows + 1)))
    memory = max(_MEMORY_SEGMENTS * segment, _MEMORY_PER_DIMENSION * rows * len(basis))
    moments = future_covariance(basis @ covariances.padded @ basis.T, 2 * rows)
    weight, empty = _BASELINE_SHARE * memory, np.zeros((0, len(basis)))
    follower = Follower(
        projection=basis @ projection,
        decimation=model.band.decimation,
        rate_hz=rate,
        rows=rows,
        segment=segment,
        memory=float(memory),
        poles=signature.poles,
        shapes=unit_columns(basis @ signature.shapes),
        moments=moments * weight / np.trace(moments),
        weight=weight,
        weight_squares=weight**2 / max(covariances.n_samples, weight),
        pending=empty,
        recent=empty,
        offset=np.zeros(len(basis)),
        readers=np.zeros(0, complex),
        clarity=np.zeros(n_modes),
        levels=np.zeros(3 * n_modes),
    )
    follower.retune()
    return follower

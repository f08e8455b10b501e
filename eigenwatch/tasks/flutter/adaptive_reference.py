"""A reference that follows the modes: filters made anew, at fixed intervals, from the recent past.

Fixed filters go blind when a frequency drifts, and let a neighbour leak in when it comes closer. So
after each segment the modes are fitted again to exponentially forgotten covariances. Those lag, and
the filters are therefore made for where the modes' drift will have taken them. A segment is scored
with filters that were made before it, and so are independent of its noise.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.detection.baseline import BandModel
from eigenwatch.tasks.detection.residual import Correlations
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.flutter.coalescence import coalescing
from eigenwatch.tasks.flutter.cusum import running_mean
from eigenwatch.tasks.flutter.gaps import decimate_with_gaps, projected
from eigenwatch.tasks.flutter.increments import Scores
from eigenwatch.tasks.flutter.refit import refit
from eigenwatch.tasks.signal.decimation import input_rows
from eigenwatch.tasks.subspace.hankel import future_covariance, whiten, window_gram
from eigenwatch.tasks.subspace.modal import frequency_of, modal_observability, unit_columns

# More components or block rows add little to the evidence, and their cost grows with the cube.
_MOST_COMPONENTS = 8
_FEWEST_ROWS, _ROWS_PER_MODE = 8, 8
# A segment is long enough to fit the modes to, and short against a change of airspeed.
_SEGMENT_PERIODS, _SEGMENT_SECONDS = (15, 100), 4.0
# With less memory, the noise of the filters themselves reads as a change of damping.
_MEMORY_SEGMENTS, _MEMORY_PER_DIMENSION = 4, 8
_BASELINE_SHARE = 0.3  # of the memory, at the start
# The drift is averaged over so many memories, so that it adds little noise to the filters.
_DRIFT_MEMORIES = 4.0
# The noise level is known to a tenth, unless the last few samples show twice as much.
_SLOW_SAMPLES, _FAST_SAMPLES, _FAST_EXCESS = 100.0, 6.0, 2.0
_PAST_NOISE = 2.0
# A line has this share left when it is a quarter of the mode's frequency away.
_LEAST_RINGING = 0.3


@dataclass
class AdaptiveReference:
    """One band's modes in a stream. All fields are plain numbers or arrays, to be saved as such.

    A *window* is 2 · `rows` + 1 decimated samples: the past, the future, and one more. `pending`
    has the raw rows not yet decimated, and `recent` the samples of this segment's windows so far.
    `home_poles` and `home_shapes` are the baseline's. `drift` is each mode's mean change in a
    segment: that of the log frequency in its first row, and of the shape in the others. It takes
    `poles` to the `filter_poles`, for which the `readers` were made.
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
    home_poles: Complex
    home_shapes: Complex
    drift: Complex
    filter_poles: Complex
    lost: Mask
    rhythm: Complex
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
        raw = np.vstack([self.pending, projected(rows, self.projection)])
        samples, self.pending = decimate_with_gaps(raw, self.decimation)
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
        ringing, poles = self._ringing(predicted, squares[:, n:]), self.filter_poles
        scores = Scores(now, later, predicted, noise, power, ringing, poles, self.rate_hz)
        return numbers, usable, scores

    def _ringing(self, predicted: Complex, squares: Real) -> Mask:
        """Where, over the last period, each filter's output has turned at its mode's frequency.

        An offset or another line would pass for a mode without damping. This check rests on the
        past alone, and so leaves the scores' mean at zero.
        """
        turn = self.filter_poles.imag / self.rate_hz
        back = np.cumprod(np.broadcast_to(np.exp(1j * turn), predicted.shape), axis=0)
        values, periods = np.hstack([predicted * back, squares]), np.tile(2 * np.pi / turn, 2)
        means = running_mean(np.asarray(self.rhythm, complex), values, periods)
        own, power = means[:, : len(turn)], means[:, len(turn) :]
        self.rhythm = np.append(own[-1] / back[-1], power[-1])
        return np.abs(own) ** 2 > _LEAST_RINGING * power.real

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
        if not self.ready or not np.isfinite(self.levels).all():
            means = self._read(samples, usable)[3].mean(axis=0)
            self.levels = np.nan_to_num(np.append(means, means[: len(self.poles)]), posinf=0)
            self.rhythm = np.zeros_like(self.rhythm)

    def retune(self) -> None:
        """If the numbers fail, all modes are lost, and are next sought at the baseline's."""
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                self._retune()
        except (ValueError, FloatingPointError):  # LinAlgError is a ValueError
            self.poles, self.shapes = self.home_poles, self.home_shapes
            self.lost, self.drift = np.ones(len(self.poles), bool), 0 * self.drift
            if not np.isfinite(self.moments).all():
                self.moments = np.zeros_like(self.moments)
                self.weight = self.weight_squares = 0.0

    def coalescing(self) -> Mask:
        now, home = Signature(self.poles, self.shapes), Signature(self.home_poles, self.home_shapes)
        return coalescing(now, home, self.drift[0].real * self.memory / self.segment) & ~self.lost

    def correlations(self) -> Correlations:
        n, size, back = len(self.projection), len(self.moments) // 2, self._backwards()
        future, past = self.moments[size:, size:], self.moments[np.ix_(back, back)]
        count = self.weight**2 / self.weight_squares
        return Correlations(self.moments[size:, back], future, past, n, count, self.rate_hz)

    def _backwards(self) -> Indices:
        """The places of the past in a window, the latest sample first."""
        return np.arange(len(self.moments) // 2).reshape(self.rows, -1)[::-1].ravel()

    def _retune(self) -> None:
        data = self.correlations()
        past, size = data.past, len(data.past)
        # Noise of the faintest mode's size smooths the instruments. Sharp ones would read the
        # edge of an anti-aliasing filter as less damping.
        modal = modal_observability(np.exp(self.poles / self.rate_hz), self.shapes, self.rows)
        modal = unit_columns(modal.reshape(size, -1))
        faintest = np.sum(modal.conj() * (data.future @ modal), axis=0).real.min() / size
        data = replace(data, past=past + _PAST_NOISE * faintest * np.eye(size))
        before = Signature(self.poles, self.shapes)
        home = Signature(self.home_poles, self.home_shapes)
        fit = refit(data, self._ahead(), home)
        readers = self._readers(fit.filters.amplitude, data, past)
        if not np.isfinite(readers).all():
            raise FloatingPointError
        self.filter_poles = fit.designed.poles
        self.poles, self.shapes = fit.modes.poles, fit.modes.shapes
        self.readers, self.clarity, self.lost = readers, fit.filters.clarity, fit.lost
        self._follow_drift(before, fit.followed)

    def _ahead(self) -> Signature:
        """Where the modes will be in the next segment, which is a memory later than their fit."""
        change = self.drift * (1 + self.weight / self.segment)
        return Signature(self.poles * np.exp(change[0]), unit_columns(self.shapes + change[1:]))

    def _follow_drift(self, before: Signature, followed: Mask) -> None:
        # A shape's phase is arbitrary, so keep it as it was.
        turn = np.angle(np.sum(before.shapes.conj() * self.shapes, axis=0))
        self.shapes = self.shapes * np.exp(-1j * turn)
        step = np.vstack([np.log(np.abs(self.poles / before.poles)), self.shapes - before.shapes])
        share = self.segment / (_DRIFT_MEMORIES * self.memory)
        self.drift = followed * (self.drift + share * (step - self.drift))

    def _readers(self, amplitude: Complex, smoothed: Correlations, past: Real) -> Complex:
        """The matrix that takes a window to each mode's q[k], q[k + 1] and x̄[k].

        x is the best prediction of q from the past. One that also blocked the other modes would
        lose a third of the information when two modes are about to coalesce.
        """
        n, size, factor = len(self.projection), len(past), smoothed.past_factor
        seen = smoothed.hankel.T @ amplitude.conj().T
        instruments = whiten(factor, whiten(factor, seen), transposed=True)
        power = np.sum(instruments.conj() * (past @ instruments), axis=0).real
        instruments *= np.sum(seen.conj() * instruments, axis=0).real / power
        readers = np.zeros((3, self.span * n, len(self.poles)), complex)
        readers[0, size : 2 * size] = readers[1, size + n :] = amplitude.T
        readers[2, self._backwards()] = instruments
        return np.hstack(list(readers))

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
        misses = later * np.exp(-self.filter_poles / self.rate_hz) - now
        squares = np.abs(np.hstack([misses, predicted])) ** 2 + np.finfo(float).tiny ** 0.5
        return now, later, predicted, squares


def at_home(poles: Complex, shapes: Complex) -> dict[str, Any]:
    """The fields of a reference whose modes are the baseline's, and have not begun to drift."""
    return {
        "home_poles": poles,
        "home_shapes": shapes,
        "drift": np.zeros((1 + len(shapes), len(poles)), complex),
        "filter_poles": poles,
        "rhythm": np.zeros(2 * len(poles), complex),
        "lost": np.zeros(len(poles), bool),
    }


def start_reference(model: BandModel, projection: Real, watched: Indices) -> AdaptiveReference:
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
    shapes = unit_columns(basis @ signature.shapes)
    reference = AdaptiveReference(
        projection=basis @ projection,
        decimation=model.band.decimation,
        rate_hz=rate,
        rows=rows,
        segment=segment,
        memory=float(memory),
        poles=signature.poles,
        shapes=shapes,
        moments=moments * weight / np.trace(moments),
        weight=weight,
        weight_squares=weight**2 / max(covariances.n_samples, weight),
        pending=empty,
        recent=empty,
        offset=np.zeros(len(basis)),
        readers=np.zeros(((2 * rows + 1) * len(basis), 3 * n_modes), complex),
        clarity=np.zeros(n_modes),
        levels=np.zeros(3 * n_modes),
        **at_home(signature.poles, shapes),
    )
    reference.retune()
    return reference

"""The modes of a structure that was struck, from the free decays after the blows.

    y(t) = offset + Σ Re(a exp(μ t))

All decays share the poles μ, and each has its own amplitudes a in each channel. The amplitudes are
eliminated by linear least squares, and the poles are found by Gauss-Newton steps. Modes are added
one by one at the highest peak of what is left. The blows themselves are left out, because a hand is
no white force, and so are the tails, where friction and turbulence take over.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, signal

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.flutter.points import PointModes
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, mac, pole_of

# A blow's energy over the record's quiet level. Random response reaches it once in a million.
_LOUD, _QUIET_QUANTILE = 64.0, 0.2
# A blow multiplies the energy by this within so many periods, which turbulence seldom does. Blows
# and their decays must hold most of the record's loud part.
_SUDDEN, _RISE_PERIODS, _STRUCK_SHARE = 16.0, 3.0, 0.7
# Blows with less of the largest one's energy add little, and are ruled by friction.
_WEAKEST_BLOW = 0.02
# A decay ends at this share of its energy, or at this many times the quiet level.
_TAIL, _ABOVE_QUIET = 0.03, 9.0
_FEWEST_PERIODS, _SAMPLES_PER_PERIOD = 2.0, 40
_MOST_MODES = 6
# A further mode must explain this share of what is left, and this share of all the motion.
_LEAST_GAIN, _LEAST_ENERGY = 0.1, 1e-3
# If the modes leave more than this, the loud stretches were gusts and no free decays.
_MOST_UNEXPLAINED = 0.35
_DAMPING_RANGE = (-0.02, 0.3)
# Friction bends a decay's envelope, which a second pole this near and alike would mimic.
_TWIN_DISTANCE, _TWIN_MAC = 0.12, 0.9
# A term with less than this share of the strongest mode's energy is no mode if it is that mode's
# harmonic, or if it does not decay by several standard deviations, as when a rattle keeps it up.
_WEAK, _HARMONIC_DISTANCE, _SURELY_DECAYS = 0.1, 0.04, 3.0


@dataclass(frozen=True)
class _Fit:
    """For each decay: what is left, the amplitudes (mode, channel), and the model's derivatives.

    Those are (value, parameter), by each mode's log frequency and then by each one's damping.
    """

    poles: Complex
    residuals: list[Real]
    amplitudes: list[Complex]
    jacobians: list[Real]

    @property
    def left(self) -> float:
        return float(sum(np.sum(each**2) for each in self.residuals))

    @property
    def shapes(self) -> Complex:
        return np.linalg.svd(np.stack(self.amplitudes, axis=2), full_matrices=False)[0][..., 0].T

    def energies(self, rate_hz: float) -> Real:
        total = np.zeros(len(self.poles))
        for residual, amplitude in zip(self.residuals, self.amplitudes, strict=True):
            envelope = np.exp(2 * self.poles.real * np.arange(len(residual))[:, None] / rate_hz)
            total += envelope.sum(axis=0) * np.sum(np.abs(amplitude) ** 2, axis=1) / 2
        return total


def struck_modes(samples: Real, rate_hz: float, band: tuple[float, float]) -> PointModes | None:
    """The modes within `band`, in hertz; None if `samples` (sample, channel) has no free decays."""
    centred = samples - np.nanmedian(samples, axis=0)
    slowest = max(band[0], 4 * _FEWEST_PERIODS * rate_hz / len(samples))
    strongest = _peak([np.nan_to_num(centred)], rate_hz, (slowest, band[1]))
    if strongest is None:
        return None
    spans = _decay_spans(centred, rate_hz / strongest)
    # A mean of neighbours leaves a decay a decay, and unlike a long filter does not smear the blow.
    wanted = max(_SAMPLES_PER_PERIOD * strongest, 4 * band[1] if np.isfinite(band[1]) else 0)
    step = max(int(rate_hz / wanted), 1)
    decays = [
        centred[a : b - (b - a) % step].reshape(-1, step, samples.shape[1]).mean(axis=1)
        for a, b in spans
    ]
    if not decays:
        return None
    rate, total = rate_hz / step, sum(np.sum((d - d.mean(axis=0)) ** 2) for d in decays)
    lowest = _FEWEST_PERIODS * rate / max(map(len, decays))
    fit = _grown(decays, rate, strongest, lowest, total)
    if fit is None or fit.left > _MOST_UNEXPLAINED * total:
        return None
    frequency, energy = frequency_of(fit.poles), fit.energies(rate)
    multiple = frequency / frequency[energy.argmax()]
    harmonic = np.abs(multiple / np.maximum(np.round(multiple), 2) - 1) < _HARMONIC_DISTANCE
    relative, damping_std = _deviations(fit, rate).reshape(2, -1)
    rattle = damping_of(fit.poles) < _SURELY_DECAYS * damping_std
    kept = ~((harmonic | rattle) & (energy < _WEAK * energy.max()))
    kept &= (band[0] <= frequency) & (frequency <= band[1])
    order = np.flatnonzero(kept)[np.argsort(frequency[kept])]
    return PointModes(
        frequency[order],
        (frequency * relative)[order],
        damping_of(fit.poles)[order],
        damping_std[order],
        fit.shapes[:, order],
        n_blows=len(decays),
    )


def _decay_spans(centred: Real, period: float) -> list[tuple[int, int]]:
    """The rows of each free decay, for a strongest mode of this period in samples."""
    filled, lost = np.nan_to_num(centred), np.asarray(np.isnan(centred).any(axis=1))
    # Two means take out the drift and the rattle, and delay nothing.
    smooth = ndimage.uniform_filter1d(filled, max(round(period / 4), 1), axis=0)
    smooth -= ndimage.uniform_filter1d(filled, round(2 * period), axis=0)
    energy = ndimage.uniform_filter1d(np.sum(smooth**2, axis=1), round(period))
    energy = np.maximum(energy, 1e-12 * energy.max())
    quiet = np.quantile(energy[~lost], _QUIET_QUANTILE)
    # The quiet first value lets a record begin with a decay.
    logs = np.log(np.append(quiet, energy))
    least = max(_LOUD * quiet, _WEAKEST_BLOW * energy.max())
    peaks = signal.find_peaks(logs, np.log(least), prominence=np.log(4))[0] - 1
    rise = round(_RISE_PERIODS * period)
    before = np.array([logs[max(peak - rise, 0) : peak + 1].min() for peak in peaks])
    peaks = peaks[logs[peaks + 1] - before > np.log(_SUDDEN)]
    spans, struck = [], 0.0
    for peak, following in zip(peaks, [*peaks[1:], len(energy)], strict=False):
        start = peak + round(period / 2)  # the force has ended by then
        stop = following
        if following < len(energy):  # the next blow begins at the lowest point before it
            stop = peak + int(energy[peak:following].argmin()) - round(period / 2)
        ended = (energy[peak:stop] < max(_TAIL * energy[peak], _ABOVE_QUIET * quiet)) | lost[
            peak:stop
        ]
        stop = peak + int(ended.argmax()) if ended.any() else stop
        if stop - start >= _FEWEST_PERIODS * period:
            spans.append((int(start), int(stop)))
        struck += energy[max(peak - round(period), 0) : stop].sum()
    return spans if struck > _STRUCK_SHARE * energy[energy > least].sum() else []


def _peak(pieces: list[Real], rate_hz: float, band: tuple[float, float]) -> float | None:
    size = 4 * max(map(len, pieces)) if len(pieces[0]) < 4_096 else max(map(len, pieces))
    power = sum(np.sum(np.abs(np.fft.rfft(each, size, axis=0)) ** 2, axis=1) for each in pieces)
    hertz = np.fft.rfftfreq(size, 1 / rate_hz)
    inside = (band[0] <= hertz) & (hertz <= min(band[1], 0.4 * rate_hz))
    return float(hertz[inside][np.asarray(power)[inside].argmax()]) if inside.any() else None


def _grown(
    decays: list[Real], rate_hz: float, strongest: float, lowest: float, total: float
) -> _Fit | None:
    """Modes are added while they explain enough. A peak that gives no mode is passed over."""
    best, refused = None, list[float]()
    hertz: float | None = strongest
    for _ in range(_MOST_MODES + 2):
        if hertz is None:
            break
        known = best.poles if best else np.zeros(0, complex)
        fit = _fitted(
            decays, rate_hz, np.append(known, pole_of(np.array([hertz]), np.array([0.04])))
        )
        gain = (best.left if best else total) - fit.left
        if best and (gain < _LEAST_GAIN * best.left or gain < _LEAST_ENERGY * total):
            break
        if _plausible(fit):
            best = fit
        elif best is None:
            return None
        else:
            refused.append(hertz)
        if len(best.poles) == _MOST_MODES:
            break
        left = best.residuals
        for each in refused:
            left = _linear_fit(
                left, rate_hz, pole_of(each * np.array([0.96, 1.04]), np.full(2, 0.03))
            ).residuals
        hertz = _peak(left, rate_hz, (lowest, np.inf))
    return best


def _plausible(fit: _Fit) -> bool:
    logs, damping = np.log(np.abs(fit.poles)), damping_of(fit.poles)
    distance = np.abs(logs[:, None] - logs)
    twins = (distance < _TWIN_DISTANCE) & (mac(fit.shapes, fit.shapes) > _TWIN_MAC)
    twins |= distance < damping  # one lies within the other's half-power band
    low, high = _DAMPING_RANGE
    inside = (low + 1e-3 < damping) & (damping < high - 1e-3)
    return bool(inside.all() and twins.sum() == len(logs))


def _fitted(decays: list[Real], rate_hz: float, start: Complex) -> _Fit:
    n, latest = len(start), dict[bytes, _Fit]()

    def at(parameters: Real) -> _Fit:
        if parameters.tobytes() not in latest:
            latest.clear()
            poles = pole_of(np.exp(parameters[:n]), parameters[n:])
            latest[parameters.tobytes()] = _linear_fit(decays, rate_hz, poles)
        return latest[parameters.tobytes()]

    logs = np.log(frequency_of(start))
    ranges = [logs - 0.4, np.minimum(logs + 0.4, np.log(rate_hz / 2))]
    found = optimize.least_squares(
        lambda x: np.concatenate([each.ravel() for each in at(x).residuals]),
        np.append(logs, damping_of(start)),
        lambda x: -np.vstack(at(x).jacobians),
        [np.append(edge, [limit] * n) for edge, limit in zip(ranges, _DAMPING_RANGE, strict=True)],
        x_scale=0.02,
        ftol=1e-5,
        gtol=None,
        max_nfev=30,
    )
    return at(found.x)


def _linear_fit(decays: list[Real], rate_hz: float, poles: Complex) -> _Fit:
    fit, n = _Fit(poles, [], [], []), len(poles)
    changes = np.append(poles, 1j * poles / np.sqrt(1 - damping_of(poles) ** 2))
    for decay in decays:
        time = np.arange(len(decay))[:, None] / rate_hz
        waves = np.exp(poles * time)
        basis = np.hstack([waves.real, -waves.imag, np.ones_like(time)])
        inverse = np.linalg.pinv(basis, 1e-8)
        weights = inverse @ decay
        amplitudes = weights[:n] + 1j * weights[n:-1]
        moved = np.tile(waves, 2)[:, None] * np.tile(amplitudes.T, 2) * changes * time[..., None]
        slopes = moved.real.reshape(len(decay), -1)
        fit.residuals.append(decay - basis @ weights)
        fit.amplitudes.append(amplitudes)
        fit.jacobians.append((slopes - basis @ (inverse @ slopes)).reshape(-1, 2 * n))
    return fit


def _deviations(fit: _Fit, rate_hz: float) -> Real:
    """Of the log frequencies and the dampings: the larger of two estimates.

    One leaves out a blow at a time, and so sees friction and turbulence. The other rests on the
    spectrum of what is left around each mode, and also serves a single blow.
    """
    grams = np.array([each.T @ each for each in fit.jacobians])
    levels = np.zeros(len(fit.poles))
    for residual in fit.residuals:
        size = 4 * len(residual)
        power = np.mean(np.abs(np.fft.rfft(residual, size, axis=0)) ** 2, axis=1) / len(residual)
        hertz = np.fft.rfftfreq(size, 1 / rate_hz)[:, None]
        near = np.abs(hertz - frequency_of(fit.poles)) < 2 * rate_hz / len(residual)
        # The fit has absorbed about half of the noise in these four bins.
        levels += 2 * power @ near / near.sum(axis=0) / len(fit.residuals)
    variance = np.tile(levels, 2) * np.linalg.pinv(grams.sum(axis=0)).diagonal()
    if (count := len(grams)) > 1:
        pairs = zip(fit.jacobians, fit.residuals, strict=True)
        pulls = np.array([jacobian.T @ residual.ravel() for jacobian, residual in pairs])
        shifts = np.linalg.pinv(grams.sum(axis=0) - grams) @ pulls[..., None]
        variance = np.maximum(variance, (count - 1) * shifts[..., 0].var(axis=0))
    return np.sqrt(variance)

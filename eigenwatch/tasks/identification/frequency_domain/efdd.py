"""Enhanced frequency domain decomposition (EFDD), without picking peaks by hand.

Near a lightly damped mode the spectral matrix is nearly of rank one. Its first singular value then
has a peak, and the singular vector is the shape. Of two modes at one frequency, the weaker shows in
the second singular value. Each peak's bell is transformed back into a free decay, which gives the
frequency and the damping.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.identification.frequency_domain.bells import Bell
from eigenwatch.tasks.identification.frequency_domain.spectra import Spectra

# Half widths in bins: sharp peaks show at the first, and heavily damped ones at the last.
_SCALES = (2, 4, 8, 16, 32, 64)
# These only choose the peaks to be examined; the bell's significance then decides.
_RISE_IN_DEVIATIONS, _LEAST_RISE = 3.0, np.log(1.2)
# A shape that changes a little during a record leaks a few per cent into the second value.
LEAST_SECOND = 0.1
_CROSSING = 0.3  # the two values of shapes that are not orthogonal come no nearer than about this
# A fit that starts too narrow mistakes a ripple on a wide bell for the bell.
_LEAST_STARTING_DAMPING = 0.012
_SETTLED = 0.03  # of the bell's width; Newton's next step would be far smaller still
_FIRST_BIN = 5  # below it, the removed trend makes a false valley


def singular_peaks(spectra: Spectra, top: int) -> tuple[Complex, Complex]:
    """Rough poles, and singular vectors as (reference, peak), the clearest peak first."""
    values = np.abs(np.linalg.eigvalsh(spectra.pooled[:top]))[:, ::-1] + np.finfo(float).tiny
    poles, shapes, rises = [], [], []
    for rank, curve in enumerate(values.T[:2]):
        for peak, scale, rise in _peaks(spectra, curve):
            if curve[peak] < LEAST_SECOND * values[peak, 0]:
                continue
            near = spectra.pooled[max(peak - scale // 4, 0) : peak + scale // 4 + 1].sum(axis=0)
            # Where two bells cross, the second value peaks, and either vector may be a new mode.
            crossing = bool(rank and curve[peak] > _CROSSING * values[peak, 0])
            for vector in np.linalg.eigh(near)[1].T[::-1][[rank, 0][: 1 + crossing]]:
                shapes.append(vector)
                poles.append(half_power_pole(spectra, curve, peak, scale))
                rises.append(rise)
    vectors = np.array(shapes, complex).reshape(-1, spectra.pooled.shape[1])
    clearest = np.argsort(rises, kind="stable")[::-1]
    return np.array(poles, complex)[clearest], vectors[clearest].T


def _peaks(spectra: Spectra, curve: Real) -> list[tuple[int, int, float]]:
    """Each peak's bin, the smallest scale at which it stands out, and by how much it does."""
    found: list[tuple[int, int, float]] = []
    averages = spectra.samples.sum() / (2 * np.pi)
    for scale in (each for each in _SCALES if 4 * each < len(curve)):
        span = scale // 2 | 1
        level = np.log(np.convolve(np.pad(curve, span // 2, "edge"), np.ones(span), "valid"))
        around = sliding_window_view(np.pad(level, 2 * scale, "edge"), 4 * scale + 1)
        tops: Indices = np.flatnonzero(level >= around[:, scale:-scale].max(axis=1))
        tops = tops[tops >= _FIRST_BIN]
        valleys = (side.min(axis=1) for side in np.array_split(around[tops], 2, axis=1))
        rise = level[tops] - np.maximum(*valleys)
        band = np.maximum(span * spectra.widths[tops], spectra.resolution[tops])
        needed = np.maximum(_RISE_IN_DEVIATIONS / np.sqrt(averages * band), _LEAST_RISE)
        for top, height in zip(tops[rise > needed], rise[rise > needed], strict=True):
            if all(abs(top - other) > scale for other, _, _ in found):
                found.append((int(top), scale, float(curve[top] * np.expm1(height))))
    return found


def half_power_pole(spectra: Spectra, curve: Real, peak: int, scale: int) -> complex:
    sides = curve[peak::-1][: 2 * scale + 1], curve[peak:][: 2 * scale + 1]
    half = (curve[peak] + max(side.min() for side in sides)) / 2
    width = min(np.argmax(side <= half) for side in sides) * spectra.widths[peak]
    centre, rate = spectra.centres[peak], np.sqrt(max(width**2 - 2 * spectra.blur[peak] ** 2, 0))
    return complex(-max(rate, _LEAST_STARTING_DAMPING * centre), centre)


def fit_decay(bell: Bell, steps: int) -> Bell:
    """The bell with its pole moved to where its free decay puts it."""
    spectra = bell.spectra
    for _ in range(steps):
        pole, found = bell.pole, bell.decay().pole
        # A bell that is no mode's gives a wild decay, so a step may not leave the bell.
        width = abs(pole.real) + spectra.blur[spectra.bin_at(pole.imag)]
        rate = np.clip(-found.real, max(-pole.real - 0.6 * width, 0), -pole.real + width)
        centre = np.clip(found.imag, pole.imag - width / 2, pole.imag + width / 2)
        centre = np.clip(centre, spectra.centres[0], spectra.centres[bell.top - 1])
        bell = replace(bell, pole=complex(-rate, centre))
        if abs(bell.pole - pole) < _SETTLED * width:
            break
    return bell

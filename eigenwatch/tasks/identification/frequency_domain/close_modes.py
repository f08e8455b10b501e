"""Part the modes that share one peak of EFDD.

Singular vectors are orthogonal, and the shapes of two close modes are not. So a singular vector is
a mixture of both, and its bell lies between them. The spectrum around the peak is transformed back
into the references' free decay, at the lags 0 and τ:

    C(τ) = Φ exp(μτ) Φ⁻¹ C(0).

The eigenvectors of C(τ) C(0)⁻¹ are the shapes Φ. Each row of Φ⁻¹ passes one mode alone.
"""

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices
from eigenwatch.tasks.identification.frequency_domain import efdd
from eigenwatch.tasks.identification.frequency_domain.candidates import Proposals, Search, tested
from eigenwatch.tasks.identification.frequency_domain.spectra import Spectra
from eigenwatch.tasks.identification.poles import Poles
from eigenwatch.tasks.subspace.modal import damping_of, unit_columns

# In half widths of the peak: the deviation of the Gaussian that cuts it out, and how far from it
# a mode may lie.
_TAPER, _REACH = 2.0, 3.0
_WEAKEST = 0.01  # of the strongest shape's power; blocking a weaker one would only add noise
# Times what a mode needs otherwise, for these filters are also fitted to the spectrum's scatter.
_CLEAR_SCORE = 1.5


def part_close_modes(found: Proposals, spectra: Spectra, search: Search) -> Proposals:
    """Replace the modes under a peak wherever at least as many, and two, are clear when parted."""
    for k in np.argsort(-found.chosen.significance).tolist():
        if found.kept[k]:
            found = _parted(found, k, spectra, search) or found
    return found


def _parted(found: Proposals, k: int, spectra: Spectra, search: Search) -> Proposals | None:
    values = found.chosen.value
    poles, shapes, weights = _unmixed(spectra, values[k], search.top(spectra))
    if len(poles) < 2:
        return None
    reach = (np.abs(values.real[:, None]) + np.abs(poles.real)) / 2
    mixed = found.kept & (np.abs(values.imag[:, None] - poles.imag) < reach).any(axis=1)
    mixed[k] = True
    trial = _with_candidates(found, poles, shapes, weights)
    trial.verdicts[: len(values)][mixed] = "split"
    new = range(len(values), len(trial.verdicts))
    for _ in range(2):
        for j in new:
            trial.chosen.value[j] = efdd.fit_decay(trial.bell(j, spectra, search), steps=3).pole
    trial.chosen.significance[new], scores = np.transpose(
        [tested(trial.bell(j, spectra, search)) for j in new]
    )
    clear = (scores > _CLEAR_SCORE) & (damping_of(trial.chosen.value[new]) < search.max_damping)
    trial.verdicts[new] = np.where(clear, "mode", "noise")
    return trial if clear.sum() >= max(mixed.sum(), 2) else None


def _unmixed(spectra: Spectra, pole: complex, top: int) -> tuple[Complex, Complex, Complex]:
    """Rough poles near `pole`, with their shapes and their filters as (reference, pole)."""
    pooled = spectra.pooled[:top]
    width = abs(pole.real) + spectra.blur[spectra.bin_at(pole.imag)]
    offsets = (spectra.centres[:top] - pole.imag) / width
    taper = np.exp(-0.5 * (offsets / _TAPER) ** 2) * spectra.widths[:top]
    now, later = np.tensordot([taper, taper * np.exp(1j * offsets)], pooled, 1)
    powers, vectors = np.linalg.eigh(now)
    used = powers > _WEAKEST * abs(powers[-1])
    whiten = vectors[:, used] / np.sqrt(powers[used])
    mixing = np.linalg.eig(whiten.conj().T @ later @ whiten)[1]
    shapes = unit_columns(now @ whiten @ mixing)
    weights = unit_columns(whiten @ np.linalg.pinv(mixing).conj().T)
    near = np.flatnonzero(np.abs(offsets) < _REACH)
    curves = np.abs(np.sum(weights.conj() * (pooled @ weights), axis=1)).T
    tops: Indices = near[curves[:, near].argmax(axis=1)]
    # The tail of a farther mode is highest at an end.
    inside = np.flatnonzero((tops > near[0]) & (tops < near[-1]))
    poles = [efdd.half_power_pole(spectra, curves[j], tops[j], len(near) // 2) for j in inside]
    return np.array(poles, complex), shapes[:, inside], weights[:, inside]


def _with_candidates(
    found: Proposals, poles: Complex, shapes: Complex, weights: Complex
) -> Proposals:
    old, verdicts = found.chosen, np.append(found.verdicts, np.full(len(poles), "mode", object))
    values, significance = np.append(old.value, poles), np.pad(old.significance, (0, len(poles)))
    chosen = Poles(
        np.zeros(len(values), int), values, np.hstack([old.shapes, shapes]), significance
    )
    return Proposals.of_peaks(chosen, np.hstack([found.weights, weights]), verdicts)

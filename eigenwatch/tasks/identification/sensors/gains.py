"""References that disagree between setups: one turned over, or with another gain.

A mode has one shape at the references, whatever its size. So with v a setup's shape, t that of a
trusted setup and h the inverse gains, diag(v) h is parallel to t in every mode. The h that comes
nearest to this is the first eigenvector of

    Σ diag(v)ᴴ (I − t tᴴ) diag(v) h = λ Σ diag(v)ᴴ diag(v) h.

A gain acts alike on all modes. A change of the structure does not, and is left alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.identification.sensors.views import SensorView
from eigenwatch.tasks.subspace.modal import best_pairs, unit_columns

# Sensors are calibrated to a few per cent, and so little does the merge no harm.
_SMALLEST_FAULT = 0.08
# A gain is believed if it lies this many deviations from 1, and explains this share of the misfit.
_DEVIATIONS, _EXPLAINED = 5.0, 0.75
# One mode cannot tell a gain from a change of its shape.
_FEWEST_MODES = 2
# Poles of two setups are one mode if they are this near in log frequency.
_SAME_MODE = 0.04
# Shapes whose median 1 − MAC stays above this are not of the same places.
_OTHER_PLACES = 0.1
_SMALLEST_MISFIT = 1e-5  # 1 − MAC below this is luck, and earns no more weight
_MOST_JUDGES = 9  # setups among which the trusted one is sought, to keep the work linear


@dataclass(frozen=True)
class Disagreement:
    """Setup `setup` against the trusted setup `other`.

    `gains` has a factor for each reference, and is None if no factors bring them into agreement.
    `sure` is false if the other references could as well be the wrong ones.
    """

    setup: int
    other: int
    gains: Real | None
    sure: bool = True


def find_disagreements(views: Sequence[SensorView], sizes: Real) -> list[Disagreement]:
    """`sizes` (setup, reference) is each reference's RMS, which settles a tie between them."""
    n = sizes.shape[1]
    if len(views) < 2 or n < 2:
        return []
    judges = np.unique(np.linspace(0, len(views) - 1, _MOST_JUDGES).astype(int))
    misfits = [[_typical_misfit(*_paired(views[a], views[b], n)) for b in judges] for a in judges]
    trusted = int(judges[np.argmin(np.median(misfits, axis=1) + 1e-3 * np.mean(misfits, axis=1))])
    found = []
    for j, view in enumerate(views):
        own, wanted = _paired(view, views[trusted], n)
        if j == trusted or own.shape[1] < _FEWEST_MODES:
            continue
        gains, sure = _faulty_gains(own, wanted, sizes[j] / sizes[trusted])
        if (gains != 1).any():
            found.append(Disagreement(j, trusted, gains, sure))
        elif _typical_misfit(own, wanted) > _OTHER_PLACES:
            found.append(Disagreement(j, trusted, None))
    return found


def _paired(view: SensorView, other: SensorView, n: int) -> tuple[Complex, Complex]:
    """The shapes at the references of the modes that both setups show. Only the poles pair them."""
    distance = np.abs(view.poles[:, None] / other.poles - 1)
    partner = best_pairs(np.where(distance < _SAME_MODE, distance, np.inf))
    own, wanted = view.shapes[:n, partner >= 0], other.shapes[:n, partner[partner >= 0]]
    return unit_columns(own), unit_columns(wanted)


def _misfits(own: Complex, wanted: Complex) -> Real:
    """1 − MAC, mode by mode."""
    agreement = np.abs(np.sum(unit_columns(own) * unit_columns(wanted).conj(), axis=0)) ** 2
    return np.maximum(1 - agreement, _SMALLEST_MISFIT)


def _typical_misfit(own: Complex, wanted: Complex) -> float:
    return float(np.median(_misfits(own, wanted))) if own.size else 1.0


def _faulty_gains(own: Complex, wanted: Complex, loudness: Real) -> tuple[Real, bool]:
    """The gains that are surely not 1, with 1 for the rest, and whether no other choice fits."""
    ones, gains = np.ones(len(own)), _fitted_gains(own, wanted)
    # The gains are known up to a common factor. Most references are taken to be right.
    alike = np.abs(gains[:, None] / gains - 1) < _SMALLEST_FAULT
    votes = alike.sum(axis=1)
    tied = np.flatnonzero(votes == votes.max())
    right = tied[np.argmin(np.abs(np.log(loudness[tied])))]
    gains = gains / np.median(gains[alike[right]])
    for channel in np.flatnonzero(~alike[right]):
        mended = own / gains[:, None]
        unmended = mended * np.where(np.arange(len(own)) == channel, gains, 1)[:, None]
        if not _is_explained(_misfits(unmended, wanted), _misfits(mended, wanted), len(own)):
            gains[channel] = 1
    gains[alike[right]] = 1
    gains[np.abs(gains + 1) < _SMALLEST_FAULT / 2] = -1
    if _typical_misfit(own / gains[:, None], wanted) > _OTHER_PLACES:
        return ones, True
    return gains, bool(alike[right, tied].all())


def _is_explained(before: Real, after: Real, n_references: int) -> bool:
    """Does one gain remove far more misfit than is left, and in more than one mode?"""
    gained = before - after
    noise = np.median(after) / (2 * (n_references - 1))  # of one real number in a shape
    helped = gained > _EXPLAINED * before
    harmed = -gained > _EXPLAINED * after
    return bool(
        helped.sum() >= max(_FEWEST_MODES, len(before) / 2, 3 * harmed.sum())
        and np.sort(gained[helped])[:-1].sum() > _DEVIATIONS**2 * noise
    )


def _fitted_gains(own: Complex, wanted: Complex) -> Real:
    """By least squares, in which a mode counts less the worse it fits: it may be another one."""
    # Bringing the channels to like sizes first lets a wrong unit be found as surely as a sign.
    sizes = np.sqrt(np.mean(np.abs(own) ** 2, axis=1) / np.mean(np.abs(wanted) ** 2, axis=1))
    gains, weights = sizes, np.ones(own.shape[1])
    for _ in range(8):
        shapes = unit_columns(own / gains[:, None]) * np.sqrt(weights)
        scale = np.linalg.norm(shapes, axis=1)
        along = shapes * wanted.conj() / scale[:, None]
        inverse = np.linalg.eigh((along @ along.conj().T).real)[1][:, -1] / scale
        gains = gains * np.abs(inverse).max() / np.where(inverse == 0, 1e-300, inverse)
        gains /= np.abs(gains).min()
        misfits = _misfits(own / gains[:, None], wanted)
        weights = 1 / (misfits + np.median(misfits))
    return gains

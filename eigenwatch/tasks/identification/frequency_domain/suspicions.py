"""Signs of a sensor with a wrong gain or clock, in what EFDD or pLSCF found.

They only decide whether the records get the slower check by SSI, so they err on that side.
"""

from collections.abc import Sequence

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.identification.frequency_domain.residues import (
    Residues,
    merged_shapes,
    shape_ratio,
)
from eigenwatch.tasks.identification.frequency_domain.spectra import Spectra
from eigenwatch.tasks.subspace.modal import mean_phase, unit_columns

# A gain acts on all modes alike, while scatter of this size strikes only a few.
_CHANGED_GAIN, _MOST_MODES = 0.1, 0.75
_MOVES = 0.15  # of a shape's size; nearer to a node, a channel's value is mostly scatter
# Where the first singular value is so many times the second, its vector is one mode's shape.
_ALONE = 5.0
_ANOTHER_SHAPE = 0.7  # as MAC; one reference in twelve that is turned over lowers it further
# A turned or late sensor leaves some modes as they are: those in which it moves little or slowly.
_MANY_MODES = 1 / 3
# The sine of 12°, which few channels of a lightly damped structure exceed; and in deviations.
_OUT_OF_PHASE, _DEVIATIONS = 0.2, 4.0


def references_changed(setups: Sequence[Residues], clear: Mask, n_references: int) -> bool:
    """Does a reference read differently in one setup, in most modes that are `clear` there?"""
    usual = unit_columns(merged_shapes(setups, n_references)[0][:n_references])
    for setup, modes in zip(setups, clear, strict=True):
        own = shape_ratio(setup.shapes[:, :n_references], setup.amplitudes)[0]
        moves = modes & (np.abs(usual) > _MOVES) & (own != 0)
        gains = np.where(moves, own, 1) / np.where(moves, usual, 1)
        # A mode's scale is free, so only the ratio between two references tells anything.
        both, ratio = moves[:, None] & moves, (gains[:, None] / gains).real
        count, lower = both.sum(axis=2), np.sum(both & (ratio < 1 - _CHANGED_GAIN), axis=2)
        if ((lower >= min(2, max(modes.sum(), 1))) & (lower >= _MOST_MODES * count)).any():
            return True
    return False


def references_turned(spectra: Spectra, poles: Complex) -> bool:
    """Do two setups show quite different shapes at the references, in many modes?

    A reference that is turned over splits each mode in two, which hides it from the test of gains.
    """
    there = spectra.blocks[:, [spectra.bin_at(pole.imag) for pole in poles]]
    if not spectra.setup.any() or there.shape[-1] < 2 or not len(poles):
        return False
    setups = np.array([there[spectra.setup == j].sum(axis=0) for j in np.unique(spectra.setup)])
    values, vectors = np.linalg.eigh(setups)
    alone, shapes = values[..., -1] > _ALONE * values[..., -2], vectors[..., -1]
    agreement = np.abs(np.einsum("imc,jmc->ijm", shapes.conj(), shapes)) ** 2
    differing = np.sum(alone[:, None] & alone & (agreement < _ANOTHER_SHAPE), axis=2)
    return bool(differing.max() >= _MANY_MODES * len(poles))


def out_of_phase(shapes: Complex, std: Real) -> bool:
    """Is one channel out of phase with the others in many modes? Both are (channel, mode)."""
    size = np.abs(shapes)
    aside = np.abs((shapes * np.exp(-1j * mean_phase(shapes))).imag)
    moves = size > _MOVES * size.max(axis=0)
    late = moves & (aside > np.maximum(_OUT_OF_PHASE * size, _DEVIATIONS * std))
    # A close pair of modes alone can put a channel out of phase in both.
    count = shapes.shape[1]
    return bool(late.sum(axis=1).max() >= max(_MANY_MODES * count, min(count, 3), 2))

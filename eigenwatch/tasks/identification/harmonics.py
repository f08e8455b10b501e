"""Tell a machine's steady tone from a lightly damped mode.

Damping alone cannot: a short record of a steel frame can show none. But a mode under random forces
swells and fades by an amount that its decay rate fixes, and a tone does not.
"""

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.identification.pole_tables import CandidateTable
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of

_HIGHEST_DAMPING = 0.01  # the width that a wandering speed gives a tone
_STEADIER_THAN_A_MODE = 0.35
_WIDTH_IN_DEVIATIONS = 5.0
_FEWEST_DECAYS = 4.0  # time constants in a record, assumed of a mode that shows fewer
_NIL_DAMPING = 5e-4
_NIL_DEVIATIONS = 3.0
_LOCKED_PHASE = 0.4  # radians; a mode drifts by the root of the time constants in the record


def are_harmonics(table: CandidateTable) -> Mask:
    damping = damping_of(table.value)
    decay = np.maximum(-table.value.real, _FEWEST_DECAYS / table.setup_seconds)
    expected = _energy_variance(decay * table.setup_block_seconds)
    expected = expected - _energy_variance(decay * table.setup_seconds)
    # A machine may run in some setups only; those where it is clear decide.
    weights = np.maximum(table.setup_clarity, 1e-6) ** 4
    ratio = np.average(table.setup_unsteadiness / np.sqrt(expected), axis=0, weights=weights)
    # Evenly repeated blows are steady too, but their decay is sure. The scatter of a tone's
    # frequency accounts for all the width that it has.
    relative_std = np.maximum(table.setup_frequency_std / frequency_of(table.value), 1e-12)
    scatter = np.sum(relative_std**-2, axis=0) ** -0.5
    width = np.clip(_WIDTH_IN_DEVIATIONS * scatter, _NIL_DAMPING, _HIGHEST_DAMPING)
    steady = (ratio < _STEADIER_THAN_A_MODE) & (np.abs(damping) < width)

    # A tone that swells and fades too is still undamped, and keeps its phase all through.
    phase_drift = np.min(relative_std * np.abs(table.value) * table.setup_seconds, axis=0)
    sure = (np.abs(damping) + 2 * table.damping_std < _NIL_DAMPING) | (phase_drift < _LOCKED_PHASE)
    nil = np.abs(damping) < np.minimum(_NIL_DEVIATIONS * table.damping_std, _NIL_DAMPING)
    return steady | (nil & sure)


def _energy_variance(decays: Real) -> Real:
    """The squared relative scatter of a random mode's mean energy over so many time constants."""
    return (2 * decays + np.expm1(-2 * decays)) / (2 * decays**2)

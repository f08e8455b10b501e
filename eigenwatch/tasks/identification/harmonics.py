"""Tell a machine's line from a lightly damped mode.

Damping alone cannot: a short record of a steel structure can show none. But a mode under random
forces swells and fades by an amount that its decay rate fixes, and a machine's line does not.
A mode that is struck evenly is steady too. Its width comes from its decay, while that of a line
comes from the wandering of its frequency, which the blocks of the record show.
"""

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.identification.pole_tables import CandidateTable
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of

# This is the width that a wandering speed gives a line.
_HIGHEST_DAMPING = 0.01
# The energy of a random mode scatters by 1 on this scale, and hardly ever by less than this.
_STEADIER_THAN_A_MODE = 0.35
# The frequency of a random mode scatters by 1 on this scale, that of a struck one by far less, and
# that of a wandering line by more. The length of the record changes none of these.
_WANDERS = 0.7
# A mode that shows fewer time constants in a record is assumed to have this many.
_FEWEST_DECAYS = 4.0
# No structure is damped less than this, and it takes this many deviations to be sure of more.
_NIL_DAMPING, _NIL_DEVIATIONS = 5e-4, 3.0
# In radians. A mode's phase drifts by the square root of the time constants in the record.
_LOCKED_PHASE = 0.4
# Noise and neighbouring modes lend a perfectly steady line up to this much damping.
_BORROWED_DAMPING = 0.0015


def are_harmonics(table: CandidateTable) -> Mask:
    damping = np.abs(damping_of(table.value))
    wanders = _in_clear_setups(table, _wandering(table)) > _WANDERS
    narrow = (damping < _NIL_DAMPING) | (wanders & (damping < _HIGHEST_DAMPING))

    # A line that swells and fades too is still undamped, and keeps its phase all through.
    relative_std = table.setup_frequency_std / frequency_of(table.value)
    phase_drift = np.min(relative_std * np.abs(table.value) * table.setup_seconds, axis=0)
    sure = (damping + 2 * table.damping_std < _NIL_DAMPING) | (phase_drift < _LOCKED_PHASE)
    nil = damping < np.minimum(_NIL_DEVIATIONS * table.damping_std, _NIL_DAMPING)
    return (_steady(table) & narrow) | (nil & sure)


def could_be_harmonics(table: CandidateTable) -> Mask:
    """Steady in energy and barely damped: a very steady line, or a mode under even blows."""
    return _steady(table) & (np.abs(damping_of(table.value)) < _BORROWED_DAMPING)


def _steady(table: CandidateTable) -> Mask:
    decay = np.maximum(-table.value.real, _FEWEST_DECAYS / table.setup_seconds)
    expected = energy_variance(decay * table.setup_block_seconds)
    expected = expected - energy_variance(decay * table.setup_seconds)
    ratio = _in_clear_setups(table, table.setup_unsteadiness / np.sqrt(expected))
    return ratio < _STEADIER_THAN_A_MODE


def _wandering(table: CandidateTable) -> Real:
    """The scatter of the frequency in each setup, over that of a random mode of the same width."""
    expected = np.sqrt(np.abs(table.value.real) / table.setup_seconds) / (2 * np.pi)
    return table.setup_frequency_std / (expected + 1e-300)


def _in_clear_setups(table: CandidateTable, values: Real) -> Real:
    """A machine may run in some setups only, so those where it is clear decide."""
    return np.average(values, axis=0, weights=np.maximum(table.setup_clarity, 1e-6) ** 4)


def energy_variance(decays: Real) -> Real:
    """The squared relative scatter of a random mode's mean energy over so many time constants."""
    return (2 * decays + np.expm1(-2 * decays)) / (2 * decays**2)

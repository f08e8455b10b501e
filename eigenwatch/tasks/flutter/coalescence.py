"""The trend that announces classical flutter: two modes that the air draws together.

Their frequencies close, their shapes grow alike, and one takes damping from the other. Frequencies
and shapes are known far better than damping, so this shows long before the damping test decides.
Modes that merely pass each other keep their shapes, and a steady flight has no trend.
"""

import numpy as np

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.subspace.modal import damping_of, mac

# What the trend is worth, as a log-likelihood ratio: a fall of damping is taken to be ten times as
# likely during it. On approaches that stop at a safe damping, false alarms stay as rare as asked.
TREND_EVIDENCE = 2.3
# The frequencies would meet within so many memories of the reference. The noise of the drift
# rarely brings them that near.
_MEMORIES_TO_MEET = 10.0
# The shapes have lost this share of the difference, 1 − MAC, that they had in the baseline.
_SHAPES_CLOSED = 0.5


def coalescing(now: Signature, home: Signature, drift: Real) -> Mask:
    """The modes that are losing damping to a neighbour. `drift` is in log frequency per memory."""
    logs, damping = np.log(np.abs(now.poles)), damping_of(now.poles)
    gap = logs[:, None] - logs
    closing = -np.sign(gap) * (drift[:, None] - drift) * _MEMORIES_TO_MEET > np.abs(gap)
    losing = (damping[:, None] < damping) & (damping < damping_of(home.poles))[:, None]
    if not (closing & losing).any():
        return np.zeros(len(logs), bool)
    apart, at_first = (1 - mac(each.shapes, each.shapes) for each in (now, home))
    # One sensor shows no shapes, and leaves both differences at the rounding error.
    alike = apart + 0.01 < (1 - _SHAPES_CLOSED) * at_first
    return np.asarray((closing & losing & alike).any(axis=1))

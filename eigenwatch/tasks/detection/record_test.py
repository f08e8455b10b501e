"""One record's change in one band of a baseline, read in two ways.

The baseline's own filters are quick. They are linear, and blind only to what the baseline saw.
Filters made for the record itself measure a large change without bias, and set aside any new
harmonic or mode.
"""

from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.detection.estimate import (
    ChangeEstimate,
    covariances_of,
    estimate_change,
    nothing_shown,
    read_scores,
    with_modes,
)
from eigenwatch.tasks.detection.fitting import fit_change, nearest_poles
from eigenwatch.tasks.detection.pairing import still_paired
from eigenwatch.tasks.detection.planning import ModeBand
from eigenwatch.tasks.detection.residual import Correlations, Covariances, Filters
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.tasks.signal.lag_sums import BlockSums

# A pole's standard deviation, in radians over the span of the block rows. Beyond it the mode is
# too faint for the baseline's filters, or not there.
_WELL_PLACED = 0.25
_SETTLED_DEVIATIONS = 3.0  # A fit whose next step would still be longer has not converged.


@dataclass(frozen=True)
class BandModel:
    """One band's modes, the covariances that they were fitted to, and the filters made of both.

    `residual_covariance` (mode, parameter, parameter) is that of one sample's scores.
    """

    band: ModeBand
    signature: Signature
    covariances: Covariances
    filters: Filters
    residual_covariance: Complex


@dataclass(frozen=True)
class QuickReading:
    """`plain_chi2` is the statistic as published: unscaled, with the baseline's covariance.

    `log_amplitude` is each mode's amplitude over that in the baseline. The `estimate` can be used
    only if all modes are `placed`.
    """

    estimate: ChangeEstimate
    plain_chi2: float
    log_amplitude: Real
    placed: bool


def read_quickly(sums: BlockSums, model: BandModel) -> QuickReading:
    signature, reading = model.signature, read_scores(sums, model.filters)
    scores = reading.whole[:, 1:, None]
    plain = scores.conj().mT @ np.linalg.solve(model.residual_covariance, scores)
    quick = estimate_change(reading, model.filters, signature.no_change())
    radians = np.abs(signature.poles) * sums.sums.shape[1] / 2 / model.covariances.rate_hz
    return QuickReading(
        replace(quick, clarity=np.maximum(quick.clarity, MIN_CLARITY)),
        2 * sums.n_samples * float(plain.real.sum()),
        reading.log_amplitude,
        bool((np.sqrt(quick.pole_variance.sum(axis=1)) * radians < _WELL_PLACED).all()),
    )


def refine(sums: BlockSums, signature: Signature, rate_hz: float) -> ChangeEstimate:
    """Fit the modes that the record shows. One that hops to another pole or diverges is not shown.

    It may have dragged its neighbours along, so those are fitted once more without it.
    """
    data = covariances_of(sums, rate_hz).correlations()
    start, paired = nearest_poles(data, signature)
    modes = np.flatnonzero(paired)
    if not len(modes):
        return nothing_shown(signature, data.n_states)
    found, sound = _fitted(sums, data, signature[modes], start[modes])
    # Modes that were there but failed have not made room for anything new.
    n_other_states = int(found.n_other_states[0])
    if sound.any() and not sound.all():
        modes = modes[sound]
        found, sound = _fitted(sums, data, signature[modes], start[modes])
    estimate = with_modes(nothing_shown(signature, 0), modes[sound], found[sound])
    return replace(estimate, n_other_states=np.full(len(paired), n_other_states))


def _fitted(
    sums: BlockSums, data: Correlations, signature: Signature, start: Complex
) -> tuple[ChangeEstimate, Mask]:
    change, filters = fit_change(data, signature, start)
    found = estimate_change(read_scores(sums, filters), filters, change)
    step = (found.change - change)[:, 0].real
    settled = step**2 < _SETTLED_DEVIATIONS**2 * found.pole_variance[:, 0]
    # Measured from the record's own poles, which were paired with the help of all the modes.
    first = signature.moved(start)
    kept = still_paired(first, first.change_to(*signature.changed(found.change)))
    return found, settled & kept & found.shown

"""One record against one band of a baseline, at the cost that the record calls for.

The baseline's own filters are enough for a record that looks healthy. They are linear, and blind
only to what the baseline saw; so a record that looks changed gets filters of its own, which measure
a large change without bias and set aside any new tone or mode.
"""

from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.detection.chi_square import Verdict, judge
from eigenwatch.tasks.detection.estimate import (
    ChangeEstimate,
    covariances_of,
    estimate_change,
    read_scores,
)
from eigenwatch.tasks.detection.fitting import fit_change
from eigenwatch.tasks.detection.population import Population
from eigenwatch.tasks.detection.residual import Filters
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.tasks.signal.lag_sums import BlockSums

_LOOKS_HEALTHY, _SURELY_CHANGED = 0.06, 1e-4
_WELL_PLACED = 0.25  # a pole's standard deviation, in radians over the span of the block rows


@dataclass(frozen=True)
class Reference:
    """A band's modes and filters, with what the healthy records gave through those filters.

    `residual_covariance` (mode, parameter, parameter) is that of one sample's scores. `linear` is
    None where healthy records differ too much for one set of filters.
    """

    signature: Signature
    filters: Filters
    rate_hz: float
    residual_covariance: Complex
    linear: Population | None


@dataclass(frozen=True)
class Measurement:
    """`plain_chi2` is the statistic as published: unscaled, with the baseline's covariance.

    `log_amplitude` is each mode's amplitude over that in the baseline. `verdict` is that of this
    band alone, if the baseline's filters were enough.
    """

    estimate: ChangeEstimate
    plain_chi2: float
    log_amplitude: Real
    verdict: Verdict | None = None


def measure(sums: BlockSums, reference: Reference) -> Measurement:
    signature, reading = reference.signature, read_scores(sums, reference.filters)
    scores = reading.whole[:, 1:, None]
    plain = scores.conj().mT @ np.linalg.solve(reference.residual_covariance, scores)
    quick = estimate_change(reading, reference.filters, signature.no_change())
    measurement = Measurement(
        replace(quick, clarity=np.maximum(quick.clarity, MIN_CLARITY)),
        2 * sums.n_samples * float(plain.real.sum()),
        reading.log_amplitude,
    )
    radians = np.abs(signature.poles) * sums.sums.shape[1] / 2 / reference.rate_hz
    placed = (np.sqrt(quick.pole_variance.sum(axis=1)) * radians < _WELL_PLACED).all()
    p_value = 0.0
    if placed and reference.linear is not None:
        verdict = judge(measurement.estimate, reference.linear)
        measurement, p_value = replace(measurement, verdict=verdict), verdict.p_value
    if p_value > _LOOKS_HEALTHY:
        return measurement
    refined = refine(sums, signature, reference.rate_hz)
    as_before = refined.n_other_states <= reference.filters.n_other_states
    if p_value > _SURELY_CHANGED and np.all(as_before & (refined.clarity >= MIN_CLARITY)):
        return measurement  # or only the doubtful records would get a second chance
    return replace(measurement, estimate=refined, verdict=None)


def refine(sums: BlockSums, signature: Signature, rate_hz: float) -> ChangeEstimate:
    change, filters = fit_change(covariances_of(sums, rate_hz).correlations(), signature)
    return estimate_change(read_scores(sums, filters), filters, change)

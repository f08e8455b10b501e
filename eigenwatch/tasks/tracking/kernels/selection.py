"""What needs a whole bank of particles: weights, statistics and resampling."""

import math

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.tracking.kernels.compiling import device_function
from eigenwatch.tasks.tracking.kernels.discretise import value_at
from eigenwatch.tasks.tracking.kernels.elementary import exp
from eigenwatch.tasks.tracking.kernels.lanes import (
    LANES,
    largest,
    maximum,
    minimum,
    smallest,
    spread,
    total,
    view,
)
from eigenwatch.tasks.tracking.kernels.layout import CENTRE, HIGH, LOW, MEAN, STD, System

IMPOSSIBLE = -1e300  # the log-weight of a particle whose arithmetic has failed


@device_function
def normalise(log_weights: Real, weights: Real, health: Real) -> None:
    """Scale the weights to sum to 1; note the log of their sum and the effective sample size."""
    logs, shares = view(log_weights, 0, 1), view(weights, 0, 1)
    n_blocks, peaks, sums, squares = len(weights) // LANES, spread(IMPOSSIBLE), spread(0), spread(0)
    for block in range(n_blocks):
        logs[block] = maximum(logs[block], IMPOSSIBLE)
        peaks = maximum(logs[block], peaks)
    peak = largest(peaks)
    for block in range(n_blocks):
        # Not less: products of smaller weights would be subnormal numbers, which are slow.
        share = exp(maximum(logs[block] - peak, -300.0))
        shares[block], sums, squares = share, sums + share, squares + share * share
    whole = total(sums)
    for block in range(n_blocks):
        shares[block] *= 1 / whole
        logs[block] = logs[block] - peak - math.log(whole)
    health[0] = peak + math.log(whole)
    health[1] = whole * whole / total(squares) if peak > IMPOSSIBLE else 0.0


@device_function
def summarise(system: System, owned: Indices, cloud: Real, weights: Real, statistics: Real) -> None:
    particles, shares = view(cloud, 0, cloud.shape[1]), view(weights, 0, 1)
    for row, parameter in enumerate(owned):
        start, unit = system.start[parameter], system.unit[parameter]
        # Moments about one of the particles lose no digits, however narrow the cloud is.
        pivot = largest(value_at(spread(cloud[0, row, 0]), start, unit))
        centre, first, second = spread(0.0), spread(0.0), spread(0.0)
        low, high = spread(pivot), spread(pivot)
        for block in range(len(cloud)):
            value, share = value_at(particles[block, row], start, unit), shares[block]
            centre += share * particles[block, row]
            first += share * (value - pivot)
            second += share * (value - pivot) * (value - pivot)
            low, high = minimum(value, low), maximum(value, high)
        shift = total(first)
        statistics[CENTRE, parameter], statistics[MEAN, parameter] = total(centre), pivot + shift
        statistics[STD, parameter] = math.sqrt(max(total(second) - shift * shift, 0.0))
        statistics[LOW, parameter], statistics[HIGH, parameter] = smallest(low), largest(high)


@device_function
def resample(weights: Real, offset: float, ancestors: Indices, log_weights: Real) -> None:
    """Systematic: particle i descends from where the cumulative weight passes (i + offset) / N."""
    n, cumulative, log_share = len(weights), 0.0, -math.log(len(weights))
    for i in range(n):
        ancestors[i], log_weights[i] = 0, log_share
    # Marking each ancestor's first child and filling forward needs no unpredictable branch.
    for i in range(n - 1):
        cumulative += weights[i]
        first_child = math.ceil(cumulative * n - offset)
        if 0 <= first_child < n:
            ancestors[first_child] = i + 1
    for i in range(1, n):
        ancestors[i] = max(ancestors[i], ancestors[i - 1])

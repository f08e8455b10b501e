"""The extended Kalman filter and smoother of a series, compiled. Time is counted in samples.

    sinusoid     (x₁ + i x₂) ← exp(g + i (ω + c/2)) (x₁ + i x₂),  ω ← ω + c
    overtone     the same at a multiple of another term's ω and c, with a growth g of its own
    exponential  x ← x exp(−δ) + a u (1 − exp(−δ)),  with log δ and a as states
    polynomial   its value and scaled derivatives, shifted by one sample

The sample is the sum of every term's first state. The Jacobian is a short list of entries, so a
step costs n² and not n³. The update has Joseph's form, and the smoother (Bryson and Frazier's,
modified) inverts nothing.
"""

import math
from typing import Any

from eigenwatch.tasks.tracking.kernels.compiling import device_function, kernel

# A row of `terms` is: kind, first state, then the state of ω and its multiple, or the degree.
SINUSOID, OVERTONE, EXPONENTIAL, POLYNOMIAL = range(4)
GROWTH, TURN, CHIRP = 2, 3, 4  # places among a sinusoid's states
_MOST_GROWTH = 0.5
_JUMP_COST = 20.0  # in log-likelihood, or tuning would use jumps in place of drift
_KEPT_IN_A_GAP = 0.95  # of growth and chirp, which would run away unobserved


@device_function
def _enter(places: Any, values: Any, count: Any, row: Any, column: Any, value: Any) -> Any:
    places[0, count], places[1, count], values[count] = row, column, value
    return count + 1


@device_function
def _step(
    terms: Any, tick: Any, state: Any, given: Any, kept: Any, after: Any, places: Any, values: Any
) -> Any:
    """Write the next state into `after`, and the Jacobian's entries; return how many those are."""
    count = terms[0, 0] * 0
    for term in range(len(terms)):
        kind, at, other = terms[term, 0], terms[term, 1], terms[term, 2]
        if kind == POLYNOMIAL:
            for low in range(other + 1):
                weight, after[at + low] = 1.0, 0.0
                for high in range(low, other + 1):
                    after[at + low] += weight * state[at + high]
                    count = _enter(places, values, count, at + low, at + high, weight)
                    weight *= tick * (high + 1) / (high + 1 - low)
        elif kind == EXPONENTIAL:
            rate, gain = math.exp(min(state[at + 1], 5.0)), state[at + 2]
            left = math.exp(-rate)
            distance = (state[at] - gain * given) * left
            after[at], after[at + 1], after[at + 2] = gain * given + distance, state[at + 1], gain
            count = _enter(places, values, count, at, at, left)
            count = _enter(places, values, count, at, at + 1, -rate * distance)
            count = _enter(places, values, count, at, at + 2, given * (1 - left))
            count = _enter(places, values, count, at + 1, at + 1, 1.0)
            count = _enter(places, values, count, at + 2, at + 2, 1.0)
        else:
            multiple = terms[term, 3]
            angle = multiple * (state[other] + state[other + 1] / 2)
            growth = min(max(state[at + GROWTH], -_MOST_GROWTH), _MOST_GROWTH)
            cos, sin = math.exp(growth) * math.cos(angle), math.exp(growth) * math.sin(angle)
            real = cos * state[at] - sin * state[at + 1]
            imaginary = sin * state[at] + cos * state[at + 1]
            after[at], after[at + 1], after[at + GROWTH] = real, imaginary, kept * growth
            for row, first, second, own, turned in (
                (at, cos, -sin, real, -imaginary),
                (at + 1, sin, cos, imaginary, real),
            ):
                count = _enter(places, values, count, row, at, first)
                count = _enter(places, values, count, row, at + 1, second)
                count = _enter(places, values, count, row, at + GROWTH, own)
                count = _enter(places, values, count, row, other, multiple * turned)
                count = _enter(places, values, count, row, other + 1, multiple * turned / 2)
            count = _enter(places, values, count, at + GROWTH, at + GROWTH, kept)
            if kind == SINUSOID:
                after[other] = state[other] + state[other + 1]
                after[other + 1] = kept * state[other + 1]
                count = _enter(places, values, count, other, other, 1.0)
                count = _enter(places, values, count, other, other + 1, 1.0)
                count = _enter(places, values, count, other + 1, other + 1, kept)
    return count


@device_function
def _sandwich(rows: Any, columns: Any, values: Any, count: Any, matrix: Any, spare: Any) -> None:
    """matrix ← F · matrix · Fᵀ, for a symmetric matrix."""
    size = len(matrix)
    for _ in range(2):
        for i in range(size):
            for j in range(size):
                spare[i, j] = 0.0
        for entry in range(count):
            target, source, value = spare[rows[entry]], matrix[columns[entry]], values[entry]
            for j in range(size):
                target[j] += value * source[j]
        for i in range(size):
            for j in range(size):
                matrix[i, j] = spare[j, i]


@device_function
def _observed(terms: Any, matrix: Any, product: Any) -> Any:
    """product ← matrix · h, where h picks the terms' first states; returns hᵀ · product."""
    for i in range(len(matrix)):
        total = 0.0
        for term in range(len(terms)):
            total += matrix[i, terms[term, 1]]
        product[i] = total
    total = 0.0
    for term in range(len(terms)):
        total += product[terms[term, 1]]
    return total


@device_function
def _forget(at: Any, matrix: Any) -> None:
    """Cut a sinusoid's growth, turn and chirp loose from everything else."""
    for i in range(at + GROWTH, at + CHIRP + 1):
        for j in range(len(matrix)):
            matrix[i, j], matrix[j, i] = 0.0, 0.0


@device_function
def _regain(at: Any, turn: Any, corridor: Any, mean: Any, covariance: Any) -> None:
    """Put a sinusoid that has strayed back on its ridge, as unsure as at the start."""
    power = mean[at] ** 2 + mean[at + 1] ** 2
    covariance[at, at] += power
    covariance[at + 1, at + 1] += power
    _forget(at, covariance)
    covariance[at + GROWTH, at + GROWTH] = (corridor / 16) ** 2
    covariance[at + TURN, at + TURN] = (corridor / 6) ** 2
    covariance[at + CHIRP, at + CHIRP] = (corridor**2 / 25) ** 2
    mean[at + GROWTH], mean[at + TURN], mean[at + CHIRP] = 0.0, turn, 0.0


@kernel
def forward(
    model: Any, record: Any, mean: Any, covariance: Any, scratch: Any, history: Any
) -> tuple[float, float]:
    """Filter, leaving the next sample's prior in `mean` and `covariance`.

    Returns the sums of log S and of e²/S over the innovations e with variances S. If `history`
    has room, each sample's prior goes there.
    """
    terms, tick, noise, drift, caution, corridors = model
    samples, inputs, bursts, guides = record
    places, values, spare, vectors = scratch
    means, covariances, jumps = history
    size, log_sum, square_sum = len(mean), 0.0, 0.0
    product, gain, after = vectors[0], vectors[1], vectors[2]
    for k in range(len(samples)):
        for term in range(guides.shape[1]):
            at = terms[term, 1]
            if (
                terms[term, 0] == SINUSOID
                and abs(mean[at + TURN] - guides[k, term]) > corridors[term]
            ):
                _regain(at, guides[k, term], corridors[term], mean, covariance)
                log_sum += 2 * _JUMP_COST
                if len(means):
                    jumps[k, term] = True
        if len(means):
            for i in range(size):
                means[k, i] = mean[i]
                for j in range(size):
                    covariances[k, i, j] = covariance[i, j]
        seen = math.isfinite(samples[k])
        if seen:
            variance, innovation = (
                _observed(terms, covariance, product) + noise * bursts[k],
                samples[k],
            )
            for term in range(len(terms)):
                innovation -= mean[terms[term, 1]]
            log_sum += math.log(variance)
            square_sum += innovation**2 / variance
            for i in range(size):
                gain[i] = product[i] / variance
                mean[i] += gain[i] * innovation
                for j in range(size):
                    covariance[i, j] -= gain[i] * product[j]
            _observed(terms, covariance, product)
            for i in range(size):
                remainder = noise * bursts[k] * gain[i] - product[i]
                for j in range(i + 1):
                    covariance[i, j] += remainder * gain[j]
                    covariance[j, i] = covariance[i, j]
        kept = 1.0 if seen else _KEPT_IN_A_GAP
        count = _step(terms, tick, mean, inputs[k], kept, after, places, values)
        _sandwich(places[0], places[1], values, count, covariance, spare)
        for i in range(size):
            mean[i] = after[i]
            covariance[i, i] += drift[i]
        for term in range(len(terms)):
            at, other = terms[term, 1], terms[term, 2]
            # A knock shakes the terms themselves, not only the sensor.
            for i in range(at, at + (2 if terms[term, 0] <= OVERTONE else 1)):
                covariance[i, i] += (bursts[k] - 1) * drift[i]
            if seen and terms[term, 0] <= OVERTONE:
                # Linearising drops the product of the errors in phasor and frequency. Counted
                # as noise, it keeps a filter that has just started from trusting itself too soon.
                unsure = covariance[other, other] + covariance[at + GROWTH, at + GROWTH]
                spread = covariance[at, at] + covariance[at + 1, at + 1]
                dropped = min(caution * unsure, 0.02) * spread
                covariance[at, at] += dropped
                covariance[at + 1, at + 1] += dropped
    return log_sum, square_sum


@kernel
def backward(
    model: Any, record: Any, pull: Any, information: Any, scratch: Any, history: Any, spread: Any
) -> None:
    """Turn the priors' means in `history` into smoothed ones, from the last sample to the first.

    `pull` and `information` carry what later samples say. `spread[k]` receives the smoothed
    covariance's diagonal, and the diagonal beside it.
    """
    terms, tick, noise = model[0], model[1], model[2]
    samples, inputs, bursts, _ = record
    places, values, spare, vectors = scratch
    means, covariances, jumps = history
    size = len(pull)
    product, gain, after, state = vectors[0], vectors[1], vectors[2], vectors[3]
    for k in range(len(samples) - 1, -1, -1):
        prior, seen = covariances[k], math.isfinite(samples[k])
        variance, innovation = _observed(terms, prior, product) + noise * bursts[k], samples[k]
        for term in range(len(terms)):
            innovation -= means[k, terms[term, 1]]
        for i in range(size):
            gain[i] = product[i] / variance
            state[i] = means[k, i] + (gain[i] * innovation if seen else 0.0)
        kept = 1.0 if seen else _KEPT_IN_A_GAP
        count = _step(terms, tick, state, inputs[k], kept, after, places, values)
        _sandwich(places[1], places[0], values, count, information, spare)
        for i in range(size):
            after[i], pull[i] = pull[i], 0.0
        for entry in range(count):
            pull[places[1, entry]] += values[entry] * after[places[0, entry]]
        if seen:
            surprise, weight = innovation / variance, 1 / variance
            for i in range(size):
                surprise -= gain[i] * pull[i]
                product[i] = 0.0
                for j in range(size):
                    product[i] += information[i, j] * gain[j]
                weight += gain[i] * product[i]
            for term in range(len(terms)):
                at = terms[term, 1]
                pull[at] += surprise
                for i in range(size):
                    information[at, i] -= product[i]
                    information[i, at] -= product[i]
                for other in range(len(terms)):
                    information[at, terms[other, 1]] += weight
        for i in range(size):
            for j in range(size):
                product[j] = 0.0
            for j in range(size):
                means[k, i] += prior[i, j] * pull[j]
                for m in range(size):
                    product[m] += prior[i, j] * information[j, m]
            for beside in range(min(2, size - i)):
                total = prior[i, i + beside]
                for j in range(size):
                    total -= product[j] * prior[i + beside, j]
                spread[k, beside, i] = total
        for term in range(len(terms)):
            if jumps[k, term]:
                at = terms[term, 1]
                _forget(at, information)
                pull[at + GROWTH], pull[at + TURN], pull[at + CHIRP] = 0.0, 0.0, 0.0

"""The convolution filter's Gaussian kernels, each of covariance h² · Cov(particles).

A particle's weight is the kernel's density at the distance between the observation that it drew
and the real one. Its children are drawn from kernels about its parameters and its state. With
shrinkage these are first pulled toward the weighted mean by √(1 − h²), which keeps the variance.
"""

import math

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.kernels.compiling import device_function
from eigenwatch.tasks.tracking.kernels.lanes import Matrix, spread, total, view

_SINGULAR = 1e-10  # of a variance: what is left of it beside the earlier rows is rounding


@device_function
def fit_kernel(cloud: Real, weights: Real, first: int, stop: int, kernel: Real) -> None:
    """The means and the covariance of the particles' rows first … stop − 1."""
    particles, shares, means = view(cloud, 0, cloud.shape[1]), view(weights, 0, 1), kernel[-1]
    for i in range(first, stop):
        sums = spread(0.0)
        for block in range(len(cloud)):
            sums += shares[block] * particles[block, i]
        means[i] = total(sums)
        for j in range(first, i + 1):
            sums = spread(0.0)
            for block in range(len(cloud)):
                deviation = shares[block] * (particles[block, i] - means[i])
                sums += deviation * (particles[block, j] - means[j])
            kernel[i, j] = total(sums)


@device_function
def factorise(kernel: Real, first: int, stop: int) -> None:
    """Cholesky's factor in place, with a zero column for each direction without variance."""
    for i in range(first, stop):
        for j in range(first, i + 1):
            rest = kernel[i, j]
            for k in range(first, j):
                rest -= kernel[i, k] * kernel[j, k]
            if i == j:
                kernel[i, i] = math.sqrt(rest) if rest > _SINGULAR * kernel[i, i] else 0.0
            else:
                kernel[i, j] = rest / kernel[j, j] if kernel[j, j] else 0.0


@device_function
def weigh_observations(
    cloud: Real, row: Real, first: int, kernel: Real, width: float, log_weights: Real, white: Matrix
) -> None:
    """The drawn observations are the particles' rows from `first` on."""
    particles, logs, stop = view(cloud, 0, cloud.shape[1]), view(log_weights, 0, 1), cloud.shape[1]
    for i in range(first, stop):
        if math.isnan(row[i - first]):
            for j in range(first, stop):
                kernel[i, j] = kernel[j, i] = 0.0
    factorise(kernel, first, stop)
    log_scale = 0.0
    for i in range(first, stop):
        if not math.isnan(row[i - first]):
            log_scale -= math.log(math.sqrt(2 * math.pi) * width * kernel[i, i])
    for block in range(len(cloud)):
        distance = spread(0.0)
        for i in range(first, stop):
            error = spread(0.0)
            if not math.isnan(row[i - first]):
                error = row[i - first] - particles[block, i]
                for j in range(first, i):
                    error -= kernel[i, j] * white[j - first]
                error *= 1 / kernel[i, i]
            white[i - first], distance = error, distance + error * error
        logs[block] += log_scale - 0.5 / (width * width) * distance


@device_function
def redraw(
    particle: Matrix, first: int, stop: int, kernel: Real, width: float, shrink: bool, noise: Matrix
) -> None:
    kept = math.sqrt(1 - width * width) if shrink else 1.0
    for i in range(first, stop):
        value = kept * particle[i] + (1 - kept) * kernel[-1, i]
        for j in range(first, i + 1):
            value += width * kernel[i, j] * noise[j]
        particle[i] = value

"""The kernels are given a model, a method and a segment, as plain numbers and arrays."""

from typing import NamedTuple

from eigenwatch.tasks.arrays import Indices, Real

LANES = 16  # particles to a block
# After the structure's own parameters come these, each source's or mode's level, two numbers
# for the direction of each mode's noise, and each sensor's gain, model error and noise.
EXCITATION, NOISE, ROUGHNESS, HOLD, MEMORY, FIRST_LEVEL = range(6)
# A row of data has the sensors, the inputs, the variances of inputs that are missing, the inputs
# of the sample before, and each sensor's level. It ends with the level of the shaking and the
# factor on the random walk's steps.
SHAKING, PACE = -2, -1
KALMAN, PLAIN, CONVOLUTION = range(3)
CENTRE, MEAN, STD, LOW, HIGH = range(5)
N_STATISTICS = 5


class System(NamedTuple):
    """A linear system whose state is displacements, velocities and the sources' latest values.

    A parameter at walk coordinate θ is start · exp(θ), or start + unit · θ where it has a unit.
    [K C G M] is the sum of factor · parameter at each term's (row, column, parameter or −1).
    """

    modal: bool
    n_dofs: int
    n_sources: int
    n_states: int
    n_drives: int
    n_structural: int
    band: int
    mass_band: int  # −1 if the terms are already divided by a constant mass
    interval: float
    start: Real
    unit: Real
    terms: Indices
    factors: Real
    sensors: Indices  # (sensor, [dof, derivative, how many states it sees, those states…])
    shapes: Real  # (sensor, state) of a modal system


class Method(NamedTuple):
    """Each bank of particles walks the parameters that it owns, and takes the rest as they are."""

    kind: int
    key: int
    resample_below: float
    shrink: bool
    bandwidths: Real  # of the parameters, the state and the observation
    steps: Real
    owned: Indices  # (bank, [how many, those parameters…])


class SegmentArrays(NamedTuple):
    """The arrays of one segment. A particle's rows are its parameters, its state and then its
    covariance's lower triangle or, in the convolution filter, the observation that it drew."""

    first_sample: int
    data: Real  # (sample, column)
    clouds: Real  # (half, bank, block, row, lane)
    log_weights: Real  # (bank, particle)
    ancestors: Indices  # (bank, particle)
    centre: Real  # the latest mean coordinate of every parameter
    weights: Real
    kernel: Real  # the convolution kernel's Cholesky factor, above a row of means
    statistics: Real  # (sample, statistic, parameter)
    health: Real  # (sample, bank, [log-likelihood, effective sample size])

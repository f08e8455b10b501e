"""Noise levels, the first particles and a first guess of the steps come from a calibration window.

Noise fitted under constant parameters would absorb their change. So the parameters that walk follow
straight lines between knots, with the random walk as their prior, and all is fitted together by
Fisher scoring on the Kalman filter's likelihood. Between iterations, MacKay's rule moves the
priors' widths toward those that make the data most probable.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.cpu import innovations
from eigenwatch.tasks.tracking.kernels.layout import HOLD, MEMORY, PACE, ROUGHNESS
from eigenwatch.tasks.tracking.kernels.states import OUTLIER, TAIL
from eigenwatch.tasks.tracking.model import DAMPING, GROUPS, NOISE_LEVELS, STIFFNESS
from eigenwatch.tasks.tracking.problem import Problem

# What is believed before any data, with the weight of one observation: the relative change within
# one period of the slowest mode, and the error of the starting values.
_USUAL_CHANGE = 0.03
_USUAL_ERROR = {STIFFNESS: 0.05, DAMPING: 0.15, NOISE_LEVELS: 0.05}
# A parameter that changed faster within a period would be following the model error.
_LARGEST_CHANGE = {STIFFNESS: 0.25, DAMPING: 0.15, NOISE_LEVELS: 0.5}
_FIRST_WIDENING = 4.0  # lets the first iterations reach values that were given badly
_LARGEST_ERROR = 0.7  # a factor of 2; wider, and the first particles would include absurd values
_GAIN_PRIOR = 0.1  # lumping a structure into a few masses misplaces its shapes by about this much
_LEVEL_PRIOR = 3.0  # in logarithms, so that it only keeps a level from drifting off to zero
# Closer knots would cost more than the data can tell about them.
_PERIODS_PER_KNOT, _LEAST_SAMPLES_PER_KNOT, _MOST_UNKNOWNS = 2, 40, 700
_NUDGE = 1e-5
_LONGEST_MOVE = 1.0  # a factor of e, beyond which the linearisation is of no use
_SETTLED = 0.2  # in log-likelihood: a move of well under one standard deviation
_HALVINGS = 3


@dataclass(frozen=True)
class NoiseFit:
    """The first particles' `centre` and `spread`, the walk's `steps`, and the fitted `path`."""

    centre: Real
    spread: Real
    steps: Real
    path: Real
    log_likelihood: float


class _Unknowns:
    """One vector of every knot's walking parameters, followed by the constant ones."""

    def __init__(self, problem: Problem, pace: Real, fixed: Real) -> None:
        n_samples = len(pace)
        self.walking = problem.members(*GROUPS)
        self.constant = np.setdiff1d(np.flatnonzero(np.isnan(fixed)), self.walking)
        self.fixed, self.groups = fixed, np.array(problem.groups)[self.walking]
        spacing = max(_PERIODS_PER_KNOT * problem.period, _LEAST_SAMPLES_PER_KNOT)
        n_spans = max(min(int(n_samples / spacing), _MOST_UNKNOWNS // len(self.walking)), 1)
        self.edges = np.arange(n_spans + 1) * n_samples // n_spans
        self.knots = np.arange((n_spans + 1) * len(self.walking)).reshape(n_spans + 1, -1)
        self.constants = self.knots.size + np.arange(len(self.constant))
        self.size = self.knots.size + len(self.constant)
        # The variance that a walk of unit steps gains from knot to knot.
        self.spacing = np.add.reduceat(pace**2, self.edges[:-1])[:, None]
        priors = np.where(problem.system.unit, 1.0, _LEVEL_PRIOR)
        priors[problem.gains] = _GAIN_PRIOR
        self.constant_prior = priors[self.constant]
        self.increments = np.eye(self.size)
        self.increments[self.knots[1:], self.knots[:-1]] = -1

    def path(self, vector: Real) -> Real:
        path = np.tile(self.fixed, (self.edges[-1], 1))
        path[:, self.constant] = vector[self.constants]
        for parameter, knots in zip(self.walking, self.knots.T, strict=True):
            path[:, parameter] = np.interp(np.arange(len(path)), self.edges, vector[knots])
        return path

    def whitening(self, errors: Real, steps: Real) -> Real:
        """The matrix that makes the prior standard normal."""
        widths = np.empty(self.size)
        widths[self.constants] = self.constant_prior
        widths[self.knots[0]], widths[self.knots[1:]] = errors, steps * np.sqrt(self.spacing)
        return self.increments / widths[:, None]


def calibrate(
    problem: Problem,
    data: Real,
    given: Mapping[int, float] | None = None,
    iterations: int = 40,
    *,
    fit_gains: bool = False,
) -> NoiseFit:
    """`given` has the values of the parameters, by position, that are not to be estimated."""
    fixed = _fixed_coordinates(problem, given or {})
    fixed[problem.gains] = np.nan if fit_gains else 0.0
    unknowns = _Unknowns(problem, data[:, PACE], fixed)
    usual_steps = np.full(len(unknowns.walking), _USUAL_CHANGE / np.sqrt(problem.period))
    usual_errors = np.array([_USUAL_ERROR[each] for each in unknowns.groups])
    stated = _stated_errors(problem)
    errors = np.where(stated > 0, stated, _FIRST_WIDENING * usual_errors)
    usual_errors = np.where(stated > 0, stated, usual_errors)
    steps, vector = usual_steps, np.zeros(unknowns.size)
    log_likelihood, score, information = _linearise(problem, data, unknowns, vector)
    covariance: Real = np.eye(unknowns.size)
    stalls = 0
    for _ in range(iterations if np.isfinite(log_likelihood) else 0):
        whitening = unknowns.whitening(errors, steps)
        prior = whitening.T @ whitening
        covariance = _inverse(information + prior)
        move = covariance @ (score - prior @ vector)
        move /= max(np.abs(move).max() / _LONGEST_MOVE, 1)
        before, gain = log_likelihood - vector @ prior @ vector / 2, 0.0
        for halving in range(_HALVINGS + 1):
            trial = vector + move / 2**halving
            found = _linearise(problem, data, unknowns, trial)
            if (rise := found[0] - trial @ prior @ trial / 2 - before) > 0:
                vector, (log_likelihood, score, information), gain = trial, found, rise
                break
        stalls = stalls + 1 if gain < _SETTLED else 0
        squares = (unknowns.increments @ vector) ** 2
        measured = 1 - np.sum(whitening @ covariance * whitening, axis=1)
        first, later = unknowns.knots[:1], unknowns.knots[1:]
        steps = _width(squares[later] / unknowns.spacing, measured[later], usual_steps)
        steps = np.minimum(steps, widest_steps(problem))
        # A start that is wrong where that can be seen is likely to be as wrong where it cannot.
        alike = (unknowns.groups[:, None] == unknowns.groups) & np.outer(stated == 0, stated == 0)
        alike |= np.eye(len(alike), dtype=bool)
        errors = _width(squares[first].T * alike, measured[first].T * alike, usual_errors)
        errors = np.minimum(errors, _LARGEST_ERROR)
        if stalls == 2:
            break
    path, spread = unknowns.path(vector), np.zeros(len(problem.groups))
    # The filter is about to see the same samples, so it must not start as narrow as the fit.
    fitted = 2 * np.sqrt(np.diag(covariance)[unknowns.knots[0]])
    spread[unknowns.walking] = np.minimum(fitted, errors)
    return NoiseFit(path[0], spread, steps, path, float(log_likelihood))


def widest_steps(problem: Problem) -> Real:
    groups = problem.groups[: len(problem.names)]
    return np.array([_LARGEST_CHANGE[each] for each in groups]) / np.sqrt(problem.period)


def _stated_errors(problem: Problem) -> Real:
    """The deviations that came with the model, in walk coordinates; 0 where there is none."""
    structure = problem.structure
    errors = structure.deviations / np.where(structure.units, structure.units, structure.start)
    return np.pad(errors, (0, len(problem.names) - len(errors)))


def _fixed_coordinates(problem: Problem, given: Mapping[int, float]) -> Real:
    """NaN for those that are to be fitted."""
    system = problem.system
    fixed, p = np.full(len(system.start), np.nan), system.n_structural
    fixed[p : p + ROUGHNESS] = 0.0  # the two overall intensities, unless they walk
    if system.modal:
        fixed[[p + ROUGHNESS, p + HOLD, p + MEMORY]] = 0.0
    for parameter, value in given.items():
        fixed[parameter] = np.log(value / system.start[parameter])
    return fixed


def _width(squares: Real, measured: Real, usual: Real) -> Real:
    return np.sqrt((squares.sum(axis=0) + usual**2) / (np.maximum(measured.sum(axis=0), 0) + 1))


def _inverse(matrix: Real) -> Real:
    # The ridge matters only for records without noise, whose information is beyond rounding.
    return cho_solve(cho_factor(matrix + 1e-12 * np.diag(np.diag(matrix))), np.eye(len(matrix)))


def _linearise(
    problem: Problem, data: Real, unknowns: _Unknowns, vector: Real
) -> tuple[float, Real, Real]:
    """The log-likelihood, its gradient and Fisher's information.

    One filter per parameter shifts its whole path. What that does to a sample is put down to the
    two knots around it, as if the filter had no memory: the line search makes up for it.
    """
    free, n_walking = np.r_[unknowns.walking, unknowns.constant], len(unknowns.walking)
    offsets = np.zeros((1 + len(free), len(problem.groups)))
    offsets[1 + np.arange(len(free)), free] = _NUDGE
    errors, variances = innovations(problem, data, unknowns.path(vector), offsets)
    score, information = np.zeros(unknowns.size), np.zeros((unknowns.size,) * 2)
    if not (np.all(np.abs(errors) < 1e100) and np.all((variances > 0) & (variances < 1e200))):
        return -np.inf, score, information
    white = errors[0] / np.sqrt(variances[0])
    observed = ~np.isnan(data[:, : white.shape[1]])
    excess = 1 + np.maximum(white**2 - OUTLIER, 0) / TAIL
    costs = np.log(2 * np.pi * variances[0]) + np.minimum(white**2, OUTLIER) + TAIL * np.log(excess)
    white /= np.sqrt(excess)
    log_likelihood = -0.5 * np.sum(costs, where=observed)
    by_mean = (errors[0] - errors[1:]) / np.sqrt(variances[0] * excess)
    by_variance = (variances[1:] / variances[0] - 1) / np.sqrt(2)
    slopes = np.concatenate([by_mean, by_variance], axis=2) / _NUDGE
    residuals = np.hstack([white, (white**2 - 1) / np.sqrt(2)])
    for span, (start, stop) in enumerate(zip(unknowns.edges, unknowns.edges[1:], strict=False)):
        later = np.linspace(0, 1, stop - start, endpoint=False)[:, None]
        walking, constant = np.split(slopes[:, start:stop], [n_walking])
        rows = np.concatenate([walking * (1 - later), walking * later, constant])
        rows = rows.reshape(len(rows), -1)
        where = np.r_[unknowns.knots[span], unknowns.knots[span + 1], unknowns.constants]
        score[where] += rows @ residuals[start:stop].ravel()
        information[np.ix_(where, where)] += rows @ rows.T
    return log_likelihood, score, information

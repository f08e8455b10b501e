"""The linear, extended and unscented Kalman filters and their smoother, in square-root form.

    x[k + 1] = step(x[k], u[k], k) + w        z[k] = observe(x[k], u[k], k) + v

The three differ only in how they carry a Gaussian through a function. Covariances are held as
roots, P = root · rootᵀ, and changed by rotations alone, so they cannot become negative.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real

Function = Callable[[Real, Any, int], Real]
METHODS = ("kf", "ekf", "ukf")
_DIFFERENCE_STEP = 1e-3  # in standard deviations, so that no unit matters


@dataclass(frozen=True)
class StateModel:
    """A state-space model for `KalmanFilter`.

    Parameters
    ----------
    step, observe
        Functions of the states (one in each column), the input and the sample's number.
    process_noise, observation_noise
        Covariance matrices.
    step_jacobian, observe_jacobian
        Functions of one state. Without them the extended filter differentiates numerically.
    linear
        Both functions are linear, as the filter "kf" needs.

    Examples
    --------
    >>> model = ew.StateModel(lambda x, u, k: 0.9 * x, lambda x, u, k: x**3, 0.01, 0.1)
    >>> ew.KalmanFilter(model, mean=1, covariance=0.01).update(1.0)[0].round(1)
    array([1.])
    """

    step: Function
    observe: Function
    process_noise: ArrayLike
    observation_noise: ArrayLike
    step_jacobian: Function | None = None
    observe_jacobian: Function | None = None
    linear: bool = False

    @classmethod
    def from_matrices(
        cls,
        transition: ArrayLike,
        observation: ArrayLike,
        process_noise: ArrayLike,
        observation_noise: ArrayLike,
        control: ArrayLike | None = None,
    ) -> "StateModel":
        """x ← transition · x + control · u, and z = observation · x."""
        forward, seen = np.atleast_2d(transition), np.atleast_2d(observation)

        def step(states: Real, given: Any, _: int) -> Real:
            if control is None:
                return forward @ states
            return forward @ states + np.reshape(control, (len(forward), -1)) @ np.c_[given]

        return cls(
            step,
            lambda states, *_: seen @ states,
            process_noise,
            observation_noise,
            lambda *_: forward,
            lambda *_: seen,
            linear=True,
        )


@dataclass(frozen=True)
class StateEstimates:
    """The state at every sample, as (sample, state) and (sample, state, state)."""

    mean: Real
    covariance: Real
    log_likelihood: float

    @property
    def std(self) -> Real:
        return np.sqrt(np.einsum("kii->ki", self.covariance))


class KalmanFilter:
    """A linear, extended or unscented Kalman filter, with a smoother.

    Parameters
    ----------
    model
        A `StateModel`.
    mean, covariance
        Of the first state. As attributes, they describe the next sample's state before it is seen.
    method
        "kf", "ekf" or "ukf".

    Examples
    --------
    >>> constant = ew.StateModel.from_matrices(1, 1, process_noise=0, observation_noise=1)
    >>> ew.KalmanFilter(constant, 0, 1e6, "kf").run([1, 2, 3]).mean.round(2).ravel()
    array([1. , 1.5, 2. ])
    """

    def __init__(
        self, model: StateModel, mean: ArrayLike, covariance: ArrayLike, method: str = "ukf"
    ) -> None:
        if method not in METHODS:
            raise InputError(f"the filter is {method!r}; choose one of {', '.join(METHODS)}")
        if method == "kf" and not model.linear:
            raise InputError("the linear filter needs a linear model; choose ekf or ukf")
        self.model, self.mean = model, np.array(mean, float, ndmin=1)
        self.log_likelihood, self.samples = 0.0, 0
        self._carry = _unscented if method == "ukf" else _linearised
        self._root = covariance_root(covariance)
        self._process_root = covariance_root(model.process_noise)
        self._noise_root = covariance_root(model.observation_noise)

    @property
    def covariance(self) -> Real:
        return self._root @ self._root.T

    def update(self, observed: ArrayLike, given: Any = None) -> tuple[Real, Real]:
        """Take one sample, in which NaN is missing, and its input. Returns the state's mean and
        covariance at that sample.
        """
        self._correct(observed, given)
        now = self.mean, self.covariance
        self._advance(given)
        return now

    def run(
        self, observed: ArrayLike, inputs: Any = None, *, smooth: bool = False
    ) -> StateEstimates:
        """Take many samples. With `smooth`, each estimate uses the later ones too."""
        means, roots, links = [], [], []
        for index, sample in enumerate(np.asarray(observed, float)):
            given = None if inputs is None else inputs[index]
            self._correct(sample, given)
            means.append(self.mean)
            roots.append(self._root)
            links.append(self._advance(given, linked=smooth))
        for index in range(len(means) - 2, -1, -1) if smooth else ():
            predicted, gain, unexplained = links[index]
            means[index] = means[index] + gain @ (means[index + 1] - predicted)
            roots[index] = _triangular(np.hstack([gain @ roots[index + 1], unexplained]))
        stacked = np.reshape(roots, (-1, *self._root.shape))
        return StateEstimates(np.array(means), stacked @ stacked.mT, self.log_likelihood)

    def _correct(self, observed: ArrayLike, given: Any) -> None:
        sample, model = np.ravel(observed), self.model
        if len(sample) != len(self._noise_root):
            raise InputError(
                f"sample {self.samples} has {len(sample)} values; "
                f"give the {len(self._noise_root)} that the model observes"
            )
        seen = np.isfinite(sample)
        if not (count := np.count_nonzero(seen)):
            return
        expected, spread = self._carry(
            model.observe, model.observe_jacobian, self.mean, self._root, given, self.samples
        )
        joint = _joint_root(spread[seen], self._noise_root[seen], self._root)
        surprise, _ = lapack.dtrtrs(joint[:count, :count], (sample - expected)[seen], lower=1)
        self.mean = self.mean + joint[count:, :count] @ surprise
        self._root = joint[count:, count:]
        log_size = np.log(np.abs(joint.diagonal()[:count])).sum()
        self.log_likelihood -= log_size + (surprise @ surprise + count * np.log(2 * np.pi)) / 2

    def _advance(self, given: Any, *, linked: bool = False) -> tuple[Real, ...]:
        """Predict. If `linked`, return what the smoother needs to step back again."""
        model, size = self.model, len(self.mean)
        self.mean, spread = self._carry(
            model.step, model.step_jacobian, self.mean, self._root, given, self.samples
        )
        self.samples += 1
        if not linked:
            self._root = _triangular(np.concatenate([spread, self._process_root], axis=1))
            return ()
        joint = _joint_root(spread, self._process_root, self._root)
        self._root, cross = joint[:size, :size], joint[size:, :size]
        # A state that is known exactly makes the prediction singular; units must not look so.
        scale = np.maximum(np.linalg.norm(self._root, axis=1), np.finfo(float).tiny)
        gain = np.linalg.lstsq(self._root.T / scale, cross.T, rcond=1e-13)[0].T / scale
        return self.mean, gain, np.hstack([joint[size:, size:], cross - gain @ self._root])


def covariance_root(covariance: ArrayLike) -> Real:
    """A triangular root of a covariance matrix, which may be singular."""
    matrix = np.atleast_2d(np.asarray(covariance, float))
    scale = np.sqrt(np.abs(matrix.diagonal()))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(divisor, divisor))
    if not values[0] > -1e-6:
        raise InputError("a covariance matrix has a negative variance; give a semidefinite one")
    return _triangular(scale[:, None] * vectors * np.sqrt(np.maximum(values, 0)))


def _linearised(
    function: Function, jacobian: Function | None, mean: Real, root: Real, *context: Any
) -> tuple[Real, Real]:
    """The function's mean, and a root of its covariance whose first columns go with `root`'s."""
    if jacobian is not None:
        return function(mean[:, None], *context)[:, 0], jacobian(mean, *context) @ root
    centre, above, below = _around(function, mean, _DIFFERENCE_STEP * root, *context)
    return centre[:, 0], (above - below) / (2 * _DIFFERENCE_STEP)


def _unscented(
    function: Function, _: Function | None, mean: Real, root: Real, *context: Any
) -> tuple[Real, Real]:
    """As `_linearised`, by sigma points with α = 1, β = 2, κ = 0, which have no negative weight."""
    reach = np.sqrt(len(mean))
    centre, above, below = _around(function, mean, reach * root, *context)
    middles = (above + below) / 2
    result = middles.sum(axis=1, keepdims=True) / len(mean)
    parts = (above - below) / (2 * reach), (middles - result) / reach, 2**0.5 * (centre - result)
    return result[:, 0], np.concatenate(parts, axis=1)


def _around(function: Function, mean: Real, steps: Real, *context: Any) -> tuple[Real, Real, Real]:
    column, size = mean[:, None], len(mean)
    values = function(np.concatenate([column, column + steps, column - steps], axis=1), *context)
    return values[:, :1], values[:, 1 : size + 1], values[:, size + 1 :]


def _joint_root(spread: Real, noise_root: Real, root: Real) -> Real:
    """The triangular root of the covariance of (function + noise, state)."""
    count, width = spread.shape
    joint = np.zeros((count + len(root), width + noise_root.shape[1]))
    joint[:count, :width], joint[:count, width:] = spread, noise_root
    joint[count:, : len(root)] = root
    return _triangular(joint)


def _triangular(wide: Real) -> Real:
    """The lower triangular L with L Lᵀ = wide · wideᵀ."""
    size = len(wide)
    return lapack.dgeqrf(wide.T)[0][:size].T * _lower(size)


@cache
def _lower(size: int) -> Real:
    return np.tri(size)

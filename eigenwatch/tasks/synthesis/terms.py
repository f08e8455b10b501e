"""The kinds of compact model that can be asked for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

from eigenwatch.errors import InputError

Count = int | Literal["auto"]
MOST_TERMS, HIGHEST_DEGREE = 24, 8


@dataclass(frozen=True)
class Terms:
    """A series. `polynomial` is a degree; without one, sinusoids ride on an offset that wanders."""

    sinusoids: Count = 0
    exponentials: Count = 0
    polynomial: int | None = None
    harmonic: bool = False
    min_frequency: float | None = None
    max_frequency: float | None = None

    def __post_init__(self) -> None:
        _check_count("--sinusoids", self.sinusoids, 0, MOST_TERMS)
        _check_count("--exponentials", self.exponentials, 0, MOST_TERMS)
        if self.polynomial not in (None, *range(HIGHEST_DEGREE + 1)):
            raise InputError(
                f"--polynomial is {self.polynomial!r}; give a degree from 0 to {HIGHEST_DEGREE}"
            )
        if not (self.sinusoids or self.exponentials or self.polynomial is not None):
            raise InputError(
                "no model is named; give --sinusoids, --exponentials, --polynomial or --model"
            )
        limits = {"--min-frequency": self.min_frequency, "--max-frequency": self.max_frequency}
        for option, value in limits.items():
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{option} is {value:g}; give a frequency in hertz, above 0")
        if (self.min_frequency or 0) >= (self.max_frequency or math.inf):
            raise InputError("--min-frequency is not below --max-frequency; swap or widen them")
        if not self.sinusoids and (self.harmonic or self.min_frequency):
            raise InputError("--harmonic and --min-frequency concern sinusoids; add --sinusoids")


@dataclass(frozen=True)
class GreyBox:
    """The model dx/dt = diag(a) x + b u and z = C x + offsets, for all chosen channels together.

    Parameters
    ----------
    states
        How many, or "auto".
    filter
        "ekf" or "ukf".
    drifting
        Let the rates change with time.

    Examples
    --------
    >>> time = np.arange(200.0)
    >>> step = {"u": 1.0 * (time >= 20), "y": 1 - np.exp(-np.maximum(time - 20, 0) / 25)}
    >>> (model,) = ew.synthesize(step, ew.GreyBox(states=1, filter="ekf"), rate_hz=1)
    >>> round(float(model.value.sel(parameter="rate_1")), 3)
    0.04
    """

    states: Count = 2
    filter: str = "ukf"
    drifting: bool = False

    def __post_init__(self) -> None:
        _check_count("states", self.states, 1, 6)
        if self.filter not in ("ekf", "ukf"):
            raise InputError(f'filter is {self.filter!r}; write "ekf" or "ukf"')


@dataclass(frozen=True)
class Equation:
    """A differential equation of your own, whose parameters the unscented filter estimates.

    Parameters
    ----------
    derivative, observe
        Functions of (t, x, u, p) that return one row for each state or channel. `x[i]` and
        `p[name]` are arrays, with an entry for each sigma point; `u[j]` is a number.
    state, parameters
        Rough values at the first sample.
    drifting
        The names of the parameters that change with time.

    Examples
    --------
    >>> cooling = ew.Equation(
    ...     lambda t, x, u, p: [-p["k"] * x[0]], lambda t, x, u, p: [x[0]], [1], {"k": 0.3}
    ... )
    >>> (model,) = ew.synthesize(np.exp(-0.5 * np.arange(60) / 10), cooling, rate_hz=10)
    >>> model.value.values.round(2)
    array([0.5])
    """

    derivative: Callable[..., Any]
    observe: Callable[..., Any]
    state: Sequence[float]
    parameters: Mapping[str, float]
    drifting: Sequence[str] = ()

    def __post_init__(self) -> None:
        if unknown := [name for name in self.drifting if name not in self.parameters]:
            raise InputError(f"drifting names {unknown[0]!r}; list names from the parameters")
        values = [*self.state, *self.parameters.values()]
        if not (len(self.state) and self.parameters and all(map(math.isfinite, values))):
            raise InputError("the equation lacks a state or a parameter; give a number for each")


def number_wanted(count: Count) -> int | None:
    return None if count == "auto" else int(count)


def _check_count(option: str, count: object, least: int, most: int) -> None:
    if count != "auto" and not (isinstance(count, Integral) and least <= int(count) <= most):
        raise InputError(f"{option} is {count!r}; give a number from 1 to {most}, or auto")

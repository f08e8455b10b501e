"""The flutter speed, extrapolated from the damping of one mode or the margin of two.

    damping = a + b u − c uᵖ,    margin = a + b u² + c u⁴,    u = airspeed / highest one tested

Damping often rises with speed and then falls abruptly. No test point shows how abruptly, so the
power p is averaged over. Each curve is a Bayesian regression, whose points may scatter by more than
their stated deviations. Curves are drawn from it, and their zeros give the speed and its interval.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.subspace.modal import pole_of

FEWEST_SPEEDS = 3
QUANTILES = (0.025, 0.5, 0.975)
# Curves are followed to this many times the highest speed tested.
GRID = np.linspace(0, 2, 201)
_LAST = 100  # the place of 1 in it
_DRAWS = 4_000
# From a gentle parabola to the cliff of two modes that coalesce.
_POWERS = (2, 3, 4, 6, 8, 12, 16)
# The extra scatter, as a share of the values' size: friction and turbulence differ between points.
_SCATTERS = np.array([0.0, 0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.4])
_DAMPING_SCATTER, _MARGIN_SCATTER = 0.1, 0.04
# Priors of a, b and c, in units of the largest value. The margin is nearly straight in u².
_DAMPING_PRIOR, _MARGIN_PRIOR = (2.0, 1.0, 1.0), (3.0, 3.0, 0.25)
# Neither curve is exact. This is the deviation of the log of the distance that is extrapolated.
_MODEL_ERROR = 0.15
# The margin's formula gives weight to the ratio of the two dampings, which changes fastest at low
# speed, where the structure's own damping rules. Points below this share of the highest are spared.
_MARGIN_FROM = 0.4
# A prediction needs this share of curves to fall by a fifth, and then to reach zero. Six points of
# a damping that does not change pass about once in a hundred.
_SURE, _FALLEN = 0.75, 0.8
# Beyond this many times the highest speed tested, the curve decides and not the points.
_FURTHEST = 1.5
# A curve is not trusted to turn up again. It stays under its chord from this place in the grid on.
_CHORD = 70


@dataclass(frozen=True)
class Extrapolation:
    """`curve` has the `QUANTILES` along `GRID`, and `zeros` the speeds of the drawn curves.

    `doubt` says why it supports no prediction, and is empty if it does.
    """

    curve: Real
    zeros: Real
    doubt: str

    @property
    def speeds(self) -> Real:
        """The interval's lower end, the estimate, and the upper end."""
        return np.full(3, np.nan) if self.doubt else np.quantile(self.zeros, QUANTILES)


def flutter_margin(first: Complex, second: Complex) -> Real:
    """Zimmerman and Weissenburger's margin of two poles, in (rad/s)⁴. It is zero at flutter.

    It is Routh's criterion for s⁴ + A₃ s³ + A₂ s² + A₁ s + A₀, the polynomial with these poles.
    """
    rates, squares = (-2 * first.real, -2 * second.real), (np.abs(first) ** 2, np.abs(second) ** 2)
    ratio = (rates[0] * squares[1] + rates[1] * squares[0]) / (rates[0] + rates[1])  # A₁ / A₃
    second_order = squares[0] + squares[1] + rates[0] * rates[1]
    return np.asarray(second_order * ratio - ratio**2 - squares[0] * squares[1])


def margins_with_deviations(values: Real, deviations: Real) -> tuple[Real, Real]:
    """From (point, mode, frequency and damping) of two modes. The deviation is to first order."""

    def margin(at: Real) -> Real:
        with np.errstate(invalid="ignore", divide="ignore"):
            return flutter_margin(*pole_of(at[..., 0], at[..., 1]).T)

    steps = np.eye(4).reshape(4, 1, 2, 2) * deviations / 2
    changes = [margin(values + step) - margin(values - step) for step in steps]
    return margin(values), np.linalg.norm(changes, axis=0)


def extrapolate_damping(speeds: Real, damping: Real, std: Real, last_speed: float) -> Extrapolation:
    designs = [lambda u, p=p: np.column_stack([u**0, u, -(u**p)]) for p in _POWERS]
    points = (speeds / last_speed, damping, std)
    return _extrapolate(designs, _DAMPING_PRIOR, _DAMPING_SCATTER, *points, last_speed)


def extrapolate_margin(speeds: Real, margin: Real, std: Real, last_speed: float) -> Extrapolation:
    fast = speeds >= min(_MARGIN_FROM * last_speed, np.unique(speeds)[-FEWEST_SPEEDS])
    points = (speeds[fast] / last_speed, margin[fast], std[fast])
    designs = [lambda u: np.column_stack([u**0, u**2, u**4])]
    return _extrapolate(designs, _MARGIN_PRIOR, _MARGIN_SCATTER, *points, last_speed)


def agree(first: Extrapolation, second: Extrapolation) -> bool:
    return bool(max(first.speeds[0], second.speeds[0]) <= min(first.speeds[2], second.speeds[2]))


def pooled_speeds(supported: Sequence[Extrapolation], highest: float = np.inf) -> Real:
    """The `QUANTILES` of one or two methods together, knowing that flutter is below `highest`.

    The sharper counts more. The curves rest on the same points, so two that agree are no surer
    than one. Of two that disagree, the lower is the estimate, and the interval spans both.
    """
    speeds = np.array([each.speeds for each in supported])
    if not agree(supported[0], supported[-1]) and speeds[:, 1].min() <= highest:
        return np.append(speeds[:, :2].min(axis=0), min(speeds.max(), highest))
    zeros = np.concatenate([each.zeros for each in supported])
    counts = [len(each.zeros) for each in supported]
    weights = np.repeat(np.ptp(speeds, axis=1) ** -2.0 / counts, counts) * (zeros <= highest)
    if np.count_nonzero(weights) < _DRAWS / 100:
        return np.full(3, np.nan)
    order = np.argsort(zeros)
    reached = np.cumsum(weights[order]) / weights.sum()
    return np.asarray(zeros[order][np.searchsorted(reached, QUANTILES)])


def _extrapolate(
    designs: Sequence[Callable[[Real], Real]],
    prior: tuple[float, ...],
    scatter: float,
    u: Real,
    values: Real,
    std: Real,
    last_speed: float,
) -> Extrapolation:
    rng, size = np.random.default_rng(0), np.abs(values).max()
    curves = size * _drawn_curves(designs, prior, scatter, u, values / size, std / size, rng)
    slopes = (curves[:, _LAST] - curves[:, _CHORD]) / (1 - GRID[_CHORD])
    chords = curves[:, [_LAST]] + slopes[:, None] * (GRID[_LAST:] - 1)
    curves[:, _LAST:] = np.minimum(curves[:, _LAST:], chords)
    band = np.quantile(curves, QUANTILES, axis=0)
    # Zeros lie beyond the highest speed, which did not flutter, unless the points say otherwise.
    first, start = round(u.min() * _LAST), _LAST
    if np.mean(curves[:, _LAST] > 0) < QUANTILES[0]:
        start = first + int(band[1, first:].argmax())
    curves = curves[curves[:, start] > 0]
    if not len(curves) or (start < _LAST and np.all(values > 0)):
        return Extrapolation(band, np.zeros(0), "does not follow a curve that can be extrapolated")
    fallen = curves[:, _LAST] < _FALLEN * curves[:, first : _LAST + 1].max(axis=1)
    ahead = curves[:, start:]
    crossing = (ahead <= 0).any(axis=1)
    after = (ahead[crossing] <= 0).argmax(axis=1)
    above, below = (ahead[crossing, k] for k in (after - 1, after))
    beyond = (start + after - 1 + above / (above - below)) * GRID[1] - 1
    zeros = 1 + beyond * np.exp(_MODEL_ERROR * rng.standard_normal(len(beyond)))
    doubt = "does not yet fall clearly"
    if np.mean(fallen & crossing) >= _SURE:
        far = np.median(zeros) > _FURTHEST
        doubt = "falls, but is still too far from zero to say where it gets there" if far else ""
    return Extrapolation(band, last_speed * zeros, doubt)


def _drawn_curves(
    designs: Sequence[Callable[[Real], Real]],
    prior: tuple[float, ...],
    scatter: float,
    u: Real,
    values: Real,
    std: Real,
    rng: np.random.Generator,
) -> Real:
    """Curves (draw, `GRID`) from the posterior over the designs, the scatter and the weights."""
    fits, evidence = [], []
    for design in designs:
        basis = design(u)
        for extra, width in zip(_SCATTERS, np.gradient(_SCATTERS), strict=True):
            variance = std**2 + extra**2 + 1e-8
            precision = basis.T @ (basis / variance[:, None]) + np.diag(np.power(prior, -2.0))
            pull = basis.T @ (values / variance)
            mean = np.linalg.solve(precision, pull)
            misfit = values @ (values / variance) - pull @ mean
            volume = np.log(variance).sum() + np.linalg.slogdet(precision)[1]
            # The scatter's prior is half a Cauchy law, so that wild points can have their way.
            evidence.append(np.log(width / (1 + (extra / scatter) ** 2)) - (misfit + volume) / 2)
            fits.append((design, mean, precision))
    chances = np.exp(np.array(evidence) - max(evidence))
    curves = []
    for count, (design, mean, precision) in zip(
        rng.multinomial(_DRAWS, chances / chances.sum()), fits, strict=True
    ):
        noise = rng.standard_normal((len(mean), count))
        weights = mean[:, None] + np.linalg.solve(np.linalg.cholesky(precision).T, noise)
        curves.append((design(GRID) @ weights).T)
    return np.vstack(curves)

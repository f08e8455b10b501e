"""Fit the adaptive reference's modes to new covariances, and notice when the fit is gone.

Normally one Gauss-Newton step is enough. A mode that asks for a longer step than can be trusted, or
that no longer stands out of the noise, is sought among the poles that subspace identification finds
in the same covariances. If it cannot be fitted there either, it is lost.
"""

from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask
from eigenwatch.tasks.detection.fitting import record_poles
from eigenwatch.tasks.detection.residual import Correlations, Filters, design_filters
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.tasks.subspace.modal import (
    best_pairs,
    damping_of,
    frequency_of,
    mac,
    pole_of,
    unit_columns,
)

# The step is a linearisation. It holds for this relative change of a pole, and for this change of
# a shape of unit length, which is a MAC of 0.8.
_LONGEST_POLE_STEP, _LONGEST_SHAPE_STEP = 0.08, 0.5
# Outside these, a pole is no mode's any more.
_DAMPING_RANGE, _HIGHEST_FREQUENCY = (-0.05, 0.4), 0.49  # the latter as a share of the rate
_FURTHEST_FROM_HOME = 0.5  # in log frequency; modes that coalesce move by less
# A pole that was identified afresh may be this far from the mode in log frequency. Coalescence
# turns shapes quickly, so a shape only has to be better than orthogonal.
_REACH, _LEAST_MAC = 0.2, 0.1


@dataclass(frozen=True)
class Refit:
    """`filters` were made for the modes `designed`, from which one step led to `modes`.

    Those that were `followed` took a plain step. A mode that is neither that nor `lost` was
    identified afresh, or is too faint to be fitted and stays where it was.
    """

    modes: Signature
    designed: Signature
    filters: Filters
    followed: Mask
    lost: Mask


def refit(data: Correlations, start: Signature, home: Signature) -> Refit:
    """`home` has the baseline's modes."""
    filters, step, followed = _checked_step(data, start, home)
    fitted = followed
    if not followed.all():
        fresh = _identified(data, start, home, followed)
        if fresh is not None:
            start = fresh
            filters, step, fitted = _checked_step(data, start, home)
    clear = filters.clarity >= MIN_CLARITY
    # A mode that does not fit still moves, by a bounded step, so that the next may reach it.
    length = np.maximum(
        np.abs(step[:, 0]) / _LONGEST_POLE_STEP,
        np.linalg.norm(step[:, 1:], axis=1) / _LONGEST_SHAPE_STEP,
    )
    moved = start.moved(step * (clear / np.maximum(length, 1))[:, None])
    lowest, highest = frequency_of(home.poles) * np.exp([[-1], [1]]) ** _FURTHEST_FROM_HOME
    highest = np.minimum(highest, _HIGHEST_FREQUENCY * data.rate_hz)
    poles = pole_of(
        np.clip(frequency_of(moved.poles), lowest, highest),
        np.clip(damping_of(moved.poles), *_DAMPING_RANGE),
    )
    return Refit(Signature(poles, moved.shapes), start, filters, followed & fitted, clear & ~fitted)


def _checked_step(
    data: Correlations, start: Signature, home: Signature
) -> tuple[Filters, Complex, Mask]:
    """The filters at `start`, the step that they read, and the modes for which it is sound."""
    filters = design_filters(data, start, start.no_change())
    step = filters.step(data.hankel)
    short = np.abs(step[:, 0]) <= _LONGEST_POLE_STEP
    short &= np.linalg.norm(step[:, 1:], axis=1) <= _LONGEST_SHAPE_STEP
    poles = start.poles * np.exp(step[:, 0] * short)
    possible = damping_of(poles) < _DAMPING_RANGE[1]
    possible &= np.abs(np.log(np.abs(poles / home.poles))) < _FURTHEST_FROM_HOME
    return filters, step, short & possible & (filters.clarity >= MIN_CLARITY)


def _identified(
    data: Correlations, start: Signature, home: Signature, fitted: Mask
) -> Signature | None:
    """`start`, with the data's own poles for the modes that are not `fitted`; None without any."""
    poles, shapes = record_poles(data, 2 * len(start.poles))
    cost = np.full((len(start.poles), len(poles)), np.inf)
    for known in (start, home):
        distance = np.abs(np.log(np.abs(poles / known.poles[:, None])))
        agreement = mac(known.shapes, shapes)
        allowed = (distance < _REACH) & (agreement > _LEAST_MAC)
        cost = np.minimum(cost, np.where(allowed, distance / _REACH + 1 - agreement, np.inf))
    if fitted.any() and len(poles):  # those modes keep their own poles
        cost[:, np.abs(poles - start.poles[fitted, None]).argmin(axis=1)] = np.inf
    cost[fitted] = np.inf
    partner = best_pairs(cost)
    found = partner >= 0
    if not found.any():
        return None
    fresh = Signature(start.poles.copy(), start.shapes.copy())
    fresh.poles[found] = poles[partner[found]]
    fresh.shapes[:, found] = unit_columns(shapes[:, partner[found]])
    return fresh

"""Modes whose frequency drifts between setups, as it does with temperature.

The merge assumes one pole for all setups. Given several, it finds one of them or splits the mode,
and understates the uncertainty. Such a mode is therefore taken setup by setup: its frequency is
their mean, and its standard deviation includes their scatter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.identification.merge import SetupHankel
from eigenwatch.tasks.identification.poles import Poles
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY, SetupCheck, check_setup
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, mac, pole_of

_WIDEST_DRIFT, _WIDEST_UNCONFIRMED_DRIFT = 0.12, 0.02
_COPY_MAC = 0.9
_LEAK = 1 / 3  # of a clear mode into the filter of a pole beside it
_FAINT = 0.25  # of the clearest setup
_CHANCE = 1e-3
_SMALLEST_DRIFT = 0.1  # of a peak's half-width
_LONE_DEVIATIONS = 4.0
_REFINEMENTS, _IN_TUNE = 2, 0.02  # radians over the span of the block rows


@dataclass(frozen=True)
class Drift:
    """The distinct modes among some poles. `kept` has the pole that stands for each."""

    kept: Indices
    centres: Complex
    shapes: Complex
    split: Mask


@dataclass(frozen=True)
class Pooled:
    """Per mode, the mean of the setups' poles. `drifts` says where they differ beyond chance."""

    poles: Complex
    frequency_std: Real
    damping_std: Real
    drifts: Mask


def find_drift(poles: Poles, n_references: int, checks: Sequence[SetupCheck]) -> Drift | None:
    """Join the poles that are one mode in different setups. None if nothing drifts."""
    values, references = poles.value, poles.shapes[:n_references]
    distance = np.abs(np.log(np.abs(values[:, None] / values)))
    any_drifts = pool(values, checks).drifts.any()
    clarity = np.array([check.clarity for check in checks])
    clearer = (clarity[:, :, None] > clarity[:, None]).any(axis=0)
    # Two faint modes could pass for one that moves, above all where one reference gives no shape.
    take_turns = clearer & clearer.T & (n_references > 1 or any_drifts)
    reach = np.where(take_turns, _WIDEST_DRIFT, _WIDEST_UNCONFIRMED_DRIFT)
    alike = np.triu((distance < reach) & (mac(references, references) > _COPY_MAC), 1)
    group = np.arange(len(values))
    for first, second in sorted(np.argwhere(alike).tolist(), key=lambda p: distance[p[0], p[1]]):
        members = np.flatnonzero(np.isin(group, group[[first, second]]))
        if len(members) <= len(checks) and all(_one_suffices(c, members) for c in checks):
            group[members] = group[first]
    groups = [np.flatnonzero(group == label) for label in np.unique(group)]
    if len(groups) == len(values) and not any_drifts:
        return None
    kept = np.array([members[poles.significance[members].argmax()] for members in groups])
    centres = np.array([values[members].mean() for members in groups])
    return Drift(kept, centres, poles.shapes[:, kept], np.array([len(m) > 1 for m in groups]))


def follow_drift(
    setup: SetupCovariances, hankel: SetupHankel, drift: Drift, rate_hz: float
) -> SetupCheck:
    """Check a setup with filters that are tuned, step by step, to its own frequencies."""
    tuned, span = drift.centres, setup.block_rows / rate_hz
    check = check_setup(setup, hankel, tuned, drift.shapes, rate_hz)
    for _ in range(_REFINEMENTS):
        own = drift.centres.real + 1j * check.poles.imag
        trusted = (check.clarity >= MIN_CLARITY) & _within_reach(own, drift.centres)
        if np.max(np.abs(own - tuned) * trusted) * span < _IN_TUNE:
            break
        tuned = np.where(trusted, own, drift.centres)
        check = check_setup(setup, hankel, tuned, drift.shapes, rate_hz)
    return check


def pool(centres: Complex, checks: Sequence[SetupCheck]) -> Pooled:
    """Random-effects means (DerSimonian and Laird) over the setups that show each mode."""
    poles, frequency_std, damping_std, clarity = (
        np.array([getattr(check, name) for check in checks])
        for name in ("poles", "frequency_std", "damping_std", "clarity")
    )
    unknown = np.full(len(centres), np.nan)
    pooled = Pooled(centres.copy(), unknown, unknown.copy(), np.zeros(len(centres), bool))
    for k, centre in enumerate(centres):
        clear = well_seen(clarity[:, k]) & _within_reach(poles[:, k], centre)
        own = poles[clear, k]
        if len(own) == 1:  # the setups that lack it may have pulled the merged pole aside
            pooled.poles[k], pooled.frequency_std[k] = own[0], frequency_std[clear, k][0]
            pooled.damping_std[k] = damping_std[clear, k][0]
            offset = abs(own[0] - centre) / (2 * np.pi)
            pooled.drifts[k] = offset > _LONE_DEVIATIONS * pooled.frequency_std[k]
        if len(own) < 2:
            continue
        frequency, pooled.frequency_std[k], scatter, chance = _random_effects(
            frequency_of(own), frequency_std[clear, k]
        )
        damping, pooled.damping_std[k], _, _ = _random_effects(
            damping_of(own), damping_std[clear, k]
        )
        pooled.poles[k] = pole_of(np.array(frequency), np.array(damping))
        pooled.drifts[k] = chance < _CHANCE and scatter > _SMALLEST_DRIFT * damping * frequency
    return pooled


def well_seen(clarity: Real) -> Mask:
    """The setups in which a mode's frequency can be trusted; where it is faint, neighbours pull."""
    return clarity >= max(MIN_CLARITY, _FAINT * np.nan_to_num(clarity).max())


def steadied(std: Real) -> Real:
    """One setup's few blocks may understate its scatter by chance; the typical setup's do not."""
    return np.maximum(std, max(float(np.median(std)), 1e-12))


def _within_reach(poles: Complex, centres: Complex) -> Mask:
    return np.abs(poles / centres - 1) < _WIDEST_DRIFT


def _one_suffices(check: SetupCheck, members: Indices) -> bool:
    """Does the setup show no more than one mode among these poles?"""
    second, first = np.sort(check.clarity[members])[-2:]
    if second < max(MIN_CLARITY, _LEAK * first):
        return True
    # A frequency between two of the poles makes both look clear, but as one state.
    states = np.ix_(*[np.r_[members, members + len(check.poles)]] * 2)
    covariance = check.covariance[states]
    loaded = covariance + 1e-12 * np.diag(covariance.diagonal())
    squares = linalg.eigvalsh(check.predictable[states], loaded)
    return bool(squares[-4:-2].mean() < (MIN_CLARITY * check.floor) ** 2)


def _random_effects(values: Real, std: Real) -> tuple[float, float, float, float]:
    """The mean, its standard deviation, the true scatter, and the chance of so much without any."""
    weights = steadied(std) ** -2
    misfit = np.sum(weights * (values - np.average(values, weights=weights)) ** 2)
    excess = max(misfit - len(values) + 1, 0) / (weights.sum() - weights @ weights / weights.sum())
    weights = 1 / (1 / weights + excess)
    chance = special.chdtrc(len(values) - 1, misfit)
    return float(np.average(values, weights=weights)), weights.sum() ** -0.5, excess**0.5, chance

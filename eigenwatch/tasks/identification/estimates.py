"""The final values and deviations of one band's modes, from all that is known about them.

The merge gives first-order deviations, from the scatter between blocks. They hold if the model is
right and the structure does not change. On real records neither is quite true, so the scatter
between model orders and between the parts of the data is added.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.candidates import Candidates
from eigenwatch.tasks.identification.drift import Pooled, pool
from eigenwatch.tasks.identification.poles import Poles
from eigenwatch.tasks.identification.repetition import FIRM_SHARE, Sightings
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY, SetupCheck
from eigenwatch.tasks.identification.uncertainty import Sensitivities, Variances
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, pole_of

# A shape is normalised on a channel that is known to this share of its value, if there is one.
_WELL_KNOWN = 0.1
# Independent blocks are uncorrelated. Errors that only pass from one block to the next give -0.5.
_BORDER_CORRELATION = -0.2
# The variance from a filter is itself a rough estimate, so it limits the other only at this factor.
_FILTER_MARGIN = 2.0
# Drift of this share of a peak's half-width starts to bias the merged pole, and its shape too.
_DRIFT_FOR_POLE, _DRIFT_FOR_SHAPE = 0.1, 0.3
# The merged pole gives way to the setups' mean if it lies further off than chance puts it.
_FAR_DEVIATIONS = 4.0


@dataclass(frozen=True)
class Estimates:
    """The last axis runs over modes. `shape` is 1 at each mode's pivot channel.

    `scaled` is the shape over each channel's noise. The rest are variances.
    """

    value: Complex
    scaled: Complex
    shape: Complex
    frequency: Real
    damping: Real
    shape_real: Real
    shape_imag: Real


def shape_variance(checks: Sequence[SetupCheck], n_references: int) -> Real:
    """The variance of the scaled shapes (channel, mode), as the setups' own filters see it."""
    tiny = np.finfo(float).tiny ** 0.5
    references = 1 / sum(1 / (check.shape_variance[:n_references] + tiny) for check in checks)
    return np.vstack([references, *(check.shape_variance[n_references:] for check in checks)])


def unseen_channels(checks: Sequence[SetupCheck], n_references: int) -> Mask:
    """The roving channels (channel, mode) of the setups in which a mode is lost in the noise."""
    faint = np.array([check.clarity < MIN_CLARITY for check in checks])
    faint &= ~faint.all(axis=0) & (len(checks) > 1)
    counts = [len(check.shape_variance) - n_references for check in checks]
    return np.pad(np.repeat(faint, counts, axis=0), ((n_references, 0), (0, 0)))


def well_known(scaled: Complex, checks: Sequence[SetupCheck], n_references: int) -> Mask:
    """The channels on which each shape may be normalised. Every mode has one at least."""
    variance = shape_variance(checks, n_references)
    return _well_known(scaled, variance, unseen_channels(checks, n_references))


def _well_known(scaled: Complex, variance: Real, unseen: Mask) -> Mask:
    doubt = np.where(unseen, np.inf, np.sqrt(variance) / (np.abs(scaled) + 1e-300))
    return doubt <= np.maximum(_WELL_KNOWN, 2 * doubt.min(axis=0))


def first_estimates(chosen: Poles, modes: Sensitivities, variances: Variances | None) -> Estimates:
    """What the merge alone says of the candidates in the band."""
    if variances:
        spread = [
            variances.frequency,
            variances.damping,
            variances.shape_real,
            variances.shape_imag,
        ]
    else:
        spread = [np.full(like.shape, np.nan) for like in (chosen.value,) * 2 + (modes.shapes,) * 2]
    return Estimates(
        chosen.value.copy(), chosen.shapes.copy(), modes.shapes.copy(), *map(np.copy, spread)
    )


def refine(
    estimates: Estimates,
    poles: Poles,
    candidates: Candidates,
    sightings: Sightings,
    checks: Sequence[SetupCheck],
    modes: Sensitivities,
    variances: Variances | None,
    n_references: int,
) -> None:
    """Rewrite, in place, the `estimates` of the candidates that were looked for in the parts."""
    inside = candidates.in_band[sightings.kept]
    at = np.cumsum(candidates.in_band)[sightings.kept[inside]] - 1
    own = Estimates(*(getattr(estimates, field.name)[..., at] for field in fields(Estimates)))
    gains, pivots = modes.gains[:, at], modes.pivots[at]
    of_scaled = shape_variance(checks, n_references)[:, inside]
    filtered = _about_pivot(of_scaled * np.abs(gains) ** 2, own.shape, pivots)
    frequency, damping = _pooled(sightings, checks, inside)

    if variances:
        borders = variances.neighbours[at] < _BORDER_CORRELATION * variances.frequency[at]
        _without_borders(own, borders, frequency, damping)
    for k, index in enumerate(sightings.kept[inside]):
        _add_order_scatter(own, k, poles[candidates.of_pole == index], gains[:, k], pivots[k])

    seen = sightings.seen[:, inside]
    half_width = np.abs(own.value.real) / (2 * np.pi)
    offset = np.abs(frequency.mean - frequency_of(own.value))
    astray = offset > np.maximum(_FAR_DEVIATIONS * frequency.std, _DRIFT_FOR_POLE * half_width)
    excited = np.sum([check.clarity[inside] >= MIN_CLARITY for check in checks], axis=0)
    astray &= (len(checks) > 1) & (seen.sum(axis=0) >= FIRM_SHARE * excited)
    apart = (sightings.split[inside] | astray) & seen.any(axis=0)
    by_parts = apart | ((len(checks) > 1) & (frequency.scatter > _DRIFT_FOR_POLE * half_width))
    own.value[by_parts] = pole_of(frequency.mean[by_parts], damping.mean[by_parts])
    for variance, value, pooled in (
        (own.frequency, frequency_of(own.value), frequency),
        (own.damping, damping_of(own.value), damping),
    ):
        # The blocks of a single record already scatter by all that its stretches do.
        wider = by_parts | ((len(checks) > 1) & (pooled.scatter > 0))
        between = pooled.scatter**2 / np.maximum(seen.sum(axis=0), 1)
        variance[wider] = np.maximum(variance * ~apart + between, pooled.std**2)[wider]
        if len(checks) > 1:
            # The merge and the setups' mean use the same data. Where they differ, one is wrong.
            np.maximum(variance, np.nan_to_num(pooled.mean - value) ** 2, out=variance)

    if len(checks) > 1:
        anew = apart | (frequency.scatter > _DRIFT_FOR_SHAPE * half_width)
        shapes = [part[:, inside] for part in sightings.shapes]
        unseen = unseen_channels(checks, n_references)[:, inside]
        _shapes_setup_by_setup(own, shapes, seen & anew, n_references)
        for k in np.flatnonzero((seen & anew).any(axis=0)).tolist():
            known = _well_known(own.scaled[:, k], of_scaled[:, k], unseen[:, k])
            filtered[:, k] = _normalise_anew(own, k, gains[:, k], of_scaled[:, k], known)
        _add_drift(own, frequency.scatter / frequency_of(own.value), n_references)
        _mark_unknown(own, unseen, filtered)
    for field in fields(Estimates):
        getattr(estimates, field.name)[..., at] = getattr(own, field.name)


def _pooled(
    sightings: Sightings, checks: Sequence[SetupCheck], inside: Mask
) -> tuple[Pooled, Pooled]:
    """Frequency and damping over the parts. A stretch is less sure than its whole record."""
    poles = sightings.poles[:, inside]
    widening = np.full((len(poles), 1), np.sqrt(len(poles) / len(checks)))
    frequency_std = widening * [check.frequency_std[inside] for check in checks]
    damping_std = widening * [check.damping_std[inside] for check in checks]
    return pool(frequency_of(poles), frequency_std), pool(damping_of(poles), damping_std)


def _without_borders(own: Estimates, borders: Mask, frequency: Pooled, damping: Pooled) -> None:
    """Where neighbouring blocks' errors cancel, their scatter is no measure of the sum's error.

    In a record with hardly any noise, the merge gives great weight to its weakest directions.
    These pick up what a blow leaves at the border of two blocks, with opposite signs in the two.
    The filter of a single mode has no such weights, so its variance sets an upper limit. Shapes get
    none, because under uneven excitation the filter understates their variance many times over.
    """
    for variance, pooled in ((own.frequency, frequency), (own.damping, damping)):
        variance[borders] = np.fmin(variance, _FILTER_MARGIN * pooled.std**2)[borders]


def _add_order_scatter(own: Estimates, k: int, members: Poles, gains: Complex, pivot: int) -> None:
    """Add the scatter of the higher orders at which no spurious neighbour disturbs the mode."""
    members = members[members.order >= np.median(members.order)]
    clean = members[members.significance >= np.median(members.significance)]
    own.frequency[k] += _spread(frequency_of(clean.value))
    own.damping[k] += _spread(damping_of(clean.value))
    shapes = clean.shapes * gains[:, None]
    shapes = shapes / shapes[pivot]
    own.shape_real[:, k] += _spread(shapes.real)
    own.shape_imag[:, k] += _spread(shapes.imag)


def _spread(values: Real) -> Real:
    """The variance along the last axis, from the median deviation: a stray order counts little."""
    middle = np.median(values, axis=-1, keepdims=True)
    return (1.48 * np.median(np.abs(values - middle), axis=-1)) ** 2


def _shapes_setup_by_setup(own: Estimates, shapes: Sequence[Complex], wanted: Mask, n: int) -> None:
    """Take the roving channels from each setup's own shape, fitted to the `n` references."""
    edges = np.cumsum([n, *(len(part) - n for part in shapes)])
    for part, chosen, (start, stop) in zip(shapes, wanted, pairwise(edges), strict=True):
        references = part[:n, chosen]
        fit = np.sum(references.conj() * own.scaled[:n, chosen], axis=0)
        fit /= np.sum(np.abs(references) ** 2, axis=0)
        own.scaled[start:stop, chosen] = part[n:, chosen] * fit


def _normalise_anew(own: Estimates, k: int, gains: Complex, of_scaled: Real, known: Mask) -> Real:
    """Give shape `k` the pivot and the variance that its new values have. Returns that variance."""
    shape = own.scaled[:, k] * gains
    pivot = np.argmax(np.abs(shape) * known, keepdims=True)
    own.shape[:, k] = shape / shape[pivot]
    total = of_scaled * np.abs(gains / shape[pivot]) ** 2
    total = _about_pivot(total[:, None], own.shape[:, [k]], pivot)[:, 0]
    # Each of the two parts gets half of the variance, and keeps its NaN if none was wanted.
    for variance in (own.shape_real, own.shape_imag):
        variance[:, k] = 0 * variance[:, k] + total / 2
    return total


def _add_drift(own: Estimates, drift: Real, n: int) -> None:
    """A change of the structure that moves a frequency by some share moves the shape about as much.

    Each roving channel saw one state of the structure, while the `n` references average them all.
    """
    moved = np.nan_to_num(drift) ** 2 * (own.shape[n:] != 1)  # the pivot is 1 by definition
    own.shape_real[n:] += moved / 2
    own.shape_imag[n:] += moved / 2


def _mark_unknown(own: Estimates, unseen: Mask, filtered: Real) -> None:
    """Where a setup does not show a mode, its values are a ratio of noises and may be anything.

    They are drawn toward zero, and their deviation is at least the size of the rest of the shape.
    """
    typical = np.sum(np.abs(own.shape) ** 2 * ~unseen, axis=0) / np.sum(~unseen, axis=0)
    kept = np.where(unseen, typical / (typical + filtered), 1)
    own.shape[:] *= kept
    own.scaled[:] *= kept
    for variance, part in ((own.shape_real, own.shape.real), (own.shape_imag, own.shape.imag)):
        variance[unseen] = (0 * variance + typical + part**2)[unseen]


def _about_pivot(variance: Real, shapes: Complex, pivots: Indices) -> Real:
    """The variance of shapes that are divided by their pivot, if the channels err independently."""
    columns = np.arange(len(pivots))
    variance = variance + variance[pivots, columns] * np.abs(shapes) ** 2
    variance[pivots, columns] = 0
    return variance

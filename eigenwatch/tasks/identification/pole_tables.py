"""Everything known about the poles and the candidates, as tables that join across bands."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.candidates import NO_CANDIDATE, Candidates, within_band
from eigenwatch.tasks.identification.drift import Drift, pool
from eigenwatch.tasks.identification.planning import FrequencyBand
from eigenwatch.tasks.identification.poles import Poles
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.identification.setup_check import SetupCheck
from eigenwatch.tasks.identification.uncertainty import Sensitivities, Variances
from eigenwatch.tasks.subspace.modal import frequency_of, mpc, mpd
from eigenwatch.tasks.subspace.shapes import quantity_gains


@dataclass(frozen=True)
class PoleTable:
    """One entry a pole. `candidate` is an index into the candidates, or NO_CANDIDATE."""

    value: Complex
    order: Indices
    mpc: Real
    mpd: Real
    significance: Real
    in_band: Mask
    candidate: Indices


@dataclass(frozen=True)
class CandidateTable:
    """The last axis runs over candidates; the first over channels (shapes) or setups (`setup_`).

    `weighted_shape` is `shape` over each channel's noise, the fair measure for comparing two.
    `copy` marks what is another candidate as some setups saw it. The setups' values are NaN for
    those, and for candidates that are not probable.
    """

    value: Complex
    order: Indices
    support: Real
    significance: Real
    copy: Mask
    frequency_std: Real
    damping_std: Real
    shape: Complex
    shape_real_std: Real
    shape_imag_std: Real
    weighted_shape: Complex
    setup_frequency: Real
    setup_frequency_std: Real
    setup_amplitude: Real
    setup_clarity: Real
    setup_unsteadiness: Real
    setup_block_seconds: Real
    setup_seconds: Real


@dataclass(frozen=True)
class Evidence:
    poles: PoleTable
    candidates: CandidateTable
    max_orders: tuple[int, ...]


_Table = TypeVar("_Table", PoleTable, CandidateTable)


def gather_evidence(
    poles: Poles,
    candidates: Candidates,
    modes: Sensitivities,
    variances: Variances | None,
    checks: Sequence[SetupCheck],
    drift: Drift | None,
    derivatives: Indices,
    band: FrequencyBand,
    settings: IdentificationSettings,
) -> Evidence:
    """One band's tables. `modes` and `variances` are those of the candidates in the band.

    `checks` are of the probable candidates or, if there is `drift`, of those that it kept.
    """
    kept = candidates.in_band
    chosen = candidates.chosen[kept]
    new_index = np.append(np.where(kept, np.cumsum(kept) - 1, NO_CANDIDATE), NO_CANDIDATE)
    # Single precision will do for the thousands of poles that are only shown.
    shapes = _in_phase(poles.shapes, poles.value, derivatives).astype(np.complex64)
    pole_table = PoleTable(
        poles.value,
        poles.order,
        mpc(shapes).astype(float),
        mpd(shapes).astype(float),
        poles.significance,
        within_band(poles.value, band, settings),
        new_index[candidates.of_pole],
    )
    checked = np.flatnonzero(candidates.probable)[drift.kept if drift else slice(None)]
    copies = candidates.probable.copy()
    copies[checked] = False

    def per_setup(values: Iterable[Real | float]) -> Real:
        table = np.full((len(checks), len(kept)), np.nan)
        for row, value in zip(table, values, strict=True):
            row[checked] = value
        return table[:, kept]

    def spread(name: str, like: Complex) -> Real:
        return np.sqrt(getattr(variances, name)) if variances else np.full(like.shape, np.nan)

    levels = np.array([[layout.level] for layout in band.layouts])
    table = CandidateTable(
        chosen.value,
        chosen.order,
        candidates.support[kept],
        candidates.significance[kept],
        copies[kept],
        spread("frequency", chosen.value),
        spread("damping", chosen.value),
        modes.shapes.copy(),
        spread("shape_real", modes.shapes),
        spread("shape_imag", modes.shapes),
        _in_phase(chosen.shapes, chosen.value, derivatives),
        per_setup(frequency_of(check.poles) for check in checks),
        per_setup(check.frequency_std for check in checks),
        per_setup(check.amplitude for check in checks) * levels,
        per_setup(check.clarity for check in checks),
        per_setup(check.unsteadiness for check in checks),
        per_setup(check.block_seconds for check in checks),
        per_setup(check.seconds for check in checks),
    )
    if drift:
        _take_setup_by_setup(table, new_index[checked], drift, checks, modes.gains, derivatives)
    return Evidence(pole_table, table, (len(modes.states),))


def _in_phase(shapes: Complex, poles: Complex, derivatives: Indices) -> Complex:
    """Sensors of different quantities differ in phase; their sizes stay as the noise set them."""
    if not derivatives.any():
        return shapes.copy()
    return shapes * quantity_gains(poles / np.abs(poles), derivatives)


def _take_setup_by_setup(
    table: CandidateTable,
    positions: Indices,
    drift: Drift,
    checks: Sequence[SetupCheck],
    gains: Complex,
    derivatives: Indices,
) -> None:
    """Rewrite the modes that drift. `positions` has each of `drift`'s modes' place in `table`."""
    pooled = pool(drift.centres, checks)
    moving = np.vstack([check.moving for check in checks])
    moving_variance = np.vstack([check.moving_variance for check in checks])
    n = len(drift.shapes) - len(moving)
    scaled = np.vstack([drift.shapes[:n], moving])
    weighted = _in_phase(scaled, pooled.poles, derivatives)
    wanted = (pooled.drifts | drift.split) & np.isfinite(pooled.frequency_std)
    for k in np.flatnonzero(wanted & (positions != NO_CANDIDATE)):
        at = positions[k]
        table.value[at], table.weighted_shape[:, at] = pooled.poles[k], weighted[:, k]
        shape = scaled[:, k] * gains[:, at]
        pivot = np.abs(shape).argmax()
        table.shape[:, at] = shape / shape[pivot]
        if np.isnan(table.frequency_std[at]):
            continue
        table.frequency_std[at] = pooled.frequency_std[k]
        table.damping_std[at] = pooled.damping_std[k]
        # Each part of a shape is given half of its whole variance.
        variance = table.shape_real_std[:, at] ** 2 + table.shape_imag_std[:, at] ** 2
        variance[n:] = moving_variance[:, k] * np.abs(gains[n:, at]) ** 2
        variance = variance + variance[pivot] * np.abs(table.shape[:, at]) ** 2
        variance[pivot] = 0
        std = np.sqrt(variance / 2) / np.abs(shape[pivot])
        table.shape_real_std[:, at] = table.shape_imag_std[:, at] = std


def join_bands(bands: Sequence[Evidence]) -> Evidence:
    """One table from those of the bands, lowest first. Poles inside another band are left out."""
    tables, first = [], 0
    for k, band in enumerate(bands):
        poles = band.poles
        index = np.where(poles.candidate == NO_CANDIDATE, NO_CANDIDATE, poles.candidate + first)
        size = np.abs(poles.value)
        middle = size[poles.in_band].max(initial=0.0)
        outermost = ((k == 0) & (size < middle)) | ((k == len(bands) - 1) & (size > middle))
        tables.append(select(replace(poles, candidate=index), poles.in_band | outermost))
        first += len(band.candidates.value)
    orders = tuple(order for band in bands for order in band.max_orders)
    return Evidence(_join(tables), _join([band.candidates for band in bands]), orders)


def select(table: _Table, chosen: Mask | Indices) -> _Table:
    return type(table)(*(getattr(table, field.name)[..., chosen] for field in fields(table)))


def _join(tables: Sequence[_Table]) -> _Table:
    columns = ([getattr(table, field.name) for table in tables] for field in fields(tables[0]))
    return type(tables[0])(*(np.concatenate(column, axis=-1) for column in columns))

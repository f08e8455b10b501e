"""Everything known about the poles and the candidates, as tables that join across bands."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.candidates import NO_CANDIDATE, Candidates, within_band
from eigenwatch.tasks.identification.estimates import first_estimates, refine
from eigenwatch.tasks.identification.planning import FrequencyBand
from eigenwatch.tasks.identification.poles import Poles
from eigenwatch.tasks.identification.repetition import Sightings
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
    `copy` marks what is another candidate as some parts of the data saw it. Only the examined
    candidates have values for the setups, and `setup_frequency` is NaN where one does not show it.
    `repeat_share` is the share of the `n_parts` parts that do, and `support` that of the `n_orders`
    higher model orders.
    """

    value: Complex
    order: Indices
    support: Real
    n_orders: Indices
    significance: Real
    copy: Mask
    on_peak: Mask
    repeat_share: Real
    n_parts: Indices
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
    setup_growth: Real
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
    sightings: Sightings,
    derivatives: Indices,
    band: FrequencyBand,
    settings: IdentificationSettings,
) -> Evidence:
    """One band's tables. `modes` and `variances` are those of the candidates in the band.

    `checks` are of the candidates that `sightings` kept.
    """
    kept = candidates.in_band
    chosen = candidates.chosen[kept]
    new_index = np.append(np.where(kept, np.cumsum(kept) - 1, NO_CANDIDATE), NO_CANDIDATE)
    # Single precision will do for the thousands of poles that are only shown.
    shapes = in_phase(poles.shapes, poles.value, derivatives).astype(np.complex64)
    pole_table = PoleTable(
        poles.value,
        poles.order,
        mpc(shapes).astype(float),
        mpd(shapes).astype(float),
        poles.significance,
        within_band(poles.value, band, settings),
        new_index[candidates.of_pole],
    )
    estimates = first_estimates(chosen, modes, variances)
    n_references = band.layouts[0].anchors.shape[1]
    refine(estimates, poles, candidates, sightings, checks, modes, variances, n_references)

    def of_examined(values: ArrayLike, others: float | bool = np.nan) -> NDArray[Any]:
        given = np.asarray(values)
        table = np.full((*given.shape[:-1], len(kept)), others)
        table[..., sightings.kept] = given
        return table[..., kept]

    def per_setup(name: str) -> Real:
        size = len(sightings.kept)
        return of_examined([np.broadcast_to(getattr(check, name), size) for check in checks])

    examined = of_examined(np.ones(len(sightings.kept), bool), False)
    own = of_examined(frequency_of(sightings.poles))
    table = CandidateTable(
        estimates.value,
        chosen.order,
        candidates.support[kept],
        np.full(len(examined), candidates.n_orders),
        candidates.significance[kept],
        sightings.copies[kept],
        of_examined(sightings.on_peak, False),
        of_examined(sightings.seen.mean(axis=0), 0.0),
        np.full(len(examined), len(own)),
        np.sqrt(estimates.frequency),
        np.sqrt(estimates.damping),
        estimates.shape,
        np.sqrt(estimates.shape_real),
        np.sqrt(estimates.shape_imag),
        in_phase(estimates.scaled, estimates.value, derivatives),
        own if checks[1:] else np.where(examined, frequency_of(estimates.value), np.nan)[None],
        per_setup("frequency_std"),
        per_setup("amplitude") * np.array([[layout.level] for layout in band.layouts]),
        per_setup("clarity"),
        per_setup("unsteadiness"),
        per_setup("growth"),
        per_setup("block_seconds"),
        per_setup("seconds"),
    )
    return Evidence(pole_table, table, (len(modes.states),))


def in_phase(shapes: Complex, poles: Complex, derivatives: Indices) -> Complex:
    """Sensors of different quantities differ in phase; their sizes stay as the noise set them."""
    if not derivatives.any():
        return shapes.copy()
    return shapes * quantity_gains(poles / np.abs(poles), derivatives)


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
    return Evidence(join_tables(tables), join_tables([band.candidates for band in bands]), orders)


def select(table: _Table, chosen: Mask | Indices) -> _Table:
    return type(table)(*(getattr(table, field.name)[..., chosen] for field in fields(table)))


def join_tables(tables: Sequence[_Table]) -> _Table:
    columns = ([getattr(table, field.name) for table in tables] for field in fields(tables[0]))
    return type(tables[0])(*(np.concatenate(column, axis=-1) for column in columns))

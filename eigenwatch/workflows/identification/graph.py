"""The graph from the setups' covariances to the evidence about every pole of one band."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np
from dask.task_spec import TaskRef

from eigenwatch.cluster.graph import Graph
from eigenwatch.tasks.arrays import Indices
from eigenwatch.tasks.identification import merge, parts, poles, uncertainty
from eigenwatch.tasks.identification.candidates import Candidates, find_candidates
from eigenwatch.tasks.identification.channel_roles import merged_sizes
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.identification.estimates import well_known
from eigenwatch.tasks.identification.picking import FIRM_STABILITY
from eigenwatch.tasks.identification.planning import FrequencyBand
from eigenwatch.tasks.identification.pole_tables import gather_evidence
from eigenwatch.tasks.identification.repetition import Sightings, find_sightings
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.identification.setup_check import SetupCheck, check_setup
from eigenwatch.tasks.subspace.shapes import quantity_gains
from eigenwatch.tasks.subspace.shift import Shift, join_shifts, shift_of

_MOST_ORDER_TASKS = 8  # all orders take about a second; more tasks would only wait for each other


@dataclass(frozen=True)
class BandTasks:
    """The band's `Evidence`, and the `Poles` that each setup gives by itself."""

    evidence: TaskRef
    own_poles: list[TaskRef]


def add_evidence(
    graph: Graph,
    setups: Sequence[TaskRef],
    band: FrequencyBand,
    derivatives: Indices,
    settings: IdentificationSettings,
    n_threads: int,
) -> TaskRef:
    """For one of many records, which show by themselves what repeats: no stretches are needed."""
    about = (band, derivatives, settings, n_threads)
    return add_band(graph, setups, *about, in_stretches=False).evidence


def add_band(
    graph: Graph,
    setups: Sequence[TaskRef],
    band: FrequencyBand,
    derivatives: Indices,
    settings: IdentificationSettings,
    n_threads: int,
    *,
    in_stretches: bool = True,
) -> BandTasks:
    """`derivatives` takes each merged channel to the common quantity."""
    add = graph.add
    hankels = [add("hankel", merge.setup_hankel, setup, settings.weighting) for setup in setups]
    max_order = settings.max_order or partial(merge.automatic_order, len(band.peaks_hz))
    basis = add("state-basis", merge.state_basis, hankels, max_order)
    rows = [
        add("right-normalise", merge.setup_observability, setup, hankel, basis)
        for setup, hankel in zip(setups, hankels, strict=True)
    ]
    anchors = band.layouts[0].anchors
    references = add("reference-rows", poles.reference_rows, rows, anchors, basis)
    n_references = anchors.shape[1]
    n_moving = [len(layout.outputs) - n_references for layout in band.layouts]
    shifts = [add("shift", attrgetter("shift"), references)]
    shifts += [add("shift", _moving_shift, row) for row, n in zip(rows, n_moving, strict=True) if n]
    shift = graph.reduce("join-shifts", join_shifts, shifts)

    n_tasks = min(n_threads, _MOST_ORDER_TASKS)
    shares = [slice(k, None, n_tasks) for k in range(n_tasks)]
    found = [add("poles", _poles, share, shift, basis, band, settings) for share in shares]
    every = graph.reduce("join-poles", poles.join_poles, found)
    candidates = add("candidates", find_candidates, every, shift, basis, band, settings)
    if len(setups) > 1:
        own = [
            add("identify-part", parts.setup_poles, setup, hankel, settings, band.rate_hz)
            for setup, hankel in zip(setups, hankels, strict=True)
        ]
        in_parts: list[TaskRef] | TaskRef = own
    elif not in_stretches:
        in_parts = own = [add("own-poles", _probable, candidates)]
    else:
        in_parts = add(
            "identify-part", parts.stretch_poles, *setups, *hankels, basis, settings, band.rate_hz
        )
        own = [add("own-poles", _probable, candidates)]
    sightings = add("repetition", _sightings, candidates, in_parts, basis, band)
    checks = [
        add("check-setup", _check, setup, hankel, candidates, sightings, j, band)
        for j, (setup, hankel) in enumerate(zip(setups, hankels, strict=True))
    ]
    known = (candidates, sightings, checks)
    modes = add("sensitivities", _sensitivities, *known, shift, band, derivatives)
    variances = None
    if settings.uncertainty:
        firsts = np.cumsum([n_references, *n_moving]).tolist()
        shares_of_setups = [
            add("uncertainty", _variances, setup, each, references, basis, modes, first)
            for setup, each, first in zip(setups, rows, firsts, strict=False)
        ]
        variances = graph.reduce("join-uncertainty", uncertainty.add_variances, shares_of_setups)
    tables = (every, candidates, modes, variances, checks, sightings)
    return BandTasks(add("evidence", gather_evidence, *tables, derivatives, band, settings), own)


def _moving_shift(setup: merge.SetupObservability) -> Shift:
    return shift_of(setup.moving)


def _poles(
    share: slice,
    shift: Shift,
    basis: merge.StateBasis,
    band: FrequencyBand,
    settings: IdentificationSettings,
) -> poles.Poles:
    orders = poles.model_orders(basis, settings.order_step)[share]
    return poles.poles_at(orders, shift, basis, band.rate_hz)


def _probable(candidates: Candidates) -> poles.Poles:
    return candidates.chosen[candidates.probable & (candidates.support >= FIRM_STABILITY)]


def _sightings(
    candidates: Candidates,
    found: Sequence[poles.Poles],
    basis: merge.StateBasis,
    band: FrequencyBand,
) -> Sightings:
    return find_sightings(candidates, found, basis.n_samples / band.rate_hz / len(found), band)


def _check(
    setup: SetupCovariances,
    hankel: merge.SetupHankel,
    candidates: Candidates,
    sightings: Sightings,
    index: int,
    band: FrequencyBand,
) -> SetupCheck:
    """Check a setup with filters that are tuned to its own frequencies."""
    examined = candidates.chosen[sightings.kept]
    tuned = examined.value
    if len(band.layouts) > 1:
        tuned = np.where(sightings.seen[index], sightings.poles[index], tuned)
    return check_setup(setup, hankel, tuned, examined.shapes, sightings.split, band.rate_hz)


def _sensitivities(
    candidates: Candidates,
    sightings: Sightings,
    checks: Sequence[SetupCheck],
    shift: Shift,
    band: FrequencyBand,
    derivatives: Indices,
) -> uncertainty.Sensitivities:
    shapes, inside = candidates.chosen.shapes, candidates.in_band
    sure, n_references = np.ones(shapes.shape, bool), band.layouts[0].anchors.shape[1]
    sure[:, sightings.kept] = well_known(shapes[:, sightings.kept], checks, n_references)
    chosen, states = candidates.chosen[inside], candidates.states[:, inside]
    gains = merged_sizes(band.layouts)[:, None] * quantity_gains(chosen.value, derivatives)
    return uncertainty.sensitivities(chosen, states, gains, sure[:, inside], shift, band.rate_hz)


def _variances(
    setup: SetupCovariances,
    own: merge.SetupObservability,
    references: poles.ReferenceRows,
    basis: merge.StateBasis,
    modes: uncertainty.Sensitivities,
    first_moving: int,
) -> uncertainty.Variances:
    return uncertainty.setup_variances(setup, own, references, basis.to_state, modes, first_moving)

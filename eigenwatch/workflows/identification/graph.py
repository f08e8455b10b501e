"""The graph from the setups' covariances to the evidence about every pole of one band."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np
from dask.task_spec import TaskRef

from eigenwatch.cluster.graph import Graph
from eigenwatch.tasks.arrays import Indices
from eigenwatch.tasks.identification import merge, poles, uncertainty
from eigenwatch.tasks.identification.candidates import Candidates, find_candidates
from eigenwatch.tasks.identification.channel_roles import merged_sizes
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.identification.drift import Drift, find_drift, follow_drift
from eigenwatch.tasks.identification.planning import FrequencyBand
from eigenwatch.tasks.identification.pole_tables import gather_evidence
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.identification.setup_check import SetupCheck, check_setup
from eigenwatch.tasks.subspace.shapes import quantity_gains
from eigenwatch.tasks.subspace.shift import Shift, join_shifts, shift_of

_MOST_ORDER_TASKS = 8  # all orders take about a second; more tasks would only wait for each other


def add_evidence(
    graph: Graph,
    setups: Sequence[TaskRef],
    band: FrequencyBand,
    derivatives: Indices,
    settings: IdentificationSettings,
    n_threads: int,
) -> TaskRef:
    """`derivatives` takes each merged channel to the common quantity."""
    add = graph.add
    hankels = [add("hankel", merge.setup_hankel, setup, settings.weighting) for setup in setups]
    basis = add("state-basis", merge.state_basis, hankels, settings.max_order)
    rows = [
        add("right-normalise", merge.setup_observability, setup, hankel, basis)
        for setup, hankel in zip(setups, hankels, strict=True)
    ]
    anchors = band.layouts[0].anchors
    references = add("reference-rows", poles.reference_rows, rows, anchors, basis)
    n_references = anchors.shape[1]
    n_moving = [len(layout.outputs) - n_references for layout in band.layouts]
    shifts = [add("shift", attrgetter("shift"), references)]
    shifts += [add("shift", _moving_shift, own) for own, n in zip(rows, n_moving, strict=True) if n]
    shift = graph.reduce("join-shifts", join_shifts, shifts)

    n_tasks = min(n_threads, _MOST_ORDER_TASKS)
    shares = [slice(k, None, n_tasks) for k in range(n_tasks)]
    found = [add("poles", _poles, share, shift, basis, band, settings) for share in shares]
    every = graph.reduce("join-poles", poles.join_poles, found)
    candidates = add("candidates", find_candidates, every, shift, basis, band, settings)
    modes = add("sensitivities", _sensitivities, candidates, shift, band, derivatives)
    checks = [
        add("check-setup", _check, setup, hankel, candidates, band.rate_hz)
        for setup, hankel in zip(setups, hankels, strict=True)
    ]
    drift = None
    if len(setups) > 1:
        drift = add("find-drift", _find_drift, candidates, n_references, checks)
        checks = [
            add("follow-drift", _follow_drift, setup, hankel, drift, check, band.rate_hz)
            for setup, hankel, check in zip(setups, hankels, checks, strict=True)
        ]
    variances = None
    if settings.uncertainty:
        firsts = np.cumsum([n_references, *n_moving]).tolist()
        parts = [
            add("uncertainty", _variances, setup, own, references, basis, modes, first)
            for setup, own, first in zip(setups, rows, firsts, strict=False)
        ]
        variances = graph.reduce("join-uncertainty", uncertainty.add_variances, parts)
    tables = (every, candidates, modes, variances, checks, drift)
    return add("evidence", gather_evidence, *tables, derivatives, band, settings)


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


def _sensitivities(
    candidates: Candidates, shift: Shift, band: FrequencyBand, derivatives: Indices
) -> uncertainty.Sensitivities:
    chosen, states = candidates.chosen[candidates.in_band], candidates.states[:, candidates.in_band]
    gains = merged_sizes(band.layouts)[:, None] * quantity_gains(chosen.value, derivatives)
    return uncertainty.sensitivities(chosen, states, gains, shift, band.rate_hz)


def _check(
    setup: SetupCovariances, hankel: merge.SetupHankel, candidates: Candidates, rate_hz: float
) -> SetupCheck:
    probable = candidates.chosen[candidates.probable]
    return check_setup(setup, hankel, probable.value, probable.shapes, rate_hz)


def _find_drift(
    candidates: Candidates, n_references: int, checks: Sequence[SetupCheck]
) -> Drift | None:
    return find_drift(candidates.chosen[candidates.probable], n_references, checks)


def _follow_drift(
    setup: SetupCovariances,
    hankel: merge.SetupHankel,
    drift: Drift | None,
    check: SetupCheck,
    rate_hz: float,
) -> SetupCheck:
    return follow_drift(setup, hankel, drift, rate_hz) if drift else check


def _variances(
    setup: SetupCovariances,
    own: merge.SetupObservability,
    references: poles.ReferenceRows,
    basis: merge.StateBasis,
    modes: uncertainty.Sensitivities,
    first_moving: int,
) -> uncertainty.Variances:
    return uncertainty.setup_variances(setup, own, references, basis.to_state, modes, first_moving)

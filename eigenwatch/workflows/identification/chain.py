"""The modes of a chain of setups, from the analysis of each setup by itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from eigenwatch.catalog.channels.references import common_rate
from eigenwatch.catalog.schema.campaign import Campaign, Channel
from eigenwatch.tasks.arrays import Indices
from eigenwatch.tasks.identification.candidates import NO_CANDIDATE
from eigenwatch.tasks.identification.chain import Chained, Link, join_chain
from eigenwatch.tasks.identification.picking import Verdicts, judge_poles
from eigenwatch.tasks.identification.pole_tables import Evidence, join_tables, select
from eigenwatch.tasks.identification.repetition import FIRM_SHARE
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.signal.spectrum import singular_spectrum
from eigenwatch.tasks.subspace.shapes import derivatives_to_common, quantity_gains
from eigenwatch.text.names import name_key
from eigenwatch.workflows.common.survey import Surveyed
from eigenwatch.workflows.identification.analysis import PoleAnalysis, judged
from eigenwatch.workflows.identification.dataset import (
    evidence_values,
    finished_dataset,
    settings_used,
)


def chain_dataset(
    campaign: Campaign,
    analyses: Sequence[PoleAnalysis],
    settings: IdentificationSettings,
    warnings: Sequence[str],
) -> xr.Dataset:
    channels, places = _channels(analyses)
    judgements = [judged(each.surveyed, each.evidence) for each in analyses]
    listed = [np.flatnonzero(np.isin(own, ["mode", "harmonic"])) for own, _ in judgements]
    links = [
        _link(analysis.evidence, chosen, at, channels)
        for analysis, chosen, at in zip(analyses, listed, places, strict=True)
    ]
    chained = join_chain(links, len(channels))
    own_verdicts, own_reasons = (
        np.array(
            [
                np.append(judgement[k][chosen], "")[members]
                for judgement, chosen, members in zip(
                    judgements, listed, chained.members, strict=True
                )
            ]
        )
        for k in (0, 1)
    )
    steady = np.sum(own_verdicts == "harmonic", axis=0) >= np.sum(own_verdicts == "mode", axis=0)
    verdicts = np.where(steady, "harmonic", "mode").astype(object)

    poles, pole_verdicts = [], []
    for analysis, (own, _), chosen, members in zip(
        analyses, judgements, listed, chained.members, strict=True
    ):
        table, index = analysis.evidence.poles, np.full(len(own) + 1, NO_CANDIDATE)
        index[chosen[members[members >= 0]]] = np.flatnonzero(members >= 0)
        pole_verdicts.append(judge_poles(table, own, settings.max_damping))
        poles.append(replace(table, candidate=index[table.candidate]))
    evidence = Evidence(join_tables(poles), chained.table, ())
    values = evidence_values(evidence, verdicts, _reasons(chained, own_reasons), settings)
    values["pole_verdict"] = np.concatenate(pole_verdicts)
    values["setup_level"] = np.ones(len(analyses))
    if not settings.uncertainty:
        for name in ("frequency", "damping", "shape_real", "shape_imag"):
            values[f"candidate_{name}_std"] = np.nan * values[f"candidate_{name}_std"]

    widest = max(analyses, key=lambda analysis: analysis.bands[-1].high_hz)
    survey, top = widest.surveyed, widest.bands[-1].high_hz
    spectrum = singular_spectrum(survey.surveys, survey.segment, common_rate(campaign), top)
    values["spectrum_frequency"], values["spectrum"] = spectrum
    parts = [analysis.surveyed for analysis in analyses]
    whole = Surveyed(
        [part.records[0] for part in parts],
        [part.surveys[0] for part in parts],
        survey.segment,
        [warning for part in parts for warning in part.warnings],
    )
    used = settings_used(widest, settings) | {"merge": "chain"}
    return finished_dataset(campaign, whole, values, used, warnings=warnings, channels=channels)


def _channels(analyses: Sequence[PoleAnalysis]) -> tuple[list[Channel], list[Indices]]:
    """All outputs, of which the shared ones are references, and where each setup's stand."""
    channels: dict[str, Channel] = {}
    places = []
    for record in (analysis.surveyed.records[0] for analysis in analyses):
        own = [record.channels[k] for k in record.roles.outputs]
        for channel in own:
            key = name_key(channel.name)
            channels[key] = replace(channels.get(key, channel), reference=key in channels)
        order = {key: k for k, key in enumerate(channels)}
        places.append(np.array([order[name_key(channel.name)] for channel in own]))
    return list(channels.values()), places


def _link(evidence: Evidence, chosen: Indices, at: Indices, channels: list[Channel]) -> Link:
    """A setup's shapes are in its own commonest quantity, and are brought to that of all."""
    table, quantities = select(evidence.candidates, chosen), [c.quantity for c in channels]
    own = derivatives_to_common([quantities[k] for k in at])
    gains = quantity_gains(table.value, derivatives_to_common(quantities)[at] - own)
    real, imag = table.shape_real_std * np.abs(gains), table.shape_imag_std * np.abs(gains)
    return Link(
        replace(table, shape=table.shape * gains, shape_real_std=real, shape_imag_std=imag), at
    )


def _reasons(chained: Chained, own_reasons: Verdicts) -> Verdicts:
    """A mode is firm if most setups show it, it is firm in one, and its shape reaches all."""
    reasons = []
    for members, broken, own in zip(chained.members.T, chained.broken, own_reasons.T, strict=True):
        seen = members >= 0
        if seen.mean() < FIRM_SHARE:
            reasons.append(f"it shows in only {seen.sum()} of {len(seen)} setups")
        elif broken:
            reasons.append("the shared channels do not carry its shape to every setup")
        else:
            reasons.append(min(own[seen], key=len))
    return np.array(reasons, object)

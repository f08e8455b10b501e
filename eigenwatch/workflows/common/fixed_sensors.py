"""Records of one fixed set of sensors, and their lag sums in the bands of known modes."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dask.task_spec import TaskRef

from eigenwatch.catalog.campaigns.opening import open_campaign
from eigenwatch.catalog.channels.references import RATE_TOLERANCE, reference_columns
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.detection.planning import FEWEST_BLOCKS, ModeBand
from eigenwatch.tasks.identification.channel_roles import Roles
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.text.names import listed, name_key, quoted
from eigenwatch.workflows.common.covariances import LagSumPlan, add_lag_sums, add_trend
from eigenwatch.workflows.common.records import SetupRows

_UNNAMED = re.compile(r"ch\d+")
_DEAD = 1e-9  # of the liveliest channel's variance


def open_monitored(source: Source, options: RecordOptions) -> tuple[Campaign, list[SetupRows]]:
    """Each setup as a record of all its channels or, if some are references, of those."""
    campaign = open_campaign(source, **options)
    columns = [list(range(len(setup.channels))) for setup in campaign.setups]
    if any(channel.reference for setup in campaign.setups for channel in setup.channels):
        columns = reference_columns(campaign)
    return campaign, [
        SetupRows(setup, tuple(own), Roles(tuple(range(len(own)))), in_si=True)
        for setup, own in zip(campaign.setups, columns, strict=True)
    ]


def matching_columns(
    own: Sequence[str], wanted: Sequence[str], place: str, whose: str
) -> list[int]:
    """Where the `wanted` channels are among a record's `own`: by name or, without, by position."""
    columns = {name_key(name): k for k, name in enumerate(own)}
    unnamed = [all(map(_UNNAMED.fullmatch, names)) for names in (own, wanted)]
    if len(own) == len(wanted) and any(unnamed) and set(own) != set(wanted):
        return list(range(len(own)))
    if not any(unnamed) or len(own) == len(wanted):
        lacking = [name for name in wanted if name_key(name) not in columns]
        if not lacking:
            return [columns[name_key(name)] for name in wanted]
        raise InputError(
            f"{place}: lacks the channel {quoted(lacking[0])} of {whose}, and has {listed(own)}; "
            "give a record of the same sensors"
        )
    raise InputError(
        f"{place}: has {len(own)} channels, but {whose} has {len(wanted)} ({listed(wanted)}); "
        "give a record of the same sensors, or choose them with --channels"
    )


def aligned(record: SetupRows, names: Sequence[str], rate_hz: float, whose: str) -> SetupRows:
    """The record with the channels `names` of the baseline or record `whose`, in their order."""
    if not math.isclose(record.setup.rate_hz, rate_hz, rel_tol=RATE_TOLERANCE):
        raise InputError(
            f"{record.place}: its rate is {record.setup.rate_hz:g} Hz, but that of {whose} is "
            f"{rate_hz:g} Hz; resample it, or correct it with --rate"
        )
    found = matching_columns([c.name for c in record.channels], names, record.place, whose)
    columns = tuple(record.columns[k] for k in found)
    return replace(record, columns=columns, roles=Roles(tuple(range(len(columns)))))


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise InputError(f"--alpha is {alpha!r}; give a share between 0 and 1, such as 0.01")


def check_length(record: SetupRows, bands: Sequence[ModeBand]) -> None:
    needed = max(band.rows_for(FEWEST_BLOCKS) for band in bands)
    if record.n_rows < needed:
        rate = record.setup.rate_hz
        raise InputError(
            f"{record.place}: {record.n_rows / rate:.4g} s is too short a record for the test, "
            f"which needs {math.ceil(needed / rate)} s ({needed:,} samples) for these modes; give "
            "a longer one, or leave the lowest modes out with --min-frequency"
        )


def add_band_sums(
    graph: Graph, record: SetupRows, projection: Real, bands: Sequence[ModeBand]
) -> list[TaskRef]:
    """For each band, the lag sums of the projected channels with themselves."""
    trend, names = add_trend(graph, record), [channel.name for channel in record.channels]
    results = []
    for band in bands:
        summing = LagSumPlan(band.decimation, band.n_lags, band.n_blocks(record.n_rows))
        sums = add_lag_sums(graph, record, trend, projection, summing)
        results.append(
            graph.add("covariances", checked_projection, sums, projection, record.place, names)
        )
    return results


def checked_projection(
    sums: BlockSums, projection: Real, place: str, names: list[str]
) -> BlockSums:
    """From the sums of all columns against the projected ones, if the record is fit to test."""
    pairs = sums.pairs[:-1, -1]
    if np.sum(pairs > sums.pairs.shape[1]) < FEWEST_BLOCKS:
        raise InputError(
            f"{place}: what its gaps (NaN) leave is too short a record for the test; "
            "check the logger and its channels"
        )
    sizes = np.abs(sums.covariances[0]).max(axis=1) * np.linalg.norm(projection, axis=0)
    for column in np.flatnonzero(sizes <= _DEAD * sizes.max()):
        raise InputError(
            f"{place}: channel {quoted(names[column])} is constant, which is no damage but a "
            "failed sensor; repair it, or make a baseline without it"
        )
    return replace(sums, sums=projection @ sums.sums)

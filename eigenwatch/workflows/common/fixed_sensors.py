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
_DEAD = 1e-9  # Of the liveliest channel. Only rounding leaves so little.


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
    found = _found_columns(own, wanted, place, whose)
    for k in set(range(len(wanted))) - set(found):
        raise _lacking(own, wanted[k], place, whose)
    return list(found.values())


def _found_columns(
    own: Sequence[str], wanted: Sequence[str], place: str, whose: str
) -> dict[int, int]:
    """The column of each of the `wanted` channels that the record has."""
    columns = {name_key(name): k for k, name in enumerate(own)}
    unnamed = [all(map(_UNNAMED.fullmatch, names)) for names in (own, wanted)]
    if len(own) == len(wanted) and any(unnamed) and set(own) != set(wanted):
        return {k: k for k in range(len(own))}
    # Numbers with a hole say which channel is gone. A file with one column less does not.
    with_hole = set(own) < set(wanted) and list(own) != list(wanted[: len(own)])
    renumbered = list(own) == [f"ch{k}" for k in range(len(own))]
    if any(unnamed) and len(own) != len(wanted) and (renumbered or not with_hole):
        raise InputError(
            f"{place}: has {len(own)} channels, but {whose} has {len(wanted)} ({listed(wanted)}); "
            "give a record of the same sensors, or choose them with --channels"
        )
    found = {k: columns[name_key(n)] for k, n in enumerate(wanted) if name_key(n) in columns}
    if not found:
        raise _lacking(own, wanted[0], place, whose)
    return found


def _lacking(own: Sequence[str], name: str, place: str, whose: str) -> InputError:
    return InputError(
        f"{place}: lacks the channel {quoted(name)} of {whose}, and has {listed(own)}; "
        "give a record of the same sensors"
    )


def aligned(record: SetupRows, names: Sequence[str], rate_hz: float, whose: str) -> SetupRows:
    """The record with the channels `names` of the baseline or record `whose`, in their order."""
    rows = partly_aligned(record, names, rate_hz, whose)[0]
    matching_columns([c.name for c in record.channels], names, record.place, whose)
    return rows


def partly_aligned(
    record: SetupRows, names: Sequence[str], rate_hz: float, whose: str
) -> tuple[SetupRows, list[int]]:
    """As `aligned`, but some channels may be missing. Also returns the positions of the others."""
    if not math.isclose(record.setup.rate_hz, rate_hz, rel_tol=RATE_TOLERANCE):
        raise InputError(
            f"{record.place}: its rate is {record.setup.rate_hz:g} Hz, but that of {whose} is "
            f"{rate_hz:g} Hz; resample it, or correct it with --rate"
        )
    found = _found_columns([c.name for c in record.channels], names, record.place, whose)
    columns = tuple(record.columns[k] for k in found.values())
    return replace(record, columns=columns, roles=Roles(tuple(range(len(columns))))), list(found)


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


def add_column_sums(
    graph: Graph, record: SetupRows, projection: Real, bands: Sequence[ModeBand]
) -> list[TaskRef]:
    """For each band, the lag sums of all columns with the projected ones."""
    trend = add_trend(graph, record)
    plans = (LagSumPlan(b.decimation, b.n_lags, b.n_blocks(record.n_rows)) for b in bands)
    return [add_lag_sums(graph, record, trend, projection, plan) for plan in plans]


def add_band_sums(
    graph: Graph, record: SetupRows, projection: Real, bands: Sequence[ModeBand]
) -> list[TaskRef]:
    """For each band, the lag sums of the projected channels with themselves."""
    names = [channel.name for channel in record.channels]
    return [
        graph.add("covariances", checked_projection, sums, projection, record.place, names)
        for sums in add_column_sums(graph, record, projection, bands)
    ]


def checked_projection(
    sums: BlockSums, projection: Real, place: str, names: list[str]
) -> BlockSums:
    """From the sums of all columns against the projected ones, if every channel works."""
    check_gaps(sums, place)
    for column in constant_columns(sums, projection):
        raise InputError(
            f"{place}: channel {quoted(names[column])} is constant; leave out the record, or the "
            "channel with --drop"
        )
    return replace(sums, sums=projection @ sums.sums)


def has_enough_rows(sums: BlockSums) -> bool:
    return bool(np.sum(sums.pairs[:-1, -1] > sums.pairs.shape[1]) >= FEWEST_BLOCKS)


def check_gaps(sums: BlockSums, place: str) -> None:
    if not has_enough_rows(sums):
        raise gaps_error(place)


def gaps_error(place: str) -> InputError:
    return InputError(
        f"{place}: what its gaps (NaN) leave is too short a record for the test; "
        "check the logger and its channels"
    )


def constant_columns(sums: BlockSums, projection: Real) -> list[int]:
    """From the sums of all columns against the projected ones."""
    sizes = np.abs(sums.covariances[0]).max(axis=1) * np.linalg.norm(projection, axis=0)
    return np.flatnonzero(sizes <= _DEAD * sizes.max()).tolist()

"""Bring records into a store, and describe what a source holds."""

import os
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, Unpack

from eigenwatch.catalog.campaigns.opening import gather_campaign
from eigenwatch.catalog.campaigns.store import describe_store, new_store, open_store
from eigenwatch.catalog.channels.references import common_rate, reference_columns
from eigenwatch.catalog.schema.campaign import Campaign, Setup
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.catalog.storage.samples import StoredSamples
from eigenwatch.errors import InputError


def ingest(
    source: Source,
    store: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    on_setup: Callable[[int, int, str], None] | None = None,
    **options: Unpack[RecordOptions],
) -> Campaign:
    """Stream `source` into a new store, screening it on the way, and return the stored campaign.

    `source` and `options` are those of `open_campaign`. `store` may be an fsspec URL.
    An existing store is replaced only with `overwrite`, and only once the new one is complete.
    `on_setup` is told the index, the number of setups and the name before each is read.
    """
    with new_store(store, overwrite=overwrite) as root:
        describe_store(gather_campaign(source, options, root, on_setup), root)
    return open_store(store)


def describe(campaign: Campaign) -> dict[str, Any]:
    """What a campaign holds, as plain data. `obstacles` say why its setups cannot be merged."""
    obstacles = []
    references: list[list[int]] = [[] for _ in campaign.setups]
    try:
        references = reference_columns(campaign)
    except InputError as error:
        obstacles.append(str(error))
    try:
        common_rate(campaign)
    except InputError as error:
        obstacles.append(str(error))
    if len(campaign.setups) == 1 and not any(c.reference for c in campaign.setups[0].channels):
        references = [[]]
    geometry = campaign.geometry
    return {
        "name": campaign.name,
        "setups": [
            _describe_setup(*pair) for pair in zip(campaign.setups, references, strict=True)
        ],
        "geometry": geometry and {key: len(items) for key, items in vars(geometry).items()},
        "obstacles": obstacles,
    }


def _describe_setup(setup: Setup, references: list[int]) -> dict[str, Any]:
    if isinstance(setup.samples, StoredSamples):
        setup.samples.check_complete()
    channels = setup.channels
    return {
        "name": setup.name,
        "rate_hz": setup.rate_hz,
        "samples": setup.samples.n_rows,
        "duration_s": setup.samples.n_rows / setup.rate_hz,
        "start_time": setup.start_time.isoformat() if setup.start_time else None,
        "channels": [channel.name for channel in channels],
        "units": [channel.unit for channel in channels],
        "quantities": [channel.quantity for channel in channels],
        "nodes": [channel.node for channel in channels],
        "directions": [channel.direction for channel in channels],
        "references": [channels[column].name for column in references],
        "findings": [asdict(finding) for finding in setup.findings],
    }

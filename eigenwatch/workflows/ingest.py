"""Bring records into a store, and describe what a source holds."""

import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from typing import Any, Unpack

from eigenwatch.catalog.campaigns.opening import gather_campaign
from eigenwatch.catalog.campaigns.store import describe_store, new_store, open_store
from eigenwatch.catalog.channels.references import common_rate, reference_columns
from eigenwatch.catalog.schema.campaign import Campaign, Setup
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.catalog.storage.samples import StoredSamples
from eigenwatch.cluster.options import Cluster
from eigenwatch.errors import InputError


def ingest(
    source: Source,
    store: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    on_setup: Callable[[int, int, str], None] | None = None,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> Campaign:
    """Read and screen records once, into a store from which each worker reads its own chunks.

    Parameters
    ----------
    source
        Whatever `open` takes.
    store
        The path or the URL of the new store.
    overwrite
        Replace a store that is already there, once the new one is complete.
    on_setup
        Is told the index, the number of setups and the name before each is read.
    cluster
        Who reads: a cluster file, a scheduler's address, a Dask client or cluster, or
        `ClusterOptions`. By default the current client, or else a thread on each core.
    progress
        Show a cluster's dashboard and a progress bar on standard error.
    **options
        Those of `RecordOptions`.

    Returns
    -------
    The stored campaign.

    Examples
    --------
    >>> len(ew.ingest(record, "record.zarr", rate_hz=20).setups)
    1
    """
    # The workers stop before the store is renamed into place, or its remains are removed.
    with new_store(store, overwrite=overwrite) as (root, chunks), _reading(cluster, progress):
        describe_store(gather_campaign(source, options, chunks, on_setup), root)
    return open_store(store)


def _reading(cluster: Cluster, progress: bool) -> AbstractContextManager[object]:
    if cluster is None and "distributed" not in sys.modules:  # so there is no client
        return nullcontext()
    from eigenwatch.workflows.common.reading import has_client, reading_on

    on_cluster = cluster is not None or has_client()
    return reading_on(cluster, progress=progress) if on_cluster else nullcontext()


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
    geometry, counted = campaign.geometry, ("nodes", "lines", "surfaces")
    return {
        "name": campaign.name,
        "setups": [
            _describe_setup(*pair) for pair in zip(campaign.setups, references, strict=True)
        ],
        "geometry": geometry and {key: len(getattr(geometry, key)) for key in counted},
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

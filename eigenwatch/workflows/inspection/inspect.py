"""Look at records before analysing them."""

from typing import Unpack

import numpy as np
import xarray as xr

from eigenwatch.catalog.campaigns.opening import open_campaign
from eigenwatch.catalog.channels.selection import find_column, unknown_channel
from eigenwatch.catalog.schema.campaign import Setup
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import connect
from eigenwatch.tasks.identification.channel_roles import Roles
from eigenwatch.tasks.inspection.history import cell_edges
from eigenwatch.tasks.inspection.spectra import MOST_COMPARED, SpectralPlan
from eigenwatch.workflows.common.reading import reads_on_cluster
from eigenwatch.workflows.common.records import SetupRows, pieces_per_task
from eigenwatch.workflows.inspection.dataset import inspection_dataset
from eigenwatch.workflows.inspection.graph import add_overview

# A chart is about this many pixels wide. Many channels share fewer cells, to keep the page small.
_MOST_CELLS, _FEWEST_CELLS, _CELLS_IN_ALL = 1_000, 200, 60_000


@reads_on_cluster
def inspect(
    source: Source,
    *,
    coherence_with: str | int | None = None,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Summarise the records themselves: time histories, spectra, coherence and a spectrogram.

    Every sample is read once, and the size of the result does not grow with a record's length.
    `write_report` writes its report, and `plot_records` draws its figures.

    Parameters
    ----------
    source, **options
        The records, as `open` takes them.
    coherence_with
        The name or position of the channel that the coherences refer to. By default it is the
        first reference, or else the first channel, in which screening found no fault.
    cluster, progress
        As for `identify`.

    Returns
    -------
    A dataset over `setup` and `trace`, where a trace is one channel of one setup. What screening
    found is in `attrs["findings"]`.

    Examples
    --------
    >>> seen = ew.inspect(record, rate_hz=20)
    >>> peak = seen.spectrum[1].argmax("bin")
    >>> round(float(seen.frequency[0, peak]), 1)
    2.0
    """
    campaign = open_campaign(source, **options)
    records = [_whole(setup) for setup in campaign.setups]
    n_traces = sum(len(setup.channels) for setup in campaign.setups)
    n_cells = int(np.clip(_CELLS_IN_ALL // n_traces, _FEWEST_CELLS, _MOST_CELLS))
    plans = [_plan(setup, coherence_with) for setup in campaign.setups]
    edges = [cell_edges(record.n_rows, n_cells) for record in records]
    graph, per_task = Graph(), pieces_per_task(records)
    wanted = [
        add_overview(graph, *each, per_task) for each in zip(records, plans, edges, strict=True)
    ]
    with connect(cluster, progress=progress) as runner:
        overviews = runner.compute(graph, wanted, "Inspecting the records")
    return inspection_dataset(campaign, list(zip(plans, edges, overviews, strict=True)))


def _whole(setup: Setup) -> SetupRows:
    every = tuple(range(len(setup.channels)))
    return SetupRows(setup, every, Roles((), every, ()), False)


def _plan(setup: Setup, coherence_with: str | int | None) -> SpectralPlan:
    names, origin = [channel.name for channel in setup.channels], setup.origin or setup.name
    faulty = {finding.channel for finding in setup.findings}
    dead = {each.channel for each in setup.findings if each.kind in ("dead", "duplicate")}
    if coherence_with is None:
        ranks = [
            (each.name in dead, each.name in faulty, not each.reference) for each in setup.channels
        ]
        partner: int | None = ranks.index(min(ranks))
    else:
        partner = find_column(coherence_with, names, origin, "--coherence-with")
    if partner is None:
        raise unknown_channel(coherence_with, names, origin, "--coherence-with")
    alive = [k for k, name in enumerate(names) if name not in dead] or [partner]
    spread = np.linspace(0, len(alive) - 1, min(len(alive), MOST_COMPARED)).round().astype(int)
    return SpectralPlan(setup.samples.n_rows, len(names), partner, tuple(alive[k] for k in spread))

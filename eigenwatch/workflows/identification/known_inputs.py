"""The graph from a record to its covariances, by one of the approaches to its measured inputs."""

from dataclasses import replace
from functools import partial

import numpy as np
from dask.task_spec import TaskRef

from eigenwatch.cluster.graph import Graph
from eigenwatch.tasks.identification import inputs as known
from eigenwatch.tasks.identification.channel_roles import ChannelMaps
from eigenwatch.tasks.identification.covariances import lags_needed, output_covariances
from eigenwatch.tasks.signal.decimation import decimated_length
from eigenwatch.tasks.signal.trend import Trend
from eigenwatch.workflows.common.covariances import LagSumPlan, add_lag_sums
from eigenwatch.workflows.common.records import SetupRows


def add_covariances(
    graph: Graph,
    record: SetupRows,
    trend: Trend,
    layout: ChannelMaps,
    summing: LagSumPlan,
    approach: str,
) -> TaskRef:
    """A setup's `SetupCovariances`. With inputs this takes a second pass, over the residual."""
    inputs, block_rows = list(record.roles.inputs), summing.n_lags // lags_needed(1)
    if not inputs or approach == "ignore":
        sums = add_lag_sums(graph, record, trend, layout.past, summing)
        return graph.add("covariances", output_covariances, sums, layout, block_rows)

    length = decimated_length(record.n_rows, summing.decimation)
    summing = replace(summing, n_lags=known.lags_with_inputs(block_rows, len(inputs), length))
    past = np.vstack([layout.past, np.eye(len(record.columns))[inputs]])
    sums = add_lag_sums(graph, record, trend, past, summing)
    response = graph.add("input-response", known.input_response, sums, inputs)
    rest = add_lag_sums(graph, record, trend, past, summing, response)
    parts = []
    if approach != "residual":
        given = (sums, rest, response, layout, inputs, block_rows)
        parts.append(graph.add("input-covariances", known.input_covariances, *given))
    if approach != "input":
        residual = known.residual_covariances
        parts.append(graph.add("residual-covariances", residual, rest, layout, block_rows))
    join = partial(known.side_by_side, reduced=approach == "weighted")
    return graph.reduce("covariances", join, parts)

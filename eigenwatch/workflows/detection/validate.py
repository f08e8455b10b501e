"""Do given modes fit a record, and which fit better?"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from eigenwatch.catalog.models.modes import GivenModes, read_given_modes
from eigenwatch.catalog.results.damage import VALIDATION_FORMAT, validation_variables
from eigenwatch.catalog.results.files import Modes
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.detection.chi_square import ASPECTS
from eigenwatch.tasks.detection.laws import SMALLEST_P
from eigenwatch.tasks.detection.planning import channel_projection, plan_mode_bands
from eigenwatch.tasks.detection.profile import (
    Validation,
    join_validations,
    judge_given,
    profile_interval,
    validate_band,
)
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, mac, pole_of
from eigenwatch.tasks.subspace.shapes import derivatives_to_common, quantity_gains
from eigenwatch.text.names import name_key
from eigenwatch.workflows.common.fixed_sensors import (
    add_band_sums,
    aligned,
    check_alpha,
    check_length,
    open_monitored,
)
from eigenwatch.workflows.common.reading import reads_on_cluster
from eigenwatch.workflows.common.records import SetupRows
from eigenwatch.workflows.common.survey import survey_records

_DEVIATIONS_95 = 1.96


@reads_on_cluster
def validate(
    source: Source,
    *,
    modes: Modes | Mapping[str, Any],
    alpha: float = 0.01,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Judge `modes` by the χ² criterion on one record, and find those that minimise it.

    Parameters
    ----------
    source
        The record, as for `eigenwatch.open`.
    modes
        A result of `identify`, its folder or JSON, or a table with the columns frequency_hz and
        damping_ratio. Shapes and standard deviations count if they are given.
    alpha
        The modes fit if the p-value is above it.
    cluster, progress
        As for `identify`.
    **options
        How to read the record, as for `eigenwatch.open`.

    Returns
    -------
    The `p_value`, whether the set `fits`, and the best modes with 95 % intervals.

    Examples
    --------
    >>> bool(ew.validate(record, modes=modes, rate_hz=20).fits)
    True
    """
    check_alpha(alpha)
    given = read_given_modes(modes)
    campaign, records = open_monitored(source, options)
    if len(records) > 1:
        raise InputError(f"{records[1].place}: modes are validated on one record; give only one")
    record, rate = records[0], records[0].setup.rate_hz
    if given.frequency[-1] >= rate / 2:
        raise InputError(
            f"{given.origin}: the mode at {given.frequency[-1]:g} Hz is beyond what {record.place} "
            f"can show at {rate:g} Hz; leave it out, or correct --rate"
        )
    given, record = _on_common_channels(given, record)
    with connect(cluster, progress=progress) as runner:
        surveyed = survey_records([record], runner)
        given, record = _on_common_channels(given, surveyed.records[0])
        projection = channel_projection(surveyed.surveys[0].bands.total())
        bands = plan_mode_bands(given.frequency, len(projection), rate)
        check_length(record, bands)
        poles = pole_of(given.frequency, given.damping)
        gains = quantity_gains(poles, derivatives_to_common([c.quantity for c in record.channels]))
        shapes = None if given.shapes is None else projection @ (given.shapes / gains)
        graph, wanted = Graph(), []
        for band, sums in zip(bands, add_band_sums(graph, record, projection, bands), strict=True):
            own = (poles[band.modes], None if shapes is None else shapes[:, band.modes])
            wanted.append(graph.add("validate", validate_band, sums, *own, rate / band.decimation))
        found = join_validations(runner.compute(graph, wanted, "Validating the modes"))
    values = _criterion(given, found, projection, gains, alpha) | _minimiser(
        found, projection, gains
    )
    for name in ("frequency", "damping", "shape", "mac", "frequency_interval", "damping_interval"):
        values[name][~values["tested"]] = np.nan
    if given.shapes is None:
        values["mac"][:] = np.nan
    coordinates = {
        "mode": np.arange(1, len(poles) + 1),
        "channel": np.array([channel.name for channel in record.channels], object),
        "aspect": np.array(ASPECTS, object),
    }
    absent = [
        f"the record shows no mode near {frequency:.4g} Hz: it is not there, or not excited"
        for frequency in given.frequency[~values["tested"]]
    ]
    attributes = VALIDATION_FORMAT.stamp() | {
        "name": campaign.name or record.setup.name,
        "settings": {"alpha": float(alpha), "shapes_tested": given.shapes is not None},
        "warnings": surveyed.warnings + absent,
    }
    return xr.Dataset(validation_variables(values), coordinates, attributes)


def _on_common_channels(given: GivenModes, record: SetupRows) -> tuple[GivenModes, SetupRows]:
    """Modes of a whole campaign are judged on the channels that this setup has."""
    if given.shapes is None or given.shape_variance is None:
        return given, record
    own = {name_key(channel.name) for channel in record.channels}
    rows = [k for k, name in enumerate(given.channels) if name_key(name) in own]
    if len(given.channels) > len(own) and len(rows) == len(own):
        given = replace(
            given,
            shapes=given.shapes[rows],
            shape_variance=given.shape_variance[rows],
            channels=[given.channels[k] for k in rows],
        )
    return given, aligned(record, given.channels, record.setup.rate_hz, given.origin)


def _criterion(
    given: GivenModes, found: Validation, projection: Real, gains: Complex, alpha: float
) -> dict[str, Any]:
    pole_variance = np.column_stack([given.frequency_std / given.frequency, given.damping_std]) ** 2
    shape_covariance = None
    if given.shapes is not None and given.shape_variance is not None:
        sizes = np.sum(np.abs(projection @ (given.shapes / gains)) ** 2, axis=0)
        variance = (given.shape_variance / np.abs(gains) ** 2 / sizes).T
        shape_covariance = projection * variance[:, None] @ projection.T
    verdict = judge_given(found, pole_variance, shape_covariance)
    p_value = verdict.p_value if verdict.tested.all() else 0.0
    return {
        "statistic": -2 * np.log(max(p_value, SMALLEST_P)),
        "p_value": p_value,
        "chi2": verdict.chi2.sum(),
        "degrees_of_freedom": verdict.freedom.sum(),
        "fits": p_value > alpha,
        "given_frequency": given.frequency,
        "given_damping": given.damping,
        "tested": verdict.tested,
        "mode_p_value": verdict.mode_p_values * verdict.tested,
        "mode_aspect_p_value": verdict.mode_p,
    }


def _minimiser(found: Validation, projection: Real, gains: Complex) -> dict[str, Any]:
    given = found.signature
    poles, components = given.changed(found.best.change)
    shapes = np.linalg.pinv(projection) @ components * gains
    shapes = shapes / shapes[np.abs(shapes).argmax(axis=0), np.arange(len(poles))]
    frequency = frequency_of(given.poles[:, None] * np.exp(found.grid[:, 0]))
    damping = damping_of(given.poles[:, None] * np.exp(1j * found.grid[:, 1]))

    def intervals(grids: Sequence[Real], roots: Sequence[Real]) -> Real:
        pairs = zip(grids, roots, strict=True)
        return np.array([profile_interval(*pair, _DEVIATIONS_95) for pair in pairs])

    return {
        "frequency": frequency_of(poles),
        "damping": damping_of(poles),
        "shape": shapes.T,
        "mac": mac(given.shapes, components).diagonal().copy(),
        "frequency_interval": intervals(list(frequency), list(found.roots[:, 0])),
        "damping_interval": intervals(list(damping), list(found.roots[:, 1])),
        "profile_frequency": frequency,
        "profile_damping": damping,
        "frequency_chi2": found.roots[:, 0] ** 2,
        "damping_chi2": found.roots[:, 1] ** 2,
    }

"""Set up the guard against oscillation from what a baseline, or an older saved state, knows."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.detection.baseline import Baseline
from eigenwatch.tasks.detection.residual import Correlations
from eigenwatch.tasks.flutter.guard import GUARD_SHARE, Guard, start_guard
from eigenwatch.tasks.flutter.increments import Limit
from eigenwatch.tasks.flutter.lines import LINE_WANDER, undamped_lines
from eigenwatch.tasks.flutter.stream import BandStream
from eigenwatch.tasks.signal.decimation import USABLE_BAND
from eigenwatch.tasks.subspace.modal import frequency_of


def guard_from_baseline(
    dataset: xr.Dataset, healthy: Baseline, limits: Sequence[Limit], false_alarm_time: float
) -> tuple[Guard, list[str]]:
    """The guard, and warnings about where it is deaf."""
    poles, rate, highest = healthy.signature.poles, dataset.attrs["rate_hz"], np.inf
    if "line_frequency" in dataset:
        line_hz, power = dataset.line_frequency.values, dataset.line_power.values
    else:
        bands = [model.covariances.correlations() for model in healthy.bands]
        line_hz, power, highest = _lines_in(bands, len(poles), len(healthy.projection), rate)
    watched = frequency_of(poles[[k for limit in limits for k in limit.modes]])
    # A watched mode that is below its critical damping in the baseline is no machine's line.
    unsafe = [x.modes[0] for x in limits if not x.signs and x.value(poles) < x.critical]
    machines = (np.abs(line_hz[:, None] / frequency_of(poles[unsafe]) - 1) > LINE_WANDER).all(
        axis=1
    )
    line_hz, power = line_hz[machines], power[machines]
    guard = start_guard(
        healthy.projection,
        rate,
        np.delete(poles, unsafe),
        watched.min(),
        (line_hz, power),
        false_alarm_time / GUARD_SHARE,
        highest_hz=highest,
    )
    near = np.abs(line_hz[:, None] / watched - 1).min(axis=1) < 2 * LINE_WANDER
    return guard, [
        f"the baseline has a steady oscillation at {each:.4g} Hz, near a watched mode, and the "
        "guard takes it for a machine's; if it was flutter, make the baseline at a lower speed"
        for each in line_hz[near]
    ]


def guard_from_streams(
    streams: Sequence[BandStream], rate_hz: float, false_alarm_time: float, n_rows: int
) -> Guard:
    """For a state that was saved without a guard. It starts with the next row."""
    references = [stream.reference for stream in streams]
    poles: Complex = np.concatenate([each.poles for each in references])
    projection = np.vstack([each.projection for each in references])
    bands = [each.correlations() for each in references]
    line_hz, power, highest = _lines_in(bands, len(poles), len(projection), rate_hz)
    watched = [
        frequency_of(s.reference.poles)[k] for s in streams for x in s.limits for k in x.modes
    ]
    return start_guard(
        projection,
        rate_hz,
        poles,
        min(watched),
        (line_hz, power),
        false_alarm_time / GUARD_SHARE,
        highest_hz=highest,
        first_row=n_rows,
    )


def _lines_in(
    bands: Sequence[Correlations], n_modes: int, n_components: int, rate_hz: float
) -> tuple[Real, Real, float]:
    """The lines that covariances show, their power, and the frequency up to which they can."""
    line_hz = np.concatenate([undamped_lines(band, n_modes) for band in bands])
    top = max(band.rate_hz for band in bands)
    # No line had more than a component's whole variance.
    power = np.ones((len(line_hz), n_components))
    return line_hz, power, USABLE_BAND * top if top < rate_hz else np.inf

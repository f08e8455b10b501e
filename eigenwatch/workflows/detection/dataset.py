"""Put the tests of many records into one dataset."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.damage import DAMAGE_FORMAT, damage_variables, together_variables
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.detection.chi_square import ASPECT_SHARES, ASPECTS, Verdict
from eigenwatch.tasks.detection.laws import SMALLEST_P, shared_level
from eigenwatch.tasks.detection.outcome import RecordVerdict, rank_p_value
from eigenwatch.tasks.detection.spectra import level_spectrum
from eigenwatch.tasks.detection.wording import describe_change
from eigenwatch.workflows.detection.healthy import USUAL_ALPHA, Healthy

# A change of frequency as sure as this is named first, though a shape's may be surer still. It is
# what an engineer can act on, and no sensor causes it.
_SURE_FREQUENCY = 1e-3
_SPECTRUM_LINES, _SPECTRUM_MARGIN = 400, 1.3
_MOST_WARNINGS = 10


@dataclass(frozen=True)
class TestedRecord:
    """`baseline` is the position of the baseline that the record was tested against."""

    __test__ = False

    baseline: int
    outcome: RecordVerdict
    spectrum: Real


def spectrum_lines(baselines: Sequence[Healthy]) -> Real:
    hertz = np.concatenate([each.dataset.frequency.values for each in baselines])
    highest = min(_SPECTRUM_MARGIN * hertz.max(), baselines[0].dataset.attrs["rate_hz"] / 2)
    return np.geomspace(hertz.min() / _SPECTRUM_MARGIN, highest, _SPECTRUM_LINES, endpoint=False)


def damage_dataset(
    campaign: Campaign,
    baselines: Sequence[Healthy],
    tested: Sequence[TestedRecord],
    temperatures: Real,
    alpha: float,
    threshold: str,
) -> xr.Dataset:
    channels = list(dict.fromkeys(name for each in baselines for name in each.channels))
    labels = [each.name or f"baseline {k + 1}" for k, each in enumerate(baselines)]
    lines, rows = spectrum_lines(baselines), []
    for record, temperature in zip(tested, temperatures, strict=True):
        outcome, healthy = record.outcome, baselines[record.baseline]
        p_value = outcome.verdict.p_value
        if threshold == "histogram":
            p_value = rank_p_value(p_value, _histogram(healthy, temperature))
        row = {
            "plain_chi2": outcome.plain_chi2,
            "baseline": labels[record.baseline],
            "temperature": temperature,
            "level": outcome.level,
            "outside_conditions": ", ".join(outcome.outside),
            "spectrum": record.spectrum.astype(np.float32),
        }
        faults = _sensor_columns(healthy.sensor_faults(outcome), channels)
        rows.append(_verdict_row(outcome.verdict, p_value, healthy, alpha) | row | faults)
    values = {name: _stacked([row[name] for row in rows]) for name in rows[0]}
    values["baseline_spectrum"] = np.array(
        [
            level_spectrum([(m.covariances.padded, m.covariances.rate_hz) for m in bands], lines)
            for bands in (each.baseline.bands for each in baselines)
        ]
    )
    times = [setup.start_time for setup in campaign.setups]
    coordinates = {
        "record": np.array([setup.name for setup in campaign.setups], object),
        "time": (
            "record",
            np.array([t and t.replace(tzinfo=None) for t in times], "datetime64[ns]"),
        ),
        "mode": np.arange(1, values["frequency"].shape[1] + 1),
        "aspect": np.array(ASPECTS, object),
        "channel": np.array(channels, object),
        "line": ("line", lines, {"units": "Hz"}),
    }
    attributes = DAMAGE_FORMAT.stamp() | {
        "name": campaign.name,
        "settings": {"alpha": float(alpha), "threshold": threshold},
        "self_checks": [
            {"baseline": label} | each.self_check
            for label, each in zip(labels, baselines, strict=True)
        ],
        "findings": [
            {"setup": setup.name, **asdict(finding)}
            for setup in campaign.setups
            for finding in setup.findings
        ],
        "warnings": _warnings(campaign, baselines, tested),
    }
    return xr.Dataset(damage_variables(values), coordinates, attributes)


def with_together(
    result: xr.Dataset, verdict: Verdict, healthy: Healthy, alpha: float
) -> xr.Dataset:
    return result.assign(together_variables(_verdict_row(verdict, verdict.p_value, healthy, alpha)))


def _verdict_row(
    verdict: Verdict, p_value: float, healthy: Healthy, alpha: float
) -> dict[str, Any]:
    alarm = p_value <= alpha and bool(verdict.tested.any() or verdict.lost.any())
    row = {
        "statistic": -2 * np.log(max(verdict.p_value, SMALLEST_P)),
        "p_value": p_value,
        "alarm": alarm,
        "chi2": verdict.chi2.sum(),
        "degrees_of_freedom": verdict.freedom.sum(),
        "aspect_p_value": verdict.aspect_p,
        "frequency": healthy.dataset.frequency.values,
    } | diagnosis(verdict, alarm=alarm, alpha=alpha)
    return row | dict(zip(("finding", "advice"), describe_change(row), strict=True))


def diagnosis(verdict: Verdict, *, alarm: bool, alpha: float = USUAL_ALPHA) -> dict[str, Any]:
    """Each mode's change, and what changed most surely."""

    def where_tested(values: Real) -> Real:
        return np.where(verdict.tested, values, np.nan)

    pole, detectable = verdict.deviation[:, 0], verdict.detectable(alpha)
    frequency_std = np.sqrt(verdict.pole_std[:, 0] ** 2 + verdict.frequency_doubt)
    kind = int(np.argmin(verdict.aspect_p / ASPECT_SHARES))
    kind = 0 if verdict.aspect_p[0] < _SURE_FREQUENCY else kind
    worst, aspect = (
        int(np.where(verdict.tested, verdict.mode_squares[:, kind], -np.inf).argmax()),
        ASPECTS[kind],
    )
    if verdict.lost.any():
        worst, aspect = int(verdict.lost.argmax()), "lost"
    return {
        "changed_mode": worst + 1 if alarm else 0,
        "changed_aspect": aspect if alarm else "",
        "tested": verdict.tested,
        "mode_p_value": verdict.mode_p_values,
        "mode_aspect_p_value": verdict.mode_p,
        "directional_p_value": verdict.directional_p,
        "frequency_change": where_tested(np.expm1(pole.real)),
        "frequency_change_std": where_tested(frequency_std),
        "damping_change": where_tested(pole.imag),
        "damping_change_std": where_tested(verdict.pole_std[:, 1]),
        "mac": where_tested(verdict.mac),
        "detectable_frequency_change": detectable[:, 0],
        "detectable_damping_change": detectable[:, 1],
    }


def _histogram(healthy: Healthy, temperature: float) -> Real:
    """The healthy records' p-values, widened as a tested record's is."""
    baseline = healthy.baseline
    held_out = baseline.held_out_p_values[int(not np.isnan(temperature))]
    widened = held_out ** (1 / baseline.statistics_at(temperature).widening)
    return shared_level(widened, ASPECT_SHARES)


def _sensor_columns(faults: list[dict[str, Any]], channels: list[str]) -> dict[str, np.ndarray]:
    by_name = {fault["channel"]: fault for fault in faults}

    def column(key: str, blank: Any, dtype: type) -> np.ndarray:
        return np.array([by_name.get(name, {}).get(key, blank) for name in channels], dtype)

    return {
        "sensor_faults": column("kind", "", object),
        "sensor_gain": column("gain", np.nan, float),
        "sensor_delay": column("delay_s", np.nan, float),
        "sensor_message": column("message", "", object),
    }


def _stacked(values: list[Any]) -> np.ndarray:
    """Baselines may differ in their number of modes; those that one lacks are NaN."""
    if isinstance(values[0], str):
        return np.array(values, object)
    if len({np.shape(value) for value in values}) == 1:
        return np.array(values)
    first = values[0]
    blank = False if first.dtype == bool else np.nan
    table = np.full((len(values), max(map(len, values)), *first.shape[1:]), blank)
    for row, value in zip(table, values, strict=True):
        row[: len(value)] = value
    return table


def _warnings(
    campaign: Campaign, baselines: Sequence[Healthy], tested: Sequence[TestedRecord]
) -> list[str]:
    """A sensor that fails in many records is named once."""
    sensors: dict[tuple[str, str], list[str]] = {}
    untested = []
    for setup, record in zip(campaign.setups, tested, strict=True):
        place, healthy = setup.origin or setup.name, baselines[record.baseline]
        for fault in healthy.sensor_faults(record.outcome):
            key = (fault["channel"], fault["kind"])
            sensors.setdefault(key, []).append(f"{place}: {fault['message']}")
        untested += [f"{place}: {text}" for text in _untested(record.outcome.verdict, healthy)]
    if len(untested) > _MOST_WARNINGS:
        more = len(untested) - _MOST_WARNINGS
        untested[_MOST_WARNINGS:] = [f"{more} more records show few or none of the modes"]
    faults = [
        texts[0] + f" ({len(texts)} records have this fault)" * (len(texts) > 1)
        for texts in sensors.values()
    ]
    return [warning for each in baselines for warning in each.warnings] + faults + untested


def _untested(verdict: Verdict, healthy: Healthy) -> Iterable[str]:
    count, wanted = int(verdict.tested.sum()), int(healthy.baseline.statistics.reliable.sum())
    if verdict.lost.any():
        return
    if not count:
        yield (
            "none of the baseline's modes shows in it, so nothing could be tested; check the "
            "sensors"
        )
    elif 2 * count <= wanted:
        yield f"only {count} of the baseline's {wanted} modes could be tested in it"

"""Put the tests of many records into one dataset."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.damage import DAMAGE_FORMAT, damage_variables
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.detection.chi_square import ASPECTS, Verdict, tail
from eigenwatch.tasks.detection.outcome import RecordVerdict, rank_p_value


def damage_dataset(
    campaign: Campaign,
    baselines: Sequence[tuple[xr.Dataset, str]],
    matched: Sequence[tuple[int, RecordVerdict]],
    temperatures: Real,
    alpha: float,
    threshold: str,
) -> xr.Dataset:
    """`matched` has, for each record, the position of its baseline and its outcome."""
    frequencies = [dataset.frequency.values for dataset, _ in baselines]
    rows = []
    for (k, outcome), temperature in zip(matched, temperatures, strict=True):
        verdict, (healthy, name) = outcome.verdict, baselines[k]
        p_value = theory = verdict.p_value
        if threshold == "histogram":
            held_out = "record_p_value" + ("" if np.isnan(temperature) else "_by_temperature")
            p_value = rank_p_value(theory, healthy[held_out].values)
        row = {
            "statistic": -2 * np.log(theory),
            "p_value": p_value,
            "alarm": p_value <= alpha,
            "chi2": verdict.chi2.sum(),
            "degrees_of_freedom": verdict.freedom.sum(),
            "plain_chi2": outcome.plain_chi2,
            "aspect_p_value": verdict.aspect_p,
            "baseline": name or f"baseline {k + 1}",
            "temperature": temperature,
            "level": outcome.level,
            "outside_conditions": ", ".join(outcome.outside),
            "frequency": frequencies[k],
        }
        rows.append(row | diagnosis(verdict, alarm=p_value <= alpha))
    values = {name: _stacked([row[name] for row in rows]) for name in rows[0]}
    times = [setup.start_time for setup in campaign.setups]
    coordinates = {
        "record": np.array([setup.name for setup in campaign.setups], object),
        "time": (
            "record",
            np.array([t and t.replace(tzinfo=None) for t in times], "datetime64[ns]"),
        ),
        "mode": np.arange(1, values["frequency"].shape[1] + 1),
        "aspect": np.array(ASPECTS, object),
    }
    attributes = DAMAGE_FORMAT.stamp() | {
        "name": campaign.name,
        "settings": {"alpha": float(alpha), "threshold": threshold},
        "findings": [
            {"setup": setup.name, **asdict(finding)}
            for setup in campaign.setups
            for finding in setup.findings
        ],
        "warnings": list(_warnings(campaign, [outcome for _, outcome in matched])),
    }
    return xr.Dataset(damage_variables(values), coordinates, attributes)


def diagnosis(verdict: Verdict, *, alarm: bool) -> dict[str, Any]:
    def where_tested(values: Real) -> Real:
        return np.where(verdict.tested, values, np.nan)

    pole, across = verdict.deviation[:, 0], np.sum(np.abs(verdict.deviation[:, 1:]) ** 2, axis=1)
    worst = int(verdict.mode_p_values.argmin())
    aspect = "lost" if verdict.lost[worst] else ASPECTS[verdict.mode_p[worst].argmin()]
    n_parameters = np.full(len(pole), 2 * verdict.deviation.shape[1])
    return {
        "changed_mode": worst + 1 if alarm else 0,
        "changed_aspect": aspect if alarm else "",
        "tested": verdict.tested,
        "mode_p_value": verdict.mode_p_values,
        "mode_aspect_p_value": verdict.mode_p,
        "directional_p_value": tail(verdict.directional_chi2, n_parameters),
        "frequency_change": where_tested(np.expm1(pole.real)),
        "frequency_change_std": where_tested(verdict.pole_std[:, 0]),
        "damping_change": where_tested(pole.imag),
        "damping_change_std": where_tested(verdict.pole_std[:, 1]),
        "mac": where_tested(1 / (1 + across)),
    }


def _stacked(values: list[Any]) -> np.ndarray:
    """Baselines may differ in their number of modes; those that one lacks are NaN."""
    if isinstance(values[0], str):
        return np.array(values, object)
    if not np.ndim(values[0]):
        return np.array(values)
    first = values[0]
    blank = False if first.dtype == bool else np.nan
    table = np.full((len(values), max(map(len, values)), *first.shape[1:]), blank)
    for row, value in zip(table, values, strict=True):
        row[: len(value)] = value
    return table


def _warnings(campaign: Campaign, outcomes: Sequence[RecordVerdict]) -> Iterable[str]:
    for setup, outcome in zip(campaign.setups, outcomes, strict=True):
        if not outcome.verdict.tested.any():
            yield (
                f"{setup.origin or setup.name}: none of the baseline's modes shows in it, so "
                "nothing could be tested; check the sensors"
            )

"""The words of a damage report: its verdict, the sensors' faults and the baseline's self-check.

A result of the first release lacks some of the variables, and its report then lacks those parts.
"""

import numpy as np
import xarray as xr

from eigenwatch.report.page import Block, Notices, Table

_MOST_ALARMS, _MOST_FAULTS = 200, 200


def together_of(result: xr.Dataset) -> xr.Dataset | None:
    """The test of all records together, under the names that one record's variables have."""
    names = {name: str(name).removeprefix("together_") for name in result.data_vars}
    own = {name: short for name, short in names.items() if name != short}
    return result[list(own)].rename(own).assign_coords(record="all records") if own else None


def notices(result: xr.Dataset) -> list[Notices]:
    surest = np.argsort(-result.statistic.values, kind="stable")
    alarming = [result.isel(record=k) for k in surest[result.alarm.values[surest]][:_MOST_ALARMS]]
    together = together_of(result)
    if together and together.alarm:
        alarming.insert(0, together)
    advice = dict.fromkeys(each.advice.item() for each in alarming if "advice" in each)
    checks = result.attrs.get("self_checks", [])
    doubtful = [check for check in checks if check["verdict"] in ("failed", "unchecked")]
    found = [
        Notices([_finding(each) for each in alarming], "alarm"),
        Notices([f"What to check: {text}" for text in advice], "note"),
        Notices(result.attrs["warnings"]),
    ]
    n_tested = int(result.tested.any("mode").sum())
    if not alarming and n_tested:
        earned = n_tested == result.sizes["record"] and not doubtful
        text = f"None of the {n_tested} tested records differs from the baseline beyond chance."
        reach = "".join(f" {check['reach']}" for check in checks[:1])
        found.append(Notices([text + reach], "good" if earned else "note"))
    found.append(Notices([check["message"] for check in checks if check not in doubtful], "note"))
    return [each for each in found if each.messages]


def _finding(record: xr.Dataset) -> str:
    mode = int(record.changed_mode)
    text = f"Mode {mode} ({float(record.frequency[mode - 1]):.4g} Hz) changed most surely."
    if "finding" in record:
        text = record.finding.item()
    where = record.likeliest_elements.item() if "likeliest_elements" in record else ""
    place = f"; likeliest place: {where}" if where else ""
    return f"{record.record.item()}: {text} (p = {float(record.p_value):.2g}{place})"


def sensor_blocks(result: xr.Dataset) -> list[Block]:
    if "sensor_faults" not in result:
        return []
    kinds, gains, delays = (result[f"sensor_{name}"].values for name in ("faults", "gain", "delay"))
    rows = [
        (
            result.record.values[record],
            result.channel.values[channel],
            kinds[record, channel],
            f"{gains[record, channel]:.4g}",
            f"{1e3 * delays[record, channel]:+.2f}",
        )
        for record, channel in np.argwhere(kinds != "")[:_MOST_FAULTS]
    ]
    if not rows:
        return ["No sensor's gain or delay has changed beyond chance."]
    words = ("Record", "Channel", "Fault")
    return [
        "These faults are no damage, and raise no alarm. The test corrected a gain or a delay, and "
        "left out a channel that is dead or missing.",
        Table((*words, "Gain", "Delay ms"), rows, words=words),
    ]


def baseline_blocks(result: xr.Dataset) -> list[Block]:
    return [
        f"{check['baseline']}: {check['message']} {check['reach']} {check['learn_again']}".strip()
        for check in result.attrs.get("self_checks", [])
    ]

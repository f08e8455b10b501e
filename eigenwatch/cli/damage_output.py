"""Baselines, damage tests and validations on the terminal and as JSON."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eigenwatch.cli.modes_output import print_remarks, with_spread
from eigenwatch.cli.output import print_json, print_line, print_note, print_table

if TYPE_CHECKING:
    import xarray as xr

_VERDICT_KEYS = (
    *("statistic", "p_value", "alarm", "chi2", "degrees_of_freedom"),
    *("changed_mode", "changed_aspect", "finding", "advice"),
)
_RECORD_KEYS = ("plain_chi2", "baseline", "temperature", "level")
_BASELINE_KEYS = {
    "frequency_hz": "frequency",
    "frequency_std_hz": "frequency_std",
    "damping_ratio": "damping",
} | {
    key: key
    for key in (
        *("damping_std", "reliable", "shown_share", "frequency_scatter"),
        *("detectable_frequency_change", "detectable_damping_change"),
    )
}
_FAULT_KEYS = {
    "channel": "channel",
    "kind": "sensor_faults",
    "gain": "sensor_gain",
    "delay_s": "sensor_delay",
    "message": "sensor_message",
}
_MODE_KEYS = {"frequency_hz": "frequency", "p_value": "mode_p_value"} | {
    key: key
    for key in (
        *("tested", "directional_p_value", "frequency_change", "frequency_change_std"),
        *("damping_change", "damping_change_std", "mac"),
        *("detectable_frequency_change", "detectable_damping_change"),
    )
}
_ELEMENT_KEYS = {"name": "element", "group": "element_group", "chi2": "element_chi2"} | {
    key: key for key in ("stiffness_change", "stiffness_change_std")
}
_VALIDATED_KEYS = {
    "given_frequency_hz": "given_frequency",
    "given_damping_ratio": "given_damping",
    "tested": "tested",
    "p_value": "mode_p_value",
    "frequency_hz": "frequency",
    "damping_ratio": "damping",
    "frequency_interval_hz": "frequency_interval",
    "damping_interval": "damping_interval",
    "mac": "mac",
}


def show_baseline(healthy: "xr.Dataset", path: Path, *, json: bool) -> None:
    print_remarks(healthy)
    modes = _entries(healthy, _BASELINE_KEYS)
    p_values = healthy.record_p_value_by_temperature.dropna("record").values
    if json:
        facts = (
            "bands",
            "hidden_conditions",
            "by_temperature",
            "self_check",
            "left_out",
            "warnings",
        )
        content = {
            "channels": healthy.channel.values,
            "modes": modes,
            "held_out_p_values": p_values,
        }
        print_json(content | {key: healthy.attrs[key] for key in facts})
        return
    for band in healthy.attrs["bands"]:
        print_line(
            f"Modes {band['modes'][0] + 1} to {band['modes'][-1] + 1}: "
            f"decimation {band['decimation']}, {band['block_rows']} block rows"
        )
    rows = [
        (
            number,
            *with_spread(mode["frequency_hz"], mode["frequency_std_hz"]),
            *with_spread(100 * mode["damping_ratio"], 100 * mode["damping_std"], 3),
            f"{mode['shown_share']:.0%}",
            *(
                f"{100 * mode[key]:.2f}" if mode["reliable"] else "not tested"
                for key in ("frequency_scatter", "detectable_frequency_change")
            ),
        )
        for number, mode in enumerate(modes, 1)
    ]
    seen = ("shown in", "scatter %", "detects %")
    print_table(("mode", "frequency Hz", "std", "damping %", "std", *seen), rows)
    for mode in healthy.attrs["left_out"]:
        print_line(f"Left out {mode['frequency_hz']:.4g} Hz: {mode['reason']}")
    if healthy.attrs["by_temperature"]:
        degrees = healthy.record_temperature.values
        print_line(
            f"Learned the effect of temperature from {degrees.min():g} to {degrees.max():g} °C"
        )
    elif count := healthy.attrs["hidden_conditions"]:
        print_line(f"Learned {count} pattern(s) in which healthy frequencies move together")
    _print_self_check(healthy.attrs["self_check"])
    print_note(f"The baseline is in {path}")


def show_damage(result: "xr.Dataset", folder: Path | None, *, json: bool) -> None:
    print_remarks(result)
    records = [_record(result.isel(record=k)) for k in range(result.sizes["record"])]
    together = _together(result) if "together_alarm" in result else None
    if json:
        content = {k: result.attrs[k] for k in ("settings", "self_checks", "warnings")}
        print_json({"records": records} | ({"together": together} if together else {}) | content)
    else:
        listed = [*records, *([together] if together else [])]
        rows = [
            (
                each["name"],
                f"{each['statistic']:.1f}",
                f"{each['p_value']:.2g}",
                "ALARM" if each["alarm"] else "no" if _tested(each) else "NOT TESTED",
                _remark(each),
            )
            for each in listed
        ]
        print_table(("record", "statistic", "p-value", "alarm", ""), rows, left=(0, 3, 4))
        level, alarms = result.attrs["settings"]["alpha"], int(result.alarm.sum())
        print_line(f"{alarms} of {len(records)} records alarm at the level {level:g}")
        worst = max(listed, key=lambda each: (each["alarm"], each["statistic"]))
        if worst["alarm"]:
            print_line(f"{worst['name']}: {worst['finding']}")
            print_line(worst["advice"])
        for check in result.attrs["self_checks"]:
            _print_self_check(check)
    if folder:
        print_note(f"Results and report.html are in {folder}")


def show_validation(result: "xr.Dataset", folder: Path | None, *, json: bool) -> None:
    print_remarks(result)
    modes = _entries(result, _VALIDATED_KEYS)
    if json:
        for mode, shape in zip(modes, result["shape"].values, strict=True):
            mode |= {"shape_real": shape.real, "shape_imag": shape.imag}
        keys = ("statistic", "p_value", "fits", "chi2", "degrees_of_freedom")
        content = {key: result[key].values for key in keys} | {"modes": modes}
        print_json(content | {"channels": result.channel.values, "warnings": result.warnings})
    else:
        rows = [
            (
                f"{mode['given_frequency_hz']:#.5g}",
                f"{100 * mode['given_damping_ratio']:#.3g}",
                f"{mode['p_value']:.2g}",
                _with_interval(mode["frequency_hz"], mode["frequency_interval_hz"], 5),
                _with_interval(100 * mode["damping_ratio"], 100 * mode["damping_interval"], 3),
            )
            for mode in modes
        ]
        best = ("best Hz (95 %)", "best damping % (95 %)")
        print_table(("given Hz", "given damping %", "p-value", *best), rows)
        print_line(
            f"The modes {'fit' if result.fits else 'do not fit'} the record: χ² = "
            f"{float(result.chi2):.1f} on {int(result.degrees_of_freedom)} degrees of freedom, "
            f"p = {float(result.p_value):.2g}"
        )
    if folder:
        print_note(f"Results and report.html are in {folder}")


def _entries(dataset: "xr.Dataset", keys: Mapping[str, str]) -> list[dict[str, Any]]:
    columns = (dataset[name].values for name in keys.values())
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def _print_self_check(check: Mapping[str, Any]) -> None:
    print_line(f"{check['message']} {check['learn_again']}".strip())
    print_line(check["reach"])


def _record(record: "xr.Dataset") -> dict[str, Any]:
    content = {"name": record.record.item()} | _verdict(record)
    content |= {key: record[key].item() for key in _RECORD_KEYS}
    content["outside_conditions"] = _items(record.outside_conditions.item())
    content["sensor_faults"] = [each for each in _entries(record, _FAULT_KEYS) if each["kind"]]
    return content


def _together(result: "xr.Dataset") -> dict[str, Any]:
    names = {name: str(name).removeprefix("together_") for name in result.data_vars}
    own = {name: short for name, short in names.items() if name != short}
    return {"name": "all together"} | _verdict(result[list(own)].rename(own))


def _tested(record: Mapping[str, Any]) -> bool:
    return any(mode["tested"] for mode in record["modes"])


def _verdict(record: "xr.Dataset") -> dict[str, Any]:
    aspects = [f"{aspect}_p_value" for aspect in record.aspect.values]
    modes = [
        mode | dict(zip(aspects, p_values, strict=True))
        for mode, p_values in zip(
            _entries(record, _MODE_KEYS), record.mode_aspect_p_value.values, strict=True
        )
        if math.isfinite(mode["frequency_hz"])
    ]
    content = {key: record[key].item() for key in _VERDICT_KEYS}
    content |= dict(zip(aspects, record.aspect_p_value.values, strict=True))
    content["modes"] = modes
    if "element" in record.dims:
        content["elements"] = elements = _entries(record, _ELEMENT_KEYS)
        best = max(elements, key=lambda element: element["chi2"])["group"]
        likeliest = [element["name"] for element in elements if element["group"] == best]
        content["likeliest_elements"] = likeliest if content["alarm"] else []
    return content


def _items(text: str) -> list[str]:
    return text.split(", ") if text else []


def _remark(record: dict[str, Any]) -> str:
    parts = []
    if number := record["changed_mode"]:
        mode = record["modes"][number - 1]
        change = {
            "frequency": f"frequency {mode['frequency_change']:+.2%}",
            "damping": f"damping {100 * mode['damping_change']:+.2f} points",
            "shape": f"shape (MAC {mode['mac']:.4f})",
            "lost": "gone",
        }[record["changed_aspect"]]
        parts.append(f"mode {number} ({mode['frequency_hz']:.4g} Hz): {change}")
    if names := record.get("likeliest_elements"):
        best = max(record["elements"], key=lambda element: element["chi2"])
        parts.append(f"{' or '.join(names)}: stiffness {best['stiffness_change']:+.0%}")
    parts += [f"sensor {f['channel']}: {f['kind']}" for f in record.get("sensor_faults", ())]
    if record.get("outside_conditions"):
        parts.append(f"outside the baseline's {' and '.join(record['outside_conditions'])}")
    if untested := sum(not mode["tested"] for mode in record["modes"]):
        parts.append(f"{untested} mode(s) not tested")
    return "; ".join(parts)


def _with_interval(value: float, interval: Any, digits: int) -> str:
    if not math.isfinite(value):
        return "not found"
    low, high = (f"{bound:#.{digits}g}" if math.isfinite(bound) else "open" for bound in interval)
    return f"{value:#.{digits}g} ({low} to {high})"

"""The table of a comparison, for the terminal and for the report."""

import numpy as np
import xarray as xr

from eigenwatch.report.intervals import UNKNOWN


def pair_table(comparison: xr.Dataset) -> tuple[list[str], list[tuple[str, ...]]]:
    """Headings and rows, by frequency: the pairs, and the modes that only one set has."""
    others = comparison.other_mode.values.tolist()
    partner = [others.index(each) if each else -1 for each in comparison.partner.values]
    alone = [k for k in range(len(others)) if k not in partner]
    own, theirs = [*range(len(partner)), *[-1] * len(alone)], [*partner, *alone]

    def cells(name: str, style: str, factor: float = 1.0) -> list[str]:
        values = np.append(factor * comparison[name].values, np.nan)
        chosen = values[theirs if name.startswith("other") else own]
        return [format(each, style) if np.isfinite(each) else UNKNOWN for each in chosen]

    def result(k: int, j: int) -> str:
        grades = [comparison.grade.values[k] * (k >= 0)] if len(partner) else [""]
        grades += [comparison.other_grade.values[j] * (j >= 0)] if others else [""]
        doubt = {1: "tentative", 2: "the other is tentative", 3: "both are tentative"}.get(
            (grades[0] == "tentative") + 2 * (grades[1] == "tentative"), ""
        )
        verdict = "no partner" if k < 0 else comparison.verdict.values[k]
        return "; ".join(filter(None, [verdict, doubt]))

    columns = {
        "mode": cells("mode", ".0f"),
        "Hz": cells("frequency", "#.5g"),
        "other mode": cells("other_mode", ".0f"),
        "other Hz": cells("other_frequency", "#.5g"),
        "MAC": cells("partner_mac", ".3f"),
        "frequency change": cells("frequency_change", "+z.2%"),
        "in std": cells("frequency_deviations", "+z.1f"),
        "damping change": cells("damping_change", "+z.2%"),
        "in std ": cells("damping_deviations", "+z.1f"),
        "result": [result(k, j) for k, j in zip(own, theirs, strict=True)],
    }
    shown = {name: each for name, each in columns.items() if set(each) - {"", UNKNOWN}}
    frequency = np.append(comparison.frequency.values, comparison.other_frequency.values[alone])
    rows = list(zip(*shown.values(), strict=True))
    return [name.strip() for name in shown], [rows[k] for k in np.argsort(frequency, kind="stable")]


def summary_line(comparison: xr.Dataset) -> str:
    paired = comparison.partner.values > 0
    text = f"{paired.sum()} of {len(paired)} modes have a partner"
    if np.isfinite(comparison.frequency_deviations.values).any():
        return f"{text}, and {np.sum(comparison.verdict.values == 'agree')} agree with it."
    if not paired.any():
        return f"{text}."
    change = np.abs(comparison.frequency_change.values[paired])
    sizes = f"{change.mean():.1%} on average and {change.max():.1%} at most"
    return f"{text}; their frequencies differ by {sizes}."

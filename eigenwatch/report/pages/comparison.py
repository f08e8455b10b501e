"""The report of a comparison between two sets of modes, and its table."""

import numpy as np
import xarray as xr

from eigenwatch.report.charts import GREY, Axis, Chart, Points, Rule
from eigenwatch.report.heatmap import Heatmap
from eigenwatch.report.page import Block, Notices, Section, Table, render_page
from eigenwatch.report.pages.comparison_table import pair_table, summary_line
from eigenwatch.tasks.shapes.comparing import LEAST_MAC, MOST_DEVIATIONS

_DEVIATIONS = (
    "A difference in deviations is the difference over the root of the sum of both variances. Two "
    f"modes agree if it is within {MOST_DEVIATIONS:g} for frequency and damping, and their MAC is "
    f"at least {LEAST_MAC:g}. Two methods on the same records share much of their error, so they "
    "should agree more closely than that. Their agreement does not confirm the sensors."
)


def comparison_page(comparison: xr.Dataset) -> str:
    first, second = comparison.attrs["labels"]
    headings, rows = pair_table(comparison)
    pairs: list[Block] = [Table(headings, rows, words=("result",)), summary_line(comparison)]
    if np.isfinite(comparison.frequency_deviations.values).any():
        pairs.append(_DEVIATIONS)
    sections = [
        Section("Pairs", pairs),
        Section("Frequencies", _frequencies(comparison)),
        Section("MAC", _mac(comparison)),
    ]
    return render_page(
        comparison.attrs["name"] or "Two sets of modes",
        sections,
        kind="Comparison of modes",
        summary={
            "Modes": f"{comparison.sizes['mode']}, by {first}",
            "Other modes": f"{comparison.sizes['other_mode']}, by {second}",
            "Pairs": int(np.sum(comparison.partner.values > 0)),
            "Shared channels": len(comparison.attrs["channels"]),
        },
        notices=[Notices(comparison.attrs["warnings"])],
    )


def _frequencies(comparison: xr.Dataset) -> list[Block]:
    if not (comparison.partner.values > 0).any():
        return []
    hover = {"Mode": comparison.mode.values, "MAC": comparison.partner_mac.values.round(3)}
    change = 100 * comparison.frequency_change.values
    points = Points(comparison.frequency.values, change, size=4, hover=hover)
    axes = Axis("Frequency (Hz)"), Axis("Difference (%)")
    title = "The other mode's frequency, relative to this one's"
    return [Chart(title, *axes, [points], rules=[Rule(y=0.0, colour=GREY)])]


def _mac(comparison: xr.Dataset) -> list[Block]:
    if not np.isfinite(comparison.mac.values).any():
        return []
    rows = zip(comparison.mode.values, comparison.frequency.values, strict=True)
    heatmap = Heatmap(
        "MAC between the two sets of shapes",
        comparison.mac.values,
        [f"{number} · {frequency:#.4g} Hz" for number, frequency in rows],
        [str(number) for number in comparison.other_mode.values],
        row_label="Mode",
        column_label="Other mode",
        flagged=comparison.partner.values[:, None] == comparison.other_mode.values,
    )
    return [heatmap, "The MAC is 1 for equal shapes and 0 for orthogonal ones. Pairs are outlined."]

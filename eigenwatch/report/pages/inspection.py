"""The report of the records themselves."""

import numpy as np
import xarray as xr

from eigenwatch.report.page import Block, Folded, Notices, Section, Table, render_page
from eigenwatch.report.pages import inspection_charts as charts

_CHANNELS_IN_A_CHART = 8
# More charts than these make a page slow to open. Those left out are still in the stored result.
_MOST_DRAWN_TRACES, _MOST_DRAWN_SETUPS = 320, 24


def inspection_page(result: xr.Dataset) -> str:
    """The result of `inspect` as one HTML file."""
    names, findings = list(result.setup.values), result.attrs["findings"]
    drawn = _first(names, {each["setup"] for each in findings}, _MOST_DRAWN_SETUPS)
    sections = []
    for name in drawn:
        faulty = {each["channel"] for each in findings if each["setup"] == name}
        blocks = _setup_blocks(
            charts.one_setup(result, name), faulty, _MOST_DRAWN_TRACES // len(drawn)
        )
        sections.append(
            Section(name, blocks if name == drawn[0] else [Folded("Show this record", blocks)])
        )
    messages = [
        f"{each['setup']}{', ' * bool(each['channel'])}{each['channel']}: {each['message']}."
        for each in findings
    ]
    notices = [Notices(messages) if messages else Notices(["Screening found no fault."], "note")]
    if len(drawn) < len(names):
        notices.append(
            Notices(
                [_left_out(len(drawn), len(names), "records", "inspect the others by themselves")],
                "note",
            )
        )
    summary = {
        "Records": len(names),
        "Channels": len(set(result.channel.values)),
        "Duration": f"{float(result.duration.sum()):,.6g} s",
        "Findings": len(findings),
    }
    return render_page(
        result.attrs["name"],
        sections,
        kind="Inspection of the records",
        summary=summary,
        notices=notices,
    )


def channel_table(part: xr.Dataset) -> Table:
    """Of one setup, for the report and the terminal."""
    extremes = np.fmin.reduce(part.low.values, axis=1), np.fmax.reduce(part.high.values, axis=1)
    numbers = np.c_[part["mean"], part["std"], *extremes, 100 * part.missing]
    rows = [
        (name, unit, *(f"{value:.4g}" if np.isfinite(value) else "-" for value in values))
        for name, unit, values in zip(part.channel.values, part.unit.values, numbers, strict=True)
    ]
    headings = ("Channel", "Unit", "Mean", "Std", "Smallest", "Largest", "Missing %")
    return Table(headings, rows, words=headings[:2])


def _setup_blocks(part: xr.Dataset, faulty: set[str], most: int) -> list[Block]:
    names = list(part.channel.values)
    drawn = part.isel(trace=np.isin(names, _first(names, faulty, most)))
    blocks: list[Block] = [f"{float(part.duration):,.6g} s at {float(part.rate_hz):.8g} Hz."]
    table = channel_table(part)
    blocks.append(table if len(names) <= _CHANNELS_IN_A_CHART else Folded("Channels", [table]))
    if drawn.sizes["trace"] < len(names):
        blocks.append(
            _left_out(drawn.sizes["trace"], len(names), "channels", "choose others with --channels")
        )
    blocks += [charts.singular_values_chart(part), charts.spectrogram_chart(part)]
    if not part.compared.all():
        used = ", ".join(part.channel.values[part.compared.values])
        blocks.append(f"The singular values and the spectrogram are of the channels {used}.")
    for at in range(0, drawn.sizes["trace"], _CHANNELS_IN_A_CHART):
        group = drawn.isel(trace=slice(at, at + _CHANNELS_IN_A_CHART))
        own: list[Block] = [*charts.history_charts(group)]
        own += [charts.spectra_chart(alike) for _, alike in group.groupby("unit")]
        if (group.channel != group.coherence_with).any():
            own.append(charts.coherence_chart(group))
        title = f"Channels {group.channel.values[0]} to {group.channel.values[-1]}"
        blocks += [Folded(title, own)] if at and not faulty & set(group.channel.values) else own
    return blocks


def _first(names: list[str], preferred: set[str], most: int) -> list[str]:
    """At most so many of the names, in their order; those with a finding are chosen first."""
    chosen = set(sorted(names, key=lambda name: name not in preferred)[:most])
    return [name for name in names if name in chosen]


def _left_out(drawn: int, count: int, things: str, cure: str) -> str:
    return f"Of {count:,} {things}, {drawn} are drawn, those with findings first; {cure}."

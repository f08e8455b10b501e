"""The report of an identification."""

import re

import numpy as np
import xarray as xr

from eigenwatch.report.intervals import duration
from eigenwatch.report.page import Block, Folded, Notices, Row, Section, render_page
from eigenwatch.report.pages.modes import charts as figures
from eigenwatch.report.pages.modes import tables
from eigenwatch.report.pages.modes.shapes import (
    channel_shapes,
    drawing_gains,
    geometry_shapes,
    texts,
)
from eigenwatch.report.pages.synthesis_tables import removed_tones


def modes_page(modes: xr.Dataset) -> str:
    """The result of `identify` as one HTML file."""
    sections = [
        Section("Modes", _modes(modes)),
        Section("Harmonics", _harmonics(modes)),
        Section("Stabilisation diagram", _stabilisation(modes)),
        Section("Shapes", _shapes(modes)),
        Section("MAC and damping", _comparison(modes)),
        Section("Check per setup", _setups(modes)),
        Section("Data quality", _quality(modes)),
        Section("Settings", _settings(modes)),
    ]
    return render_page(
        modes.attrs["name"] or "Identified modes",
        sections,
        kind="Operational modal analysis",
        summary=_summary(modes),
        notices=_notices(modes),
    )


def _summary(modes: xr.Dataset) -> dict[str, object]:
    bands = modes.attrs["settings"]["bands"]
    return {
        "Modes": modes.sizes["mode"],
        "Range analysed": f"{bands[0]['min_frequency']:.3g} to {bands[-1]['max_frequency']:.4g} Hz",
        "Setups": modes.sizes["setup"],
        "Channels": f"{modes.sizes['channel']:,}",
        "References": int(modes.channel_reference.values.sum()),
        "Recorded": duration(modes.setup_seconds.values.sum()),
        "Sampling rate": f"{modes.attrs['rate_hz']:,g} Hz",
    }


def _notices(modes: xr.Dataset) -> list[Notices]:
    warnings = [_sentence(text, texts(modes.setup)) for text in modes.attrs["warnings"]]
    notes = removed_tones(modes) if "removed_harmonics" in modes.attrs else []
    if findings := modes.attrs["findings"]:
        kinds = ", ".join(dict.fromkeys(finding["kind"] for finding in findings))
        warnings.append(f"Screening has findings about the records ({kinds}); see Data quality.")
    if modes.added_by_user.values.any() or (modes.candidate_verdict.values == "removed").any():
        notes.append("The user has overridden the automatic choice of modes.")
    if not modes.attrs["settings"]["uncertainty"]:
        notes.append("Uncertainty was not computed, so the modes have no intervals.")
    if (enlarged := np.flatnonzero((drawing_gains(modes) != 1).any(axis=0))).size:
        notes.append(
            f"Some channels ({enlarged.size} of {modes.sizes['channel']}, the first "
            f"{texts(modes.channel)[enlarged[0]]}) are far smaller than the others, probably for "
            "their quantity, unit or gain. The shapes show them enlarged, and in phase with the "
            "others up to a sign. The stored shapes, their MPC and their MPD are not changed."
        )
    passed = [] if warnings else ["The analysis raised no warning."]
    return [Notices(warnings), Notices(passed, "good"), Notices(notes, "note")]


def _sentence(message: str, names: list[str]) -> str:
    """A name or a path at the start keeps its spelling."""
    plain_word = re.match("[a-z]+ ", message) and not message.startswith(tuple(names))
    return f"{message[0].upper()}{message[1:]}." if plain_word else f"{message}."


def _modes(modes: xr.Dataset) -> list[Block]:
    if not modes.sizes["mode"]:
        return ["No mode was found. The stabilisation diagram tells why each pole was dropped."]
    intervals = (
        "The intervals, ±1.96 standard deviations, cover the scatter that comes from records of "
        "finite length; they do not cover sensor errors or changes with temperature and load. "
    )
    return [
        tables.modes_table(modes),
        "Frequencies are undamped; damping is in per cent of critical. "
        + (intervals if np.isfinite(modes.frequency_std.values).any() else "")
        + "A shape whose points move in phase has a phase collinearity (MPC) of 1 and a mean phase "
        "deviation (MPD) of 0°. Stable is the share of the higher model orders that have the mode.",
    ]


def _harmonics(modes: xr.Dataset) -> list[Block]:
    if not modes.sizes["harmonic"]:
        return []
    return [
        "These are steady like a machine's tone, not random like a structure's response. "
        "They are not counted as modes.",
        tables.harmonics_table(modes),
    ]


def _stabilisation(modes: xr.Dataset) -> list[Block]:
    blocks: list[Block] = [
        figures.stabilisation_chart(modes),
        "A mode returns at one frequency as the model order grows, and forms a column. On screen, "
        "point at a pole to see why it was kept or dropped. Significance is the correlation that "
        "only this pole explains, over what noise would reach.",
    ]
    if (dropped := tables.dropped_table(modes)).rows:
        advice = "To keep one of them, run: eigenwatch pick FOLDER --add HZ -o NEW_FOLDER"
        title = f"Groups of poles that were examined and dropped ({len(dropped.rows)})"
        blocks.append(Folded(title, [dropped, advice]))
    return blocks


def _shapes(modes: xr.Dataset) -> list[Block]:
    if not modes.sizes["mode"]:
        return []
    known = np.isfinite(modes.shape_real_std.values).any()
    errors = ", and whiskers its 95 % interval" if known else ""
    along: list[Block] = [
        channel_shapes(modes),
        f"Each shape is 1 at its largest channel. Bars show the real part{errors}. "
        "References are orange.",
    ]
    if (placed := geometry_shapes(modes)) is None:
        return [*along, "With a geometry, and channels placed on it, shapes are drawn in space."]
    caption = (
        "The motion is exaggerated and slowed down; colour shows its size, and grey the structure "
        "at rest. Directions that were not measured do not move."
    )
    if unmeasured := np.sum(~placed.measured):
        caption += f" Nodes without a sensor ({unmeasured}) are hollow, and stay at rest."
    return [
        placed,
        caption,
        Folded("The shapes along the channels", along, printed=False),
    ]


def _comparison(modes: xr.Dataset) -> list[Block]:
    if modes.sizes["mode"] < 2:
        return []
    return [
        Row([*figures.mac_heatmaps(modes), figures.damping_chart(modes)]),
        "The modal assurance criterion (MAC) is 1 for equal shapes and 0 for orthogonal ones. A "
        "high value off the diagonal means that the sensors cannot tell two modes apart, or that "
        "one mode was found twice.",
    ]


def _setups(modes: xr.Dataset) -> list[Block]:
    if modes.sizes["setup"] < 2 or not modes.sizes["mode"]:
        return []
    return [
        Row(figures.setup_heatmaps(modes)),
        "The merge allows the excitation to differ between setups, but assumes one structure in "
        "all of them. An outlined amplitude is too faint to stand out of that setup's noise. An "
        "outlined shift differs from the other setups' by more than its scatter explains.",
    ]


def _quality(modes: xr.Dataset) -> list[Block]:
    findings = modes.attrs["findings"]
    channels = tables.channels_table(modes)
    return [
        tables.findings_table(findings) if findings else "No finding is recorded for these data.",
        tables.setups_table(modes),
        "The level is the size of the references' motion, over that in the typical setup.",
        Folded(f"Channels ({len(channels.rows):,})", [channels], printed=len(channels.rows) <= 60),
    ]


def _settings(modes: xr.Dataset) -> list[Block]:
    return [tables.settings_facts(modes), tables.bands_table(modes.attrs["settings"]["bands"])]

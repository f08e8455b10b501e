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
    complexity,
    drawing_gains,
    geometry_shapes,
    picker,
    tentative,
    texts,
)
from eigenwatch.report.pages.synthesis_tables import removed_tones
from eigenwatch.report.shapes import GeometryShapes
from eigenwatch.tasks.arrays import Mask

_BY_ORDER = "A mode returns at one frequency as the model order grows, and forms a column. "
_FROM_SPECTRUM = (
    "Significance is how much better the spectrum is explained with the mode than without it, "
    "over what noise would reach. "
)
_DIAGRAMS = {
    "ssi": _BY_ORDER
    + "Significance is the correlation that only this pole explains, over what noise would reach. ",
    "plscf": _BY_ORDER + _FROM_SPECTRUM,
    "efdd": "A mode shows as a peak of the first singular value, or of the second beside another "
    + "mode. "
    + _FROM_SPECTRUM,
}
_CLICKING = (
    "On screen, point at a marker to see why it was kept or dropped. Click it to see its shape, "
    "and to add it to the modes or remove it."
)
_COMPLEXITY = (
    "Each arrow is one channel's amplitude and phase. If the points of the structure move in "
    "phase, all arrows lie on one line. A fan of arrows means damping that is concentrated in a "
    "few places, close modes, a poor estimate or a sensor that is late. References are orange."
)
# Scatter breaks a true constraint by a few per cent; a wrong sign or gain breaks it by far more.
_WORST_MISFIT = 0.2


def modes_page(modes: xr.Dataset) -> str:
    """The result of `identify` as one HTML file."""
    placed = geometry_shapes(modes)
    diagram = "Stabilisation diagram" if figures.has_orders(modes) else "Singular values"
    sections = [
        Section("Modes", _modes(modes)),
        Section("Harmonics", _harmonics(modes)),
        Section(diagram, _stabilisation(modes)),
        Section("Shapes", _shapes(modes, placed)),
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
        notices=_notices(modes, placed),
    )


def _summary(modes: xr.Dataset) -> dict[str, object]:
    bands, doubtful = modes.attrs["settings"]["bands"], tentative(modes).sum()
    return {
        "Modes": modes.sizes["mode"],
        **({"Of which tentative": int(doubtful)} if doubtful else {}),
        "Method": tables.METHODS[figures.method_of(modes)].rpartition("(")[2].rstrip(")"),
        "Range analysed": f"{bands[0]['min_frequency']:.3g} to {bands[-1]['max_frequency']:.4g} Hz",
        "Setups": modes.sizes["setup"],
        "Channels": f"{modes.sizes['channel']:,}",
        "References": int(modes.channel_reference.values.sum()),
        "Recorded": duration(modes.setup_seconds.values.sum()),
        "Sampling rate": f"{modes.attrs['rate_hz']:,g} Hz",
    }


def _notices(modes: xr.Dataset, placed: GeometryShapes | None) -> list[Notices]:
    def numbers(which: Mask) -> str:
        return ", ".join(texts(modes.mode[which]))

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
    if placed and placed.misfit is not None and (broken := placed.misfit > _WORST_MISFIT).any():
        notes.append(
            f"The measured motion breaks the constraints in mode {numbers(broken)}, by up to "
            f"{100 * placed.misfit.max():.0f} % of the largest motion. Either the "
            "structure deforms there, or a sensor's direction or gain is wrong."
        )
    if (doubtful := tentative(modes)).any():
        notes.append(
            f"Tentative modes: {numbers(doubtful)}. The table gives the reasons. "
            "Confirm them with more data or another method before you rely on them."
        )
    doubted = warnings or doubtful.any()
    passed = [] if doubted else ["The analysis raised no warning."]
    return [Notices(warnings), Notices(passed, "good"), Notices(notes, "note")]


def _sentence(message: str, names: list[str]) -> str:
    """A name or a path at the start keeps its spelling."""
    plain_word = re.match("[a-z]+ ", message) and not message.startswith(tuple(names))
    return f"{message[0].upper()}{message[1:]}." if plain_word else f"{message}."


def _modes(modes: xr.Dataset) -> list[Block]:
    if not modes.sizes["mode"]:
        return ["No mode was found. The diagram below tells why each pole was dropped."]
    intervals = (
        "The intervals, ±1.96 standard deviations, cover the scatter that comes from records of "
        "finite length; they do not cover sensor errors or changes with temperature and load. "
    )
    return [
        tables.modes_table(modes),
        "Frequencies are undamped; damping is in per cent of critical. "
        + (intervals if np.isfinite(modes.frequency_std.values).any() else "")
        + "A shape whose points move in phase has a phase collinearity (MPC) of 1 and a mean phase "
        "deviation (MPD) of 0°."
        + figures.has_orders(modes)
        * " Stable is the share of the higher model orders that have the mode.",
    ]


def _harmonics(modes: xr.Dataset) -> list[Block]:
    if not modes.sizes["harmonic"]:
        return []
    return [
        "These are steady like a machine's vibration, not random like a structure's response. "
        "They are not counted as modes.",
        tables.harmonics_table(modes),
    ]


def _stabilisation(modes: xr.Dataset) -> list[Block]:
    blocks: list[Block] = [figures.stabilisation_chart(modes)]
    if modes.sizes["candidate"]:
        blocks.append(picker(modes))
    blocks.append(_DIAGRAMS[figures.method_of(modes)] + _CLICKING)
    if (dropped := tables.dropped_table(modes)).rows:
        what = "Groups of poles" if figures.has_orders(modes) else "Peaks"
        title = f"{what} that were examined and dropped ({len(dropped.rows)})"
        blocks.append(Folded(title, [dropped, "Click a row to see its shape and to add it."]))
    return blocks


def _shapes(modes: xr.Dataset, placed: GeometryShapes | None) -> list[Block]:
    if not modes.sizes["mode"]:
        return []
    known = np.isfinite(modes.shape_real_std.values).any()
    errors = ", and whiskers its 95 % interval" if known else ""
    along: list[Block] = [
        channel_shapes(modes),
        f"Each shape is scaled to 1 at one of its largest channels. Bars show the real part{errors}"
        ". References are orange.",
    ]
    phases = Folded("Complexity: the shapes in the complex plane", [complexity(modes), _COMPLEXITY])
    if placed is None:
        advice = "With a geometry, and channels placed on it, shapes are drawn in space."
        return [*along, advice, phases]
    caption = (
        "The motion is exaggerated and slowed down; colour shows its size, and grey the structure "
        "at rest. Black dots are measured."
    )
    if derived := np.sum(placed.known & ~placed.measured):
        caption += f" Violet diamonds ({derived}) are derived from constraints or interpolation."
    if placed.derived is not None and placed.derived[placed.measured].any():
        caption += " Some directions of measured nodes are derived; point at a node to see which."
    if unknown := np.sum(~placed.known):
        caption += f" Nodes without a sensor ({unknown}) are hollow, and stay at rest."
    caption += " A direction of which nothing is known does not move."
    return [placed, caption, Folded("The shapes along the channels", along, printed=False), phases]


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

"""The candidates and poles of EFDD or pLSCF, under the names that the result gives them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.channel_roles import merged_sizes
from eigenwatch.tasks.identification.drift import frequency_moves
from eigenwatch.tasks.identification.frequency_domain.candidates import Proposals, Search
from eigenwatch.tasks.identification.frequency_domain.examination import Examination
from eigenwatch.tasks.identification.frequency_domain.residues import Residues, merged_shapes
from eigenwatch.tasks.identification.frequency_domain.spectra import Spectra
from eigenwatch.tasks.identification.frequency_domain.suspicions import (
    references_changed,
    references_turned,
)
from eigenwatch.tasks.identification.planning import FrequencyBand
from eigenwatch.tasks.identification.repetition import FIRM_SHARE
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, mpc, mpd
from eigenwatch.tasks.subspace.shapes import quantity_gains

Columns = dict[str, Any]

VERDICTS = {
    "mode": "kept: a structural mode",
    "harmonic": "listed apart: steady like a machine's harmonic, not random like a mode",
    "out_of_band": "dropped: outside the frequency range analysed",
    "overdamped": "dropped: damped more than the limit",
    "unstable": "dropped: does not return at enough model orders",
    "noise": "dropped: the spectrum is explained as well without it",
    "split": "dropped: a weaker copy of a neighbouring mode",
    "removed": "dropped by the user",
}
# As for SSI: a firm mode is known to a few per cent.
_FIRM_FREQUENCY_STD, _FIRM_DAMPING_STD = 0.025, 0.03
# The mean square error of a firm shape, over its own mean square: about 1 − MAC with the true one.
_FIRM_SHAPE_ERROR = 0.05
# Noise now and then just reaches the level of 1, and a quarter more leaves it no real chance.
_FIRM_SIGNIFICANCE = 1.25
# A shape is 1 at its largest channel that is known to this share, or all would share its error.
_PIVOT_STD = 0.25
# In a setup where a mode is fainter, its shape is too uncertain to judge the references by.
_CLEAR_IN_A_SETUP = 3.0
_SINGULAR_VALUES = 3


def band_columns(
    found: Proposals,
    examined: Examination,
    residues: Sequence[Residues],
    spectra: Spectra,
    search: Search,
    band: FrequencyBand,
    derivatives: Indices,
) -> Columns:
    """`derivatives` takes each merged channel to the common quantity."""
    verdicts = np.where(found.kept & examined.steady, "harmonic", found.verdicts).astype(object)
    poles = band.rate_hz * found.chosen.value
    scaled, variance = merged_shapes(residues, band.layouts[0].anchors.shape[1])
    columns = _pole_estimates(poles, examined, band)
    columns |= _shapes(poles, scaled, variance, band, derivatives)
    columns |= {
        "verdict": verdicts,
        "order": found.chosen.order,
        "support": found.stability,
        "significance": found.chosen.significance,
        "added_by_user": np.zeros(len(poles), bool),
    }
    vague_shape = variance.sum(axis=0) > _FIRM_SHAPE_ERROR * np.sum(np.abs(scaled) ** 2, axis=0)
    columns |= _grades(columns, examined, vague_shape)
    inside = search.holds(found.chosen.value)
    candidates = {f"candidate_{name}": each.T[inside] for name, each in columns.items()}
    number = np.append(np.where(inside, np.cumsum(inside) - 1, -1), -1)[found.of_pole]
    every = _poles(found, number, verdicts[inside], search, band.rate_hz)
    clear = found.kept & (examined.setup_clarity >= _CLEAR_IN_A_SETUP)
    changed = references_changed(residues, clear, band.layouts[0].anchors.shape[1])
    changed = changed or references_turned(spectra, found.chosen.value[found.kept])
    return (
        {"references_changed": [changed]}
        | candidates
        | every
        | _spectrum(spectra, search, band.rate_hz)
    )


def _pole_estimates(poles: Complex, examined: Examination, band: FrequencyBand) -> Columns:
    to_hertz, frequency = band.rate_hz / (2 * np.pi), frequency_of(poles)
    shown = np.where(examined.setup_clarity >= 1, to_hertz, np.nan)
    by_setup = frequency + shown * examined.setup_shift, shown * examined.setup_shift_std
    amplitude = examined.setup_amplitude * [[layout.level] for layout in band.layouts]
    return {
        "frequency": frequency,
        "frequency_std": to_hertz * examined.pole_std.imag,
        "damping": damping_of(poles) + 0.0,
        "damping_std": to_hertz * examined.pole_std.real / frequency,
        "setup_frequency": by_setup[0],
        "setup_frequency_std": by_setup[1],
        "setup_moved": frequency_moves(*by_setup),
        "setup_excitation": amplitude / np.median(amplitude, axis=0),
        "setup_clarity": examined.setup_clarity,
    }


def _shapes(
    poles: Complex, scaled: Complex, variance: Real, band: FrequencyBand, derivatives: Indices
) -> Columns:
    gains = merged_sizes(band.layouts)[:, None] * quantity_gains(poles, derivatives)
    well_known = variance < (_PIVOT_STD * np.abs(scaled)) ** 2
    well_known |= ~well_known.any(axis=0)
    pivot = np.abs(well_known * scaled * gains).argmax(axis=0), np.arange(len(poles))
    gains = gains / (scaled * gains)[pivot]
    shape, variance = scaled * gains, variance * np.abs(gains) ** 2
    variance = variance + variance[pivot] * np.abs(shape) ** 2
    variance[pivot] = 0
    std = np.sqrt(variance / 2)  # the real and the imaginary part have half each
    spread = {"shape_real_std": std, "shape_imag_std": std}
    return {"shape": shape, "mpc": mpc(shape), "mpd": mpd(shape)} | spread


def _grades(columns: Columns, examined: Examination, vague_shape: Mask) -> Columns:
    n_parts, counts = len(examined.seen), examined.seen.sum(axis=0)
    parts = "setups" if n_parts == len(examined.setup_clarity) else "stretches of the record"
    vague = columns["frequency_std"] > _FIRM_FREQUENCY_STD * columns["frequency"]
    vague |= columns["damping_std"] > _FIRM_DAMPING_STD
    reasons = np.select(
        [
            ~np.isin(columns["verdict"], ["mode", "harmonic"]),
            columns["significance"] < 1,
            counts < FIRM_SHARE * n_parts,
            vague,
            examined.hidden,
            columns["damping"] <= columns["damping_std"],
            columns["significance"] < _FIRM_SIGNIFICANCE,
            vague_shape,
        ],
        [
            np.array("the automatic choice dropped it", object),
            np.array("its peak is plain, but does not have the form of one mode's", object),
            np.array(
                [f"it shows in only {count} of {n_parts} {parts}" for count in counts], object
            ),
            np.array("its frequency or damping is poorly known", object),
            np.array("it shares its peak with another mode, so the shapes may be mixed", object),
            np.array("it has no measurable damping, so it may be a machine's harmonic", object),
            np.array("it barely stands out of the spectrum's scatter", object),
            np.array("its shape is poorly known, or is mixed with a neighbour's", object),
        ],
        np.array("", object),
    )
    grade = np.where(reasons == "", "firm", "tentative").astype(object)
    return {"grade": grade, "grade_reason": reasons, "repeat_share": counts / n_parts}


def _poles(
    found: Proposals, number: Indices, verdicts: Any, search: Search, rate: float
) -> Columns:
    """`number` is each pole's position among the band's candidates, which have the `verdicts`."""
    values, damping = found.poles.value, damping_of(found.poles.value)
    conditions = [~search.holds(values), np.abs(damping) >= search.max_damping]
    alone = np.select(conditions, ["out_of_band", "overdamped"], "unstable")
    columns = {
        "order": found.poles.order,
        "frequency": frequency_of(rate * values),
        "damping": damping + 0.0,
        "mpc": mpc(found.poles.shapes),
        "mpd": mpd(found.poles.shapes),
        "significance": np.append(found.chosen.significance, np.nan)[found.of_pole],
        "candidate": number,
        "verdict": np.where(number < 0, alone, np.append(verdicts, "")[number]).astype(object),
    }
    shown = (number >= 0) | search.holds(values)
    return {f"pole_{name}": each[shown] for name, each in columns.items()}


def _spectrum(spectra: Spectra, search: Search, rate: float) -> Columns:
    shown = search.holds(spectra.centres + 0j)
    values: Real = np.linalg.eigvalsh(spectra.pooled[shown])[:, ::-1][:, :_SINGULAR_VALUES]
    values = 2 / rate * np.maximum(values, 1e-16 * values.max(initial=0))
    return {"spectrum": values, "spectrum_frequency": rate / (2 * np.pi) * spectra.centres[shown]}


def join_columns(bands: Sequence[Columns]) -> Columns:
    """One table from those of the bands, lowest first."""
    firsts = np.cumsum([0, *(len(band["candidate_verdict"]) for band in bands)])
    bands = [
        band
        | {
            "pole_candidate": np.where(
                band["pole_candidate"] < 0, -1, band["pole_candidate"] + first
            )
        }
        for band, first in zip(bands, firsts, strict=False)
    ]
    return {name: np.concatenate([band[name] for band in bands]) for name in bands[0]}

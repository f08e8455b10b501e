"""A set of modes on the terminal and as JSON."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eigenwatch.cli.output import print_json, print_line, print_note, print_table

if TYPE_CHECKING:
    import xarray as xr


def show_modes(modes: "xr.Dataset", folder: Path | None, *, json: bool) -> None:
    print_remarks(modes)
    if json:
        print_json(modes_json(modes))
    else:
        print_settings(modes)
        print_modes(modes)
    if folder:
        print_note(f"Results and report.html are in {folder}")


def modes_json(modes: "xr.Dataset") -> dict[str, Any]:
    keys = {
        "frequency_hz": modes.frequency,
        "damping_ratio": modes.damping,
        "frequency_std_hz": modes.frequency_std,
        "damping_std": modes.damping_std,
        "shape_real": modes["shape"].real,
        "shape_imag": modes["shape"].imag,
        "shape_real_std": modes.shape_real_std,
        "shape_imag_std": modes.shape_imag_std,
        "mpc": modes.mpc,
        "mpd_degrees": modes.mpd,
        "setup_frequency_hz": modes.setup_frequency,
        "setup_moved": modes.setup_moved,
        "setup_excitation": modes.setup_excitation,
        "setup_clarity": modes.setup_clarity,
    }
    keys |= {
        name: modes[name] for name in ("grade", "grade_reason", "repeat_share") if name in modes
    }
    return {
        "channels": modes.channel.values,
        "setups": modes.setup.values,
        "modes": [
            {key: values.values[k] for key, values in keys.items()}
            for k in range(modes.sizes["mode"])
        ],
        "harmonics": [{"frequency_hz": each} for each in modes.harmonic_frequency.values],
        **{
            key: modes.attrs.get(key, [])
            for key in ("removed_harmonics", "reference_gains", "clocks")
        },
        **{key: modes.attrs[key] for key in ("settings", "warnings", "findings")},
    }


def print_remarks(result: "xr.Dataset") -> None:
    """What screening found, and the run's warnings."""
    for finding in result.attrs.get("findings", ()):
        about = f", {finding['channel']}" if finding["channel"] else ""
        print_note(f"note: {finding['setup']}{about}: {finding['message']}")
    for warning in result.attrs["warnings"]:
        print_note(f"warning: {warning}")


def print_settings(modes: "xr.Dataset") -> None:
    settings = modes.attrs["settings"]
    for band in settings["bands"]:
        span = f"{band['min_frequency']:.4g} to {band['max_frequency']:.4g} Hz"
        print_line(f"{span}: {_band_settings(band, settings)}")
    if settings.get("merge") == "chain":
        print_line("The setups form a chain: each was identified alone, and then joined")
    if settings["inputs"]:
        print_line(f"Inputs {', '.join(settings['inputs'])}: {settings['input_approach']} approach")
    print_line()


def _band_settings(band: dict[str, Any], settings: dict[str, Any]) -> str:
    method = settings.get("method", "ssi")
    if method == "ssi":
        return (
            f"decimation {band['decimation']}, {band['block_rows']} block rows, "
            f"{band['past_channels']} past channels, orders up to {band['max_order']} "
            f"in steps of {settings['order_step']}, {settings['weighting'].upper()} weighting"
        )
    return (
        f"{'EFDD' if method == 'efdd' else 'pLSCF'}, decimation {band['decimation']}, "
        f"{band['lags']} lags, lines {band['resolution_hz']:.3g} Hz apart"
    ) + (f", orders up to {band['max_order']}" if "max_order" in band else "")


def print_modes(modes: "xr.Dataset") -> None:
    rows = [
        (
            int(mode.mode),
            *with_spread(float(mode.frequency), float(mode.frequency_std)),
            *with_spread(100 * float(mode.damping), 100 * float(mode.damping_std), 3),
            f"{float(mode.mpc):.2f}",
            _grade(mode),
        )
        for mode in (modes.isel(mode=k) for k in range(modes.sizes["mode"]))
    ]
    print_table(("mode", "frequency Hz", "std", "damping %", "std", "MPC", "grade"), rows, left=[6])
    if lines := [f"{frequency:.5g}" for frequency in modes.harmonic_frequency.values]:
        print_line()
        print_line(f"Machine harmonics, not modes: {', '.join(lines)} Hz")
    if "removed_harmonics" in modes.attrs:
        from eigenwatch.report.pages.synthesis_tables import removed_tones

        print_line()
        for line in removed_tones(modes):
            print_line(line)


def _grade(mode: "xr.Dataset") -> str:
    """Modes that an earlier release stored have none."""
    parts = (mode[name].item() for name in ("grade", "grade_reason") if name in mode)
    return ": ".join(filter(None, parts)) or "-"


def with_spread(value: float, std: float, digits: int = 5) -> tuple[str, str]:
    return f"{value:#.{digits}g}", f"{std:#.2g}" if math.isfinite(std) else "-"

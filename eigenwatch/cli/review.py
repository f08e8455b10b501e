"""The commands `pick`, `compare` and `animate`, which work on modes that are already identified."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eigenwatch.cli.analysis_options import ResultFolder, numbers
from eigenwatch.cli.modes_output import print_remarks, show_modes
from eigenwatch.cli.options import Json, Overwrite
from eigenwatch.cli.output import print_json, print_line, print_note, print_table

if TYPE_CHECKING:
    import xarray as xr

Modes = Annotated[Path, typer.Argument(metavar="MODES", help="The folder that identify wrote.")]


def pick(
    modes: Modes,
    add: Annotated[
        list[str] | None, typer.Option(metavar="HZ", help="Take the pole near here as a mode.")
    ] = None,
    remove: Annotated[
        list[str] | None, typer.Option(metavar="HZ", help="Drop the mode near here.")
    ] = None,
    output: ResultFolder = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Override the automatic choice of modes, without the records.

    Example:
        eigenwatch pick modes --add 11.2 --remove 5.3 -o picked
    """
    from eigenwatch.workflows.common.output_folder import write_modes
    from eigenwatch.workflows.identification.pick import pick as pick_modes

    picked = pick_modes(modes, add=numbers(add, "--add"), remove=numbers(remove, "--remove"))
    if output:
        write_modes(picked, output, overwrite=overwrite)
    show_modes(picked, output, json=json)


def compare(
    modes: Modes,
    other: Annotated[
        Path,
        typer.Argument(
            metavar="OTHER",
            help="Another such folder, or a model's modes: a table, UFF 55 or an element model.",
        ),
    ],
    output: ResultFolder = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Pair modes with those of another method, another test or a finite-element model.

    Example:
        eigenwatch compare modes model.uff -o comparison
    """
    from eigenwatch.report.pages.comparison_table import pair_table, summary_line
    from eigenwatch.workflows.identification.compare import compare as compare_modes

    result = compare_modes(modes, other)
    if output:
        from eigenwatch.workflows.reports import write_report

        write_report(result, output, overwrite=overwrite)
    print_remarks(result)
    content = _comparison_json(result)
    if json:
        print_json(content)
    else:
        first, second = result.attrs["labels"]
        print_line(f"{first} and {second}, compared on {len(content['channels'])} common channels")
        headings, rows = pair_table(result)
        if rows:
            print_table(headings, rows, left=[k for k, h in enumerate(headings) if h == "result"])
        print_line(summary_line(result))
        for path, key in ((modes, "unpaired_hz"), (other, "other_unpaired_hz")):
            if len(content[key]):
                print_line(f"Only in {path}: {', '.join(f'{f:.5g}' for f in content[key])} Hz")
    if output:
        print_note(f"Results and report.html are in {output}")


def _comparison_json(result: "xr.Dataset") -> dict[str, Any]:
    paired = result.isel(mode=result.partner.values > 0)
    partners = result.sel(other_mode=paired.partner.values)
    keys = {
        "frequency_hz": paired.frequency,
        "other_frequency_hz": partners.other_frequency,
        "mac": paired.partner_mac,
        "frequency_change": paired.frequency_change,
        "damping_change": paired.damping_change,
        "frequency_deviations": paired.frequency_deviations,
        "damping_deviations": paired.damping_deviations,
        "mode": paired.mode,
        "other_mode": paired.partner,
        "grade": paired.grade,
        "other_grade": partners.other_grade,
        "verdict": paired.verdict,
    }
    return {
        "channels": result.attrs["channels"],
        "mac": result.mac.values,
        "pairs": [
            {key: each.values[k] for key, each in keys.items()} for k in range(len(paired.mode))
        ],
        "unpaired_hz": result.frequency.values[result.partner == 0],
        "other_unpaired_hz": result.other_frequency.values[~result.other_mode.isin(result.partner)],
        "warnings": result.attrs["warnings"],
    }


def animate(
    modes: Modes,
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="FILE.gif|DIR", help="One GIF, or a folder for one a mode."
        ),
    ],
    mode: Annotated[
        list[str] | None, typer.Option(metavar="NUMBER", help="The modes to show; by default all.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write mode shapes in motion, as animated GIFs.

    Example:
        eigenwatch animate modes --mode 1 -o mode-1.gif
    """
    from eigenwatch.workflows.identification.plots import animate_shape

    wanted = numbers(mode, "--mode") if mode else None
    for path in animate_shape(modes, output, mode=wanted, overwrite=overwrite):
        print_note(f"Wrote {path}")


COMMANDS = [pick, compare, animate]

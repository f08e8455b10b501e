"""`eigenwatch pick` and `eigenwatch compare`: work on modes that are already identified."""

from pathlib import Path
from typing import Annotated

import typer

from eigenwatch.cli.analysis_options import ResultFolder, numbers
from eigenwatch.cli.modes_output import show_modes
from eigenwatch.cli.options import Json, Overwrite
from eigenwatch.cli.output import print_json, print_line, print_table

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
    other: Annotated[Path, typer.Argument(metavar="OTHER", help="Another such folder.")],
    json: Json = False,
) -> None:
    """Pair two sets of modes by their shapes (MAC) and frequencies.

    Example:
        eigenwatch compare modes picked
    """
    from eigenwatch.workflows.identification.compare import compare as compare_modes

    result = compare_modes(modes, other)
    pairs = [
        {
            "frequency_hz": float(mode.frequency),
            "other_frequency_hz": float(result.other_frequency.sel(other_mode=mode.partner)),
            "mac": float(mode.partner_mac),
            "frequency_change": float(mode.frequency_change),
            "damping_change": float(mode.damping_change),
        }
        for mode in (result.sel(mode=number) for number in result.mode[result.partner > 0])
    ]
    alone = result.frequency.values[result.partner == 0]
    other_alone = result.other_frequency.values[~result.other_mode.isin(result.partner)]
    if json:
        unpaired = {"unpaired_hz": alone, "other_unpaired_hz": other_alone}
        channels = result.attrs["channels"]
        print_json({"channels": channels, "mac": result.mac.values, "pairs": pairs} | unpaired)
        return
    styles = ("#.5g", "#.5g", ".3f", "+.2%", "+.2%")
    rows = [list(map(format, pair.values(), styles)) for pair in pairs]
    print_line(f"Compared on {len(result.attrs['channels'])} common channels")
    print_table(("Hz", "other Hz", "MAC", "frequency change", "damping change"), rows)
    for path, frequencies in ((modes, alone), (other, other_alone)):
        if len(frequencies):
            print_line(f"Only in {path}: {', '.join(f'{each:.5g}' for each in frequencies)} Hz")


COMMANDS = [pick, compare]
